"""The paper's Table 1. Every expected value is the paper's."""

import pickle
from pathlib import Path

import numpy as np
import pytest
from helpers import has_proc, needs_80_bits

import cfo

slow = pytest.mark.slow
cpu = Path("/proc/cpuinfo")
on_intel = pytest.mark.skipif(
    not (has_proc() and "GenuineIntel" in cpu.read_text()),
    reason="the count depends on the last bit of Intel's fsin and fcos instructions",
)
COLUMNS = {
    "coordinate": {"retrieval": "coordinate", "shrink_every": 10},
    "directional": {"retrieval": "directional", "shrink_every": 20, "min_move": 0},
    "alternating": {"retrieval": "alternating", "shrink_every": 20},
}


@needs_80_bits
@pytest.mark.parametrize(
    ("retrieval", "name", "evaluations", "fitness", "last_digit"),
    [
        pytest.param("alternating", "F1", 616_020, 0, 0, marks=slow),
        pytest.param("alternating", "F2", 757_920, 0, 0, marks=slow),
        pytest.param("alternating", "F3", 1_292_820, -1.5468e-7, 1e-11, marks=slow),
        pytest.param("alternating", "F4", 317_220, 0, 0, marks=slow),
        pytest.param("alternating", "F8", 626_220, 12569.4376, 2e-4, marks=[slow, on_intel]),
        pytest.param("alternating", "F11", 192_360, -2.1875e-2, 1e-6, marks=slow),
        ("alternating", "F14", 79_716, -0.9980, 1e-4),
        ("alternating", "F16", 86_504, 1.031628, 1e-6),
        ("alternating", "F18", 100_472, -3, 1e-4),
        ("alternating", "F21", 216_864, 10.1532, 1e-4),
        ("alternating", "F22", 238_344, 10.4029, 1e-4),
        ("alternating", "F23", 271_816, 10.5364, 1e-4),
        pytest.param("directional", "F1", 837_780, 0, 0, marks=slow),
        pytest.param("directional", "F2", 764_340, 0, 0, marks=slow),
        pytest.param("directional", "F3", 773_400, 0, 0, marks=slow),
        pytest.param("directional", "F4", 205_980, 0, 0, marks=slow),
        pytest.param("directional", "F6", 336_420, 0, 0, marks=slow),
        pytest.param("directional", "F8", 633_420, 12569.4551, 2e-4, marks=[slow, on_intel]),
        ("directional", "F11", 185_520, -9.3373e-2, 1e-6),
        ("directional", "F14", 83_812, -0.9980, 1e-4),
        ("directional", "F16", 88_560, 1.031627, 1e-6),
        ("directional", "F18", 105_544, -3, 1e-4),
        ("directional", "F21", 243_384, 10.1532, 1e-4),
        ("directional", "F22", 303_664, 10.4029, 1e-4),
        ("directional", "F23", 326_264, 10.5364, 1e-4),
    ],
)
def test_exact_cells(retrieval, name, evaluations, fitness, last_digit):
    problem = cfo.benchmarks.get(name)
    fit = cfo.CFOptimizer.legacy(**COLUMNS[retrieval], n_jobs=2)
    fit.fit(problem, problem.extended_bounds)
    assert fit.n_evaluations_ == evaluations
    assert abs(fit.best_fitness_ - fitness) <= last_digit / 2  # F8's digit is truncated
    assert problem.published(retrieval)[1] == evaluations


@needs_80_bits
@pytest.mark.parametrize(
    ("retrieval", "name", "evaluations", "fitness"),
    [
        pytest.param("alternating", "F5", 1_058_700, -7.8625e-4, marks=slow),
        pytest.param("alternating", "F9", 347_880, 0, marks=[slow, on_intel]),
        pytest.param("alternating", "F12", 437_220, -1.5237e-4, marks=[slow, on_intel]),
        pytest.param("alternating", "F13", 676_020, -8.8244e-3, marks=[slow, on_intel]),
        pytest.param("alternating", "F17", 94_316, -0.3979, marks=on_intel),
        pytest.param("directional", "F5", 1_649_580, -3.1836, marks=slow),
        pytest.param("directional", "F9", 745_560, 0, marks=[slow, on_intel]),
        pytest.param("directional", "F12", 729_720, -1.4003e-3, marks=[slow, on_intel]),
        pytest.param("directional", "F13", 945_420, -3.9782e-2, marks=[slow, on_intel]),
    ],
)
def test_exact_cells_with_the_old_programs_functions(retrieval, name, evaluations, fitness):
    problem = cfo.benchmarks.get(name, legacy=True)
    fit = cfo.CFOptimizer.legacy(**COLUMNS[retrieval], n_jobs=2)
    fit.fit(problem, problem.extended_bounds)
    assert fit.n_evaluations_ == evaluations
    assert float(fit.best_fitness_) == pytest.approx(fitness, rel=5e-5, abs=0)


