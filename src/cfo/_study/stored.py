"""Opens a journal as what `answer` takes: the problem, the table of runs and the choice."""

import math
from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import cached_property, partial
from pathlib import Path
from typing import Self

import numpy as np

from cfo._checks import some_of, suggestion
from cfo._errors import Text
from cfo._problem.goals import with_directions
from cfo._problem.outputs import is_public
from cfo._problem.problem import Problem
from cfo._result import Result, with_tables
from cfo._store.folder import read_older_result, record_beside
from cfo._store.journal.database import read_file
from cfo._store.journal.reader import open_runs, variable_columns
from cfo._store.journal.tables import (
    ANALYSIS,
    CHOICE,
    CONFIRMATION,
    PLOTTED,
    RULED_OUT,
    SEEN,
    WARNINGS,
    Contents,
)
from cfo._store.reuse.specifications import is_same_spec
from cfo._store.runs import in_bulk
from cfo._study.answer import answer
from cfo._study.choice import Outcome, SearchChoice, digest_of
from cfo._study.ledger import convergence_table
from cfo._study.plotted import decode_tables, without_tables
from cfo._study.table import ANALYZED, FAILED, INFEASIBLE, OTHER_MODEL, UNCHECKED, Designs, RunTable
from cfo._types import Array, Record
from cfo._warnings import REFERENCE

LATEST, CONFIRMATIONS, EARLIER, ANALYSES, KNOWN = ORIGINS = (
    "The latest search",
    "Confirmations",
    "Earlier searches",
    "Analyses",
    "Known before",
)


