"""The kernels of Central Force Optimization, for both precisions.

Equation numbers are those of Formato's paper. Every sum runs in index order. The search is
chaotic, so the order of operations here is part of the result.
"""

from libc cimport math
from libc.stddef cimport ptrdiff_t

cdef extern from "accelerate.h" nogil:
    int cfo_widest_variant()
    ptrdiff_t cfo_scratch_size(ptrdiff_t probes, ptrdiff_t dims)
    void cfo_accelerate(
        int variant, ptrdiff_t probes, ptrdiff_t dims, const double *position,
        const double *mass, double alpha, double beta, double *acceleration, double *scratch,
    )

cdef extern from *:
    const double DOUBLE_CAP "8.749002899132048e+99"  # 2**332, so that sums of it are exact


cdef inline real mass_cap(real _precision) noexcept nogil:
    """A mass small enough that sums of squared accelerations cannot overflow."""
    cdef real cap = DOUBLE_CAP
    if real is double:
        return cap
    else:
        return cap * cap * cap * cap


cpdef Py_ssize_t find_leader(const real[::1] fitness, const double[::1] violation) noexcept nogil:
    """The index of the best score. Ties go to the last."""
    cdef Py_ssize_t p, leader = 0
    for p in range(1, fitness.shape[0]):
        if at_least_as_good(fitness[p], violation[p], fitness[leader], violation[leader]):
            leader = p
    return leader


cpdef void weigh(
    const real[::1] fitness, const double[::1] violation, real[::1] mass
) noexcept nogil:
    """Turn scores into finite masses. A feasible probe's mass is its fitness.

    An infeasible probe is lighter than every feasible one by its violation. A failed probe is
    lighter than all others by their spread.
    """
    cdef Py_ssize_t p, n = fitness.shape[0], ordinary = 0
    cdef real cap = mass_cap(fitness[0])
    cdef real lightest = cap, heaviest = -cap, floor
    for p in range(n):
        if violation[p] == 0:
            mass[p] = clamp(fitness[p], -cap, cap)
            lightest = min(lightest, mass[p])
            heaviest = max(heaviest, mass[p])
            ordinary += 1
    if ordinary == n:
        return
    floor = lightest if ordinary else 0
    for p in range(n):
        if 0 < violation[p] < math.INFINITY:
            mass[p] = floor - min(<real>violation[p], cap)
            lightest = min(lightest, mass[p])
            heaviest = max(heaviest, mass[p])
    if lightest > heaviest:
        floor = -cap
    elif lightest == heaviest:
        floor = lightest - max(magnitude(lightest), <real>1)
    else:
        floor = lightest - (heaviest - lightest)
    for p in range(n):
        if violation[p] == math.INFINITY:
            mass[p] = floor


cdef void accelerate_extended(
    const extended[:, ::1] position, const extended[::1] mass, extended alpha, extended beta,
    extended[:, ::1] acceleration,
) noexcept nogil:
    """Equation (2) with the exponents alpha and beta, in the listing's order of operations."""
    cdef Py_ssize_t p, k, i, dims = position.shape[1]
    cdef extended squared, offset, pull, distance
    for p in range(position.shape[0]):
        for i in range(dims):
            acceleration[p, i] = 0
        for k in range(position.shape[0]):
            if mass[k] <= mass[p]:
                continue
            squared = 0
            for i in range(dims):
                offset = position[k, i] - position[p, i]
                squared = squared + offset * offset
            if squared == 0:
                continue
            pull = power(mass[k] - mass[p], alpha)
            distance = power(root(squared), beta)
            for i in range(dims):
                offset = position[k, i] - position[p, i]
                acceleration[p, i] = acceleration[p, i] + (offset * pull) / distance


cdef void keep_finite(real[:, ::1] acceleration) noexcept nogil:
    """Cap each coordinate, and put 0 for NaN. A large exponent or gravity can overflow."""
    cdef Py_ssize_t k
    cdef real *entries = &acceleration[0, 0]
    cdef real pull, limit = mass_cap(entries[0]) * 1e30
    for k in range(acceleration.shape[0] * acceleration.shape[1]):
        pull = entries[k] if entries[k] == entries[k] else 0
        entries[k] = clamp(pull, -limit, limit)


cpdef void accelerate(
    const real[:, ::1] position, const real[::1] mass, real alpha, real beta,
    real[:, ::1] acceleration, double[::1] scratch, int variant,
) noexcept nogil:
    """The sum in equation (2). Every vector variant gives the same bits."""
    if real is double:
        cfo_accelerate(
            variant, position.shape[0], position.shape[1], &position[0, 0], &mass[0], alpha, beta,
            &acceleration[0, 0], &scratch[0],
        )
        if alpha != 1 or beta != 1:
            keep_finite(acceleration)
    else:
        accelerate_extended(position, mass, alpha, beta, acceleration)
        keep_finite(acceleration)


def vector_variants():
    """The names of the variants that run here. A variant's number is its index."""
    return ("baseline", "avx2", "avx512")[:cfo_widest_variant() + 1]


def scratch_size(Py_ssize_t probes, Py_ssize_t dims):
    """The length of the scratch array that `accelerate` needs."""
    return cfo_scratch_size(probes, dims)


