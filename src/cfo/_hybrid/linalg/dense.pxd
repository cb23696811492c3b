from cpython.buffer cimport PyBUF_C_CONTIGUOUS, PyBuffer_Release, PyObject_GetBuffer


cdef inline double *data(array) except? NULL:
    """Of a contiguous array of doubles, which the caller keeps alive.

    A typed memoryview takes longer to make than most of these functions take to run.
    """
    cdef Py_buffer view
    PyObject_GetBuffer(array, &view, PyBUF_C_CONTIGUOUS)
    cdef double *start = <double *>view.buf
    cdef Py_ssize_t size = view.itemsize
    PyBuffer_Release(&view)
    if size != sizeof(double):
        raise TypeError("an array of doubles is needed")
    return start


cdef inline double inner(const double *a, const double *b, Py_ssize_t n) noexcept nogil:
    cdef Py_ssize_t i
    cdef double first = 0, second = 0, third = 0, fourth = 0
    for i in range(0, n - 3, 4):
        first += a[i] * b[i]
        second += a[i + 1] * b[i + 1]
        third += a[i + 2] * b[i + 2]
        fourth += a[i + 3] * b[i + 3]
    for i in range(n & ~3, n):
        first += a[i] * b[i]
    return (first + third) + (second + fourth)


cdef inline void add(double *total, double weight, const double *row, Py_ssize_t n) noexcept nogil:
    cdef Py_ssize_t i
    for i in range(n):
        total[i] += weight * row[i]


cdef inline void add_rows(
    double *total, const double *weights, Py_ssize_t step, const double *rows, Py_ssize_t stride,
    Py_ssize_t count, Py_ssize_t length,
) noexcept nogil:
    """Add `count` weighted rows to `total`, in order."""
    cdef Py_ssize_t j, k = 0
    cdef double a, b, c, d
    cdef const double *row
    while k + 4 <= count:
        a, b = weights[k * step], weights[(k + 1) * step]
        c, d = weights[(k + 2) * step], weights[(k + 3) * step]
        row = rows + k * stride
        for j in range(length):
            total[j] += (a * row[j] + b * row[stride + j]) + (
                c * row[2 * stride + j] + d * row[3 * stride + j]
            )
        k += 4
    while k < count:
        a, row = weights[k * step], rows + k * stride
        for j in range(length):
            total[j] += a * row[j]
        k += 1
