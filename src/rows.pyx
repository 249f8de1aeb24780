"""Passes over a matrix stored by rows, and the check that makes compressed storage safe to read.

CSR is cut into bands of columns: band b of row i is data[splits[b, i]:splits[b + 1, i]]. Threads own
bands, so they never write to the same column, and a band's sums stay in cache.
"""
from cython.parallel cimport prange, threadid
from libc.math cimport fabs
from libc.stdint cimport int32_t, int64_t, uint8_t

from buffers cimport cloned, index_t, prefetch, row_t, value_t
from entry_level cimport COLUMNS, Columns, EntryRule, about_mean, entry_rule, write_levels

cdef enum:
    LOOK_AHEAD = 20
    CHUNK = 512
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


cdef void split_row(const index_t[::1] indices, const int64_t[::1] pointers, const uint8_t[::1] bands,
                    int shift, int64_t[:, ::1] splits, Py_ssize_t i) noexcept nogil:
    cdef int64_t ends[256]
    cdef Py_ssize_t band, k
    for band in range(splits.shape[0] - 1):
        ends[band] = 0
    for k in range(pointers[i], pointers[i + 1]):
        ends[bands[indices[k] >> shift]] = k + 1
    splits[0, i] = pointers[i]
    for band in range(splits.shape[0] - 1):
        splits[band + 1, i] = max(splits[band, i], ends[band])


def split_rows(const index_t[::1] indices, const int64_t[::1] pointers, const uint8_t[::1] bands,
               int shift, int64_t[:, ::1] splits, int team):
    """Find where each row reaches each band. Column j lies in band bands[j >> shift]."""
    cdef Py_ssize_t i
    for i in prange(splits.shape[1], nogil=True, num_threads=team, schedule="static"):
        split_row(indices, pointers, bands, shift, splits, i)


cdef inline void fetch_row(const value_t[::1] data, const index_t[::1] indices, const int64_t[:, ::1] splits,
                           Py_ssize_t band, Py_ssize_t i, bint with_data) noexcept nogil:
    # A band's pieces of rows lie far apart, so the hardware cannot guess the next one.
    # Asking twice for the last cache line is cheaper than a branch, or than a line too many.
    cdef Py_ssize_t line, k, last
    if i < splits.shape[1] and indices.shape[0] > 0:
        k, last = splits[band, i], max(splits[band + 1, i] - 1, 0)
        for line in range(3):
            prefetch(&indices[min(k + 16 * line, last)])
        for line in range(6 * with_data):
            prefetch(&data[min(k + 8 * line, last)])


cdef inline void scatter_band(const value_t[::1] data, const index_t[::1] indices,
                              const int64_t[:, ::1] splits, const double[::1] u, const double[::1] h,
                              Py_ssize_t band, Py_ssize_t origin, double[::1] out, int channels) noexcept nogil:
    cdef Py_ssize_t i, k, slot
    cdef double a, slope, weight
    for i in range(splits.shape[1]):
        fetch_row(data, indices, splits, band, i + LOOK_AHEAD, True)
        slope, weight = u[i], h[i]
        if slope == 0 and (channels == 1 or weight == 0):
            continue
        for k in range(splits[band, i], splits[band + 1, i]):
            slot = (indices[k] - origin) * channels
            a = data[k]
            out[slot] += a * slope
            if channels > 1:
                out[slot + 1] += a * weight * a
            if channels > 2:
                out[slot + 2] += a * weight


cdef void sum_band(const value_t[::1] data, const index_t[::1] indices, const int64_t[:, ::1] splits,
                   const int64_t[::1] edges, const double[::1] u, const double[::1] h, Py_ssize_t band,
                   Py_ssize_t origin, double[::1] out, int channels) noexcept nogil:
    """Write the band's sums side by side, those of column j from out[(j - origin) * channels] on."""
    cdef Py_ssize_t slot
    for slot in range((edges[band] - origin) * channels, (edges[band + 1] - origin) * channels):
        out[slot] = 0
    if channels == 1:
        scatter_band(data, indices, splits, u, h, band, origin, out, 1)
    elif channels == 2:
        scatter_band(data, indices, splits, u, h, band, origin, out, 2)
    else:
        scatter_band(data, indices, splits, u, h, band, origin, out, 3)


def sparse_sums(const value_t[::1] data, const index_t[::1] indices, const int64_t[:, ::1] splits,
                const int64_t[::1] edges, const double[::1] u, const double[::1] h,
                double[::1] out, int channels, int team):
    """Write the first `channels` of the sums of a u, h a^2 and h a, side by side for each column."""
    cdef Py_ssize_t band
    for band in prange(splits.shape[0] - 1, nogil=True, num_threads=team, schedule="dynamic"):
        sum_band(data, indices, splits, edges, u, h, band, 0, out, channels)


cdef cloned levels_of_band(const double[::1] sums, Py_ssize_t origin, double total, const double[:] ridge,
                           const double[:] weights, EntryRule rule, Py_ssize_t first, Py_ssize_t last,
                           float[::1] out) noexcept nogil:
    cdef Columns batch
    cdef Py_ssize_t j, slot, count
    while first < last:
        count = min(<Py_ssize_t>COLUMNS, last - first)
        if total > 0:
            for j in range(count):
                slot = 3 * (first - origin + j)
                batch.gradient[j] = sums[slot]
                batch.curvature[j] = about_mean(sums[slot + 1], sums[slot + 2], total)
        else:
            for j in range(count):
                slot = 2 * (first - origin + j)
                batch.gradient[j], batch.curvature[j] = sums[slot], sums[slot + 1]
        write_levels(&batch, rule, ridge, weights, first, count, out)
        first += count


