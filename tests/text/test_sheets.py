"""Sheets: every true row and no other, or else the line is named."""

import csv
import io
import math
import re
import statistics
import warnings
import zipfile
from datetime import datetime

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import cfo
from cfo._text.sheets.reader import read_sheet

openpyxl = pytest.importorskip("openpyxl")
SAMPLES = "sample,temp,minutes,y\nA,160,50,30\nB,175,50,37\nC,160,65,34\n"


def save_workbook(path, **tabs):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for title, rows in tabs.items():
        tab = book.create_sheet(title)
        for row in rows:
            tab.append(row)
    book.save(path)
    return path


def as_rows(text):
    def typed(cell):
        return float(cell) if re.fullmatch(r"-?[\d.]+(e[-+]?\d+)?", cell) else cell or None

    return [list(map(typed, row)) for row in csv.reader(io.StringIO(text))]


@pytest.fixture(params=["csv", "xlsx"])
def saved(request, tmp_path):
    """Saves a text with commas as it is, or as a workbook."""

    def save(text):
        path = tmp_path / f"sheet.{request.param}"
        if request.param == "csv":
            path.write_text(text, "utf-8")
            return path
        return save_workbook(path, Data=as_rows(text))

    return save


def read(path, column="m.y"):
    """Give a column as an expression gets it, and the text of any warnings."""
    with warnings.catch_warnings(record=True, action="always") as caught:
        count = cfo.minimize(
            lambda a: {"zero": 0},
            {"a": 0.0},
            data={"m": path},
            value=f"zero + len({column})",
        ).fun
        values = [
            cfo.minimize(lambda a: 0, {"a": 0.0}, data={"m": path}, value=f"a + {column}[{k}]").fun
            for k in range(int(count))
        ]
    return values, " ".join({str(one.message) for one in caught})


def lines_in(remark):
    lists = re.findall(r"(?:line|row)s? ([\d, ]+) (?:is|and)", remark)
    return {int(number) for some in lists for number in some.split(",")}


@pytest.mark.parametrize(
    "summary",
    [
        "Average,165,55,33.667",
        "Total,495,165,101",
        "StDev,8.66,8.66,3.51",
        "Mittelwert,165,55,33.7",
        "Keskiarvo,165,55,33.67",
        "\u00d6sszesen,,,101",
        "\u5e73\u5747,165,55,33.667",
        "Max,175,65,37",
        "Average,,,12",
        ",165,55,33.667",
    ],
)
def test_a_summary_is_no_sample(saved, summary):
    values, remark = read(saved(f"{SAMPLES}{summary}\n"))
    assert values == [30, 37, 34] and lines_in(remark) == {5} and "summary" in remark


def test_summaries_between_days_and_below_each_other(saved):
    text = f"{SAMPLES}\nSnitt,165,55,33.667\n\nD,150,40,20\nE,170,45,25\n"
    text += "Snitt,160,42.5,22.5\nLavest,150,40,20\n"
    values, remark = read(saved(text))
    assert values == [30, 37, 34, 20, 25] and lines_in(remark) == {6, 10, 11}


@pytest.mark.parametrize(
    ("text", "values"),
    [
        ("case,x,y\nnone,0,0\nlow,1,10\nmid,2,20\nhigh,3,30\n", [0, 10, 20, 30]),
        ("case,x,y\ntyp,2,21\nmin,1,10\nmax,3,35\n", [21, 10, 35]),
        ("case,x,y\nA,1,2\nB,3,4\nC,2,3\n", [2, 4, 3]),
        ("x,y,note\n1,2,\n2,4,\n3,6,a bit hot\n", [2, 4, 6]),
        ("sample,y\n#1,5\n#2,6\n#3,7\n", [5, 6, 7]),
        ("sample,y\nA,5\n#3,6\nB,7", [5, 6, 7]),
        ("x,y\n1,1.125\n2,2.125\n3,2.5", [1.125, 2.125, 2.5]),
        ("y\n1.125\n2.125\n2.5", [1.125, 2.125, 2.5]),
        ("x,y\n1,1.2500e+00\n2,2.5", [1.25, 2.5]),
        ("X,y,Start,Increment,\nSequence,Volt,-1e-03,1e-04\n0,1.5,\n1,1.6,\n", [1.5, 1.6]),
        ("y against x\ny,25\n\nx,y\ns,V\n1,5\n\n2,6\n", [5, 6]),
        ("x,y\n1,5\n\nx,y\n2,6\ny,x\n7,3\n", [5, 6, 7]),
        ("x,y,,mean\n1,5,,5.5\n2,6\n", [5, 6]),
        ("x,y\n1,5,,5.5\n2,6\n", [5, 6]),
    ],
)
def test_ordinary_rows_are_read_without_a_word(saved, text, values):
    assert read(saved(text)) == (values, "")


