# Exact loops over dense columns of small whole numbers: a byte, or two bits, for each entry.
#
# A run of rows is decoded to doubles, which stay in the first-level cache while the usual arithmetic is done on them.

cdef enum:
    RUN = 1024
    # Columns that take turns at one run of rows, so that its part of a vector is fetched once for all of them.
    TURNS = 8
    # Half of them fit the registers.
    FUSED = TURNS // 2
    # PLINK's two bits are 0 for two copies of the allele, 1 if missing, 2 for one copy and 3 for none.
    MISSING_BITS = 1

# For each byte of PLINK's, the counts in its four rows, with 0 for a missing value; and which of them are missing.
cdef double COUNTS[256][4]
cdef double IS_MISSING[256][4]


cdef void fill_tables() noexcept:
    cdef int byte, row, code
    for byte in range(256):
        for row in range(4):
            code = byte >> 2 * row & 3
            IS_MISSING[byte][row] = code == MISSING_BITS
            COUNTS[byte][row] = 0 if code == MISSING_BITS else count_of(code)


fill_tables()


cdef inline int16_t count_of(int16_t code) noexcept nogil:
    return 2 if code == 0 else 3 - code


cdef inline Py_ssize_t n_pieces(Py_ssize_t length, Py_ssize_t size) noexcept nogil:
    return (length + size - 1) // size


cdef inline bint is_packed(const Storage *storage) noexcept nogil:
    return storage.entries == BYTES or storage.entries == TWO_BITS


cdef inline const uint8_t *packed_column(const Storage *storage, Py_ssize_t column) noexcept nogil:
    return <const uint8_t *>storage.data + storage.starts[column]


cdef inline double decode_one(const Storage *storage, const uint8_t *column, Py_ssize_t row, double imputed,
                              double shift) noexcept nogil:
    """The entry in one of the stored rows."""
    cdef int value
    if storage.entries == TWO_BITS:
        return COUNTS[column[row >> 2]][row & 3] + imputed * IS_MISSING[column[row >> 2]][row & 3] - shift
    value = (column[row] ^ storage.packing.sign) - storage.packing.sign
    return (imputed if value == storage.packing.marker else value) - shift


cdef inline void decode_bytes(const uint8_t *bytes_, Py_ssize_t count, Decoding packing, double imputed, double shift,
                              double *out) noexcept nogil:
    cdef Py_ssize_t i
    cdef double value, marker = packing.marker
    for i in range(count):
        value = (bytes_[i] ^ packing.sign) - packing.sign
        out[i] = (imputed if value == marker else value) - shift


cdef inline void decode_bits(const uint8_t *bytes_, Py_ssize_t n_bytes, double imputed, double shift,
                             double *out) noexcept nogil:
    cdef Py_ssize_t i, row
    cdef double values[4]
    for i in range(n_bytes):
        for row in range(4):
            values[row] = COUNTS[bytes_[i]][row] + imputed * IS_MISSING[bytes_[i]][row] - shift
        for row in range(4):
            out[4 * i + row] = values[row]


