"""What goes into a run: the commands, the decks with their values, and the copied files."""

import hashlib
import os
import shutil
import stat
import sys
from collections.abc import Collection, Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path, PureWindowsPath
from typing import Any, NamedTuple

from cfo._errors import about, refusal, with_key
from cfo._problem.vectors import Vectors
from cfo._simulator.template import BRACES, Template, spread_word
from cfo._text.files import decode, find_path, is_file, printable, read_typed
from cfo._warnings import PendingWarning, report

_LARGEST_TEMPLATE = 100_000_000


class MissingProgram(ValueError):
    """A command's program is not there, or cannot be run."""

    pass


class Deck(NamedTuple):
    template: Template
    encoding: str
    mark: bytes


class Inputs:
    """What goes into a run: its commands, decks and copied files.

    `examples` has a value of the right type for each name that a field may have.

    With `is_portable`, programs are not looked for until they are to run.
    """

    def __init__(
        self,
        command: Any,
        templates: Any,
        stdin: str | None,
        copy: Any,
        markers: Any,
        here: Path,
        examples: Mapping[str, Any],
        vectors: Vectors,
        is_portable: bool,
    ) -> None:
        self._vectors = vectors
        self.here = here
        self._examples = {"python": sys.executable, **examples, "here": str(here)}
        self._has_own_python = "python" in examples
        self.markers = _check_markers(markers)
        self._typed = _check_command(command)
        self._copies = dict(map(self._find_copy, _check_copy(copy)))
        with about("command"):
            self.steps = [self._parse_step(words) for words in self._typed]
        self._programs: dict[int, str | None] = {}
        if not is_portable:
            self._programs = {k: self._find_program(k, here) for k in range(len(self.steps))}
        self.decks = {
            inside_scratch("templates", name): self._load(os.fspath(path))
            for name, path in _check_templates(templates).items()
        }
        if stdin is None:
            self.stdin = None
        else:
            self.stdin = inside_scratch("stdin", stdin)
        if self.stdin is not None and self.stdin not in self.decks:
            raise refusal(
                "stdin", f"stdin must be one of the templates {[*self.decks]}, got {stdin!r}"
            )
        self.formats: dict[str, list[str]] = {}  # by the name in a field
        for name, spec in dict.fromkeys(f for template in self._all() for f in template.formats):
            self.formats.setdefault(name, []).append(spec)

    def check_braces(self, names: Collection[str]) -> None:
        """Warn of a variable in a formula such as `{2*r}`, which is not filled in."""
        templates = [template for template in self._all() if template.markers == BRACES]
        formulas = {n: f for one in templates[::-1] for n, f in one.unfilled_formulas().items()}
        for name in filter(formulas.__contains__, names):
            if not any(template.defines(name) for template in templates):
                text = (
                    f"{formulas[name]} has the variable {name} in braces that are left alone: only "
                    f"{{{name}}} and {{{name}:format}} are filled in. Write {{{name}}} in its "
                    f"place there, or define it for the program, as in .param {name}={{{name}}}."
                )
                report(PendingWarning(f"braces around {name}", text))

    def write(self, values: Mapping[str, Any], folder: Path, here: Path) -> dict[Path, int]:
        """Write the decks and copy the files into a folder. Return the copies' time stamps."""
        copied = {}
        for name, source in self._copies.items():
            if here != self.here:
                source = Path(os.path.normpath(here / os.path.relpath(source, self.here)))
            source.stat()  # one that has gone since must not be left out in silence
            for file, target in _files_below(source, folder / name):
                target.parent.mkdir(parents=True, exist_ok=True)
                if file.is_dir():
                    target.mkdir(exist_ok=True)
                    continue
                with _naming(target):
                    shutil.copy2(file, target)
                target.chmod(file.stat().st_mode | stat.S_IWUSR)
                copied[target] = target.stat().st_mtime_ns
        for name, (template, encoding, mark) in self.decks.items():
            (folder / name).parent.mkdir(parents=True, exist_ok=True)
            deck = template.fill(self.with_paths(values, here)).encode(encoding, "surrogateescape")
            with _naming(folder / name):
                (folder / name).write_bytes(mark + deck)
        return copied

    def command(self, step: int, values: Mapping[str, Any], folder: Path, here: Path) -> list[str]:
        """Fill in a step's command, with its program's full path."""
        if step not in self._programs:
            self._programs[step] = self._find_program(step, here)
        filling = self.with_paths(values, here)
        words = [word.fill(filling) for word in self.steps[step]]
        if words[0] == sys.executable:
            return words
        return [self._programs[step] or str(folder / words[0]), *words[1:]]

    def with_paths(self, values: Mapping[str, Any], here: Path) -> dict[str, Any]:
        return {"python": sys.executable, **values, "here": str(here)}

    def title(self, step: int) -> str:
        """Name a step for a message."""
        program = Path(self.steps[step][0].text.replace("{python}", "python")).name
        if len(self.steps) == 1:
            return program
        script = [
            Path(word.text).name for word in self.steps[step][1:] if word.text.endswith(".py")
        ]
        return f"step {step + 1} of {len(self.steps)} ({' '.join([program, *script[:1]])})"

    def hints(self, step: int) -> list[str]:
        """List likely causes of a step's failure that its command shows."""
        program = self._programs.get(step) or ""
        hints = []
        if "WindowsApps" in program and "python" in program:
            hints.append("That is the Microsoft Store's stub. Write {python} in its place.")
        if not {"<", ">", "|"}.isdisjoint(word.text for word in self.steps[step]):
            hints.append("There is no shell, so <, > and | are plain text. See stdin and file.")
        return hints

    def files(self, with_folders: bool = False) -> list[Path]:
        """List the user's files that are copied, or that the command or a deck names."""
        arguments = [word.text for step in self.steps for word in step[1:]]
        paths = [Path(word) for word in arguments if len(word) < 1000 and Path(word).is_absolute()]
        if with_folders:
            paths = []
        for step in self.steps:
            program = find_path(self.here, step[0].text.replace("{here}", str(self.here)))
            if program.is_relative_to(self.here) and "python" not in program.name.lower():
                paths += [program, Path(f"{program}.exe")]
        for template in self._all():
            paths += [find_path(self.here, word) for word in template.words_after("here")]
        folders = list(self._copies.values())
        for path in paths if with_folders else ():
            with suppress(OSError):  # too long for a name
                if path.is_dir() and not self.here.is_relative_to(path.resolve()):
                    folders.append(path)
        paths += [file for folder in folders for file, _ in _files_below(folder, folder)]
        return list(dict.fromkeys(filter(is_file, paths)))

    def identity(self) -> dict[str, Any]:
        """Describe the inputs for a journal, without `here`, so that a project can be moved."""
        steps = [[printable(word) for word in words] for words in self._typed]
        identity = {
            "command": steps[0] if len(steps) == 1 else steps,
            "templates": {name: _digest(deck.template.text) for name, deck in self.decks.items()},
            "stdin": self.stdin,
        }
        if self._copies:
            identity["copy"] = sorted(self._copies)
        if self.markers == BRACES:
            return identity
        return {**identity, "markers": list(self.markers)}

    def _all(self) -> list[Template]:
        words = (word for step in self.steps for word in step)
        return [*words, *(deck.template for deck in self.decks.values())]

    def _parse_step(self, words: list[str]) -> list[Template]:
        program, *arguments = map(self._locate, words)
        if self._has_own_python:
            allowed = {"here": ""}
        else:
            allowed = {"here": "", "python": ""}
        arguments = [one for word in arguments for one in spread_word(word, self._vectors)]
        return [
            Template(program, "command", allowed),
            *(
                Template(word, "command", self._examples, BRACES, self._vectors)
                for word in arguments
            ),
        ]

    def _find_program(self, step: int, here: Path) -> str | None:
        """Find a step's program. Return None for one in the scratch folder, or for Python."""
        if self.steps[step][0].text == "{python}":
            return None
        typed = self.steps[step][0].fill(self.with_paths({}, here))
        beside = find_path(here, typed)
        if step and typed.startswith(("./", ".\\")) and not is_file(beside):
            inside_scratch("command", typed)  # an earlier step may build it
            return None
        # Before Python 3.12, `which` adds Windows's .exe only to a name without a folder.
        on_path = None
        if Path(typed).name == typed:
            on_path = shutil.which(typed)
        program = on_path or shutil.which(beside) or shutil.which(f"{beside}.exe")
        if program is None:
            if is_file(beside):
                problem = "is not executable"
            else:
                problem = "was not found"
            if " " in typed.strip():
                hint = ". Give each argument as a text of its own"
            else:
                hint = ""
            if typed in ("python", "python3", "py"):
                hint = ". Write {python} for the Python that is running now"
            raise with_key(
                MissingProgram(f"command must start with a program, but {typed!r} {problem}{hint}"),
                "command",
            )
        return str(Path(program).absolute())

    def _locate(self, word: str) -> str:
        """Correct the slashes and letter case of a path from `{here}`, if that finds a file."""
        if word.startswith(("{here}/", "{here}\\")):
            path = find_path(self.here, word[len("{here}/") :])
            with suppress(OSError):  # too long for a name
                if path.exists() and path.is_relative_to(self.here):
                    return "{here}" + os.sep + str(path.relative_to(self.here))
        return word

    def _find(self, typed: str) -> Path:
        return find_path(self.here, typed.replace("{here}", str(self.here)))

    def _find_copy(self, typed: str) -> tuple[str, Path]:
        """Find a file to copy, and return its name in the scratch folder and its source."""
        source = Path(os.path.normpath(self._find(typed)))
        if not os.path.exists(source):  # noqa: PTH110 (Path.exists raises on too long a name)
            raise refusal("copy", f"copy must name existing files or folders, but {source} is none")
        if self.here.is_relative_to(source.resolve()):
            raise refusal("copy", f"copy must not hold the problem's own folder, got {typed!r}")
        is_inside = source.is_relative_to(self.here)
        if is_inside:
            return source.relative_to(self.here).as_posix(), source
        return source.name, source

    def _load(self, typed: str) -> Deck:
        path = self._find(typed)
        if not is_file(path):
            raise refusal("templates", f"templates must name existing files, but {path} is none")
        text, encoding, mark = decode(read_typed(path, _LARGEST_TEMPLATE))
        template = Template(text, path.name, self._examples, self.markers, self._vectors)
        # Editors add a UTF-8 mark unasked, and programs choke on it.
        return Deck(template, encoding, b"" if encoding == "utf-8" else mark)


