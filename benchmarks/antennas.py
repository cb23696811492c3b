"""`cfo run` on the five PBM antenna problems, until within 0.5% of the known value. Needs nec2c.

Run: python benchmarks/antennas.py
"""

import json
import subprocess
import sys
import time
from pathlib import Path

from timing import table

EXAMPLES = Path(__file__).parent.parent / "examples" / "antennas"
KNOWN = {
    "dipole": 3.2063,
    "linear_array": 18.365,
    "circular_array": 7.0632,
    "vee": 5.821,
    "collinear_array": 13.1826,
}


def row(name, known):
    command = [sys.executable, "-m", "cfo", "run", EXAMPLES / f"{name}.toml", "--jobs", "2"]
    began = time.perf_counter()
    printed = subprocess.check_output(
        [*command, "--target", str(0.995 * known), "--json", "--quiet"]
    )
    seconds, result = time.perf_counter() - began, json.loads(printed)
    point = ", ".join(f"{value:.3g}" for value in result["x"])
    return [name, known, f"{result['fun']:.4f}", point, result["nfev"], f"{seconds:.0f}"]


if __name__ == "__main__":
    header = ["Problem", "Known", "Found", "At", "Evaluations", "Seconds"]
    table(header, (row(name, known) for name, known in KNOWN.items()))
