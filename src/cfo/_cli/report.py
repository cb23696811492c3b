"""`cfo report`: writes a result folder's report anew."""

from argparse import ArgumentParser, Namespace
from pathlib import Path

from cfo._cli.console import DONE, NO_RESULT, complain
from cfo._report.files import PAGE, write_report
from cfo._store.folder import journal_in, locked_message
from cfo._study.stored import StoredSearch

SUMMARY = "Write a result folder's report and table of runs anew, from its journal."


def add_arguments(parser: ArgumentParser) -> None:
    parser.add_argument("folder", type=Path, metavar="DIR", help="a result folder, or a journal")
    parser.add_argument("--out", type=Path, metavar="DIR", help="default: beside the journal")


def execute(options: Namespace) -> int:
    journal = journal_in(options.folder)
    out = options.out or journal.parent
    locked = write_report(StoredSearch.read(journal), out)
    if locked:
        for path in locked:
            complain(locked_message(path))
        complain("to write the report elsewhere, add --out DIR")
        return NO_RESULT
    print(out / PAGE)
    return DONE
