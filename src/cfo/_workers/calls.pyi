from collections.abc import Callable
from typing import Any

from cfo._workers.results import Results

def call_each(
    func: Callable[..., Any],
    args: tuple[Any, ...],
    points: Any,
    results: Results,
    accept: Callable[[int, Any], None],
    accept_all: bool,
) -> None: ...
