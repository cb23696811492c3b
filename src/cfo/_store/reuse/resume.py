"""Gathers what a fit knows before it starts, from its journal and from `known`."""

from bisect import bisect_left
from collections import Counter
from collections.abc import Collection, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from cfo._problem.outputs import CONSTRAINED, contradiction
from cfo._problem.problem import Problem
from cfo._result import Status
from cfo._store.identity.changes import Watch
from cfo._store.identity.model import Identity
from cfo._store.journal.encoding import decode, encode_rows
from cfo._store.journal.layouts import encode_outputs
from cfo._store.journal.tables import (
    CONFIRMATION,
    OTHER_MODELS,
    REPLACED,
    Contents,
    RunRecord,
    SearchRecord,
    from_ranges,
    to_ranges,
)
from cfo._store.journal.writer import FolderJournal, Journal, JournalWriter
from cfo._store.reuse.cache import Cache
from cfo._store.reuse.event_log import EventLog
from cfo._store.reuse.other_models import CodeVersion, Judge, KnownSource, Standing
from cfo._store.reuse.remap import Remapped, Terminology, remap
from cfo._store.reuse.specifications import describe_changes, is_same_spec
from cfo._store.runs import Run, Stored, in_bulk
from cfo._warnings import PendingWarning

_FIRST_RUN = "first_run"  # in a method: that of its model, if the journal began with another
OUTSIDE = "outside the bounds or off a variable's values"
LACKING = "lacking an output"
OTHER_MODEL = "from before the model changed"


class KnownRuns(NamedTuple):
    """The runs from `known` that serve, and a sentence on how many did not.

    `other_models` has the places of those from another model's journal, by a sentence on that.
    """

    keys: list[bytes]
    runs: list[Run]
    remark: str
    other_models: dict[str, range]

    def remark_without(self, set_aside: int) -> str:
        """Give the remark, if so many of the runs have turned out to be another model's."""
        if not set_aside:
            return self.remark
        if set_aside < len(self.runs):
            return f"{self.remark} But {set_aside:,} are another model's, and gave only a start."
        return f"The {set_aside:,} known rows are another model's, and gave only a start."

    def sizes(self) -> dict[str, int]:
        """Count each output's most entries."""
        sizes = Counter[str]()
        for run in self.runs:
            for name, output in run.named.items():
                sizes[name] = max(sizes[name], getattr(output, "size", 1))
        return sizes


def sort_out(remapped: Remapped, problem: Problem) -> tuple[list[bytes], list[str | None]]:
    """Return each run's key, and why it cannot serve, or None. A failure keeps its error."""
    designs, is_inside = problem.space.variables.admit(remapped.designs)
    specification = problem.specification
    reasons = list[str | None]()
    for place, (run, inside) in enumerate(zip(remapped.runs, is_inside.tolist(), strict=True)):
        lacks = specification.lacks(run.named)
        if lacks and run.error:
            remapped.runs[place] = run._replace(outputs=None)
        is_lacking = remapped.is_stale[place] or (lacks and not run.has_failed)
        if is_lacking:
            reasons.append(LACKING)
        elif not inside:
            reasons.append(OUTSIDE)
        else:
            reasons.append(None)
    return encode_rows(designs.astype(problem.space.lower.dtype)), reasons


def known_alone(
    known: KnownRuns, problem: Problem, repeats: bool, confirmations: Sequence[tuple[bytes, Run]]
) -> Cache:
    """Gather what a search without a journal knows, with the `confirmations` that it has made."""
    numbered = enumerate([*zip(known.keys, known.runs, strict=True), *confirmations], 1)
    stored = [Stored(number, key, run, False) for number, (key, run) in numbered]
    made = stored[len(known.keys) :]
    ids = {row.id for row in made}
    judge = Judge(problem, ids, repeats)
    judge.accept(made)
    for cause, places in known.other_models.items():
        judge.judge_source(KnownSource([stored[place] for place in places], cause))
    is_bare = any(CONSTRAINED not in run.named for run in known.runs)
    serving = _serving(stored, judge.standing, ids)
    remark = known.remark_without(len(judge.standing.set_aside))
    cache = Cache(serving, {}, None, remark, is_bare, repeats, known.sizes())
    cache.note_standing(judge.standing, stored, made, made)
    return cache