def inside_scratch(parameter: str, name: str) -> str:
    """Check that a name lies in the scratch folder. A file outside would be shared by runs."""
    path = PureWindowsPath(name if isinstance(name, str) else "")  # takes both kinds of slash
    if path.anchor or ".." in path.parts or not path.parts or "{here}" in name:
        raise refusal(
            parameter, f"{parameter} must name a file inside the scratch folder, got {name!r}"
        )
    return path.as_posix()


@contextmanager
def _naming(path: Path) -> Iterator[None]:
    """Add the file's name to an error in writing, which a full disk leaves out."""
    try:
        yield
    except OSError as error:
        error.filename = error.filename or str(path)
        raise


def _files_below(
    source: Path, target: Path, above: Collection[Path] = ()
) -> Iterator[tuple[Path, Path]]:
    """Pair each file below `source` with its target. Links are followed, and not copied."""
    if source.exists() and source.resolve() not in above:
        yield source, target
        for entry in sorted(source.iterdir()) if source.is_dir() else ():
            yield from _files_below(entry, target / entry.name, [*above, source.resolve()])


def _check_command(command: Any) -> list[list[str]]:
    def is_step(words: Any) -> bool:
        is_list = isinstance(words, list | tuple) and len(words) > 0
        return is_list and all(isinstance(word, str | os.PathLike) for word in words)

    if isinstance(command, list | tuple) and not is_step(command):
        steps = command
    else:
        steps = [command]
    if not (steps and all(map(is_step, steps))):
        raise with_key(
            TypeError(
                'command must be a list of texts, such as ["solver", "{length}"], because no shell '
                f"splits it, or a list of such lists, got {command!r}"
            ),
            "command",
        )
    return [[os.fspath(word) for word in words] for words in steps]


