"""What a search knows and its runs do not show: the design that it chose, and how it ended."""

import json
import zlib
from dataclasses import dataclass, field, fields
from typing import Any, Self

import numpy as np

from cfo._errors import Text
from cfo._problem.problem import Problem
from cfo._result import Margin, Status
from cfo._types import Array, Record


@dataclass(frozen=True, kw_only=True)
class Outcome:
    """How far a search has come. `Result` explains the status and the counts.

    Attributes
    ----------
    is_stalled, is_flat, missed_target
        Whether it has long found nothing better, has seen one value only, or has a target that it
        has not reached.
    is_older
        Whether it comes from an older release, whose whole message is the `reason`.
    changes
        What had changed since the journal's last search.
    preface, remark, reason, notes
        Sentences for the result's message, in this order. `reason` says why the search ended.
    """

    status: Status = Status.RUNNING
    nfev: int = 0
    nit: int = 0
    n_failed: int = 0
    n_cached: int = 0
    first_failure: str | None = None
    is_stalled: bool = False
    is_flat: bool = False
    missed_target: bool = False
    is_older: bool = False
    changes: str = ""
    preface: str = ""
    remark: str = ""
    reason: Text = field(default_factory=lambda: Text(""))
    notes: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()

    def to_record(self) -> Record:
        reason = [self.reason, self.reason.for_command]
        record = vars(self) | {"status": int(self.status), "reason": reason}
        del record["warnings"]  # a journal stores them as they come
        return record

    @classmethod
    def from_record(cls, record: Record) -> Self:
        converted: Record = {
            "status": Status(record["status"]),
            "reason": Text(*record["reason"]),
            "notes": tuple(record["notes"]),
        }
        return cls(**record | converted)


@dataclass(frozen=True, kw_only=True, eq=False)
class SearchChoice:
    """The search's own pick, for where the runs alone do not decide: noise, yield and ties.

    Attributes
    ----------
    problem
        What was searched.
    design, value, violation
        The pick, or None if it is not known. Under noise, the value is a mean and the violation
        includes its uncertainty. With `min_yield`, it includes the shortfall in yield.
    front
        With several goals, the designs that the search has on its front.
    is_guess
        Whether it stands in for a choice that an older journal did not store.
    is_sampled, is_rough
        `Estimate` explains these two, and `Result` the errors and the yield.
    reaches
        By constraint: the largest size that its rows had, which says how near is active.
    margins, constraints
        Those of the pick, kept only if a journal cannot rebuild one of the constraints.
    """

    problem: Problem
    outcome: Outcome = field(default_factory=Outcome)
    design: Array | None = None
    value: Any = None
    violation: float | None = None
    front: Array | None = None
    is_guess: bool = False
    is_noisy: bool = False
    fun_error: float | None = None
    yield_share: float | None = None
    is_sampled: bool = False
    is_rough: bool = False
    standard_errors: dict[str, float] | None = None
    reaches: dict[str, float] = field(default_factory=dict)
    margins: tuple[Margin, ...] | None = None
    constraints: Array | None = None

    def to_record(self) -> Record:
        """Describe it for a journal, which has the problem already."""
        record = {name: one for name, one in vars(self).items() if name != "problem"}
        record["outcome"] = self.outcome.to_record()
        for name in ("design", "value", "front", "constraints"):
            record[name] = _exactly(record[name])
        if self.margins is not None:
            record["margins"] = [[*margin, margin.case] for margin in self.margins]
        return record

    @classmethod
    def from_record(cls, record: Record, problem: Problem) -> Self:
        known = {one.name for one in fields(cls)}
        given = {name: one for name, one in record.items() if name in known and one is not None}
        dtype = problem.space.lower.dtype
        for name in given.keys() & {"design", "value", "front"}:
            given[name] = np.array(given[name], dtype)[()]
        if "constraints" in given:
            given["constraints"] = np.array(given["constraints"], float)
        if "margins" in given:
            given["margins"] = tuple(Margin(*margin) for margin in given["margins"])
        if "outcome" in given:
            given["outcome"] = Outcome.from_record(given["outcome"])
        return cls(problem=problem, **given)


def digest_of(record: Record) -> str:
    """Tell one stored choice from another, so that a result folder can name the one it shows."""
    return f"{zlib.crc32(json.dumps(record, sort_keys=True).encode()):08x}"


def _exactly(numbers: object) -> Any:
    """Turn numbers into what JSON holds. One of 80 bits becomes text, with all its digits."""
    if numbers is None:
        return None
    array = np.asarray(numbers)
    if array.dtype == np.float64:
        return array.tolist()
    return np.array([str(number) for number in array.flat]).reshape(array.shape).tolist()
