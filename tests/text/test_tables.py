"""Tables: the true column, a warning or a refusal, and never another number."""

import tracemalloc

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import cfo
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


LAMMPS = """\
thermo_style custom step temp pe
Per MPI rank memory allocation (min/avg/max) = 3.119 | 3.119 | 3.119 Mbytes
Step Temp PotEng
       0            1   -6.7733681
     100        0.558   -6.1062170
Loop time of 0.0143979 on 1 procs for 100 steps with 256 atoms

100.0% CPU use with 1 MPI tasks x 1 OpenMP threads
Section |  min time  |  avg time
--------------------------------
Pair    | 0.0091075  | 0.0091075

thermo_style custom step pe temp press
velocity all scale 3.0
Step PotEng Temp Press
     100    -6.106217            3   0.15183609
WARNING: Bond atoms missing (src/ntopo.cpp:85)
     200    -4.729672        1.954    6.0995306
Loop time of 0.0143979 on 1 procs for 100 steps with 256 atoms

Histogram: 1 0 0
Dangerous builds = 10
print "the temp is fine"
Total wall time: 0:00:00
"""
SWMM = """\
  ---------------------------------------------------
                                 Maximum  Time of Max
                        Hours       Rate   Occurrence
  Node                 Flooded       CFS  days hr:min
  ---------------------------------------------------
  J1                      0.25      3.12     0  01:00


  ---------------------------
  Outfall      Freq      Flow
  ---------------------------
  Out1        99.50      7.25
"""
THREE_PORTS = """\
# GHz S DB R 50
!freq dBS11 angS11 dBS12 angS12 dBS13 angS13
!     dBS21 angS21 dBS22 angS22 dBS23 angS23
!     dBS31 angS31 dBS32 angS32 dBS33 angS33
1.0 -11 0 -12 0 -13 0
    -21 0 -22 0 -23 0
    -31 0 -32 0 -33 0
"""
TWO = "Step,Temp,Pe\n1,300,-5\n2,310,-6\n\nnode,x,y\n3,11,1.9\n"
FORCES = "# Force\n# CofR : (0 0 0)\n#\n# Time (total_x total_y total_z)\n1 (9 1 1)\n2 (11.5 2 3)\n"
MASSES = "part,mass,stress\nwing,21,40\ntotal,33.5,42\n"


