"""Meshes a tapered plate, 200 mm long, into mesh.inp. Usage: mesh.py ROOT MID TIP (heights)."""

import sys
from pathlib import Path

LENGTH, ALONG, ACROSS = 200.0, 32, 6  # the intervals between nodes: two to an element
# An eight-node element's corners, then the middles of its sides.
OFFSETS = [(0, 0), (2, 0), (2, 2), (0, 2), (1, 0), (2, 1), (1, 2), (0, 1)]


def node(i, j):
    return i * (ACROSS + 1) + j + 1


root, mid, tip = map(float, sys.argv[1:4])
lines = ["*NODE, NSET=NALL"]
for i in range(ALONG + 1):
    s = i / ALONG
    height = root + (mid - root) * 2 * s if s < 0.5 else mid + (tip - mid) * (2 * s - 1)
    for j in range(0, ACROSS + 1, 1 + i % 2):
        lines.append(f"{node(i, j)}, {LENGTH * s:.8f}, {height * (j / ACROSS - 0.5):.8f}, 0")

lines.append("*ELEMENT, TYPE=CPS8, ELSET=EALL")
corners = [(i, j) for i in range(0, ALONG, 2) for j in range(0, ACROSS, 2)]
for number, (i, j) in enumerate(corners, 1):
    lines.append(", ".join(map(str, [number, *(node(i + a, j + b) for a, b in OFFSETS)])))

for name, i in (("ROOT", 0), ("TIP", ALONG)):
    lines += [f"*NSET, NSET={name}", *(f"{node(i, j)}," for j in range(ACROSS + 1))]
Path("mesh.inp").write_text("\n".join(lines) + "\n")
