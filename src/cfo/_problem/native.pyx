"""Calls compiled objectives without the GIL: on a batch of points, or for a whole run."""

import numpy as np

from cpython.pycapsule cimport PyCapsule_GetContext, PyCapsule_GetName, PyCapsule_GetPointer
from libc.math cimport INFINITY
from libc.stdint cimport uintptr_t

from cfo._core cimport extended, real
from cfo._searches.published.stepper cimport Stepper

ctypedef double (*double_plain)(int, double *) noexcept nogil
ctypedef double (*double_with_data)(int, double *, void *) noexcept nogil
ctypedef extended (*extended_plain)(int, extended *) noexcept nogil
ctypedef extended (*extended_with_data)(int, extended *, void *) noexcept nogil


cdef extern from *:
    """
    static int cfo_is_set(const volatile unsigned char *flag) { return *flag; }
    """
    bint cfo_is_set(const unsigned char *flag) noexcept nogil


cdef class Native:
    """The addresses of a C function in one or both precisions. `owner` keeps it alive."""

    cdef uintptr_t double_address, extended_address, data
    cdef bint takes_data
    cdef readonly object owner

    def __init__(self, owner, double_address, extended_address, takes_data=False, data=0):
        self.owner, self.takes_data, self.data = owner, takes_data, data
        self.double_address, self.extended_address = double_address, extended_address


cdef inline real call(Native f, const real *x, int dims, extended *scratch) noexcept nogil:
    """The function gets a copy of the point, in its own precision, and may write to it."""
    cdef int i
    cdef double *narrow = <double *>scratch
    if f.double_address and (real is double or not f.extended_address):
        for i in range(dims):
            narrow[i] = <double>x[i]
        if f.takes_data:
            return (<double_with_data>f.double_address)(dims, narrow, <void *>f.data)
        return (<double_plain>f.double_address)(dims, narrow)
    for i in range(dims):
        scratch[i] = x[i]
    if f.takes_data:
        return <real>(<extended_with_data>f.extended_address)(dims, scratch, <void *>f.data)
    return <real>(<extended_plain>f.extended_address)(dims, scratch)


def evaluate(Native f, const real[:, ::1] points, real[::1] values):
    """Put the value of each point into `values`."""
    cdef Py_ssize_t p
    cdef int dims = points.shape[1]
    cdef extended[::1] scratch = _scratch(dims)
    with nogil:
        for p in range(points.shape[0]):
            values[p] = call(f, &points[p, 0], dims, &scratch[0])


def fly(
    Native f, Stepper run, real[:, ::1] points, real[::1] fitness, double[::1] violation,
    real[::1] point, const Py_ssize_t[::1] free, int sign, const unsigned char[::1] stop,
):
    """Drive `run` until it is done or `stop[0]` is set.

    `point` holds the fixed variables, and `free` says where the others go. Returns the number
    of failed evaluations and the lowest fitness of the others.
    """
    cdef Py_ssize_t p, i, known, failures = 0
    cdef int dims = point.shape[0]
    cdef real lowest = INFINITY
    cdef extended[::1] scratch = _scratch(dims)
    cdef bint all_free = free.shape[0] == dims
    with nogil:
        while not run.done:
            known = 0
            for p in range(points.shape[0]):
                if known < p or cfo_is_set(&stop[0]):
                    fitness[p], violation[p] = -INFINITY, INFINITY
                    continue
                if all_free:
                    fitness[p] = sign * call(f, &points[p, 0], dims, &scratch[0])
                else:
                    for i in range(free.shape[0]):
                        point[free[i]] = points[p, i]
                    fitness[p] = sign * call(f, &point[0], dims, &scratch[0])
                known += 1
                if fitness[p] > -INFINITY:
                    violation[p], lowest = 0, min(lowest, fitness[p])
                else:
                    fitness[p], violation[p] = -INFINITY, INFINITY
                    failures += 1
            if known == 0:
                break
            run.advance(known)
    return failures, <double>lowest


cdef extended[::1] _scratch(int dims):
    return np.empty(dims, np.longdouble)


def open_capsule(capsule):
    """The function's address and the user data in a SciPy LowLevelCallable's capsule."""
    address = <uintptr_t>PyCapsule_GetPointer(capsule, PyCapsule_GetName(capsule))
    return address, <uintptr_t>PyCapsule_GetContext(capsule)
