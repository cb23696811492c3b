"""Whatever features are combined, there is one answer: true of the model, and shown everywhere."""

import csv
import html
import json
import os
import random
import re
from dataclasses import dataclass, replace

import numpy as np
import pytest

import cfo
from cfo._cli.main import main

LOADS = [1.0, 1.4]
STRENGTH = {"oak": 1.0, "ash": 1.2, "elm": 0.8}
QUICK = 12
SEEDS = [
    seed if seed < QUICK else pytest.param(seed, marks=pytest.mark.slow)
    for seed in range(int(os.environ.get("CFO_EXAMPLES", "250")))
]


@dataclass(frozen=True)
class Features:
    method: str
    maximizes: bool
    cases: str | None  # how they are combined
    goals: bool
    noisy: bool
    tolerances: str | None
    discrete: bool
    rounded: bool
    fails: bool
    known: bool
    told: bool
    changed: bool
    budget: int
    limit: float = 1.0
    widest: float = 3.0


def features_of(seed):
    rng = random.Random(seed)
    method = rng.choice(["cfo", "hybrid", "hybrid", "hybrid"])
    kind = rng.choice(["goals", "noise", "estimate", "yield", "", ""]) * (method == "hybrid")
    return Features(
        method=method,
        cases=rng.choice([None, None, "worst", "sum"]),
        goals=kind == "goals",
        noisy=kind == "noise",
        tolerances=kind if kind in ("estimate", "yield") else None,
        budget=rng.choice([8, 20, 50]),
        **{
            name: rng.random() < 0.4
            for name in ("maximizes", "discrete", "rounded", "fails", "known", "told", "changed")
        },
    )


def truth(features, width, height, wood="oak", load=1.0):
    """None where the model fails."""
    if features.fails and 1.2 < width * load < 1.8:
        return None
    mass = width * height * (0.5 + 0.1 * load) + 0.2 * len(set(wood) & set("sh"))
    mass = round(mass, 0) if features.rounded else mass
    stress = 6 * load / (STRENGTH[wood] * width * height**2)
    return {"mass": mass, "lightness": -mass, "stress": stress}


def search(features, journal):
    rng = np.random.default_rng(0)

    def model(width, height, wood="oak", load=1.0):
        outputs = truth(features, width, height, wood, load)
        if outputs is None:
            return np.nan
        noise = 0.02 * features.noisy
        return {name: one + noise * rng.standard_normal() for name, one in outputs.items()}

    bounds = {"width": (0.5, features.widest), "height": (1, 4)}
    if features.discrete:
        bounds |= {"height": cfo.Range(1, 4, step=0.5), "wood": cfo.Choice(STRENGTH)}
    value = "lightness" if features.maximizes else "mass"
    problem = {"value": value, "constraints": [f"stress <= {features.limit}"]}
    if features.goals:
        problem["value"] = {value: "maximize" if features.maximizes else "minimize"}
        problem["value"]["stress"] = "minimize"
    if features.cases:
        problem |= {"cases": {"load": LOADS}, "over_cases": features.cases}
    if features.tolerances:
        problem["tolerances"] = {"width": "4%"}
        problem["min_yield"] = 0.9 if features.tolerances == "yield" else None
    if features.known:
        designs = [{"width": 0.65, "height": 4.0}, {"width": 2.0, "height": 2.5}]
        runs = [
            design | {"wood": "oak", "load": load}
            for design in designs
            for load in (LOADS if features.cases else [1.0])
        ]
        problem["known"] = [run | truth(features, **run) for run in runs]

    options = {"maximize": features.maximizes, "max_evaluations": features.budget}
    options["journal"] = cfo.Journal(journal, "beam")
    if features.method == "cfo":
        optimizer = cfo.CFOptimizer.classic(**options)
    else:
        optimizer = cfo.HybridOptimizer(noisy=features.noisy, **options)
    if not features.told:
        return optimizer.fit(model, bounds, **problem).result_
    with optimizer.start(bounds, **problem) as asking:
        while not asking.done:
            designs = asking.ask() if features.method == "cfo" else asking.ask(3)
            if designs:
                asking.tell([model(**design) for design in designs[::-1]], designs[::-1])
    return asking.result


