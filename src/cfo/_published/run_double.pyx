"""One run in double precision."""

ctypedef double number
DTYPE = "double"

include "run.pxi"