@in_bulk()
def open_journal(
    given: Journal,
    problem: Problem,
    method: dict[str, Any] | None,
    known: KnownRuns | None,
) -> Cache:
    """Open a journal, and gather the runs that serve this problem.

    `method` is what else decides the designs of a search that uses others' runs.

    With None, every paid run that the search meets is charged.
    """
    identity = Identity(problem, given.objective)
    if isinstance(given, FolderJournal):
        command = given
    else:
        command = FolderJournal(given.path)
    is_watched = command.is_watched or not identity.is_vouched
    watch = None
    if is_watched:
        watch = Watch(identity.fingerprint, command.sources, command.first_sources)
    journal = JournalWriter(Path(given.path).expanduser(), identity, watch, command.is_told)
    try:
        return _resume(journal, identity, watch, problem, method, known, command)
    except BaseException:
        journal.close(Status.ERROR)
        raise


def _resume(
    journal: JournalWriter,
    identity: Identity,
    watch: Watch | None,
    problem: Problem,
    method: dict[str, Any] | None,
    known: KnownRuns | None,
    command: FolderJournal,
) -> Cache:
    """Sort a journal's runs by whether they serve, note this search in it, and make the cache."""
    contents = journal.contents
    variables = problem.space.variables
    spec = {**problem.to_record(), "definitions": identity.definitions}
    repeats = bool(method and method["noisy"])
    terminology = Terminology(
        variables,
        identity.definitions,
        identity.is_vouched,
        problem.defaults,
        problem.description.unwritten,
    )
    rows = list(contents.rows)
    remapped = remap(contents, terminology)
    keys, reasons = sort_out(remapped, problem)
    known_ids = {row.id for row in rows if row.search is None}
    confirming = {n for n, old in contents.searches.items() if CONFIRMATION in old.method}
    confirmations = {row.id or 0: row.search or 0 for row in rows if row.search in confirming}

    judge = Judge(problem, confirmations, repeats)
    if journal.versions or confirmations:
        compared = _comparable(rows, remapped, keys, with_known=known is None)
        versions = _by_version(compared, journal, watch, known_ids)
        judge.judge_versions(versions, str(journal.path))
    standing = judge.standing
    search = SearchRecord(spec, method or {})
    if method and standing.first_run:
        search = SearchRecord(spec, method | {_FIRST_RUN: standing.first_run})

    same = [n for n, old in contents.searches.items() if _is_same_search(old, search)]
    former = [n for n, old in contents.searches.items() if _asked_as_now(old, identity)]
    stored = []
    unfit = Counter[str | None]()
    changes = None
    retried: dict[int, bytes] = {}
    beyond: list[Stored] = []  # the runs outside the bounds
    if rows:
        teaches = variables.are_within_range(remapped.designs) & (method is not None)
        for k, (row, run) in enumerate(zip(rows, remapped.runs, strict=True)):
            key = keys[k]
            reason = reasons[k]
            is_paid = row.search is not None
            is_off_grid = bool(reason == OUTSIDE and teaches[k])
            if row.id in standing.set_aside:
                reason = OTHER_MODEL
            elif row.retry:
                if is_paid:
                    retried |= {row.id or 0: key}
            elif reason is None or is_off_grid:
                is_charged = is_paid and (method is None or row.search in same + former)
                stored.append(Stored(row.id or 0, key, run, is_charged, is_off_grid))
            elif reason == OUTSIDE:
                beyond.append(Stored(row.id or 0, key, run, False))
            is_counted = is_paid and not row.retry and row.id not in confirmations
            unfit[reason] += is_counted
        if "format_1" in contents.searches[1].method and problem.space.is_rounded:
            old = np.array([row.search == 1 for row in rows])
            problem.space.stored = set(map(tuple, remapped.designs[old].tolist()))
        if contents.problem["search"] not in former:
            changes = _changes(contents, spec, unfit, sum(row.is_off_grid for row in stored))
    if same:
        first_changes = contents.searches[same[0]].changes
    else:
        first_changes = changes
    if same:
        number = same[0]
    else:
        number = len(contents.searches) + 1
    log = _event_log(journal, number, terminology)
    journal.begin(number, search._replace(changes=first_changes), changes)
    outside = {row.key: row.run for row in beyond}
    if command.find_replaced:
        replaced = set(command.find_replaced([*stored, *beyond]))
        outside = {row.key: row.run for row in beyond if row.id not in replaced}
        journal.retire(replaced, REPLACED)
        retried |= {row.id: row.key for row in stored if row.id in replaced - known_ids}
        stored = [row for row in stored if row.id not in replaced]
    if known is not None:
        stored = _replace_known(journal, stored, known_ids, known)
    _judge_known(judge, journal, stored, known_ids, known)

    before = stored
    made = [row for row in stored if row.id in confirmations]
    stored = _serving(stored, standing, confirmations.keys())
    if not repeats:
        stored = _without_contradicted(journal, stored, known_ids, problem)
    bare = {row.id for row in stored if row.id in known_ids and CONSTRAINED not in row.run.named}
    if bare and any(CONSTRAINED in row.run.named for row in stored):
        journal.warnings.append(PendingWarning("bare known rows", _describe_bare(len(bare))))
        stored = [row for row in stored if row.id not in bare]
        bare = set()
    remark = known and known.remark_without(sum(row.id in standing.set_aside for row in before))
    kept = sum(row.id in known_ids for row in stored)
    if known is None and kept:
        remark = (
            f"{kept:,} known rows from an earlier search serve, until other known data is given."
        )
    sizes = known and known.sizes()
    cache = Cache(stored, retried, journal, remark or "", bool(bare), repeats, sizes, log)
    cache.outside = outside
    cache.changes = first_changes or ""
    own = [row for row in made if _confirms(contents.searches[confirmations[row.id]], search)]
    cache.note_standing(standing, before, made, own)
    return cache