class StoredSearch:
    """A journal's latest search, as far as it has come. `origins` has each run's."""

    def __init__(self, contents: Contents, path: Path) -> None:
        self.path = path
        self.contents = replace(
            contents, rows=[row for row in contents.rows if row.is_paid or not row.retry]
        )
        self.method = contents.searches[contents.problem["search"]].method
        self.problem, self._remapped = open_runs(self.contents)
        self.origins = self._origins()
        choice = self._choice()
        warnings = tuple(contents.problem.get(WARNINGS, ()))
        self.choice = replace(choice, outcome=replace(choice.outcome, warnings=warnings))
        self.table = self._table()

    @classmethod
    @in_bulk()
    def read(cls, path: Path) -> Self:
        return cls(read_file(path), path)

    @cached_property
    def result(self) -> Result:
        """What the search returned, or has so far."""
        return answer(self.problem, self.table, self.choice)

    @cached_property
    def variables(self) -> dict[str, Array]:
        """A column for each variable, with those that only earlier searches had."""
        return variable_columns(self.contents, self.problem.space.variables.names)

    def key_of(self, output: str) -> str:
        """Find the key by which a simulator's output is read, if it has one."""
        return str(self.contents.spec["definitions"].get(output, {}).get("key", ""))

    def references(self) -> list[str]:
        """Say in a sentence for each Touchstone file what its reference impedance is."""
        noted = self.contents.problem.get("doubts", [])
        return [f"{subject} is {text}." for subject, text, aspect in noted if aspect == REFERENCE]

    @property
    def title(self) -> str:
        """What to call the problem."""
        with suppress(LookupError, TypeError):
            return str((record_beside(self.path) or {})["settings"]["problem"])
        objective = self.contents.problem["objective"]
        if isinstance(objective, str):
            return objective
        return self.path.resolve().parent.name

    @cached_property
    def designs(self) -> Designs:
        """All runs, under the problem that was searched."""
        return Designs(self.problem, self.table)

    def tables(self, problem: Problem) -> Record:
        """Gather what plots need, for the problem that was searched or for another."""
        space = problem.design_space
        tables = without_tables() | {
            "maximize": problem.specification.sign > 0,
            "journal": str(self.path),
            "bounds_": np.column_stack([space.lower, space.upper]),
            "variables_": space.variables.settings(),
        }
        is_own = problem is self.problem
        choice = self.contents.current_choice
        record = self.contents.problem.get(PLOTTED, {})
        if is_own and choice and record.get("choice") == digest_of(choice):
            tables |= decode_tables(record["tables"])
        if "convergence_" not in tables:
            if is_own:
                designs = self.designs
            else:
                designs = Designs(problem, self.table)
            tables["convergence_"] = self._convergence(designs)
        return tables

    def _convergence(self, designs: Designs) -> Array:
        """List the improvements, by the number of runs that the latest search had made."""
        sign = designs.problem.specification.sign
        places = designs.candidates
        spent = np.cumsum(self.origins == LATEST).clip(max=self.choice.outcome.nfev)
        ranks = zip(
            designs.violations[places].tolist(), designs.values[places].tolist(), strict=True
        )
        rows = []
        best = (math.inf, math.inf)
        for place, (violation, value) in zip(places.tolist(), ranks, strict=True):
            if (violation, -sign * value) < best:
                best = violation, -sign * value
                rows.append((spent[place], value, violation))
        return convergence_table(rows, designs.values.dtype)

    def analysis_of(self, design: Array) -> Record | None:
        """Find this design's analysis with the most samples. It may have brought tolerances."""
        searched = self.contents.spec
        free = self.problem.design_space.free
        found = []
        for key, analysis in self.contents.problem.items():
            if not key.startswith(ANALYSIS):
                continue
            analyzed = analysis["spec"] | {"min_yield": self.problem.min_yield}
            tolerances = analyzed.setdefault("tolerances", None)
            has_same_tolerances = searched.get("tolerances", tolerances) == tolerances
            if not (has_same_tolerances and is_same_spec(analyzed, searched)):
                continue
            if np.array_equal(np.array(analysis["x"])[free], design[free].astype(float)):
                found.append(analysis)
        return max(reversed(found), key=lambda analysis: analysis["samples"], default=None)

    def pick(
        self, limits: Sequence[str], constraints: object = None, value: object = None
    ) -> Result:
        """Find the best stored design under further limits, other constraints or another goal."""
        searched = self.problem.specification
        if isinstance(constraints, str):
            constraints = [constraints]
        if not isinstance(constraints, Iterable | None):
            raise TypeError(f"constraints must be expressions, as text, got {constraints!r}")
        if constraints is not None and not isinstance(constraints, Mapping):
            constraints = {str(text).strip(): text for text in constraints}
        value = with_directions(value, searched.signs, searched.sign)
        asked = self.problem.override(limits=limits, constraints=constraints, value=value)
        self._check_names(asked)
        drops_lost = self.problem.lost_constraints and not asked.lost_constraints
        if drops_lost:
            table = self._table(is_checked=False)
        else:
            table = self.table
        return with_tables(answer(asked, table, self.choice), partial(self.tables, asked))

    def _check_names(self, asked: Problem) -> None:
        """Refuse a name that is no variable and no stored output."""
        layouts = self.contents.layouts.values()
        stored = dict.fromkeys(name for layout in layouts for name, *_ in layout.outputs)
        specification = asked.specification
        specification.note_output_names(stored)
        names = [
            *specification.variables.keywords,
            *filter(is_public, stored),
            *specification.vocabulary.expressions,
        ]
        unknown = specification.outputs - self.problem.specification.outputs - stored.keys()
        if unknown and specification.vocabulary.outputs is None:
            listed = some_of(names)
            raise ValueError(
                f"a limit or a value must name variables or stored outputs ({listed}), got "
                f"{min(unknown)!r}.{suggestion(min(unknown), names)}"
            )

    def _origins(self) -> Array:
        """Say for each run which search, analysis or table it came from."""
        latest = self.contents.problem["search"]
        by_search: dict[int | None, str] = {None: KNOWN}
        for number, search in self.contents.searches.items():
            if CONFIRMATION in search.method:
                by_search[number] = CONFIRMATIONS
            elif search.method.get("name") == ANALYSIS:
                by_search[number] = ANALYSES
            elif number == latest:
                by_search[number] = LATEST
            else:
                by_search[number] = EARLIER
        return np.array([by_search[row.search] for row in self.contents.rows], str)

    def _choice(self) -> SearchChoice:
        """Take the stored choice. If later runs have outdated it, the runs decide if they can."""
        contents = self.contents
        problem = self.problem
        is_noisy = bool(self.method.get("noisy"))
        record = contents.problem.get(CHOICE, {})
        if record.get("search") != contents.problem["search"]:
            record = {}
        choice = replace(SearchChoice.from_record(record, problem), is_noisy=is_noisy)
        if contents.current_choice is None:
            has_say = choice.design is not None and (is_noisy or problem.min_yield)
            unfinished = self._counted("The search is still running, or was killed.")
            if has_say:
                return replace(choice, outcome=unfinished)
            return SearchChoice(problem=problem, outcome=unfinished, is_noisy=is_noisy)
        if "outcome" in record:
            return choice
        older = read_older_result(self.path)
        if older is not None and len(older.x) == len(problem.design_space.lower):
            return _chosen_as(older, choice, self._counted(""))
        return replace(choice, outcome=self._counted("This journal does not say how it ended."))

    def _counted(self, reason: str) -> Outcome:
        """Count the latest search's runs, where it has not stored its own counts."""
        runs = [self._remapped.runs[place] for place in np.flatnonzero(self.origins == LATEST)]
        failed = [run for run in runs if run.has_failed]
        return Outcome(
            nfev=len(runs),
            n_failed=len(failed),
            first_failure=next((run.error or "there is no value" for run in failed), None),
            reason=Text(reason),
        )

    def _table(self, is_checked: bool = True) -> RunTable:
        """Make the table of runs. If it `is_checked`, constraints that are lost still apply."""
        contents = self.contents
        problem = self.problem
        choice = self.choice
        x = problem.space.variables.admit(self._remapped.designs)[0]
        ids = np.array([row.id for row in contents.rows], int)
        excluded = np.full(len(ids), "", object)
        if is_checked and problem.lost_constraints:
            if RULED_OUT in contents.problem:
                ruled_out = set(map(tuple, contents.problem[RULED_OUT]))
                is_out = [tuple(run) in ruled_out for run in x.astype(float).tolist()]
                excluded[np.array(is_out, bool)] = INFEASIBLE
            else:
                excluded[self.origins != LATEST] = UNCHECKED
        is_unseen = (self.origins == ANALYSES) & (ids > contents.problem.get(SEEN, 0))
        if choice.design is not None and not choice.is_noisy:
            is_unseen &= (problem.all_cases.designs(x) != choice.design).any(axis=1)
        excluded[is_unseen] = ANALYZED
        excluded[np.array([row.retry for row in contents.rows], bool)] = FAILED
        excluded[np.isin(ids, list(contents.ids_of_other_models("set_aside")))] = OTHER_MODEL
        return RunTable(
            x=x,
            runs=self._remapped.runs,
            is_stale=self._remapped.is_stale,
            is_paid=self.origins != KNOWN,
            is_unconfirmed=np.isin(ids, list(contents.ids_of_other_models("unconfirmed"))),
            excluded=excluded.astype(str),
            has_repeats=choice.is_noisy,
        )


def _chosen_as(older: Result, choice: SearchChoice, counted: Outcome) -> SearchChoice:
    """Take an older folder's result for the choice that its journal lacks."""
    outcome = replace(
        counted,
        status=older.status,
        nfev=older.nfev,
        nit=older.nit,
        n_failed=older.n_failed,
        n_cached=older.n_cached,
        reason=Text(older.message),
        is_older=True,
    )
    if choice.design is not None or math.isinf(older.constraint_violation):
        return replace(choice, outcome=outcome)
    return replace(
        choice,
        outcome=outcome,
        design=older.x.astype(choice.problem.space.lower.dtype),
        violation=older.constraint_violation if choice.is_noisy else None,
        fun_error=older.fun_error,
    )
