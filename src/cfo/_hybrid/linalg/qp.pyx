"""The step that minimizes a quadratic under linear constraints, within a ball if need be."""

import numpy as np

from libc.math cimport INFINITY, fabs, sqrt
from libc.stdint cimport int64_t

from cfo._hybrid.linalg.dense cimport add, data, inner

cdef double SLACK = 1e-12  # by which a row of length one may be violated, per length of the step
cdef double DEPENDENT = 1e-20  # the least share of a new row that the active ones do not span


cdef class Solver:
    """The dual method of Goldfarb and Idnani (1983), for `normals @ x <= room`.

    `basis` holds the columns of their J as rows, and `triangle` those of their R.
    """

    cdef Py_ssize_t n, count, active, watched
    cdef object arrays  # which own the memory below
    cdef double *normals
    cdef double *room
    cdef double *factor
    cdef double *basis
    cdef double *triangle
    cdef double *x
    cdef double *image
    cdef double *dual
    cdef double *weights
    cdef double *lengths
    cdef int64_t *members
    cdef int64_t *watch
    cdef int64_t *state  # of each row: 0 unseen, 1 watched, 2 active

    def __init__(self, normals, room):
        cdef Py_ssize_t k, count = len(room), n = normals.shape[1]
        if len(normals) != count:
            raise ValueError(f"{len(normals)} normals do not go with {count} limits")
        self.count, self.n = count, n
        work = np.zeros(3 * n * n + 5 * (n + 1) + 3 * count)
        self.arrays = np.ascontiguousarray(normals), np.ascontiguousarray(room), work
        self.normals, self.room = data(self.arrays[0]), data(self.arrays[1])
        self.factor = data(work)
        self.basis, self.triangle = self.factor + n * n, self.factor + 2 * n * n
        self.x = self.triangle + n * n
        self.image, self.dual, self.weights = self.x + n + 1, self.x + 2 * n + 2, self.x + 3 * n + 3
        self.lengths = self.weights + n + 1
        self.members = <int64_t *>(self.lengths + count)
        self.watch, self.state = self.members + n + 1, self.members + n + 1 + count
        for k in range(count):
            self.lengths[k] = sqrt(inner(self.normals + k * n, self.normals + k * n, n))

    cdef bint factorize(self, const double *hessian, double shift, Py_ssize_t inside):
        """Adds `shift` for the first `inside` variables. False unless that is positive definite."""
        cdef Py_ssize_t i, j, n = self.n
        cdef double value
        cdef double *low = self.factor
        cdef double *basis = self.basis
        for i in range(n):
            for j in range(i):
                value = hessian[i * n + j] - inner(low + i * n, low + j * n, j)
                low[i * n + j] = value / low[j * n + j]
            value = hessian[i * n + i] + (shift if i < inside else 0)
            value -= inner(low + i * n, low + i * n, i)
            if not 1e-15 * fabs(hessian[i * n + i]) < value < 1e300:
                return False
            low[i * n + i] = sqrt(value)
        for i in range(n):
            for j in range(n):
                basis[i * n + j] = 0
            basis[i * n + i] = 1 / low[i * n + i]
            for j in range(i):
                add(basis + i * n, -low[i * n + j] / low[i * n + i], basis + j * n, j + 1)
        return True

    cdef bint minimize(self, const double *gradient) noexcept:
        """False if the rows contradict each other."""
        cdef Py_ssize_t i, row, n = self.n
        for i in range(self.active):
            self.state[self.members[i]] = 1
        self.active = 0
        for i in range(n):
            self.x[i] = 0
        for i in range(n):
            add(self.x, -inner(self.basis + i * n, gradient, n), self.basis + i * n, n)
        for _ in range(20 * n + 50):
            row = self.most_violated()
            if row < 0:
                return True
            if not self.enforce(row):
                return False
        return True

    cdef inline double excess(self, Py_ssize_t row) noexcept:
        return inner(self.normals + row * self.n, self.x, self.n) - self.room[row]

    cdef Py_ssize_t most_violated(self) noexcept:
        """Rows that were violated before come first, which spares most scans of many rows."""
        cdef Py_ssize_t k, row, worst = -1
        cdef double value, most = SLACK * sqrt(inner(self.x, self.x, self.n))
        cdef double least = most
        for k in range(self.watched if self.count > 20 * self.n else 0):
            row = self.watch[k]
            if self.state[row] == 1 and self.excess(row) > most * self.lengths[row]:
                worst, most = row, self.excess(row) / self.lengths[row]
        if most > least:
            return worst
        for row in range(self.count):
            value = self.excess(row)
            if self.state[row] != 2 and value > most * self.lengths[row] and self.lengths[row]:
                worst, most = row, value / self.lengths[row]
        if worst >= 0 and not self.state[worst]:
            self.state[worst], self.watch[self.watched] = 1, worst
            self.watched += 1
        return worst

    cdef bint enforce(self, Py_ssize_t row) noexcept:
        cdef Py_ssize_t i, q, leaving, n = self.n
        cdef double free, whole, full, partial, step, weight = 0
        while True:
            q = self.active
            for i in range(n):
                self.image[i] = inner(self.basis + i * n, self.normals + row * n, n)
                self.dual[i] = self.image[i]
            whole = inner(self.image, self.image, n)
            free = inner(self.image + q, self.image + q, n - q)
            partial, leaving = INFINITY, -1
            for i in range(q - 1, -1, -1):
                self.dual[i] /= self.triangle[i * n + i]
                add(self.dual, -self.dual[i], self.triangle + i * n, i)
                if self.dual[i] > 0 and self.weights[i] / self.dual[i] < partial:
                    partial, leaving = self.weights[i] / self.dual[i], i
            full = max(self.excess(row), 0.0) / free if free > DEPENDENT * whole else INFINITY
            step = min(full, partial)
            if not step < INFINITY:
                return False
            for i in range(q if full < INFINITY else n, n):
                add(self.x, -step * self.image[i], self.basis + i * n, n)
            add(self.weights, -step, self.dual, q)
            weight += step
            if full <= partial:
                self.join(row, weight)
                return True
            self.leave(leaving)

    cdef void join(self, Py_ssize_t row, double weight) noexcept:
        cdef Py_ssize_t i, q = self.active, n = self.n
        cdef double size
        for i in range(self.n - 1, q, -1):
            size = sqrt(self.image[i - 1] * self.image[i - 1] + self.image[i] * self.image[i])
            if self.image[i] and size:
                rotate(
                    self.basis + (i - 1) * n, self.basis + i * n, self.image[i - 1] / size,
                    self.image[i] / size, self.n,
                )
                self.image[i - 1] = size
        for i in range(q + 1):
            self.triangle[q * n + i] = self.image[i]
        self.members[q], self.weights[q], self.state[row] = row, weight, 2
        self.active += 1

    cdef void leave(self, Py_ssize_t place) noexcept:
        cdef Py_ssize_t i, j, n = self.n
        cdef double a, b, size
        cdef double *r = self.triangle
        self.state[self.members[place]] = 1
        self.active -= 1
        for i in range(place, self.active):
            self.members[i], self.weights[i] = self.members[i + 1], self.weights[i + 1]
            for j in range(i + 2):
                r[i * n + j] = r[(i + 1) * n + j]
        for i in range(place, self.active):
            size = sqrt(r[i * n + i] * r[i * n + i] + r[i * n + i + 1] * r[i * n + i + 1])
            a, b = r[i * n + i] / size, r[i * n + i + 1] / size
            for j in range(i, self.active):
                rotate(r + j * n + i, r + j * n + i + 1, a, b, 1)
            rotate(self.basis + i * n, self.basis + (i + 1) * n, a, b, self.n)

    cdef void report(self, double *x, double *multipliers) noexcept:
        cdef Py_ssize_t i
        for i in range(self.n):
            x[i] = self.x[i]
        for i in range(self.count):
            multipliers[i] = 0
        for i in range(self.active):
            multipliers[self.members[i]] = max(self.weights[i], 0.0)


