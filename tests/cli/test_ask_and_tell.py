"""`cfo ask` and `cfo tell`."""

import csv
import io
import math
import re
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

import cfo
from cfo._cli.main import main

LAB = """\
goal = "maximize"
[variables]
temp = { bounds = [120, 200], step = 5 }
minutes = { bounds = [10, 90], step = 5 }
hardener = { bounds = [5, 25], step = 0.5 }
[outputs]
strength = {}
warp = {}
[objective]
value = "strength"
[constraints]
flat = "warp <= 0.5"
"""
HEADER = "temp,minutes,hardener,strength,warp\n"


@pytest.fixture
def run(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    Path("lab.toml").write_text(LAB)

    def run(command, table=None, code=0):
        if table is not None:
            Path("todo.csv").write_bytes(table if isinstance(table, bytes) else table.encode())
        assert main(command.split()) == code, capsys.readouterr().err
        return capsys.readouterr()

    return run


def rows_of(printed):
    return list(csv.reader(io.StringIO(printed.out)))[1:]


def filled(rows, *outputs):
    pairs = zip(rows, outputs, strict=False)
    return HEADER + "".join(f"{','.join(row[:3])},{output}\n" for row, output in pairs)


def measured(temp, minutes, hardener):
    cure = 1 - math.exp(-minutes / 45 * math.exp((temp - 160) / 25))
    strength = 50 * cure * math.exp(-(((hardener - 19) / 12) ** 2))
    warp = 0.31 * (temp / 160) ** 3 * (minutes / 50) ** 0.6 * (hardener / 15) ** 0.7
    return "failed," if temp >= 175 else f"{strength:.2f},{warp:.4f}"


def stored():
    return cfo.read_journal("lab/journal.sqlite")


@pytest.mark.slow
def test_the_adhesive_job(run):
    for _ in range(8):
        rows = rows_of(run("ask lab.toml --out lab -n 4"))
        run("tell lab todo.csv", filled(rows, *(measured(*map(float, row[:3])) for row in rows)))
    result = cfo.load("lab").result_
    assert result.nfev == len(set(map(tuple, stored().x))) == 32 and result.n_failed <= 8
    assert result.fun >= 43.5 and result.success and Path("lab/report.html").exists()


def test_rows_may_be_told_left_open_failed_or_withdrawn_and_twice(run):
    rows = rows_of(run("ask lab.toml --out lab -n 5"))
    table = filled(rows, "30,0.3", ",", "Failed,", "withdrawn,", "31,")
    for news in ("2 new, 1 withdrawn", "0 new, 2 known before"):
        printed = run("tell lab todo.csv", table)
        assert news in printed.out and "line 6 is not stored until it has warp" in printed.err
        assert rows_of(run("ask lab --pending")) == [rows[1], rows[4]]
        assert len(stored().fun) == 2


@pytest.mark.parametrize(
    "table",
    [
        b"\xef\xbb\xbftemp;minutes;hardener;strength;warp\r\n162;50;15,0;30,5;0,31\r\n",
        "Warp\tnote\tTemp\tminutes\thardener\tstrength (MPa)\r\n"
        "0.31\ta bit hot\t162\t50\t15\t30.5\r\n".encode("utf-16"),
        b'"temp","minutes","hardener","strength","warp"\n162,50,15,"30,5","0,31"\n,,,,\n',
    ],
)
def test_a_table_as_a_spreadsheet_saves_it(run, table):
    run("ask lab.toml --out lab")
    assert "0 pending" in run("tell lab todo.csv", table).out
    assert (stored().x.tolist(), stored().fun.tolist()) == ([[162, 50, 15]], [30.5])


@pytest.mark.parametrize(
    ("row", "message"),
    [
        ("175,50,15,about 30,0.3", "strength must be a number, .* got 'about 30' in line 3"),
        ("175,50,15,nan,0.3", "got 'nan' in line 3"),
        ("175,,15,30,0.3", "minutes must be a number, got '' in line 3"),
        ("hot,50,15,30,0.3", "temp must be a number, got 'hot' in line 3"),
        ("175,50,15,30,5,0,3", "line 3"),
        ("175,50,15,30,withdrawn", "line 3 has a result"),
        ("160,50,15,31,0.3", "line 3 has strength = 31.0, .* is in line 2"),
    ],
)
def test_a_bad_row_is_named_and_nothing_is_stored(run, row, message):
    rows = rows_of(run("ask lab.toml --out lab -n 2"))
    printed = run("tell lab todo.csv", f"{HEADER}160,50,15,30,0.3\n{row}\n", code=2)
    assert re.search(message, printed.err) and "Nothing was stored" in printed.err
    assert rows_of(run("ask lab --pending")) == rows and len(stored().fun) == 0


def test_the_table_of_runs_tells_between_steps_from_outside_the_bounds(run):
    run("ask lab.toml --out lab")
    Path("t.csv").write_text(f"{HEADER}162,50,15,31,0.3\n210,50,15,31,0.3\n175,50,15,failed,\n")
    run("tell lab t.csv")
    with Path("lab/evaluations.tsv").open() as file:
        rows = [(row["verdict"], row["value"]) for row in csv.DictReader(file, delimiter="\t")]
    assert rows == [("between steps", "31.0"), ("outside the bounds", "31.0"), ("failed", "")]
    assert "search ended with" not in Path("lab/report.html").read_text("utf-8")


def test_a_result_is_corrected_only_on_request(run):
    rows = rows_of(run("ask lab.toml --out lab -n 3"))
    run("tell lab todo.csv", filled(rows, "300,0.3", "20,0.3"))
    assert "--replace" in run("tell lab todo.csv", filled(rows, "30,0.3", "20,0.3"), code=2).err
    run("tell lab todo.csv --replace")
    assert cfo.load("lab").result_.fun == 30 and rows_of(run("ask lab --pending")) == rows[2:]
    assert sorted(stored().fun) == [20, 30] and "300" not in Path("lab/evaluations.tsv").read_text()


def test_under_noise_each_row_counts_once(run):
    Path("lab.toml").write_text(LAB + "[optimizer]\nnoisy = true\n")
    rows = rows_of(run("ask lab.toml --out lab")) * 3
    for count in (2, 2, 3):
        run("tell lab todo.csv", filled(rows[:count], "30,0.3", "31,0.3", "30,0.3"))
        assert len(stored().fun) == count


def test_a_result_is_stored_beyond_the_budget(run):
    Path("lab.toml").write_text(LAB + "[optimizer]\nmax_evaluations = 1\n")
    rows = rows_of(run("ask lab.toml --out lab -n 3"))
    run("tell lab todo.csv", filled(rows, "30,0.3"))
    assert "max_evaluations=1" in run("ask lab", code=1).err
    assert "Best value    33" in run("tell lab todo.csv", f"{HEADER}120,10,5,33,0.1\n").out


def test_tell_follows_the_problem_file_and_falls_back_on_its_copy(run):
    rows = rows_of(run("ask lab.toml --out lab -n 2"))
    Path("lab.toml").write_text(LAB.replace("<= 0.5", "<= 0.2"))
    assert "Best value    20" in run("tell lab todo.csv", filled(rows, "30,0.3", "20,0.1")).out
    shutil.move("lab", Path("elsewhere/lab"))
    assert "Best value    20" in run("tell elsewhere/lab todo.csv").out


def test_choices_and_short_numbers_come_back_exactly(run):
    variables = 'metal = { values = ["a, b", "=c"] }\nx = [-1, 2.3]\nload = 3\n'
    variables += "r = { bounds = [1e-3, 1e3], log = true }"
    Path("lab.toml").write_text(f'goal = "minimize"\n[variables]\n{variables}\n')
    text = run("ask lab.toml --out lab -n 12").out
    rows = list(csv.reader(io.StringIO(text)))[1:]
    assert text.startswith("metal,x,load,r,value\n") and {r[0] for r in rows} == {"a, b", "'=c"}
    assert all(float(f"{float(cell):.6g}") == float(cell) for row in rows for cell in row[1:4])
    assert "0 pending" in run("tell lab todo.csv", text.replace(",\n", ",1.5\n")).out
    table = "metal,x,r,value\noak,0,1,1\n"
    assert "got 'oak' in line 2" in run("tell lab todo.csv", table, code=2).err


def test_a_folder_serves_python_too(run):
    rows = rows_of(run("ask lab.toml --out lab -n 2"))
    run("tell lab todo.csv", filled(rows, "30,0.3"))
    lab = cfo.load_problem("lab.toml")
    optimizer = cfo.HybridOptimizer(journal="lab/journal.sqlite")
    with optimizer.start(lab.bounds, value="strength") as search:
        assert search.result.fun == 30
        search.tell([{"strength": 35, "warp": 0.4}], designs=search.pending)
    with lab.start(journal="lab/journal.sqlite") as search:
        assert (search.result.fun, search.pending) == (35, [])


def test_commands_refuse_the_other_kind_of_problem_file(run):
    assert "cfo ask" in run("run lab.toml", code=2).err
    assert "no result folder" in run("tell lab todo.csv", code=2).err
    run("init")
    assert "no command" in run("ask problem.toml --out lab", code=2).err
    assert not Path("lab").exists()


@pytest.mark.slow
def test_commands_at_once_lose_nothing(run):
    rows = rows_of(run("ask lab.toml --out lab -n 6"))
    for k, row in enumerate(rows):
        Path(f"{k}.csv").write_text(filled([row], f"{k},0.1"))
    command = [sys.executable, "-m", "cfo", "tell", "lab"]
    tells = [subprocess.Popen([*command, f"{k}.csv"]) for k in range(6)]
    assert [tell.wait() for tell in tells] == [0] * 6
    assert sorted(stored().fun) == list(range(6)) and cfo.load("lab").result_.nfev == 6


def test_under_noise_a_correction_must_list_all_runs_of_its_design(run):
    Path("lab.toml").write_text(LAB + "[optimizer]\nnoisy = true\n")
    rows = rows_of(run("ask lab.toml --out lab")) * 2
    run("tell lab todo.csv", filled(rows, "30,0.3", "310,0.3"))
    printed = run("tell lab todo.csv --replace", filled(rows, "31,0.3"), code=2)
    assert "list all runs" in printed.err
    run("tell lab todo.csv --replace", filled(rows, "30,0.3", "31,0.3"))
    assert sorted(stored().fun) == [30, 31]


def test_a_withdrawn_row_takes_one_repeat_and_none_that_is_open(run):
    Path("lab.toml").write_text(LAB + "[optimizer]\nnoisy = true\n")
    run("tell lab todo.csv", filled(rows_of(run("ask lab.toml --out lab")), "30,0.3"))
    for _ in range(10):
        rows = rows_of(run("ask lab -n 6"))
        if repeats := [row for row in rows if rows.count(row) > 1]:
            break
        run("tell lab todo.csv", filled(rows, *(measured(*map(float, row[:3])) for row in rows)))
    rows.sort(key=lambda row: row != repeats[0])
    for _ in range(2):
        assert "5 pending" in run("tell lab todo.csv", filled(rows, "withdrawn,", *[","] * 5)).out


@pytest.mark.parametrize("noisy", ["true", "false"])
def test_an_output_that_is_added_later_is_not_dropped(run, noisy):
    text = f"{LAB}[optimizer]\nnoisy = {noisy}\n"
    Path("lab.toml").write_text(text)
    rows = rows_of(run("ask lab.toml --out lab"))
    run("tell lab todo.csv", filled(rows, "30,0.3"))
    Path("lab.toml").write_text(text.replace("warp = {}", "warp = {}\ngloss = {}"))
    table = filled(rows, "30,0.3,7").replace("warp", "warp,gloss")
    assert "--replace" in run("tell lab todo.csv", table, code=2).err
    run("tell lab todo.csv --replace")
    assert stored().outputs["gloss"].tolist() == [7]


@pytest.mark.parametrize("name", ["!a", "%b", "//c", "# d", "Average", "=e"])
@pytest.mark.parametrize("file", ["runs.csv", "runs.xlsx"])
def test_any_name_of_a_choice_comes_back_from_our_own_sheet(run, name, file):
    if file.endswith("xlsx"):
        openpyxl = pytest.importorskip("openpyxl")
    Path("lab.toml").write_text(
        f'goal = "minimize"\n[variables]\nm = {{ values = ["oak", "{name}"] }}\n'
    )
    assert "Added 2 designs" in run(f"ask lab.toml --out lab -n 2 --save {file}").out
    if file.endswith("csv"):
        Path(file).write_text(Path(file).read_text().replace(",\n", ",1.5\n"))
    else:
        book = openpyxl.load_workbook(file)
        assert [cell.data_type for cell in book.active["A"]] == ["s"] * 3
        book.active["B2"] = book.active["B3"] = 1.5
        book.save(file)
    printed = run(f"tell lab {file}")
    assert "2 new" in printed.out and "0 pending" in printed.out and not printed.err


def test_one_workbook_serves_the_whole_job(run):
    openpyxl = pytest.importorskip("openpyxl")
    run("ask lab.toml --out lab -n 2 --save lab.xlsx")
    book = openpyxl.load_workbook("lab.xlsx")
    book.active["D2"], book.active["E2"], book.active["F1"] = 30, 0.3, "note"
    book.create_sheet("Notes")["A1"] = "=1+1"
    book.save("lab.xlsx")
    assert "1 new" in run("tell lab lab.xlsx").out
    assert "Added 0 designs" in run("ask lab --pending --save lab.xlsx").out
    run("ask lab -n 2 --save lab.xlsx")
    book = openpyxl.load_workbook("lab.xlsx")
    rows = [[str(cell) for cell in row[:3]] for row in book["Runs"].iter_rows(3, values_only=True)]
    assert rows == [row[:3] for row in rows_of(run("ask lab --pending"))] and len(rows) == 3
    assert (book["Runs"]["D2"].value, book["Notes"]["A1"].value) == (30, "=1+1")
    book["Notes"].add_chart(openpyxl.chart.LineChart())
    book.save("lab.xlsx")
    assert "would be lost" in run("ask lab --save lab.xlsx", code=2).err
    assert len(rows_of(run("ask lab --pending"))) == 3


def test_saving_keeps_a_texts_delimiter_and_columns(run):
    Path("t.csv").write_text("warp;Hardener;temp;minutes;strength\n0,3;5,5;120;10;3")
    run("ask lab.toml --out lab --save t.csv")
    assert Path("t.csv").read_text().splitlines()[1:] == ["0,3;5,5;120;10;3", ";15;160;50;"]


@pytest.mark.slow
@pytest.mark.parametrize("wrong", ["106,50,15", "165,50,15", "162,50,15", "1600,50,15"])
def test_a_row_at_a_mistyped_design_is_taken_back(run, wrong):
    run("ask lab.toml --out lab")
    run("tell lab todo.csv", f"{HEADER}{wrong},40,0.3\n120,10,5,3,0.1\n")
    table = f"{HEADER}{wrong},withdrawn,\n160,50,15,39,0.3\n"
    assert "line 2 has a stored result" in run("tell lab todo.csv", table).err
    assert "1 taken back" in run("tell lab todo.csv --replace").out
    assert sorted(stored().fun) == [3, 39] and cfo.load("lab").result_.fun == 39
    assert "taken back" not in run("tell lab todo.csv --replace").out


@pytest.mark.slow
@pytest.mark.parametrize(("old", "new"), [("3", "5"), ("2.5", "2.6"), ('"oak"', '"ash"')])
@pytest.mark.parametrize("result", ["30,0.3", "failed,"])
def test_a_sheet_without_a_changed_constant_is_not_stored_anew(run, old, new, result):
    Path("lab.toml").write_text(LAB.replace("[outputs]", f"load = {old}\n[outputs]"))
    run("ask lab.toml --out lab")
    run("tell lab todo.csv", f"{HEADER}160,50,15,{result}\n")
    Path("lab.toml").write_text(LAB.replace("[outputs]", f"load = {new}\n[outputs]"))
    printed = run("tell lab todo.csv", f"{HEADER}160,50,15,{result}\n120,10,5,3,0.1\n")
    assert f"line 2: told before at load = {old.strip(chr(34))}" in printed.err
    assert "1 new" in printed.out and len(stored().fun) == 2


@pytest.mark.slow
@pytest.mark.parametrize(
    ("limit", "digits"), [("== 1", 3), ("== 1", 2), ("== 1.5", 3), ("<= 1", 2)]
)
def test_shares_that_are_weighed_a_little_off_settle_and_say_why_they_cannot_win(
    run, limit, digits
):
    variables = "a = [0, 1]\nb = [0, 1]\nc = [0, 1]"
    total = f'total = "a + b + c {limit}"'
    Path("lab.toml").write_text(
        f'goal = "maximize"\n[variables]\n{variables}\n[constraints]\n{total}'
    )
    rows = np.array([row[:3] for row in rows_of(run("ask lab.toml --out lab -n 10"))], float)
    made = (rows + 0.6 * 10.0**-digits).round(digits).clip(0, 1)
    table = "a,b,c,value\n" + "".join(f"{a},{b},{c},{k}\n" for k, (a, b, c) in enumerate(made))
    printed = run("tell lab todo.csv", table)
    assert "10 stored, and 0 pending" in printed.out
    assert re.search(r"told runs cannot be the result.*line \d+: total", printed.err, re.DOTALL)


@pytest.mark.parametrize("row", ["Average,167.5,50,15,33.5,0.35", "Summe,335,100,30,67,0.7"])
def test_a_summary_is_not_told(run, row):
    run("ask lab.toml --out lab")
    printed = run("tell lab todo.csv", f"n,{HEADER}A,160,50,15,30,0.3\nB,175,50,15,37,0.4\n{row}\n")
    assert "2 new" in printed.out and "line 4 is a summary" in printed.err