@pytest.mark.parametrize(
    ("text", "column", "values"),
    [
        # The last table that has the column counts.
        (LAMMPS, "Temp", [3, 1.954]),
        (LAMMPS.replace("\n", "\r\n"), "temp", [3, 1.954]),
        ("a,T\n1,2\n\nT [K],b,c\n3,4,5\n", "T", [3]),
        ("# a T\n1 2\n# b c T\n3 4 5\n", "T", [5]),
        ("a T\n1 2\n2 3\n\nWrote T to disk\n3 files\n", "T", [2, 3]),
        ("a T b\n1 2 3\n\nResults for T\n\nnode x y\n7 8 9\n", "T", [2]),
        # A table ends.
        (TWO, "Temp", [300, 310]),
        (TWO.replace("Step", "# Step").replace("node", "# node"), "Temp", [300, 310]),
        (
            TWO.replace("Step", "#Step").replace("node", "#node").replace(",", " "),
            "Temp",
            [300, 310],
        ),
        (TWO.replace("\n\n", "\n"), "Temp", [300, 310]),
        (TWO.replace(",", "\t").replace("y\n", "y\n-\tm\tm\n"), "Temp", [300, 310]),
        (TWO.replace(",y", "").replace(",1.9", ""), "Temp", [300, 310]),
        (MASSES + "node,x,y\n3,11,1.9\n", "mass", [21, 33.5]),
        (MASSES + "\nmass,7\nstress,8\n", "mass", [21, 33.5]),
        (MASSES + "Simulation complete\n", "mass", [21, 33.5]),
        (MASSES + "Elapsed time,0.8\n", "mass", [21, 33.5]),
        ("part mass\nwing 21\nElapsed 0.8\n", "mass", [21]),
        ("t y\n1 5\n2 6\n\nFinal positions of nodes:\n70 1\n", "y", [5, 6]),
        ("t y\n1 5\n2 6\nNo warnings were issued\n", "y", [5, 6]),
        (MASSES + "\n**********\nTimings\n**********\nmesh,11,1\n", "mass", [21, 33.5]),
        ("part,mass,note\na,1,x\nWall time,0.8\n", "mass", [1]),
        ("c y\nup 5\nNormal termination\n", "y", [5]),
        ("c y\nup 5\nConverged in 12 iterations\n", "y", [5]),
        ("t y\n1 4\n2 5\nSTOP 0\n", "y", [4, 5]),
        # Rows and rules in all their looks.
        ("part,y\nraw part,40\nfinished part,33.5\n", "y", [40, 33.5]),
        ("c,y\n66 deg,4\ngust,5\n", "y", [4, 5]),
        ("c,y\nunit,USD\na,4\n", "y", [4]),
        ("c y\n~~~~~~\na 4\nb 5\n~~~~~~\n", "y", [4, 5]),
        (
            "\u2502 t \u2502 y \u2502\n\u251c\u2524\n\u2502 1 \u2502 4 \u2502\n\u2514\u2500\n",
            "y",
            [4],
        ),
        ("t\ty\n1\t0\n2\t1.125\n", "y", [0, 1.125]),
        ("t y\n0.001 4\n0.002 4.5\nremeshing\n0.1 5\n", "y", [4, 4.5, 5]),
        # It goes on after remarks, messages and blank lines.
        ("t y\n1 5\n\n2 6 ! remark\n", "y", [5, 6]),
        ("t y\n1 5\n\n2 6 # 3 retries\n", "y", [5, 6]),
        ("t,y\n1,5\n\n2,6 // last\n", "y", [5, 6]),
        ("t y\n1 5\n2 6 converged\n", "y", [5, 6]),
        ("t y\n1 5\n2 6\nWriting the restart file\n3 7\n", "y", [5, 6, 7]),
        ("c,y\r\r\nup,5\r\r\ndown,6\r\r\n", "y", [5, 6]),
        ("c y\n\nup 5\n\ndown 6\n\nleft 7\n", "y", [5, 6, 7]),
        ("case          y\nhover       120\nhard landing  260\n", "y", [120, 260]),
        ("case y\n#1 5\n#2 6\n", "y", [5, 6]),
        # Headers.
        ("a,mass(kg)\n1,2\n", "mass", [2]),
        ("a mass[kg] b\n1 2 3\n", "mass", [2]),
        ("t / s   mass / kg   b\n1 2 3\n", "mass", [2]),
        ("t/s;mass/kg\n1;2\n", "mass", [2]),
        ("t (s) moment [N m] b\n1 2 3\n", "moment", [2]),
        ('a,"total\nmass",b\n1,2,3\n', "total mass", [2]),
        ('"a","mass\r\n[kg]"\r\n1,2\r\n', "mass", [2]),
        ('"a" "mass"\n"1" 5 2\n"2" 6 3\n', "mass", [2, 3]),
        ('"a"\t"mass"\n"1"\t5\t2\n', "mass", [2]),
        ("   a  mass\n0  5     2\n1  6     3\n", "mass", [2, 3]),
        ("a,mass\n1,2,check this\n2,3\n", "mass", [2, 3]),
        ("a;mass;;\n1;2;;see 2b\n", "mass", [2]),
        ("     Hours    Rate\nNode   wet     CFS\nJ1   0.25    3.12\n", "CFS", [3.12]),
        (SWMM, "CFS", [3.12]),
        # Vectors in brackets.
        (FORCES, "total_x", [9, 11.5]),
        (FORCES.replace("e (", "e\t(").replace("2 (", "2\t("), "total_z", [1, 3]),
        ("# Time (a_x a_y) (b_x b_y)\n1 ((1 2) (3 4))\n", "b_x", [3]),
        ("# Time areaAverage(U) p\n1 (1 2 3) 7\n", "p", [7]),
        # Columns by number.
        (
            " 0.0e+00  1.5e+00  0.0e+00  7.0e+00 \n 1.0e-03  2.5e+00  1.0e-03  8.0e+00 \n",
            2,
            [1.5, 2.5],
        ),
        (FORCES, 3, [1, 2]),
        ("Run of May\nt;y\n0;1,5\n1;2,5\n\nElapsed 3\n", 2, [1.5, 2.5]),
        ("1 2\n2 3\n\nt y z\n4 5 6\n5 7 8\n", 2, [5, 7]),
        ("up,1\ndown,2\n", 2, [1, 2]),
        ("5\n6\n", 1, [5, 6]),
        ("1 2 3 4\n\nA B C D\n5 6 LINEAR 7\n", 2, [6]),
        # Not cut off.
        ("t y\n1.000000e+00 0.500000\n", "y", [0.5]),
        ("err y\n1.5e-03 12", "y", [12]),
        ("t,y\n1,0.25\n2,0.35\n3,0.45\n4,0.5", "y", [0.25, 0.35, 0.45, 0.5]),
        ("t y\n1 4.0500E-02\n2 0.4050\n", "y", [0.0405, 0.405]),
        ("t,y\n1,0.25\n2,0.75\n3,1.5", "y", [0.25, 0.75, 1.5]),
    ],
)
def test_the_true_column(text, column, values):
    assert read(text, column=column, all=True) == values
    assert read(text, column=column) == values[-1:]


