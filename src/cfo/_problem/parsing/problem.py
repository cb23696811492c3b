"""Checks the problem that `fit` is given: the objective, its value and its constraints."""

import inspect
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from cfo import _checks as checks
from cfo._errors import about, refusal, with_key
from cfo._problem.calling import ByName, takes_array
from cfo._problem.cases import UNNAMED, WORST, Cases
from cfo._problem.compiled import as_native
from cfo._problem.constraints import Band, Constraint, Measurement
from cfo._problem.expressions.parser import Vocabulary, parse
from cfo._problem.goals import parse_goals, specification_of
from cfo._problem.model import description_of
from cfo._problem.parsing.bounds import Labelled, parse_x0
from cfo._problem.parsing.variation import parse_variation
from cfo._problem.problem import Problem, own_constraint
from cfo._problem.space import Variables
from cfo._problem.specification import Specification, inequality, vocabulary_of
from cfo._problem.statement import Statement
from cfo._problem.variables import units_in
from cfo._types import Array
from cfo._warnings import Gathering, PendingWarning

ADDED_CONSTRAINTS = "(added constraints)"  # in an error's key: those that are not the model's own
_DOUBLE = np.dtype(np.float64)


def parse_problem(
    func: Any,
    bounds: Any,
    statement: Statement,
    sign: int,
    dtype: np.dtype[Any] = _DOUBLE,
    *,
    builds_parts: bool = False,
    is_typed: bool = False,
) -> Problem:
    """Check all that a user has stated, and run nothing.

    With `builds_parts`, or with a `min_yield`, runs may have built values. A problem that
    `is_typed` comes from a file or a command, so its errors call variables by their bare names.
    """
    # As in SciPy, args that is no tuple is the one extra argument.
    if isinstance(statement.args, tuple):
        args = statement.args
    else:
        args = (statement.args,)
    model = description_of(func)
    native = as_native(func)
    if native is None and not callable(func):
        raise TypeError(f"func must be callable, got {func!r}")
    if args and (native or model.run):
        raise ValueError(
            f"args must be empty for a native func or a simulator, got {len(args)} of them. "
            "A scipy.LowLevelCallable takes data as its user_data."
        )
    statement = statement.completed_by(model.statement)
    value = statement.value
    integrality = statement.integrality
    residuals = _residuals(statement.residuals, value, sign)
    with about("value"):
        is_listed = isinstance(value, Mapping | list | tuple)
        has_goals = is_listed and len(parse_goals(value, sign)) > 1
    warnings: list[PendingWarning] = []
    with Gathering(warnings):
        spaces = parse_variation(func, bounds, statement, dtype, model, builds_parts, is_typed)
    if has_goals and spaces.cases is None:  # by which a design's files are held until it is judged
        one = Cases(UNNAMED, WORST, spaces.space.variables, spaces.space.lower)
        spaces = spaces._replace(cases=one)
    variables = spaces.space.variables
    by_name = isinstance(bounds, Mapping)
    call = native or func
    if model.run or (by_name and not native):
        if model.run:
            run = partial(model.run, spaces.varied)
        else:
            run = func
        call = ByName(run, args, variables, "func")
        if not by_name and integrality is not None:  # a simulator's own `integers` decide then
            is_marked = np.broadcast_to(integrality, len(variables)) != 0
            call.as_floats = np.array(variables.names)[is_marked].tolist()
    elif not native:
        _check_signature(func, args)

    vocabulary = vocabulary_of(variables, model.outputs, model.expressions)
    constraints = statement.constraints
    if isinstance(constraints, Iterator):
        constraints = list(constraints)
    if statement.data is not None:
        from cfo._problem.parsing.data import parse_data
        from cfo._problem.parsing.data_faults import check_data

        texts = _texts([value, residuals, constraints, model.expressions, model.constraints])
        taken = [*vocabulary.variables, *(model.outputs or ()), *model.expressions]
        with Gathering(warnings):
            tables = parse_data(statement.data, texts, spaces.cases, taken)
        vocabulary = replace(vocabulary, data=tables)
        used = _texts([value, residuals, constraints, model.constraints])
        check_data(used or _texts(model.expressions), vocabulary, spaces.cases)
    for name, text in model.expressions.items():
        parse(text, name, vocabulary)
    parser = _ConstraintParser(variables, len(spaces.design_space.lower), vocabulary, by_name)
    with about(ADDED_CONSTRAINTS):
        limits = parser.parse_all(constraints)
    for name, given in model.constraints.items():
        with about("constraints", name):
            limits.append(own_constraint(name, given, vocabulary))
    is_absolute = _absolute_sigma(statement, residuals)
    specification = specification_of(
        variables, vocabulary, value, limits, sign, residuals, is_absolute
    )
    if model.outputs is not None and not specification.outputs & {"value"} <= model.outputs.keys():
        raise refusal(
            "value",
            f"value must say what to optimize, as in value={next(iter(model.outputs))!r}, got None",
        )
    _require_uses(model.unwritten, specification, has_functions=bool(parser.measurements))
    if isinstance(bounds, Labelled):
        bounds = bounds.bounds
    problem = Problem(
        warnings=tuple(warnings),
        func=func,
        args=args,
        call=call,
        description=model,
        measurements=tuple(parser.measurements),
        defaults=call.defaults if isinstance(call, ByName) else {},
        space=spaces.space,
        design_space=spaces.design_space,
        specification=specification,
        x0=parse_x0(statement.x0, spaces.design_space, is_typed=is_typed),
        cases=spaces.cases,
        tolerances=spaces.tolerances,
        min_yield=spaces.min_yield,
        units={**model.units, **units_in(bounds)},
    )
    _ = problem.allowed_rows  # which refuses limits that leave none
    return problem


