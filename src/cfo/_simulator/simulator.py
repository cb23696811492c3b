"""An external program as a model."""

from __future__ import annotations

import os
import tempfile
from collections import Counter
from collections.abc import Collection, Iterator, Mapping, Sequence
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from cfo import _checks as checks
from cfo._errors import SimulatorError, about, refusal
from cfo._problem.catalogue import Catalogue, cells_of
from cfo._problem.model import Description, Limits, WithFiles
from cfo._problem.outputs import VALUE
from cfo._problem.parsing.cases import constants_of, parse_cases
from cfo._problem.rows import RowName
from cfo._problem.scales import is_number, label_of
from cfo._problem.statement import Statement
from cfo._problem.variables import Choice, Range, as_choice_if_row, scale_of
from cfo._problem.vectors import flattened, vectors_in
from cfo._public import public
from cfo._simulator import faults
from cfo._simulator.bundle import Bundle
from cfo._simulator.inputs import Inputs
from cfo._simulator.keeper import FolderKeeper
from cfo._simulator.kept import BestFolder, Traces
from cfo._simulator.output import Output
from cfo._simulator.quantities import Quantities, locate_data
from cfo._simulator.runner import Runner
from cfo._simulator.scratch import Origin, Scratch
from cfo._simulator.template import BRACES, NAME, Computed, rounded, shortened, written
from cfo._warnings import Warner

Word: TypeAlias = str | os.PathLike[str]
_REMEMBERED = 1000  # runs, for designs that differ only in what the program does not get
_DISTINCT = 6  # texts, for a field to show a spread


class _Earlier(NamedTuple):
    """A run of the program, and the designs that it has served."""

    outputs: dict[str, Any]
    sources: dict[str, Origin]
    designs: list[dict[str, Any]]


