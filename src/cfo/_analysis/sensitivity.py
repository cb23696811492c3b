"""Turns finite differences into slopes, prices and standard errors, with what limits each."""

import math
from collections.abc import Iterable
from typing import Any

import numpy as np

from cfo._analysis.differences import Differences, Slopes
from cfo._analysis.findings import PRICE_REMARKS, Aliased
from cfo._analysis.prices import BOUND, multipliers
from cfo._analysis.readings import GROUP, QUANTITY, RESIDUALS, Reader
from cfo._checks import some_of
from cfo._problem.least_squares import count_points, uncertainty
from cfo._problem.outputs import VALUE
from cfo._problem.problem import Problem
from cfo._types import Array

_NOISY, _BENT = 0.1, 0.5  # shares of a slope
_MINOR = 0.1  # of a quantity's largest slope. A lesser slope is judged as if it were so large.
_UNBALANCED = 0.1
_FAR = 0.01  # of a variable's size
_AT_BOUND = 1e-6  # of a variable's size
NO_RUN = "no run beside the design worked, or was allowed"
ONE_RUN = "it rests on one run"
NOISE = "it is lost in rounding or noise"
KINK = "there is a kink or a strong bend"


class Sensitivity:
    """Works out the `findings`, which are fields of an `Analysis`, from the runs made."""

    def __init__(self, problem: Problem, reader: Reader, differences: Differences) -> None:
        self._problem = problem
        self._reader = reader
        self._differences = differences
        self._names = [problem.design_space.variables.names[k] for k in differences.columns]
        self._values = reader.centre.design[differences.columns]
        self._remarks: list[str] = []
        self.findings = self._slopes()
        self.findings |= self._prices()
        self.findings[PRICE_REMARKS] = list(self._remarks)
        self.findings |= self._standard_errors(self.findings.get("prices", {}))
        self.findings["remarks"] = self._remarks

    def _slopes(self) -> dict[str, Any]:
        """Collect each quantity's slopes in the user's units, and the doubts about them."""
        reader = self._reader
        slopes = {}
        doubts = {}
        for kind, *quantity in reader.centre.numbers:
            if kind == QUANTITY:
                name = str(quantity[0])
                found = Slopes(*(one[:, 0] for one in self._differences.slopes((kind, name))[1]))
                slopes[name] = self._by_name(found.values / self._differences.sizes)
                doubts[name] = self._doubts(found, name == reader.value)
        aliases = {VALUE: reader.value, **{k: one.quantity for k, one in reader.limits.items()}}
        doubts = {name: some for name, some in doubts.items() if some}
        return {"slopes": Aliased(slopes, aliases), "doubts": Aliased(doubts, aliases)}

    def _doubts(self, slopes: Slopes, is_value: bool) -> dict[str, str]:
        """Give the reason for each slope that cannot be trusted.

        At the bottom of a bowl the two sides differ, and the slope is rightly near zero.
        """
        sizes = np.abs(slopes.values)
        sizes = np.fmax(sizes, _MINOR * np.nanmax(sizes, initial=0))
        has_kinks = any(key[0] == GROUP for key in self._reader.centre.numbers)
        is_bottom = (is_value and not has_kinks) & (slopes.bend > 2 * np.abs(slopes.values))
        reasons = np.select(
            [
                np.isnan(slopes.values),
                np.array([len(some) < 2 for some in self._differences.runs], bool),
                is_bottom & (slopes.bend > 10 * slopes.noise),
                slopes.noise > _NOISY * sizes,
                slopes.bend > _BENT * sizes + 6 * slopes.noise,
            ],
            [NO_RUN, ONE_RUN, "", NOISE, KINK],
            "",
        )
        return {name: reason for name, reason in self._by_name(reasons).items() if reason}

    def _prices(self) -> dict[str, Any]:
        """Collect the prices of the limits and bounds, or remark on why there are none."""
        reader = self._reader
        differences = self._differences
        sign = self._problem.specification.sign
        if self._problem.min_yield:
            self._remarks.append(
                "There are no prices with min_yield, since the limits then act through the yield."
            )
            return {}
        is_stepped = np.array([scale.count < math.inf for scale in differences.scales], bool)
        has_runs = np.array(list(map(bool, differences.runs)), bool)
        moving = np.flatnonzero(has_runs & ~is_stepped)
        solved = None
        if len(moving):
            solved = multipliers(reader, differences, moving)
        lacks_a_slope = (~has_runs & ~is_stepped).any()
        if solved is None or lacks_a_slope:
            if reader.limits:
                if is_stepped.all():
                    lack = "continuous variables"
                else:
                    lack = "a slope for each variable"
                self._remarks.append(f"There are no prices, since they need {lack}.")
            return {}
        prices = dict.fromkeys(reader.limits, 0.0)
        bound_prices = {}
        sides: dict[str, dict[bool, float]] = {}
        for key, weight in solved.by_limit.items():
            if key[0] == BOUND:
                is_upper = bool(key[2])
            else:
                is_upper = reader.is_upper[key]
            if is_upper:
                price = sign * weight
            else:
                price = -sign * weight
            if key[0] == BOUND:
                bound_prices[self._names[int(str(key[1]))]] = price
            else:
                own = sides.setdefault(str(key[1]), {})
                own[is_upper] = own.get(is_upper, 0.0) + price
        for name, own in sides.items():
            prices[name] = max(own.values(), key=abs)
            if len(own) > 1:
                self._remarks.append(
                    f"Both limits of {name} are active. The price of the lower one is "
                    f"{own[False]:.3g}, and of the upper one {own[True]:.3g}."
                )
        if not solved.are_unique:
            self._remarks.append(
                "Several active limits hold back the same move, so their prices are not unique. "
                "Loosening one alone may gain nothing."
            )
        self._qualify_prices(solved.unexplained, sides, bool(solved.by_limit), is_stepped)
        texts = {c.text: c.name for c in self._problem.specification.constraints}
        return {"prices": Aliased(prices, texts), "bound_prices": bound_prices}

    def _qualify_prices(
        self, unexplained: float, active: Iterable[str], has_any: bool, is_stepped: Array
    ) -> None:
        """Add a remark for each reason why the prices are rough."""
        limits = self._reader.limits
        doubts = self.findings["doubts"]
        used = [self._reader.value, *(limits[name].quantity for name in active)]
        if any(one.terms.max() > 0 for one in limits.values()):
            self._remarks.append("The prices are rough, since the design is infeasible.")
        elif has_any and any(NOISE in doubts.get(name, {}).values() for name in used):
            if unexplained > _UNBALANCED:
                doubt = " The design may be no optimum."
            else:
                doubt = ""
            self._remarks.append(
                f"The prices are rough, since they rest on doubtful slopes.{doubt}"
            )
        elif unexplained > _UNBALANCED and (
            has_any or (limits and self._is_on_a_slope(~is_stepped))
        ):
            if self._problem.specification.sign > 0:
                goal = "raised"
            else:
                goal = "lowered"
            self._remarks.append(
                f"The prices are rough, since the design is no optimum: its value can be {goal}."
            )
        space = self._problem.design_space
        choices = [
            space.variables.names[k] for k in space.free if k not in self._differences.columns
        ]
        if choices and limits:
            self._remarks.append(
                f"The prices keep the choice of {some_of(choices)}. To see whether another choice "
                "wins, change the limit and search again."
            )
        if is_stepped.any() and limits:
            self._remarks.append(
                f"For the prices, {self._listed(is_stepped)} stayed fixed. A looser limit may "
                "allow other steps of these, and so gain more than its price says."
            )

    def _is_on_a_slope(self, among: Array) -> bool:
        """Tell whether a variable is far from the vertex of a parabola through its runs."""
        differences = self._differences
        values, noise, bend = (
            one[:, 0] for one in differences.slopes((QUANTITY, self._reader.value))[1]
        )
        spans = np.array(list(map(differences.span, range(len(values)))))
        is_far = (np.abs(values) * spans > _FAR * bend) & (np.abs(values) > 3 * noise)
        return bool((is_far & among).any())

    def _standard_errors(self, prices: dict[str, float]) -> dict[str, Any]:
        """Work out a fit's standard errors and correlations, and remark on their limits."""
        differences = self._differences
        if not self._problem.specification.residuals:
            return {}
        if (RESIDUALS,) not in self._reader.centre.numbers:
            self._remarks.append('Standard errors need over_cases="sum" or "mean".')
            return {}
        residuals, found = differences.slopes((RESIDUALS,))
        if np.isnan(found.values).any():
            self._remarks.append(
                "There are no standard errors. They need runs along each variable that work, and "
                "that all give the same number of residuals."
            )
            return {}
        is_absolute = self._problem.specification.absolute_sigma
        points = count_points(found.values, residuals)
        freedom = points - len(self._names)
        sizes, noise, bend = (np.linalg.norm(one, axis=1) for one in found)
        doubt = noise + np.minimum(bend * bend / (sizes + 1e-300), 0.01 * sizes)
        errors, correlations, step = uncertainty(found.values, residuals, doubt, is_absolute)
        low, high = np.array([(s.low, s.high) for s in differences.scales], float).reshape(-1, 2).T
        is_bound = (
            np.minimum(self._values - low, high - self._values) <= _AT_BOUND * differences.sizes
        )
        is_log = np.array([scale.is_log for scale in differences.scales], bool)
        is_loose = errors * differences.sizes > np.where(is_log, self._values, (high - low) / 2)
        is_off = (np.abs(step) > errors / 2 + 1e-6) & ~is_loose
        is_blurred = is_loose & (sizes < 10 * noise) & (noise > 1e-4 * sizes.max(initial=0))
        held = [name for name, price in prices.items() if price] + [
            f"the bound of {name}" for name, is_held in self._by_name(is_bound).items() if is_held
        ]
        least_freedom = 0 if is_absolute else 1
        if freedom < least_freedom:
            self._remarks.append(
                f"Standard errors need more residuals than variables, got {points}. "
                "Give the differences themselves, and not their sum."
            )
        elif is_blurred.any():
            self._remarks.append(
                f"Rounding or noise hides the effect of {self._listed(is_blurred)}. The other "
                "standard errors may be too small."
            )
        elif is_loose.any():
            self._remarks.append(f"The data do not determine {self._listed(is_loose)}.")
        if held:
            self._remarks.append(
                f"The fit is held by {', '.join(held)}. The standard errors ignore that."
            )
        elif is_off.any():
            self._remarks.append(
                f"This is not the best fit: other values of {self._listed(is_off)} do better."
            )
        return {
            "n_points": points,
            "reduced_chi_square": float(residuals @ residuals / freedom) if freedom > 0 else None,
            "standard_errors": self._by_name(errors * differences.sizes),
            "correlations": dict(zip(self._names, map(self._by_name, correlations), strict=True)),
        }

    def _by_name(self, values: Array) -> dict[str, Any]:
        return dict(zip(self._names, values.tolist(), strict=True))

    def _listed(self, mask: Array) -> str:
        return ", ".join(name for name, is_meant in self._by_name(mask).items() if is_meant)
