"""What `analyze` returns."""

from dataclasses import dataclass, field
from typing import Any

from cfo._result import Margin

_LEAST_BLAME = 0.005


@dataclass(frozen=True, kw_only=True, eq=False)
class Analysis:
    """One design, as runs of the model show it. Print it for a summary.

    Attributes
    ----------
    variables, fun, outputs, cases, margins
        The design and how it stands, as in a `Result`.
    nfev
        The runs that the analysis needed, other than those that a fit had stored.
    samples, n_failed
        How many built parts were drawn, and of how many a run failed. Those count as bad parts.
    yield_share, yield_interval
        The share of the parts that met all constraints in all cases, and its 95% interval
        (Wilson's). None without tolerances.
    failures
        For each constraint, the share of the parts that violated it. A part may violate several.
    blame
        For each tolerance, its share in the spread of the limits that failed, the largest first.
        Empty if no part failed, or if the samples are too few to tell.
    """

    variables: dict[str, Any]
    fun: float
    outputs: dict[str, Any]
    cases: dict[str, dict[str, Any]]
    margins: tuple[Margin, ...]
    nfev: int
    samples: int = 0
    n_failed: int = 0
    yield_share: float | None = None
    yield_interval: tuple[float, float] | None = None
    failures: dict[str, float] = field(default_factory=dict)
    blame: dict[str, float] = field(default_factory=dict)

    def __str__(self) -> str:
        lines = {"Value": f"{self.fun:.10g}", **describe_yield(vars(self))}
        return "\n".join(f"{title:<14}{text}" for title, text in lines.items())


def describe_yield(found: dict[str, Any]) -> dict[str, str]:
    """Lines by their titles, from the attributes of an `Analysis`."""
    if found["yield_share"] is None:
        return {}
    (low, high), samples = found["yield_interval"], found["samples"]
    measured = f"{found['yield_share']:.1%}, measured on {samples:,} parts"
    failing = sorted(found["failures"].items(), key=lambda pair: -pair[1])
    failing.append(("a failed run", found["n_failed"] / samples))
    lines = {
        "Yield": f"{measured} (95% interval: {low:.1%} to {high:.1%})",
        "Failing": "; ".join(f"{share:.1%} by {name}" for name, share in failing if share),
        "To blame": ", ".join(
            f"{k} {v:.0%}" for k, v in found["blame"].items() if v > _LEAST_BLAME
        ),
    }
    return {title: text for title, text in lines.items() if text}
