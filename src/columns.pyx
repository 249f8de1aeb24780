"""Products with chosen columns of a matrix, sparse or dense.

A dense array stored by rows is passed over in place, and each of its columns is copied when first chosen.
Small whole numbers stay *packed*, in a byte or two bits each. Columns of several such storages may be *joined*.
With several outputs, a row's or a column's values lie side by side.
"""
import numpy as np

from cpython.buffer cimport PyBUF_STRIDES, PyBuffer_Release, PyObject_GetBuffer
from cython.parallel cimport prange, threadid
from libc.math cimport INFINITY, copysign, fabs, floor, sqrt
from libc.stdint cimport int16_t, int32_t, int64_t, uint8_t, uint16_t
from libc.stdlib cimport calloc, free, malloc
from libc.string cimport memcpy, memset
from scipy.linalg.cython_blas cimport dgemm, dsyrk

from buffers cimport VECTOR_SIZE, ThreadPlan, cloned, thread_plan_for, prefetch, row_t, sum_of, value_t, vector_t
from entry_score cimport about_mean

include "columns/loops.pxi"
include "columns/packed.pxi"
include "columns/integers.pxi"
include "columns/by_rows.pxi"
include "columns/panels.pxi"

# Stands in for the row numbers of dense columns; its dtype selects the dense loops.
EVERY_ROW = np.zeros(1, np.uint8)


cdef void *allocated(Py_ssize_t size) except NULL nogil:
    cdef void *memory = malloc(max(size, 8))
    if memory == NULL:
        with gil:
            raise MemoryError(f"cannot allocate {size:,} bytes")
    return memory


cdef int64_t *numbers_between(Py_ssize_t first, Py_ssize_t last) except NULL nogil:
    cdef int64_t *numbers = <int64_t *>allocated(8 * (last - first))
    cdef Py_ssize_t number
    for number in range(first, last):
        numbers[number - first] = number
    return numbers


def _plain(array, dtype):
    """A contiguous, aligned array, which can be read through its address."""
    return np.require(array, dtype, ["C", "A"])


def _either(value, default):
    return default if value is None else value


cdef const void *address(array) except? NULL:
    cdef Py_buffer view
    PyObject_GetBuffer(array, &view, PyBUF_STRIDES)
    cdef const void *start = view.buf
    PyBuffer_Release(&view)
    return start


