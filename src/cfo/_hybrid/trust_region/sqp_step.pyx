"""One round of sequential quadratic programming: the best step on the terms' tangents.

A worst case becomes a bound over its terms (Madsen), and a sum of squares gets the Hessian of
Gauss and Newton. Where the limits are out of reach, a step towards them comes first (Byrd and
Omojokun).
"""

import numpy as np

from cfo._hybrid.linalg.dense import cholesky
from cfo._hybrid.linalg.qp import ball_step

from libc.math cimport INFINITY, fabs

from cfo._hybrid.linalg.dense cimport add, data, inner

cdef double BOUND_CURVATURE = 1e-5  # of a worst case's bound: the solver needs it above zero
cdef object zeros = np.zeros, contiguous = np.ascontiguousarray


cdef class Program:
    """Its variables are the step, then each worst case's rise in units of `unit`.

    It has a row for each term but the squares, and then for each bound.
    """

    cdef object quadratic, linear, normals, room, divisors, bounds
    cdef Py_ssize_t n, total, squares, first_limit, size
    cdef double unit

    def __init__(self, layout, levels, slopes, lengths, hessian, gradient, bounds, double radius):
        self.n, self.size, self.bounds = len(gradient), len(levels), bounds
        self.squares, self.first_limit = layout.squares, layout.first_limit
        self.total = self.n + sum([size > 1 for size in layout.groups])
        cdef Py_ssize_t i, k, n = self.n, total = self.total, count = self.size - self.squares
        self.quadratic, self.linear = zeros((total, total)), zeros(total)
        self.room = zeros(count + len(bounds[1]))
        self.normals = zeros((len(self.room), total))
        self.normals[count:, :n], self.room[count:] = bounds
        self.quadratic[:n, :n], self.linear[:n], self.divisors = hessian, gradient, zeros(count)
        cdef double *level = data(levels)
        cdef double *slope = data(slopes)
        cdef double *length = data(lengths)
        cdef double *normal = data(self.normals)
        cdef double *room = data(self.room)
        cdef double *divisor = data(self.divisors)
        self.add_cost(layout.groups, level, slope, radius)
        for k in range(self.first_limit, self.size):
            divisor[k - self.squares] = length[k - self.first_limit]
            room[k - self.squares] = -level[k] / divisor[k - self.squares]
        for k in range(count):
            for i in range(n if divisor[k] else 0):
                normal[k * total + i] = slope[(k + self.squares) * n + i] / divisor[k]

    cdef add_cost(self, groups, const double *level, const double *slope, double radius):
        cdef Py_ssize_t i, k, top, size, n = self.n, total = self.total
        cdef Py_ssize_t start = self.squares, bound = n
        cdef double *h = data(self.quadratic)
        cdef double *g = data(self.linear)
        cdef double *normal = data(self.normals)
        cdef double *room = data(self.room)
        cdef double *divisor = data(self.divisors)
        cdef double unit = 0
        for k in range(self.squares):
            add(g, 2 * level[k], slope + k * n, n)
            for i in range(n):
                add(h + i * total, 2 * slope[k * n + i], slope + k * n, n)
        for size in groups:
            if size == 1:
                add(g, 1, slope + start * n, n)
            else:
                top = start
                for k in range(start, start + size):
                    top = k if level[k] > level[top] else top
                for k in range(start, start + size):
                    normal[(k - self.squares) * total + bound] = -1
                    room[k - self.squares], divisor[k - self.squares] = level[top] - level[k], 1
                unit, bound = max(unit, largest(slope + top * n, n)), bound + 1
            start += size
        self.unit = unit = max(unit, largest(g, n), largest(h, total * total) * radius) or 1.0
        for i in range(total * total):
            h[i] /= unit
        for i in range(total):
            g[i] = g[i] / unit if i < n else 1
            if i >= n:
                h[i * total + i] = BOUND_CURVATURE / radius
        for k in range(self.first_limit - self.squares):
            room[k], divisor[k] = room[k] / unit, divisor[k] * unit

    cdef convexify(self, const double *weight, double convexity):
        """A Lagrangian is convex only along its active limits. So charge for leaving them."""
        cdef Py_ssize_t i, k, total = self.total
        cdef double *h = data(self.quadratic)
        cdef double *g = data(self.linear)
        cdef double *normal = data(self.normals)
        cdef double *room = data(self.room)
        cdef double stiffness = convexity * largest(h, total * total)
        for k in range(self.size - self.squares):
            if weight[k + self.squares] > 0 and fabs(room[k]) < 1:
                add(g, -stiffness * room[k], normal + k * total, total)
                for i in range(total):
                    add(h + i * total, stiffness * normal[k * total + i], normal + k * total, total)

    cdef solve(self, double radius):
        return ball_step(self.quadratic, self.linear, self.normals, self.room, radius, self.n)

    cdef relax(self, double radius):
        """Ask no more of the limits than the step with the least squared violation attains."""
        cdef Py_ssize_t i, k, n = self.n, total = self.total, count = self.size - self.first_limit
        cdef double *normal = data(self.normals) + (self.first_limit - self.squares) * total
        cdef double *room = data(self.room) + (self.first_limit - self.squares)
        cdef double *h
        cdef double *g
        cdef double share, least = INFINITY, found
        step = zeros(n)
        if (self.bounds[1] < 0).any():
            inside = ball_step(np.eye(n), step, *self.bounds, 10 * radius, n)
            step = step if inside is None else inside[0]
        cdef double *x = data(step)
        least = violation(normal, room, count, total, x, n)
        for _ in range(5):
            hessian, gradient = zeros((n, n)), zeros(n)
            h, g = data(hessian), data(gradient)
            for i in range(n):
                h[i * n + i] = 1e-6
            for k in range(count):
                if inner(normal + k * total, x, n) >= room[k]:
                    add(g, -room[k], normal + k * total, n)
                    for i in range(n):
                        add(h + i * n, normal[k * total + i], normal + k * total, n)
            solution = ball_step(hessian, gradient, *self.bounds, radius, n)
            if solution is None:
                break
            for share in (1, 0.5, 0.2, 0.05):
                trial = step + share * (solution[0] - step)
                found = violation(normal, room, count, total, data(trial), n)
                if found < least:
                    step = trial
                    x = data(step)
                    break
            if not found < 0.98 * least:
                break
            least = found
        for k in range(count):
            room[k] = max(room[k], inner(normal + k * total, x, n) + 1e-9 * radius)
        return step


