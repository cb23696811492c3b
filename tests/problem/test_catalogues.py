"""Choices among rows, whose fields steer the search."""

import csv
import itertools
import json
import math
import pickle
import random
import runpy
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pytest
from helpers import ROOT

import cfo
from cfo._cli.main import main


class Tube(NamedTuple):
    name: str
    area: float
    moment: float
    d: float


TUBES = [
    Tube(f"{d}x{t}", math.pi * t * (d - t), math.pi * t * (d - t) ** 3 / 8, d)
    for d in range(20, 120, 10)
    for t in (1, 2, 3, 5)
]
ASKED = {"value": "mass", "constraints": ["stress <= 100", "sag <= 1"]}
FRAME = ROOT / "examples" / "frame"


def strut(left, right, length=1.0):
    return {
        "mass": (left.area + 2 * right.area) / length,
        "stress": [3e4 / left.area, 2e4 / right.area],
        "sag": (2e5 / left.moment + 1e5 / right.moment) * length**2,
    }


def least_mass(rows=TUBES, allowed=lambda left, right: True):
    """By trying all designs."""
    runs = (strut(*pair) for pair in itertools.product(rows, rows) if allowed(*pair))
    return min(run["mass"] for run in runs if max(run["stress"]) <= 100 and run["sag"] <= 1)


def search(rows=TUBES, runs=40, more=(), **options):
    """Give the result, and the names of the rows in each run."""

    def model(left, right):
        calls.append((left.name, right.name))
        return strut(left, right)

    calls = []
    bounds = dict.fromkeys(["left", "right"], cfo.Choice(rows))
    asked = ASKED | {"constraints": [*ASKED["constraints"], *more]}
    if "journal" in options:
        options["journal"] = cfo.Journal(options["journal"], "strut")
    return cfo.minimize(model, bounds, max_evaluations=runs, **asked | options), calls


def test_it_finds_the_best_rows_and_gives_the_users_own_objects():
    result, calls = search()
    assert result.fun == least_mass() and len(set(calls)) == len(calls)
    assert any(result.variables["left"] is tube for tube in TUBES)


@pytest.mark.slow
def test_the_order_of_the_table_does_not_matter():
    shuffled = random.Random(1).sample(TUBES, len(TUBES))
    assert search(shuffled, 120)[1] == search(TUBES, 120)[1]


@pytest.mark.slow
@pytest.mark.parametrize("seed", [None, 1, 2])
def test_the_frame(seed):
    """Trying all of its million designs gives 6,116 lb."""
    rows = list(cfo.Choice.from_table(FRAME / "sections.csv").values)
    if seed:
        random.Random(seed).shuffle(rows)
    bounds = dict.fromkeys(["outer", "middle", "floor", "roof"], cfo.Choice(rows))
    limits = ["stress <= 30", "drift <= 0.39", "outer.d <= 14.5", "middle.d <= 14.5"]
    model = runpy.run_path(str(FRAME / "frame.py"))["frame"]
    result = cfo.minimize(model, bounds, value="weight", constraints=limits, max_evaluations=80)
    assert result.success and 6116 <= result.fun <= 1.02 * 6116


@pytest.mark.slow
@pytest.mark.parametrize(
    ("limit", "allowed"),
    [
        ("left.d <= 60", lambda left, right: left.d <= 60),
        (
            "left['d'] * 2 < 130 and left != '60x5'",
            lambda left, right: left.d < 65 and left.name != "60x5",
        ),
        ("left.d + 20 <= right.d", lambda left, right: left.d + 20 <= right.d),
        pytest.param("left == right", lambda left, right: left == right, marks=pytest.mark.slow),
    ],
)
def test_a_limit_on_fields_rules_rows_out_for_free(limit, allowed):
    result, calls = search(runs=60, more=[limit])
    by_name = {tube.name: tube for tube in TUBES}
    assert all(allowed(by_name[left], by_name[right]) for left, right in calls)
    assert result.fun == least_mass(allowed=allowed)


