# Loops over stored columns. `which` lists columns, or is NULL for all of them in order.

cdef enum:
    LOOK_AHEAD = 4
    SUM = 0
    ADD = 1
    UNPACK = 2

# One call of a loop. Types are chosen once, in `run`.
cdef struct Job:
    int task
    const int64_t *which
    Py_ssize_t first  # places in `which`
    Py_ssize_t last
    Py_ssize_t top  # rows
    Py_ssize_t bottom
    SumBuffers sums
    const double *v
    double *out
    int64_t *out_rows
    Py_ssize_t length


cdef inline Py_ssize_t column_at(const int64_t *which, Py_ssize_t place) noexcept nogil:
    return place if which == NULL else which[place]


cdef inline Py_ssize_t row_at(const row_t *rows, Py_ssize_t start, Py_ssize_t offset) noexcept nogil:
    if row_t is uint8_t:
        return offset
    else:
        return rows[start + offset]


cdef inline Py_ssize_t offset_of(const row_t *rows, Py_ssize_t start, Py_ssize_t length, Py_ssize_t row,
                                 Py_ssize_t n_rows) noexcept nogil:
    """How many of a column's entries lie above this row."""
    cdef Py_ssize_t low = 0, middle
    if row_t is uint8_t:
        return row
    else:
        if row == 0 or row == n_rows:
            return length if row else 0
        while low < length:
            middle = (low + length) // 2
            if rows[start + middle] < row:
                low = middle + 1
            else:
                length = middle
        return low


cdef inline void fetch_column(const value_t *data, const row_t *rows, Py_ssize_t start) noexcept nogil:
    """Ask for the head of a column. Chosen columns are scattered, so the hardware cannot guess it."""
    cdef Py_ssize_t line
    for line in range(4):
        prefetch(<const char *>(data + start) + 64 * line)
    if row_t is not uint8_t:
        prefetch(rows + start)
        prefetch(<const char *>(rows + start) + 64)


cdef inline void fetch_ahead(const value_t *data, const row_t *rows, Py_ssize_t k) noexcept nogil:
    """Ask for entries well beyond k. Among random reads, the hardware is slow to follow the stream."""
    if row_t is not uint8_t:
        prefetch(data + k + 192)
        prefetch(rows + k + 256)


cdef inline void sum_column_entries(const value_t *data, const row_t *rows, Py_ssize_t start, Py_ssize_t length,
                                    const double *u, const double *h, bint curved, double *totals) noexcept nogil:
    """Write the sums of a u and, if `curved`, of h a^2 and h a."""
    cdef Py_ssize_t k, i, lane, block
    cdef Py_ssize_t lanes = 16 if row_t is uint8_t else 4
    cdef Py_ssize_t blocks = length // lanes if length >= 2 * lanes else 0
    cdef double dot[16]
    cdef double square[16]
    cdef double mean[16]
    cdef double a, dots = 0, squares = 0, means = 0
    if blocks:
        for lane in range(lanes):
            dot[lane] = square[lane] = mean[lane] = 0
        for block in range(blocks):
            fetch_ahead(data, rows, start + block * lanes)
            for lane in range(lanes):
                i = row_at(rows, start, block * lanes + lane)
                a = data[start + block * lanes + lane]
                dot[lane] += a * u[i]
                if curved:
                    square[lane] += a * h[i] * a
                    mean[lane] += a * h[i]
        dots = sum_of(dot, lanes)
        if curved:
            squares, means = sum_of(square, lanes), sum_of(mean, lanes)
    for k in range(blocks * lanes, length):
        i = row_at(rows, start, k)
        a = data[start + k]
        dots += a * u[i]
        if curved:
            squares += a * h[i] * a
            means += a * h[i]
    totals[0], totals[1], totals[2] = dots, squares, means


cdef inline void sum_columns(const value_t *data, const row_t *rows, const Storage *storage, const Job *job,
                             bint curved) noexcept nogil:
    cdef Py_ssize_t place, j, start
    cdef double totals[3]
    for place in range(job.first, job.last):
        if job.which != NULL:
            fetch_column(data, rows, storage.starts[job.which[min(place + LOOK_AHEAD, job.last - 1)]])
        j = column_at(job.which, place)
        start = storage.starts[j]
        sum_column_entries(data, rows, start, storage.ends[j] - start, job.sums.u, job.sums.h, curved, totals)
        job.sums.dots[j] = totals[0]
        if curved:
            job.sums.squares[j], job.sums.means[j] = totals[1], totals[2]


