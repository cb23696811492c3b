"""Reading a number from a program's output: the right value, a failure, or a warning."""

import math
import warnings

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import cfo
from cfo import Output
from cfo._text import files as text_module

finite = st.floats(allow_nan=False, allow_infinity=False)
MINUS, DASH = "\N{MINUS SIGN}", "\N{EN DASH}"


def outcome(read, *arguments):
    """The value, or "failure", or "warning"."""
    try:
        return read(*arguments)
    except ValueError:
        return "failure"
    except cfo.CFOWarning:
        return "warning"


@pytest.mark.parametrize(
    ("text", "value"),
    [
        ("step 1\nstep 2\ngain = -3.5 dB\n", -3.5),
        (" 1.5D+02", 150),
        ("1.5d-2", 0.015),
        (" 0.25-101", 0.25e-101),
        ("1.0E+00-2.5E+00", -2.5),
        ("7 for S11 in run_2", 7),
        ("done: .5.", 0.5),
        ("a, 1, 2", 2),
        ("3.5dB", 3.5),
        ("\N{MINUS SIGN}4", -4),
        ("2.5\nINFO: banana", 2.5),
        ("1.25,2.5", 2.5),
    ],
)
def test_the_last_number(text, value):
    assert Output().read(text) == value


@pytest.mark.parametrize(
    "text",
    [
        "",
        "none",
        "1 NaN",
        "1 -nan",
        "1 -nan(ind)",
        "1\n*****\n",
        "1 Infinity",
        "1 -1.#IND00",
        "1 1e999",
        "3,5",
    ],
)
def test_a_bad_last_number_never_falls_back(text):
    with pytest.raises(ValueError):
        Output().read(text)


@pytest.mark.parametrize("pattern", [r"GAIN =\s*(\S+)", r"GAIN =\s*([-+.\dD]+)", "GAIN"])
def test_patterns(pattern):
    output = Output(pattern=pattern)
    assert output.read("GAIN = 1.0\nGAIN = 1.5D+02 dB\nTIME = 9\n") == 150
    for last in ("GAIN = NaN", "GAIN =*****", "GAIN = -nan"):
        with pytest.raises(ValueError, match="not a usable number"):
            output.read(f"GAIN = 1.0\n{last}\nTIME = 9\n")
    with pytest.raises(ValueError, match="nothing matches"):
        output.read("TIME = 9")


def test_a_group_may_not_cut_an_exponent_off():
    with pytest.raises(ValueError, match="cuts 'D-01' off"):
        Output(pattern=r"MASS = ([-+\d.eE]+)").read("MASS = 1.5D-01")


@given(
    st.text(), finite, st.sampled_from(["{!r}", "{:.17e}", "{:.17E}", "{:+30.17g}"]), st.booleans()
)
def test_any_printed_number_reads_back(noise, value, form, fortran):
    printed = form.format(value).replace("E", "D" if fortran else "E")
    assert Output().read(f"{noise}\nvalue: {printed} units\n") == value


@given(
    st.text() | st.text("0123456789.,+-*eEdDnaNif# \n="),
    st.sampled_from([None, "=", r"=(.*)", "(n)?="]),
)
def test_any_text_gives_a_finite_number_or_a_value_error(text, pattern):
    try:
        with warnings.catch_warnings(action="ignore", category=cfo.CFOWarning):
            value = Output(pattern=pattern).read(text)
    except ValueError as error:
        assert "number" in str(error) or "match" in str(error)
    else:
        assert math.isfinite(value)