@public
class Simulator:
    """Runs a program for each design, in a scratch folder of its own, and reads its outputs.

    No shell is involved. A wrong exit code, a timeout, or a missing or unusable number raises
    `SimulatorError`, and that evaluation's folder is kept.

    Call it on an array or by name to make one run. It returns its value, as a `Constrained` if it
    has constraints. Without a value, or with `data`, it returns its outputs.

    Parameters
    ----------
    command
        The program and its arguments, or a list of such steps. `{name}` or `{name:format}` stands
        for a variable's value, `{here}` for the folder `here`, and `{python}` for the running
        interpreter. Of a vector, `{w[3]}` is one element, and `{w}` all of them. Of a catalogue,
        `{beam}` is the row's name, and `{beam.Ix}` one of its fields.
    variables
        The mapping that `fit` gets as `bounds`, or the names alone, in the order of its list.
    integers
        With a list of bounds: the names to write as integers. Mark them in `integrality` too.
    templates, markers
        Input decks: for each file to write in the scratch folder, its template's path. And what
        stands around a field in them.
    copy
        Files and folders to put into the scratch folder unchanged.
    stdin
        One of the decks, to feed to standard input.
    outputs, expressions
        By name: an `Output` to read, and an expression to use in decks, value and constraints.
    value
        An expression or an `Output`. With no `outputs`, the last number on standard output.
        Or several goals, as for `fit`.
    constraints
        A list or a mapping of expressions, and of `Output`s with a `min` or a `max`.
    cases, over_cases, tolerances, min_yield, data, residuals, absolute_sigma
        As for `fit`, whose own take their place. Decks may use the names that the cases set.
    exit_codes, fail_on
        The exit codes of a good run, and a regular expression for words that mark a bad one.
    retry_on, retries
        A regular expression for words that mark a failure as not the design's, such as a licence
        error. The run is tried again that many times, by default 5, after 1, 2, 4 ... seconds.
        Then `MachineError` ends the search.
    timeout
        Seconds, for all steps, after which the program and everything it started are killed.
    here
        The folder that relative paths start from. By default, the current one.
    scratch, keep
        Where to make scratch folders, by default in the system's temporary folder. And whether
        to leave them all there.
    failures
        Where to move the first 20 failed folders; later ones are deleted. By default, all of
        them stay where they were made.
    best
        The folder in which a search leaves the files of its best run.
    portable
        Send the user's files along to workers, and have kept folders sent back.
    """

    def __init__(
        self,
        command: Sequence[Word] | Sequence[Sequence[Word]],
        variables: Sequence[str] | Mapping[str, Any],
        *,
        integers: Collection[str] = (),
        templates: Mapping[str, Word] | None = None,
        markers: Sequence[str] = BRACES,
        copy: Sequence[Word] = (),
        stdin: str | None = None,
        outputs: Mapping[str, Output] | None = None,
        expressions: Mapping[str, str] | None = None,
        value: Output | str | Sequence[str] | Mapping[str, str] | None = None,
        constraints: Sequence[Output | str] | Mapping[str, Output | str] = (),
        cases: Mapping[str, Any] | None = None,
        over_cases: str | None = None,
        tolerances: Mapping[str, Any] | None = None,
        min_yield: float | None = None,
        data: Mapping[str, Any] | None = None,
        residuals: str | Sequence[str] | None = None,
        absolute_sigma: bool | None = None,
        exit_codes: Sequence[int] = (0,),
        fail_on: str | Sequence[str] | None = None,
        retry_on: str | Sequence[str] | None = None,
        retries: int | None = None,
        timeout: float | None = None,
        here: Word = ".",
        scratch: Word | None = None,
        keep: bool = False,
        failures: Word | None = None,
        best: Word | None = None,
        portable: bool = False,
    ) -> None:
        self._names, self._integers = _check_names(variables, integers)
        self._variation = Statement(
            cases=cases,
            over_cases=over_cases,
            tolerances=tolerances,
            min_yield=min_yield,
            absolute_sigma=absolute_sigma,
        )
        named = parse_cases(cases)
        self._first_case = {k: v for case in reversed(named.values()) for k, v in case.items()}
        self._names = _check_names(dict.fromkeys([*self._names, *constants_of(named)]), ())[0]
        self._vectors = vectors_in(variables)
        if self._vectors:
            self._names = list(flattened(dict.fromkeys(self._names), self._vectors))
            variables = flattened(dict(variables), self._vectors)  # type: ignore[arg-type]
        self._catalogues = _catalogues_in(variables)
        self._here = Path(here).resolve()
        is_portable = checks.flag("portable", portable)
        parent, failed, self._best = (
            None if path is None else (self._here / path).resolve()
            for path in (scratch, failures, best)
        )
        if is_portable and scratch is not None and not Path(scratch).is_absolute():
            parent = None
        codes = checks.several("exit_codes", exit_codes)
        with about("exit_codes"):
            good_codes = {checks.integer("each of exit_codes", code, 0, 2**32) for code in codes}
        self._quantities = Quantities(
            self._names,
            self._vectors,
            outputs,
            expressions,
            value,
            constraints,
            locate_data(data, self._here),
            residuals,
        )
        examples = self._examples(variables, named)
        self._integers = {name for name in self._names if type(examples[name]) is int}
        self._inputs = inputs = Inputs(
            command,
            templates,
            stdin,
            copy,
            markers,
            self._here,
            examples,
            self._vectors,
            is_portable,
        )
        self._derived = [name for name in self._quantities.expressions if name in inputs.formats]
        self._indirect = {word for name in self._derived for word in self._quantities.sources(name)}
        written_names = {*inputs.formats, *self._indirect}
        self._unwritten = [name for name in self._names if name not in written_names]
        self._check_fields(markers)
        self._check_queue()
        self._runner = Runner(
            inputs=inputs,
            quantities=self._quantities,
            derived=self._derived,
            bundle=Bundle(self._here, inputs.files(with_folders=True)) if is_portable else None,
            exit_codes=sorted(good_codes),
            fail_on=faults.check_patterns("fail_on", fail_on),
            retries=faults.Retries(retry_on, retries),
            timeout=None if timeout is None else checks.real("timeout", timeout, 0, above=True),
            scratch=parent,
            keep=checks.flag("keep", keep),
            failures=failed,
            home=failed or Path(tempfile.gettempdir()),
            warner=Warner(),
        )

    def __call__(self, x: Any = None, /, **variables: Any) -> Any:
        """Run the program on an array, or on variables by name.

        It returns the value, which with constraints is a `Constrained`. With no value or several,
        or with `data` or `residuals`, it returns the outputs.
        """
        values = self._values(x, variables)
        outputs = self._runner.run(values, may_keep=False).outputs
        try:
            return self._quantities.returned(values, outputs)
        except ValueError as error:
            raise SimulatorError(str(error)) from None

    def as_written(self, x: object) -> dict[str, str]:
        """Return the text that the program gets for each variable whose format rounds it."""
        values = self._values(
            {**self._first_case, **x} if isinstance(x, Mapping) else x, {}, self._names
        )
        return {
            name: written(value, spec).strip()
            for name, value in values.items()
            for spec in self._inputs.formats.get(name, ())
            if not isinstance(value, str)
            and (rounded(value, [spec]) if spec else shortened(value)) != value
        }

    def explain(self, x: object, folder: Word) -> Iterator[tuple[str, str, list[str]]]:
        """Yield what `cfo check` shows of a kept run: what went in, and where outputs were read.

        Each entry has a kind ("command", "deck" or "output"), a title, and some lines.
        """
        inputs = self._inputs
        values = self._values(x, {}, self._names)
        with suppress(ValueError):  # the run's own error has said why
            filling = inputs.with_paths(self._runner.with_derived(values), self._here)
            for step in inputs.steps:
                yield "command", " ".join(word.fill(filling) for word in step), []
            for name, deck in inputs.decks.items():
                yield "deck", name, deck.template.filled_lines(filling)
        yield from Scratch(Path(folder), self._quantities.outputs).explain()

    def describe_model(self) -> Description:
        """Tell `fit` of the outputs and the rounding.

        So give `fit` the simulator itself, and not a function that wraps it.
        """
        quantities = self._quantities
        formats = self._inputs.formats
        runner = self._runner
        others = {*self._indirect, *self._integers, *self._unwritten}
        direct = [name for name in self._names if name not in others]
        return quantities.described(
            variables=self._names,
            run=partial(self._evaluate, {}),
            unwritten=self._unwritten,
            variation=self._variation,
            identity=self._identity(),
            former_identity=self._former_identity(),
            files=self._files,
            rounding={n: partial(rounded, formats=formats[n]) for n in direct if all(formats[n])},
            shortening={n: shortened for n in self._names if not all(formats.get(n, ()))},
            coarse_field=self._coarse_field,
            is_transient=runner.retries.matches if runner.retries.patterns else None,
            keeper=FolderKeeper(
                BestFolder(self._best) if self._best else None,
                runner.failures,
                runner.keep,
                partial(self._for_program, varied=self._names),
                partial(runner.run, may_keep=True),
            ),
        )

    def _coarse_field(self, runs: Sequence[Mapping[str, Any]]) -> str | None:
        """Find a deck's field that has too few digits to tell these runs apart."""
        filled = []
        for run in runs:
            with suppress(ValueError):  # which that run will report
                filled.append(self._runner.with_derived(self._values(run, {}, self._names)))
        for name, specs in self._inputs.formats.items():
            values = {one[name] for one in filled if np.isscalar(one.get(name))}
            for spec in filter(None, specs):
                with suppress(ValueError):  # a format for integers
                    if len({format(v, spec) for v in values}) >= min(len(values), _DISTINCT):
                        continue
                return f"{name}:{spec}".join(self._inputs.markers)
        return None

    def _evaluate(
        self, earlier: dict[str, _Earlier], varied: Collection[str], /, **variables: Any
    ) -> WithFiles:
        """Run the program, unless it has had the same input in one of this fit's `earlier` runs."""
        values = self._values(None, variables, varied)
        if not self._unwritten:
            return self._runner.run(values, may_keep=self._best is not None)
        given = self._for_program(variables, varied)
        key = repr(given)
        same = earlier.get(key)
        if same and values not in same.designs:  # A repeat of a design is meant to be run.
            same.designs.append(values)
            return WithFiles(dict(same.outputs), Traces(given, same.sources, None))
        run = self._runner.run(given, may_keep=self._best is not None)
        if len(earlier) >= _REMEMBERED:
            earlier.clear()
        earlier[key] = _Earlier(dict(run.outputs), run.files.sources, [values])
        return run

    def _for_program(self, variables: Mapping[str, Any], varied: Collection[str]) -> dict[str, Any]:
        """Give the values on which the program's input depends."""
        values = self._values(None, variables, varied)
        return {name: value for name, value in values.items() if name not in self._unwritten}

    def _values(
        self, x: object, variables: Mapping[str, Any], varied: Collection[str] = ()
    ) -> dict[str, Any]:
        """Convert a design to an int, a float or a text by name.

        Integers that are `varied` by cases or tolerances need not stay whole.
        """
        given = flattened(x if isinstance(x, Mapping) else variables, self._vectors)
        if x is not None and not isinstance(x, Mapping):
            point = np.asarray(x, float)
            if point.shape != (len(self._names),):
                raise ValueError(f"x must have shape ({len(self._names)},), got {point.shape}")
            given = dict(zip(self._names, point.tolist(), strict=True))
        if given.keys() != set(self._names):
            raise TypeError(f"a call must give {', '.join(self._names)}, got {', '.join(given)}")
        values: dict[str, Any] = {}
        for name in self._names:
            value = given[name]
            if name in self._catalogues:
                values[name] = _name_of_row(name, value, self._catalogues[name])
            elif not is_number(value):
                values[name] = label_of(value)
            elif isinstance(value, int | np.integer) or (
                name in self._integers and not (name in varied and value % 1)
            ):
                if value % 1:
                    raise ValueError(f"{name} must be whole, got {value}: set integrality")
                values[name] = int(value)
            else:
                values[name] = float(value)
        return values

    def _examples(
        self, variables: object, cases: Mapping[str, Mapping[str, Any]]
    ) -> dict[str, Any]:
        """Make a value of the right type for each name that a field may have."""
        examples: dict[str, Any] = {
            name: 0 if name in self._integers else 0.0 for name in self._names
        }
        for name, given in variables.items() if isinstance(variables, Mapping) else ():
            if isinstance(given, Range | Choice):
                scale = scale_of(given)
                if isinstance(given, Choice):
                    values = given.values
                else:
                    values = [scale.argument(float(scale.low))]
                if scale.labels:
                    given = ""
                elif all(type(v) is int for v in values):
                    given = 0
                else:
                    given = 0.0
            if not isinstance(given, tuple | list | np.ndarray) and name not in self._integers:
                if type(given) is int:
                    examples[name] = 0
                elif is_number(given):
                    examples[name] = 0.0
                else:
                    examples[name] = ""
        examples |= {name: _example_of(one) for name, one in self._catalogues.items()}
        for name in constants_of(cases):
            values = [case.get(name, examples[name]) for case in cases.values()]
            is_whole = all(type(value) is int for value in values)
            if is_whole:
                examples[name] = 0
            elif all(map(is_number, values)):
                examples[name] = 0.0
            else:
                examples[name] = ""
        names = set(self._names)
        for name in self._quantities.expressions:
            sources = self._quantities.sources(name) & names
            is_whole = all(examples[one] == 0 and type(examples[one]) is int for one in sources)
            if is_whole:
                examples[name] = 0
            else:
                examples[name] = Computed()
        return examples

    def _check_fields(self, markers: Sequence[str]) -> None:
        """Refuse a field that depends on outputs or data, and a variable that nothing uses.

        It also warns of formulas in braces, which are not filled in.
        """
        for name in self._derived:
            outputs = self._quantities.sources(name) & {
                *self._quantities.outputs,
                *self._quantities.data,
            }
            if outputs:
                raise refusal(
                    name,
                    f"{name} must depend on variables alone to be written for the program, "
                    f"got {min(outputs)} in it",
                )
        quantities = self._quantities
        has_value = quantities.value or quantities.residuals or VALUE in quantities.outputs
        # Without a value of its own, the expressions that `fit` gets may use any variable.
        for name in self._unwritten:
            if has_value and name not in quantities.words_used():
                field = name.join(markers if self._inputs.decks else BRACES)
                raise refusal(
                    "command",
                    f"command or a template must contain {field}, or the program never sees "
                    f"the variable {name}, which no expression uses either",
                )
        self._inputs.check_braces(self._names)

    def _check_queue(self) -> None:
        """Refuse a batch queue's command whose job number would be read as the value."""
        words = [word.text for word in self._inputs.steps[-1]]
        outputs = self._quantities.outputs.values()
        if faults.is_queue(words) and any(o.is_last_number and not o.file for o in outputs):
            raise refusal(
                "command",
                f"command must not end in {words[0]} while the value is the last number printed, "
                "which is the job's. Have it wait, as sbatch --wait does, and name the job's file "
                "in each output.",
            )

    def _files(self) -> dict[str, Path]:
        here = self._here
        return {
            path.relative_to(here).as_posix() if path.is_relative_to(here) else path.name: path
            for path in self._inputs.files()
        }

    def _identity(self) -> dict[str, Any]:
        """Describe what decides the outputs. A key that format 1 lacks is there only if used."""
        expressions = self._quantities.expressions
        further = {
            "expressions": {
                n: "".join(expressions[n].split()) for n in expressions if n in self._indirect
            },
            "exit_codes": None if self._runner.exit_codes == [0] else self._runner.exit_codes,
            "fail_on": [words.pattern for words in self._runner.fail_on],
        }
        used = {key: setting for key, setting in further.items() if setting}
        return {"variables": sorted(self._names), **self._inputs.identity(), **used}

    def _former_identity(self) -> dict[str, Any] | None:
        """Describe the simulator as a journal of format 1 did, if that could."""
        outputs = self._quantities.outputs
        given = self._quantities.constraints.values()
        limits = [one for one in given if isinstance(one, Limits)]
        if VALUE not in outputs or len(limits) < len(given):
            return None
        value, *constraints = (
            {"file": None, "pattern": None, **outputs[name].definition, "min": low, "max": high}
            for name, low, high in (Limits(VALUE, None, None), *limits)
        )
        return {
            **self._identity(),
            "variables": self._names,
            "value": value,
            "constraints": constraints,
        }


