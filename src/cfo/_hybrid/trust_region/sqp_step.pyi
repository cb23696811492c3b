from cfo._hybrid.core.archive import TermLayout
from cfo._hybrid.settings import Settings
from cfo._types import Array

def sqp_step(
    layout: TermLayout,
    levels: Array,
    slopes: Array,
    lengths: Array,
    hessian: Array,
    gradient: Array,
    earlier: Array,
    bounds: tuple[Array, Array],
    radius: float,
    settings: Settings,
) -> tuple[Array, Array, bool]: ...