@pytest.mark.parametrize(
    ("text", "values", "named"),
    [
        ("x,y\n1,5\n2,6\n\nSecond day:\n3,7\n4,8\n", [5, 6, 7, 8], {5}),
        ("x,y\n1,5\nTuesday:,by Kim\n3,7\n", [5, 7], {3}),
        ("c,y\nA,5\nB,6\n\nafter lunch,\nC,7\n", [5, 6, 7], {5}),
        ("x,y\n1,5\n2,6\n\nnode,z\n3,7\n", [5, 6], {5, 6}),
        ("x,y\n1,5\n\nx,y,z\n3,7,1\n", [7], {2}),
        ("c,y\nA,5\n%RH50,6\nB,7\n", [5, 7], {3}),
        ("c,y\nA,5\n# B,6\nC,7\n", [5, 7], {3}),
        ("x,y\n1,5\n#NV,6\n3,7\n", [5, 7], {3}),
        ("x,y\n1,5\n2,6\nElapsed time,0.8\n", [5, 6], {4}),
    ],
)
def test_a_line_that_is_not_read_is_named(saved, text, values, named):
    found, remark = read(saved(text))
    assert (found, lines_in(remark)) == (values, named)


@pytest.mark.parametrize(
    "text",
    [
        '"x y"\n1,5\n2,6.5\n',
        '"x,y"\n1,5\n2,6.5\n',
        "x y\n1;5\n2;6,5\n",
        "# x y\n1 5\n2 6.5D+00\n",
        "| x | y |\n|---|---|\n| 1 | 5 |\n| 2 | 6.5 |\n",
        'sep=;\r\n"X";"Y (V)";\r\n1;5;\r\n2;6,5;\r\n;;\r\n',
        '"x" "y"\n"1" 1 5\n"2" 2 6.5\n',
        'x,note,y\n1,"two\nlines",5\n2,3" pipe,6.5\n',
        "y\n5\n6,5\n",
    ],
)
def test_texts_as_programs_and_people_write_them(tmp_path, text):
    (tmp_path / "t.txt").write_text(text, newline="")
    assert read(tmp_path / "t.txt") == ([5, 6.5], "")


@pytest.mark.parametrize(
    "above", ["", "Cooling of May 3\n\n", "time,temp\n", "rate,5\ntime,temp\ns,K\n"]
)
def test_a_column_by_its_number(saved, above):
    path = saved(f"{above}0,90.0\n1,74.5\n2,62.5\n")
    assert read(path, "m[2]") == ([90, 74.5, 62.5], "")
    if "temp" not in above:
        assert read(path, "m['2']") == ([90, 74.5, 62.5], "")
    with pytest.raises(ValueError, match="numbered from 1 to 2"):
        read(path, "m[3]")


def test_names_may_be_numbers(saved):
    assert read(saved("0,1\n5,7.5\n6,8\n"), "m['1']")[0] == [7.5, 8]
    assert read(saved("t,25,50\n5,7.5,1\n6,8,2\n"), "m['25']")[0] == [7.5, 8]


def fit(path, residuals="a * m.x - m.y", **options):
    def model(a, **_):
        runs.append(a)
        return {"t": [0, 9], "line": [0, 9 * a]}

    runs = []
    try:
        return cfo.minimize(
            model,
            {"a": (0, 9)},
            data={"m": path},
            residuals=residuals,
            max_evaluations=20,
            **options,
        )
    except ValueError:
        assert not runs
        raise


@pytest.mark.parametrize(
    ("row", "residuals", "words"),
    [
        ("2,,1", "a * m.x - m.y", r"y is empty or NaN in \w+ 3 .*isfinite\(m.y\)"),
        (",4,1", "interp(m.x, t, line) - m.y", r"x is empty or NaN in \w+ 3"),
        ("2,#N/A,1", "(a * m.x - m.y)[m.x > 1]", r"y is empty or NaN in \w+ 3"),
        ("2,4,", "((a * m.x - m.y) / m.s)[isfinite(m.y)]", r"s is empty or NaN in \w+ 3"),
        ("2,9.91e37,1", "a * m.x - m.y", r"overflow.* in \w+ 3"),
        ("2,-9.9e+37,1", "a * m.x - m.y", r"overflow.* in \w+ 3"),
        ("2,OVLD,1", "a * m.x - m.y", r"y is 'OVLD' in \w+ 3"),
        ("2,#DIV/0!,1", "a * m.x - m.y", r"y is '#DIV/0!' in \w+ 3"),
        ("2,4,0", "(a * m.x - m.y) / m.s", r"s is 0 in \w+ 3 .* divides by zero"),
        ("2,4,0", "(a * m.x - m.y) * (1 / m.s**2)", r"s is 0 in \w+ 3"),
        ("2,0,1", "a * m.x / m.y - 1", r"y is 0 in \w+ 3"),
        ("2,-4,1", "log(1 + a * m.x) - log(m.y)", r"y is -4 in \w+ 3 .* no logarithm"),
    ],
)
def test_a_fault_of_the_data_is_named_before_any_run(saved, row, residuals, words):
    with pytest.raises(ValueError, match=words):
        fit(saved(f"x,y,s\n1,2,1\n{row}\n3,6,1\n"), residuals)