def _residuals(given: object, value: object, sign: int) -> str | None:
    """Check the residuals, and join several into one expression of an array."""
    if given is None:
        return None
    if isinstance(given, list | tuple) and given and all(isinstance(one, str) for one in given):
        if len(given) > 1:
            given = f"[{', '.join(given)}]"
        else:
            given = given[0]
    if not isinstance(given, str):
        raise with_key(
            TypeError(f"residuals must be an expression or a list of them, got {given!r:.200}"),
            "residuals",
        )
    if value is not None:
        raise refusal(
            "residuals",
            f"residuals must come without a value, which is their sum of squares, got {value!r}",
        )
    if sign > 0:
        raise refusal(
            "residuals",
            "residuals must be minimized, got a search that maximizes. Use cfo.minimize, "
            'maximize=False or goal = "minimize".',
        )
    return given


def _require_uses(names: Sequence[str], specification: Specification, has_functions: bool) -> None:
    """Refuse a variable that neither the program gets, nor the value or a constraint uses."""
    variables = specification.variables
    used = specification.names
    used = used.union(*(variables.vectors.get(name, ()) for name in used))
    for name, scale in zip(variables.names, variables.scales, strict=True):
        if name in names and name not in used and scale.low < scale.high and not has_functions:
            raise refusal(
                ("bounds", name),
                f"{name} must stand in the command, a template, the value or a constraint, or the "
                "program never sees it and nothing depends on it",
            )


def _absolute_sigma(statement: Statement, residuals: str | None) -> bool:
    """Check that option, which needs residuals."""
    if statement.absolute_sigma is None:
        return False
    is_absolute = checks.flag("absolute_sigma", statement.absolute_sigma)
    if is_absolute and residuals is None:
        raise refusal(
            "absolute_sigma", "absolute_sigma must come with residuals, got True and none"
        )
    return is_absolute


def _texts(given: object) -> list[str]:
    """List all texts that may be expressions, also in lists and mappings."""
    if isinstance(given, Mapping):
        given = given.values()
    if isinstance(given, str):
        return [given]
    if not isinstance(given, Collection):
        return []
    return [text for one in given for text in _texts(one)]


