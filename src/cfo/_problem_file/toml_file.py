"""Reads TOML as people save and type it, and says on which line a mistake is."""

import re
import tomllib
from collections.abc import Collection
from pathlib import Path
from typing import Any

from cfo._checks import suggestion
from cfo._text.files import decode, printable, read_typed

_LARGEST = 1_000_000
_UNDECODED = re.compile("[\udc80-\udcff]")
_CODE_PAGE = "This file is in an unknown code page. Save it as UTF-8."
_BACKSLASH = "A backslash in \"double quotes\" is an escape. Use 'single quotes', or / in paths."
# What a line that is not valid TOML may contain, and what to do about it.
_HINTS = {
    _UNDECODED.pattern: _CODE_PAGE,
    "[\u2018\u2019\u201c\u201d\u201e]": "Use straight quotes, not a word processor's curly ones.",
    "[\u2013\u2014\u2212]": "Use a plain hyphen for a minus sign.",
    "[\xa0\u200b\u202f\u3000\ufeff]": "The line has an invisible or non-breaking space. Retype it.",
    r'"[^"]*\\': _BACKSLASH,
    r"(?i)=\s*(true|false|yes|no)\b": "Write true or false, in lower case.",
    r"(?<![\w.])\.\d|\d\.(?!\d)": "A number needs digits on both sides of its point: 0.5, 3.0.",
    r"\d[dD][-+]?\d": "Write an exponent with e, as in 1.5e2.",
    r"=\s*-?\d+,\d|;": "Use a decimal point in numbers, and commas between them.",
    r"^[^=\"']*[^\x00-\x7f][^=]*=": "Put a name with letters beyond ASCII in quotes.",
    r"=\s*[A-Za-z{][^\"'=]*$": "Text needs quotes.",
}


class TomlFile:
    """A TOML file's `content`, with its lines for messages."""

    def __init__(self, path: Path) -> None:
        self._path = path
        text = decode(read_typed(path, _LARGEST))[0]
        self._lines = re.split(r"\r*\n|\r", text.rstrip("\x1a\0"))  # DOS ended files with Ctrl-Z
        try:
            self.content = tomllib.loads("\n".join(self._lines))
        except RecursionError:
            raise ValueError(f"{path}: brackets are nested too deeply") from None
        except ValueError as error:
            raise self._syntax_error(str(error)) from None
        self._check_texts(self.content, ())

    def error(self, keys: tuple[str, ...], message: str) -> ValueError:
        """Make an error at the line that defines the last of `keys` that can be found."""
        found = None
        start = 0
        for key in keys:
            defines = re.compile(rf"""(^|[\[{{,.])\s*["']?{re.escape(key)}["']?\s*[=.\]]""", re.I)
            for index in range(start, len(self._lines)):
                if not self._lines[index].lstrip().startswith("#") and defines.search(
                    self._lines[index]
                ):
                    found = start = index
                    break
        return self._error_at(found, message)

    def table(self, value: object, keys: tuple[str, ...], known: Collection[str]) -> dict[str, Any]:
        """Check that a value is a table of known keys, and put those into lower case."""
        if not isinstance(value, dict):
            raise self.error(keys, f"{keys[-1]} must be a table, as in [{'.'.join(keys)}]")
        table = {}
        for key, item in value.items():
            name = key.lower().replace("-", "_")
            if name not in known:
                if keys:
                    place = f" in [{'.'.join(keys)}]"
                else:
                    place = ""
                hint = suggestion(key, known) or f" The keys are: {', '.join(known)}."
                raise self.error((*keys, key), f"unknown key {key!r}{place}.{hint}")
            if name in table:
                raise self.error((*keys, key), f"{name} is given twice")
            table[name] = item
        return table

    def _error_at(self, index: int | None, message: str) -> ValueError:
        if index is None:
            return ValueError(printable(f"{self._path}: {message}"))
        line = self._lines[index].strip()[:200]
        return ValueError(printable(f"{self._path}, line {index + 1}: {message}\n    {line}"))

    def _syntax_error(self, message: str) -> ValueError:
        cause, _, place = message.partition(" (at ")
        number = re.match(r"line (\d+)", place)
        if number:
            index = int(number[1]) - 1
        else:
            index = len("\n".join(self._lines).rstrip().split("\n")) - 1
        line = re.sub(r"\s#[^\"']*$", "", self._lines[index])
        hint = next((hint for pattern, hint in _HINTS.items() if re.search(pattern, line)), "")
        return self._error_at(index, f"not valid TOML ({cause}). {hint}".rstrip())

    def _check_texts(self, value: object, keys: tuple[str, ...]) -> None:
        """Refuse control characters, which a path's backslashes in double quotes give."""
        if isinstance(value, dict):
            for key, item in value.items():
                self._check_texts([key, item], (*keys, key))
        elif isinstance(value, list):
            for item in value:
                self._check_texts(item, keys)
        elif isinstance(value, str):
            if _UNDECODED.search(value):
                raise self.error(keys, _CODE_PAGE)
            prose = bool(
                {"pattern", "fail_on", "retry_on", "value", "constraints", "expressions"}
                & {key.lower() for key in keys}
            ) or (" " in value and not re.match(r".:|\{here\}", value))
            if re.search("[\b\f\r]" if prose else "[\b\f\r\t\n]", value):
                raise self.error(keys, f"{value!r} has a control character. {_BACKSLASH}")
