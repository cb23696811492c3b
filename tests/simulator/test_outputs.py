"""Outputs by pattern and by key, with suffixes."""

import numpy as np
import pytest

from cfo import Output


def read(text, **options):
    return np.ravel(Output(**options).read(text)).tolist()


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
