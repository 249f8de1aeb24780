"""Passes over CSR, which is cut into bands of columns.

Band b of row i is the piece data[starts[b, i]:ends[b, i]]. Threads own bands, so they never write to the
same column, and a band's sums stay in cache.
"""
from cython.parallel cimport prange, threadid
from libc.stdint cimport int32_t, int64_t, uint8_t

from buffers cimport cloned, index_t, prefetch, row_t, value_t
from entry_score cimport COLUMNS, ScoreRule, Parabolas, about_mean, score_rule, write_scores

cdef enum:
    LOOK_AHEAD = 20
    CHUNK = 512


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


cdef inline void fetch_row(const value_t[::1] data, const index_t[::1] indices, const int64_t[:, ::1] starts,
                           const int64_t[:, ::1] ends, Py_ssize_t band, Py_ssize_t i,
                           bint with_data) noexcept nogil:
    # A band's pieces lie far apart, so the hardware cannot guess the next one.
    # Asking twice for the last cache line is cheaper than a branch, or than a line too many.
    cdef Py_ssize_t line, k, last
    if i < starts.shape[1] and starts[band, i] != ends[band, i - 1]:
        k, last = starts[band, i], max(ends[band, i] - 1, 0)
        for line in range(3):
            prefetch(&indices[min(k + 16 * line, last)])
        for line in range(6 * with_data):
            prefetch(&data[min(k + 8 * line, last)])


cdef inline void scatter_band(const value_t[::1] data, const index_t[::1] indices,
                              const int64_t[:, ::1] starts, const int64_t[:, ::1] ends, const double[::1] u,
                              const double[::1] h, Py_ssize_t band, Py_ssize_t origin, double[::1] out,
                              int channels) noexcept nogil:
    cdef Py_ssize_t i, k, slot
    cdef double a, derivative, weight
    for i in range(starts.shape[1]):
        fetch_row(data, indices, starts, ends, band, i + LOOK_AHEAD, True)
        derivative, weight = u[i], h[i]
        if derivative == 0 and (channels == 1 or weight == 0):
            continue
        for k in range(starts[band, i], ends[band, i]):
            slot = (indices[k] - origin) * channels
            a = data[k]
            if channels == 1:
                out[slot] += a * derivative
            else:
                # Reading both before writing either lets them share one vector operation.
                out[slot], out[slot + 1] = out[slot] + a * derivative, out[slot + 1] + a * weight * a
            if channels > 2:
                out[slot + 2] += a * weight


cdef void sum_band(const value_t[::1] data, const index_t[::1] indices, const int64_t[:, ::1] starts,
                   const int64_t[:, ::1] ends, const int64_t[::1] edges, const double[::1] u,
                   const double[::1] h, Py_ssize_t band, Py_ssize_t origin, double[::1] out,
                   int channels) noexcept nogil:
    """Write the band's sums side by side, those of column j from out[(j - origin) * channels] on."""
    cdef Py_ssize_t slot
    for slot in range((edges[band] - origin) * channels, (edges[band + 1] - origin) * channels):
        out[slot] = 0
    if channels == 1:
        scatter_band(data, indices, starts, ends, u, h, band, origin, out, 1)
    elif channels == 2:
        scatter_band(data, indices, starts, ends, u, h, band, origin, out, 2)
    else:
        scatter_band(data, indices, starts, ends, u, h, band, origin, out, 3)


def sparse_sums(const value_t[::1] data, const index_t[::1] indices, const int64_t[:, ::1] starts,
                const int64_t[:, ::1] ends, const int64_t[::1] edges, const double[::1] u,
                const double[::1] h, double[::1] out, int channels, int team):
    """Write the first `channels` of the sums of a u, h a^2 and h a, side by side for each column."""
    cdef Py_ssize_t band
    for band in prange(starts.shape[0], nogil=True, num_threads=team, schedule="dynamic"):
        sum_band(data, indices, starts, ends, edges, u, h, band, 0, out, channels)


