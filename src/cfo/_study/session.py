"""A search in progress. `fit`, `AskTell`, `analyze` and the commands all work through this."""

from __future__ import annotations

import sys
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np

from cfo._problem.returns import tally
from cfo._result import Result, Status, copy_with, details_of, with_details, with_tables
from cfo._store.journal.encoding import encode_rows
from cfo._study.answer import answer
from cfo._study.choice import SearchChoice, digest_of
from cfo._study.driver import drive
from cfo._study.evaluator import Evaluator
from cfo._study.progress import ProgressBar
from cfo._study.snapshot import choice_of, outcome_of, table_of
from cfo._warnings import Gathering, PendingWarning, Warner
from cfo._workers.task import Task

if TYPE_CHECKING:
    from cfo._problem.problem import Problem
    from cfo._store.journal.writer import JournalWriter
    from cfo._store.reuse.cache import Cache
    from cfo._store.reuse.resume import KnownRuns
    from cfo._store.runs import Run
    from cfo._study.any_order import AnyOrder
    from cfo._study.ledger import Best
    from cfo._study.options import Options
    from cfo._study.protocol import Search
    from cfo._study.rounds import Rounds
    from cfo._study.told import ToldSheet
    from cfo._types import Array, Record
    from cfo._workers.results import RunResults