@pytest.mark.slow
@pytest.mark.parametrize(
    "residuals",
    [
        "(a * m.x - m.y)[isfinite(m.y)]",
        "where(isfinite(m.y), a * m.x - m.y, 0)",
        "(interp(m.x, t, line) - m.y)[isfinite(m.x) & isfinite(m.y)]",
        "(a * m.x - m.y)[m.x != 2][:2]",
    ],
)
def test_a_gap_that_does_not_reach_the_value_is_no_fault(saved, tmp_path, residuals):
    path = saved("x,y,s\n1,2,1\n2,,1\n3,6,1\n,,1\n")
    assert fit(path, residuals, journal=tmp_path / "j").x == pytest.approx([2])
    assert "Since" not in fit(path, residuals, journal=tmp_path / "j").message
    assert cfo.load(tmp_path / "j").result_.x == pytest.approx([2])
    assert cfo.report(tmp_path / "j").exists()


def test_a_gap_counts_only_in_the_cases_that_pick_it(saved):
    path, residuals = saved("x,y,s\n1,2,1\n2,,2\n3,6,3\n"), "(a * m.x - m.y)[m.s == s]"
    assert fit(path, residuals, cases={"s": [1, 3]}).x == pytest.approx([2])
    with pytest.raises(ValueError, match=r"y is empty or NaN in \w+ 3"):
        fit(path, residuals, cases={"s": [1, 2]})


def test_known_rows_that_are_dropped_are_counted_with_the_reason(saved):
    text = "n,a,b,value\nA,1,1,7\nB,1,,2\nC,2,1,9.91e37\nD,7,1,1\nE,3,3,1\nAverage,,,1\n"
    bounds = {"a": (0, 5), "b": (0, 5)}
    options = {"known": saved(text), "constraints": "a + b <= 5", "max_evaluations": 1}
    result = cfo.minimize(lambda a, b: 99, bounds, **options)
    assert result.fun == 7
    for words in (
        "2 of 5 known rows serve",
        r"no number for b, in \w+ 3",
        r"no number for value, in \w+ 4",
        r"outside the bounds.*, in \w+ 5",
        "1 violate a [+] b <= 5",
        r"\w+ 7 is a summary",
    ):
        assert re.search(words, result.message)


def test_the_tab_is_found_by_its_columns_or_its_name(tmp_path):
    tabs = {"Notes": [["a remark"]], "Cold": [["x", "y"], [1, 5]], "Other": [["z"], [1]]}
    assert read(save_workbook(tmp_path / "one.xlsx", **tabs))[0] == [5]
    path = save_workbook(tmp_path / "two.xlsx", **tabs, Hot=[["x", "y"], [1, 6]])
    assert read(f"{path}#hot")[0] == [6]
    with pytest.raises(ValueError, match=r"the tabs Cold, Hot.*two.xlsx#Cold"):
        read(path)
    with pytest.raises(ValueError, match="no tab 'Hat' among Notes, Cold, Other, Hot"):
        read(f"{path}#Hat")


def test_a_workbooks_numbers_are_never_in_doubt_and_its_texts_may_be(tmp_path):
    path = tmp_path / "book.xlsx"
    assert read(save_workbook(path, A=[["y"], [980], [1.125], ["2,5"]]))[0] == [980, 1.125, 2.5]
    for cell, words in [("1,250", "row 3 has '1,250'"), (datetime(2026, 3, 1), "2026.* in row 3")]:
        with pytest.raises(ValueError, match=words):
            read(save_workbook(path, A=[["y"], [0.5], [cell]]))


def rewritten(path, old, new, part="xl/worksheets/sheet1.xml"):
    with zipfile.ZipFile(path) as package:
        parts = {name: package.read(name) for name in package.namelist()}
    parts[part], count = re.subn(old, new, parts[part])
    assert count
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as package:
        for name, data in parts.items():
            package.writestr(name, data)
    return path


def test_a_formula_counts_by_its_last_value(tmp_path):
    path = save_workbook(tmp_path / "book.xlsx", A=[["x", "y"], [1, 5], [2, "=A3*3"]])
    assert read(path, "m.x")[0] == [1, 2]
    with pytest.raises(ValueError, match=r"formula =A3\*3 in row 3 has no value"):
        read(path)
    with pytest.raises(ValueError, match="has no value"):  # XlsxWriter stores a zero
        read(rewritten(path, rb"</f><v ?/>|</f><v></v>", b"</f><v>0</v>"))
    assert read(rewritten(path, b"</f><v>0</v>", b"</f><v>6</v>"))[0] == [5, 6]


