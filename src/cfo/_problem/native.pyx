"""A compiled objective, which is called without the GIL."""

import numpy as np

from cpython.pycapsule cimport PyCapsule_GetContext, PyCapsule_GetName, PyCapsule_GetPointer

from cfo._core cimport extended, real


cdef class Native:
    """The addresses of a C function in one or both precisions. `owner` keeps it alive."""

    def __init__(self, owner, double_address, extended_address, takes_data=False, data=0):
        self.owner, self.takes_data, self.data = owner, takes_data, data
        self.double_address, self.extended_address = double_address, extended_address


def evaluate(Native f, const real[:, ::1] points, real[::1] values):
    """Put the value of each point into `values`."""
    cdef Py_ssize_t p
    cdef int dims = points.shape[1]
    cdef extended[::1] scratch = np.empty(dims, np.longdouble)
    with nogil:
        for p in range(points.shape[0]):
            values[p] = call(f, &points[p, 0], dims, &scratch[0])


def open_capsule(capsule):
    """The function's address and the user data in a SciPy LowLevelCallable's capsule."""
    address = <size_t>PyCapsule_GetPointer(capsule, PyCapsule_GetName(capsule))
    return address, <size_t>PyCapsule_GetContext(capsule)
