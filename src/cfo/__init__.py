"""Finds the best design for a slow model, in few runs and with the same result every time.

Start with `minimize` or `maximize`. `load_problem` and `Simulator` drive external programs, and
`analyze` gives a design's slopes, prices and yield. `CFOptimizer` is Richard Formato's Central
Force Optimization, as published.
"""

from cfo import _startup  # noqa: F401

# isort: split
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
from cfo._estimators.hybrid import HybridCFOptimizer
from cfo._estimators.published import CFOptimizer
from cfo._estimators.scipy_bridge import scipy_method
from cfo._problem.returns import Constrained
from cfo._problem.variables import Choice, Range
from cfo._problem_file.reader import load_problem
from cfo._report.files import report
from cfo._result import Front, Margin, Result, Status
from cfo._simulator.output import Output
from cfo._simulator.simulator import Simulator
from cfo._store.folder import Saved, load
from cfo._store.journal.reader import Evaluations, read_journal
from cfo._store.journal.writer import Journal
from cfo._version import __version__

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

# Pickles then name the public path, which stays the same from release to release.
for _name in __all__:
    if callable(globals()[_name]):
        globals()[_name].__module__ = __name__
