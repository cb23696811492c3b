"""NEC's output by keys: from nec2c itself, and in the Fortran program's layout."""

import shutil
import subprocess
from pathlib import Path

import numpy as np
import pytest
from helpers import ROOT

import cfo
from cfo._cli.main import main

needs_nec2c = pytest.mark.skipif(not shutil.which("nec2c"), reason="nec2c is not installed")
DIPOLE = "GW 1 21 0 0 -0.25 0 0 0.25 1e-5\nGE 0\n"
SOURCE, SWEEP = "EX 0 1 11 0 1 0\n", "FR 0 3 0 0 298.125 0.002\n"
# Typed by the formats that NEC-2's Fortran prints with, and not made by running it.
FORTRAN = """\
1
                                    NUMERICAL ELECTROMAGNETICS CODE (NEC-2D)
                                     - - - - COMMENTS - - - -
                         FREQUENCY= 7.0000E+00 MHZ IN A COMMENT
                                 - - - STRUCTURE SPECIFICATION - - -
 ***** DATA CARD NO.  1   FR   0     1     0     0  1.41750E+01  0.00000E+00  0.00000E+00
                                 - - - - - - FREQUENCY - - - - - -
                                    FREQUENCY= 1.4175E+01 MHZ
                           - - - STRUCTURE EXCITATION DATA AT NETWORK CONNECTION POINTS - - -
     1     2 1.00000E+00 0.00000E+00 1.00000E-02 0.00000E+00 1.00000E+02 0.00000E+00\
 1.00000E-02 0.00000E+00 5.00000E-03
                                          - - - ANTENNA INPUT PARAMETERS - - -
   NO.   NO.    REAL        IMAG.       REAL        IMAG.       REAL        IMAG.
     0     4 1.00000E+00 0.00000E+00 1.20000E-02-1.60000E-02 3.00000E+01 4.00000E+01\
 1.20000E-02-1.60000E-02 6.00000E-03
     2 *  17-1.00000E+00 1.00000-100-8.00000E-03-6.00000E-03 8.00000E+01-6.00000E+01\
 8.00000E-03 6.00000E-03 4.00000E-03
                                        - - - POWER BUDGET - - -
                                           EFFICIENCY    =  87.50 PERCENT
                                                - - - RADIATION PATTERNS - - -
  - - ANGLES - -           - POWER GAINS -       - - - POLARIZATION - - -
     .00      .00    -999.99 -999.99 -999.99     .00000      .00           .00000E+00      .00
   90.00  -135.00       -.25 -999.99    -.25     .00000      .00  LINEAR  6.61034E-01    56.70
 ***** DATA CARD NO.  5   EN   0     0     0     0  0.00000E+00  0.00000E+00  0.00000E+00
 RUN TIME =      .016
"""


def read(text, key):
    return cfo.Output(key=key).read(text).tolist()


def test_the_fortran_programs_layout():
    keys = ["frequency", "impedance", "impedance(2)", "gain(90, 225)", "MAX_GAIN", "efficiency"]
    values = [14.175e6, 30 + 40j, 80 - 60j, -0.25, -0.25, 0.875]
    assert [read(FORTRAN.replace("\n", "\r\n"), key) for key in keys] == [[v] for v in values]
    with pytest.raises(ValueError, match="NEC has stopped"):
        read(FORTRAN.partition("   90.00")[0], "impedance")
    with pytest.raises(ValueError, match="no usable number"):
        read(FORTRAN.replace("    -.25     .0", "********     .0"), "max_gain")
    with pytest.raises(ValueError, match=r"no key 'vswr'.* max_gain"):
        read(FORTRAN, "vswr")


def test_json_keeps_its_keys():
    assert cfo.Output(key="efficiency").read('{"efficiency": 0.5}') == 0.5


@pytest.fixture
def nec2c(tmp_path):
    def run(cards):
        (tmp_path / "in").write_text(f"CM FREQUENCY : 1 MHz\nCE\n{cards}EN\n")
        subprocess.run(["nec2c", "-i", "in", "-o", "out"], cwd=tmp_path, check=False)
        return (tmp_path / "out").read_text()

    return run


