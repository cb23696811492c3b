# What the PowerBASIC program does beyond Fig. 2: it lets NaN and infinity run through its
# arithmetic. docs/reference/powerbasic.md has the rules. Finite values give the bits of `_core`.
#
# On the x87 a comparison with NaN is true for < and =<, and false for > and >=. So the former two
# are written as the negation of the latter.

import numpy as np

from libc.math cimport INFINITY, NAN

from cfo cimport _core
from cfo._core cimport magnitude, power, root


cdef inline bint is_outside(
    const number *point, const number *lower, const number *upper, Py_ssize_t dims
) noexcept nogil:
    cdef Py_ssize_t i
    for i in range(dims):
        if not point[i] >= lower[i] or point[i] > upper[i]:
            return True
    return False


cdef inline void by_coordinate(
    number *point, const number *origin, const number *lower, const number *upper,
    Py_ssize_t dims, number frep,
) noexcept nogil:
    """MAX and MIN give their first argument if that is NaN."""
    cdef Py_ssize_t i
    for i in range(dims):
        if not point[i] >= lower[i]:
            point[i] = lower[i] + frep * (origin[i] - lower[i])
            point[i] = lower[i] if point[i] < lower[i] else point[i]
        if point[i] > upper[i]:
            point[i] = upper[i] - frep * (upper[i] - origin[i])
            point[i] = upper[i] if point[i] > upper[i] else point[i]


cdef class OldProgram:
    """`is_earlier` undoes the listing's two corrections of March 2010."""

    cdef bint is_earlier, is_finite
    cdef number huge
    cdef number[::1] value, step_best, misread
    cdef unsigned char[::1] is_undefined

    def __init__(self, rules, Py_ssize_t probes, is_undefined):
        self.is_earlier, self.is_undefined = rules.program == "earlier", is_undefined
        digits = "1e300" if sizeof(number) == 8 else "1e4200"
        cdef const number[::1] huge = np.array([np.dtype(DTYPE).type(digits)])
        self.huge = huge[0]
        self.value = np.empty(probes, DTYPE)
        self.step_best, self.misread = np.empty((2, rules.max_steps + 1), DTYPE)

    cdef void take_step(
        self, Py_ssize_t step, const number[::1] score, const double[::1] excess,
        const number[::1] mass,
    ) noexcept nogil:
        """Give failed probes their NaN or infinity back, and find the step's best."""
        cdef Py_ssize_t p, place, probes = score.shape[0]
        cdef number best = -self.huge
        self.is_finite = True
        for p in range(probes):
            self.value[p] = score[p] if excess[p] == 0 else mass[p]
            if score[p] == -INFINITY and excess[p] == INFINITY:
                self.value[p] = NAN if self.is_undefined[p] else -INFINITY
            self.is_finite &= magnitude(self.value[p]) < INFINITY
            place = (step - 1) * probes + p + 1
            if 0 < place < self.misread.shape[0]:
                self.misread[place] = self.value[p]
        if self.is_earlier and step > 0:  # M(k, 1) in place of M(1, k), with no check of indices
            best = self.misread[step]
        for p in range(probes):
            if self.value[p] >= best:
                best = self.value[p]
        self.step_best[step] = best

    cdef bint has_saturated(
        self, Py_ssize_t step, Py_ssize_t window, number tolerance
    ) noexcept nogil:
        return step >= window + 10 and not (
            magnitude(_core.drift[number](self.step_best, step, window)) > tolerance
        )

    cdef void spread_nan(
        self, const number[:, ::1] position, number alpha, number beta,
        number[:, ::1] acceleration,
    ) noexcept nogil:
        """Redo equation (2) for each probe that has a pair which `_core` passes over."""
        cdef Py_ssize_t p, k, i, dims = position.shape[1]
        cdef number squared, offset, gap, pull, distance
        for p in range(position.shape[0]):
            if self.is_earlier and has_twin(position, p):  # 0 / 0 in every coordinate
                acceleration[p, :] = NAN
                continue
            if self.is_finite:
                continue
            acceleration[p, :] = 0
            for k in range(position.shape[0]):
                squared = 0
                for i in range(dims):
                    offset = position[k, i] - position[p, i]
                    squared = squared + offset * offset
                if k == p or squared == 0:
                    continue
                gap = self.value[k] - self.value[p]
                pull, distance = power((gap >= 0) * gap, alpha), power(root(squared), beta)
                for i in range(dims):
                    offset = position[k, i] - position[p, i]
                    acceleration[p, i] = acceleration[p, i] + (offset * pull) / distance

    cdef void retrieve(
        self, _core.Scheme scheme, number[:, ::1] position, number[:, ::1] previous,
        const number[:, ::1] before, const number[:, ::1] acceleration, const number[::1] lower,
        const number[::1] upper, number frep, number min_move,
    ) noexcept nogil:
        cdef Py_ssize_t p, dims = position.shape[1]
        cdef const number *low = &lower[0]
        cdef const number *high = &upper[0]
        cdef number *point
        cdef number *origin
        for p in range(position.shape[0]):
            point, origin = &position[p, 0], &previous[p, 0]
            if scheme == _core.COORDINATE:
                by_coordinate(point, origin, low, high, dims, frep)
            elif not is_outside(point, low, high, dims):
                continue
            elif is_outside(origin, low, high, dims):
                by_coordinate(origin, &before[p, 0], low, high, dims, frep)
                by_coordinate(point, origin, low, high, dims, frep)
            else:
                self.by_direction(
                    point, origin, &acceleration[p, 0], low, high, dims, frep, min_move
                )

    cdef void confine(
        self, number[:, ::1] position, const number[::1] lower, const number[::1] upper
    ) noexcept nogil:
        """Into the user's box, but for NaN. Such a probe is never evaluated."""
        cdef Py_ssize_t p, i
        for p in range(position.shape[0]):
            for i in range(position.shape[1]):
                if position[p, i] == position[p, i]:
                    position[p, i] = _core.clamp(position[p, i], lower[i], upper[i])

    cdef void by_direction(
        self, number *point, const number *origin, const number *acceleration,
        const number *lower, const number *upper, Py_ssize_t dims, number frep, number min_move,
    ) noexcept nogil:
        cdef Py_ssize_t i, side
        cdef number move, eta, dmax, length, bound
        cdef number eta_star = self.huge, squared_move = 0, squared_acceleration = 0
        for i in range(dims):
            move = point[i] - origin[i]
            for side in range(2):
                bound = upper[i] if side else lower[i]
                eta = (bound - origin[i]) / move if magnitude(move) > min_move else 0
                if 0 <= eta <= eta_star:
                    eta_star = eta
            squared_move = squared_move + move * move
            squared_acceleration = squared_acceleration + acceleration[i] * acceleration[i]
        dmax, length = eta_star * root(squared_move), root(squared_acceleration)
        for i in range(dims):
            point[i] = origin[i] + ((frep * dmax) * acceleration[i]) / length


cdef inline bint has_twin(const number[:, ::1] position, Py_ssize_t p) noexcept nogil:
    """Whether another probe is in the same place."""
    cdef Py_ssize_t k, i, dims = position.shape[1]
    for k in range(position.shape[0]):
        i = 0
        while i < dims and position[k, i] == position[p, i]:
            i += 1
        if i == dims and k != p:
            return True
    return False