class Session:
    """One search of one problem. Making it checks everything, and touches no file.

    Then either `run` it on its model, or `start` it and call `ask`, `tell` and `withdraw`. Each
    design that is asked for gets a number, its ask.

    `method` is what else decides the designs of a search that learns from stored runs.
    `findings` returns what the journal is to keep at the end, besides the search's choice.
    `tables` returns what plots need.
    """

    def __init__(
        self, problem: Problem, search: Search, options: Options, method: Record | None
    ) -> None:
        self.problem = problem
        self.search = search
        self.options = options
        self.method = method
        self.findings: Callable[[], Record] = dict
        self.tables: Callable[[], Record] = dict
        self.readings: dict[str, list[str]] = {}  # the lines behind the best run's outputs
        self.task = Task.of(problem, options.is_vectorized, options.skips_errors)
        self.is_open = False
        self.evaluator: Evaluator
        self._order: Rounds | AnyOrder
        self._warner = Warner()
        self._known: KnownRuns | None = None
        self._confirmations: list[tuple[bytes, Run]] = []  # those made in this session
        self._mark = tally.mark()
        self._stored_choice = ""  # its digest
        self._shown: tuple[Best, object, Result] | None = None  # to the callback, with its grounds

    @property
    def has_begun(self) -> bool:
        """Whether there is a result to read."""
        return hasattr(self, "evaluator")

    @property
    def status(self) -> Status:
        return self.evaluator.status

    @property
    def journal(self) -> JournalWriter | None:
        cache = self.evaluator.cache
        if not cache:
            return None
        return cache.journal

    @property
    def pending(self) -> list[int]:
        """The asks that were neither told nor withdrawn, the oldest first."""
        return list(self.evaluator.log.pending)

    def result(self) -> Result:
        """Give the answer so far."""
        result = answer(self.problem, table_of(self.evaluator), choice_of(self.evaluator))
        with_details(result, details_of(result)._replace(choice=self._stored_choice))
        return with_tables(result, self.tables)

    def run(self, known: object, fast_path: Callable[[], None] = lambda: None) -> None:
        """Run the model until a stop. Whatever is raised, all that was paid for is kept."""
        self._read(known)
        self._open(in_any_order=self.options.is_asynchronous)
        try:
            self._confirm_other_models()
            drive(self.evaluator, self.task, fast_path)
        except BaseException as error:
            self.evaluator.abort(Status.of(error))
            raise
        finally:
            self.evaluator.ledger.count_as_paid(len(self._confirmations))
            if self.is_open:
                self._release(keeps_files=True)

    def start(self, known: Any) -> None:
        """Get ready for `ask` and `tell`, from where a journal's last search left off."""
        from cfo._study.any_order import AnyOrder
        from cfo._study.rounds import Rounds

        self._read(known)
        self._open(in_any_order=True)
        log = self.evaluator.log
        with self._ending_on_error():
            if log.events and self.search.learns:
                self._order = AnyOrder(self.evaluator)
                self._order.resume()
                self._order.settle()
            else:
                self._order = Rounds(self.evaluator)
                if log.pending.keys() - self._order.out.keys():
                    self._leave_rounds()

    @contextmanager
    def started(self, known: object = None) -> Iterator[None]:
        """Start the search, and close it at the end of this context."""
        self.start(known)
        try:
            yield
        except BaseException as error:
            self._break_off(error)
            raise
        self.close()

    def ask(self, count: int | None) -> list[int]:
        """Ask for so many new designs. Without a count, give those of the open round."""
        asks: list[int] = []
        with self._ending_on_error():
            if count is None:
                if self._is_in_rounds or not self._order.out:
                    self._order.ask(None)
                asks = list(self._order.out)
            elif count and self.status is Status.RUNNING:
                self._leave_rounds()
                asks = self._order.ask(count)
        return asks

    def designs_of(self, asks: Sequence[int]) -> Array:
        """Look up the designs of pending asks."""
        return self.evaluator.designs_of(self.evaluator.log.pending[ask] for ask in asks)

    def check_values(self, values: object, designs: Array) -> RunResults:
        """Turn what a user tells into results, or raise. Nothing is stored yet."""
        results = self.task.adopt(values, designs, self._mark)
        if results.halt is not None:
            raise results.halt
        self.evaluator.scorer.try_out(designs, results)
        return results

    def tell(self, designs: Array, results: RunResults, sheet: ToldSheet | None = None) -> int:
        """Store runs as they were made, and return how many were new.

        Each settles the pending design that it equals, or that it was made a little off from.
        """
        from cfo._study.told import match

        matched = match(self.evaluator, designs, results, sheet)
        self.evaluator.warn(matched.warnings)
        if matched.asks:
            rows = list(matched.asks)
            self.tell_asked(list(matched.asks.values()), designs[rows], results.take(rows))
        self._withdraw(matched.superseded)
        return len(matched.asks)

    def tell_asked(self, asks: Sequence[int | None], designs: Array, results: RunResults) -> None:
        """Store runs, each with the ask that it settles, if any."""
        from cfo._study.any_order import AnyOrder

        self.require_open()
        with self._ending_on_error():
            if self._is_in_rounds and not self._completes_round(asks, designs):
                self._leave_rounds()
            if isinstance(self._order, AnyOrder):
                self._order.tell(asks, designs, results)
                self.evaluator.raise_halt()
            else:
                self._order.tell(list(filter(None, asks)), designs, results)
        self._mark = tally.mark()

    def withdraw(self, designs: Array) -> None:
        """Give up pending designs."""
        from cfo._study.told import find_pending

        self._withdraw(find_pending(self.evaluator, designs))

    def close(self) -> None:
        """Release the journal. Pending designs stay pending in that."""
        if self.is_open:
            self.evaluator.abort(self.status)
            self._release()

    def require_open(self) -> None:
        if not self.is_open:
            raise RuntimeError("tell must follow ask, but the search is done. Start another.")

    def _break_off(self, error: BaseException) -> None:
        """End the search because of an exception."""
        if self.is_open:
            self.evaluator.abort(Status.of(error))
            self._release()

    def _read(self, known: object) -> None:
        """Read the known runs, if there are any."""
        if known is not None:
            from cfo._store.reuse.known import read_known

            journal = self.options.journal
            self._known = read_known(known, self.problem, journal.objective if journal else None)

    def _open(self, in_any_order: bool) -> None:
        """Open the stored runs, and make the evaluator."""
        needs_cache = (self.search.learns and in_any_order) or bool(self.problem.min_yield)
        cache = self._open_cache(needs_cache)
        has_bar = self.options.shows_progress and sys.stderr is not None  # pythonw has none
        bar = None
        if self.has_begun:
            bar = self.evaluator.display
        if has_bar and bar is None:
            bar = ProgressBar(self.options.max_evaluations)
        self.evaluator = Evaluator(
            self.search, self.problem, self.options, cache, bar, self._warner
        )
        self.evaluator.after_batch = self._after_batch
        self.is_open = True
        try:
            self._store_ruled_out()
        except BaseException as error:
            self._break_off(error)
            raise

    def _open_cache(self, is_needed: bool) -> Cache | None:
        """Open the journal or the known runs, or make an empty cache if one is needed."""
        journal = self.options.journal
        problem = self.problem
        known = self._known
        if journal is None and known is None and not (is_needed or self.options.caches):
            return None
        from cfo._store.reuse.cache import Cache
        from cfo._store.reuse.resume import known_alone, open_journal

        if journal is not None:
            return open_journal(journal, problem, self.method, known)
        if known is not None:
            return known_alone(known, problem, self.search.is_noisy, self._confirmations)
        return Cache(repeats=self.search.is_noisy)

    def _confirm_other_models(self) -> None:
        """Run the best design of each other model. After each, open the stored runs anew."""
        if not (self.evaluator.cache and self.evaluator.cache.to_confirm):
            return
        from cfo._study.confirmation import confirm, runs_to_confirm

        while True:
            earlier = self.evaluator
            runs = runs_to_confirm(earlier, earlier.budget - len(self._confirmations))
            if runs is None:
                return
            self._confirmations += confirm(earlier, self.task, runs)
            changes = self.journal and self.journal.changes
            self.is_open = False
            if self.journal:
                self.journal.close(Status.RUNNING)
            self._open(in_any_order=self.options.is_asynchronous)
            self.evaluator.go_on_from(earlier)
            if self.journal:
                self.journal.changes = changes or self.journal.changes

    def _after_batch(self) -> bool:
        """Keep the journal's choice current, and return whether the callback stops the search."""
        ledger = self.evaluator.ledger
        runs_cannot_decide = self.search.is_noisy or self.problem.min_yield
        if runs_cannot_decide and self.is_open and ledger.evaluations > ledger.replayed:
            self._store_choice(choice_of(self.evaluator, with_yield=False))
        if self.options.callback is None:
            return False
        try:
            return bool(self.options.callback(self._result_for_callback()))
        except StopIteration:
            return True

    def _result_for_callback(self) -> Result:
        """Give the answer so far. If only the counts have changed, copy the last one."""
        ledger = self.evaluator.ledger
        if ledger.estimate or not ledger.has_value:
            return self.result()
        counts = {
            "nfev": ledger.evaluations,
            "nit": ledger.batches,
            "n_failed": ledger.failed,
            "n_cached": ledger.cached,
        }
        state = vars(outcome_of(self.evaluator)) | dict.fromkeys(counts)
        grounds = state, self.evaluator.scorer.columns.reaches()
        if self._shown is None or self._shown[0] is not ledger.best or self._shown[1] != grounds:
            self._shown = ledger.best, grounds, self.result()
        return copy_with(self._shown[2], counts)

    def _store_choice(self, choice: SearchChoice) -> None:
        if self.journal and self.journal.holds_latest_search:
            self._stored_choice = digest_of(self.journal.note_choice(choice.to_record()))

    def _store_ruled_out(self) -> None:
        """Note the stored runs that a constraint forbids, if a journal cannot store that one."""
        cache = self.evaluator.cache
        specification = self.problem.specification
        if not (cache and cache.journal and specification.has_functions_checked_first):
            return
        runs = self.evaluator.designs_of(cache.keys())
        is_allowed = [specification.excess_before(run).max(initial=0) <= 0 for run in runs]
        cache.journal.note_ruled_out(runs[~np.array(is_allowed, bool)].astype(float).tolist())

    def _release(self, keeps_files: bool = False) -> None:
        """Store how the search ended, keep the best run's files, and close the journal."""
        self.is_open = False
        with self.evaluator.releasing():
            try:
                if self.journal:
                    self._store_ending()
            finally:
                if keeps_files:
                    warnings: list[PendingWarning] = []
                    with Gathering(warnings):
                        self._keep_best_files()
                    self.evaluator.warn(warnings)

    def _store_ending(self) -> None:
        """Write the findings, the choice and the plots' tables into the journal."""
        from cfo._store.journal.tables import PLOTTED
        from cfo._study.plotted import encode_tables

        assert self.journal is not None
        findings = self.findings()
        if findings:
            self.journal.note_findings(findings)
        self._store_ruled_out()
        choice = choice_of(self.evaluator)
        if self.problem.specification.has_functions_checked_first:
            result = self.result()
            choice = replace(choice, margins=result.margins, constraints=result.constraints)
        self._store_choice(choice)
        if self.journal.holds_latest_search:
            tables = {"choice": self._stored_choice, "tables": encode_tables(self.tables())}
            self.journal.note_findings({PLOTTED: tables})

    def _keep_best_files(self) -> None:
        """Have a simulator show the files of the best run, in each case."""
        keepers = self.evaluator.keepers
        ledger = self.evaluator.ledger
        cases = self.problem.cases
        if not keepers:
            return
        result = self.result()
        by_case = [result]
        if cases and cases.are_named:
            by_case = [
                replace(
                    result,
                    variables=result.variables | dict(constants),
                    outputs=result.cases.get(name, {}),
                )
                for name, constants in cases.values.items()
            ]
        has_paid = ledger.evaluations > ledger.replayed
        may_run = has_paid and self.status not in (Status.ERROR, Status.INTERRUPTED)
        for keeper, best in zip(keepers, by_case, strict=False):
            readings = keeper.finish(best if ledger.has_value else None, may_run)
            if best.outputs is result.outputs:
                self.readings = readings

    def _withdraw(self, asks: list[int]) -> None:
        if asks:
            self.require_open()
            with self._ending_on_error():
                self._leave_rounds()
                self._order.withdraw(asks)

    @property
    def _is_in_rounds(self) -> bool:
        from cfo._study.rounds import Rounds

        return isinstance(self._order, Rounds)

    def _completes_round(self, asks: Sequence[int | None], designs: Array) -> bool:
        """Tell whether these are all of the round's untold designs, made exactly as asked."""
        from cfo._study.rounds import Rounds

        assert isinstance(self._order, Rounds)
        if len(asks) != self._order.untold or not all(ask in self._order.out for ask in asks):
            return False
        pending = self.evaluator.log.pending
        return [pending[ask] for ask in asks if ask is not None] == encode_rows(designs)

    def _leave_rounds(self) -> None:
        """Take results in any order from now on. CFO cannot: it needs all of a round's values."""
        from cfo._study.any_order import AnyOrder
        from cfo._study.rounds import Rounds

        rounds = self._order
        if isinstance(rounds, Rounds) and self.search.learns and self.status is Status.RUNNING:
            self._order = AnyOrder(self.evaluator)
            self._order.begin(rounds.out)

    @contextmanager
    def _ending_on_error(self) -> Iterator[None]:
        """End the search if anything is raised, or if it is done and nothing is pending."""
        try:
            yield
        except BaseException as error:
            self._break_off(error)
            raise
        if self.status is not Status.RUNNING and (self._is_in_rounds or not self.pending):
            self.close()
