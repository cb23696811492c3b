"""F1 to F23 of Yao, Liu and Lin (1999), negated, in both precisions.

Table 1's counts depend on each rounding, so the order of operations here matters. A decimal
constant is a quotient of integers, which rounds correctly in either precision.
"""

from libc cimport math
from libc.stdint cimport uint64_t, uintptr_t
from libc.string cimport memcpy

from cfo._core cimport extended, magnitude, real, root

cdef extern from "<math.h>" nogil:
    extended expl(extended)
    extended library_cosl "cosl"(extended)
    extended floorl(extended)
    const extended PI "3.14159265358979323846264338327950288L"
    const extended E "2.71828182845904523536028747135266250L"
    # Table 1 was computed with both cut off after 18 digits.
    const extended CUT_PI "3.14159265358979323L"
    const extended CUT_E "2.71828182845904523L"

cpdef enum:
    LEGACY = 100  # added to a function's number, for the old program's form of it

cdef extern from *:
    """
    /* PowerBASIC's SIN and COS are the x87's instructions, whose last bit F8's count shows. */
    #if defined(__GNUC__) && defined(__x86_64__)
    static long double cfo_sin(long double x) { __asm__("fsin" : "+t"(x)); return x; }
    static long double cfo_cos(long double x) { __asm__("fcos" : "+t"(x)); return x; }
    #else
    #define cfo_sin sinl
    #define cfo_cos cosl
    #endif
    """
    extended sinl "cfo_sin"(extended) nogil
    extended cosl "cfo_cos"(extended) nogil

cdef extern from *:
    """
    static const int KOWALIK_A[] = {1957, 1947, 1735, 1600, 844, 627, 456, 342, 323, 235, 246};
    static const int KOWALIK_B[] = {1, 2, 4, 8, 16, 24, 32, 40, 48, 56, 64};
    static const int HARTMANN_C[] = {10, 12, 30, 32};
    static const int HARTMANN3_A[] = {
        300, 1000, 3000, 10, 1000, 3500, 300, 1000, 3000, 10, 1000, 3500};
    static const int HARTMANN3_P[] = {
        36890, 11700, 26730, 46990, 43870, 74700, 10910, 87320, 55470, 3815, 57430, 88280};
    static const int HARTMANN6_A[] = {
        1000, 300, 1700, 350, 170, 800, 5, 1000, 1700, 10, 800, 1400,
        300, 350, 170, 1000, 1700, 800, 1700, 800, 5, 1000, 10, 1400};
    static const int HARTMANN6_P[] = {
        13120, 16960, 55690, 1240, 82830, 58860, 23290, 41350, 83070, 37360, 10040, 99910,
        23480, 14150, 35220, 28830, 30470, 66500, 40470, 88280, 87320, 57430, 10910, 3810};
    static const int SHEKEL_A[] = {
        40, 40, 40, 40, 10, 10, 10, 10, 80, 80, 80, 80, 60, 60, 60, 60, 30, 70, 30, 70,
        20, 90, 20, 90, 50, 50, 30, 30, 80, 10, 80, 10, 60, 20, 60, 20, 70, 36, 70, 36};
    static const int SHEKEL_C[] = {1, 2, 2, 4, 4, 6, 3, 7, 5, 5};
    """
    const int *KOWALIK_A  # in units of 1e-4
    const int *KOWALIK_B  # 4 / b
    const int *HARTMANN_C  # in tenths
    const int *HARTMANN3_A  # in hundredths
    const int *HARTMANN3_P  # in units of 1e-5
    const int *HARTMANN6_A
    const int *HARTMANN6_P  # with the 0.1415 that fits Table 1, not the usual 0.1451
    const int *SHEKEL_A  # in tenths
    const int *SHEKEL_C  # in tenths


cdef inline real sin(real x) noexcept nogil:
    if real is double:
        return math.sin(x)
    else:
        return sinl(x)


cdef inline real cos(real x) noexcept nogil:
    if real is double:
        return math.cos(x)
    else:
        return cosl(x)


cdef inline real exp(real x) noexcept nogil:
    if real is double:
        return math.exp(x)
    else:
        return expl(x)


cdef inline real floor(real x) noexcept nogil:
    if real is double:
        return math.floor(x)
    else:
        return floorl(x)


cdef inline real square(real x) noexcept nogil:
    return x * x


cdef inline real sixth(real x) noexcept nogil:
    return square[real](x * x * x)


cdef real sphere(int n, const real *x) noexcept nogil:
    cdef int i
    cdef real total = 0
    for i in range(n):
        total += square(x[i])
    return total


cdef real sum_and_product(int n, const real *x) noexcept nogil:
    cdef int i
    cdef real total = 0, product = 1
    for i in range(n):
        total += magnitude(x[i])
        product *= magnitude(x[i])
    return total + product


