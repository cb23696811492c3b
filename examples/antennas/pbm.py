"""The five antenna problems of Pantoja, Bretones and Martin (2007), on the nec2c simulator.

Usage: python pbm.py MODEL VALUE...   It writes the deck pbm.nec.

Free space at 299.8 MHz, so the wavelength is 1 m. The dimensions follow the public
implementation dewphy/antenna-optimization. Each model returns its wires, its sources as
(wire, segment, volts), and the direction (theta, phi) in degrees.
"""

import sys
from itertools import accumulate
from math import cos, pi, radians, sin
from pathlib import Path

RADIUS = 0.001


def half_wave_array(centres, volts, radius=RADIUS):
    wires = [(49, x, y, z - 0.25, x, y, z + 0.25, radius) for x, y, z in centres]
    return wires, [(wire, 25, volt) for wire, volt in enumerate(volts, 1)]


def dipole(length, theta):
    half = round(length / 0.02)
    wire = (2 * half, 0, 0, -length / 2, 0, 0, length / 2, RADIUS)
    return [wire], [(1, half, 0.5), (1, half + 1, 0.5)], (theta, 0)


def linear_array(spacing, theta):
    centres = [((n - 4.5) * spacing, 0, 0) for n in range(10)]
    return *half_wave_array(centres, [1] * 10), (theta, 90)


def circular_array(beta, theta):
    centres = [(cos(n * pi / 4), sin(n * pi / 4), 0) for n in range(8)]
    volts = [1 - 1j * cos(2 * pi * beta * n) for n in range(8)]
    return *half_wave_array(centres, volts), (theta, 0)


def vee(arm, alpha):
    length = arm - 0.01
    x, z = length * cos(radians(alpha)), length * sin(radians(alpha)) + 0.01
    wires = [(2, 0, 0, -0.01, 0, 0, 0.01, RADIUS)]
    wires += [(round(length / 0.01), 0, 0, s * 0.01, x, 0, s * z, RADIUS) for s in (1, -1)]
    return wires, [(1, 1, 0.5), (1, 2, 0.5)], (90, 0)


def collinear_array(*spacings):
    centres = [(0, 0, z - sum(spacings) / 2) for z in accumulate(spacings, initial=0)]
    return *half_wave_array(centres, [1] * len(centres), radius=0.0001), (90, 0)


def deck(wires, sources, direction):
    cards = ["CM PBM benchmark", "CE"]
    for tag, (segments, *numbers) in enumerate(wires, 1):
        cards.append(f"GW {tag} {segments} " + " ".join(f"{number:.9f}" for number in numbers))
    cards += ["GE 0", "FR 0 1 0 0 299.8 0"]
    cards += [f"EX 0 {wire} {at} 0 {v.real:.9f} {v.imag:.9f}" for wire, at, v in sources]
    cards += ["RP 0 1 1 1000 {:.9f} {:.9f} 0 0".format(*direction), "EN"]
    return "\n".join(cards) + "\n"


MODELS = {f.__name__: f for f in (dipole, linear_array, circular_array, vee, collinear_array)}

if __name__ == "__main__":
    Path("pbm.nec").write_text(deck(*MODELS[sys.argv[1]](*map(float, sys.argv[2:]))))