@dataclass
class Part:
    size: float
    kind: str


@pytest.mark.parametrize(
    ("rows", "names"),
    [
        ([Part(1, "a"), Part(2, "b")], ["a", "b"]),
        ([{"size": 1, "kind": "a"}, {"size": 2, "kind": "b"}], ["a", "b"]),
        ([{"size": 1}, {"size": 2, "other": [1, 2]}], ["1", "2"]),
        ([Part(1, "a"), Part(2, "a")], ["Part(size=1, kind='a')", "Part(size=2, kind='a')"]),
    ],
)
def test_kinds_of_rows_and_their_names(tmp_path, rows, names):
    result = cfo.maximize(
        lambda p: 0, {"p": cfo.Choice(rows)}, value="p.size", journal=tmp_path / "j"
    )
    assert result.variables["p"] is rows[1] and result.fun == 2
    assert sorted(cfo.read_journal(tmp_path / "j").variables["p"]) == names
    assert cfo.load(tmp_path / "j").result_.variables["p"].size == 2


@pytest.mark.slow
def test_a_data_frame(tmp_path):
    pandas = pytest.importorskip("pandas")
    frame = pandas.DataFrame(TUBES)
    for given in (frame, frame.set_index("name")):
        result = search(given)[0]
        row = result.variables["left"]
        assert result.fun == least_mass() and row.area == row["area"] and str(row) == row.name
    assert str(cfo.Choice(frame.drop(columns="name")[5:]).values[0]) == "5"
    assert pickle.loads(pickle.dumps(result)) == result
    assert search(frame, 1, x0={"left": frame.iloc[3], "right": "30x1"})[1] == [("20x5", "30x1")]


@pytest.mark.slow
@pytest.mark.parametrize(
    "field",
    [
        lambda k: 7,
        lambda k: k % 5 - 2,
        lambda k: math.nan if k % 3 else k,
        lambda k: None if k % 2 else 0,
        lambda k: math.inf if k == 4 else 1e300 * (k % 7),
        lambda k: "steel" if k % 2 else 3,
    ],
    ids=["one value", "signs", "NaN", "None", "huge", "mixed"],
)
def test_an_awkward_field_does_not_break_the_search(field):
    wider = NamedTuple("Wider", [*Tube.__annotations__.items(), ("odd", float)])
    result = search([wider(*tube, field(k)) for k, tube in enumerate(TUBES)], 60)[0]
    assert result.fun <= 1.02 * least_mass()


def test_rows_with_the_same_numbers_are_all_reached():
    rows = [{"name": f"{metal}{d}", "d": d} for d in (1, 2, 3) for metal in "abc"]
    result = cfo.minimize(lambda p: p["d"] + (p["name"] != "b2") * 5, {"p": cfo.Choice(rows)})
    assert (result.fun, result.nfev, result.status) == (2, 9, cfo.Status.COMPLETED)


def test_adding_and_sorting_rows_keeps_the_runs_and_a_changed_row_is_new(tmp_path):
    journal = tmp_path / "j"
    first, paid = search(TUBES[4:], journal=journal)
    result, calls = search(TUBES[::-1], 5, journal=journal)
    assert "left has gained the rows" in result.message and "40 of its 40 runs" in result.message
    assert result.fun <= first.fun and not set(calls) & set(paid)

    best = result.variables["left"]
    changed = [tube._replace(area=1.0) if tube is best else tube for tube in TUBES]
    for source in ({"journal": journal}, {"known": journal, "journal": tmp_path / "other"}):
        result = search(changed, 1, **source)[0]
        assert best.name not in [row.name for row in result.variables.values()]
    assert f"left has other fields in the row {best.name}" in cfo.load(journal).result_.message


def test_rows_without_names_are_known_by_their_fields(tmp_path):
    def run(sizes):
        bounds = {"p": cfo.Choice([{"size": size} for size in sizes])}
        journal = cfo.Journal(tmp_path / "j", "model")
        return cfo.minimize(lambda p: calls.append(p["size"]) or p["size"], bounds, journal=journal)

    calls = []
    run([3, 5, 8])
    assert run([8, 2, 3, 5]).variables == {"p": {"size": 2}} and sorted(calls) == [2, 3, 5, 8]


