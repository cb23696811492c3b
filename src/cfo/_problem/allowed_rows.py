"""Rules out the rows of a catalogue that a limit on its fields forbids in every design."""

import numpy as np

from cfo._errors import refusal
from cfo._problem.catalogue import Catalogue
from cfo._problem.constraints import Inequality
from cfo._problem.expressions.nodes import Fault, Node, strictly
from cfo._problem.specification import Specification
from cfo._types import Array

_BY_ENTRY = {
    *("name", "constant", "field", "negative", "count", "not", "and", "or", "chain", "where"),
    *("+", "-", "*", "/", "**", "%", "//", "<", "<=", ">", ">=", "==", "!="),
    *("abs", "sqrt", "exp", "log", "log10"),
}


def allowed_rows(specification: Specification, run: Array) -> dict[int, Array]:
    """Find, by each catalogue's column, whether each of its rows is allowed.

    `run` is any run, for the values of the constants. Raises if no row is left.
    """
    variables = specification.variables
    scales = dict(zip(variables.names, variables.scales, strict=True))
    fixed = {name for name, scale in scales.items() if scale.low == scale.high}
    elements = {key for keys in variables.vectors.values() for key in keys}
    singles = {name: [name] for name in variables.names if name not in elements}
    allowed: dict[int, Array] = {}
    for name, keys in (singles | variables.vectors).items():
        catalogue = scales[keys[0]]
        if not isinstance(catalogue, Catalogue):
            continue
        columns = [variables.names.index(key) for key in keys]
        masks = np.ones((len(columns), len(catalogue.labels)), bool)
        texts = []
        for limit in specification.checked_first:
            if not (isinstance(limit, Inequality) and limit.names - (fixed - {name}) == {name}):
                continue
            if name in singles:
                limited = [0]
            else:
                limited = _elements_limited(limit.node, len(columns))
            if limited:
                masks[limited] &= _rows_that_meet(limit, specification, run, columns)
                texts.append(repr(limit.text))
            if not masks.any(axis=1).all():
                raise refusal(
                    ("constraints", limit.name),
                    f"constraints must leave a row for {name}, but none of its "
                    f"{masks.shape[1]:,} meets {' and '.join(texts)}",
                )
        allowed.update(zip(columns, masks, strict=True))
    return allowed


def _rows_that_meet(
    limit: Inequality, specification: Specification, run: Array, columns: list[int]
) -> list[bool]:
    """Try each row in all of these columns at once."""
    run = run.copy()
    found = []
    with strictly():
        for row in range(int(specification.variables.scales[columns[0]].count)):
            run[columns] = row
            try:
                excess = limit.excess(specification.scope(run, {}))
            except Fault:
                return [True] * int(specification.variables.scales[columns[0]].count)
            found.append(all(np.all(side <= 0) for side in excess))
    return found


def _elements_limited(node: Node, size: int) -> list[int]:
    """List the elements of a vector that a limit concerns one by one, whatever the others are."""
    parts = list(node.parts())
    indices = {part.operands[1].factor for part in parts if part.operation == "index"}
    uses = sum(part.operation == "name" and part.kind == "text" for part in parts)
    is_always_indexed = uses == sum(part.operation == "index" for part in parts)
    if len(indices) == 1 and is_always_indexed:
        (index,) = indices
        if index is not None and -size <= index < size:
            return [int(index)]
        return []
    if not _is_by_entry(node):
        return []
    return list(range(size))


def _is_by_entry(node: Node) -> bool:
    """Tell whether it holds just if it holds for each entry, as `max(beam.d) <= 14` does."""
    operands = list(node.operands)
    if node.operation in ("<", "<=", ">", ">="):
        if node.operation.startswith("<"):
            wanted = "max", "min"
        else:
            wanted = "min", "max"
        for side, extreme in enumerate(wanted):
            is_extreme = operands[side].operation == extreme and len(operands[side].operands) == 1
            if is_extreme and not operands[1 - side].names:
                operands[side] = operands[side].operands[0]
    if node.operation in ("and", "chain"):
        return all(map(_is_by_entry, operands))
    parts = [part for operand in operands for part in operand.parts()]
    has_no_arrays = all(np.size(part.evaluate({})) == 1 for part in parts if not part.names)
    return has_no_arrays and all(part.operation in _BY_ENTRY for part in parts)
