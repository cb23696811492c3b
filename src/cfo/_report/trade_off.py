"""The report's section on the front of several goals."""

from collections.abc import Iterator

import numpy as np

from cfo._report import pictures
from cfo._report.markup import Marked, image, number, table, tag
from cfo._report.words import describe_value, evenly
from cfo._study.survey import Survey

_MOST_ROWS = 25
_MOST_COLUMNS = 10  # of variables


def verdict(survey: Survey) -> str:
    """Say how many designs the front has. It must have at least one."""
    count = len(survey.front)
    if count == 1:
        return "One feasible design is best in every goal."
    return f"The front has {count:,} feasible designs, none of which another beats in every goal."


def trade_off(survey: Survey, has_pictures: bool) -> Iterator[str]:
    front = survey.result.front
    places = survey.front
    assert front is not None
    yield tag("h2", "The trade-off")
    if has_pictures:
        yield image(pictures.front(front), "The front, with the runs around it")
        yield tag("p", "Runs that are far from the front are left out.", "note")
    if not len(places):
        return
    names = [survey.variables[column]["name"] for column in survey.free]
    rows: list[tuple[str | Marked, ...]] = []
    for k in np.union1d(evenly(len(places), _MOST_ROWS), np.flatnonzero(places == survey.best)):
        design = survey.design(int(places[k]))
        cells = [number(goal, 5) for goal in front.fun[k]]
        cells += [describe_value(design[name], 5) for name in names[:_MOST_COLUMNS]]
        if places[k] == survey.best:
            note = "shown below"
        else:
            note = ""
        rows.append((*(Marked(cell, "number") for cell in cells), note))
    yield table((*map(survey.titled, [*front.goals, *names[:_MOST_COLUMNS]]), ""), rows)
    text = "front.tsv has all of the front. To choose a design under limits, use `cfo pick`."
    yield tag("p", text, "note")
    if has_pictures and names and len(places) > 1:
        yield tag("h3", "How the variables change along the front")
        yield image(pictures.along_front(survey, front), "Each variable against the first goal")
