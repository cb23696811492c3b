"""`cfo recover`: saves what is left of a damaged journal."""

from argparse import ArgumentParser, Namespace
from pathlib import Path

from cfo._cli.console import DONE
from cfo._store.folder import journal_in
from cfo._store.journal.database import Damaged, read_file
from cfo._store.journal.recovery import recover

SUMMARY = "Save the runs that are still whole in a damaged journal."


def add_arguments(parser: ArgumentParser) -> None:
    parser.add_argument(
        "journal", type=Path, metavar="JOURNAL", help="a journal, or a result folder"
    )


def execute(options: Namespace) -> int:
    path = journal_in(options.journal)
    try:
        print(f"{path} is not damaged. It has {len(read_file(path).rows):,} runs.")
    except Damaged:
        count, aside = recover(path)
        print(f"Saved {count:,} runs in {path}. The same search goes on from them.")
        print(f"The damaged file is now {aside}.")
    return DONE
