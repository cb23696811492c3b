"""Parses the command line, and turns errors into messages and exit codes."""

import argparse
import errno
import io
import os
import re
import signal
import sys
import threading
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from itertools import pairwise
from pathlib import Path

import cfo
from cfo._cli import (
    analyze,
    ask,
    check,
    figures,
    init,
    listing,
    pick,
    recover,
    report,
    run,
    study,
    tell,
)
from cfo._cli.console import INTERRUPTED, MISTAKE, complain
from cfo._errors import for_command
from cfo._process_tree import stop_signals

_COMMANDS = {
    "init": init,
    "check": check,
    "run": run,
    "analyze": analyze,
    "pick": pick,
    "ask": ask,
    "tell": tell,
    "report": report,
    "recover": recover,
    "plot": figures,
    "list": listing,
    "study": study,
}
_EPILOG = """\
examples:
  cfo run F8                                 a built-in problem
  cfo run model.py:gain --bounds 0:1 -5:5    a Python function
  cfo init deck.cir                          a problem file to start from
  cfo check dipole.toml                      one run, with all that was read
  cfo run dipole.toml --jobs 2 --out out/    an external program; run it again to resume
  cfo analyze stage.toml --out out/          the yield of that folder's best design
  cfo pick out/ "fb >= 24"                   a design from the front of several goals
  cfo ask lab.toml --out lab -n 4 > todo.csv designs for you to run
  cfo tell lab todo.csv                      and their results

exit codes: 0 done; 1 no usable result, or the model raised; 2 a mistake in the
command or its files; 130 interrupted
"""


_EXPRESSIONS = ("--value", "--constraint")


def build_parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="cfo",
        description="Find the best design for a slow model, in few runs.",
        epilog=_EPILOG,
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )
    parser.add_argument("--version", action="version", version=f"cfo {cfo.__version__}")
    commands = parser.add_subparsers(title="commands", metavar="COMMAND")
    for name, module in _COMMANDS.items():
        # Abbreviations would break as soon as a new flag began the same way.
        command = commands.add_parser(
            name, help=module.SUMMARY, description=module.SUMMARY, allow_abbrev=False
        )
        module.add_arguments(command)
        command.set_defaults(execute=module.execute)
    return parser


def main(arguments: Sequence[str] | None = None) -> int:
    for name in ("stdout", "stderr"):
        if getattr(sys, name) is None:  # under pythonw
            setattr(sys, name, Path(os.devnull).open("w"))  # noqa: SIM115
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):  # a console's code page may lack some letter
            stream.reconfigure(errors="backslashreplace")
    words = sys.argv[1:] if arguments is None else arguments
    parser = build_parser()
    options = parser.parse_args(_shielded(words))
    if "execute" not in options:
        parser.print_help(sys.stderr)
        return MISTAKE
    try:
        with _terminate_as_interrupt():
            code: int = options.execute(options)
        sys.stdout.flush()
    except (ValueError, TypeError, OSError) as error:
        if _is_closed_pipe(error):  # the reader, such as head, has had enough
            os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
            return 0
        complain(for_command(error))
        return MISTAKE
    except KeyboardInterrupt:
        complain("interrupted")
        return INTERRUPTED
    return code


def _shielded(words: Sequence[str]) -> list[str]:
    """Put a blank before values such as -5:5 and -gain, which argparse would take for flags."""
    shielded = []
    for before, word in pairwise(["", *words]):
        is_negative_number = re.match(r"-(\.?\d|inf)", word)
        is_negated_expression = before in _EXPRESSIONS and re.match("-[^-]", word)
        if is_negative_number or is_negated_expression:
            word = f" {word}"
        shielded.append(word)
    return shielded


def _is_closed_pipe(error: Exception) -> bool:
    """Tell whether the output's reader has gone. Windows calls that an invalid argument."""
    if sys.platform == "win32" and type(error) is OSError:
        return error.errno == errno.EINVAL and error.filename is None
    return isinstance(error, BrokenPipeError)


@contextmanager
def _terminate_as_interrupt() -> Iterator[None]:
    """Treat SIGTERM and a closed terminal as Ctrl-C, which saves the result."""
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    with ExitStack() as stack:
        for number in stop_signals():
            stack.callback(signal.signal, number, signal.signal(number, signal.default_int_handler))
        if sys.platform == "win32":
            from cfo._windows import closing_console_as_interrupt

            stack.enter_context(closing_console_as_interrupt())
        yield
