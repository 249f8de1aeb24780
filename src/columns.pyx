"""Products with a matrix stored by columns, sparse or dense.

Column j is data[starts[j]:ends[j]], so a subset of columns needs no copy. Part p of the work is
columns cuts[p] to cuts[p + 1]. Results depend on the cuts and never on the team that runs them.
"""
from cython.parallel cimport prange
from libc.stdint cimport int32_t, int64_t, uint8_t

from buffers cimport cloned, fetch_ahead, fetch_column, row_at, row_t, value_t
from entry_level cimport about_mean

cdef enum:
    LOOK_AHEAD = 4


cdef inline void sum_columns(const value_t[::1] data, const row_t[::1] rows, const int64_t[::1] starts,
                             const int64_t[::1] ends, const double[::1] u, const double[::1] h,
                             Py_ssize_t first, Py_ssize_t last, double[:, ::1] out,
                             int channels) noexcept nogil:
    cdef Py_ssize_t j, k, i, lane, start, length, block
    cdef Py_ssize_t lanes = 8 if row_t is uint8_t else 4
    cdef Py_ssize_t spacing = 1 if row_t is uint8_t or channels == 1 else 2
    cdef double dot[8]
    cdef double square[8]
    cdef double mean[8]
    cdef double a, dots, squares, means
    for j in range(first, last):
        fetch_column(data, rows, starts[min(j + LOOK_AHEAD, last - 1)])
        start = starts[j]
        length = ends[j] - start
        dots = squares = means = 0
        if length >= 2 * lanes:
            for lane in range(lanes):
                dot[lane] = square[lane] = mean[lane] = 0
            for block in range(length // lanes):
                fetch_ahead(data, rows, start + block * lanes)
                for lane in range(lanes):
                    i = spacing * row_at(rows, start, block * lanes + lane)
                    a = data[start + block * lanes + lane]
                    dot[lane] += a * u[i]
                    if channels > 1:
                        square[lane] += a * h[i] * a
                    if channels > 2:
                        mean[lane] += a * h[i]
            for lane in range(lanes):
                dots += dot[lane]
                squares += square[lane]
                means += mean[lane]
        for k in range(length - length % lanes if length >= 2 * lanes else 0, length):
            i = spacing * row_at(rows, start, k)
            a = data[start + k]
            dots += a * u[i]
            if channels > 1:
                squares += a * h[i] * a
                means += a * h[i]
        out[0, j] = dots
        if channels > 1:
            out[1, j] = squares
        if channels > 2:
            out[2, j] = means


cdef cloned sum_range(const value_t[::1] data, const row_t[::1] rows, const int64_t[::1] starts,
                      const int64_t[::1] ends, const double[::1] u, const double[::1] h,
                      Py_ssize_t first, Py_ssize_t last, double[:, ::1] out) noexcept nogil:
    # A literal channel count gives each case a loop of its own.
    if out.shape[0] == 1:
        sum_columns(data, rows, starts, ends, u, h, first, last, out, 1)
    elif out.shape[0] == 2:
        sum_columns(data, rows, starts, ends, u, h, first, last, out, 2)
    else:
        sum_columns(data, rows, starts, ends, u, h, first, last, out, 3)


def column_sums(const value_t[::1] data, const row_t[::1] rows, const int64_t[::1] starts,
                const int64_t[::1] ends, const double[::1] u, const double[::1] h,
                double[:, ::1] out, const int64_t[::1] cuts, int team):
    """Write the sums of a u, h a^2 and h a of each column, as many of them as `out` has rows.

    For several sums of sparse columns, row i has u[2 i] and h[2 i], which can then share a cache line.
    """
    cdef Py_ssize_t part
    for part in prange(cuts.shape[0] - 1, nogil=True, num_threads=team, schedule="static"):
        sum_range(data, rows, starts, ends, u, h, cuts[part], cuts[part + 1], out)


cdef cloned add_range(const value_t[::1] data, const row_t[::1] rows, const int64_t[::1] starts,
                      const int64_t[::1] ends, const double[::1] v, Py_ssize_t first, Py_ssize_t last,
                      double[:, ::1] out, Py_ssize_t part) noexcept nogil:
    cdef Py_ssize_t j, k, start, length, block, blocks
    cdef double factor
    for k in range(out.shape[1]):
        out[part, k] = 0
    for j in range(first, last):
        fetch_column(data, rows, starts[min(j + LOOK_AHEAD, last - 1)])
        factor, start, length = v[j], starts[j], ends[j] - starts[j]
        if factor != 0:
            blocks = 0 if row_t is uint8_t else length // 4
            for block in range(blocks):
                fetch_ahead(data, rows, start + 4 * block)
                for k in range(4):
                    out[part, row_at(rows, start, 4 * block + k)] += factor * data[start + 4 * block + k]
            for k in range(4 * blocks, length):
                out[part, row_at(rows, start, k)] += factor * data[start + k]


def times(const value_t[::1] data, const row_t[::1] rows, const int64_t[::1] starts,
          const int64_t[::1] ends, const double[::1] v, double[:, ::1] out,
          const int64_t[::1] cuts, int team):
    """Write B v to out[0]. `out` has a row for each part."""
    cdef Py_ssize_t part, i
    with nogil:
        for part in prange(out.shape[0], num_threads=team, schedule="static"):
            add_range(data, rows, starts, ends, v, cuts[part], cuts[part + 1], out, part)
        for part in range(1, out.shape[0]):
            for i in range(out.shape[1]):
                out[0, i] += out[part, i]


def list_by_row(const value_t[::1] data, const row_t[::1] rows, const int64_t[::1] starts,
                const int64_t[::1] ends, const double[::1] h,
                int64_t[::1] pointers, int32_t[::1] members, double[::1] weighted):
    """Write diag(h) B in CSR form. `pointers` comes zeroed, with two more entries than B has rows."""
    cdef Py_ssize_t j, k, i
    with nogil:
        for j in range(starts.shape[0]):
            for k in range(ends[j] - starts[j]):
                pointers[row_at(rows, starts[j], k) + 2] += 1
        for i in range(1, pointers.shape[0]):
            pointers[i] += pointers[i - 1]
        for j in range(starts.shape[0]):
            for k in range(ends[j] - starts[j]):
                i = row_at(rows, starts[j], k)
                members[pointers[i + 1]] = <int32_t>j
                weighted[pointers[i + 1]] = h[i] * data[starts[j] + k]
                pointers[i + 1] += 1


def times_listed(const value_t[::1] data, const row_t[::1] rows, const int64_t[::1] starts,
                 const int64_t[::1] ends, const int64_t[::1] pointers, const int32_t[::1] members,
                 const double[::1] weighted, double[:, ::1] out, int team):
    """Add B' C to `out`, for a C from list_by_row."""
    cdef Py_ssize_t j, k, i, entry
    cdef double a
    for j in prange(starts.shape[0], nogil=True, num_threads=team, schedule="dynamic", chunksize=4):
        for k in range(ends[j] - starts[j]):
            i = row_at(rows, starts[j], k)
            a = data[starts[j] + k]
            for entry in range(pointers[i], pointers[i + 1]):
                out[j, members[entry]] += a * weighted[entry]


def centre_squares(double[:] squares, const double[:] sums, double total):
    """Turn sums of h a^2 into sums about the mean. What is left of a constant column becomes 0."""
    cdef Py_ssize_t j
    with nogil:
        for j in range(squares.shape[0]):
            squares[j] = about_mean(squares[j], sums[j], total)
