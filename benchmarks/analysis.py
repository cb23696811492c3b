"""Standard errors against NIST's certified ones, and prices against a second search.

Run: python benchmarks/analysis.py [nist] [prices] [report]

data/nist.json has the 27 nonlinear regression sets of NIST's Statistical Reference Datasets.
"""

import json
import shutil
import tempfile
import time
from functools import partial
from multiprocessing import Pool
from pathlib import Path

import numpy as np
from timing import run_sections, table

import cfo

HERE = Path(__file__).parent
NIST = json.loads((HERE / "data" / "nist.json").read_text())
RUNS_PER_VARIABLE = 300


def fit_nist(name, start):
    """The bounds reach a factor of ten beyond NIST's two starts. Returns each error's excess."""
    given = NIST[name]
    bounds = {
        f"b{k}": cfo.Range(min(pair) / 10, 10 * max(pair), log=True)
        if min(pair) > 0
        else (10 * min(pair), 10 * max(pair) if max(pair) > 0 else max(pair) / 10)
        for k, pair in enumerate(zip(*given["starts"], strict=True), 1)
    }
    problem = {"data": {"d": given["data"]}, "residuals": given["residuals"]}
    budget, x0 = RUNS_PER_VARIABLE * len(bounds), given["starts"][start]
    result = cfo.minimize(lambda **_: 0.0, bounds, x0=x0, max_evaluations=budget, **problem)
    if not result.fun <= 1.001 * given["squares"]:
        return None
    analysis = cfo.analyze(lambda **_: 0.0, bounds, at=result.variables, **problem)
    # A sum of like terms may come out in another order.
    places = np.abs(np.log(np.abs(result.x[:, None] / given["values"]))).argmin(axis=1)
    certified = np.array(given["errors"])[places]
    return [
        np.abs(np.array(list(errors.values())) / certified - 1).max() if errors else np.nan
        for errors in (analysis.standard_errors, result.standard_errors)
    ]


def nist():
    """A fit is reached if its sum of squares is within 0.1% of the certified one."""
    rows = []
    for start in (0, 1):
        with Pool() as pool:
            found = pool.map(partial(fit_nist, start=start), NIST, chunksize=1)
        found = dict(zip(NIST, found, strict=True))
        analyzed, own = np.array([one for one in found.values() if one]).T
        cells = (
            len(analyzed),
            f"{analyzed.max():.3%}",
            np.isfinite(own).sum(),
            f"{np.nanmax(own):.2%}",
        )
        missed = ", ".join(name for name, one in found.items() if not one)
        rows.append((f"Start {start + 1}", *map(str, cells), missed))
    header = "Reached, of 27", "Worst error", "From the search's runs", "Worst of those"
    table(("From", *header, "Not reached"), rows)


def prices():
    """Each price beside the change that a search finds when the limit moves by 2% to each side."""
    rows = []
    for example, limits in {
        "bracket": {"strength": "150", "stiffness": "0.5"},
        "yagi": {"match": "1.5", "front_to_back": "15"},
    }.items():
        with tempfile.TemporaryDirectory() as folder:
            path = Path(shutil.copytree(HERE.parent / "examples" / example, Path(folder) / "job"))
            path, options = path / f"{example}.toml", {"journal": path / "runs.sqlite", "n_jobs": 2}
            text, job = path.read_text(), cfo.load_problem(path)
            analysis = job.analyze(at=job.fit(**options).result_.variables, **options)
            for name, limit in limits.items():
                values = []
                for share in (0.98, 1.02):
                    path.write_text(text.replace(f'= {limit}"', f'= {share * float(limit)}"'))
                    values.append(
                        cfo.load_problem(path).fit(max_evaluations=150, **options).result_.fun
                    )
                searched = (values[1] - values[0]) / (0.04 * float(limit))
                rows.append((example, name, f"{analysis.prices[name]:.4g}", f"{searched:.4g}"))
    table(("Example", "Constraint", "Price", "By searching"), rows)


def report():
    """The report of 100,000 runs in 10 variables, with three constraints."""

    def model(w):
        return {"mass": w @ w, "stress": w[:4].cumsum(), "sag": w[5], "mode": w[6] - w[7]}

    with tempfile.TemporaryDirectory() as folder:
        journal, page = Path(folder) / "runs.sqlite", Path(folder) / "report.html"
        limits = ["max(stress) <= -0.1", "sag >= 0.2", "mode <= 0"]
        options = {"value": "mass", "constraints": limits, "journal": journal, "method": "cfo"}
        began = time.perf_counter()
        result = cfo.minimize(
            model,
            {"w": cfo.Range(-1, 2, size=10)},
            max_evaluations=100_000,
            max_steps=10**4,
            saturation_window=500,
            **options,
        )
        fitted = time.perf_counter()
        cfo.report(journal, page)
        seconds, size = time.perf_counter() - fitted, page.stat().st_size / 1e6
    cells = f"{result.nfev:,}", f"{seconds:.1f}", f"{seconds / (fitted - began):.2f}", f"{size:.2f}"
    table(("Runs", "Seconds", "Over the fit's", "MB"), [cells])


if __name__ == "__main__":
    run_sections(nist, prices, report)
