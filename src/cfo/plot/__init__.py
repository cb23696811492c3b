"""Figures of a fitted optimizer, a `Result` or a `Saved`, or of a journal or folder by its path.

Each function draws on `ax`, or on a new figure, and returns the Matplotlib `Axes`.
"""

from cfo.plot._front import front
from cfo.plot._landscape import landscape, surface
from cfo.plot._progress import best_fitness, best_probe, convergence, mean_distance
from cfo.plot._sweep import sweep
from cfo.plot._trajectories import trajectories

__all__ = [
    "best_fitness",
    "best_probe",
    "convergence",
    "front",
    "landscape",
    "mean_distance",
    "surface",
    "sweep",
    "trajectories",
]
