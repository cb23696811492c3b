"""Turns values into scores: for a batch, or for a whole run on a native objective."""

import numpy as np

from libc.math cimport INFINITY, NAN

from cfo._core cimport at_least_as_good, extended, real
from cfo._problem.native cimport Native, call
from cfo._study.stepper cimport Stepper


cdef extern from *:
    """
    static int cfo_is_set(const volatile unsigned char *flag) { return *flag; }
    """
    bint cfo_is_set(const unsigned char *flag) noexcept nogil


cdef inline bint mark_failure(real *fitness, double *violation) noexcept nogil:
    """NaN and the wrong infinity are failures. Returns whether this is one."""
    if fitness[0] > -INFINITY:
        return False
    fitness[0], violation[0] = -INFINITY, INFINITY
    return True


cdef inline bint has_nan(const real *point, Py_ssize_t dims) noexcept nogil:
    cdef Py_ssize_t i
    for i in range(dims):
        if point[i] != point[i]:
            return True
    return False


def score(const real[::1] values, int sign, real[::1] fitness, double[::1] violation):
    """Fill `fitness`, and mark failures in it and in `violation`.

    Returns the best point's index, the number of failures, and the lowest fitness of the rest.
    """
    cdef Py_ssize_t p, leader = 0, failures = 0
    cdef real lowest = INFINITY
    for p in range(values.shape[0]):
        fitness[p] = sign * values[p]
        if mark_failure(&fitness[p], &violation[p]):
            failures += 1
        else:
            lowest = min(lowest, fitness[p])
        if at_least_as_good(fitness[p], violation[p], fitness[leader], violation[leader]):
            leader = p
    return leader, failures, <double>lowest


def scorer(bint is_double):
    """`score` for one precision, which spares choosing by the arguments in each call."""
    return score["double" if is_double else "extended"]


def run_natively(
    Native f, Stepper run, real[:, ::1] points, real[::1] fitness, double[::1] violation,
    unsigned char[::1] is_undefined, real[::1] point, const Py_ssize_t[::1] free, int sign,
    const unsigned char[::1] stop,
):
    """Drive `run` until it is done or `stop[0]` is set.

    `point` holds the fixed variables, and `free` says where the others go. Returns the number
    of failed evaluations and the lowest fitness of the others.
    """
    cdef Py_ssize_t p, i, known, failures = 0
    cdef int dims = point.shape[0]
    cdef real lowest = INFINITY
    cdef extended[::1] scratch = np.empty(dims, np.longdouble)
    cdef bint all_free = free.shape[0] == dims
    with nogil:
        while not run.done:
            known = 0
            for p in range(points.shape[0]):
                if known < p or cfo_is_set(&stop[0]):
                    fitness[p], violation[p] = -INFINITY, INFINITY
                    continue
                if run.may_lose_probes and has_nan(&points[p, 0], points.shape[1]):
                    fitness[p] = NAN
                elif all_free:
                    fitness[p] = sign * call(f, &points[p, 0], dims, &scratch[0])
                else:
                    for i in range(free.shape[0]):
                        point[free[i]] = points[p, i]
                    fitness[p] = sign * call(f, &point[0], dims, &scratch[0])
                known += 1
                is_undefined[p] = fitness[p] != fitness[p]
                if mark_failure(&fitness[p], &violation[p]):
                    failures += 1
                else:
                    violation[p], lowest = 0, min(lowest, fitness[p])
            if known == 0:
                break
            run.advance(known)
    return failures, <double>lowest