def ball_step(hessian, gradient, normals, room, double radius, Py_ssize_t inside):
    """Minimize `gradient @ x + x @ hessian @ x / 2` with `normals @ x <= room`.

    The first `inside` variables stay within about `radius`, by a shift of their diagonal. Returns
    x and the multipliers, or None if the rows cannot be met there.
    """
    cdef Solver solver = Solver(normals, room)
    hessian, gradient = np.ascontiguousarray(hessian), np.ascontiguousarray(gradient)
    cdef double *h = data(hessian)
    cdef double *g = data(gradient)
    cdef Py_ssize_t i, j, n = solver.n
    cdef double size = sqrt(inner(g, g, solver.n)) / radius, length
    for i in range(inside):
        for j in range(inside):
            size = max(size, fabs(h[i * n + j]))
    size = size or 1.0
    # The shift lies between `low`, at which the step is too long, and `high`.
    cdef double shift = 1e-11 * size, low = 0, high = INFINITY, low_reach = 0, high_reach = 0
    step, multipliers = np.empty(n), np.empty(solver.count)
    cdef int attempt
    for attempt in range(30):
        length = INFINITY
        if solver.factorize(h, shift, inside):
            if solver.minimize(g):
                length = sqrt(inner(solver.x, solver.x, inside))
            elif shift >= 1e-3 * size:  # below that, rounding may be to blame
                break
        if length <= 1.05 * radius:
            solver.report(data(step), data(multipliers))
            high, high_reach = shift, radius / max(length, 1e-300)
            if length >= 0.9 * radius or not attempt:
                break
        else:
            low, low_reach = shift, radius / length
        if high == INFINITY:
            if shift > 1e4 * size:
                break
            shift = max(size, 30 * shift)
        elif high < 1.02 * low:
            break
        elif attempt % 2 and low_reach:  # the inverse of the length is nearly linear in the shift
            shift = low + (high - low) * (1.02 - low_reach) / (high_reach + 0.03 - low_reach)
        else:
            shift = max(sqrt(low * high), high / 30)
    return (step, multipliers) if high < INFINITY else None


cdef inline void rotate(double *a, double *b, double c, double s, Py_ssize_t n) noexcept nogil:
    cdef Py_ssize_t i
    for i in range(n):
        a[i], b[i] = c * a[i] + s * b[i], c * b[i] - s * a[i]
