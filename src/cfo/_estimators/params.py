"""scikit-learn's conventions for parameters and fitted attributes, without scikit-learn."""

import inspect
import reprlib
from collections.abc import Callable
from functools import wraps
from typing import TYPE_CHECKING, Any, Self

from cfo._checks import suggestion
from cfo._errors import NotFittedError
from cfo._result import PICKLE_VERSION, Details, details_of, pickle_version, with_details


def _with_suggestions(constructor: Callable[..., None], kind: str) -> Callable[..., None]:
    """Have a constructor answer an unknown keyword with the name that may be meant."""
    known = constructor.__kwdefaults__ or {}

    @wraps(constructor)
    def checked(self: object, *args: object, **options: object) -> None:
        for name in options:
            if name not in known:
                raise TypeError(f"{kind} has no parameter {name!r}.{suggestion(name, known)}")
        constructor(self, *args, **options)

    return checked


class Parameters:
    """A base for classes whose keyword-only constructor stores each argument under its name."""

    if not TYPE_CHECKING:  # so that a type checker sees the constructor's own signature

        def __init_subclass__(cls, **options):
            super().__init_subclass__(**options)
            is_ours = cls.__module__.startswith("cfo.")
            if is_ours and "__init__" in vars(cls):
                cls.__init__ = _with_suggestions(cls.__init__, cls.__name__)

    @classmethod
    def _defaults(cls) -> dict[str, Any]:
        return {name: given.default for name, given in inspect.signature(cls).parameters.items()}

    def _store(self, arguments: dict[str, Any]) -> None:
        vars(self).update({k: v for k, v in arguments.items() if k not in ("self", "__class__")})

    def get_params(self, deep: bool = True) -> dict[str, Any]:
        """Return the constructor's arguments. `deep` is for scikit-learn, and has no effect."""
        return {name: getattr(self, name) for name in self._defaults()}

    def set_params(self, **params: Any) -> Self:
        """Change some of the constructor's arguments."""
        known = self._defaults()
        for name in params:
            if name not in known:
                raise ValueError(
                    f"{type(self).__name__} has no parameter {name!r}.{suggestion(name, known)}"
                )
        vars(self).update(params)
        return self

    def clone(self) -> Self:
        """Make an unfitted copy with the same parameters. It shares the executor and callback."""
        return type(self)(**self.get_params())

    def __sklearn_clone__(self) -> Self:
        return self.clone()

    def __sklearn_is_fitted__(self) -> bool:
        return "result_" in vars(self)

    def __sklearn_tags__(self) -> Any:
        from sklearn.utils import Tags, TargetTags  # only scikit-learn calls this

        return Tags(estimator_type=None, target_tags=TargetTags(required=False))

    def __getstate__(self) -> dict[str, Any]:
        """Return what is pickled. That leaves out the executor, whose workers are alive."""
        return {**vars(self), "executor": None, "pickle_version": PICKLE_VERSION}

    def __setstate__(self, state: dict[str, Any]) -> None:
        """Restore a pickle, and fill in the attributes that its version lacks."""
        if pickle_version(state) == 1 and "result_" in state:
            bounds = enumerate(state["bounds_"].astype(float).tolist(), 1)
            state["variables_"] = [{"name": f"x{k}", "bounds": pair} for k, pair in bounds]
        if "result_" in state:  # what later versions have added
            state = {"changes_": None, "n_workers_": 1, "busy_share_": 1.0, "readings_": {}} | state
            is_maximized = state.pop("_is_maximized", state["maximize"])
            if not details_of(state["result_"]).signs:
                with_details(state["result_"], Details(signs={"": 1 if is_maximized else -1}))
        vars(self).update({**self._defaults(), **state})

    def __repr__(self) -> str:
        short = reprlib.Repr()
        defaults = self._defaults()
        short.maxstring = short.maxother = 60
        changed = (
            f"{name}={short.repr(value)}"
            for name, value in self.get_params().items()
            if type(value) is not type(defaults[name]) or value != defaults[name]
        )
        return f"{type(self).__name__}({', '.join(changed)})"

    def _forget(self) -> None:
        """Delete the fitted attributes."""
        for name in [name for name in vars(self) if name.endswith("_")]:
            delattr(self, name)

    if not TYPE_CHECKING:  # so that a type checker still sees misspelt attributes

        def __getattr__(self, name):
            kind = type(self).__name__
            if name.endswith("_") and not name.startswith("_") and "result_" not in vars(self):
                raise NotFittedError(f"This {kind} is not fitted yet. Call fit to get {name}.")
            raise AttributeError(f"{kind!r} object has no attribute {name!r}")
