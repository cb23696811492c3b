"""The report's last section: how the search went."""

from collections.abc import Iterator

import numpy as np

from cfo._report import pictures
from cfo._report.markup import Marked, image, table, tag
from cfo._report.words import describe_seconds
from cfo._study.stored import ORIGINS
from cfo._study.survey import Survey
from cfo._study.table import VERDICTS

_MOST_CAUSES = 10
_MOST_RANGES = 8  # variables, in which to say where a cause of failure lay


def search(
    survey: Survey, outcome: str, readings: dict[str, list[str]], has_pictures: bool
) -> Iterator[str]:
    """Yield the section with the counts of runs, their pictures and the causes of failures."""
    yield tag("h2", "How did the search go?")
    text = f"{survey.is_paid.sum():,} runs were made"
    seconds = np.nansum(survey.seconds)
    if seconds:
        text += f", which took {describe_seconds(float(seconds))} together"
    if survey.cases.are_named:
        text += ". A run is one design in one case"
    yield tag("p", f"{text}.", "lead")
    rows = []
    for origin in ORIGINS:
        statuses = survey.verdicts[survey.origins == origin]
        if len(statuses):
            counts = (np.count_nonzero(statuses == status) for status in VERDICTS)
            rows.append((origin, f"{len(statuses):,}", *(f"{n:,}" * bool(n) for n in counts)))
    yield table(("", "Runs", *map(str.capitalize, VERDICTS)), rows)
    if outcome:
        yield tag("p", outcome)
    if len(survey.front):
        last = survey.is_paid[: survey.front.max() + 1].sum()
        yield tag("p", f"The front last gained at run {last:,}.")
    has_pictures &= survey.best is None or not survey.specification.goals
    if has_pictures and survey.serves.any():
        yield image(pictures.progress(survey), "The value of each design, and the best so far")
    if has_pictures and survey.free and (survey.states != "").any():
        if survey.best is None:
            title = "Where runs failed"
        else:
            title = "Each variable against the value"
        yield tag("h3", title)
        yield image(pictures.variables(survey), "The designs along each variable")
        note = "Far outliers are cut off, and many designs are thinned out."
        if len(survey.free) > pictures.MOST_PANELS:
            note += f" These are the first {pictures.MOST_PANELS} of {len(survey.free)} variables."
        if survey.best is not None:
            yield tag("p", note, "note")
    yield from _failures(survey)
    if readings:
        yield tag("h3", "The lines that the best run's outputs were read from")
        lines = ("\n".join(" ".join(line.split()) for line in some) for some in readings.values())
        yield table(("", ""), zip(readings, (Marked(text, "line") for text in lines), strict=True))


def _failures(survey: Survey) -> Iterator[str]:
    causes = survey.failures()
    columns = [*survey.cases.columns, *survey.free]
    if not causes:
        yield tag("p", "No run failed.")
        return
    yield tag("h3", "Failures")
    for message, places in causes[:_MOST_CAUSES]:
        if len(places) == 1:
            count = "1 run"
        else:
            count = f"{len(places):,} runs"
        ranges = "; ".join(_extent(survey, places, column) for column in columns[:_MOST_RANGES])
        if len(columns) > _MOST_RANGES:
            more = "; and so on"
        else:
            more = ""
        yield tag("p", f"{count}, with {ranges or 'the fixed values'}{more}:")
        yield tag("pre", message[:3000])
    rest = sum(len(places) for _, places in causes[_MOST_CAUSES:])
    if rest:
        yield tag("p", f"{rest:,} more runs failed for other causes.")


def _extent(survey: Survey, places: list[int], column: int) -> str:
    """Say between which values a variable lay in these runs."""
    name = survey.variables[column]["name"]
    values = survey.stored.variables[name][places]
    if values.dtype == object:
        return f"{name} {' or '.join(list(dict.fromkeys(map(str, values)))[:5])}"
    low = values.min()
    high = values.max()
    if low == high:
        return f"{name} {low:.4g}"
    return f"{name} from {low:.4g} to {high:.4g}"
