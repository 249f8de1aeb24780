# Passes over packed columns in integers of 16 bits, which take a fraction of the time of those in doubles.
#
# Statistics are exact. An approximate product rounds its vector to three digits, and only serves for screening.
# Both work on runs of rows. A run of PLINK's bytes is decoded in the order that is quickest: the first row of each
# byte, then the second of each, and so on. The vectors' *digits* are laid out alike.

cdef enum:
    # In an approximate product an entry counts in eighths, so that an imputed value keeps some of its fraction.
    # With these limits the sum over a run fits 32 bits: 8 * 255 * 1023 * RUN < 2^31.
    EIGHTHS = 8
    LARGEST_DIGITS = 1022
    # Stands for a missing value in the columns' statistics.
    NO_VALUE = 30000
    # The rows of the table of statistics.
    KNOWN = 0
    TOTAL = 1
    SQUARES = 2
    NONZERO = 3
    LOWEST = 4
    HIGHEST = 5


cdef inline Py_ssize_t run_length(const Storage *storage, Py_ssize_t top) noexcept nogil:
    """The rows in the run from `top` on, with the spare rows of a last byte."""
    cdef Py_ssize_t count = min(<Py_ssize_t>RUN, storage.n_rows - top)
    return (count + 3) // 4 * 4 if has_adjacent_bits(storage) else count