@needs_nec2c
def test_a_thin_dipole_and_a_monopole_are_the_textbooks(nec2c):
    text = nec2c(f"{DIPOLE}{SOURCE}FR 0 1 0 0 299.8 0\nRP 0 3 1 1000 0 0 45 0\n")
    (impedance,), (gain,) = read(text, "impedance"), read(text, "gain(90, 0)")
    assert impedance == pytest.approx(73 + 42.5j, rel=0.08) and gain == pytest.approx(
        2.15, abs=0.03
    )
    assert (read(text, "max_gain"), read(text, "efficiency")) == ([gain], [1])
    ground = "GW 1 11 0 0 0 0 0 0.25 1e-5\nGE 1\nGN 1\nEX 0 1 1 0 1 0\nRP 0 3 1 1000 0 0 45 0\n"
    assert read(nec2c(ground), "impedance") == pytest.approx([impedance / 2], rel=0.01)
    assert read(nec2c(ground), "max_gain") == pytest.approx([gain + 3.01], abs=0.02)


@needs_nec2c
def test_a_resistor_at_the_source_takes_its_share(nec2c):
    text = nec2c(f"{DIPOLE}LD 4 1 11 11 50 0\n{SOURCE}{SWEEP}XQ\n")
    shares = 1 - 50 / np.real(read(text, "impedance"))
    assert read(text, "efficiency") == pytest.approx(shares, abs=1e-4)
    assert read(text, "frequency") == [298.125e6, 298.127e6, 298.129e6]


@needs_nec2c
def test_several_sources_and_pattern_cards_over_real_ground(nec2c):
    wires = (
        "GW 1 9 0 0 1 0 0 1.5 1e-3\nGW 2 9 0.25 0 1 0.25 0 1.5 1e-3\nGE 0\nGN 0 0 0 0 13 0.005\n"
    )
    start = f"{wires}EX 0 1 5 0 1 0\nEX 0 2 5 0 0 -1\n"
    sweep, cards = (
        "FR 1 2 0 0 280 1.1\n",
        ["RP 0 1 1 1000 80 0 0 0\n", "RP 0 1 1 0100 80 180 0 0\n"],
    )
    text = nec2c(start + "".join(sweep + card for card in cards))
    assert read(text, "frequency") == [280e6, 308e6]
    assert read(text, "impedance(1)") == read(text, "impedance") != read(text, "impedance(2)")
    for card, key in zip(cards, ["gain(80, 0)", "gain(80, -180)"], strict=True):
        alone = nec2c(start + sweep + card.replace("0100", "1000"))
        rows = [line.split() for line in alone.splitlines() if line.startswith("   80.00")]
        assert read(text, key) == [float(row[4]) for row in rows] and len(rows) == 2


@needs_nec2c
@pytest.mark.parametrize(
    ("cards", "key", "words"),
    [
        ("RP 0 1 2 1000 90 0 0 180\n", "gain(45, 0)", r"asks for gain\(90, 0\), gain\(90, 180\)"),
        ("RP 0 19 37 1000 0 0 5 10\n", "gain(44, 0)", "theta from 0 to 90 and phi from 0 to 360"),
        (
            "RP 0 1 1 1000 90 0 0 0\nRP 0 1 1 1000 45 0 0 0\n",
            "gain(45, 0)",
            "FR card before each RP",
        ),
        ("XQ\n", "max_gain", "needs an RP card"),
        ("XQ\n", "impedance(2)", "no source 2"),
        (f"XQ\nEX 0 1 5 0 1 0\n{SWEEP}XQ\n", "impedance", "twice"),
        ("XQ\nEX 0 1 99 0 1 0\nXQ\n", "impedance", "NEC has stopped.*NO SEGMENT"),
        ("", "frequency", "solved nothing"),
    ],
)
def test_what_the_deck_does_not_give_is_refused(nec2c, cards, key, words):
    with pytest.raises(ValueError, match=words):
        read(nec2c(DIPOLE + SOURCE + SWEEP + cards), key)


