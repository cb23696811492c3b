import os
import signal
from functools import partial

import pytest
from hypothesis import HealthCheck, settings

import cfo

settings.register_profile(
    "seeded",
    derandomize=True,
    database=None,
    deadline=None,
    max_examples=int(os.environ.get("CFO_EXAMPLES", "60")),
    suppress_health_check=[HealthCheck.too_slow, HealthCheck.function_scoped_fixture],
)
settings.load_profile("seeded")
os.environ["MPLBACKEND"] = "agg"

# Under nohup or in a background job these are ignored, and the tests' children would inherit that.
for number in (signal.SIGINT, getattr(signal, "SIGHUP", signal.SIGINT)):
    if signal.getsignal(number) is signal.SIG_IGN:
        signal.signal(
            number, signal.default_int_handler if number == signal.SIGINT else lambda *_: None
        )


@pytest.fixture(params=["cfo", "hybrid"])
def make(request):
    """Builds either optimizer, minimizing, and sized to take about a thousand evaluations."""
    if request.param == "cfo":
        return partial(
            cfo.CFOptimizer, maximize=False, probes_per_dimension=[2, 4], gammas=[0.2, 0.9]
        )
    return partial(cfo.HybridOptimizer, maximize=False, max_evaluations=600)


@pytest.fixture
def pictures():
    """Lets a test draw the pictures of reports and result folders."""
    pytest.importorskip("matplotlib")


@pytest.fixture(autouse=True)
def no_pictures_unless_asked_for(request, monkeypatch):
    """Drawing them would take most of the time of a test that makes a report."""
    if "pictures" not in request.fixturenames:
        monkeypatch.setattr("cfo._report.page.can_plot", lambda: False)
        monkeypatch.setattr("cfo._cli.study.can_plot", lambda: False)
        monkeypatch.setattr("cfo._cli.figures.draw_folder", lambda *_, **__: [])