@pytest.mark.parametrize(
    ("text", "pattern", "value"),
    [
        ("vout = 0.3\nvout2 = 0.9", "vout", 0.3),
        ("vout 0.3\nvout2 0.9\nvout_max 1.9\nvout.min 4", "vout", 0.3),
        ("vout = 0.3\nvout2 = 0.9", r"vout\s*=?\s*(\S+)", 0.3),
        ("gain = 20\nmin_gain = 3", "gain =", 20),
        ("gain = 20\nmin-gain = 3\nstage1.gain = 4\nΔgain = 5", r"gain = (\S+)", 20),
        ("gain = 20\ngain-3dB = 1e6", "gain", 20),
        ("total_gain = 3", "gain =", 3),
        ("GAIN 5.0\nGAIN12.5", "GAIN", 12.5),
        ("GAIN 5.0\nGAIN-12.5", "GAIN", -12.5),
        ("12 ms\n5 msgs", r"(\d+) ms", 12),
        ("\x1b[1mloss = 0.125\x1b[0m", None, 0.125),
        ("\x1b[1;32mloss\x1b[0m = \x1b[31m-2\x1b[0m\x1b[2K\x1b(B", "loss =", -2),
        ("a \x1b[1m7\x1b[0m 9", r"\x1b\[1m(\d+)", 7),
        (f"S = 1.5e{MINUS}03", "S =", 0.0015),
        (f"S = 1.5e{MINUS}03", r"S = (\S+)", 0.0015),
        (f"S = {DASH}3.5", "S =", -3.5),
        (f"S = {DASH}3.5", None, -3.5),
        ("step 3\nloss \uff10.\uff15", None, 0.5),
        ("gain = -3.5dB", "gain", -3.5),
        ("efficiency: 93%", None, 93),
        ("length = 12.5mm", "length", 12.5),
        ("T = 300 K", "T =", 300),
        ("area = 12.5 m^2", None, 12.5),
        ("flux = 12.5 kg*m**-2", None, 12.5),
        ('{"mass": 12.5, "stress": 180}', "mass", 12.5),
        ('{"mass":12,"stress":180}', "mass", 12),
        ("{'mass': '12.5'}", "mass", 12.5),
        ('{"mass": 12.5, "stress": 180}', r'"mass": (\S+)', 12.5),
        ('{"mass": 12.5, "error": null}', None, 12.5),
        ("loss = 0.5, 12 iterations", "loss", 0.5),
        ("mass,12.5,180.5", "mass,", 12.5),
        ("3,4.5,6", r"^\d+,([\d.]+)", 4.5),
        ("step 1 234.5", None, 234.5),
        ("x = 5.0 +/- 0.1", "x =", 5),
        ("loss = -2.5", r"loss = -([\d.]+)", 2.5),
        ("delay= 400.0p", r"delay= ([\d.]+)p", 400),
        ("Z = 50.1 - j3.2", r"Z = (\S+) [-+] j", 50.1),
        ("R 1.23452.5000", r"R (.{6})", 1.2345),
        ("loss 0.5\nloss history written", r"loss ([\d.]+)", 0.5),
        ("node 228 u = 0.5\nnode 229 u = NaN", r"node 228 u = (\S+)", 0.5),
        ("gain = 20 dB\ngain = 10 linear", r"gain = (\S+) dB", 20),
        ("a = 1\nstatus = ok", r"\w+ = (\d+)", 1),
    ],
)
def test_the_right_value_without_a_word(text, pattern, value):
    assert Output(pattern=pattern).read(text) == value


@pytest.mark.parametrize(
    ("text", "pattern", "value"),
    [
        ("delay= 400.0p", "delay=", 400),
        ("delay= 1.0n", r"delay= ([\d.]+)", 1),
        *((f"r = {n}{s}", "r =", float(n)) for n, s in [("1.2", "k"), ("3.3", "meg"), ("4", "k7")]),
        *((f"c = 4.7{suffix}", None, 4.7) for suffix in ("\u00b5F", "\u03bcF", "?F", "MEG", " k")),
        ("length = 12.5m", "length", 12.5),
        ("v(out) = 7.17e-01,-4.50e-01", r"v\(out\)", 0.717),
        ("v(out) = 7.17e-01,\t4.50e-01", None, 0.45),
        ("Z = 50.1 - j3.2", "Z =", 50.1),
        ("Z = 50.1 - j3.2", None, 50.1),
        ("Z = (50.1+3.2j)", None, 3.2),
        ("Z = 50.1 + 3.2i", r"Z = (\S+)", 50.1),
        ("cost = 1,234.5", r"cost = ([\d.]+)", 1),
        ("cost = 3,5", r"cost = ([\d.]+)", 3),
        ("cost = 1.234,5", "cost", 1.234),
        ("cost = 1.234,5", None, 5),
        ("cost = 1 234.5", "cost", 1),
        ("cost = 1'234.5", None, 234.5),
        ("cost = 3.5", r"cost = (\d+)", 3),
        ("cost = -3.5", r"cost\D*([\d.]+)", 3.5),
        ('{"iterations": 200, "mass": null}', None, 200),
        ("step 12\nsolver failed", None, 12),
        ("v = 1\nngspice-39 done", None, -39),
        ("v = 1\nended 12:30:59", None, 59),
        ("v = 1\nended 2026-12-20", None, -20),
        ("v = 1.5 \u00d7 10^-3", "v =", 1.5),
        ("v = 1.5*10**3", None, 3),
        ("v = 1.5E 03", "v =", 1.5),
        ("v = 1.5e", None, 1.5),
        ("v = 3/4", "v =", 3),
        ("v = - 3.5", None, 3.5),
        ("v = 5.0 \u00b1 0.1", None, 0.1),
        ("v = 5.0 +/-0.1", None, -0.1),
        ("vout2 = 0.9", "vout", 2),
        ("Computing loss\nfinal_loss = 0.3", "loss", 0.3),
        ("Result: 1.5\nResult: OK", r"Result: ([\d.]+)", 1.5),
    ],
)
def test_a_value_that_may_be_wrong_is_kept_with_a_warning(text, pattern, value):
    with pytest.warns(cfo.CFOWarning, match="was read as .* give a pattern") as caught:
        assert Output(pattern=pattern).read(text) == value
    assert [warning.filename for warning in caught] == [__file__]


