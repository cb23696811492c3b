"""Types that every layer shares."""

from typing import Any, NamedTuple, TypeAlias

from numpy.typing import NDArray

Array: TypeAlias = NDArray[Any]
MaybeNone: TypeAlias = Any  # as `X | MaybeNone`: None only where the caller has asked for no X
Record: TypeAlias = dict[str, Any]  # as JSON holds it
EPSILON = 2.0**-52  # of a double


class Terms(NamedTuple):
    """What lies behind one run's score.

    Its cost rises and falls with the sum of the `squares` squared and of the largest entry of each
    of the `groups`, if there are any. It is feasible just if no entry of `limits` is above zero.
    """

    squares: Array
    groups: tuple[Array, ...]
    limits: Array