cdef inline void add_columns(const value_t *data, const row_t *rows, const Storage *storage,
                             const Job *job) noexcept nogil:
    cdef Py_ssize_t place, j, k, start, length, low, high
    cdef double factor
    cdef double *out = job.out
    for place in range(job.first, job.last):
        fetch_column(data, rows, storage.starts[column_at(job.which, min(place + LOOK_AHEAD, job.last - 1))])
        j, factor = column_at(job.which, place), job.v[place]
        if factor != 0:
            start, length = storage.starts[j], storage.ends[j] - storage.starts[j]
            low = offset_of(rows, start, length, job.top, storage.n_rows)
            high = offset_of(rows, start, length, job.bottom, storage.n_rows)
            if row_t is not uint8_t:
                while low + 4 <= high:
                    fetch_ahead(data, rows, start + low)
                    for k in range(4):
                        out[rows[start + low + k]] += factor * data[start + low + k]
                    low += 4
            for k in range(low, high):
                out[row_at(rows, start, k)] += factor * data[start + k]


cdef inline void unpack_column(const value_t *data, const row_t *rows, const Storage *storage,
                               Job *job) noexcept nogil:
    cdef Py_ssize_t k, start = storage.starts[job.first], length = storage.ends[job.first] - start
    cdef Py_ssize_t low = offset_of(rows, start, length, job.top, storage.n_rows)
    cdef Py_ssize_t count = offset_of(rows, start, length, job.bottom, storage.n_rows) - low
    cdef double *out = job.out
    cdef int64_t *out_rows = job.out_rows
    for k in range(count):
        out[k] = data[start + low + k]
    if out_rows != NULL:
        for k in range(count):
            out_rows[k] = row_at(rows, start, low + k)
    job.length = count


cdef cloned run_typed(const value_t *data, const row_t *rows, const Storage *storage, Job *job) noexcept nogil:
    if job.task == UNPACK:
        unpack_column(data, rows, storage, job)
    elif job.task == ADD:
        add_columns(data, rows, storage, job)
    elif job.sums.h == NULL:
        sum_columns(data, rows, storage, job, False)
    else:
        sum_columns(data, rows, storage, job, True)


cdef inline void run_valued(const value_t *data, const Storage *storage, Job *job) noexcept nogil:
    cdef int row_bytes = storage.row_bytes
    if row_bytes == 1:
        run_typed(data, <const uint8_t *>storage.rows, storage, job)
    elif row_bytes == 2:
        run_typed(data, <const uint16_t *>storage.rows, storage, job)
    elif row_bytes == 4:
        run_typed(data, <const int32_t *>storage.rows, storage, job)
    else:
        run_typed(data, <const int64_t *>storage.rows, storage, job)


cdef inline Py_ssize_t end_of_part(const Storage *storage, const int64_t *which, Py_ssize_t first,
                                   Py_ssize_t last) noexcept nogil:
    """The first later place whose column is in another part."""
    cdef int64_t part = storage.part_of[column_at(which, first)]
    while first < last and storage.part_of[column_at(which, first)] == part:
        first += 1
    return first


cdef void run_joined(const Storage *storage, Job *job) noexcept nogil:
    cdef Job own = job[0]
    if job.task == UNPACK:
        run(&storage.parts[storage.part_of[job.first]], job)
        return
    while own.first < job.last:
        own.last = end_of_part(storage, job.which, own.first, job.last)
        run(&storage.parts[storage.part_of[column_at(job.which, own.first)]], &own)
        own.first = own.last


cdef void run(const Storage *storage, Job *job) noexcept nogil:
    if storage.entries == DOUBLES:
        run_valued(<const double *>storage.data, storage, job)
    elif storage.entries == SINGLES:
        run_valued(<const float *>storage.data, storage, job)
    elif storage.entries == JOINED:
        run_joined(storage, job)
    else:
        run_packed(storage, job)


cdef inline Py_ssize_t unpack_rows(const Storage *storage, Py_ssize_t column, Py_ssize_t top, Py_ssize_t bottom,
                                   double *values, int64_t *rows) noexcept nogil:
    """Copy out a column's entries in these rows, and return their number."""
    cdef Job job
    job.task, job.first, job.top, job.bottom, job.out, job.out_rows = UNPACK, column, top, bottom, values, rows
    run(storage, &job)
    return job.length