@pytest.mark.slow
def test_a_row_may_become_a_constant(tmp_path):
    best = search(journal=tmp_path / "j", more=["left.d <= 90"])[0]
    bounds = {"left": best.variables["left"], "right": cfo.Choice(TUBES)}
    limits = [*ASKED["constraints"], "left.d <= 90"]
    options = {"journal": cfo.Journal(tmp_path / "j", "strut"), "max_evaluations": 1}
    assert cfo.minimize(strut, bounds, value="mass", constraints=limits, **options).fun == best.fun


@pytest.mark.slow
@pytest.mark.parametrize(
    "options",
    [
        {"cases": {"length": [0.5, 1.0]}, "value": "mass * length"},
        {"batch_size": 8},
        {"n_jobs": 2, "asynchronous": True},
        {"value": ["mass", "sag"]},
        {"noisy": True},
    ],
    ids=str,
)
def test_beside_other_features(options):
    bounds = dict.fromkeys(["left", "right"], cfo.Choice(TUBES))
    result = cfo.minimize(strut, bounds, max_evaluations=150, **ASKED | options)
    found = result.fun if result.front is None else result.front.fun[:, 0].min()
    assert result.success and least_mass() <= found <= 1.05 * least_mass()


@pytest.mark.slow
def test_beside_failures_tolerances_and_other_variables():
    def model(left, right, length, count):
        if left.d > 100:
            return math.nan
        outputs = strut(left, right, length)
        return outputs | {"mass": outputs["mass"] + (count - 3) ** 2}

    bounds = dict.fromkeys(["left", "right"], cfo.Choice(TUBES))
    bounds |= {"length": (0.5, 1), "count": cfo.Range(1, 9, integer=True)}
    best = least_mass(allowed=lambda left, right: left.d <= 100)
    assert cfo.minimize(model, bounds, max_evaluations=120, **ASKED).fun <= 1.01 * best
    options = {"tolerances": {"length": "5%"}, "min_yield": 0.9, "max_evaluations": 200}
    result = cfo.minimize(model, bounds, **ASKED, **options)
    assert result.success and result.fun <= 1.1 * best


def test_ask_and_tell_take_rows_or_names():
    bounds = dict.fromkeys(["left", "right"], cfo.Choice(TUBES))
    with cfo.HybridOptimizer(maximize=False).start(bounds, **ASKED) as study:
        for turn in range(16):
            designs = study.ask(3)
            names = [{key: row.name for key, row in design.items()} for design in designs]
            study.tell(
                [strut(**design) for design in designs], designs=names if turn % 2 else designs
            )
        assert not study.pending and study.result.fun <= 1.02 * least_mass()


def test_cfo_treats_rows_as_it_treats_names():
    def points(values):
        seen = []
        bounds = {"tube": cfo.Choice(values), "x": (0, 1)}
        options = {"method": "cfo", "max_evaluations": 300}
        cfo.minimize(
            lambda tube, x: seen.append((values.index(tube), x)) or abs(seen[-1][0] - 9 * x),
            bounds,
            **options,
        )
        return seen

    assert points(TUBES) == points([tube.name for tube in TUBES])


@pytest.mark.slow
@pytest.mark.parametrize(
    ("limit", "most"),
    [
        ("max(bars.d) <= 60", [60, 60]),
        ("bars.d <= 60", [60, 60]),
        ("bars[0].d <= 60", [60, 110]),
        ("sum(bars.d) <= 170", [110, 110]),
    ],
)
def test_a_vector_of_choices(tmp_path, limit, most):
    def model(bars):
        assert bars.shape == (2,) and all(bar.d <= d for bar, d in zip(bars, most, strict=True))
        return strut(*bars)

    def allowed(left, right):
        return left.d <= most[0] and right.d <= most[1] and left.d + right.d <= 170

    limits = [*ASKED["constraints"], limit]
    options = {"x0": {"bars": [TUBES[0], "30x1"]}, "journal": tmp_path / "j", "max_evaluations": 60}
    result = cfo.minimize(
        model, {"bars": cfo.Choice(TUBES, size=2)}, value="mass", constraints=limits, **options
    )
    assert result.fun == least_mass(allowed=allowed)
    assert cfo.load(tmp_path / "j").result_.fun == result.fun


