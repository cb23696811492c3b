"""Touchstone files, against matrices that are written here by the format's rules."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import cfo
from cfo import Output
from cfo._cli.main import main


def write(folder, ports, form):
    """Two ports are listed by column, and more by row, with at most four pairs on a line."""
    rng = np.random.default_rng(ports)
    s = rng.normal(size=(3, ports, ports)) + 1j * rng.normal(size=(3, ports, ports))
    parts = {
        "RI": (s.real, s.imag),
        "MA": (abs(s), np.angle(s, deg=True)),
        "DB": (20 * np.log10(abs(s)), np.angle(s, deg=True)),
    }
    lines = ["! made by hand", f"# MHz S {form} R 50"]
    for frequency, pairs in zip((100, 200, 300), np.stack(parts[form], axis=-1), strict=True):
        rows = [pairs.transpose(1, 0, 2).ravel()] if ports < 3 else pairs.reshape(ports, -1)
        pieces = [row[k : k + 8] for row in rows for k in range(0, len(row), 8)]
        lines.append(f"{frequency} " + "\n ".join(" ".join(f"{x:.9e}" for x in p) for p in pieces))
    path = folder / f"x.s{ports}p"
    path.write_text("\n".join(lines) + "\n")
    return path, s


@pytest.mark.parametrize("form", ["RI", "MA", "DB"])
@pytest.mark.parametrize(
    ("ports", "key", "place"),
    [(1, "S11", (0, 0)), (2, "S21", (1, 0)), (3, "s21", (1, 0)), (10, "S10,2", (9, 1))],
)
def test_a_parameter_and_the_frequencies(tmp_path, ports, key, place, form):
    path, s = write(tmp_path, ports, form)
    assert Output(file=path.name, key=key).read_file(path).value == pytest.approx(s[:, *place])
    assert Output(file=path.name, key="frequency").read_file(path).value.tolist() == [1e8, 2e8, 3e8]


@pytest.mark.parametrize("ports", [1, 2, 3])
def test_a_file_that_is_cut_off_in_its_last_line_is_refused(tmp_path, ports):
    path, _ = write(tmp_path, ports, "RI")
    text = path.read_text().rstrip()
    for length in range(text.rindex("\n") + 3, len(text)):
        path.write_text(text[:length])
        with pytest.raises(ValueError, match="off"):
            Output(file=path.name, key="S11").read_file(path)


@pytest.mark.parametrize("key", ["S31", "dBS21", "S2", "S01"])
def test_a_wrong_key_is_refused_before_any_run(key):
    with pytest.raises(ValueError, match=f"key must be 'frequency', or an S-parameter.*{key}"):
        Output(file="x.S2P", key=key)


def read(folder, name, text, key):
    (folder / name).write_text(text)
    return Output(file=name, key=key).read_file(folder / name).value


def parameters(kind, z):
    """Turn an impedance matrix into one of another kind, by the textbook's formulas."""
    if kind in "ZY":
        return z if kind == "Z" else np.linalg.inv(z)
    h = np.array([[np.linalg.det(z), z[0, 1]], [-z[1, 0], 1]]) / z[1, 1]
    return h if kind == "H" else np.linalg.inv(h)