def sparse_levels(const value_t[::1] data, const index_t[::1] indices, const int64_t[:, ::1] splits,
                  const int64_t[::1] edges, const double[::1] u, const double[::1] h, double total,
                  const double[:] ridge, double lam, const double[:] weights, double q, bint positive,
                  double[::1] scratch, float[::1] out, int team):
    """Write each column's level while its sums are in cache. They are centred if `total`, sum(h), is not 0.

    `scratch` holds the sums of the widest band once for each thread.
    """
    cdef EntryRule rule = entry_rule(lam, q, positive)
    cdef int channels = 3 if total > 0 else 2
    cdef Py_ssize_t band, origin, room = scratch.shape[0] // (channels * team)
    for band in prange(splits.shape[0] - 1, nogil=True, num_threads=team, schedule="dynamic"):
        origin = edges[band] - threadid() * room
        sum_band(data, indices, splits, edges, u, h, band, origin, scratch, channels)
        levels_of_band(scratch, origin, total, ridge, weights, rule, edges[band], edges[band + 1], out)


def count_columns(const value_t[::1] data, const index_t[::1] indices, const int64_t[:, ::1] splits,
                  index_t[::1] counts, int team):
    """Add the number of entries of each column to `counts`."""
    cdef Py_ssize_t band, i, k
    for band in prange(splits.shape[0] - 1, nogil=True, num_threads=team, schedule="dynamic"):
        for i in range(splits.shape[1]):
            fetch_row(data, indices, splits, band, i + LOOK_AHEAD, False)
            for k in range(splits[band, i], splits[band + 1, i]):
                counts[indices[k]] += 1


cdef void extract_band(const value_t[::1] data, const index_t[::1] indices, const int64_t[:, ::1] splits,
                       const uint8_t[::1] wanted, const int32_t[::1] slots, int64_t[::1] cursors,
                       value_t[::1] out_data, row_t[::1] out_rows, Py_ssize_t band) noexcept nogil:
    cdef int64_t hits[CHUNK]
    cdef int64_t hit_rows[CHUNK]
    cdef int64_t places[CHUNK]
    cdef Py_ssize_t i = 0, k, n_rows = splits.shape[1], count, hit
    cdef Py_ssize_t start = splits[band, 0], end
    while i < n_rows:
        # Listing the hits first avoids a branch that cannot be predicted.
        count = 0
        while i < n_rows and count < CHUNK // 2:
            end = min(splits[band + 1, i], start + CHUNK - count)
            for k in range(start, end):
                hits[count] = k
                hit_rows[count] = i
                count += wanted[indices[k]]
            start = end
            if end == splits[band + 1, i]:
                i += 1
                fetch_row(data, indices, splits, band, i + LOOK_AHEAD, False)
                if i < n_rows:
                    start = splits[band, i]
        for hit in range(count):
            k = slots[indices[hits[hit]]]
            places[hit] = cursors[k]
            cursors[k] += 1
            prefetch(&data[hits[hit]])
            prefetch(&out_data[places[hit]])
            prefetch(&out_rows[places[hit]])
        for hit in range(count):
            out_data[places[hit]] = data[hits[hit]]
            out_rows[places[hit]] = <row_t>hit_rows[hit]


def extract(const value_t[::1] data, const index_t[::1] indices, const int64_t[:, ::1] splits,
            const uint8_t[::1] wanted, const int32_t[::1] slots, int64_t[::1] cursors,
            value_t[::1] out_data, row_t[::1] out_rows, int team):
    """Copy each wanted column j to the place cursors[slots[j]], which is moved to its end."""
    cdef Py_ssize_t band
    for band in prange(splits.shape[0] - 1, nogil=True, num_threads=team, schedule="dynamic"):
        extract_band(data, indices, splits, wanted, slots, cursors, out_data, out_rows, band)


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
            sums[2 * PANEL + j] += mean


cdef cloned sum_dense_part(const value_t[:, ::1] data, const double[::1] u, const double[::1] h,
                           double[:, :, ::1] out, Py_ssize_t part) noexcept nogil:
    # A panel's sums stay in the first-level cache, and are updated once for every four rows.
    cdef double sums[3 * PANEL]
    cdef Py_ssize_t top, j, panel, width, channel, n = data.shape[1]
    cdef Py_ssize_t bottom = data.shape[0] * (part + 1) // out.shape[0]
    for panel in range((n + PANEL - 1) // PANEL):
        width = min(<Py_ssize_t>PANEL, n - panel * PANEL)
        for j in range(3 * PANEL):
            sums[j] = 0
        top = data.shape[0] * part // out.shape[0]
        while top + 4 <= bottom:
            if out.shape[1] == 1:
                add_rows(data, u, h, top, 4, panel * PANEL, width, sums, 1)
            else:
                add_rows(data, u, h, top, 4, panel * PANEL, width, sums, 3)
            top += 4
        while top < bottom:
            add_rows(data, u, h, top, 1, panel * PANEL, width, sums, 3)
            top += 1
        for channel in range(out.shape[1]):
            for j in range(width):
                out[part, channel, panel * PANEL + j] = sums[channel * PANEL + j]


def dense_sums(const value_t[:, ::1] data, const double[::1] u, const double[::1] h,
               double[:, :, ::1] out, int team):
    """Write the sums of a u, h a^2 and h a over each part of the rows to out[part]."""
    cdef Py_ssize_t part
    for part in prange(out.shape[0], nogil=True, num_threads=team, schedule="static"):
        sum_dense_part(data, u, h, out, part)