def test_vectors_of_numbers_and_of_names():
    bounds = {"n": cfo.Choice([1, 5, 9], size=2), "m": cfo.Choice(["oak", "ash"], size=2)}
    value = "sum(abs(n - [5, 9])) + (m[0] == 'oak') + sum(m == 'ash') / 4"
    result = cfo.minimize(lambda n, m: 0, bounds, value=value)
    assert [one.tolist() for one in result.variables.values()] == [[5, 9], ["ash", "oak"]]


def test_bounds_for_each_element():
    for bounds, func in [
        ({"w": cfo.Range([0, -5], [1, 5])}, lambda w: sum(w)),
        ([cfo.Range(np.array([0, -5]), 5)], sum),
    ]:
        assert cfo.minimize(func, bounds, max_evaluations=40).x.tolist() == [0, -5]


@pytest.mark.parametrize(
    ("make", "words"),
    [
        (lambda: cfo.Choice([*TUBES, TUBES[3]._replace(d=1)]), "'20x5' for 2 rows"),
        (lambda: cfo.Choice([{"a": 1}, {"a": 1}]), "for 2 rows"),
        (lambda: cfo.Choice(TUBES, size=0), "size must be an integer"),
        (lambda: cfo.Range([0, 1], [1, 2, 3]), "low must be one number or 3, got 2"),
        (lambda: cfo.Range([0, 5], [1, 2]), "in element 1, low must be at most high"),
        (lambda: search(more=["left.aera <= 3"]), "left has no field 'aera'. Did you mean 'area'"),
        (lambda: search(more=["left.name <= 3"]), "is text"),
        (lambda: search(more=["left.name == '20x9'"]), "no value of left.name"),
        (
            lambda: search(more=["left.d > 60", "left.d < 70"]),
            "none of its 40 meets 'left.d > 60' and",
        ),
        (lambda: search(x0={"left": "1x1", "right": "20x1"}), "'20x1', '20x2', '20x3' and 37 more"),
    ],
)
def test_bad_input_is_refused_by_name(make, words):
    with pytest.raises(ValueError, match=words):
        make()


def test_a_long_choice_of_names_takes_turns_and_says_what_is_untried():
    def model(name, x):
        tried.add(name)
        return (x - 0.2) ** 2 + int(name) / 1e3

    tried = set()
    bounds = {"name": cfo.Choice(map(str, range(100))), "x": (0, 1)}
    result = cfo.minimize(model, bounds, max_evaluations=40)
    assert result.variables["x"] == pytest.approx(0.2, abs=1e-3) and len(tried) > 10
    assert f"not tried {100 - len(tried)} of the 100 values of name" in result.message
    assert "numeric fields" in result.message
    result = cfo.minimize(model, bounds, max_evaluations=400)
    assert result.variables["name"] == "0" and "not tried" not in result.message


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("", "there are no rows"),
        ("name,d\n", "there are no rows"),
        ("name,d\na,1\nb,2\na,3\n", "line 2 and line 4 both have the name 'a'"),
        ("name,d\na,1\nb,2\nc,3mm\n", "d is '3mm' in line 4, among numbers"),
        ("name,d,d\na,1,2\n", "2 columns are called 'd'"),
        ("a,1\nb,2\n", "no header"),
    ],
)
def test_a_bad_table_is_refused(tmp_path, text, words):
    (tmp_path / "t.csv").write_text(text)
    with pytest.raises(ValueError, match=words):
        cfo.Choice.from_table(tmp_path / "t.csv")


