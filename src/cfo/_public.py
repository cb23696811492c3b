"""Marks the classes and functions that `cfo` exports."""

from typing import TypeVar

Exported = TypeVar("Exported")


def public(exported: Exported) -> Exported:
    """Have pickles and `help` name it by its public path, which no release changes."""
    exported.__module__ = "cfo"
    return exported