def test_the_last_rows_vector_is_an_array():
    assert read("# Time U\n1 (0 0 0)\n2 (1.5 2 -3e-1)\n", column="U") == [1.5, 2, -0.3]


CASES = "case stress\nhover 120\n"
CURVE = "t y\n1.0000e+00 3.9000e-01\n2.0000e+00 "


@pytest.mark.parametrize(
    ("text", "column", "words"),
    [
        (CASES + "hard landing 260\n", "stress", "line 3 has 3 values under 2 names"),
        (CASES + "landing 260 FAIL\n", "stress", "line 3"),
        (CASES + "landing failed\n", "stress", "line 3 has 'failed'"),
        (CASES + "landing unstable\n", "stress", "line 3 has 'unstable'"),
        (CASES + "landing did not converge\n", "stress", "line 3"),
        (CASES + "landing 260 check\n", "stress", "line 3"),
        (CASES + "landing\n", "stress", "line 3"),
        (CASES + "\nlanding failed\n", "stress", "line 4"),
        ("case,stress\nhover,120\nlanding,\n", "stress", "line 3"),
        ("t y z\n1 2 3\nERROR: Lost atoms\n", "y", "line 3"),
        ("t y z\n1 2 3\n\n2 diverged\n", "y", "line 4"),
        ("c,y,status\nup,1,completed\ndown,,not completed\n", "y", "line 3"),
        (CASES + "landing did not complete\n", "stress", "line 3"),
        ("t,y\n1,4\n\ncase,y\nlanding,\n", "y", "no numbers"),
        ("t y\n1 4\n\ncase y\nlanding failed\n", "y", "no numbers"),
        ("t y\n1 4\n2 5\n\n3 unstable\n", "y", "line 5|'unstable'"),
        ('y\n120.0\n""\n', "y", "line 3"),
        ("t y\n1 4\n2 5\n\nchecking y balance\n1 0.001 0.002\n", "y", "line 5 may begin"),
        ("t y\n1 4\n2 5\n\nNode number Max shift\n3 11\n", "y", "line 6 may or may not"),
        ("   mass  y note\n0   1.5  7     \n", "y", "3 values under 4 names"),
        ("case  y  disp\nLC 1  120  3\nLC 2  130\n", "y", "line 3"),
        ("t,y,status\n1,4.125,ok\n2,4.", "y", "line 3"),
        ("t y\n1 2\n\nt y\n", "y", "header in line 4 has no rows"),
        ("t y\n1 2\n\nt z y\n", "y", "no numbers"),
        (MASSES + "Memory used,0.8\n", "mass", "line 4 has 2 values under 3 names"),
        (MASSES + "node,x,y\nn3,11,1.9\n", "mass", "line 4 may be another table's header"),
        ("t y\n1 5\n2 6\n\nSomething else entirely\n70 1\n", "y", "line 6 may or may not"),
        (SWMM, "Rate", "line 3 is one of several in a header"),
        (SWMM.replace("     0  01:00", ""), "Rate", "line 3 is one of several"),
        ("a Rate\n1 2\n\n" + SWMM, "Rate", "line 6 is one of several"),
        (CURVE + "4.0500", "y", "line 3 breaks off in '4.0500'"),
        (CURVE + "4.0500\n", "y", "breaks off"),
        (CURVE + "4.0500e-0", "y", "breaks off"),
        (CURVE + "4.", "y", "breaks off"),
        ("t,y\n1.0000e+00,4.0500", "y", "breaks off"),
        ("t,y\n1,120.500\n2,12", "y", "breaks off"),
        ("t,y,z\n1,120.5,3\n2,12", "y", "2 values under 3 names"),
        ("1 2 3\n2 3 4\n\n3 4", 2, "2 values under 3 names"),
        (THREE_PORTS, "dBS21", "7 values under 6 names"),
        (THREE_PORTS, "dBS31", "7 values under 6 names"),
        (THREE_PORTS, "dBS11", "6 values under 7 names"),
        (THREE_PORTS, 2, "6 values under 7 names"),
        ("a\tb\n1\t980\n2\t1.250\n", "b", "decimals or thousands"),
        ("a|b\n1|980\n2|1.250\n", "b", "decimals or thousands"),
        ("a\tb\n1\t12.500\n2\t-7\n3\t1.250\n", "b", "decimals or thousands"),
        ("a,lift/drag\n1,2\n", "lift", "no column 'lift'"),
        ("1 2\n3 4\n", "y", "give the column's number"),
        ("1 2\n3 4\n", 3, "no row of numbers with a column 3"),
    ],
)
@pytest.mark.parametrize("every", [False, True])
def test_no_other_row_stands_in(text, column, words, every):
    with pytest.raises(ValueError, match=words):
        read(text, column=column, all=every)


