"""Compares a model with the fingerprint in its journal, and keeps that fingerprint true."""

from collections.abc import Callable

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

_NAMES_SHOWN = 5


class Watch:
    """`take` gives the model's fingerprint as it is now."""

    def __init__(self, take: Callable[[], dict[str, str]]) -> None:
        self._take = take
        self._at_start = take()
        self.kept = dict(self._at_start)

    def changed_lambda(self, stored: dict[str, str] | None) -> str | None:
        """A lambda has only its code for a name, so other code means another problem."""
        changed = changed_parts(stored or {}, self._at_start)
        return next((name for name in changed if name.startswith(LAMBDA)), None)

    def compare(self, stored: dict[str, str] | None, journal: str) -> list[PendingWarning]:
        """The stored fingerprint is kept, so that a warning lasts as long as its cause."""
        reused = f"The values stored in {journal} are reused"
        if stored is None:
            text = (
                f"{journal} was written by a cfo that could misread a program's output, such as "
                f"400p or a label within a longer one. {reused}: run the program once at the best "
                f"design, and if it prints another value,"
            )
            return (
                [PendingWarning("old reader", _or_afresh(text))]
                if SIMULATOR in self._at_start
                else []
            )
        self.kept = {n: d for n, d in self._at_start.items() if not n.startswith(FILE)} | stored
        warnings = []
        if changed := changed_parts(stored, self._at_start):
            names = [name.removeprefix(FILE) for name in changed]
            listed = ", ".join(names[:_NAMES_SHOWN]) + (" and more" if names[_NAMES_SHOWN:] else "")
            verb = "has" if len(names) == 1 else "have"
            text = f"{listed} {verb} changed since the first run. {reused}: if that alters them,"
            warnings.append(PendingWarning("changed model", _or_afresh(text)))
        if hidden := [name for name, digest in self._at_start.items() if digest == HIDDEN]:
            text = (
                f"{hidden[0]} is a bare address, so a change there would go unseen. {reused}. "
                "To vouch for them, name the model: cfo.Journal(path, objective='...')."
            )
            warnings.append(PendingWarning("hidden data", text))
        return warnings

    def exempt_own_changes(self, files_too: bool) -> bool:
        """What changes while the model runs is its own state. Returns whether that was news.

        Files count only after the first evaluation: a later change may be the user's edit.
        """
        now = self._take()
        changing = [
            name
            for name, digest in self._at_start.items()
            if now.get(name) != digest and self.kept.get(name, CHANGING) != CHANGING
            if files_too or not name.startswith(FILE)
        ]
        self.kept.update(dict.fromkeys(changing, CHANGING))
        return bool(changing)


def _or_afresh(text: str) -> Text:
    afresh = f"{text} start afresh with another"
    return Text(f"{afresh} journal.", f"{afresh} --out.")
