"""`cfo init`: writes a problem file to start from."""

import json
import os
import re
from argparse import ArgumentParser, Namespace
from pathlib import Path

from cfo._cli import nec_deck
from cfo._cli.console import DONE
from cfo._simulator.template import BRACES, field_pattern
from cfo._text.files import decode, is_file, read_typed

SUMMARY = "Write a problem file to start from."
_LARGEST_DECK = 100_000_000
_MARKERS = (("<<", ">>"), BRACES)
_TEXT = """\
# Try one evaluation with `cfo check {file}`, then search with `cfo run {file} --out out`.
goal = "{goal}"

# [low, high], or {{ bounds = [low, high], log = true }}. In place of log: integer = true,
# step = 0.5 or series = "E24". A choice is {{ values = ["steel", "oak"] }}.
[variables]{remark}
{variables}

[objective]
{about_command}
command = {command}{decks}
value = "{value}"  # an expression of outputs and variables
timeout = 600  # seconds

{about_outputs}
[outputs]
{outputs}

[constraints]
{constraints}

[optimizer]
max_evaluations = 60
"""
_EXAMPLE = {
    "goal": "minimize",
    "remark": "",
    "variables": "width = [1.0, 5.0]\nheight = [1.0, 5.0]",
    "about_command": (
        "# Put your program and its arguments in place of this stand-in. It runs in an empty "
        'folder:\n# {here}/file is a file beside this one, and copy = ["file"] brings one along.'
    ),
    "decks": "",
    "value": "cost",
    "about_outputs": (
        '# The number after each pattern\'s last match. Add file = "out.txt" to read a file, or '
        "use a JSON\n# key or a table's column in place of the pattern."
    ),
    "command": (
        '["{python}", "-c", '
        "\"print('cost', {width} + 2 * {height}, 'area', {width} * {height})\"]"
    ),
    "outputs": "cost = { pattern = 'cost' }\narea = { pattern = 'area' }",
    "constraints": 'room = "area >= 8"',
}


def add_arguments(parser: ArgumentParser) -> None:
    parser.add_argument(
        "files",
        nargs="*",
        type=Path,
        metavar="DECK",
        help="input decks whose fields are the variables",
    )
    parser.add_argument("--out", type=Path, metavar="FILE", help="default: problem.toml")


def execute(options: Namespace) -> int:
    named = [path for path in options.files if path.suffix.lower() == ".toml" and not options.out]
    target: Path = options.out or (named[-1] if named else Path("problem.toml"))
    decks = [path for path in options.files if path != target]
    parts = dict(_EXAMPLE)
    if decks:
        parts |= _from_decks(decks, target.parent)
    target.parent.mkdir(parents=True, exist_ok=True)
    try:
        with target.open("x", encoding="utf-8") as file:
            file.write(_TEXT.format(file=target.name, **parts))
    except FileExistsError:
        raise ValueError(f"{target} exists, and was left alone. Name another with --out.") from None
    print(f"Wrote {target}. Edit it, then try it with: cfo check {target}")
    return DONE


def _from_decks(decks: list[Path], here: Path) -> dict[str, str]:
    """Fill in the parts of the problem file from the fields of the user's decks."""
    for deck in decks:
        if not is_file(deck):
            raise ValueError(f"DECK must be a file, got {deck}")
    text = "\n".join(decode(read_typed(deck, _LARGEST_DECK))[0] for deck in decks)
    for markers in _MARKERS:
        fields: dict[str, str] = {}
        for field in field_pattern(markers).finditer(text):
            if field[2] not in (None, "here", "python"):
                fields[field[2]] = fields.get(field[2], "") + (field[3] or "")[-1:]
        if fields:
            break
    else:
        raise ValueError(
            f"{decks[0]} has no field. Write {{name}} in place of each number to vary, or "
            "<<name>> if the deck has braces of its own."
        )
    paths = {deck.name: Path(os.path.relpath(deck, here)).as_posix() for deck in decks}
    templates = ", ".join(f"{_quoted(name)} = {_quoted(path)}" for name, path in paths.items())
    lines = [f"templates = {{ {templates} }}  # the file to write = its template"]
    if markers != BRACES:
        lines.append(f"markers = {json.dumps(markers)}")
    if len(decks) == 1:
        cards = nec_deck.cards_in(text)
    else:
        cards = []
    variables = []
    for order, (name, kinds) in enumerate(fields.items()):
        suggested = nec_deck.first_range(cards, field_pattern(markers), name, order)
        variables.append(f"{_key(name)} = {suggested or _range(kinds)}")
    parts = {
        "remark": "  # give each its real range",
        "variables": "\n".join(variables),
        "command": '["{python}", "-c", "print(\'cost\', 1.0)"]',
        "decks": "".join(f"\n{line}" for line in lines),
        "outputs": "cost = { pattern = 'cost' }",
        "constraints": '# strength = "stress <= 150"',
    }
    if cards:
        parts |= nec_deck.parts_for(cards, _quoted(decks[0].name))
    return parts


def _range(kinds: str) -> str:
    """Suggest a range for a variable, from the last letters of its fields' formats."""
    if "s" in kinds:
        return '{ values = ["a", "b"] }'
    if "d" in kinds:
        return "{ bounds = [1, 9], integer = true }"
    return "[1.0, 9.0]"


def _key(name: str) -> str:
    if re.fullmatch(r"\w+", name, re.ASCII):
        return name
    return _quoted(name)


def _quoted(text: str) -> str:
    return json.dumps(text, ensure_ascii=False)
