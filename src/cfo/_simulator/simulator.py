"""An external program as an objective."""

import hashlib
import os
import re
import shutil
import sys
import tempfile
from collections.abc import Callable, Collection, Mapping, Sequence
from contextlib import suppress
from dataclasses import asdict
from pathlib import Path, PureWindowsPath
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from cfo import _checks as checks
from cfo._doubts import Doubt, Gathering, Warner, report
from cfo._errors import SimulatorError
from cfo._problem.model import Description
from cfo._process_tree import describe_exit
from cfo._simulator import process
from cfo._simulator.output import Output
from cfo._simulator.scratch import Unreadable, keep_failure, last_words, read_result
from cfo._simulator.template import NAME, Template, rounded, shortened, written
from cfo._text.files import decode, find_path, is_file, printable, read_typed
from cfo._types import Array

_LARGEST_TEMPLATE = 100_000_000


class Simulator:
    """Runs a program for each point, in a scratch folder of its own, and reads its result.

    No shell is involved. An exit code other than zero, a timeout, or a missing or unusable
    number raises `SimulatorError`, and that evaluation's folder is kept.

    Parameters
    ----------
    command
        The program and its arguments. `{name}` or `{name:format}` stands for a variable's value,
        `{here}` for the folder `here`, and `{python}` for the running interpreter.
    variables
        The variables' names, in the order of the bounds.
    integers
        The names of those to write as integers. Mark them in `fit`'s `integrality` too.
    templates
        Input decks: for each file to write in the scratch folder, its template's path.
    stdin
        One of those files, to feed to standard input.
    value
        Where to find the objective's value. By default, the last number on standard output.
    constraints
        More numbers from the same run, each an `Output` with a `min` or a `max`.
    timeout
        Seconds after which the program and everything it started are killed.
    here
        The folder that relative paths start from. By default, the current one.
    scratch
        Where to make scratch folders. By default, the system's temporary folder.
    failures
        Where to move the first 20 failed folders; later ones are deleted. By default, all of
        them stay where they were made.
    """

    def __init__(
        self,
        command: Sequence[str | os.PathLike[str]],
        variables: Sequence[str],
        *,
        integers: Collection[str] = (),
        templates: Mapping[str, str | os.PathLike[str]] | None = None,
        stdin: str | None = None,
        value: Output | None = None,
        constraints: Sequence[Output] = (),
        timeout: float | None = None,
        here: str | os.PathLike[str] = ".",
        scratch: str | os.PathLike[str] | None = None,
        failures: str | os.PathLike[str] | None = None,
    ) -> None:
        self._names, self._integers = _check_names(variables, integers)
        self._here = Path(here).resolve()
        self._scratch = None if scratch is None else (self._here / scratch).resolve()
        self._failures = None if failures is None else (self._here / failures).resolve()
        self._timeout = None if timeout is None else checks.real("timeout", timeout, 0, above=True)
        self._value, self._constraints = _check_outputs(value or Output(), constraints)

        examples = self._values(np.zeros(len(self._names)))
        self._command = self._parse_command(command, examples)
        self._decks = {
            _inside_scratch("templates", name): self._load(os.fspath(path), examples)
            for name, path in _check_templates(templates).items()
        }
        self._stdin = None if stdin is None else _inside_scratch("stdin", stdin)
        if self._stdin is not None and self._stdin not in self._decks:
            raise ValueError(f"stdin must be one of the templates {[*self._decks]}, got {stdin!r}")
        everything = [*self._command, *(template for template, _, _ in self._decks.values())]
        fields = dict.fromkeys(field for template in everything for field in template.formats)
        self._formats = {name: [spec for n, spec in fields if n == name] for name in self._names}
        for name in self._names:
            if not self._formats[name]:
                raise ValueError(
                    f"command or a template must contain {{{name}}}, or the program never sees "
                    f"the variable {name}"
                )
            _check_braces(name, everything)
        self._identity = self._describe(command)
        self._warner = Warner()

    def __call__(self, x: ArrayLike) -> float:
        """The value at `x`. With constraints it is a `Constrained`."""
        values = self._values(x)
        if self._scratch is not None:
            self._scratch.mkdir(parents=True, exist_ok=True)
        folder = Path(tempfile.mkdtemp(prefix="cfo-", dir=self._scratch))
        doubts: list[Doubt] = []
        try:
            with Gathering(doubts):
                result = self._run(values, folder)
        except (OSError, ValueError) as error:
            raise SimulatorError(self._explain(error, folder)) from None
        except BaseException:
            shutil.rmtree(folder, ignore_errors=True)
            raise
        shutil.rmtree(folder, ignore_errors=True)
        self._warner.pass_on(doubts)
        return result

    def as_written(self, x: ArrayLike) -> dict[str, str]:
        """What the program is given for each variable whose format rounds it."""
        values = self._values(x)
        return {
            name: written(values[name], spec).strip()
            for name, formats in self._formats.items()
            for spec in formats
            if (rounded(values[name], [spec]) if spec else shortened(values[name])) != values[name]
        }

    def describe_model(self) -> Description:
        """What `fit` needs to know."""
        return Description(
            count=len(self._names),
            identity=self._identity,
            files=self._files_used,
            rounding=self._deck_rounding(),
            shortening=self._deck_shortening,
        )

    def _deck_rounding(self) -> Callable[[Array], Array] | None:
        """For `fit`, which then pays once for all the points that give the same deck."""
        columns = {
            column: formats
            for column, (name, formats) in enumerate(self._formats.items())
            if all(formats) and name not in self._integers
        }

        def rounding(points: Array) -> Array:
            points = points.copy()
            for column, formats in columns.items():
                points[:, column] = [rounded(float(x), formats) for x in points[:, column]]
            return points

        return rounding if columns else None

    def _deck_shortening(self, points: Array) -> Array:
        """For `fit`: the values that fields without a format hold."""
        points = points.copy()
        for column, formats in enumerate(self._formats.values()):
            if not all(formats):
                points[:, column] = [shortened(float(x)) for x in points[:, column]]
        return points

    def _files_used(self) -> dict[str, Path]:
        """For a journal: the user's files that the command or a deck names."""
        program, *arguments = (word.text for word in self._command)
        paths = [Path(word) for word in arguments if len(word) < 1000 and Path(word).is_absolute()]
        if Path(program).is_relative_to(self._here) and "python" not in Path(program).name.lower():
            paths.append(Path(program))
        for text in (*arguments, *(deck.text for deck, _, _ in self._decks.values())):
            for rest in re.findall(r"\{here\}[/\\]?(?=([^\r\n]{0,300}))", text):
                ends = [delimiter.start() for delimiter in re.finditer(r"[\s\"';,|&<>)]|$", rest)]
                words = [rest[:end] for end in ends] + rest.split()  # as in: cd {here}; python m.py
                paths += [find_path(self._here, word) for word in words]
        return {
            path.relative_to(self._here).as_posix()
            if path.is_relative_to(self._here)
            else path.name: path
            for path in filter(is_file, paths)
        }

    def _values(self, x: ArrayLike) -> dict[str, Any]:
        point = np.asarray(x, float)
        if point.shape != (len(self._names),):
            raise ValueError(f"x must have shape ({len(self._names)},), got {point.shape}")
        values: dict[str, Any] = dict(zip(self._names, point.tolist(), strict=True))
        for name in self._integers:
            if not values[name].is_integer():
                raise ValueError(f"{name} must be whole, got {values[name]}: set integrality")
            values[name] = int(values[name])
        return {"python": sys.executable, **values, "here": str(self._here)}

    def _run(self, values: dict[str, Any], folder: Path) -> float:
        for name, (template, encoding, mark) in self._decks.items():
            (folder / name).parent.mkdir(parents=True, exist_ok=True)
            deck = template.fill(values).encode(encoding, "surrogateescape")
            (folder / name).write_bytes(mark + deck)
        command = [argument.fill(values) for argument in self._command]
        code = process.run(command, folder, self._stdin, self._timeout)
        if code is None:
            raise ValueError(f"it was killed after timeout={self._timeout:g} seconds")
        if code:
            raise ValueError(describe_exit(code))
        return read_result(folder, self._value, self._constraints)

    def _explain(self, error: Exception, folder: Path) -> str:
        program = self._command[0].text.replace("{python}", "python")
        lines = [f"{Path(program).name} failed: {error}"]
        if "WindowsApps" in program and "python" in program:
            lines += ["That is the Microsoft Store's stub. Write {python} in its place."]
        if not {"<", ">", "|"}.isdisjoint(argument.text for argument in self._command):
            lines += ["There is no shell, so <, > and | are plain text. See stdin and file."]
        lines += last_words(
            folder, error.file if isinstance(error, Unreadable) else self._value.file
        )
        if kept := keep_failure(folder, self._failures):
            lines += [f"Its folder is kept: {kept}"]
        return printable("\n".join(lines))

    def _parse_command(self, command: Any, examples: dict[str, Any]) -> list[Template]:
        if (
            not isinstance(command, list | tuple)
            or not command
            or not all(isinstance(word, str | os.PathLike) for word in command)
        ):
            raise TypeError(
                'command must be a list of texts, such as ["solver", "{length}"], because no '
                f"shell splits it, got {command!r}"
            )
        words = [self._locate(os.fspath(word)) for word in command]
        arguments = [Template(word, "command", examples) for word in words[1:]]
        if words[0] == "{python}" and "python" not in self._names:  # filled in where it runs
            return [Template(words[0], "command", examples), *arguments]
        typed = Template(words[0], "command", {"here": ""}).fill(examples)
        beside = find_path(self._here, typed)
        # Before Python 3.12, `which` adds Windows's .exe only to a name without a folder.
        on_path = shutil.which(typed) if Path(typed).name == typed else None
        program = on_path or shutil.which(beside) or shutil.which(f"{beside}.exe")
        if program is None:
            problem = "is not executable" if is_file(beside) else "was not found"
            hint = ". Give each argument as a text of its own" * (" " in words[0].strip())
            if typed in ("python", "python3", "py"):
                hint = ". Write {python} for the Python that is running now"
            raise ValueError(f"command must start with a program, but {typed!r} {problem}{hint}")
        return [Template(str(Path(program).absolute()), "command", examples), *arguments]

    def _locate(self, word: str) -> str:
        """Mend the slashes and letter case of a path from `{here}`, if that finds a file."""
        if word.startswith(("{here}/", "{here}\\")):
            path = find_path(self._here, word[len("{here}/") :])
            with suppress(OSError):  # too long for a name
                if path.exists() and path.is_relative_to(self._here):
                    return "{here}" + os.sep + str(path.relative_to(self._here))
        return word

    def _load(self, typed: str, examples: dict[str, Any]) -> tuple[Template, str, bytes]:
        path = find_path(self._here, typed.replace("{here}", str(self._here)))
        if not is_file(path):
            raise ValueError(f"templates must name existing files, but {path} is none")
        text, encoding, mark = decode(read_typed(path, _LARGEST_TEMPLATE))
        # Editors add a UTF-8 mark unasked, and programs choke on it.
        return Template(text, path.name, examples), encoding, b"" if encoding == "utf-8" else mark

    def _describe(self, command: Sequence[Any]) -> dict[str, Any]:
        """What decides the values. It leaves out `here`, so that a project can be moved."""
        return {
            "variables": self._names,
            "command": [printable(os.fspath(word)) for word in command],
            "templates": {name: _fingerprint(deck[0].text) for name, deck in self._decks.items()},
            "stdin": self._stdin,
            "value": asdict(self._value),
            "constraints": [asdict(output) for output in self._constraints],
        }