cdef inline Py_ssize_t digit_place(const Storage *storage, Py_ssize_t row) noexcept nogil:
    cdef Py_ssize_t offset = row % RUN, top = row - offset
    if not has_adjacent_bits(storage):
        return row
    return top + offset % 4 * (run_length(storage, top) // 4) + offset // 4


cdef inline void decode_whole(const Storage *storage, Py_ssize_t j, Py_ssize_t top, Py_ssize_t count, int16_t scale,
                              int16_t at_missing, int16_t *out) noexcept nogil:
    """A run's entries, less the column's shift, times `scale`."""
    cdef const uint8_t *column = packed_column(storage, j)
    cdef Py_ssize_t i, row
    cdef int16_t shift = <int16_t>storage.packing.shifts[j], sign = storage.packing.sign
    cdef int16_t marker = storage.packing.marker, value
    cdef double picked
    if storage.packing.picks != NULL:
        for i in range(count):
            picked = decode_one(storage, column, storage.packing.picks[top + i], NO_VALUE, 0)
            out[i] = at_missing if picked == NO_VALUE else (<int16_t>picked - shift) * scale
    elif storage.entries == BYTES:
        for i in range(count):
            value = (column[top + i] ^ sign) - sign
            out[i] = at_missing if value == marker else <int16_t>((value - shift) * scale)
    else:
        for row in range(4):
            decode_row_of_bits(column + top // 4, count // 4, row, shift, scale, at_missing, out + row * (count // 4))


cdef inline void decode_row_of_bits(const uint8_t *bytes_, Py_ssize_t n_bytes, int row, int16_t shift, int16_t scale,
                                    int16_t at_missing, int16_t *out) noexcept nogil:
    """Choose among the four values by masks of all bits or none, which is quicker than comparing."""
    cdef Py_ssize_t i
    cdef int16_t at_two = (2 - shift) * scale, at_one = (1 - shift) * scale, at_none = -shift * scale
    cdef int16_t low, high, if_high_clear, if_high_set
    for i in range(n_bytes):
        low = <int16_t>(bytes_[i] << 15 - 2 * row) >> 15
        high = <int16_t>(bytes_[i] << 14 - 2 * row) >> 15
        if_high_clear = at_two ^ (low & (at_two ^ at_missing))
        if_high_set = at_one ^ (low & (at_one ^ at_none))
        out[i] = if_high_clear ^ (high & (if_high_clear ^ if_high_set))


cdef inline void fetch_run(const Storage *storage, Py_ssize_t j, Py_ssize_t top) noexcept nogil:
    """Prefetch a run, since columns that take turns are too many streams for the hardware to follow."""
    cdef Py_ssize_t line, rows_in_byte = 4 if storage.entries == TWO_BITS else 1
    if storage.packing.picks == NULL and top < storage.n_rows:
        for line in range(RUN // 64 // rows_in_byte):
            prefetch(packed_column(storage, j) + top // rows_in_byte + 64 * line)


cdef inline void count_run(const int16_t *values, const int16_t *flags, Py_ssize_t count, double *out,
                           Py_ssize_t stride) noexcept nogil:
    cdef Py_ssize_t i
    cdef int32_t total = 0, squares = 0
    cdef int16_t known = 0, nonzero = 0, lowest = NO_VALUE, highest = -NO_VALUE, mask, value, far
    for i in range(count):
        # A mask of all bits or none, since the compiler makes no vector instructions of conditions here.
        mask = -flags[i] & -(values[i] != NO_VALUE)
        value = values[i] & mask
        far = ~mask & <int16_t>NO_VALUE
        known -= mask
        nonzero += value != 0
        total += value
        squares += value * value
        lowest = min(lowest, <int16_t>(value + far))
        highest = max(highest, <int16_t>(value - far))
    out[KNOWN * stride] += known
    out[TOTAL * stride] += total
    out[SQUARES * stride] += squares
    out[NONZERO * stride] += nonzero
    if known:
        out[LOWEST * stride] = min(out[LOWEST * stride], <double>lowest)
        out[HIGHEST * stride] = max(out[HIGHEST * stride], <double>highest)


cdef cloned count_columns(const Storage *storage, Py_ssize_t first, Py_ssize_t last, const int16_t *flags,
                          double *out, Py_ssize_t stride) noexcept nogil:
    cdef int16_t values[RUN]
    cdef Py_ssize_t j, run, top, count
    for j in range(first, last):
        for run in range(n_pieces(storage.n_rows, RUN)):
            top = run * RUN
            count = run_length(storage, top)
            decode_whole(storage, j, top, count, 1, NO_VALUE, values)
            count_run(values, flags + top, count, out + j, stride)


cdef int measure_columns(const Storage *storage, Py_ssize_t n_columns, const uint8_t *is_counted, bint has_repeats,
                         double *out, ThreadPlan threads) except -1 nogil:
    """Write the statistics. Rows that are picked twice are read through the picks, as a flag cannot count them."""
    cdef bint spreads = is_worth_spreading(storage, n_columns) and not has_repeats
    cdef Storage read = with_all_rows(storage) if spreads else storage[0]
    cdef Py_ssize_t i, piece, pieces = min(n_columns, 16 * threads.team)
    cdef int16_t *flags = <int16_t *>allocated(2 * (read.n_rows + 3))
    memset(flags, 0, 2 * (read.n_rows + 3))
    for i in range(storage.n_rows):
        flags[digit_place(&read, storage.packing.picks[i] if spreads else i)] = is_counted[i]
    for piece in prange(pieces, num_threads=threads.team, schedule="dynamic"):
        count_columns(&read, n_columns * piece // pieces, n_columns * (piece + 1) // pieces, flags, out, n_columns)
    free(flags)
    return 0


# Several vectors over the rows, rounded. Each run of each has a scale of its own.
cdef struct Rounded:
    Py_ssize_t width
    int16_t *digits  # by run, and then by output
    double *scales


cdef void round_run(const Storage *storage, const double *vector, Py_ssize_t top, int16_t *digits,
                    double *scale) noexcept nogil:
    """Round with error diffusion, since many rows of one value would otherwise all err to the same side."""
    cdef Py_ssize_t row, bottom = min(top + RUN, storage.n_rows)
    cdef double largest = 0, owed = 0, factor
    cdef int16_t digit
    for row in range(top, bottom):
        largest = max(largest, fabs(vector[row]))
    memset(digits, 0, 2 * RUN)
    scale[0] = largest / (LARGEST_DIGITS * EIGHTHS)
    if not 1e-300 < largest < INFINITY:
        return
    factor = LARGEST_DIGITS / largest
    for row in range(top, bottom):
        if fabs(vector[row]) > 0:
            owed += vector[row] * factor
            digit = <int16_t>(owed + copysign(0.5, owed))
            digits[digit_place(storage, row) - top] = digit
            owed -= digit


cdef inline int32_t dot_whole(const int16_t *values, const int16_t *digits, Py_ssize_t count) noexcept nogil:
    cdef Py_ssize_t i
    cdef int32_t total = 0
    for i in range(count):
        total += values[i] * digits[i]
    return total


cdef cloned multiply_rounded(const Storage *storage, Py_ssize_t first, Py_ssize_t last, const Rounded *vectors,
                             double *out) noexcept nogil:
    cdef int16_t values[RUN]
    cdef int16_t at_missing
    cdef Py_ssize_t turn, start, run, top, count, j, output, place, width = vectors.width
    memset(out, 0, 8 * (last - first) * width)
    for turn in range(n_pieces(last - first, TURNS)):
        start = first + turn * TURNS
        for run in range(n_pieces(storage.n_rows, RUN)):
            top = run * RUN
            count = run_length(storage, top)
            for j in range(start, min(start + TURNS, last)):
                if top + RUN < storage.n_rows:
                    fetch_run(storage, j, top + RUN)
                elif j + TURNS < last:
                    fetch_run(storage, j + TURNS, 0)
                at_missing = <int16_t>floor((storage.packing.imputed[j] - storage.packing.shifts[j]) * EIGHTHS + 0.5)
                decode_whole(storage, j, top, count, EIGHTHS, at_missing, values)
                for output in range(width):
                    place = run * width + output
                    out[(j - first) * width + output] += (
                        vectors.scales[place] * dot_whole(values, vectors.digits + place * RUN, count)
                    )


cdef int multiply_approximately(const Storage *storage, Py_ssize_t first, Py_ssize_t last, const double *u,
                                Py_ssize_t width, double *out, ThreadPlan threads) except -1 nogil:
    """The products of these columns with the columns of u. In both u and `out`, outputs lie side by side."""
    cdef bint spreads = is_worth_spreading(storage, last - first)
    cdef Storage read = with_all_rows(storage) if spreads else storage[0]
    cdef Py_ssize_t i, output, place, run, n_runs = n_pieces(read.n_rows, RUN)
    cdef Py_ssize_t piece, start, pieces = min(last - first, 16 * threads.team)
    cdef double *vector = <double *>allocated(8 * read.n_rows + (8 + 2 * RUN) * n_runs * width)
    cdef Rounded rounded = Rounded(width, <int16_t *>(vector + read.n_rows + n_runs * width), vector + read.n_rows)
    for output in range(width):
        memset(vector, 0, 8 * read.n_rows)
        for i in range(storage.n_rows):
            vector[storage.packing.picks[i] if spreads else i] += u[i * width + output]
        for run in range(n_runs):
            place = run * width + output
            round_run(&read, vector, run * RUN, rounded.digits + place * RUN, rounded.scales + place)
    for piece in prange(pieces, num_threads=threads.team, schedule="dynamic"):
        start = (last - first) * piece // pieces
        multiply_rounded(&read, first + start, first + (last - first) * (piece + 1) // pieces, &rounded,
                         out + start * width)
    free(vector)
    return 0
