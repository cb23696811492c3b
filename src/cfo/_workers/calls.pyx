"""The loop that calls a Python objective, where Python's own overhead would show."""

import numpy as np

cdef object float64 = np.float64


def call_each(func, tuple args, points, results, accept, bint accept_all):
    """Call `func` on each point from `results.known` on, and count that up.

    A plain float goes straight into `results.values`, anything else to `accept(index, value)`.
    """
    cdef Py_ssize_t index = results.known, count = len(points)
    cdef double[::1] values = None if accept_all else results.values
    rows = iter(points[index:] if index else points)
    try:
        while index < count:
            value = func(next(rows), *args) if args else func(next(rows))
            if not accept_all and (type(value) is float64 or type(value) is float):
                values[index] = value
            else:
                accept(index, value)
            index += 1
    finally:
        results.known = index