def _describe_bare(count: int) -> str:
    return f"{count:,} known rows are left out, since they lack the constraints that func returns."


def _comparable(
    rows: list[RunRecord], remapped: Remapped, keys: list[bytes], with_known: bool
) -> list[Stored]:
    """List the runs that a confirmation can be compared with, also those beyond today's bounds."""
    has_meaning = ~(np.isnan(remapped.designs).any(axis=1) | remapped.is_stale)
    return [
        Stored(row.id or 0, keys[place], remapped.runs[place], False)
        for place, row in enumerate(rows)
        if has_meaning[place] and not row.retry and (with_known or row.search is not None)
    ]


def _by_version(
    rows: list[Stored], journal: JournalWriter, watch: Watch | None, known_ids: set[int | None]
) -> list[CodeVersion]:
    """Group the runs by the model's version. A user who names the model vouches for them all."""
    versions = [
        CodeVersion([], watch.changes_since(version.fingerprint) if watch else [])
        for version in journal.versions
    ]
    versions.append(CodeVersion([], []))
    last_runs = [version.last_run for version in journal.versions]
    for row in rows:
        version = versions[bisect_left(last_runs, row.id)]
        if version.changed or row.id not in known_ids:  # a known row proves nothing of the model
            version.rows.append(row)
    return versions


def _judge_known(
    judge: Judge,
    journal: JournalWriter,
    stored: list[Stored],
    known_ids: set[int | None],
    known: KnownRuns | None,
) -> None:
    """Judge the known runs of other models, and note in the journal how all such runs stand."""
    record = journal.contents.problem.get(OTHER_MODELS, {})
    sources = {cause: from_ranges(ranges) for cause, ranges in record.get("known", {}).items()}
    if known is not None:
        sources = {}
        for cause, places in known.other_models.items():
            runs = {(known.keys[k], encode_outputs(known.runs[k])) for k in places}
            copies = (row for row in stored if row.id in known_ids)
            sources[cause] = {
                one.id for one in copies if (one.key, encode_outputs(one.run)) in runs
            }
    for cause, ids in sources.items():
        rows = [row for row in stored if row.id in ids]
        if rows:
            judge.judge_source(KnownSource(rows, cause))

    standing = judge.standing
    if record or sources or journal.versions:
        record = record | {"known": {cause: to_ranges(ids) for cause, ids in sources.items()}}
        if journal.holds_latest_search:
            record["set_aside"] = to_ranges(standing.set_aside)
            record["unconfirmed"] = to_ranges(standing.unconfirmed)
        journal.note_findings({OTHER_MODELS: record})


def _serving(
    stored: list[Stored], standing: Standing, confirmations: Collection[int]
) -> list[Stored]:
    """Leave out the runs that are set aside, and the confirmations that only repeat another."""
    if not (standing.set_aside or confirmations):
        return stored
    kept = [row for row in stored if row.id not in standing.set_aside]
    keys = {row.key for row in kept if row.id not in confirmations}
    return [row for row in kept if not (row.id in confirmations and row.key in keys)]


