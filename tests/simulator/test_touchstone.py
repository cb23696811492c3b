"""Touchstone files, against matrices that are written here by the format's rules."""

import numpy as np
import pytest

from cfo import Output

pytestmark = pytest.mark.slow  # the quick tests run without scikit-rf


@pytest.fixture(autouse=True)
def _scikit_rf():
    pytest.importorskip("skrf")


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


def test_a_missing_scikit_rf_is_named(monkeypatch):
    monkeypatch.setattr("cfo._simulator.touchstone.find_spec", lambda name: None)
    with pytest.raises(ValueError, match=r"optimization\[rf\]"):
        Output(file="x.s2p", key="S21")
