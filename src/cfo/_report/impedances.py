"""Finds the outputs that belong on a Smith chart."""

from contextlib import suppress
from typing import NamedTuple

import numpy as np

from cfo._problem.expressions.functions import USUAL_IMPEDANCE
from cfo._problem.expressions.nodes import ERRORS, Node, Scope
from cfo._report.curves import ENTRY, Curves
from cfo._text import nec, touchstone
from cfo._types import Array

_OHMS = ("ohm", "ohms", "\u03c9")


class Locus(NamedTuple):
    """An output's reflection coefficients, by case. `ends` name its first and last points."""

    name: str
    title: str
    reflections: dict[str, Array]
    ends: list[str]


def loci_in(curves: Curves) -> list[Locus]:
    """Take the impedances, and the S-parameters of a port with itself."""
    survey = curves.survey
    found = []
    matched = _matched(curves)
    for name, output in survey.best_outputs[0].items():
        key = survey.stored.key_of(name)
        is_in_ohms = survey.problem.unit(name).lower() in _OHMS
        is_impedance = nec.is_impedance(key) or is_in_ohms or name in matched
        if np.iscomplexobj(output) and (is_impedance or touchstone.is_reflection(key)):
            with suppress(*ERRORS, KeyError), np.errstate(all="ignore"):
                found.append(_locus(curves, name, is_impedance, matched.get(name)))
    return found


def _matched(curves: Curves) -> dict[str, Node | None]:
    """Find the outputs that `vswr` or `reflection` takes, each with any reference impedance."""
    specification = curves.survey.specification
    named = [specification.parse(name) for name in specification.vocabulary.expressions]
    matched: dict[str, Node | None] = {}
    for node in (part for whole in [*specification.nodes, *named] for part in whole.parts()):
        if node.operation in ("vswr", "reflection"):
            impedance, *reference = node.operands
            while impedance.operation == "index":
                impedance = impedance.operands[0]
            matched.setdefault(impedance.text, next(iter(reference), None))
    return matched


def _locus(curves: Curves, name: str, is_impedance: bool, reference: Node | None) -> Locus:
    def ohms(scope: Scope) -> complex:
        return np.ravel(reference.evaluate(scope) if reference else USUAL_IMPEDANCE)[0].item()  # type: ignore[no-any-return]

    reflections = {}
    for case, scope in curves.scopes.items():
        values = np.ravel(scope[name])
        if is_impedance:
            values = (values - ohms(scope)) / (values + ohms(scope))
        reflections[case] = values
    scope = next(iter(curves.scopes.values()))
    title = name
    if is_impedance:
        same = len({ohms(one) for one in curves.scopes.values()}) == 1
        if same:
            title += f", referred to {ohms(scope):.4g} ohm"
        else:
            title += ", referred to each case's impedance"
    axis, places = curves.axis(scope, np.size(scope[name]))
    unit = axis.partition("(")[2].rstrip(")")
    if axis == ENTRY:
        ends = []
    else:
        ends = [f"{places[k]:.5g} {unit}".strip() for k in (0, -1)]
    return Locus(name, title, reflections, ends)
