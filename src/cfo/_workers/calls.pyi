from collections.abc import Callable
from typing import Any

from cfo._workers.results import RunResults

def call_each(
    func: Callable[..., Any],
    args: tuple[Any, ...],
    points: Any,
    results: RunResults,
    accept: Callable[[int, Any], None],
    accept_all: bool,
) -> None: ...
