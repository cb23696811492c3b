"""The per-point loops of the evaluation layer, where Python's overhead would show."""

import numpy as np

from libc.math cimport INFINITY

from cfo._core cimport at_least_as_good, real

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


def score(const real[::1] values, int sign, real[::1] fitness, double[::1] violation):
    """Fill `fitness`, and mark failures in it and in `violation`.

    Returns the best point's index, the number of failures, and the lowest fitness of the rest.
    """
    cdef Py_ssize_t p, leader = 0, failures = 0
    cdef real lowest = INFINITY
    for p in range(values.shape[0]):
        fitness[p] = sign * values[p]
        if fitness[p] > -INFINITY:
            lowest = min(lowest, fitness[p])
        else:
            fitness[p], violation[p] = -INFINITY, INFINITY
            failures += 1
        if at_least_as_good(fitness[p], violation[p], fitness[leader], violation[leader]):
            leader = p
    return leader, failures, <double>lowest