cdef real partial_sums(int n, const real *x) noexcept nogil:
    cdef int i
    cdef real total = 0, partial = 0
    for i in range(n):
        partial += x[i]
        total += square(partial)
    return total


cdef real largest(int n, const real *x) noexcept nogil:
    cdef int i
    cdef real most = 0
    for i in range(n):
        most = max(most, magnitude(x[i]))
    return most


cdef real rosenbrock(int n, const real *x) noexcept nogil:
    cdef int i
    cdef real total = 0
    for i in range(n - 1):
        total += 100 * square[real](x[i + 1] - square(x[i])) + square[real](x[i] - 1)
    return total


cdef real legacy_rosenbrock(int n, const real *x) noexcept nogil:
    cdef int i
    cdef real total = 0
    for i in range(n - 1):
        total += square[real](100 * square[real](x[i + 1] - square(x[i])) + (x[i] - 1))
    return total


cdef real steps(int n, const real *x) noexcept nogil:
    cdef int i
    cdef real total = 0
    for i in range(n):
        total += square(floor[real](x[i] + 0.5))
    return total


cdef real noisy_quartic(int n, const real *x) noexcept nogil:
    """The noise is a hash of the point, so that it is the same on every call and thread."""
    cdef int i
    cdef real total = 0
    cdef double coordinate
    cdef uint64_t bits, state = 0
    for i in range(n):
        total += (i + 1) * square(square(x[i]))
        coordinate = <double>x[i]
        memcpy(&bits, &coordinate, 8)
        state = (state ^ bits) + 0x9E3779B97F4A7C15ULL  # SplitMix64's mixing step
        state = (state ^ (state >> 30)) * 0xBF58476D1CE4E5B9ULL
        state = (state ^ (state >> 27)) * 0x94D049BB133111EBULL
        state ^= state >> 31
    return total + <real>(state >> 11) / 9007199254740992.0


cdef real schwefel(int n, const real *x) noexcept nogil:
    cdef int i
    cdef real total = 0
    for i in range(n):
        total -= x[i] * sin(root(magnitude(x[i])))
    return total


cdef real rastrigin(int n, const real *x) noexcept nogil:
    cdef int i
    cdef real total = 0
    for i in range(n):
        total += square(x[i]) - 10 * cos[real](2 * <real>PI * x[i]) + 10
    return total


cdef real legacy_rastrigin(int n, const real *x) noexcept nogil:
    cdef int i
    cdef real total = 0
    for i in range(n):
        total += square[real](square(x[i]) - 10 * cos[real](2 * <real>CUT_PI * x[i]) + 10)
    return total


cdef real ackley(int n, const real *x, real pi, real e) noexcept nogil:
    cdef int i
    cdef real waves = 0, radius = root[real](sphere(n, x) / n)
    for i in range(n):
        waves += cos[real](2 * pi * x[i])
    return -20 * exp[real](-(<real>2 / 10) * radius) - exp[real](waves / n) + 20 + e


cdef real griewank(int n, const real *x, bint is_legacy) noexcept nogil:
    """Of x - 100: only that form gives the published numbers.

    The C library's cosine gives all three of them, and AMD's fcos only two.
    """
    cdef int i
    cdef real total = 0, product = 1, shifted, angle
    for i in range(n):
        shifted = x[i] - 100
        total += square(shifted)
        angle = shifted / root(<real>(i + 1))
        product *= library_cosl(angle) if is_legacy and real is not double else cos(angle)
    return total / 4000 - product + 1


cdef real penalty(int n, const real *x, int edge) noexcept nogil:
    cdef int i
    cdef real total = 0
    for i in range(n):
        if magnitude(x[i]) > edge:
            total += 100 * square(square[real](magnitude(x[i]) - edge))
    return total


cdef real penalized_1(int n, const real *x, real pi) noexcept nogil:
    cdef int i
    cdef real y = 1 + (x[0] + 1) / 4, following, total = 0
    cdef real first = 10 * square(sin[real](pi * y))
    for i in range(1, n):
        following = 1 + (x[i] + 1) / 4
        total += square[real](y - 1) * (1 + 10 * square(sin[real](pi * following)))
        y = following
    return pi * (total + first + square[real](y - 1)) / n + penalty(n, x, 10)


cdef real penalized_2(int n, const real *x, real pi) noexcept nogil:
    cdef int i
    cdef real total = 0, last = x[n - 1]
    for i in range(n - 1):
        total += square[real](x[i] - 1) * (1 + square(sin[real](3 * pi * x[i + 1])))
    total += square(sin[real](3 * pi * x[0]))
    total += square[real](last - 1) * (1 + square(sin[real](2 * pi * last)))
    return total / 10 + penalty(n, x, 5)


