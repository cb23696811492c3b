"""The exceptions and the warning that this package defines."""

from cfo._public import public


@public
class NotFittedError(ValueError, AttributeError):
    """A result was asked for before `fit`."""


@public
class ReturnValueError(TypeError, ValueError):
    """User code returned the wrong kind of thing. `on_error="skip"` does not hide this."""


@public
class JournalError(OSError, ValueError):
    """A journal cannot be read, written or used for this problem."""


@public
class WorkerError(RuntimeError):
    """A worker died, or its exception could not be sent back."""


class Blameless(WorkerError):
    """A worker ended in a way that says nothing about its point."""


@public
class SimulatorError(RuntimeError):
    """An external program failed, timed out, or printed no usable number."""

    files: object = None  # its folder, if that is on its way back from another machine


@public
class MachineError(SimulatorError, OSError):
    """A run failed through no fault of its design, as on a full disk or without a licence.

    It ends the search even with `on_error="skip"`, and nothing is stored for that design. Your own
    model may raise it too.
    """


@public
class CFOWarning(UserWarning):
    """A value was used that may be wrong. The message has the cause and the cure."""
