"""Outputs by pattern, JSON key and column, with suffixes."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from cfo import Output

XFOIL = """
       XFOIL         Version 6.99
 Calculated polar for: NACA 2412
 Mach =   0.000     Re =     1.000 e 6     Ncrit =   9.000

   alpha    CL        CD       CDp       CM     Top_Xtr  Bot_Xtr
  ------ -------- --------- --------- -------- -------- --------
"""
ROWS = """\
   0.000   0.2371   0.00566   0.00052  -0.0520   0.6517   0.6796
   2.000   1.5000   0.00578   0.00079  -0.0481   0.5256   0.9675
"""


def read(text, **options):
    return np.ravel(Output(**options).read(text)).tolist()


@pytest.mark.parametrize(
    "text",
    [
        XFOIL + ROWS + "\n Done in 3 s\n",
        "alpha,CL\n0,0.2371\n2,1.5\n",
        'sep=;\r\nCL against alpha\r\n\r\n"Alpha";"cl";\r\n0;0,2371;\r\n2;1,5;\r\n;;\r\n',
        "CL\n0,2371\n1,5",
        "# alpha CL\n0 0.2371\n# a comment, 7 8\n2 1.5D+00\n",
        "angle of attack\tCL [-]\tnote\ndeg\t-\t\n0\t0.2371\ta, b\n2\t1.5\n",
        "angle of attack   CL\n0.0   0.2371\n2.0   1.5\n",
        "alpha [deg] CL\n0 0.2371\nWARNING: slow\n\nalpha [deg] CL\n2 1.5\n\nx y\n7 8\n",
        "| alpha | CL |\n|---|---|\n| 0 | 0.2371 |\n| 2 | 1.5 |\n",
        'case,note,CL\nup,"two\nlines",0.2371\ndown,,"1,5"\n',
        "case CL\nup 0.2371\ndown 1.5\n",
        "case,CL\n#1,0.2371\nB,1.5\n",
        "alpha,CL\n0,0.2371\n#1,7\n2,1.5\n",
        "alpha,CL\n0,0.2371\nCL,alpha\n1.5,2\n",
    ],
    ids=range(14),
)
def test_tables_as_they_come(text):
    assert (read(text, column="CL"), read(text, column="CL", all=True)) == ([1.5], [0.2371, 1.5])


@pytest.mark.parametrize(
    ("text", "words"),
    [
        (XFOIL, "no numbers for 'CL'"),
        ("alpha,CD\n1,2", "no column 'CL' among alpha, CD"),
        ("a,CL\n1,2\n2,NaN", "'NaN' is not a usable"),
        ("a,CL\n1,2\n2,", "'' is not a usable"),
        ("a CL\n1 2\n2 *****", "not a usable"),
        ("a CL\n1 2\n2 failed", "'failed' is not a usable"),
        ("CL\n1\nfailed", "failed"),
        ("a CL b\n1 2 3\n2.0-1.5 3", "line 3 has 2 values under 3 names"),
        ("a,CL\n1,2\nmean,2", "line 3 begins with 'mean'"),
        ("a,CL\n0,5,1,5", "decimal commas"),
        ("a\tCL\n1\t1,234", "decimals or thousands"),
        ("a;CL\n0,5;1.234", "decimals or thousands"),
        ("a;CL\n1;980\n2;1.250", "decimals or thousands"),
        ("1\t\tCL", "no column 'CL'|as no header does"),
        ("a,CL[1],CL[2]\n1,2,3", r"first entry is CL\[0\]"),
        ("f CL\n1 9.9e-01, -6.2e-04", "complex pair"),
        ("CL,CL\n1,2", "both called"),
    ],
)
def test_a_doubtful_table_names_the_cause(text, words):
    with pytest.raises(ValueError, match=words):
        read(text, column="CL")


@pytest.mark.parametrize(
    ("text", "value"),
    [
        ("a;CL\n1;1,234", 1.234),
        ("a;CL\n1;1.234", 1.234),
        ('a,CL\n0.5,"1,234"', 1234),
        ("a;CL\n1;1.234,5", 1234.5),
        ("a;CL\n1;1 234,5", 1234.5),
    ],
)
def test_thousands(text, value):
    assert read(text, column="CL") == [value]


def test_a_header_in_a_code_page(tmp_path):
    (tmp_path / "t").write_bytes("L\u00e4nge;b\n2,5;1".encode("cp1252"))
    assert Output(column="l\u00e4nge").read_file(tmp_path / "t").value == 2.5


@given(
    st.lists(st.lists(st.floats(-1e9, 1e9), min_size=3, max_size=3), min_size=1, max_size=4),
    st.sampled_from([(",", "."), (";", ","), (";", "."), ("\t", ","), ("  ", "."), (" ", ",")]),
    st.sampled_from(["", "Run 7, with b = 3\n\n", "# b\n"]),
    st.sampled_from([".6e", ".5f"]),
)
def test_a_written_table_reads_back(rows, marks, title, spec):
    lines = [["a", "B", "c"], *([format(x, spec).replace(".", marks[1]) for x in r] for r in rows)]
    text = title + "\n".join(map(marks[0].join, lines))
    assert read(text, column="b", all=True) == [float(format(row[1], spec)) for row in rows]


JSON = """log 1
[1] start
{"totals": {"mass": 1}}
{
 "totals": {"mass": 2.5, "a.b": "3e2"},
 "cases": [{"m": 4}, {"m": 5}], "no": null}
