"""The preferred values of resistors and capacitors (IEC 60063)."""

import math

from cfo._problem.elementary import log10, power

_E24 = (
    *(100, 110, 120, 130, 150, 160, 180, 200, 220, 240, 270, 300),
    *(330, 360, 390, 430, 470, 510, 560, 620, 680, 750, 820, 910),
)
_E96 = tuple(round(100 * power(10, k / 96)) for k in range(96))
# The values of a decade, in hundredths.
SERIES = {"E6": _E24[::4], "E12": _E24[::2], "E24": _E24, "E48": _E96[::2], "E96": _E96}
_SLACK = 1e-12  # so that a computed bound, such as 4.7 * 1e-9, keeps its value


def values_in_series(name: str, low: float, high: float) -> list[float]:
    decades = range(math.floor(log10(low)) - 1, math.floor(log10(high)) + 2)
    values = (float(f"{digits}e{decade - 2}") for decade in decades for digits in SERIES[name])
    return [value for value in values if low * (1 - _SLACK) <= value <= high * (1 + _SLACK)]