@pytest.mark.slow
def test_a_workbook_that_cannot_be_read_names_the_cause(tmp_path, monkeypatch):
    path, ole = tmp_path / "book.xlsx", b"\xd0\xcf\x11\xe0\xa1\xb1\x1a\xe1" + bytes(600)
    whole = save_workbook(path, A=[["y"], [1]]).read_bytes()
    for data, words in [
        (ole + "Workbook".encode("utf-16-le"), "old .xls format"),
        (ole + "EncryptedPackage".encode("utf-16-le"), "protected by a password"),
        (whole[: len(whole) // 2], "damaged"),
        (b"%PDF-1.4 y", "no text and no workbook"),
    ]:
        path.write_bytes(data)
        with pytest.raises(ValueError, match=words):
            read(path)
    for old, new, words in [
        (b"</sheetData>", b"<row", "damaged"),
        (b'<row r="2"', b'<row r="2000000000"', "at most 10,000,000 cells and 1,048,576 rows"),
    ]:
        path.write_bytes(whole)
        with pytest.raises(ValueError, match=words):
            read(rewritten(path, old, new))
    path.write_bytes(whole)
    monkeypatch.setattr("cfo._text.sheets.workbook.LARGEST", 1_000_000)
    with pytest.raises(ValueError, match="must unpack to at most 1,000,000 bytes"):
        read(rewritten(path, b"</sheetData>", b" " * 1_000_000 + b"</sheetData>"))
    assert path.stat().st_size < 10_000


@st.composite
def sheets(draw):
    """Rows of cells, the true value of y by each row's line, and the lines that are no rows."""

    def one_of(*options):
        return draw(st.sampled_from(options))

    rng = np.random.default_rng(draw(st.integers(0, 2**32)))
    has_labels = draw(st.booleans())
    names = ["sample"] * has_labels + list(
        draw(st.permutations(["x", one_of("y", "Y (V)", "y [mm]")]))
    )
    column = names.index("x") + 1 if names[-1] != "x" else len(names) - 2
    rows = [*one_of([], [["Series 7"], []], [["y", 25], ["Operator", "Kim"], []]), names]
    rows += one_of([], [[None] * has_labels + ["s", "V"]])
    truth, others, day = {}, set(), []
    odd = ["#3", "%RH50", "!x", "//a", "max", "a, b", '3" pipe', "\u00d6l", "none", "Control"]
    for count in range(draw(st.integers(3, 8))):
        row = [one_of(f"S{count}", f"S{count}", *odd)] * has_labels + rng.normal(9, 40, 2).round(
            4
        ).tolist()
        if count and not draw(st.integers(0, 6)):
            row[column] = None
        rows.append(row)
        day.append(row)
        truth[len(rows)] = row[column]
        between = one_of(None, None, None, "blank", "remark", "total")
        numbers = [[one[k] for one in day if one[k] is not None] for k in (-2, -1)]
        if between == "total" and has_labels and min(map(len, numbers)) > 2:
            statistic = one_of(sum, statistics.mean, statistics.stdev)
            rows.append(
                [
                    one_of("Total", "Yhteens\u00e4", "\u03c3"),
                    *(round(statistic(one), 3) for one in numbers),
                ]
            )
            others.add(len(rows))
            day = []
        if between in ("blank", "remark"):
            rows.append([])
        if between == "remark":
            rows.append([one_of("Second day:", "# new probe", "after lunch")])
            others.add(len(rows))
    return rows, truth, others


@settings(max_examples=3 * settings().max_examples)
@given(sheets(), st.sampled_from([",", ";", "\t", "xlsx"]))
def test_every_true_row_and_no_other_or_the_line_is_named(tmp_path, sheet, form):
    rows, truth, others = sheet
    path = tmp_path / "sheet"
    if form == "xlsx":
        save_workbook(path, A=rows)
    else:
        mark = "," if form == ";" else "."
        with path.open("w", encoding="utf-8", newline="") as file:
            cells = [
                [str(c).replace(".", mark) if type(c) is float else c for c in r] for r in rows
            ]
            csv.writer(file, delimiter=form).writerows(cells)
    found = read_sheet(path, ["x", "y"])
    named = {number for numbers in found.left_out.values() for number in numbers}
    assert set(found.numbers) | named == truth.keys() | others
    assert not set(found.numbers) & others
    for number in named & truth.keys():  # only for a name that looks like a comment
        assert re.match("%|!|//", rows[number - 1][0])
    column = found.header.find("y")
    for row, number in enumerate(found.numbers):
        value = found.number(row, column) if found.rows[row][column] else None
        assert value == truth[number] or math.isclose(value, truth[number])