def _check_templates(templates: Any) -> Mapping[str, str | os.PathLike[str]]:
    if templates is None:
        return {}
    paths = templates.values() if isinstance(templates, Mapping) else [None]
    if not all(isinstance(path, str | os.PathLike) for path in paths):
        raise with_key(
            TypeError(
                f"templates must map each file to write to its template's path, got {templates!r}"
            ),
            "templates",
        )
    return dict(templates)


def _check_copy(copy: object) -> list[str]:
    if isinstance(copy, list | tuple):
        paths = copy
    else:
        paths = [copy]
    if not all(isinstance(path, str | os.PathLike) for path in paths):
        raise with_key(TypeError(f"copy must be a list of files and folders, got {copy!r}"), "copy")
    return [os.fspath(path) for path in paths]


def _check_markers(markers: Any) -> tuple[str, str]:
    is_pair = isinstance(markers, list | tuple) and len(markers) == 2
    if not (is_pair and all(isinstance(one, str) and one.strip() == one != "" for one in markers)):
        raise refusal(
            "markers", f'markers must be two texts, such as ["<<", ">>"], got {markers!r}'
        )
    return markers[0], markers[1]


def _digest(text: str) -> str:
    plain = text.replace("\r\n", "\n").encode("utf-8", "surrogateescape")
    return f"text with hash {hashlib.sha256(plain).hexdigest()[:12]}"
