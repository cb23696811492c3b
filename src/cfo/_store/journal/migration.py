"""Brings what an older journal holds to today's form, as it is opened."""

from cfo._store.journal.tables import ANALYSIS, CHOICE, Contents
from cfo._store.reuse.specifications import is_same_spec
from cfo._types import Record

_ANSWER = "answer"  # version 3 stored the search's choice under this key, with tolerances alone


def convert(contents: Contents) -> None:
    """Add what version 4 stores and earlier ones do not. The file is not changed."""
    if contents.version >= 4:
        return
    for search in contents.searches.values():
        _add_design_variables(search.spec)
    analyses = [one for key, one in contents.problem.items() if key.startswith(ANALYSIS)]
    for analysis in analyses:
        remarks = analysis.get("remarks", [])
        analysis["price_remarks"] = [remark for remark in remarks if "price" in remark]
    contents.problem[CHOICE] = {
        "search": contents.problem["search"],
        "last_run": max((row.id or 0 for row in contents.rows), default=0),
        "is_guess": True,
        **_stored_answer(contents, analyses),
    }


def _add_design_variables(spec: Record) -> None:
    """Work out which variables were in the bounds. Constants that only cases set come last."""
    if "cases" not in spec:
        return
    first_case = next(iter(spec["cases"].values()))
    variables = list(spec["variables"])
    while len(variables) > 1 and variables[-1]["name"] in first_case:
        variables.pop()
    spec["design_variables"] = variables


def _stored_answer(contents: Contents, analyses: list[Record]) -> Record:
    """Find the design that version 3 has noted for the latest search, if there is one."""
    spec = contents.spec
    width = len(spec.get("design_variables", spec["variables"]))
    if analyses and contents.searches[contents.problem["search"]].method.get("name") == ANALYSIS:
        return {"design": analyses[-1]["x"][:width], "is_guess": False}
    answer = contents.problem.pop(_ANSWER, None)
    if answer is None or "goals" in spec or "tolerances" not in spec:
        return {}
    has_same_tolerances = answer["spec"].get("tolerances") == spec["tolerances"]
    if not (has_same_tolerances and is_same_spec(answer["spec"], spec)):
        return {}
    return {
        "design": answer["x"][:width],
        "is_guess": False,
        "violation": 0.0 if answer["is_feasible"] else None,
        "yield_share": answer["yield_share"],
        "is_sampled": answer["is_sampled"] and answer["is_feasible"],
    }
