"""A problem as a user states it, before anything is checked."""

from collections.abc import Mapping
from dataclasses import dataclass, fields, replace
from typing import Any, Self


@dataclass(frozen=True, kw_only=True)
class Statement:
    """The keywords of `fit`, which explains them. `parse_problem` makes a `Problem` of them."""

    args: Any = ()
    x0: Any = None
    value: Any = None
    constraints: Any = None
    integrality: Any = None
    cases: Any = None
    over_cases: Any = None
    tolerances: Any = None
    min_yield: Any = None
    data: Any = None
    residuals: Any = None
    absolute_sigma: Any = None

    @classmethod
    def among(cls, keywords: Mapping[str, Any]) -> Self:
        """Pick the problem's own keywords from those of a call."""
        return cls(**{name: keywords[name] for name in KEYWORDS if name in keywords})

    def completed_by(self, model: "Statement") -> Self:
        """Fill in what this leaves out from a model's own statement."""
        own = {
            name: getattr(model, name)
            for name in ("cases", "over_cases", "tolerances", "min_yield")
            if getattr(self, name) is None
        }
        if self.value is None and self.residuals is None:
            own |= {"value": model.value, "residuals": model.residuals}
        if self.absolute_sigma is None and self.value is None:
            own["absolute_sigma"] = model.absolute_sigma
        if model.data and isinstance(self.data, Mapping | None):
            own["data"] = {**model.data, **(self.data or {})}
        return replace(self, **own)


KEYWORDS = tuple(one.name for one in fields(Statement))
