"""Makes Ctrl-C, and a notebook's stop button, end in a few helpful lines."""

from types import TracebackType

from cfo._warnings import PACKAGE_FOLDER

_HINT = "_hint"


def shorten(interruption: KeyboardInterrupt, hint: str) -> None:
    """Take this package's frames out of the traceback, and end it with `hint` alone."""
    frames = []
    link = interruption.__traceback__
    while link is not None:
        frames.append(link)
        link = link.tb_next
    kept = None
    for link in reversed(frames):
        if not link.tb_frame.f_code.co_filename.startswith((PACKAGE_FOLDER, "src/cfo/")):
            kept = TracebackType(kept, link.tb_frame, link.tb_lasti, link.tb_lineno)
    interruption.__traceback__ = kept

    earlier = vars(interruption).get(_HINT)
    notes = [note for note in getattr(interruption, "__notes__", []) if note != earlier]
    vars(interruption).update({"__notes__": [*notes, hint], _HINT: hint})
