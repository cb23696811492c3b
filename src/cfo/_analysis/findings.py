"""What `analyze` returns."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from itertools import combinations
from typing import Any

import numpy as np

from cfo._display import Sections, brief, named
from cfo._public import public
from cfo._result import Margin
from cfo._types import MaybeNone

PRICE_REMARKS = "price_remarks"  # in a journal: those of the remarks that are on the prices
_LEAST_BLAME = 0.005
_STRONG = 0.9  # a correlation that is worth a mention
LEAST_SHOWN = 0.1  # of a value over its standard error, for a percentage to mean something
_ACROSS = 6  # columns


class Aliased(dict[str, Any]):
    """A dictionary whose entries can also be read by other names."""

    def __init__(self, entries: Mapping[str, Any], aliases: Mapping[str, str]) -> None:
        super().__init__(entries)
        self._aliases = {alias: name for alias, name in aliases.items() if name in entries}

    def __missing__(self, key: str) -> Any:
        return self[self._aliases[key]]


@public
@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Analysis:
    """One design, as runs of the model show it. Print it for a summary.

    Attributes
    ----------
    variables, fun, outputs, cases, margins
        The design and how it stands, as in a `Result`.
    nfev
        The runs that the analysis needed, other than those that a search had stored.
    slopes
        `slopes[quantity][variable]` is a derivative, in your units. The quantities are the value
        and what each constraint limits, as you wrote them. "value" and a constraint's name do too.
    doubts
        `doubts[quantity][variable]` says why that slope cannot be trusted. Others are left out.
    prices, bound_prices
        By constraint, and by variable for an active bound: how the best value changes for each
        unit by which that limit is raised. It is 0 if the constraint is not active.
    standard_errors, correlations
        With `residuals`, by variable and by pair. Unless `absolute_sigma` is set, the errors are
        scaled by the scatter about the fit. An error is infinite where the data cannot tell.
    reduced_chi_square, n_points
        The residuals' sum of squares over the degrees of freedom, and how many residuals have
        weight. It is near 1 if they are in standard deviations and the model suits the data.
    remarks
        What you should know before you rely on the prices and the standard errors.
    samples, n_failed
        How many built parts were drawn, and of how many a run failed. Those count as bad parts.
    yield_share, yield_interval
        The share of the parts that met all constraints in all cases, and its 95% interval
        (Wilson's). None without tolerances.
    failures
        For each constraint, the share of the parts that violated it. A part may violate several.
    failure_cases
        With cases: for each constraint that was violated, the case in which that was most frequent.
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
    slopes: dict[str, dict[str, float]]
    doubts: dict[str, dict[str, str]]
    prices: dict[str, float] = field(default_factory=dict)
    bound_prices: dict[str, float] = field(default_factory=dict)
    standard_errors: dict[str, float] = field(default_factory=dict)
    correlations: dict[str, dict[str, float]] = field(default_factory=dict)
    reduced_chi_square: float | MaybeNone = None
    n_points: int = 0
    remarks: list[str] = field(default_factory=list)
    samples: int = 0
    n_failed: int = 0
    yield_share: float | MaybeNone = None
    yield_interval: tuple[float, float] | MaybeNone = None
    failures: dict[str, float] = field(default_factory=dict)
    failure_cases: dict[str, str] = field(default_factory=dict)
    blame: dict[str, float] = field(default_factory=dict)

    def __repr__(self) -> str:
        return self._sections().as_text()

    def _repr_html_(self) -> str:
        return self._sections().as_html()

    def _sections(self) -> Sections:
        """Summarize it. Of the slopes, only the value's are shown."""
        found = describe_findings(vars(self))
        quantity = next(iter(self.slopes), "")
        doubts = self.doubts.get(quantity, {})
        slopes = [
            f"{quantity} by {name}: {slope:.4g}{' (doubtful)' if name in doubts else ''}"
            for name, slope in self.slopes.get(quantity, {}).items()
        ]
        return Sections(
            {
                "variables": found.get("Fit") or named(self.variables),
                "fun": [brief(self.fun, 10)],
                "chi_square": found.get("Chi-square", []),
                "margins": [str(margin) for margin in self.margins],
                "slopes": [] if self.standard_errors else slopes,
                "prices": found.get("Prices", []),
                "yield_share": found.get("Yield", []),
                "failures": found.get("Failing", []),
                "remarks": self.remarks,
            }
        )

    def __str__(self) -> str:
        sections = {"Value": [f"{self.fun:.10g}"], **describe_findings(vars(self))}
        return "\n".join(
            f"{'' if index else title:<14}{line}"
            for title, lines in sections.items()
            for index, line in enumerate(lines)
        )


def describe_findings(found: dict[str, Any]) -> dict[str, list[str]]:
    """Turn the attributes of an `Analysis` into lines of text, by their titles."""
    prices = {
        **found["prices"],
        **{f"the bound of {k}": v for k, v in found["bound_prices"].items()},
    }
    errors = found["standard_errors"]
    slopes = dict(list(found["slopes"].items())[bool(errors) :])  # a best fit's value has none
    doubts = {name: some for name, some in found["doubts"].items() if name in slopes}
    sections = {
        "Slopes": _slope_table(slopes, doubts),
        "Doubtful (?)": describe_doubts(doubts),
        "Prices": [
            f"{name}: {price:+.3g}" if price else f"{name}: 0" for name, price in prices.items()
        ],
        "Correlations": [
            f"{a} and {b}: {r:+.3f}" for a, b, r in strong_pairs(found["correlations"])
        ],
        **{title: text.split("; ") for title, text in describe_yield(found).items()},
        "Remarks": found["remarks"],
    }
    if errors:
        values = flat_values(found["variables"])
        sections = {
            "Fit": [f"{k} = {with_error(values[k], e)}" for k, e in errors.items()],
            "Chi-square": describe_chi_square(found),
            **sections,
        }
    return {title: lines for title, lines in sections.items() if lines}


def describe_chi_square(found: Mapping[str, Any]) -> list[str]:
    """Give a line on the reduced chi-square, if there is one."""
    if found.get("reduced_chi_square") is None:
        return []
    freedom = found["n_points"] - len(found["standard_errors"])
    return [
        f"{found['reduced_chi_square']:.3g} reduced, from {found['n_points']:,} points with "
        f"{freedom:,} degrees of freedom"
    ]


def flat_values(variables: Mapping[str, Any]) -> dict[str, Any]:
    """Add each entry of an array as a variable of its own, as `x[0]`."""
    arrays = {name: one for name, one in variables.items() if isinstance(one, np.ndarray)}
    return {**variables, **{f"{k}[{n}]": v for k, one in arrays.items() for n, v in enumerate(one)}}


def with_error(value: float, error: float, unit: str = "") -> str:
    """Format a value with its standard error, to the digits that the error leaves to it."""
    if not error < math.inf:
        return f"{value:.3g}{unit} (not determined)"
    if error and abs(value) < LEAST_SHOWN * error:  # as on a bound of 0
        return f"{round(value, 1 - math.floor(math.log10(error))) + 0.0:g} +/- {error:.2g}{unit}"
    if not error:
        return f"{value:.10g} +/- {error:.2g}{unit}"
    digits = math.floor(math.log10(abs(value))) - math.floor(math.log10(error)) + 2
    share = float(f"{100 * error / abs(value):.2g}")
    shown = f"{value:#.{min(max(digits, 2), 12)}g}".removesuffix(".")
    return f"{shown} +/- {error:.2g}{unit} ({share:g}%)"


def strong_pairs(correlations: Mapping[str, Mapping[str, float]]) -> list[tuple[str, str, float]]:
    pairs = [(a, b, correlations[a][b]) for a, b in combinations(correlations, 2)]
    return sorted((one for one in pairs if abs(one[2]) >= _STRONG), key=lambda one: -abs(one[2]))


def describe_doubts(doubts: Mapping[str, Mapping[str, str]]) -> list[str]:
    return [
        f"{quantity} by {', '.join(k for k, v in some.items() if v == reason)}: {reason}"
        for quantity, some in doubts.items()
        for reason in dict.fromkeys(some.values())
    ]


def _slope_table(slopes: dict[str, dict[str, float]], doubts: Mapping[str, Any]) -> list[str]:
    """Lay out the slopes with a row for each variable. Many quantities take several tables."""
    names = list(next(iter(slopes.values()), ()))
    if not names:
        return []
    lines = []
    columns = [
        [quantity, *(f"{v:.4g}{'?' * (k in doubts.get(quantity, ()))}" for k, v in some.items())]
        for quantity, some in slopes.items()
    ]
    for start in range(0, len(columns), _ACROSS):
        table = [["", *names], *columns[start : start + _ACROSS]]
        padded = [[cell.ljust(max(map(len, column))) for cell in column] for column in table]
        lines += ["   ".join(row).rstrip() for row in zip(*padded, strict=True)]
    return lines


def describe_yield(found: dict[str, Any]) -> dict[str, str]:
    """Describe the measured yield and its failures, by title, from an `Analysis`'s fields."""
    if found["yield_share"] is None:
        return {}
    low, high = found["yield_interval"]
    samples = found["samples"]
    measured = f"{found['yield_share']:.1%}, measured on {samples:,} parts"
    failing = sorted(found["failures"].items(), key=lambda pair: -pair[1])
    failing.append(("a failed run", found["n_failed"] / samples))
    where = {k: f", most often in case {v}" for k, v in found.get("failure_cases", {}).items()}
    lines = {
        "Yield": f"{measured} (95% interval: {low:.1%} to {high:.1%})",
        "Failing": "; ".join(
            f"{share:.1%} by {k}{where.get(k, '')}" for k, share in failing if share
        ),
        "To blame": ", ".join(
            f"{k} {v:.0%}" for k, v in found["blame"].items() if v > _LEAST_BLAME
        ),
    }
    return {title: text for title, text in lines.items() if text}
