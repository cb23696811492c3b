"""Central Force Optimization, and a search for slow models. Each gives the same result every time.

`CFOptimizer` is Richard Formato's method, as published. `minimize` and `maximize` use
`HybridOptimizer`, which contains no CFO, and needs far fewer runs. `load_problem` and `Simulator`
drive external programs, and `analyze` gives a design's slopes, prices and yield.
"""

from cfo import _startup  # noqa: F401

# isort: split
from importlib import import_module as _import_module
from typing import TYPE_CHECKING

from cfo._version import __version__

if TYPE_CHECKING:
    from cfo import benchmarks, plot
    from cfo._analysis.analyze import analyze
    from cfo._analysis.findings import Analysis
    from cfo._errors import (
        CFOWarning,
        JournalError,
        MachineError,
        NotFittedError,
        ReturnValueError,
        SimulatorError,
        WorkerError,
    )
    from cfo._estimators.asktell import AskTell
    from cfo._estimators.functions import maximize, minimize
    from cfo._estimators.scipy_bridge import scipy_method
    from cfo._hybrid.estimator import HybridCFOptimizer, HybridOptimizer
    from cfo._problem.returns import Constrained
    from cfo._problem.variables import Choice, Range
    from cfo._problem_file.reader import load_problem
    from cfo._published.estimator import CFOptimizer
    from cfo._report.files import report
    from cfo._result import Front, Margin, Result, Status
    from cfo._simulator.output import Output
    from cfo._simulator.simulator import Simulator
    from cfo._store.journal.reader import Evaluations, read_journal
    from cfo._store.journal.writer import Journal
    from cfo._study.saved import Saved, load

__all__ = [
    "Analysis",
    "AskTell",
    "CFOWarning",
    "CFOptimizer",
    "Choice",
    "Constrained",
    "Evaluations",
    "Front",
    "HybridCFOptimizer",
    "HybridOptimizer",
    "Journal",
    "JournalError",
    "MachineError",
    "Margin",
    "NotFittedError",
    "Output",
    "Range",
    "Result",
    "ReturnValueError",
    "Saved",
    "Simulator",
    "SimulatorError",
    "Status",
    "WorkerError",
    "__version__",
    "analyze",
    "benchmarks",
    "load",
    "load_problem",
    "maximize",
    "minimize",
    "plot",
    "read_journal",
    "report",
    "scipy_method",
]

# A name's module is loaded when that name is first used, so that a short script starts quickly.
_HOMES = {
    "Analysis": "cfo._analysis.findings",
    "AskTell": "cfo._estimators.asktell",
    "CFOWarning": "cfo._errors",
    "CFOptimizer": "cfo._published.estimator",
    "Choice": "cfo._problem.variables",
    "Constrained": "cfo._problem.returns",
    "Evaluations": "cfo._store.journal.reader",
    "Front": "cfo._result",
    "HybridCFOptimizer": "cfo._hybrid.estimator",
    "HybridOptimizer": "cfo._hybrid.estimator",
    "Journal": "cfo._store.journal.writer",
    "JournalError": "cfo._errors",
    "MachineError": "cfo._errors",
    "Margin": "cfo._result",
    "NotFittedError": "cfo._errors",
    "Output": "cfo._simulator.output",
    "Range": "cfo._problem.variables",
    "Result": "cfo._result",
    "ReturnValueError": "cfo._errors",
    "Saved": "cfo._study.saved",
    "Simulator": "cfo._simulator.simulator",
    "SimulatorError": "cfo._errors",
    "Status": "cfo._result",
    "WorkerError": "cfo._errors",
    "analyze": "cfo._analysis.analyze",
    "load": "cfo._study.saved",
    "load_problem": "cfo._problem_file.reader",
    "maximize": "cfo._estimators.functions",
    "minimize": "cfo._estimators.functions",
    "read_journal": "cfo._store.journal.reader",
    "report": "cfo._report.files",
    "scipy_method": "cfo._estimators.scipy_bridge",
}
_SUBPACKAGES = ("benchmarks", "plot")

if not TYPE_CHECKING:  # so that a type checker still sees misspelt names

    def __getattr__(name):
        if name in _SUBPACKAGES:
            return _import_module(f"cfo.{name}")
        if name not in _HOMES:
            raise AttributeError(f"module 'cfo' has no attribute {name!r}")
        globals()[name] = getattr(_import_module(_HOMES[name]), name)
        return globals()[name]

    def __dir__():
        return sorted({*globals(), *__all__} - {"TYPE_CHECKING"})
