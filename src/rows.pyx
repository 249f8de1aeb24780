"""The check that makes CSR and CSC safe to read, a sample of dense rows, and what OpenMP says of the machine."""
from cython.parallel cimport prange
from libc.math cimport fabs
from libc.stdint cimport int32_t, int64_t

from buffers cimport cloned, index_t, value_t

cdef extern from "platform.h" nogil:
    int psnp_thread_limit()
    int psnp_processors()

cdef enum:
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


def openmp_counts():
    """This thread's limit on threads, and the processors that the process may use. Both are 0 without OpenMP."""
    return psnp_thread_limit(), psnp_processors()


def fill_panel(const value_t[:, :] array, const int64_t[::1] rows, const int64_t[::1] columns, const double[::1] means,
               const double[::1] factors, const float[::1] roots, float[:, ::1] out):
    """Write (array[rows[i], columns[j]] - means[j]) * factors[j] * roots[i] to out[j, i]."""
    cdef Py_ssize_t strip, top, i, j, column
    cdef double mean, factor
    with nogil:
        # Sixteen rows at a time suit either order of the array, and fill whole cache lines of the panel.
        for strip in range((rows.shape[0] + 15) // 16):
            top = 16 * strip
            for j in range(columns.shape[0]):
                column, mean, factor = columns[j], means[j], factors[j]
                for i in range(top, min(top + 16, rows.shape[0])):
                    out[j, i] = <float>((array[rows[i], column] - mean) * factor) * roots[i]