@pytest.mark.parametrize(
    "line", ["hard landing 260", "landing 260 FAIL", "landing failed", "gust 2 260", "landing"]
)
@pytest.mark.parametrize("place", [0, 1])
def test_no_row_drops_out_of_an_array(line, place):
    rows = ["hover 120", "cruise 140"]
    rows.insert(place, line)
    with pytest.raises(ValueError, match=f"line {place + 2}"):
        read("\n".join(["case stress", *rows, ""]), column="stress", all=True)


@pytest.mark.parametrize(
    ("text", "value"),
    [
        ("t y z\n1 5 0\ntotal 33 1\n", 5),
        ("t,y,z\n1,4,1\n2,5,2\n3,6\n", 6),
        ("# t y\n1 4\n2 5\n\n# Reaction forces at nodes\n3 11\n", 11),
        ("t y\n1 5\nstep 2 failed\n", 5),
        ("t y z\n1 5 0\n\n2.0-1.5 3\n", 5),
        ("case y\nup 5\ndown 6\n\nmemory 12\n", 12),
    ],
)
def test_a_line_that_may_be_a_row_gets_a_warning(text, value):
    with pytest.warns(cfo.CFOWarning, match="[Ll]ine [345]"):
        assert read(text, column="y") == [value]


@pytest.mark.parametrize(
    ("text", "column"),
    [
        ("case,y\nA,\nB,5\n", "y"),
        ("case y\nhover -\ncruise 140\n", "y"),
        ("0.1 failed\n0.2 4\n", 2),
        ("hard landing 260\nhover 120\n", 2),
    ],
)
def test_a_bad_first_row_does_not_vanish(text, column):
    with pytest.raises(ValueError, match=r"line [12]"):
        read(text, column=column, all=True)


