"""Linear algebra and random numbers whose bits are the same on every platform.

BLAS, LAPACK and the C library's exp and log round differently from one processor to the next,
and a search that took another trajectory could not continue its journal.
"""

import numpy as np

from libc.math cimport fabs, frexp, ldexp, rint, sqrt
from libc.stdint cimport uint64_t

cdef extern from *:
    const double LN2 "0.6931471805599453"

cdef object zeros = np.zeros, contiguous = np.ascontiguousarray, copy = np.array


def dot(left, right):
    """The matrix product, with NumPy's treatment of vectors."""
    cdef tuple rows = left.shape, columns = right.shape
    cdef Py_ssize_t i, count = rows[len(rows) - 1]
    cdef Py_ssize_t height = rows[0] if len(rows) == 2 else 1
    cdef Py_ssize_t width = columns[1] if len(columns) == 2 else 1
    if count != columns[0] or len(rows) > 2 or len(columns) > 2:
        raise ValueError(f"shapes {rows} and {columns} do not align")
    left, right = contiguous(left), contiguous(right)
    result = zeros(rows[:len(rows) - 1] + columns[1:])
    cdef double *a = data(left)
    cdef double *b = data(right)
    cdef double *out = data(result)
    for i in range(height):
        if width == 1:
            out[i] = inner(a + i * count, b, count)
        else:
            add_rows(out + i * width, a + i * count, 1, b, width, count, width)
    return result if len(rows) + len(columns) > 2 else result[()]


def squares(rows):
    """Each row's sum of squares."""
    rows = contiguous(rows)
    cdef Py_ssize_t i, count = len(rows), n = rows.shape[1]
    result = zeros(count)
    cdef double *a = data(rows)
    cdef double *out = data(result)
    for i in range(count):
        out[i] = inner(a + i * n, a + i * n, n)
    return result


cdef tuple pairwise_arrays(first, second):
    """The `first` points as rows, the `second` as columns, and a zero for each pair."""
    if first.shape[1] != len(second.T):
        raise ValueError(f"shapes {first.shape} and {second.shape} do not align")
    return contiguous(first), contiguous(second.T), zeros((len(first), len(second)))


def squared_distances(first, second):
    """A row for each of the `first` points."""
    first, columns, result = pairwise_arrays(first, second)
    cdef Py_ssize_t i, j, k, height = len(first), n = first.shape[1], width = len(second)
    cdef double *a = data(first)
    cdef double *b = data(columns)
    cdef double *out = data(result)
    cdef double own, gap
    for i in range(height):
        for k in range(n):
            own = a[i * n + k]
            for j in range(width):
                gap = own - b[k * width + j]
                out[i * width + j] += gap * gap
    return result


def additive_kernel(first, second, double scale):
    """As `squared_distances`, but the mean over the axes of `1 / (1 + scale * gap**2)`."""
    first, columns, result = pairwise_arrays(first, second)
    cdef Py_ssize_t i, j, k, height = len(first), n = first.shape[1], width = len(second)
    cdef double *a = data(first)
    cdef double *b = data(columns)
    cdef double *out = data(result)
    cdef double own, gap
    for i in range(height):
        for k in range(n):
            own = a[i * n + k]
            for j in range(width):
                gap = own - b[k * width + j]
                out[i * width + j] += 1 / (n + n * scale * gap * gap)
    return result


def gram(rows):
    """`rows.T @ rows`."""
    rows = contiguous(rows)
    cdef Py_ssize_t i, j, start, block, count = len(rows), n = rows.shape[1]
    result = zeros((n, n))
    cdef double *a = data(rows)
    cdef double *out = data(result)
    for start in range(0, count, 16):  # so that the rows stay in the first cache
        block = min(16, count - start)
        for i in range(n):
            add_rows(out + i * n, a + start * n + i, n, a + start * n, n, block, i + 1)
    for i in range(n):
        for j in range(i):
            out[j * n + i] = out[i * n + j]
    return result


def cholesky(matrix):
    """The upper triangular U with `U.T @ U == matrix`, or None if there is none."""
    cdef Py_ssize_t i, j, n = len(matrix)
    result, scratch = copy(matrix, order="C"), zeros(n)
    cdef double *u = data(result)
    cdef double *weights = data(scratch)
    cdef double pivot
    for i in range(n):
        for j in range(i):
            weights[j], u[i * n + j] = -u[j * n + i], 0
        add_rows(u + i * n + i, weights, 1, u + i, n, i, n - i)
        if not 0 < u[i * n + i] < 1e300:
            return None
        pivot = 1 / sqrt(u[i * n + i])
        for j in range(i, n):
            u[i * n + j] *= pivot
    return result


def divide(rows, factor):
    """`rows @ inv(factor)`, for an upper triangular factor."""
    return _substitute(rows, factor, False)


def solve_rows(rows, factor):
    """`rows @ inv(factor.T @ factor)`."""
    return _substitute(rows, factor, True)


