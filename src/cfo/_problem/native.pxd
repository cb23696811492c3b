from cfo._core cimport extended, real

ctypedef double (*double_plain)(int, double *) noexcept nogil
ctypedef double (*double_with_data)(int, double *, void *) noexcept nogil
ctypedef extended (*extended_plain)(int, extended *) noexcept nogil
ctypedef extended (*extended_with_data)(int, extended *, void *) noexcept nogil


cdef class Native:
    cdef size_t double_address, extended_address, data
    cdef bint takes_data
    cdef readonly object owner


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