bye"""


@pytest.mark.parametrize(
    ("options", "values"),
    [
        ({"key": "totals.mass"}, [2.5]),
        ({"key": "totals.mass", "all": True}, [1, 2.5]),
        ({"key": "totals.a.b"}, [300]),
        ({"key": "cases[1].m"}, [5]),
        ({"key": "cases.m"}, [4, 5]),
    ],
)
def test_json(options, values):
    assert read(JSON, **options) == values


@pytest.mark.parametrize(
    ("text", "key", "words"),
    [
        (JSON, "totals.mas", "Did you mean 'mass'"),
        (JSON, "no", "has null"),
        (JSON, "totals", "not a usable number"),
        ('{"m": NaN}', "m", "not a usable number"),
        ('{"m": 1}\n{"m": 2, "n', "m", "broken off"),
        ("m = 1", "m", "no valid JSON"),
        ("[" * 100_000, "m", "nested too deeply"),
    ],
    ids=range(7),
)
def test_bad_json(text, key, words):
    with pytest.raises(ValueError, match=words):
        read(text, key=key)


@pytest.mark.parametrize("pattern", ["gain", r"gain = (\S+)", r"gain = ([\d.]+)"])
def test_every_match(pattern):
    text = "Computing gain now\ngain = 1\nmin_gain = 9\ngain = 2.5\n"
    assert read(text, pattern=pattern, all=True) == [1, 2.5]
    with pytest.raises(ValueError, match="not a usable number"):
        read(text + "gain = failed\ngain = 3\n", pattern=pattern, all=True)


@pytest.mark.parametrize(
    ("word", "style", "value"),
    [
        ("400p", "spice", 4e-10),
        ("3.3MEG", "spice", 3.3e6),
        ("3.3M", "spice", 3.3e-3),
        ("3.3M", "si", 3.3e6),
        ("4k7", "spice", 4700),
        ("-4.7\u00b5F", "spice", -4.7e-6),
        ("1.1 ns", "spice", 1.1e-9),
        ("2mil", "spice", 50.8e-6),
        ("1.5e3k", "spice", 1.5e6),
        ("2.5V", "spice", 2.5),
        ("2.5A", "spice", 2.5),
        ("0p", "spice", 0),
        ("1e-3 at 5", "spice", 1e-3),
    ],
)
def test_suffixes(word, style, value):
    assert read(f"delay = {word}\n", pattern="delay", suffixes=style) == [value]
    if " " not in word and word[-1] not in "VA":
        assert read(f"delay = {word}\n", pattern=r"= (\S+)", suffixes=style) == [value]
        assert read(f"delay = {word}\n", suffixes=style) == [value]
        assert read(f"t,delay\n1,{word}\n", column="delay", suffixes=style) == [value]
        assert read(f'{{"delay": "{word}"}}', key="delay", suffixes=style) == [value]


def test_megahertz_is_not_read_as_spices_milli():
    with pytest.raises(ValueError, match='suffixes = "si"'):
        read("f = 3MHz", pattern="f", suffixes="spice")


def test_a_nodes_number_is_not_taken_for_its_value():
    with pytest.raises(ValueError, match=r"before the brackets of \(2\)"):
        Output(pattern="v(2)")
    assert read("v(2) = 12\nv2 = 5", pattern=r"v\(2\)") == [12]