cdef inline void decode(const Storage *storage, Py_ssize_t j, Py_ssize_t top, Py_ssize_t bottom,
                        double *out) noexcept nogil:
    cdef const uint8_t *column = packed_column(storage, j)
    cdef double imputed = storage.packing.imputed[j], shift = storage.packing.shifts[j]
    cdef Py_ssize_t i, first, last
    if storage.packing.picks != NULL:
        for i in range(top, bottom):
            out[i - top] = decode_one(storage, column, storage.packing.picks[i], imputed, shift)
    elif storage.entries == BYTES:
        decode_bytes(column + top, bottom - top, storage.packing, imputed, shift, out)
    else:
        # The rows from `first` to `last` fill whole bytes.
        first = min((top + 3) // 4 * 4, bottom)
        last = max(bottom // 4 * 4, first)
        for i in range(top, first):
            out[i - top] = decode_one(storage, column, i, imputed, shift)
        decode_bits(column + first // 4, (last - first) // 4, imputed, shift, out + first - top)
        for i in range(last, bottom):
            out[i - top] = decode_one(storage, column, i, imputed, shift)


cdef inline bint has_adjacent_bits(const Storage *storage) noexcept nogil:
    return storage.entries == TWO_BITS and storage.packing.picks == NULL


cdef inline bint has_whole_bytes(const Storage *storage, Py_ssize_t top, Py_ssize_t count) noexcept nogil:
    return has_adjacent_bits(storage) and top % 4 == 0 and count % 4 == 0


cdef inline void multiply_bits(const Storage *storage, const Job *job, Py_ssize_t first, Py_ssize_t top,
                               Py_ssize_t count, int task) noexcept nogil:
    """SUM or ADD rows that fill whole bytes, for the FUSED columns from `first` on. They are decoded in registers."""
    cdef const uint8_t *columns[FUSED]
    cdef double imputed[FUSED]
    cdef double shifts[FUSED]
    cdef double factors[FUSED]
    cdef vector_t sums[FUSED]
    cdef vector_t value, held
    cdef double *vector = job.out + top if task == ADD else <double *>job.sums.u + top
    cdef Py_ssize_t i, j, k, row, byte
    memset(sums, 0, sizeof(sums))
    for k in range(FUSED):
        j = column_at(job.which, first + k)
        columns[k] = packed_column(storage, j) + top // 4
        imputed[k], shifts[k] = storage.packing.imputed[j], storage.packing.shifts[j]
        factors[k] = job.v[first + k] if task == ADD else 0
    for i in range(count // VECTOR_SIZE):
        row = i * VECTOR_SIZE % 4
        held = (<vector_t *>vector)[i]
        for k in range(FUSED):
            byte = columns[k][i * VECTOR_SIZE // 4]
            value = (<vector_t *>&COUNTS[byte][row])[0] - shifts[k]
            value += imputed[k] * (<vector_t *>&IS_MISSING[byte][row])[0]
            if task == ADD:
                held += value * factors[k]
            else:
                sums[k] += value * held
        if task == ADD:
            (<vector_t *>vector)[i] = held
    if task == SUM:
        for k in range(FUSED):
            job.sums.dots[column_at(job.which, first + k)] += sum_of(<double *>&sums[k], VECTOR_SIZE)


cdef inline void sum_packed(const Storage *storage, const Job *job, bint curved) noexcept nogil:
    cdef double values[RUN]
    cdef double totals[3]
    cdef Py_ssize_t turn, first, run, top, count, place, j, m = storage.n_rows
    for place in range(job.first, job.last):
        j = column_at(job.which, place)
        job.sums.dots[j] = 0
        if curved:
            job.sums.squares[j] = job.sums.means[j] = 0
    for turn in range(n_pieces(job.last - job.first, TURNS)):
        first = job.first + turn * TURNS
        for run in range(n_pieces(m, RUN)):
            top = run * RUN
            count = min(<Py_ssize_t>RUN, m - top)
            if not curved and first + TURNS <= job.last and has_whole_bytes(storage, top, count):
                multiply_bits(storage, job, first, top, count, SUM)
                multiply_bits(storage, job, first + FUSED, top, count, SUM)
                continue
            for place in range(first, min(first + TURNS, job.last)):
                j = column_at(job.which, place)
                decode(storage, j, top, top + count, values)
                sum_column_entries(values, <const uint8_t *>NULL, 0, count, job.sums.u + top,
                                   job.sums.h + top if curved else NULL, curved, totals)
                job.sums.dots[j] += totals[0]
                if curved:
                    job.sums.squares[j] += totals[1]
                    job.sums.means[j] += totals[2]


cdef inline void add_packed(const Storage *storage, const Job *job) noexcept nogil:
    cdef double values[RUN]
    cdef double factor
    cdef double *out
    cdef Py_ssize_t turn, first, run, top, count, place, i
    for turn in range(n_pieces(job.last - job.first, TURNS)):
        first = job.first + turn * TURNS
        # Runs start where they would for all rows, and so at whole bytes.
        for run in range(job.top // RUN, n_pieces(job.bottom, RUN)):
            top = max(run * RUN, job.top)
            count, out = min((run + 1) * RUN, job.bottom) - top, job.out + top
            if first + TURNS <= job.last and has_whole_bytes(storage, top, count):
                multiply_bits(storage, job, first, top, count, ADD)
                multiply_bits(storage, job, first + FUSED, top, count, ADD)
                continue
            for place in range(first, min(first + TURNS, job.last)):
                factor = job.v[place]
                if factor != 0:
                    decode(storage, column_at(job.which, place), top, top + count, values)
                    for i in range(count):
                        out[i] += factor * values[i]


cdef cloned run_decoding(const Storage *storage, Job *job) noexcept nogil:
    cdef Py_ssize_t i
    if job.task == UNPACK:
        job.length = job.bottom - job.top
        decode(storage, job.first, job.top, job.bottom, job.out)
        if job.out_rows != NULL:
            for i in range(job.length):
                job.out_rows[i] = job.top + i
    elif job.task == ADD:
        add_packed(storage, job)
    elif job.sums.h == NULL:
        sum_packed(storage, job, False)
    else:
        sum_packed(storage, job, True)


cdef inline bint is_worth_spreading(const Storage *storage, Py_ssize_t n_columns) noexcept nogil:
    """Whether to read all stored rows, with 0 in the vectors for those that are not picked. Picking is slow."""
    return storage.packing.picks != NULL and n_columns >= TURNS and storage.packing.n_stored < 4 * storage.n_rows


cdef inline Storage with_all_rows(const Storage *storage) noexcept nogil:
    cdef Storage whole = storage[0]
    whole.n_rows, whole.packing.picks = storage.packing.n_stored, NULL
    return whole


cdef void sum_spread(const Storage *storage, Job job, double *zeros) noexcept nogil:
    cdef Storage whole = with_all_rows(storage)
    cdef const int64_t *picks = storage.packing.picks
    cdef Py_ssize_t i
    for i in range(storage.n_rows):
        zeros[picks[i]] += job.sums.u[i]
    job.sums.u = zeros
    if job.sums.h != NULL:
        for i in range(storage.n_rows):
            zeros[whole.n_rows + picks[i]] += job.sums.h[i]
        job.sums.h = zeros + whole.n_rows
    run_decoding(&whole, &job)


cdef void add_spread(const Storage *storage, const Job *job, double *zeros) noexcept nogil:
    cdef Storage whole = with_all_rows(storage)
    cdef const int64_t *picks = storage.packing.picks
    cdef Job spread = job[0]
    cdef Py_ssize_t i
    spread.out, spread.top, spread.bottom = zeros, whole.n_rows, 0
    for i in range(job.top, job.bottom):
        spread.top = min(spread.top, <Py_ssize_t>picks[i])
        spread.bottom = max(spread.bottom, <Py_ssize_t>picks[i] + 1)
    run_decoding(&whole, &spread)
    for i in range(job.top, job.bottom):
        job.out[i] += zeros[picks[i]]


cdef void run_packed(const Storage *storage, Job *job) noexcept nogil:
    cdef double *zeros = NULL
    if job.task != UNPACK and is_worth_spreading(storage, job.last - job.first):
        zeros = <double *>calloc(2 * storage.packing.n_stored, 8)
    if zeros == NULL:
        run_decoding(storage, job)
    elif job.task == ADD:
        add_spread(storage, job, zeros)
    else:
        sum_spread(storage, job[0], zeros)
    free(zeros)