@st.composite
def networks(draw):
    """A file's name and text, its S-parameters, and whether nothing was done to spoil it."""

    def one_of(*options):
        return draw(st.sampled_from(options))

    rng = np.random.default_rng(draw(st.integers(0, 2**32)))
    is_second, ports, form = draw(st.booleans()), one_of(1, 2, 2, 2, 3, 5), one_of("RI", "MA", "DB")
    kind = one_of(*"SYZGH"[: 5 if ports == 2 else 3])
    layout = one_of("Full", "Lower", "Upper") if is_second and kind not in "GH" else "Full"
    order = one_of("12_21", "21_12") if is_second else "21_12"
    ohms = rng.uniform(20, 90, ports).round() if is_second else np.full(ports, one_of(50.0, 75.0))
    lines = [f"# {one_of('MHz', 'mhz')} {kind} {form} R {ohms[0]}"]
    if is_second:
        lines = ["[Version] 2.0", *lines, f"[Number of Ports] {ports}", "[Number of Frequencies] 3"]
        lines += [f"[Two-Port Data Order] {order}"] * (ports == 2)
        lines += ["[Reference]", " ".join(map(str, ohms)), f"[Matrix Format] {layout}"]
        lines.append("[Network Data]")
    first, truth = len(lines), []
    for frequency in (1, 2, 3):
        z = 50 * (rng.normal(size=(ports, ports)) + 1j * rng.normal(size=(ports, ports)))
        z = z if layout == "Full" else z + z.T
        unit = z / np.sqrt(np.outer(ohms, ohms))
        truth.append((unit - np.eye(ports)) @ np.linalg.inv(unit + np.eye(ports)))
        matrix = truth[-1] if kind == "S" else parameters(kind, z if is_second else unit)
        rows = list(matrix.T if (ports, order, layout) == (2, "21_12", "Full") else matrix)
        if layout != "Full":
            rows = [row[: k + 1] if layout == "Lower" else row[k:] for k, row in enumerate(rows)]
        for count, row in enumerate([np.concatenate(rows)] if ports < 3 else rows):
            sizes = {"RI": row.real, "MA": abs(row), "DB": 20 * np.log10(abs(row))}[form]
            pairs = zip(sizes, row.imag if form == "RI" else np.angle(row, deg=True), strict=True)
            lines.append(
                f"{'' if count else frequency} " + " ".join(f"{a:.12e} {b:.12e}" for a, b in pairs)
            )
    trouble = one_of(None, None, None, "line", "number", "cut")
    if trouble == "line" and (is_second or ports > 2):
        del lines[draw(st.integers(first, len(lines) - 1))]
    elif trouble == "number":
        place = draw(st.integers(first, len(lines) - 1))
        lines[place] = lines[place].rpartition(" ")[0]
    elif trouble is None and ports == 2:
        lines += one_of(
            [], [*["[Noise Data]"] * is_second, "2 0.7 0.64 69 0.38", "4 2.7 0.46 -33 0.4"]
        )
    text = "\n".join(lines)
    text = (
        text[: -draw(st.integers(1, 30))]
        if trouble == "cut"
        else text + one_of("\n", "\n! done", " ! ok")
    )
    name = one_of("x.ts", f"x.s{ports}p") if is_second else f"x.{one_of('s', kind)}{ports}p"
    return name, text, np.array(truth), trouble is None


@settings(max_examples=4 * settings().max_examples)
@given(networks())
def test_the_true_s_parameters_or_a_refusal(tmp_path, network):
    name, text, truth, is_sound = network
    for row, column in {
        (0, 0),
        (len(truth[0]) - 1, 0),
        (0, len(truth[0]) - 1),
        (len(truth[0]) - 1,) * 2,
    }:
        try:
            found = read(tmp_path, name, text, f"S{row + 1}{column + 1}")
        except ValueError:
            assert not is_sound
        else:
            assert found == pytest.approx(truth[:, row, column], abs=1e-7)


@pytest.mark.slow
@pytest.mark.parametrize("version", ["1.0", "2.0"])
@pytest.mark.parametrize("ports", [1, 2, 4])
def test_files_that_scikit_rf_writes(tmp_path, ports, version):
    skrf = pytest.importorskip("skrf")
    path, s = write(tmp_path, ports, "RI")
    network = skrf.Network(f=[1, 2, 3], f_unit="GHz", s=s, z0=75, name="x")
    text = network.write_touchstone(return_string=True, version=version, form="db")
    assert read(tmp_path, path.name, text, f"S{ports}1") == pytest.approx(s[:, -1, 0])


@pytest.mark.parametrize(
    ("name", "text", "key", "values"),
    [
        ("x.s1p", "# MHz Y RI R 50\n1 1 0\n", "S11", [0]),
        ("x.s2p", "# MHz H RI R 50\n1 0 0 -1 0 1 0 0 0\n", "S21", [1]),  # a through line
        ("x.s2p", "# MHz G RI R 50\n1 0 0 1 0 -1 0 0 0\n", "S21", [1]),
        ("x.s1p", "# MHz RI\n1 0.5 0.25\n! the end", "S11", [0.5 + 0.25j]),
        ("x.s1p", "# R 75 ri\n1.1 0.5 0\n", "frequency", [1.1e9]),
        ("x.s1p", "#\n1 0.5 180\n", "S11", [-0.5]),
        ("x.s1p", "# Hz DB\n1 -inf 0\n", "S11", [0]),
        ("x.s2p", "# Hz RI\n1 0 0 2 0\n 0 0 0 0\n", "S21", [2]),
    ],
)
def test_odd_but_sound_files(tmp_path, name, text, key, values):
    assert read(tmp_path, name, text, key) == pytest.approx(values, abs=1e-15, rel=1e-16)