@pytest.mark.parametrize("column", [0, -1, 1.5, True])
def test_a_columns_number_starts_at_one(column):
    with pytest.raises((ValueError, TypeError), match=r"column.* an integer at least 1"):
        Output(column=column)


@st.composite
def logs(draw):
    """A text, the true values of its column y, and whether nothing in it is doubtful."""

    def one_of(*options):
        return draw(st.sampled_from(options))

    delimiter, spec = one_of(",", ";", "\t", " ", "   ", " | "), one_of(".4e", ".6E", ".4f")
    mark, end = one_of("", "# "), one_of("\n", "\r\n")
    # An exponent of three digits that has lost the last looks like any other.
    numbers = st.floats(-1e4, 1e4, width=32).map(lambda x: format(x, spec))

    def table(names, labels):
        count = draw(st.integers(4, 6))
        first = [draw(st.sampled_from(labels)) if labels else str(10 * k) for k in range(count)]
        rows = [[cell, *(draw(numbers) for _ in names[1:])] for cell in first]
        return [mark + delimiter.join(names), *map(delimiter.join, rows)], rows

    names = ["t", *draw(st.permutations(["y", *"ab"[: draw(st.integers(0, 2))]]))]
    labels = one_of((), ("hover", "gust"), ("hover", "hard landing", "gust 2"))
    lines, rows = table(names, labels)
    truth = [float(row[names.index("y")]) for row in rows]
    trouble = one_of(None, None, "cut", "failed", "footer", "adjoining")
    if trouble == "failed":
        place = draw(st.integers(1, len(rows)))
        lines[place] = rows[place - 1][0] + delimiter + one_of("failed", "unstable")
        truth[place - 1] = None
    above = one_of([], ["Results of run 7", ""], [*table(["n", "p", "q", "y"], ())[0], ""])
    other = table(["node", *"uvw"[: draw(st.integers(1, 3))]], one_of((), ("left",)))[0]
    below = one_of([], ["", "Elapsed time 0.8"], ["", *other], ["-----", "", "Done in 3 s"])
    if trouble == "footer":
        below = [one_of("Wall clock", "Elapsed", "Time used was") + f"{delimiter}0.8{delimiter}s"]
    if trouble == "adjoining":
        below = other
    text = end.join([*above, *lines, *([] if trouble == "cut" else [*below, ""])])
    if trouble == "cut":
        text = text[: -draw(st.integers(1, len(lines[-1]) - 1))]
    return text, truth, trouble is None and len(labels) < 3


@settings(max_examples=5 * settings().max_examples)
@given(logs(), st.booleans())
def test_the_true_column_or_a_refusal(log, every):
    text, truth, is_ordinary = log
    try:
        values = read(text, column="y", all=every)
    except ValueError:
        assert not is_ordinary
    else:
        assert values == (truth if every else truth[-1:])


@given(st.text('ty1.5e-,; \t\n#()"!|[]/', max_size=60), st.sampled_from(["y", 2]), st.booleans())
@pytest.mark.filterwarnings("ignore::cfo.CFOWarning")
def test_any_text_gives_numbers_or_a_value_error(text, column, every):
    try:
        assert np.isfinite(read("t y\n" * every + text, column=column, all=every)).all()
    except ValueError as error:
        assert type(error).__name__ in ("ValueError", "Ambiguous")


@pytest.mark.slow
def test_the_last_row_of_a_long_table_needs_little_memory(tmp_path):
    (tmp_path / "log").write_text("t y\n" + "".join(f"{k} {k}.5\n" for k in range(50_000)))
    tracemalloc.start()
    value = Output(column="y").read_file(tmp_path / "log").value
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert value == 49_999.5 and peak < 2_000_000