def _confirms(old: SearchRecord, search: SearchRecord) -> bool:
    """Tell whether these confirmations were made for that search, whose budget then bears them."""
    ignored = dict.fromkeys([CONFIRMATION, _FIRST_RUN])
    return old.method | ignored == search.method | ignored and is_same_spec(old.spec, search.spec)


def _event_log(journal: JournalWriter, search: int, terminology: Terminology) -> EventLog:
    """Gather the pending designs and this search's events.

    A design that cannot be put into today's terms stays in the journal, unseen.
    """
    contents = journal.contents
    pending = {}
    if contents.pending:
        remapped = remap(replace(contents, rows=contents.pending), terminology)
        designs, _ = terminology.variables.admit(remapped.designs)
        keys = zip(contents.pending, encode_rows(designs), np.isnan(designs), strict=True)
        pending = {row.id or 0: key for row, key, gaps in keys if not gaps.any()}
    asks = [row.id for row in contents.pending]
    asks += [ask for _, event in contents.events for ask in event.asks]
    own = [event for number, event in contents.events if number == search]
    return EventLog(journal, pending, own, max(filter(None, asks), default=0))


def _is_same_search(old: SearchRecord, new: SearchRecord) -> bool:
    return old.method == new.method and is_same_spec(old.spec, new.spec)


def _asked_as_now(old: SearchRecord, identity: Identity) -> bool:
    """Tell whether a search is from a journal of format 1 that had this specification."""
    return identity.as_format_1 is not None and old.method.get("format_1") == identity.as_format_1


def _changes(
    contents: Contents, spec: dict[str, Any], unfit: Counter[str | None], off_grid: int
) -> str | None:
    """Say what has changed since the last search, and how many runs still serve."""
    changes = describe_changes(contents.spec, spec)
    if not changes and unfit.total() <= unfit[None] + off_grid:
        return None
    reasons = ", ".join(
        f"{count:,} {reason}" for reason, count in unfit.items() if reason and count
    )
    serving = f"{unfit[None]:,} of its {unfit.total():,} runs still serve"
    if changes:
        changed = f"Since the journal's last search, {changes}. "
    else:
        changed = "In the journal, "
    if reasons:
        serving += f" ({reasons})"
    return f"{changed}{serving}."


def _replace_known(
    journal: JournalWriter, stored: list[Stored], known_ids: set[int | None], known: KnownRuns
) -> list[Stored]:
    """Bring the journal's copy of the known runs up to date. A replay needs that copy.

    The new rows' ids are added to `known_ids`.
    """
    wanted = {
        (k, encode_outputs(run)): (k, run) for k, run in zip(known.keys, known.runs, strict=True)
    }
    outdated = set()
    for row in stored:
        if row.id in known_ids:
            is_still_wanted = wanted.pop((row.key, encode_outputs(row.run)), None) is not None
            if not is_still_wanted:
                outdated.add(row.id)
    journal.retire(outdated)
    ids = journal.add_known(
        [key for key, _ in wanted.values()], [run for _, run in wanted.values()]
    )
    known_ids.update(ids)
    added = [Stored(k, key, run, False) for k, (key, run) in zip(ids, wanted.values(), strict=True)]
    return [row for row in stored if row.id not in outdated] + added


def _without_contradicted(
    journal: JournalWriter, stored: list[Stored], known_ids: set[int | None], problem: Problem
) -> list[Stored]:
    """Leave out the known rows that differ from a paid run of the same design, and warn of it."""
    if not known_ids:
        return stored
    paid = {row.key: row.run for row in stored if row.id not in known_ids}
    kept = []
    differences = []
    for row in stored:
        run = None
        if row.id in known_ids:
            run = paid.get(row.key)
        if run is None or run.agrees_with(row.run, problem.specification.outputs):
            kept.append(row)
            continue
        if run.has_failed:
            found = "no value"
        else:
            found = contradiction(row.run.named, run.named)
        if found:
            design = decode(row.key, problem.space.lower.dtype)
            differences.append(f"At {problem.space.variables.show(design)}, the run gave {found}.")
    if differences:
        text = (
            f"{len(differences):,} of the known rows contradict a paid run of the same design. "
            f"The paid runs count. {differences[0]}"
        )
        journal.warnings.append(PendingWarning("contradicted known rows", text))
    return kept
