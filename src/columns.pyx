"""Products with chosen columns of a matrix, sparse or dense.

A dense array stored by rows is passed over in place, and each of its columns is copied when first chosen.
With several outputs, a row's or a column's values lie side by side.
"""
import numpy as np

from cython.parallel cimport prange, threadid
from libc.math cimport copysign, fabs, sqrt
from libc.stdint cimport int32_t, int64_t, uint8_t, uint16_t, uintptr_t
from libc.stdlib cimport free, malloc
from libc.string cimport memcpy, memset
from scipy.linalg.cython_blas cimport dgemm, dsyrk

from buffers cimport Crew, cloned, crew_for, prefetch, row_t, sum_of, value_t
from entry_level cimport about_mean

include "columns/loops.pxi"
include "columns/by_rows.pxi"
include "columns/panels.pxi"


cdef void *allocated(Py_ssize_t size) except NULL nogil:
    cdef void *memory = malloc(max(size, 8))
    if memory == NULL:
        with gil:
            raise MemoryError(f"cannot allocate {size:,} bytes")
    return memory


cdef const void *address(array) except? NULL:
    return <const void *><uintptr_t>array.__array_interface__["data"][0]


cdef class Columns:
    """Checked, contiguous buffers: column j is data[starts[j]:ends[j]], in the sorted `rows` at the same places.

    Rows of dtype uint8 mark dense columns. Once every column is present, threads may share an instance.
    """

    def __init__(self, Py_ssize_t n_rows, data, rows, starts, ends):
        self.n_rows, self.n_columns, self.is_dense = n_rows, len(starts), rows.itemsize == 1
        self.rows, self.starts, self.ends = rows, starts, ends
        self.storage = Storage(2 * rows.itemsize + (data.itemsize == 4), n_rows, NULL, address(rows),
                               <const int64_t *>address(starts), <const int64_t *>address(ends))
        self._hold(data)

    cdef _hold(self, data):
        self.data, self.storage.data = data, address(data)

    @staticmethod
    def from_rows(array):
        """The columns of a C-contiguous array."""
        m, n = array.shape
        cdef Columns self = Columns(m, np.empty(0, array.dtype), np.zeros(1, np.uint8), *np.zeros((2, n), np.int64))
        self.source, self.by_rows, self.first, self.last = array, address(array), self.starts, self.ends
        return self

    cdef int gather(self, const int64_t *which, Py_ssize_t count, Crew crew) except -1 nogil:
        cdef Py_ssize_t place, j, missing = 0, m = self.n_rows, n = self.n_columns, used = self.n_gathered * m
        if self.by_rows == NULL or self.n_gathered == n:
            return 0
        for place in range(count):
            missing += self.last[column_at(which, place)] == 0
        if not missing:
            return 0
        if self.n_gathered + missing > self.capacity:
            with gil:
                # Spare capacity costs nothing until it is written.
                capacity = min(n, 4 * (self.n_gathered + missing))
                data = np.empty(capacity * m, self.data.dtype)
                data[:used] = self.data[:used]
                self._hold(data)
                self.capacity = capacity
        cdef int64_t *listed = <int64_t *>allocated(8 * missing)
        missing = 0
        for place in range(count):
            j = column_at(which, place)
            if self.last[j] == 0:
                self.first[j], self.last[j], listed[missing] = used + missing * m, used + (missing + 1) * m, j
                missing += 1
        crew = crew_for(crew, 4.0 * missing * m)
        if self.storage.layout % 2:
            copy_columns(<const float *>self.by_rows, m, n, listed, missing, <float *>self.storage.data + used, crew)
        else:
            copy_columns(<const double *>self.by_rows, m, n, listed, missing, <double *>self.storage.data + used, crew)
        self.n_gathered += missing
        free(listed)
        return 0

    cdef double entries(self, const int64_t *which, Py_ssize_t count) noexcept nogil:
        cdef Py_ssize_t place, total = 0
        if self.is_dense:
            return <double>count * self.n_rows
        for place in range(count):
            total += self.storage.ends[column_at(which, place)] - self.storage.starts[column_at(which, place)]
        return total

    cdef int sums(self, const int64_t *which, Py_ssize_t count, Sums sums, Crew crew) except -1 nogil:
        cdef Py_ssize_t piece, pieces, thread, room, m = self.n_rows
        cdef double *scratch
        crew = crew_for(crew, self.entries(which, count) * sums.width) if crew.parts > 1 else crew
        if which == NULL and self.by_rows != NULL and sums.width == 1:
            if self.storage.layout % 2:
                return sum_by_rows(<const float *>self.by_rows, m, count, sums, crew)
            return sum_by_rows(<const double *>self.by_rows, m, count, sums, crew)
        self.gather(which, count, crew)
        if sums.width == 1 and crew.team == 1:
            sum_piece(&self.storage, which, 0, count, sums, NULL)
            return 0
        # A column's sums never depend on the cuts, so threads can take small pieces as they come free.
        pieces = min(count, 16 * crew.team)
        room = 0 if sums.width == 1 else 2 * m
        if sums.width > 1 and self.is_dense:
            pieces, room = (count + PANEL_COLUMNS - 1) // PANEL_COLUMNS, PANEL_COLUMNS * (m + sums.width)
        scratch = <double *>allocated(8 * room * crew.team)
        for piece in prange(pieces, num_threads=crew.team, schedule="dynamic"):
            thread = threadid()
            sum_piece(&self.storage, which, count * piece // pieces, count * (piece + 1) // pieces, sums,
                      scratch + thread * room)
        free(scratch)
        return 0

    cdef int add(self, const int64_t *which, Py_ssize_t count, const double *v, Py_ssize_t width, double *out,
                 Crew crew) except -1 nogil:
        """Add B v to `out`. Threads own rows, so that no partial sums are kept."""
        cdef Py_ssize_t part, m = self.n_rows
        cdef double entries
        if crew.parts > 1:
            entries = self.entries(which, count) * width
            # Each part looks for its rows in every column, which short columns cannot pay for.
            crew.parts = <int>min(<double>crew.parts, 1 + entries / (32.0 * max(count, 1)))
            crew = crew_for(crew, entries)
        self.gather(which, count, crew)
        if crew.parts == 1 and width == 1:
            add_piece(&self.storage, which, count, v, 1, 0, m, out, NULL)
            return 0
        cdef Py_ssize_t room = 0 if width == 1 else (m // crew.parts + 1) * (PANEL_COLUMNS if self.is_dense else 2)
        cdef double *scratch = <double *>allocated(8 * room * crew.parts)
        for part in prange(crew.parts, num_threads=crew.team, schedule="static"):
            add_piece(&self.storage, which, count, v, width, m * part // crew.parts, m * (part + 1) // crew.parts,
                      out, scratch + part * room)
        free(scratch)
        return 0

    cdef Py_ssize_t unpack(self, Py_ssize_t column, Py_ssize_t height, double *values, int64_t *rows) noexcept nogil:
        """Copy out the first rows of a column that has been gathered, and return the number of entries."""
        return unpack_rows(&self.storage, column, 0, height, values, rows)

    cdef int gram(self, const int64_t *which, Py_ssize_t count, Py_ssize_t width, const double *h, double *out,
                  Crew crew) except -1 nogil:
        """Write the first `width` columns of B' diag(h) B to `out`, one after the other."""
        cdef Py_ssize_t part, i, j, m = self.n_rows, size = count * width
        cdef double entries = self.entries(which, count)
        cdef bint by_panels = entries > 0.15 * m * count
        cdef int failed = 0
        if not size:
            return 0
        self.gather(which, count, crew)
        # Each part has a matrix of its own, which must stay small beside its share of the entries.
        crew.parts = <int>min(<double>crew.parts, 1 + entries / (2.0 * size))
        crew = crew_for(crew, entries * (1 + width / 16.0))
        cdef Py_ssize_t room = size + (count + width) * PANEL_ROWS * by_panels
        cdef double *scratch = <double *>allocated(8 * room * crew.parts)
        for part in prange(crew.parts, num_threads=crew.team, schedule="static"):
            failed += gram_piece(&self.storage, which, count, width, h, m * part // crew.parts,
                                 m * (part + 1) // crew.parts, by_panels, scratch + part * room)
        for j in range(width):
            for i in range(j):
                out[j * count + i] = out[i * count + j]
            for i in range(j, count):
                out[j * count + i] = strided_sum(scratch + j * count + i, crew.parts, room)
        free(scratch)
        if failed:
            with gil:
                raise MemoryError("cannot allocate room for a Gram matrix")
        return 0

    def take(self, columns, int parts, int team):
        """The buffers of these columns, for a new instance."""
        cdef const int64_t[::1] which = np.ascontiguousarray(columns, np.int64)
        if which.shape[0]:
            with nogil:
                self.gather(&which[0], which.shape[0], Crew(parts, team))
        return self.data, self.rows, self.starts[which], self.ends[which]

    def column_sums(self, const double[::1] u, const double[::1] h, double[:, ::1] out, int parts, int team):
        """Write the sums of a u to out[0] and, if `out` has three rows, those of h a^2 and h a."""
        if not self.n_columns:
            return
        cdef Sums sums = Sums(out.shape[1] // self.n_columns, &u[0], NULL, &out[0, 0], NULL, NULL)
        if out.shape[0] == 3:
            sums.h, sums.squares, sums.means = &h[0], &out[1, 0], &out[2, 0]
        with nogil:
            self.sums(NULL, self.n_columns, sums, Crew(parts, team))

    def size_sums(self, const double[::1] weight, double[:, ::1] out):
        """For each column a, write the weight of the rows in which it is not 0, and the weighted sum of |a|."""
        cdef double[::1] values = np.empty(self.n_rows + 1)
        cdef int64_t[::1] rows = np.arange(self.n_rows + 1, dtype=np.int64)
        cdef Py_ssize_t j, entry, count
        cdef double filled, total
        with nogil:
            self.gather(NULL, self.n_columns, Crew(1, 1))
            for j in range(self.n_columns):
                count = self.unpack(j, self.n_rows, &values[0], NULL if self.is_dense else &rows[0])
                filled = total = 0
                for entry in range(count):
                    filled += weight[rows[entry]] * (values[entry] != 0)
                    total += weight[rows[entry]] * fabs(values[entry])
                out[0, j], out[1, j] = filled, total

    def add_product(self, const double[::1] v, double[::1] out, int parts, int team):
        """Add B v to `out`."""
        if self.n_columns:
            with nogil:
                self.add(NULL, self.n_columns, &v[0], out.shape[0] // self.n_rows, &out[0], Crew(parts, team))

    def weighted_gram(self, columns, const double[::1] h, double[:, ::1] out, int parts, int team):
        """With the columns in this order, write the first rows of B' diag(h) B to `out`."""
        cdef const int64_t[::1] order = np.ascontiguousarray(columns, np.int64)
        if out.shape[0]:
            with nogil:
                self.gram(&order[0], out.shape[1], out.shape[0], &h[0], &out[0, 0], Crew(parts, team))

    def score_variances(self, const double[::1] u, const double[::1] h, const double[::1] shares,
                        const double[::1] means, const double[::1] x, const double[::1] totals, double[:, ::1] out):
        """For each column a, less its mean, the sum of shares (a r)^2 for two kinds of residual r.

        The first is the slope u as if the column had been fitted without that row, and the second as if its
        coefficient x were 0. `totals` are the sums of h a^2, and `shares` one over how often each row is repeated.
        """
        cdef double[::1] values = np.empty(self.n_rows + 1)
        cdef int64_t[::1] rows = np.empty(self.n_rows + 1, np.int64)
        cdef Py_ssize_t j, i, entry, count, m = self.n_rows
        cdef double sums[2]
        cdef double uu = 0, uh = 0, hh = 0, hs = 0, zero_uu, zero_uh, zero_hh, zero_hs, move, spare
        with nogil:
            for i in range(m * (not self.is_dense)):
                uu, uh = uu + shares[i] * u[i] * u[i], uh + shares[i] * u[i] * h[i]
                hh, hs = hh + shares[i] * h[i] * h[i], hs + shares[i] * h[i]
            for j in range(self.n_columns):
                count = self.unpack(j, m, &values[0], NULL if self.is_dense else &rows[0])
                add_variances(&values[0], NULL if self.is_dense else &rows[0], count, &u[0], &h[0], &shares[0],
                              means[j], x[j], 1 / totals[j], sums)
                if count < m:
                    # The rows that are not stored share one value, so their sums follow from those of all rows.
                    zero_uu, zero_uh, zero_hh, zero_hs, move = uu, uh, hh, hs, x[j] * means[j]
                    for entry in range(count):
                        i = rows[entry]
                        zero_uu, zero_uh = zero_uu - shares[i] * u[i] * u[i], zero_uh - shares[i] * u[i] * h[i]
                        zero_hh, zero_hs = zero_hh - shares[i] * h[i] * h[i], zero_hs - shares[i] * h[i]
                    spare = 1 - zero_hs / (m - count) * means[j] * means[j] / totals[j]
                    sums[0] += means[j] * means[j] * (zero_uu / (spare * spare) if spare > 0.02 else 1e300)
                    sums[1] += means[j] * means[j] * (zero_uu + move * (2 * zero_uh + move * zero_hh))
                out[0, j], out[1, j] = sums[0], sums[1]


cdef void sum_piece(const Storage *storage, const int64_t *which, Py_ssize_t first, Py_ssize_t last, Sums sums,
                    double *scratch) noexcept nogil:
    cdef Job job
    job.task, job.which, job.first, job.last, job.sums = SUM, which, first, last, sums
    if sums.width == 1:
        run(storage, &job)
    elif storage.layout // 2 == 1:
        sum_panel_outputs(storage, &job, scratch)
    else:
        sum_outputs(storage, &job, scratch, <int64_t *>scratch + storage.n_rows)


cdef cloned add_variances(const double *values, const int64_t *rows, Py_ssize_t count, const double *u,
                          const double *h, const double *shares, double mean, double x, double ease,
                          double *out) noexcept nogil:
    cdef double left_out[256]
    cdef double dropped[256]
    cdef Py_ssize_t first, entry, i, size
    cdef double a, spare, r
    out[0] = out[1] = 0
    for first in range(0, count, 256):
        size = min(count - first, 256)
        for entry in range(size):
            i = first + entry if rows == NULL else rows[first + entry]
            a = values[first + entry] - mean
            spare, r = 1 - shares[i] * h[i] * a * a * ease, a * (u[i] - h[i] * a * x)
            # A row that all but sets the coefficient leaves no residual to judge by.
            left_out[entry] = shares[i] * (a * u[i] / spare) * (a * u[i] / spare) if spare > 0.02 else 1e300
            dropped[entry] = shares[i] * r * r
        out[0] += sum_of(left_out, size)
        out[1] += sum_of(dropped, size)


cdef void add_piece(const Storage *storage, const int64_t *which, Py_ssize_t count, const double *v, Py_ssize_t width,
                    Py_ssize_t top, Py_ssize_t bottom, double *out, double *scratch) noexcept nogil:
    cdef Job job
    job.task, job.which, job.first, job.last, job.top, job.bottom = ADD, which, 0, count, top, bottom
    job.v, job.out, job.sums.width = v, out, width
    if width == 1:
        run(storage, &job)
    else:
        add_outputs(storage, &job, scratch, <int64_t *>scratch + bottom - top)


cdef int gram_piece(const Storage *storage, const int64_t *which, Py_ssize_t count, Py_ssize_t width, const double *h,
                    Py_ssize_t top, Py_ssize_t bottom, bint by_panels, double *out) noexcept nogil:
    cdef Job job
    job.which, job.last, job.top, job.bottom, job.sums.h, job.out = which, count, top, bottom, h, out
    memset(out, 0, 8 * count * width)
    if not by_panels:
        return gram_by_lists(storage, &job, width)
    gram_by_panels(storage, &job, width, out + count * width)
    return 0


def centre_squares(double[:] squares, const double[:] sums, const double[::1] totals):
    """Turn sums of h a^2 into sums about the mean, given each output's sum of h."""
    cdef Py_ssize_t j, k, width = totals.shape[0]
    with nogil:
        for k in range(width):
            if totals[k] > 0:
                for j in range(squares.shape[0] // width):
                    squares[j * width + k] = about_mean(squares[j * width + k], sums[j * width + k], totals[k])
