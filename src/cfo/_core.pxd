from libc cimport math

ctypedef long double extended

ctypedef fused real:
    double
    extended

cdef extern from "<math.h>" nogil:
    extended sqrtl(extended)
    extended powl(extended, extended)
    extended fmodl(extended, extended)

cpdef enum Scheme:
    COORDINATE
    DIRECTIONAL
    TRUNCATE
    REFLECT


cdef inline real root(real x) noexcept nogil:
    if real is double:
        return math.sqrt(x)
    else:
        return sqrtl(x)


cdef inline real magnitude(real x) noexcept nogil:
    return -x if x < 0 else x


cdef inline real power(real base, real exponent) noexcept nogil:
    """The usual exponents avoid the C library, whose last bit varies by platform."""
    if exponent == 1:
        return base
    if exponent == 2:
        return base * base
    if exponent == 3:
        return base * base * base
    if real is double:
        return math.pow(base, exponent)
    else:
        return powl(base, exponent)


cdef inline real clamp(real x, real low, real high) noexcept nogil:
    """NaN becomes `low`."""
    x = x if x > low else low
    return x if x < high else high


cdef inline bint at_least_as_good(
    real fitness, double violation, real other_fitness, double other_violation
) noexcept nogil:
    """Less violation wins, then more fitness. A failure has the worst of both."""
    if violation != other_violation:
        return violation < other_violation
    return fitness >= other_fitness


cpdef Py_ssize_t find_leader(const real[::1] fitness, const double[::1] violation) noexcept nogil

cpdef void weigh(
    const real[::1] fitness, const double[::1] violation, real[::1] mass
) noexcept nogil

cdef void keep_finite(real[:, ::1] acceleration) noexcept nogil

cpdef void accelerate(
    const real[:, ::1] position, const real[::1] mass, real alpha, real beta,
    real[:, ::1] acceleration, double[::1] scratch, int variant,
) noexcept nogil

cpdef void retrieve(
    Scheme scheme, real[:, ::1] position, real[:, ::1] previous, const real[:, ::1] before,
    const real[:, ::1] acceleration, const real[::1] lower, const real[::1] upper, real frep,
    real min_move,
) noexcept nogil

cpdef bint has_saturated(
    const real[::1] step_best, Py_ssize_t step, Py_ssize_t window, real tolerance
) noexcept nogil

cdef real drift(const real[::1] step_best, Py_ssize_t step, Py_ssize_t window) noexcept nogil