def _check_names(variables: Any, integers: Any) -> tuple[list[str], list[str]]:
    if isinstance(variables, str) or isinstance(integers, str):
        raise TypeError(f"variables and integers must be lists, got {variables!r}, {integers!r}")
    names = list(variables)
    for name in names:
        if not (isinstance(name, str) and NAME.fullmatch(name)) or name == "here":
            raise ValueError(
                "variables must have names of letters, digits and underscores, other than "
                f"'here', got {name!r}"
            )
        if names.count(name) > 1:
            raise ValueError(f"variables must have different names, got {name!r} twice")
    return names, [checks.choice("each of integers", name, names) for name in set(integers)]


def _check_braces(name: str, templates: list[Template]) -> None:
    formula = next(filter(None, (template.unfilled_formula(name) for template in templates)), None)
    if formula and not any(template.defines(name) for template in templates):
        text = (
            f"{formula} has the variable {name} in braces that are left alone: only {{{name}}} and "
            f"{{{name}:format}} are filled in. Write {{{name}}} in its place there, or define it "
            f"for the program, as in .param {name}={{{name}}}."
        )
        report(Doubt(f"braces around {name}", text))


def _check_templates(templates: Any) -> Mapping[str, str | os.PathLike[str]]:
    if templates is None:
        return {}
    paths = templates.values() if isinstance(templates, Mapping) else [None]
    if not all(isinstance(path, str | os.PathLike) for path in paths):
        raise TypeError(
            f"templates must map each file to write to its template's path, got {templates!r}"
        )
    return dict(templates)


def _check_outputs(value: Any, constraints: Any) -> tuple[Output, tuple[Output, ...]]:
    if not isinstance(value, Output) or (value.min, value.max) != (None, None):
        raise ValueError(f"value must be an Output without min and max, got {value!r}")
    for output in constraints:
        if not isinstance(output, Output) or (output.min, output.max) == (None, None):
            raise ValueError(f"constraints must be Outputs with a min or a max, got {output!r}")
    for output in (value, *constraints):
        if output.file is not None:
            _inside_scratch("file", output.file)
    return value, tuple(constraints)


def _inside_scratch(parameter: str, name: str) -> str:
    """A file outside it would be shared by evaluations, and hand one the result of another."""
    path = PureWindowsPath(name if isinstance(name, str) else "")  # takes both kinds of slash
    if path.anchor or ".." in path.parts or not path.parts or "{here}" in name:
        raise ValueError(f"{parameter} must name a file inside the scratch folder, got {name!r}")
    return path.as_posix()


def _fingerprint(text: str) -> str:
    plain = text.replace("\r\n", "\n").encode("utf-8", "surrogateescape")
    return f"text with hash {hashlib.sha256(plain).hexdigest()[:12]}"
