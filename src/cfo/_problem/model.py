"""How a model that is more than a function tells a fit about itself."""

from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Protocol

from cfo._types import Array


@dataclass(frozen=True, kw_only=True)
class Description:
    """`count` is the number of variables. `identity` and `files` are what decides the values.

    `Space` explains `rounding` and `shortening`.
    """

    count: int | None = None
    identity: dict[str, Any] | str | None = None
    files: Callable[[], dict[str, Path]] = dict
    rounding: Callable[[Array], Array] | None = None
    shortening: Callable[[Array], Array] | None = None


class Model(Protocol):
    def describe_model(self) -> Description:
        """What a fit may know. This runs nothing."""


def description_of(func: Any) -> Description:
    if not hasattr(type(func), "describe_model"):
        return Description()
    model: Model = func
    return model.describe_model()
