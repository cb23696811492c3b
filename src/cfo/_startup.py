"""Lets Ctrl-C end the `cfo` command quietly while it is still importing. Import it first."""

import os
import signal
import sys


def _is_command() -> bool:
    """Tell whether this process is the `cfo` command, and no script or worker."""
    if sys.argv:
        program = sys.argv[0]
    else:
        program = ""
    if program == "-m":  # Python has not yet found the module
        return sys.orig_argv[-len(sys.argv)].removeprefix("-m") == "cfo"
    name = os.path.basename(program)  # noqa: PTH119 (pathlib would take long to import)
    return name in ("cfo", "cfo.exe") and "__mp_main__" not in sys.modules


if _is_command() and signal.getsignal(signal.SIGINT) is signal.default_int_handler:
    signal.signal(signal.SIGINT, lambda *_: os._exit(130))