cdef class Columns:
    """Checked, contiguous buffers: column j is data[starts[j]:ends[j]], in the sorted `rows` at the same places.

    Rows of dtype uint8 mark dense columns. Once every column is present, threads may share an instance.
    """

    def __init__(self, Py_ssize_t n_rows, data, rows, starts, ends):
        self.n_rows, self.n_columns, self.is_dense = n_rows, len(starts), rows.itemsize == 1
        self.rows, self.starts, self.ends = rows, starts, ends
        self.storage.entries = SINGLES if data.itemsize == 4 else DOUBLES
        self.storage.row_bytes, self.storage.n_rows, self.storage.rows = rows.itemsize, n_rows, address(rows)
        self.storage.starts, self.storage.ends = <const int64_t *>address(starts), <const int64_t *>address(ends)
        self._hold(data)

    cdef _hold(self, data):
        self.data, self.storage.data = data, address(data)

    @staticmethod
    def from_rows(array, Py_ssize_t growth=1):
        """The columns of a C-contiguous array. Room is made for `growth` times as many as have been copied."""
        m, starts = len(array), np.zeros(array.shape[1], np.int64)
        cdef Columns self = Columns(m, np.empty(0, array.dtype), EVERY_ROW, starts, starts.copy())
        self.held, self.by_rows, self.growth = array, address(array), growth
        self.first, self.last = <int64_t *>self.storage.starts, <int64_t *>self.storage.ends
        return self

    @staticmethod
    def packed(data, starts, Py_ssize_t n_stored, picks, bint has_two_bits, marker, imputed, shifts):
        """Dense columns of `n_stored` rows in an array of bytes. `picks` and `marker` may be None.

        Entries that equal the marker are missing, and are read as their column's `imputed` value.
        """
        starts, imputed, shifts = _plain(starts, np.int64), _plain(imputed, np.float64), _plain(shifts, np.float64)
        picks = None if picks is None else _plain(picks, np.int64)
        n_rows = n_stored if picks is None else len(picks)
        cdef Columns self = Columns(n_rows, data, EVERY_ROW, starts, starts + n_rows)
        self.held, self.imputed, self.shifts, self.has_approximate_sums = picks, imputed, shifts, True
        self.storage.entries = TWO_BITS if has_two_bits else BYTES
        self.storage.packing.sign = 128 if data.dtype.kind == "i" else 0
        self.storage.packing.marker = NO_VALUE if marker is None else marker
        self.storage.packing.imputed = <const double *>address(imputed)
        self.storage.packing.shifts = <const double *>address(shifts)
        self.storage.packing.n_stored = n_stored
        if picks is not None:
            self.storage.packing.picks = <const int64_t *>address(picks)
        return self

    @staticmethod
    def joined(list parts, order):
        """Column j is column order[j] of the parts side by side. None of them is joined, or stored by rows."""
        cdef Columns part, self
        widths = [part.n_columns for part in parts]
        part_of = np.repeat(np.arange(len(parts), dtype=np.int64), widths)[order]
        starts = np.concatenate([part.starts for part in parts])[order]
        ends = np.concatenate([part.ends for part in parts])[order]
        row_type = np.uint8 if all([part.is_dense for part in parts]) else np.int64
        self = Columns((<Columns>parts[0]).n_rows, np.empty(0), np.zeros(1, row_type), starts, ends)
        self.has_approximate_sums = self.is_dense and any([part.has_approximate_sums for part in parts])
        if any([part.has_approximate_sums for part in parts]):
            blanks = [np.zeros(width) for width in widths]
            self.imputed = np.concatenate([_either(part.imputed, blank) for part, blank in zip(parts, blanks)])[order]
            self.shifts = np.concatenate([_either(part.shifts, blank) for part, blank in zip(parts, blanks)])[order]
        room = np.empty(len(parts) * sizeof(Storage), np.uint8)
        cdef Storage *storages = <Storage *>address(room)
        cdef Py_ssize_t number
        for number, part in enumerate(parts):
            storages[number] = part.storage
            storages[number].starts, storages[number].ends = self.storage.starts, self.storage.ends
            if is_packed(&part.storage):
                storages[number].packing.imputed = <const double *>address(self.imputed)
                storages[number].packing.shifts = <const double *>address(self.shifts)
        self.held = parts, room, part_of
        self.storage.entries, self.storage.parts = JOINED, storages
        self.storage.part_of = <const int64_t *>address(part_of)
        return self

    cdef int gather(self, const int64_t *which, Py_ssize_t count, ThreadPlan threads) except -1 nogil:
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
                capacity = min(n, self.growth * (self.n_gathered + missing))
                data = np.empty(capacity * m, self.data.dtype)
                memcpy(<void *>address(data), self.storage.data, used * data.itemsize)
                self._hold(data)
                self.capacity = capacity
        cdef int64_t *listed = <int64_t *>allocated(8 * missing)
        missing = 0
        for place in range(count):
            j = column_at(which, place)
            if self.last[j] == 0:
                self.first[j], self.last[j], listed[missing] = used + missing * m, used + (missing + 1) * m, j
                missing += 1
        threads = thread_plan_for(threads, 4.0 * missing * m)
        cdef const void *source = self.by_rows
        if self.storage.entries == SINGLES:
            copy_columns(<const float *>source, m, n, listed, missing, <float *>self.storage.data + used, threads)
        else:
            copy_columns(<const double *>source, m, n, listed, missing, <double *>self.storage.data + used, threads)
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

    cdef int sums(self, const int64_t *which, Py_ssize_t count, SumBuffers sums, ThreadPlan threads) except -1 nogil:
        cdef Py_ssize_t piece, pieces, thread, room, m = self.n_rows
        cdef double *scratch
        threads = thread_plan_for(threads, self.entries(which, count) * sums.width) if threads.parts > 1 else threads
        if which == NULL and self.by_rows != NULL and sums.width == 1:
            if self.storage.entries == SINGLES:
                return sum_by_rows(<const float *>self.by_rows, m, count, sums, threads)
            return sum_by_rows(<const double *>self.by_rows, m, count, sums, threads)
        self.gather(which, count, threads)
        if sums.width == 1 and threads.parts == 1:
            sum_piece(&self.storage, which, 0, count, sums, NULL)
            return 0
        # Threads take small pieces as they come free. The cuts, on which a packed column's sums may depend, stay fixed.
        pieces = min(count, 16 * threads.parts)
        room = 0 if sums.width == 1 else 2 * m
        if sums.width > 1 and self.is_dense:
            pieces, room = (count + PANEL_COLUMNS - 1) // PANEL_COLUMNS, PANEL_COLUMNS * (m + sums.width)
        scratch = <double *>allocated(8 * room * threads.team)
        for piece in prange(pieces, num_threads=threads.team, schedule="dynamic"):
            thread = threadid()
            sum_piece(&self.storage, which, count * piece // pieces, count * (piece + 1) // pieces, sums,
                      scratch + thread * room)
        free(scratch)
        return 0

    cdef int approximate_sums(self, Py_ssize_t first, Py_ssize_t last, const double *u, Py_ssize_t width, double *out,
                              ThreadPlan threads) except -1 nogil:
        """The sums of a u for these columns, from the start of `out`. Those of packed columns have three digits."""
        cdef const Storage *part = &self.storage
        cdef Py_ssize_t start = first, end = last
        cdef int64_t *which
        while start < last:
            if self.storage.entries == JOINED:
                part = &self.storage.parts[self.storage.part_of[start]]
                end = end_of_part(&self.storage, NULL, start, last)
            if is_packed(part):
                multiply_approximately(part, start, end, u, width, out + (start - first) * width,
                                       thread_plan_for(threads, <double>(end - start) * self.n_rows))
            else:
                which = numbers_between(start, end)
                self.sums(which, end - start, SumBuffers(width, u, NULL, out - first * width, NULL, NULL), threads)
                free(which)
            start = end
        return 0

    cdef int add(self, const int64_t *which, Py_ssize_t count, const double *v, Py_ssize_t width, double *out,
                 ThreadPlan threads) except -1 nogil:
        """Add B v to `out`. Threads own rows, so that no partial sums are kept."""
        cdef Py_ssize_t part, m = self.n_rows
        cdef double entries
        if threads.parts > 1:
            entries = self.entries(which, count) * width
            # Each part looks for its rows in every column, which short columns cannot pay for.
            threads.parts = <int>min(<double>threads.parts, 1 + entries / (32.0 * max(count, 1)))
            threads = thread_plan_for(threads, entries)
        self.gather(which, count, threads)
        if threads.parts == 1 and width == 1:
            add_piece(&self.storage, which, count, v, 1, 0, m, out, NULL)
            return 0
        cdef Py_ssize_t room = 0 if width == 1 else (m // threads.parts + 1) * (PANEL_COLUMNS if self.is_dense else 2)
        cdef double *scratch = <double *>allocated(8 * room * threads.parts)
        for part in prange(threads.parts, num_threads=threads.team, schedule="static"):
            add_piece(&self.storage, which, count, v, width, m * part // threads.parts, m * (part + 1) // threads.parts,
                      out, scratch + part * room)
        free(scratch)
        return 0

    cdef Py_ssize_t unpack(self, Py_ssize_t column, Py_ssize_t height, double *values, int64_t *rows) noexcept nogil:
        """Copy out the first rows of a column that has been gathered, and return the number of entries."""
        return unpack_rows(&self.storage, column, 0, height, values, rows)

    cdef int gram(self, const int64_t *which, Py_ssize_t count, Py_ssize_t width, const double *h, double *out,
                  ThreadPlan threads) except -1 nogil:
        """Write the first `width` columns of B' diag(h) B to `out`, one after the other."""
        cdef Py_ssize_t part, i, j, m = self.n_rows, size = count * width
        cdef double entries = self.entries(which, count)
        cdef bint by_panels = entries > 0.15 * m * count
        cdef int failed = 0
        if not size:
            return 0
        self.gather(which, count, threads)
        # Each part has a matrix of its own, which must stay small beside its share of the entries.
        threads.parts = <int>min(<double>threads.parts, 1 + entries / (2.0 * size))
        threads = thread_plan_for(threads, entries * (1 + width / 16.0))
        cdef Py_ssize_t room = size + (count + width) * PANEL_ROWS * by_panels
        cdef double *scratch = <double *>allocated(8 * room * threads.parts)
        for part in prange(threads.parts, num_threads=threads.team, schedule="static"):
            failed += gram_piece(&self.storage, which, count, width, h, m * part // threads.parts,
                                 m * (part + 1) // threads.parts, by_panels, scratch + part * room)
        for j in range(width):
            for i in range(j):
                out[j * count + i] = out[i * count + j]
            for i in range(j, count):
                out[j * count + i] = strided_sum(scratch + j * count + i, threads.parts, room)
        free(scratch)
        if failed:
            with gil:
                raise MemoryError("cannot allocate room for a Gram matrix")
        return 0

    def take(self, columns, int parts, int team):
        """The buffers of these columns of an array stored by rows, for a new instance."""
        cdef const int64_t[::1] which = np.ascontiguousarray(columns, np.int64)
        if which.shape[0]:
            with nogil:
                self.gather(&which[0], which.shape[0], ThreadPlan(parts, team))
        return self.data[:self.n_gathered * self.n_rows], self.rows, self.starts[columns], self.ends[columns]

    def column_sums(self, const double[::1] u, const double[::1] h, double[:, ::1] out, int parts, int team):
        """Write the sums of a u to out[0] and, if `out` has three rows, those of h a^2 and h a."""
        if not self.n_columns:
            return
        cdef SumBuffers sums = SumBuffers(out.shape[1] // self.n_columns, &u[0], NULL, &out[0, 0], NULL, NULL)
        if out.shape[0] == 3:
            sums.h, sums.squares, sums.means = &h[0], &out[1, 0], &out[2, 0]
        with nogil:
            self.sums(NULL, self.n_columns, sums, ThreadPlan(parts, team))

    def approximate_column_sums(self, const double[::1] u, double[:, ::1] out, int parts, int team):
        """Write the sums of a u, with a row for each column. The instance must have approximate sums."""
        if self.n_columns:
            with nogil:
                self.approximate_sums(0, self.n_columns, &u[0], out.shape[1], &out[0, 0], ThreadPlan(parts, team))

    def column_statistics(self, const uint8_t[::1] is_counted, bint has_repeats, int parts, int team):
        """A table of statistics of packed columns less their shifts, in the counted rows and without missing values.

        Its rows are the number of entries, their sum, that of their squares, the number that are not 0, the lowest and
        the highest. `has_repeats` says whether a stored row is picked twice.
        """
        table = np.zeros((6, self.n_columns))
        table[<int>LOWEST], table[<int>HIGHEST] = np.inf, -np.inf
        cdef double *out = <double *>address(table)
        with nogil:
            measure_columns(&self.storage, self.n_columns, &is_counted[0], has_repeats, out, ThreadPlan(parts, team))
        return table

    def values(self):
        """A copy of dense columns, in Fortran order."""
        cdef double[:, ::1] out = np.empty((self.n_columns, self.n_rows))
        cdef Py_ssize_t j
        with nogil:
            for j in range(self.n_columns):
                self.unpack(j, self.n_rows, &out[j, 0], NULL)
        return np.asarray(out).T

    def size_sums(self, const double[::1] weight, double[:, ::1] out, int parts, int team):
        """For each column a, write the weight of the rows in which it is not 0, and the weighted sum of |a|."""
        cdef double[:, ::1] values = np.empty((parts, self.n_rows + 1))
        cdef int64_t[:, ::1] rows = np.tile(np.arange(self.n_rows + 1, dtype=np.int64), (parts, 1))
        cdef Py_ssize_t part, j, count, n = self.n_columns
        with nogil:
            self.gather(NULL, n, ThreadPlan(parts, team))
            for part in prange(parts, num_threads=team, schedule="static"):
                for j in range(n * part // parts, n * (part + 1) // parts):
                    count = self.unpack(j, self.n_rows, &values[part, 0], NULL if self.is_dense else &rows[part, 0])
                    sum_sizes(&values[part, 0], &rows[part, 0], count, &weight[0], &out[0, j], &out[1, j])

    def add_product(self, const double[::1] v, double[::1] out, int parts, int team):
        """Add B v to `out`."""
        if self.n_columns:
            with nogil:
                self.add(NULL, self.n_columns, &v[0], out.shape[0] // self.n_rows, &out[0], ThreadPlan(parts, team))

    def weighted_gram(self, columns, const double[::1] h, double[:, ::1] out, int parts, int team):
        """With the columns in this order, write the first rows of B' diag(h) B to `out`."""
        cdef const int64_t[::1] order = np.ascontiguousarray(columns, np.int64)
        if out.shape[0]:
            with nogil:
                self.gram(&order[0], out.shape[1], out.shape[0], &h[0], &out[0, 0], ThreadPlan(parts, team))

    def score_variances(self, const double[::1] u, const double[::1] h, const double[::1] shares,
                        const double[::1] means, const double[::1] x, const double[::1] totals, double[:, ::1] out):
        """For each column a, less its mean, the sum of shares (a r)^2 for two kinds of residual r.

        The first is the derivative u as if the column had been fitted without that row, and the second as if its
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


cdef void sum_piece(const Storage *storage, const int64_t *which, Py_ssize_t first, Py_ssize_t last, SumBuffers sums,
                    double *scratch) noexcept nogil:
    cdef Job job
    job.task, job.which, job.first, job.last, job.sums = SUM, which, first, last, sums
    if sums.width == 1:
        run(storage, &job)
    elif storage.row_bytes == 1:
        sum_panel_outputs(storage, &job, scratch)
    else:
        sum_outputs(storage, &job, scratch, <int64_t *>scratch + storage.n_rows)


cdef inline void sum_sizes(const double *values, const int64_t *rows, Py_ssize_t count, const double *weight,
                           double *out_filled, double *out_total) noexcept nogil:
    cdef Py_ssize_t entry
    cdef double filled = 0, total = 0
    for entry in range(count):
        filled += weight[rows[entry]] * (values[entry] != 0)
        total += weight[rows[entry]] * fabs(values[entry])
    out_filled[0], out_total[0] = filled, total


cdef cloned add_variances(const double *values, const int64_t *rows, Py_ssize_t count, const double *u,
                          const double *h, const double *shares, double mean, double x, double reciprocal,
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
            spare, r = 1 - shares[i] * h[i] * a * a * reciprocal, a * (u[i] - h[i] * a * x)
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
