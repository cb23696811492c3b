cdef class Stepper:
    cdef readonly bint done
    cdef bint may_lose_probes  # to NaN
    cdef int advance(self, Py_ssize_t known) except -1 nogil
