"""Checks the problem that `fit` is given: the objective, its value and its constraints."""

import inspect
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from cfo._problem.calling import ByName, takes_array
from cfo._problem.cases import SUM, UNNAMED, WORST, Cases
from cfo._problem.compiled import as_native
from cfo._problem.constraints import Band, Constraint, Measurement
from cfo._problem.expressions.parser import Vocabulary, parse
from cfo._problem.goals import TradeOff, parse_goals
from cfo._problem.model import description_of
from cfo._problem.parsing.bounds import Labelled, parse_x0
from cfo._problem.parsing.variation import parse_variation
from cfo._problem.problem import FitProblem, own_constraint
from cfo._problem.space import Variables
from cfo._problem.specification import Specification, inequality, vocabulary_of
from cfo._problem.variables import units_in
from cfo._types import Array


def parse_problem(
    func: Any,
    bounds: Any,
    *,
    args: Any,
    x0: Any,
    value: Any,
    constraints: Any,
    integrality: Any,
    sign: int,
    dtype: np.dtype[Any],
    builds_parts: bool = False,
    data: Any = None,
    residuals: Any = None,
    **variation: Any,
) -> FitProblem:
    """As in SciPy, `args` that is no tuple is the one extra argument.

    `variation` are the cases and tolerances. With `builds_parts`, or with a `min_yield`, runs may
    have built values.
    """
    args = args if isinstance(args, tuple) else (args,)
    model, native = description_of(func), as_native(func)
    if native is None and not callable(func):
        raise TypeError(f"func must be callable, got {func!r}")
    if args and (native or model.run):
        raise ValueError(
            f"args must be empty for a native func or a simulator, got {len(args)} of them. "
            "A scipy.LowLevelCallable takes data as its user_data."
        )
    variation = {**model.variation, **{k: v for k, v in variation.items() if v is not None}}
    if value is None and residuals is None:
        value, residuals = model.value, model.residuals
    residuals = _residuals(residuals, value, sign)
    goals = parse_goals(value, sign) if isinstance(value, Mapping | list | tuple) else {}
    if len(goals) == 1:
        value, sign = goals.popitem()
    if residuals and variation.get("cases") and not variation.get("over_cases"):
        variation["over_cases"] = SUM
    spaces = parse_variation(func, bounds, integrality, dtype, model, builds_parts, **variation)
    if goals and spaces.cases is None:  # by which a design's files are held until it is judged
        one = Cases(UNNAMED, WORST, spaces.space.variables, spaces.space.lower)
        spaces = spaces._replace(cases=one)
    variables, by_name = spaces.space.variables, isinstance(bounds, Mapping)
    call = native or func
    if model.run or (by_name and not native):
        run = partial(model.run, spaces.varied) if model.run else func
        call = ByName(run, args, variables, "func")
        if not by_name and integrality is not None:  # a simulator's own `integers` decide then
            call.as_floats = np.array(variables.names)[
                np.broadcast_to(integrality, len(variables)) != 0
            ].tolist()
    elif not native:
        _check_signature(func, args)

    vocabulary = vocabulary_of(variables, model.outputs, model.expressions)
    constraints = list(constraints) if isinstance(constraints, Iterator) else constraints
    if data is not None or model.data:
        from cfo._problem.parsing.data import parse_data

        data = {**model.data, **(data or {})} if isinstance(data, Mapping | None) else data
        texts = _texts([value, residuals, constraints, model.expressions, model.constraints])
        taken = [*vocabulary.variables, *(model.outputs or ()), *model.expressions]
        vocabulary = replace(vocabulary, data=parse_data(data, texts, spaces.cases, taken))
    for name, text in model.expressions.items():
        parse(text, name, vocabulary)
    parser = _ConstraintParser(variables, len(spaces.design_space.lower), vocabulary, by_name)
    own = (own_constraint(name, given, vocabulary) for name, given in model.constraints.items())
    limits = [*parser.parse_all(constraints), *own]
    specification = (
        TradeOff(variables, vocabulary, goals, limits)
        if goals
        else Specification(variables, vocabulary, value, limits, sign, residuals)
    )
    if model.outputs is not None and not specification.outputs & {"value"} <= model.outputs.keys():
        raise ValueError(
            f"value must say what to optimize, as in value={next(iter(model.outputs))!r}, got None"
        )
    return FitProblem(
        func=func,
        args=args,
        call=call,
        description=model,
        measurements=tuple(parser.measurements),
        defaults=call.defaults if isinstance(call, ByName) else {},
        space=spaces.space,
        design_space=spaces.design_space,
        specification=specification,
        x0=parse_x0(x0, spaces.design_space),
        cases=spaces.cases,
        tolerances=spaces.tolerances,
        min_yield=spaces.min_yield,
        units={
            **model.units,
            **units_in(bounds.bounds if isinstance(bounds, Labelled) else bounds),
        },
    )


