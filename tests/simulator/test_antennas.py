"""The antenna examples, on the real simulator."""

import json
import shutil
import signal
import subprocess
import sys
import tomllib
from contextlib import suppress

import pytest
from helpers import ROOT, needs_posix, wait_until

import cfo
from cfo import load_problem

ANTENNAS = ROOT / "examples" / "antennas"
pytestmark = pytest.mark.skipif(not shutil.which("nec2c"), reason="nec2c is not installed")


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "point", "known"),
    [
        ("dipole", [2.56, 35.5], 3.2063),
        ("linear_array", [5.92, 90], 18.365),
        ("circular_array", [0.5, 90], 7.0632),
        ("vee", [1.5, 41], 5.821),
        ("collinear_array", [0.99] * 6, 13.1826),
    ],
)
def test_known_values(name, point, known):
    assert load_problem(ANTENNAS / f"{name}.toml").model(point) == pytest.approx(known, rel=3e-5)


def test_the_yagi_keys_read_the_right_columns(tmp_path):
    job = load_problem(ANTENNAS / "yagi.toml")
    design = dict(
        zip(
            tomllib.loads((ANTENNAS / "yagi.toml").read_text())["variables"],
            [0.25, 0.235, 0.22, 0.2, 0.2],
            strict=True,
        )
    )
    (tmp_path / "in").write_text((ANTENNAS / "yagi.nec").read_text().format(**design))
    subprocess.run(["nec2c", "-i", "in", "-o", "out"], cwd=tmp_path, check=True)
    text = (tmp_path / "out").read_text()
    forward, backward = (
        float(row.split()[4]) for row in text.split("DEGREES\n")[-1].splitlines()[:2]
    )
    resistance = float(text.split("ANTENNA INPUT PARAMETERS")[1].splitlines()[3].split()[6])
    value = job.model(list(design.values()))
    assert (value, *value.constraints) == (forward, backward + 10, 25 - resistance)


@pytest.mark.slow
@needs_posix
def test_the_dipole_interrupted_and_resumed(tmp_path):
    def paid():
        with suppress(cfo.JournalError):
            return len(cfo.read_journal(tmp_path / "journal.sqlite").fun)
        return 0

    command = [sys.executable, "-m", "cfo", "run", ANTENNAS / "dipole.toml", "--jobs", "2"]
    command += ["--out", tmp_path, "--json", "--quiet", "--target", str(0.995 * 3.2063)]
    with subprocess.Popen(command, stdout=subprocess.DEVNULL) as first:
        wait_until(lambda: paid() >= 10)
        first.send_signal(signal.SIGINT)
    assert first.returncode == 130
    result = json.loads(subprocess.check_output(command))
    assert result["fun"] >= 0.995 * 3.2063 and result["nfev"] == paid()
