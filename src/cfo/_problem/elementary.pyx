"""Powers and logarithms whose bits are the same on every platform, unlike the C library's.

They are computed in pairs of doubles (Dekker, 1971) and rounded once, so that a result which is
a double, such as log10(1000), comes out exactly. Callers see to the domains.
"""

from libc.math cimport INFINITY, fabs, frexp, ldexp, rint


cdef struct Pair:
    double high, low


cdef Pair LN2 = Pair(0.6931471805599453, 2.3190468138462996e-17)
cdef Pair LOG10_E = Pair(0.4342944819032518, 1.098319650216765e-17)
cdef Pair LOG2_E = Pair(1.4426950408889634, 2.0355273740931033e-17)


cdef inline Pair exact_sum(double a, double b) noexcept nogil:
    cdef double total = a + b, part = total - a
    return Pair(total, (a - (total - part)) + (b - part))


cdef inline Pair halves(double a) noexcept nogil:
    cdef double large = 134217729.0 * a, high = large - (large - a)
    return Pair(high, a - high)


cdef inline Pair add(Pair a, Pair b) noexcept nogil:
    cdef Pair total = exact_sum(a.high, b.high)
    return exact_sum(total.high, total.low + (a.low + b.low))


cdef inline Pair times(Pair a, Pair b) noexcept nogil:
    cdef Pair x = halves(a.high), y = halves(b.high)
    cdef double product = a.high * b.high
    cdef double error = ((x.high * y.high - product) + x.high * y.low + x.low * y.high)
    return exact_sum(product, (error + x.low * y.low) + (a.high * b.low + a.low * b.high))


cdef inline Pair over(Pair a, Pair b) noexcept nogil:
    cdef double first = a.high / b.high
    return exact_sum(first, add(a, times(b, Pair(-first, 0))).high / b.high)


cdef Pair natural_log(double x) noexcept nogil:
    """By the series of artanh, whose small terms need one double only."""
    cdef int exponent, k
    cdef double tail = 0, mantissa = frexp(x, &exponent)
    if mantissa < 0.7071:
        mantissa, exponent = 2 * mantissa, exponent - 1
    cdef Pair s = over(Pair(mantissa - 1, 0), exact_sum(mantissa, 1)), square = times(s, s)
    for k in range(29, 5, -2):
        tail = tail * square.high + 1.0 / k
    cdef Pair total = Pair(tail, 0)
    for k in range(5, 0, -2):
        total = add(times(total, square), over(Pair(2, 0), Pair(2 * k, 0)))
    return add(times(LN2, Pair(exponent, 0)), times(total, add(s, s)))


cdef double exponential(Pair x) noexcept nogil:
    """By Taylor's series, in the same way."""
    if not fabs(x.high) < 800:
        return 0 if x.high < 0 else x.high * INFINITY
    cdef int k
    cdef double tail = 1, exponent = rint(x.high / LN2.high)
    cdef Pair rest = add(x, times(LN2, Pair(-exponent, 0)))
    for k in range(17, 4, -1):
        tail = 1 + tail * rest.high / k
    cdef Pair total = Pair(tail, 0)
    for k in range(4, 0, -1):
        total = add(Pair(1, 0), over(times(total, rest), Pair(k, 0)))
    return ldexp(total.high, <int>exponent)


cdef double logarithm(double x, Pair factor) noexcept nogil:
    return times(natural_log(x), factor).high if x < INFINITY else x


cpdef double exp(double x) noexcept nogil:
    return exponential(Pair(x, 0))


cpdef double log(double x) noexcept nogil:
    return logarithm(x, Pair(1, 0))


cpdef double log10(double x) noexcept nogil:
    return logarithm(x, LOG10_E)


cpdef double log2(double x) noexcept nogil:
    return logarithm(x, LOG2_E)


cpdef double power(double base, double exponent) noexcept nogil:
    """For a positive base."""
    if not (base < INFINITY and fabs(exponent) < 1e200):
        return exp(exponent * log(base))
    return exponential(times(natural_log(base), Pair(exponent, 0)))
