"""The exceptions and the warning that this package defines, and what an error can carry."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Self, TypeVar

from cfo._public import public

Error = TypeVar("Error", bound=Exception)


@public
class NotFittedError(ValueError, AttributeError):
    """A result was asked for before `fit`."""


@public
class ReturnValueError(TypeError, ValueError):
    """User code returned the wrong kind of thing. `on_error="skip"` does not hide this."""


@public
class JournalError(OSError, ValueError):
    """A journal is another model's, damaged, too new or in use, or it cannot be written."""


@public
class WorkerError(RuntimeError):
    """A worker died, or its exception could not be sent back."""


class Blameless(WorkerError):
    """A worker has ended in a way that says nothing about its design, which is tried again."""


@public
class SimulatorError(RuntimeError):
    """An external program failed, timed out, or printed no usable number."""

    files: object = None  # its folder, if that is on its way back from another machine


@public
class MachineError(SimulatorError, OSError):
    """A run failed through no fault of its design, as on a full disk or without a licence.

    It ends the search even with `on_error="skip"`, and nothing is stored for that design. Your own
    model may raise it too. It is both a `SimulatorError` and an `OSError`.
    """


@public
class CFOWarning(UserWarning):
    """A value was used that may be wrong. The message has the cause and the cure.

    Each warning comes once in a search, also from workers, and again when a journal replays that
    value. To stop the search instead, with what was paid for kept, call
    `warnings.simplefilter("error", cfo.CFOWarning)`. These are the causes:

    - The text around a number in the output may change its meaning.
    - A printed unit, or that of a pint, Astropy or unyt quantity, differs between evaluations.
    - An output has another shape than in the first good run.
    - A launcher returned before its solver had finished.
    - `sum` or `norm` got no values, as from a curve that ended early, and gave 0.
    - Arithmetic or `float()` turned a `Constrained` into a plain number.
    - A deck has a variable in a formula, such as `{2*r}`, which was left alone.
    - The values in the journal, or in a `known` one, came from other code, values or files.
    """


class Text(str):
    """A message that has another wording for the command line, where options are flags."""

    for_command: str

    def __new__(cls, text: str, for_command: str | None = None) -> Self:
        self = super().__new__(cls, text)
        if for_command is None:
            self.for_command = text
        else:
            self.for_command = for_command
        return self


def for_command(message: str | BaseException) -> str:
    """Word a text, an error or a warning for the command line."""
    if isinstance(message, BaseException):
        parts = message.args
    else:
        parts = (message,)
    if len(parts) == 1 and isinstance(parts[0], Text):
        return parts[0].for_command
    return str(message)


def key_of(error: BaseException) -> tuple[str, ...]:
    """Return the parameter that an error is about, followed by the entries within it."""
    key: tuple[str, ...] = vars(error).get("_key", ())
    return key


def with_key(error: Error, *key: str) -> Error:
    """Say which parameter an error is about, so that a problem file can show its line."""
    vars(error)["_key"] = (*key, *key_of(error))
    return error


def refusal(key: str | tuple[str, ...], message: str) -> ValueError:
    """Make the error for a bad value of a parameter, or of an entry within one."""
    parts = (key,) if isinstance(key, str) else key
    return with_key(ValueError(message), *parts)


@contextmanager
def about(*key: str) -> Iterator[None]:
    """Give any refusal within this context that key."""
    try:
        yield
    except (ValueError, TypeError, FileNotFoundError) as error:
        with_key(error, *key)
        raise