@pytest.mark.parametrize(
    "text",
    [
        "name,n,d\nM 6,2,1.5\n#4,3,\n",
        "Bolts of May\n\nname;n;d (mm)\n;-;mm\nM 6;2;1,5\n#4;3;-\n",
        ",n,d\nM 6,2,1.5\n#4,3,NaN",
        "Supplier,Acme\nname\tn\td [mm]\nM 6\t2\t1.5\n#4\t3\t\n",
    ],
)
def test_tables_as_they_come(tmp_path, text):
    (tmp_path / "t.csv").write_text(text)
    first, second = cfo.Choice.from_table(tmp_path / "t.csv").values
    assert dict(first) == {"name": "M 6", "n": 2, "d": 1.5} and type(first.n) is int
    assert str(second) == "#4" and math.isnan(second.d)


@pytest.mark.slow
def test_a_problem_file_with_fields_in_its_deck(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    Path("Tubes.csv").write_text("name,area,n\nthin,1.5,2\nmid,2.5,4\nthick,4.25,6\nhuge,9,8\n")
    Path("deck.txt").write_text("{tube} {tube.area:.3f} {tube.n:d} {twice} {pair.n} {pair[1]} {w}")
    Path("p.toml").write_text("""
        goal = "maximize"
        [variables]
        tube = { table = "tubes.csv" }
        pair = { table = "tubes.csv", size = 2 }
        w = { bounds = [[1, 1], [2, 2]] }
        [expressions]
        twice = "2 * tube.area"
        [objective]
        command = ["{python}", "-S", "-c", "print(open('deck').read().split()[3])"]
        templates = { deck = "deck.txt" }
        [constraints]
        fits = "tube.area <= 5"
        few = "pair.n <= 2"
        """)
    assert main(["run", "p.toml", "--out", "out"]) == 0
    assert "tube    = thick" in capsys.readouterr().out
    assert Path("out/best/deck").read_text() == "thick 4.250 6 8.5 2 2 thin 1.0 2.0"
    with Path("out/evaluations.tsv").open() as file:
        assert {row["tube"] for row in csv.DictReader(file, delimiter="\t")} == {
            "thin",
            "mid",
            "thick",
        }
    variables = json.loads(Path("out/result.json").read_text())["result"]["variables"]
    assert (variables["tube"], variables["pair"]) == ("thick", ["thin", "thin"])
    assert ">4.25<" in Path("out/report.html").read_text("utf-8")
    assert main(["pick", "out", "tube.n < 6"]) == 0 and "tube = mid" in capsys.readouterr().out
    assert (
        main(["analyze", "p.toml", "--out", "out"])
        == main(["check", "p.toml", "--at", "tube=mid", "pair=thin"])
        == 0
    )
    Path("deck.txt").write_text("{tube.aera} {pair} {w}")
    assert main(["check", "p.toml"]) == 2 and "Did you mean 'area'" in capsys.readouterr().err


def test_the_message_names_the_gaps_that_keep_a_row_from_winning():
    rows = [tube._replace(moment=math.nan) if tube.name == "60x2" else tube for tube in TUBES]
    assert "no number for moment of 60x2." in search(rows, runs=3)[0].message
    assert "no number" not in search(runs=3)[0].message


def test_the_usual_slips_get_their_cure():
    with pytest.raises(TypeError, match=r"use Choice\.from_table"):
        cfo.Choice("tubes.csv")
    with pytest.raises(cfo.ReturnValueError, match=r"write right\.area"):
        search(more=["area <= 300"])


def test_prices_say_that_they_keep_the_rows():
    bounds = dict.fromkeys(["left", "right"], cfo.Choice(TUBES)) | {"length": (0.5, 2)}
    at = {"left": TUBES[-1], "right": TUBES[-1], "length": 1.0}
    remarks = cfo.analyze(strut, bounds, at=at, **ASKED).remarks
    assert any("keep the choice of left, right" in remark for remark in remarks)
