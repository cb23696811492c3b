"""The unit of an expression, where it is plain to see. Units are for display only."""

from collections.abc import Mapping

from cfo._problem.expressions.nodes import Node

_OF_ALL = ("+", "-", "min", "max", "list", "hypot")
_OF_FIRST = (
    *("negative", "index", "abs", "sum", "mean", "median", "std", "rms", "norm", "diff"),
    *("percentile", "real", "imag", "crossing"),
)


def unit_of(node: Node, units: Mapping[str, str]) -> str:
    """Find a node's unit from the `units` of variables and outputs. Empty if unknown."""
    if node.operation == "name":
        return units.get(min(node.names), "")
    if node.operation == "db":
        return "dB"
    if node.operation == "interp":
        return unit_of(node.operands[2], units)
    if node.operation in _OF_FIRST:
        return unit_of(node.operands[0], units)
    found = [unit_of(one, units) for one in node.operands if one.names]
    if node.operation not in _OF_ALL or len(set(found)) != 1:
        return ""
    if node.operation == "-" and len(found) > 1:
        return of_difference(found[0])
    return found[0]


def of_difference(unit: str) -> str:
    """Return the unit of a difference. Two levels in dBm are so many dB apart."""
    if unit.startswith("dB") and unit.isalpha():
        return "dB"
    return unit
