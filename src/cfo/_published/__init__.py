"""Formato's method: its estimator, the sweep over runs, and the time step of one run."""