def _residuals(given: Any, value: Any, sign: int) -> str | None:
    """Several become one array."""
    if given is None:
        return None
    if isinstance(given, list | tuple) and given and all(isinstance(one, str) for one in given):
        given = f"[{', '.join(given)}]" if len(given) > 1 else given[0]
    if not isinstance(given, str):
        raise TypeError(f"residuals must be an expression or a list of them, got {given!r:.200}")
    if value is not None:
        raise ValueError(
            f"residuals must come without a value, which is their sum of squares, got {value!r}"
        )
    if sign > 0:
        raise ValueError(
            "residuals must be minimized, got a search that maximizes. Use cfo.minimize, "
            'maximize=False or goal = "minimize".'
        )
    return given


def _texts(given: Any) -> list[str]:
    """All that may be expressions, in lists and mappings too."""
    given = given.values() if isinstance(given, Mapping) else given
    if isinstance(given, str) or not isinstance(given, Collection):
        return [given] if isinstance(given, str) else []
    return [text for one in given for text in _texts(one)]


class _ConstraintParser:
    """A matrix, or a function of an array, is for the first `dims` variables: those of `bounds`."""

    def __init__(
        self, variables: Variables, dims: int, vocabulary: Vocabulary, by_name: bool
    ) -> None:
        self._dims = dims
        self._variables, self._vocabulary, self._by_name = variables, vocabulary, by_name
        self.measurements: list[Measurement] = []

    def parse_all(self, given: Any) -> list[Constraint]:
        """One constraint, a list of them, or a mapping that names them."""
        if given is None:
            return []
        if isinstance(given, Mapping) and not given.keys() & {"type", "fun"}:
            return [self.parse(one, f"constraints[{k!r}]", str(k)) for k, one in given.items()]
        if isinstance(given, Mapping | str) or not isinstance(given, Iterable):
            given = [given]
        return [self.parse(one, f"constraints[{k}]") for k, one in enumerate(given)]

    def parse(self, given: Any, subject: str, name: str | None = None) -> Constraint:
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
        is_first = bool(np.any(getattr(given, "keep_feasible", False)))
        if hasattr(given, "fun"):
            source = self._measure(given.fun, (), subject, is_scipys=True)
            return Band(
                name, source if is_first else self._keep(source), given.lb, given.ub, is_first
            )
        dims = self._dims
        matrix = getattr(given, "A", np.eye(dims))  # scipy.optimize.Bounds has no matrix
        matrix = matrix.toarray() if hasattr(matrix, "toarray") else matrix
        matrix = np.atleast_2d(np.array(matrix, float))
        if matrix.ndim != 2 or matrix.shape[1] != dims:
            raise ValueError(f"{subject}.A must have {dims} columns, got shape {matrix.shape}")
        matrix = np.pad(matrix, [(0, 0), (0, len(self._variables) - dims)])
        return Band(name, matrix, given.lb, given.ub, is_first)

    def _measure(
        self, func: Callable[..., Any], args: tuple[Any, ...], subject: str, is_scipys: bool = False
    ) -> Measurement:
        call: Callable[[Array], Any] = partial(_with_args, func, args, self._dims)
        if self._by_name and not takes_array(func, self._variables):
            try:
                call = ByName(func, args, self._variables, subject, takes_all=False)
            except TypeError:
                if not is_scipys:  # whose function takes an array, by whatever name
                    raise
        return Measurement(f"(constraint {len(self.measurements) + 1})", func, args, call)

    def _keep(self, measurement: Measurement) -> str:
        self.measurements.append(measurement)
        return measurement.output


def _with_args(func: Callable[..., Any], args: tuple[Any, ...], dims: int, run: Array) -> Any:
    return func(run[:dims], *args)


def _check_signature(func: Any, args: tuple[Any, ...]) -> None:
    """Otherwise on_error="skip" would spend evaluations on it."""
    if not inspect.isfunction(func):
        return
    signature = inspect.signature(func, follow_wrapped=False)
    try:
        signature.bind(None, *args)
    except TypeError:
        extra = f" and then {len(args)} args" if args else ""
        raise TypeError(
            f"func must take all variables in one array{extra}, got {func.__name__}{signature}. "
            "To have it called by name, give bounds as a mapping."
        ) from None
