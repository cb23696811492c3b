"""Notices a sum or a norm of no values, which is 0 and so wins where a curve has ended early."""

from collections.abc import Iterator

import numpy as np

from cfo._problem.expressions.nodes import ERRORS, Node, Scope


class Total:
    """A sum or a norm in an expression."""

    def __init__(self, node: Node) -> None:
        self.text = node.text
        self._terms = node.operands[0]
        self._masks = [part for part in _outermost_truths(self._terms) if part.names]

    def is_empty(self, scope: Scope) -> bool:
        """Tell whether it has no values at this run.

        A mask counts only if it picks a stretch of an axis. `sum(y[y > 1] - 1)` may well be empty.
        """
        try:
            if not self._masks:
                return not np.size(self._terms.evaluate(scope))
            return any(
                self._is_on_axis(mask, scope) and not np.any(mask.evaluate(scope))
                for mask in self._masks
            )
        except ERRORS:  # which the score explains
            return False

    def _is_on_axis(self, mask: Node, scope: Scope) -> bool:
        """Tell whether a mask picks from curves by a rising axis, such as time."""
        curves = [name for name in self._terms.names - mask.names if np.ndim(scope[name])]
        axes = [scope[name] for name in mask.names if np.ndim(scope[name])]
        return bool(curves and axes) and all((np.diff(axis) >= 0).all() for axis in axes)


def totals_in(node: Node) -> Iterator[Total]:
    if node.operation in ("sum", "norm"):
        yield Total(node)
    for operand in node.operands:
        yield from totals_in(operand)


def _outermost_truths(node: Node) -> Iterator[Node]:
    if node.kind == "truth":
        yield node
    else:
        for operand in node.operands:
            yield from _outermost_truths(operand)