def mixed(order):
    rows = "\n".join(
        " ".join(f"{10 * row + column} 0" for column in (1, 2, 3, 4)) for row in (1, 2, 3, 4)
    )
    keywords = f"[Number of Ports] 4\n[Number of Frequencies] 1\n[Mixed-Mode Order] {order}"
    return f"[Version] 2.0\n# Hz S RI R 50\n{keywords}\n[Network Data]\n1 {rows}\n[End]\n"


@pytest.mark.parametrize(
    ("order", "key", "value"),
    [
        ("D1,2 D3,4 C1,2 C3,4", "SDD21", 21),
        ("D1,2 D3,4 C1,2 C3,4", "scd11", 31),
        ("D1,2 C1,2 D3,4 C3,4", "SDD21", 31),
        ("D2,4 D1,3 C2,4 C1,3", "SDD21", 12),
        ("S1 S4 D2,3 C2,3", "SDS21", 31),
    ],
)
def test_mixed_modes(tmp_path, order, key, value):
    assert read(tmp_path, "x.ts", mixed(order), key) == [value]
    with pytest.raises(ValueError, match=r"mixed modes.*SDD21"):
        read(tmp_path, "x.ts", mixed(order), "S21")


@pytest.mark.parametrize(
    ("name", "text", "words"),
    [
        (
            "x.s2p",
            "# Hz\n" + "".join(f"{f}{' 0' * 8}\n" for f in (1, 3, 2, 2.5)),
            "line 4 does not",
        ),
        ("x.s2p", "# Hz\n1 0 0\n2 0 0\n3 0 0\n", "line 3 .* does not fit 9 numbers"),
        ("x.ts", mixed("D1,2 D3,4 C1,2 C3,4").replace("ies] 1", "ies] 5"), "is 5, but there are 1"),
        ("x.ts", mixed("D1,2 D1,2 C1,2 C3,4"), "each of the modes once"),
        (
            "x.s2p",
            "[Version] 2.0\n# Hz\n[Network Data]\n1 0 0 1 0 2 0 0 0\n",
            "Two-Port Data Order",
        ),
        ("x.s1p", "# Hz\n1 0,5 0\n", "line 2"),
        ("x.s1p", "# Hz\n1 nan 0\n", "no usable numbers"),
    ],
)
def test_a_doubtful_file_names_the_cause(tmp_path, name, text, words):
    with pytest.raises(ValueError, match=words):
        read(tmp_path, name, text, "S11")


def test_a_measured_file_serves_as_data(tmp_path):
    path, s = write(tmp_path, 2, "DB")
    problem = {"data": {"m": path}, "residuals": "(a - m.S21)[m.frequency >= 200e6]"}
    result = cfo.minimize(lambda a: 0, {"a": (-9, 9)}, max_evaluations=20, **problem)
    assert result.x == pytest.approx([s[1:, 1, 0].real.mean()])


FILTER = """\
goal = "minimize"
[variables]
a = [0.1, 1]
[objective]
command = [
    "{python}", "-S", "-c",
    "open('x.s1p', 'w').write('# MHz RI R 75\\\\n1 0 0\\\\n2 {a} 0\\\\n')",
]
value = "max(abs(s11))"
[outputs]
s11 = { file = "x.s1p", key = "S11" }
[constraints]
match = "db(s11) <= -10"
[optimizer]
max_evaluations = 6
"""


def test_the_reference_impedance_is_shown_and_a_perfect_null_meets_its_limit(tmp_path, capsys):
    (tmp_path / "p.toml").write_text(FILTER)
    assert main(["check", str(tmp_path / "p.toml")]) == 0
    assert "reference impedance is 75 ohm" in capsys.readouterr().out
    result = cfo.load_problem(tmp_path / "p.toml").fit(journal=tmp_path / "j").result_
    assert (result.fun, result.n_failed, result.success) == (0.1, 0, True)
    assert "reference impedance of x.s1p is 75 ohm" in cfo.report(tmp_path / "j").read_text("utf-8")
    (tmp_path / "p.toml").write_text(FILTER.replace("db(s11) <= -10", "vswr(s11) <= 2"))
    with pytest.raises(ValueError, match="takes an impedance, not an S-parameter"):
        cfo.load_problem(tmp_path / "p.toml")