cdef real foxholes(const real *x) noexcept nogil:
    cdef real total = 0, across, along
    cdef int hole
    for hole in range(25):
        across = sixth[real](x[0] - 16 * (hole % 5 - 2))
        along = sixth[real](x[1] - 16 * (hole // 5 - 2))
        total += 1 / (hole + 1 + (across + along))
    return 1 / (<real>2 / 1000 + total)


cdef real kowalik(const real *x) noexcept nogil:
    cdef int i
    cdef real total = 0, b, model
    for i in range(11):
        b = <real>4 / KOWALIK_B[i]
        model = x[0] * (b * b + b * x[1]) / (b * b + b * x[2] + x[3])
        total += square[real](<real>KOWALIK_A[i] / 10000 - model)
    return total


cdef real camel(real x, real y) noexcept nogil:
    cdef real xx = x * x, yy = y * y
    return 4 * xx - <real>21 / 10 * (xx * xx) + sixth(x) / 3 + x * y - 4 * yy + 4 * (yy * yy)


cdef real branin(real x, real y, real pi) noexcept nogil:
    cdef real valley = y - <real>51 / 10 * (x * x) / (4 * (pi * pi)) + 5 * x / pi - 6
    return square(valley) + 10 * (1 - 1 / (8 * pi)) * cos(x) + 10


cdef real goldstein_price(real x, real y) noexcept nogil:
    cdef real first = 19 - 14 * x + 3 * (x * x) - 14 * y + 6 * x * y + 3 * (y * y)
    cdef real second = 18 - 32 * x + 12 * (x * x) + 48 * y - 36 * x * y + 27 * (y * y)
    return (1 + square[real](x + y + 1) * first) * (30 + square[real](2 * x - 3 * y) * second)


cdef real hartmann(int n, const real *x, const int *a, const int *p) noexcept nogil:
    cdef int i, j
    cdef real total = 0, inner
    for i in range(4):
        inner = 0
        for j in range(n):
            inner += <real>a[n * i + j] / 100 * square[real](x[j] - <real>p[n * i + j] / 100000)
        total -= <real>HARTMANN_C[i] / 10 * exp[real](-inner)
    return total


cdef real shekel(int wells, const real *x) noexcept nogil:
    cdef int i, j
    cdef real total = 0, inner
    for i in range(wells):
        inner = 0
        for j in range(4):
            inner += square[real](x[j] - <real>SHEKEL_A[4 * i + j] / 10)
        total -= 1 / (inner + <real>SHEKEL_C[i] / 10)
    return total


cdef real cost(int number, int n, const real *x) noexcept nogil:
    cdef bint is_legacy = number > LEGACY
    cdef real pi = <real>(CUT_PI if is_legacy else PI), e = <real>(CUT_E if is_legacy else E)
    number -= LEGACY * is_legacy
    if number == 1:
        return sphere(n, x)
    elif number == 2:
        return sum_and_product(n, x)
    elif number == 3:
        return partial_sums(n, x)
    elif number == 4:
        return largest(n, x)
    elif number == 5:
        return legacy_rosenbrock(n, x) if is_legacy else rosenbrock(n, x)
    elif number == 6:
        return steps(n, x)
    elif number == 7:
        return noisy_quartic(n, x)
    elif number == 8:
        return schwefel(n, x)
    elif number == 9:
        return legacy_rastrigin(n, x) if is_legacy else rastrigin(n, x)
    elif number == 10:
        return ackley(n, x, pi, e)
    elif number == 11:
        return griewank(n, x, is_legacy)
    elif number == 12:
        return penalized_1(n, x, pi)
    elif number == 13:
        return penalized_2(n, x, pi)
    elif number == 14:
        return foxholes(x)
    elif number == 15:
        return kowalik(x)
    elif number == 16:
        return camel(x[0], x[1])
    elif number == 17:
        return branin(x[0], x[1], pi)
    elif number == 18:
        return goldstein_price(x[0], x[1])
    elif number == 19:
        return hartmann(3, x, HARTMANN3_A, HARTMANN3_P)
    elif number == 20:
        return hartmann(6, x, HARTMANN6_A, HARTMANN6_P)
    return shekel(5 if number == 21 else 7 if number == 22 else 10, x)


# Subtracting from zero negates without making a negative zero.
cdef double in_double(int n, double *x, void *number) noexcept nogil:
    return 0 - cost[double](<int><uintptr_t>number, n, x)


cdef extended in_extended(int n, extended *x, void *number) noexcept nogil:
    return 0 - cost[extended](<int><uintptr_t>number, n, x)


def addresses():
    """The entry points in double and extended precision. Their user data is the F number."""
    return <uintptr_t>in_double, <uintptr_t>in_extended
