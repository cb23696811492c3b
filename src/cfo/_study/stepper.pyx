"""What a C loop needs to know of a run, whatever its precision."""


cdef class Stepper:
    cdef int advance(self, Py_ssize_t known) except -1 nogil:
        """Take the scores in `fitness` and `violation`, and put the next probes in `points`."""
        with gil:
            raise NotImplementedError

    def tell(self, Py_ssize_t known):
        """Advance one step. If fewer than all scores are `known`, the run ends there."""
        with nogil:
            self.advance(known)
