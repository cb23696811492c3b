"""The hybrid method. docs/background/contributing.md has a diagram.

A phase is a generator: it yields points in the unit cube, is sent their `Samples`, and returns
its best `Sample`. Phases minimize cost, which is the negative of fitness.
"""