def _catalogues_in(variables: object) -> dict[str, Catalogue]:
    given = variables.items() if isinstance(variables, Mapping) else ()
    choices = {name: as_choice_if_row(one) for name, one in given}
    scales = {name: scale_of(one) for name, one in choices.items() if isinstance(one, Choice)}
    return {name: scale for name, scale in scales.items() if isinstance(scale, Catalogue)}


def _name_of_row(variable: str, row: object, catalogue: Catalogue) -> RowName:
    """Find the name of a row, with its fields. A fit may bring rows of its own."""
    place = catalogue.stored(row)
    if place == place:
        return catalogue.labels[int(place)]
    if cells_of(row) is None:
        checks.choice(variable, label_of(row), catalogue.labels)
    if isinstance(row, RowName):
        return row
    return Catalogue([row]).labels[0]


def _example_of(catalogue: Catalogue) -> RowName:
    """Make a row whose fields have the types of the catalogue's columns."""
    fields: dict[str, float | str] = {}
    for field in catalogue.labels[0].fields:
        kinds = {type(label.fields[field]) for label in catalogue.labels}
        if str in kinds:
            fields[field] = ""
        elif float in kinds:
            fields[field] = 0.0
        else:
            fields[field] = 0
    return RowName("", fields)


def _check_names(variables: Any, integers: Any) -> tuple[list[str], set[str]]:
    """Check the variables' names, and which of them are integers."""
    if isinstance(variables, str) or isinstance(integers, str):
        raise TypeError(f"variables and integers must be lists, got {variables!r}, {integers!r}")
    names = list(variables)
    if all(isinstance(name, str) for name in names):
        counts = Counter(names)
    else:
        counts = Counter[str]()
    for name in names:
        if not (isinstance(name, str) and NAME.fullmatch(name)) or name == "here":
            raise ValueError(
                "variables must have names of letters, digits and underscores, other than "
                f"'here', got {name!r}"
            )
        if counts[name] > 1:
            raise ValueError(f"variables must have different names, got {name!r} twice")
    return names, {checks.choice("each of integers", name, names) for name in integers}