cdef _substitute(rows, factor, bint goes_back):
    cdef Py_ssize_t _, i, j, n = len(factor)
    if rows.shape[rows.ndim - 1] != n:
        raise ValueError(f"shapes {rows.shape} and {factor.shape} do not align")
    result = copy(rows, order="C")
    cdef double *u = data(factor)
    cdef double *x = data(result)
    cdef double[4] weights
    for _ in range(result.size // n if n else 0):
        for i in range(0, n, 4):
            for j in range(i, min(i + 4, n)):
                x[j] /= u[j * n + j]
                weights[j - i] = -x[j]
                add(x + j + 1, -x[j], u + j * n + j + 1, min(i + 4, n) - j - 1)
            if i + 4 < n:
                add_rows(x + i + 4, weights, 1, u + i * n + i + 4, n, 4, n - i - 4)
        for i in range(n - 1 if goes_back else -1, -1, -1):
            x[i] = (x[i] - inner(u + i * n + i + 1, x + i + 1, n - i - 1)) / u[i * n + i]
        x += n
    return result


def solve(matrix, vector):
    """The solution of a positive definite system, or None if it is not one."""
    u = cholesky(matrix)
    return None if u is None else solve_rows(vector, u)


def log_determinant(factor):
    """Of `factor.T @ factor`."""
    cdef Py_ssize_t i, n = len(factor)
    cdef double *u = data(factor)
    cdef double total = 0
    for i in range(n):
        total += 2 * log(u[i * n + i])
    return total


def polynomial(values, double first, double second, double third):
    """Of each entry, with these coefficients of its powers."""
    result = copy(values, order="C")
    cdef double *x = data(result)
    cdef Py_ssize_t i
    for i in range(<Py_ssize_t>result.size):
        x[i] = x[i] * (first + x[i] * (second + x[i] * third))
    return result


def eigen(matrix, double tolerance):
    """A symmetric matrix's values, and its vectors as rows, by Jacobi's rotations.

    An entry is left alone if it is below `tolerance` times its two diagonal ones.
    """
    work, vectors = np.array(matrix, order="C"), np.eye(len(matrix))
    cdef double[:, ::1] a = work, v = vectors
    cdef Py_ssize_t p, q, k, n = a.shape[0], turns = 1, sweeps = 0
    cdef double angle, t, c, s
    while turns and sweeps < 12:
        turns, sweeps = 0, sweeps + 1
        for p in range(n):
            for q in range(p + 1, n):
                if not a[p, q] * a[p, q] > tolerance * tolerance * fabs(a[p, p] * a[q, q]):
                    continue
                turns += 1
                angle = (a[q, q] - a[p, p]) / (2 * a[p, q])
                t = (1 if angle >= 0 else -1) / (fabs(angle) + sqrt(angle * angle + 1))
                c = 1 / sqrt(t * t + 1)
                s = t * c
                for k in range(n):
                    a[p, k], a[q, k] = c * a[p, k] - s * a[q, k], s * a[p, k] + c * a[q, k]
                    v[p, k], v[q, k] = c * v[p, k] - s * v[q, k], s * v[p, k] + c * v[q, k]
                for k in range(n):
                    a[k, p], a[k, q] = c * a[k, p] - s * a[k, q], s * a[k, p] + c * a[k, q]
    return work.diagonal().copy(), vectors


cpdef double log(double x) noexcept nogil:
    """For positive x, by the series of artanh."""
    cdef int exponent, k
    cdef double total = 0, mantissa = frexp(x, &exponent)
    if mantissa < 0.75:
        mantissa, exponent = 2 * mantissa, exponent - 1
    cdef double s = (mantissa - 1) / (mantissa + 1)
    for k in range(23, 0, -2):
        total = total * (s * s) + 1.0 / k
    return exponent * LN2 + 2 * s * total


cpdef double exp(double x) noexcept nogil:
    """For |x| below 700, by Taylor's series."""
    cdef int k
    cdef double total = 1, exponent = rint(x / LN2), rest = x - exponent * LN2
    for k in range(15, 0, -1):
        total = 1 + total * rest / k
    return ldexp(total, <int>exponent)


cdef class Stream:
    """A fixed sequence that stands in for random numbers: SplitMix64."""

    cdef uint64_t state

    def __init__(self, seed=0):
        self.state = seed

    cdef double draw(self) noexcept nogil:
        self.state += 0x9E3779B97F4A7C15ULL
        cdef uint64_t z = self.state
        z = (z ^ (z >> 30)) * 0xBF58476D1CE4E5B9ULL
        z = (z ^ (z >> 27)) * 0x94D049BB133111EBULL
        return ((z ^ (z >> 31)) >> 11) / 9007199254740992.0

    def uniform(self, *shape):
        result = np.empty(shape)
        cdef double[::1] out = result.reshape(-1)
        cdef Py_ssize_t k
        for k in range(out.shape[0]):
            out[k] = self.draw()
        return result

    def normal(self, *shape):
        """By Marsaglia's polar method."""
        result = np.empty(shape)
        cdef double[::1] out = result.reshape(-1)
        cdef Py_ssize_t k = 0
        cdef double x, y, squared
        while k < out.shape[0]:
            x = 2 * self.draw() - 1
            y = 2 * self.draw() - 1
            squared = x * x + y * y
            if 0 < squared < 1:
                out[k] = x * sqrt(-2 * log(squared) / squared)
                k += 1
        return result