def sqp_step(
    layout, levels, slopes, lengths, hessian, gradient, earlier, bounds, double radius, settings
):
    """The terms are `levels + slopes @ step`, and `lengths` the limits' scales.

    `hessian` and `gradient` are a further quadratic cost, and `earlier` the last weights. Returns
    the step, the terms' weights in the Lagrangian, and whether it falls short of the limits.
    """
    levels, slopes, earlier = contiguous(levels), contiguous(slopes), contiguous(earlier)
    cdef Program program = Program(
        layout, levels, slopes, lengths, hessian, gradient, bounds, radius
    )
    cdef Py_ssize_t k, n = program.n, squares = program.squares
    if program.size - squares > 1 and cholesky(program.quadratic) is None:
        program.convexify(data(earlier), settings.convexity)
    found = program.solve(radius)
    cdef bint is_short = found is None
    if is_short:
        towards = program.relax(settings.normal_share * radius)
        found = program.solve(radius)
        if found is None:
            return towards, earlier, True
    step, weights = found[0][:n], zeros(program.size)
    cdef double *weight = data(weights)
    cdef double *multiplier = data(found[1])
    cdef double *divisor = data(program.divisors)
    cdef double *level = data(levels)
    cdef double *slope = data(slopes)
    cdef double *x = data(step)
    for k in range(squares):
        weight[k] = 2 * (level[k] + inner(slope + k * n, x, n))
    # After a step that falls short, a limit's multiplier only says how hard it was to get that far.
    for k in range(program.first_limit if is_short else program.size):
        if k >= squares and divisor[k - squares]:
            weight[k] = multiplier[k - squares] * program.unit / divisor[k - squares]
        elif k >= squares:
            weight[k] = 1
    return step, weights, is_short


cdef double largest(const double *values, Py_ssize_t count) noexcept:
    cdef Py_ssize_t i
    cdef double most = 0
    for i in range(count):
        most = max(most, fabs(values[i]))
    return most


cdef double violation(
    const double *normals, const double *room, Py_ssize_t count, Py_ssize_t stride,
    const double *x, Py_ssize_t n,
) noexcept:
    cdef Py_ssize_t k
    cdef double excess, total = 0
    for k in range(count):
        excess = max(inner(normals + k * stride, x, n) - room[k], 0.0)
        total += excess * excess
    return total