cdef cloned score_band(const double[::1] sums, Py_ssize_t origin, double total, const double[:] ridge,
                       const double[:] weights, const double[:] lower, const double[:] upper, ScoreRule rule,
                       Py_ssize_t first, Py_ssize_t last, float[::1] out) noexcept nogil:
    cdef Parabolas batch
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
        write_scores(&batch, rule, ridge, weights, lower, upper, first, count, out)
        first += count


def sparse_entry_scores(const value_t[::1] data, const index_t[::1] indices, const int64_t[:, ::1] starts,
                        const int64_t[:, ::1] ends, const int64_t[::1] edges, const double[::1] u,
                        const double[::1] h, double total, const double[:] ridge, double lam,
                        const double[:] weights, double q, const double[:] lower, const double[:] upper,
                        double[::1] scratch, float[::1] out, int team):
    """Write each column's entry score while its sums are in cache. They are centred if `total`, sum(h), is not 0.

    `scratch` holds the sums of the widest band once for each thread.
    """
    cdef ScoreRule rule = score_rule(lam, q)
    cdef int channels = 3 if total > 0 else 2
    cdef Py_ssize_t band, origin, room = scratch.shape[0] // (channels * team)
    for band in prange(starts.shape[0], nogil=True, num_threads=team, schedule="dynamic"):
        origin = edges[band] - threadid() * room
        sum_band(data, indices, starts, ends, edges, u, h, band, origin, scratch, channels)
        score_band(scratch, origin, total, ridge, weights, lower, upper, rule, edges[band], edges[band + 1], out)


def count_columns(const value_t[::1] data, const index_t[::1] indices, const int64_t[:, ::1] starts,
                  const int64_t[:, ::1] ends, index_t[::1] counts, int team):
    """Add the number of entries of each column to `counts`."""
    cdef Py_ssize_t band, i, k
    for band in prange(starts.shape[0], nogil=True, num_threads=team, schedule="dynamic"):
        for i in range(starts.shape[1]):
            fetch_row(data, indices, starts, ends, band, i + LOOK_AHEAD, False)
            for k in range(starts[band, i], ends[band, i]):
                counts[indices[k]] += 1


cdef void extract_band(const value_t[::1] data, const index_t[::1] indices, const int64_t[:, ::1] starts,
                       const int64_t[:, ::1] ends, const uint8_t[::1] wanted, const int32_t[::1] slots,
                       int64_t[::1] cursors, value_t[::1] out_data, row_t[::1] out_rows,
                       Py_ssize_t band) noexcept nogil:
    cdef int64_t hits[CHUNK]
    cdef int64_t hit_rows[CHUNK]
    cdef int64_t places[CHUNK]
    cdef Py_ssize_t i = 0, k, n_rows = starts.shape[1], count, hit
    cdef Py_ssize_t start = starts[band, 0], end
    while i < n_rows:
        # Listing the hits first avoids a branch that cannot be predicted.
        count = 0
        while i < n_rows and count < CHUNK // 2:
            end = min(ends[band, i], start + CHUNK - count)
            for k in range(start, end):
                hits[count] = k
                hit_rows[count] = i
                count += wanted[indices[k]]
            start = end
            if end == ends[band, i]:
                i += 1
                fetch_row(data, indices, starts, ends, band, i + LOOK_AHEAD, False)
                if i < n_rows:
                    start = starts[band, i]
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


def extract(const value_t[::1] data, const index_t[::1] indices, const int64_t[:, ::1] starts,
            const int64_t[:, ::1] ends, const uint8_t[::1] wanted, const int32_t[::1] slots,
            int64_t[::1] cursors, value_t[::1] out_data, row_t[::1] out_rows, int team):
    """Copy each wanted column j to the place cursors[slots[j]], which is moved to its end."""
    cdef Py_ssize_t band
    for band in prange(starts.shape[0], nogil=True, num_threads=team, schedule="dynamic"):
        extract_band(data, indices, starts, ends, wanted, slots, cursors, out_data, out_rows, band)
