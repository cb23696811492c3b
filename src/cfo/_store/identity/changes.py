"""Compares a model with the fingerprints in its journal, and keeps those true."""

from collections.abc import Callable, Mapping
from typing import NamedTuple

from cfo._errors import Text
from cfo._store.identity.fingerprint import (
    CHANGING,
    FILE,
    HIDDEN,
    LAMBDA,
    SIMULATOR,
    changed_parts,
)
from cfo._warnings import PendingWarning

# In front of a file's name, if the command line has loaded the model from it.
SOURCE = "the source "
_NAMES_SHOWN = 5


class Version(NamedTuple):
    """The model as it was for a journal's runs, from the previous version's last to this id."""

    last_run: int
    fingerprint: dict[str, str]


class Watch:
    """Watches a model for changes. `take` gives its fingerprint now, and `kept` is to store.

    `sources` are the digests of the files that the command line has loaded, and `first_sources`
    those that an older result folder lists.
    """

    def __init__(
        self,
        take: Callable[[], dict[str, str]],
        sources: Mapping[str, str],
        first_sources: Mapping[str, str],
    ) -> None:
        self._take = take
        self._sources = _as_parts(sources)
        self._first_sources = _as_parts(first_sources)
        self._at_start = take() | self._sources
        self.kept = dict(self._at_start)

    def changes_since(self, stored: dict[str, str]) -> list[str]:
        """Name the parts that differ. If source files do, they stand for all that is in them."""
        changed = changed_parts(stored, self._at_start)
        sources = [name for name in changed if name.startswith(SOURCE)]
        return [name.removeprefix(FILE).removeprefix(SOURCE) for name in sources or changed]

    def changed_lambda(self, stored: dict[str, str] | None) -> str | None:
        """Name a lambda whose code has changed. It has no other name, so it is another model."""
        changed = changed_parts(stored or {}, self._at_start)
        return next((name for name in changed if name.startswith(LAMBDA)), None)

    def resume(self, stored: dict[str, str] | None) -> dict[str, str]:
        """Take over what is known of the model's own state. Returns `stored`, completed."""
        stored = self._first_sources | (stored or {})
        unwatched = [
            name for name in self._at_start if name.startswith(FILE) and name not in stored
        ]
        if stored and not self.changes_since(stored):
            for name in unwatched:  # the model itself has made these files
                del self.kept[name]
            self.kept |= stored
        else:
            self.kept |= {name: CHANGING for name, digest in stored.items() if digest == CHANGING}
        return stored

    def blind_spots(self, has_fingerprint: bool, journal: str) -> list[PendingWarning]:
        """Warn of what may have changed unseen."""
        reused = f"The values stored in {journal} are reused"
        hidden = [name for name, digest in self._at_start.items() if digest == HIDDEN]
        if has_fingerprint and hidden:
            text = (
                f"{hidden[0]} is a bare address, so a change there would go unseen. {reused}. "
                "To vouch for them, name the model: cfo.Journal(path, objective='...')."
            )
            return [PendingWarning("hidden data", text)]
        if not has_fingerprint and SIMULATOR in self._at_start:
            text = (
                f"{journal} was written by a cfo that could misread a program's output, such as "
                f"400p or a label within a longer one. {reused}: run the program once at the best "
                f"design, and if it prints another value,"
            )
            return [PendingWarning("old reader", or_afresh(text))]
        return []

    def exempt_own_changes(self, files_too: bool) -> bool:
        """Mark what changes while the model runs as its own state. Returns whether any is new.

        Files count only after the first evaluation: a later change may be the user's edit.
        """
        now = self._take() | self._sources
        changing = [
            name
            for name, digest in self._at_start.items()
            if now.get(name) != digest and self.kept.get(name, CHANGING) != CHANGING
            if files_too or not name.startswith(FILE)
        ]
        self.kept.update(dict.fromkeys(changing, CHANGING))
        return bool(changing)


def describe_change(names: list[str]) -> str:
    """Say in a sentence which parts of the model have changed."""
    listed = ", ".join(names[:_NAMES_SHOWN])
    if len(names) > _NAMES_SHOWN:
        listed += " and more"
    if len(names) == 1:
        verb = "has"
    else:
        verb = "have"
    return f"{listed} {verb} changed since the first run."


def or_afresh(text: str) -> Text:
    """End a sentence with the advice to begin a new journal."""
    afresh = f"{text} start afresh with another"
    return Text(f"{afresh} journal.", f"{afresh} --out.")


def _as_parts(sources: Mapping[str, str]) -> dict[str, str]:
    return {SOURCE + name: digest for name, digest in sources.items()}