@needs_nec2c
def test_a_column_of_a_sweep_does_not_lose_frequencies_in_silence(nec2c):
    text = nec2c(f"{DIPOLE}{SOURCE}{SWEEP}RP 0 1 2 1000 90 0 0 180\n")
    assert len(cfo.Output(column="TOTAL", all=True).read(text)) == 6
    with pytest.warns(cfo.CFOWarning, match="have the same heading, and were not read"):
        cfo.Output(column=5, all=True).read(text)


@needs_nec2c
@pytest.mark.parametrize(
    "deck", ["moxon/moxon.nec", "monopole/monopole.nec", "yagi/yagi.nec", "antennas/yagi.nec"]
)
def test_init_on_a_deck_gives_a_problem_that_runs(tmp_path, deck):
    assert main(["init", str(ROOT / "examples" / deck), "--out", str(tmp_path / "p.toml")]) == 0
    result = cfo.load_problem(tmp_path / "p.toml").fit(max_evaluations=3).result_
    assert result.n_failed == 0 and {"f", "z", "gain"} <= result.outputs.keys()


@pytest.mark.slow
@needs_nec2c
def test_the_moxon():
    result = cfo.load_problem(ROOT / "examples/moxon/moxon.toml").fit().result_
    assert result.success and result.fun >= 5.7 and result.nfev == 100


@pytest.mark.slow
@needs_nec2c
def test_the_monopole_gets_the_line_that_suits_it():
    result = cfo.load_problem(ROOT / "examples/monopole/monopole.toml").fit().result_
    z, lines = result.outputs["z"], np.geomspace(25, 600, 2000)[:, None]
    worst = abs((z - lines) / (z + lines)).max(axis=1).min()
    assert result.success and result.fun == pytest.approx((1 + worst) / (1 - worst), rel=0.01)


LINE = """\
goal = "minimize"
[variables]
r = [10, 200]
z0 = 50
[objective]
command = ["{python}", "-S", "-c", "open(r'{here}/calls', 'a').write('.'); print('z', {r})"]
value = "vswr(z, z0)"
[outputs]
z = "z"
[optimizer]
max_evaluations = 10
"""


def test_a_change_of_a_variable_that_only_expressions_use_needs_no_run(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("p.toml").write_text(LINE)
    cfo.load_problem("p.toml").fit(journal="j")
    Path("p.toml").write_text(LINE.replace("z0 = 50", "z0 = 100"))
    result = cfo.load_problem("p.toml").fit(journal="j", max_evaluations=1).result_
    assert "10 of its 10 runs still serve" in result.message and result.fun <= 1.05
    stored = cfo.read_journal("j")
    assert set(stored.variables["z0"]) == {100} and stored.fun.min() == result.fun

    Path("calls").unlink()
    result = cfo.load_problem("p.toml").fit(cases={"z0": [50, 75]}).result_
    assert result.nfev == 2 * len(Path("calls").read_text()) == 10


def test_a_variable_that_nothing_uses_is_refused():
    outputs = {"z": cfo.Output(pattern="z")}
    bounds = {"r": (10, 200), "z0": (25, 600)}
    model = cfo.Simulator(["{python}", "-S", "-c", "print('z', {r})"], bounds, outputs=outputs)
    assert cfo.minimize(model, bounds, value="vswr(z, z0)", max_evaluations=1).fun == pytest.approx(
        312.5 / 105
    )
    with pytest.raises(ValueError, match="z0 must stand in the command"):
        cfo.minimize(model, bounds, value="vswr(z)")


@pytest.mark.parametrize(
    ("expression", "field", "written"),
    [
        ("ceil(h / 0.5)", "{n:d}", "20"),
        ("round(h)", "{n:5d}", "   10"),
        ("2 * int(h) + 1", "{n}", "19"),
        ("ceil(h)", "{n}", "10.0"),
        ("h", "{n:d}", None),
    ],
)
def test_whole_numbers_in_a_deck(expression, field, written):
    command = ["{python}", "-S", "-c", f"print(int('{field}' == {written!r}))"]
    model = cfo.Simulator(command, ["h"], expressions={"n": expression})
    if written:
        assert model(h=9.8) == 1
    else:
        with pytest.raises(cfo.SimulatorError, match=r"must be whole, got 9\.8"):
            model(h=9.8)