@pytest.mark.parametrize(
    ("text", "pattern"),
    [
        *(
            (f"delay = 1.5e-9\ndelay ={last}\ndone", r"delay = ([-+.\deE]+)")
            for last in (" failed", "", " unstable", " ???", " N/A", f" {DASH}2")
        ),
        ("delay: 1\ndelay: timed out", r"delay: ([\d.]+)"),
        ("delay 1\ndelay failed", r"(?i)DELAY\s+([\d.]+)"),
        ("step 1 loss = 2\nstep 12 loss = -3", r"step \d+ loss = ([\d.]+)"),
        ("gain = 2 dB\ngain = -3 dB", r"gain = ([\d.]+) dB"),
        ("delay = 400p\ndelay = 1.0n", r"delay = ([\d.]+)p"),
        ("gain = failed\nmin_gain = 3", "gain ="),
        ("gain = failed\nmin_gain = 3", r"gain = ([\d.]+)"),
        ("loss 1.5e-3 dB", r"([\d.]+) dB"),
        ("step 1\nloss = \u221e", None),
    ],
)
def test_neither_an_earlier_number_nor_a_piece_stands_in(text, pattern):
    with pytest.raises(ValueError):
        Output(pattern=pattern).read(text)


HARMLESS = ["", " dB", "dB", "%", " m^2", " V", ";", ", 3 steps", "}", "\x1b[0m"]
SCALES = {"p": 1e-12, "n": 1e-9, "uF": 1e-6, "\u00b5s": 1e-6, "m": 1e-3, "kHz": 1e3, "meg": 1e6}
OTHER_MEANING = [" - j3.2", "+4.5j", ",-4.5e-01", " x 10^3", "/7", "\u222030"]
NEIGHBOURS = [
    "gain2 = 9",
    "min_gain = 8",
    "gain_db = 7",
    "regain = 6",
    "gain-max = 5",
    "a.gain = 4",
]


@given(
    value=st.floats(-1e9, 1e9).filter(lambda value: abs(value) > 1e-9),
    form=st.sampled_from(["{!r}", "{:.6e}", "{:.3E}", "{:.4f}", "{:+.8g}", "{:,.2f}", "{:_.2f}"]),
    minus=st.sampled_from(["-", MINUS, DASH]),
    label=st.sampled_from(
        ["gain = ", "gain=", "gain: ", "gain ", '"gain": ', "\x1b[1mgain\x1b[m = "]
    ),
    after=st.sampled_from([*HARMLESS, *SCALES, *OTHER_MEANING]),
    others=st.lists(st.sampled_from(NEIGHBOURS), max_size=3),
    pattern=st.sampled_from([None, "gain", r"gain[ =:\"]+([-+.\deE]+)", r"gain[ =:\"]+(\S+)"]),
)
def test_a_number_among_hostile_neighbours(value, form, minus, label, after, others, pattern):
    printed = form.format(value)
    meant = float(printed.replace(",", ""))
    line = label + printed.replace("-", minus) + after
    if pattern is None and (after == ", 3 steps" or (label == "gain " and after[:1] == ",")):
        return  # there the last number is another one, and nothing says otherwise
    lines = [*others, "gain = 1", line, *(others if pattern else [])]
    found = outcome(Output(pattern=pattern).read, "\n".join(lines))
    if after not in HARMLESS:
        assert found in ("failure", "warning")
    elif pattern in (None, "gain") and not {",", "_"} & set(printed):
        assert found == meant
    else:
        assert found in (meant, "failure", "warning")


@given(
    st.lists(st.sampled_from([*NEIGHBOURS, "gain = 1", "gain = 23.5", "gain = failed", "x" * 30])),
    st.sampled_from(["gain", r"gain = ([\d.]+)", r"^gain = (\S+)\nx", r"(\d+\.\d)$"]),
    st.sampled_from(["utf-8", "utf-16"]),
    st.booleans(),
)
def test_a_long_file_reads_as_it_would_at_once(
    tmp_path, monkeypatch, lines, pattern, encoding, every
):
    for name, size in (("_BLOCK", 20), ("_OVERLAP", 60), ("_CONTEXT", 35)):
        monkeypatch.setattr(text_module, name, size)
    (tmp_path / "log").write_bytes("\r\n".join(lines * 3).encode(encoding))
    output = Output(pattern=pattern, all=every)
    in_parts = outcome(
        lambda path: np.ravel(output.read_file(path).value).tolist(), tmp_path / "log"
    )
    assert in_parts == outcome(
        lambda text: np.ravel(output.read(text)).tolist(), "\n".join(lines * 3)
    )


def test_a_pattern_that_needs_all_of_a_huge_file_is_refused(tmp_path):
    with (tmp_path / "log").open("wb") as file:
        file.truncate(32_000_001)
    with pytest.raises(ValueError, match="at most 32,000,000 bytes"):
        Output(pattern=r"(?s)RESULTS.*mass (\S+)").read_file(tmp_path / "log")