cdef inline bint is_outside(
    const real *point, const real *lower, const real *upper, Py_ssize_t dims
) noexcept nogil:
    cdef Py_ssize_t i
    for i in range(dims):
        if point[i] < lower[i] or point[i] > upper[i]:
            return True
    return False


cdef inline void by_coordinate(
    real *point, const real *origin, const real *lower, const real *upper, Py_ssize_t dims,
    real frep,
) noexcept nogil:
    """Equations (3a) and (3b), written without branches so that the loop vectorizes."""
    cdef Py_ssize_t i
    cdef real x, low, high, raised, lowered
    for i in range(dims):
        x, low, high = point[i], lower[i], upper[i]
        raised = max(low + frep * (origin[i] - low), low)
        lowered = min(high - frep * (high - origin[i]), high)
        x = raised if x < low else x
        point[i] = lowered if x > high else x


cdef inline void by_direction(
    real *point, const real *origin, const real *acceleration, const real *lower,
    const real *upper, Py_ssize_t dims, real frep, real min_move,
) noexcept nogil:
    """Equation (4) as the listing computes it.

    The listing's eta* is zero if any coordinate moves `min_move` or less, or if the probe stands on
    a bound, even one that it is leaving. Such a probe does not move. Table 1 depends on this.
    """
    cdef Py_ssize_t i
    cdef real move, eta, dmax, length
    cdef real eta_star = math.INFINITY, squared_move = 0, squared_acceleration = 0
    for i in range(dims):
        move = point[i] - origin[i]
        if magnitude(move) <= min_move or origin[i] == lower[i] or origin[i] == upper[i]:
            eta_star = 0
            break
        eta = ((upper[i] if move > 0 else lower[i]) - origin[i]) / move
        eta_star = min(eta_star, eta)
        squared_move = squared_move + move * move
        squared_acceleration = squared_acceleration + acceleration[i] * acceleration[i]
    dmax = eta_star * root(squared_move)
    length = root(squared_acceleration)
    for i in range(dims):
        if 0 < dmax < math.INFINITY and length > 0:
            point[i] = origin[i] + ((frep * dmax) * acceleration[i]) / length
        else:
            point[i] = origin[i]


cdef inline void by_truncation(
    real *point, const real *origin, const real *lower, const real *upper, Py_ssize_t dims,
    real frep,
) noexcept nogil:
    """Equation (4) as the paper states it: eta* is over the bounds that the probe crossed."""
    cdef Py_ssize_t i
    cdef real bound, eta_star = 1
    for i in range(dims):
        bound = clamp(point[i], lower[i], upper[i])
        if bound != point[i]:
            eta_star = min(eta_star, (bound - origin[i]) / (point[i] - origin[i]))
    for i in range(dims):
        point[i] = clamp(origin[i] + (frep * eta_star) * (point[i] - origin[i]), lower[i], upper[i])


cdef inline void by_reflection(
    real *point, const real *lower, const real *upper, Py_ssize_t dims
) noexcept nogil:
    """Bounce between the bounds as often as the move's length requires."""
    cdef Py_ssize_t i
    cdef real width, travel
    for i in range(dims):
        if lower[i] <= point[i] <= upper[i]:
            continue
        width = upper[i] - lower[i]
        if real is double:
            travel = math.fmod(magnitude(point[i] - lower[i]), 2 * width)
        else:
            travel = fmodl(magnitude(point[i] - lower[i]), 2 * width)
        travel = travel if travel <= width else 2 * width - travel
        point[i] = clamp(lower[i] + travel, lower[i], upper[i])


cpdef void retrieve(
    Scheme scheme, real[:, ::1] position, real[:, ::1] previous, const real[:, ::1] before,
    const real[:, ::1] acceleration, const real[::1] lower, const real[::1] upper, real frep,
    real min_move,
) noexcept nogil:
    """Bring errant probes back, given their last three positions and what moved them."""
    cdef Py_ssize_t p, dims = position.shape[1]
    cdef const real *low = &lower[0]
    cdef const real *high = &upper[0]
    cdef real *point
    cdef real *origin
    for p in range(position.shape[0]):
        point, origin = &position[p, 0], &previous[p, 0]
        if scheme == COORDINATE:
            by_coordinate(point, origin, low, high, dims, frep)
        elif not is_outside(point, low, high, dims):
            continue
        elif scheme == REFLECT:
            by_reflection(point, low, high, dims)
        elif is_outside(origin, low, high, dims):  # the box shrank past it: no direction to keep
            by_coordinate(origin, &before[p, 0], low, high, dims, frep)
            by_coordinate(point, origin, low, high, dims, frep)
        elif scheme == TRUNCATE:
            by_truncation(point, origin, low, high, dims, frep)
        else:
            by_direction(point, origin, &acceleration[p, 0], low, high, dims, frep, min_move)


cpdef bint has_saturated(
    const real[::1] step_best, Py_ssize_t step, Py_ssize_t window, real tolerance
) noexcept nogil:
    """Whether this step's best is within `tolerance` of the mean over the last `window` steps."""
    return step >= window + 10 and magnitude(drift(step_best, step, window)) <= tolerance


cdef real drift(const real[::1] step_best, Py_ssize_t step, Py_ssize_t window) noexcept nogil:
    cdef Py_ssize_t k
    cdef real total = 0
    for k in range(step - window + 1, step + 1):
        total = total + step_best[k]
    return total / window - step_best[step]