WITH_NAN = [
    pytest.param("coordinate", "F1", 222_960, 0, marks=slow),
    pytest.param("coordinate", "F2", 237_540, 0, marks=slow),
    pytest.param("coordinate", "F3", 397_320, -6.1861e-5, marks=slow),
    pytest.param("coordinate", "F4", 484_260, 0, marks=slow),
    pytest.param("coordinate", "F5", 436_680, -4.8623e-5, marks=slow),
    pytest.param("coordinate", "F6", 176_580, 0, marks=slow),
    pytest.param("coordinate", "F8", 415_500, 12569.4865, marks=[slow, on_intel]),
    pytest.param("coordinate", "F9", 397_080, 0, marks=[slow, on_intel]),
    pytest.param("coordinate", "F12", 292_080, -2.1541e-5, marks=[slow, on_intel]),
    pytest.param("coordinate", "F13", 360_000, -1.8293e-3, marks=[slow, on_intel]),
    pytest.param("coordinate", "F17", 82_096, -0.3979, marks=[slow, on_intel]),
    pytest.param("coordinate", "F11", 235_800, -1.7075e-2, marks=slow),
    ("coordinate", "F14", 78_176, -0.9980),
    ("coordinate", "F15", 143_152, -5.6967e-4),
    ("coordinate", "F16", 87_240, 1.03158),
    ("coordinate", "F18", 100_996, -3),
    pytest.param("coordinate", "F21", 251_648, 10.1532, marks=slow),
    pytest.param("coordinate", "F22", 316_096, 10.4029, marks=slow),
    pytest.param("coordinate", "F23", 304_312, 10.5364, marks=slow),
    ("directional", "F15", 121_408, -3.4511e-4),
    pytest.param("alternating", "F15", 426_264, -4.8177e-4, marks=slow),
]


@pytest.mark.slow
@needs_80_bits
@pytest.mark.parametrize(("retrieval", "name", "evaluations", "fitness"), WITH_NAN)
def test_exact_cells_on_the_old_programs(retrieval, name, evaluations, fitness):
    problem = cfo.benchmarks.get(name, legacy=True)
    program = "earlier" if retrieval == "coordinate" else "printed"
    fit = cfo.CFOptimizer.legacy(**COLUMNS[retrieval], program=program)

    def in_python(points):
        assert not np.isnan(points).any()
        return problem(points)

    for func in (problem, in_python) if len(problem.bounds) < 30 else (problem,):
        fit.set_params(vectorized=func is in_python, n_jobs=None if func is in_python else 2)
        fit.fit(func, problem.extended_bounds)
        assert fit.n_evaluations_ == evaluations
        assert float(fit.best_fitness_) == pytest.approx(fitness, rel=5e-5, abs=0)


@needs_80_bits
def test_the_old_programs_e_gives_f10_its_published_fitness():
    peak = pickle.loads(pickle.dumps(cfo.benchmarks.get("F10", legacy=True)))
    assert f"{peak(np.zeros(30, np.longdouble)):.4e}" == "4.7705e-18"


@slow
@pytest.mark.parametrize("retrieval", COLUMNS)
def test_a_column_in_double_precision(retrieval):
    ours = theirs = 0
    for name in cfo.benchmarks.names():
        problem = cfo.benchmarks.get(name)
        fit = cfo.CFOptimizer(**COLUMNS[retrieval], n_jobs=2)
        fit.set_params(**problem.options).fit(problem, problem.bounds)
        fitness, evaluations = problem.published(retrieval)
        ours, theirs = ours + fit.n_evaluations_, theirs + evaluations
        if name in ("F1", "F2", "F4", "F6", "F9"):
            assert fit.best_fitness_ == 0, name
        elif name == "F8":
            assert fit.best_fitness_ >= 12569.2
        elif int(name[1:]) >= 14 and name != "F15":
            assert abs(fit.best_fitness_ - float(fitness)) <= 1e-3, name
    assert abs(ours / theirs - 1) <= 0.15
