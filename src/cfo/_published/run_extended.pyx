"""One run in extended precision."""

ctypedef long double number
DTYPE = "longdouble"

include "run.pxi"
