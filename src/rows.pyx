"""Passes over dense rows, and the check that makes compressed storage safe to read."""
from cython.parallel cimport prange
from libc.math cimport fabs
from libc.stdint cimport int32_t, int64_t

from buffers cimport cloned, index_t, value_t

cdef enum:
    PANEL = 1024
    BAD_VALUE = 1
    BAD_INDEX = 2
    UNORDERED = 4


cdef cloned inspect_range(const value_t[::1] data, const index_t[::1] indices, const int64_t[::1] pointers,
                          int64_t size, double limit, Py_ssize_t first, Py_ssize_t last,
                          int *faults) noexcept nogil:
    cdef Py_ssize_t i, k, start = pointers[first], end = pointers[last]
    cdef int64_t large = 0, descents = 0
    cdef index_t least = 0, most = 0
    for k in range(start, end):
        large += not fabs(data[k]) <= limit
    for k in range(start, end):
        least = min(least, indices[k])
        most = max(most, indices[k])
    for k in range(start + 1, end):
        descents += indices[k] <= indices[k - 1]
    # A descent is in order where a new line starts.
    for i in range(first + 1, last):
        k = pointers[i]
        if start < k < pointers[i + 1]:
            descents -= indices[k] <= indices[k - 1]
    faults[0] = (BAD_VALUE * (large > 0) + BAD_INDEX * (least < 0 or most >= size)
                 + UNORDERED * (descents > 0))


def inspect(const value_t[::1] data, const index_t[::1] indices, const int64_t[::1] pointers,
            int64_t size, double limit, const int64_t[::1] cuts, int32_t[::1] faults, int team):
    """Return whether CSR or CSC with valid pointers has: a bad value, a bad index, unordered indices."""
    cdef Py_ssize_t part
    cdef int found = 0
    for part in prange(faults.shape[0], nogil=True, num_threads=team, schedule="static"):
        inspect_range(data, indices, pointers, size, limit, cuts[part], cuts[part + 1], <int *>&faults[part])
    for part in range(faults.shape[0]):
        found |= faults[part]
    return bool(found & BAD_VALUE), bool(found & BAD_INDEX), bool(found & UNORDERED)


cdef inline void add_rows(const value_t[:, ::1] data, const double[::1] u, const double[::1] h,
                          Py_ssize_t top, int height, Py_ssize_t first, Py_ssize_t width,
                          double *sums, int channels) noexcept nogil:
    cdef Py_ssize_t i, j
    cdef double a, dot, square, mean
    for j in range(width):
        dot = square = mean = 0
        for i in range(height):
            a = data[top + i, first + j]
            dot += a * u[top + i]
            square += a * h[top + i] * a
            mean += a * h[top + i]
        sums[j] += dot
        if channels > 1:
            sums[PANEL + j] += square
        if channels > 2:
            sums[2 * PANEL + j] += mean


cdef cloned sum_panel(const value_t[:, ::1] data, const double[::1] u, const double[::1] h,
                      double[:, :, ::1] out, Py_ssize_t part, Py_ssize_t first,
                      Py_ssize_t last) noexcept nogil:
    # A panel's sums stay in the first-level cache, and are updated once for every four rows.
    cdef double sums[3 * PANEL]
    cdef Py_ssize_t j, channel, width = last - first
    cdef Py_ssize_t top = data.shape[0] * part // out.shape[0]
    cdef Py_ssize_t bottom = data.shape[0] * (part + 1) // out.shape[0]
    for channel in range(3):
        for j in range(width):
            sums[channel * PANEL + j] = 0
    while top + 4 <= bottom:
        if out.shape[1] == 1:
            add_rows(data, u, h, top, 4, first, width, sums, 1)
        elif out.shape[1] == 2:
            add_rows(data, u, h, top, 4, first, width, sums, 2)
        else:
            add_rows(data, u, h, top, 4, first, width, sums, 3)
        top += 4
    while top < bottom:
        add_rows(data, u, h, top, 1, first, width, sums, 3)
        top += 1
    for channel in range(out.shape[1]):
        for j in range(width):
            out[part, channel, first + j] = sums[channel * PANEL + j]


def dense_sums(const value_t[:, ::1] data, const double[::1] u, const double[::1] h,
               double[:, :, ::1] out, int n_parts, int team):
    """Write the sums of a u, h a^2 and h a over each part of the rows to out[part].

    If `out` has fewer than `n_parts`, the work is shared out by columns too.
    """
    cdef Py_ssize_t job, panel, n = data.shape[1], shares = max(n_parts // out.shape[0], 1)
    cdef Py_ssize_t panels = shares * ((n - 1) // (shares * PANEL) + 1)
    for job in prange(out.shape[0] * panels, nogil=True, num_threads=team, schedule="static"):
        panel = job % panels
        sum_panel(data, u, h, out, job // panels, n * panel // panels, n * (panel + 1) // panels)