class _ConstraintParser:
    """Parses constraints of every form.

    A matrix, or a function of an array, is for the first `dims` variables: those of `bounds`.
    """

    def __init__(
        self, variables: Variables, dims: int, vocabulary: Vocabulary, by_name: bool
    ) -> None:
        self._dims = dims
        self._variables = variables
        self._vocabulary = vocabulary
        self._by_name = by_name
        self.measurements: list[Measurement] = []

    def parse_all(self, given: object) -> list[Constraint]:
        """Parse one constraint, a list of them, or a mapping that names them."""
        if given is None:
            return []
        if isinstance(given, Mapping) and not given.keys() & {"type", "fun"}:
            return [self.parse(one, f"constraints[{k!r}]", str(k)) for k, one in given.items()]
        if isinstance(given, Mapping | str) or not isinstance(given, Iterable):
            given = [given]
        return [self.parse(one, f"constraints[{k}]") for k, one in enumerate(given)]

    def parse(self, given: object, subject: str, name: str | None = None) -> Constraint:
        """Parse an expression, a function, or one of SciPy's forms."""
        if isinstance(given, str):
            return inequality(name or given.strip(), given, subject, self._vocabulary)
        name = name or subject
        if isinstance(given, Mapping):
            kind = str(given.get("type")).lower()
            if kind not in ("ineq", "eq") or not callable(given.get("fun")):
                raise ValueError(
                    f"{subject} must have a 'type' of 'ineq' or 'eq' and a callable 'fun', "
                    f"got {given!r}"
                )
            source = self._measure(given["fun"], tuple(given.get("args", ())), subject)
            return Band(name, self._keep(source), 0, 0 if kind == "eq" else np.inf)
        if hasattr(given, "lb") and hasattr(given, "ub"):
            return self._from_scipy(given, subject, name)
        if callable(given):
            return Band(name, self._keep(self._measure(given, (), subject)), -np.inf, 0)
        raise TypeError(
            f"{subject} must be a callable with g(x) <= 0, an expression such as 'a <= 2 * b', a "
            f"NonlinearConstraint, a LinearConstraint or a SciPy dictionary, got {given!r}"
        )

    def _from_scipy(self, given: Any, subject: str, name: str) -> Band:
        """Convert SciPy's `NonlinearConstraint`, `LinearConstraint` or `Bounds`."""
        is_first = bool(np.any(getattr(given, "keep_feasible", False)))
        if hasattr(given, "fun"):
            source = self._measure(given.fun, (), subject, is_scipys=True)
            return Band(
                name, source if is_first else self._keep(source), given.lb, given.ub, is_first
            )
        dims = self._dims
        matrix = getattr(given, "A", np.eye(dims))  # scipy.optimize.Bounds has no matrix
        if hasattr(matrix, "toarray"):
            matrix = matrix.toarray()
        matrix = np.atleast_2d(np.array(matrix, float))
        if matrix.ndim != 2 or matrix.shape[1] != dims:
            raise ValueError(f"{subject}.A must have {dims} columns, got shape {matrix.shape}")
        matrix = np.pad(matrix, [(0, 0), (0, len(self._variables) - dims)])
        return Band(name, matrix, given.lb, given.ub, is_first)

    def _measure(
        self, func: Callable[..., Any], args: tuple[Any, ...], subject: str, is_scipys: bool = False
    ) -> Measurement:
        """Wrap a constraint's function, to be called by name or with an array."""
        call: Callable[[Array], Any] = partial(_with_args, func, args, self._dims)
        if self._by_name and not takes_array(func, self._variables):
            try:
                call = ByName(func, args, self._variables, subject, takes_all=False)
            except TypeError:
                if not is_scipys:  # whose function takes an array, by whatever name
                    raise
        return Measurement(f"(constraint {len(self.measurements) + 1})", func, args, call)

    def _keep(self, measurement: Measurement) -> str:
        """Have a function's values stored with each run, and return that output's name."""
        self.measurements.append(measurement)
        return measurement.output


def _with_args(func: Callable[..., Any], args: tuple[Any, ...], dims: int, run: Array) -> Any:
    return func(run[:dims], *args)


def _check_signature(func: object, args: tuple[Any, ...]) -> None:
    """Refuse a plain function that cannot be called as `func(x, *args)`.

    Otherwise on_error="skip" would spend runs on it.
    """
    if not inspect.isfunction(func):
        return
    signature = inspect.signature(func, follow_wrapped=False)
    try:
        signature.bind(None, *args)
    except TypeError:
        if args:
            extra = f" and then {len(args)} args"
        else:
            extra = ""
        raise TypeError(
            f"func must take all variables in one array{extra}, got {func.__name__}{signature}. "
            "To have it called by name, give bounds as a mapping."
        ) from None
