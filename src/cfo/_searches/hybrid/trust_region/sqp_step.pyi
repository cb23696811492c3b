from cfo._searches.hybrid.core.archive import Layout
from cfo._types import Array

def linear_step(
    layout: Layout,
    levels: Array,
    slopes: Array,
    lengths: Array,
    hessian: Array,
    gradient: Array,
    earlier: Array,
    walls: tuple[Array, Array],
    radius: float,
) -> tuple[Array, Array, bool]: ...