def judge(features, design):
    """The goals and the worst stress of a design, or None."""
    each = [truth(features, **design, load=load) for load in (LOADS if features.cases else [1.0])]
    if None in each:
        return None
    combine = sum if features.cases == "sum" else max
    mass, stress = (combine(case[name] for case in each) for name in ("mass", "stress"))
    return mass, stress, max(case["stress"] for case in each)


def check_against_the_model(features, result, paid):
    mass, _, worst = judge(features, result.variables)
    value = np.ravel(result.fun)[0] * (-1 if features.maximizes else 1)
    slack = 0.15 if features.noisy else 1e-12
    assert value == pytest.approx(mass, abs=slack)
    assert result.margins[0].margin == pytest.approx(features.limit - worst, abs=slack)
    assert not result.success or result.margins[0].margin >= 0
    if features.noisy or features.tolerances == "yield" or features.method == "cfo":
        return

    runs = {}
    for row in range(len(paid.fun)):
        design = tuple(paid.variables[name][row] for name in result.variables)
        runs.setdefault(design, set()).add(paid.variables["load"][row] if features.cases else 1.0)
    whole = [
        judge(features, dict(zip(result.variables, design, strict=True)))
        for design, loads in runs.items()
        if len(loads) == (2 if features.cases else 1) and design[0] <= features.widest
    ]
    feasible = [one[:2] for one in whole if one and one[2] <= features.limit]
    assert result.success or not feasible
    if not features.goals:
        assert not feasible or mass <= min(feasible)[0]
        return
    front = result.front.fun * [-1 if features.maximizes else 1, 1]
    for goals in feasible:
        assert (front <= np.array(goals) + 1e-12).all(axis=1).any()
    for row, goals in enumerate(front):
        design = {name: column[row] for name, column in result.front.variables.items()}
        np.testing.assert_allclose(goals, judge(features, design)[:2], rtol=1e-12)


def table(path):
    with path.open(encoding="utf-8") as file:
        return list(csv.DictReader(file, delimiter="\t"))


def check_what_is_shown(features, result, journal, capsys):
    loaded = cfo.load(journal).result_
    assert loaded == result and loaded.margins == result.margins

    for limits in ([], ["width <= 99"]):
        capsys.readouterr()
        assert main(["pick", str(journal), *limits, "--json"]) == (0 if result.success else 1)
        if result.success:
            picked = json.loads(capsys.readouterr().out)
            goals, variables = np.ravel(result.fun).tolist(), result.variables
            if features.goals:
                goals = result.front.fun[0].tolist()
                variables = {name: column[0] for name, column in result.front.variables.items()}
            assert (list(picked["goals"].values()), picked["variables"]) == (goals, variables)

    assert main(["report", str(journal)]) == 0
    page = html.unescape(journal.with_name("report.html").read_text("utf-8"))
    kind, verdict = re.search(r'<p class="(verdict[ a-z]*)">(.*?)</p>', page).groups()
    assert (kind == "verdict") == result.success
    if np.isnan(result.fun).any():
        assert "There is no design" in verdict
        return
    assert all(f"{goal:.6g}" in verdict for goal in np.ravel(result.fun))
    assert f'<td>width</td><td class="number">{result.variables["width"]:.6g}<' in page
    if features.goals:
        rows = table(journal.with_name("front.tsv"))
        stored = [[float(row[goal]) for goal in result.front.goals] for row in rows]
        assert stored == result.front.fun.tolist()
        assert [float(row["width"]) for row in rows] == result.front.variables["width"].tolist()
    elif result.success and not (features.noisy or features.known):
        design = {name: str(value) for name, value in result.variables.items()}
        rows = table(journal.with_name("evaluations.tsv"))
        assert {row["verdict"] for row in rows if design.items() <= row.items()} == {"feasible"}


@pytest.mark.parametrize("seed", SEEDS)
def test_every_view_shows_the_true_answer(seed, tmp_path, capsys):
    features, journal = features_of(seed), tmp_path / "runs.sqlite"
    versions = [features]
    if features.changed:
        versions.append(replace(features, limit=0.7, widest=2.5))
    for version in versions:
        result = search(version, journal)
        if not np.isnan(result.fun).any():
            check_against_the_model(version, result, cfo.read_journal(journal))
        check_what_is_shown(version, result, journal, capsys)
