"""Checks of single options. Each error names the parameter, the rule and the value."""

import math
from collections.abc import Collection, Iterable, Sequence
from numbers import Integral, Real
from typing import Any

import numpy as np

from cfo._errors import refusal, with_key

# What other optimizers, and the flags of `cfo run`, call our options.
_SYNONYMS = {
    **dict.fromkeys(("budget", "maxfev", "maxfun", "maxeval", "maxiter"), "max_evaluations"),
    **dict.fromkeys(("jobs", "workers"), "n_jobs"),
    **dict.fromkeys(("disp", "verbose"), "progress"),
    # The symbols of Formato's papers and programs.
    **dict.fromkeys(("deltat", "delta_t", "dt"), "time_step"),
    **dict.fromkeys(("gamma", "numgammas"), "gammas"),
    "g": "gravity",
    "np": "n_probes",
    "nt": "max_steps",
    "frep": "frep_start",
    "deltafrep": "frep_step",
    "placeinitialprobes": "initial_probes",
}
_SEEDS = ("seed", "rng", "random_state")
_MOST_LISTED = 12


def suggestion(word: object, known: Iterable[str]) -> str:
    """Return ' Did you mean ...?' for a word that nearly matches a known one, and else ''."""
    import difflib

    by_case = {name.lower(): name for name in known}
    typed = str(word).lower()
    if typed in _SEEDS and "max_evaluations" in by_case:
        return " The search is deterministic, and needs no seed."
    if _SYNONYMS.get(typed) in by_case:
        typed = _SYNONYMS[typed]
    close = difflib.get_close_matches(typed, by_case, n=1)
    if not close:
        return ""
    return f" Did you mean {by_case[close[0]]!r}?"


def some_of(words: Sequence[str]) -> str:
    """List a few words in full. Of many, name three and count the rest."""
    if len(words) <= _MOST_LISTED:
        return ", ".join(words)
    return f"{', '.join(words[:3])} and {len(words) - 3:,} more"


def flag(name: str, value: object) -> bool:
    """Check that an option is True or False, and return it."""
    if not isinstance(value, bool | np.bool_):
        raise with_key(TypeError(f"{name} must be True or False, got {value!r}"), name)
    return bool(value)


def choice(name: str, value: object, known: Collection[str], also: str = "") -> str:
    """Check that an option is one of the `known` texts. `also` words what else is allowed."""
    if not isinstance(value, str) or value not in known:
        listed = some_of(list(map(repr, known)))
        message = f"{name} must be one of {listed}{also}, got {value!r}.{suggestion(value, known)}"
        raise refusal(name, message)
    return value


def integer(name: str, value: object, least: int, most: float = math.inf) -> int:
    """Check that an option is an integer within limits. A whole float such as 1e4 will do."""
    if most == math.inf:
        rule = f"at least {least}"
    else:
        rule = f"from {least} to {most:,}"
    message = f"{name} must be an integer {rule}, got {value!r}"
    if isinstance(value, bool) or not isinstance(value, Real):
        raise with_key(TypeError(message), name)
    number: Any = value
    is_whole = isinstance(value, Integral) or float(value).is_integer()
    if not (is_whole and least <= number <= most):
        raise refusal(name, message)
    return int(number)


def real(
    name: str, value: object, least: float = -math.inf, most: float = math.inf, above: bool = False
) -> float:
    """Check that an option is a finite number from `least`, or `above` it, to `most`."""
    if least == -math.inf:
        rule = ""
    elif above:
        rule = f" above {least}"
    else:
        rule = f" of at least {least}"
    if most != math.inf:
        rule += f" and at most {most}"
    message = f"{name} must be a finite number{rule}, got {value!r}"
    if isinstance(value, bool) or not isinstance(value, Real):
        raise with_key(TypeError(message), name)
    number = float(value)
    is_within = math.isfinite(number) and least <= number <= most
    is_on_open_end = above and number == least
    if is_on_open_end or not is_within:
        raise refusal(name, message)
    return number


def several(name: str, value: object) -> list[Any]:
    """Return an option as a list. It may be one number, or a sequence of at least one."""
    if isinstance(value, Iterable) and not isinstance(value, str):
        items = list(value)
    else:
        items = [value]
    if not items:
        raise refusal(name, f"{name} must not be empty, got {value!r}")
    return items
