# Products with several vectors at once, and Gram matrices. Dense work is copied to panels for BLAS.

cdef enum:
    PANEL_COLUMNS = 32
    PANEL_ROWS = 256
    LISTED_ROWS = 4096
    # Outputs that are worked on together: a line of the cache.
    STRIP = 8


cdef inline void multiply(char transpose_a, char transpose_b, int m, int n, int k, const double *a, int lda,
                          const double *b, int ldb, double keep, double *c, int ldc) noexcept nogil:
    cdef double one = 1
    dgemm(&transpose_a, &transpose_b, &m, &n, &k, &one, <double *>a, &lda, <double *>b, &ldb, &keep, c, &ldc)


cdef inline void run_strip(int task, const double *values, const int64_t *rows, Py_ssize_t count, const double *v,
                           Py_ssize_t width, int length, double *out) noexcept nogil:
    """For `length` outputs, SUM a column against the rows of v, or ADD it times the coefficients v to those of `out`.

    The task and the length are constants in every call, so the sums or the coefficients stay in registers.
    """
    cdef double held[2 * STRIP]
    cdef double a
    cdef Py_ssize_t entry, start
    cdef int k
    for k in range(length):
        held[k] = v[k] if task == ADD else 0
    for entry in range(count):
        a, start = values[entry], rows[entry] * width
        for k in range(length):
            if task == ADD:
                out[start + k] += a * held[k]
            else:
                held[k] += a * v[start + k]
    if task == SUM:
        for k in range(length):
            out[k] = held[k]


cdef inline void run_strips(int task, const double *values, const int64_t *rows, Py_ssize_t count, const double *v,
                            Py_ssize_t width, double *out) noexcept nogil:
    cdef Py_ssize_t first = 0
    while first + 2 * STRIP <= width:
        run_strip(task, values, rows, count, v + first, width, 2 * STRIP, out + first)
        first += 2 * STRIP
    if first + STRIP <= width:
        run_strip(task, values, rows, count, v + first, width, STRIP, out + first)
        first += STRIP
    if first + 4 <= width:
        run_strip(task, values, rows, count, v + first, width, 4, out + first)
        first += 4
    if width - first == 3:
        run_strip(task, values, rows, count, v + first, width, 3, out + first)
    elif width - first == 2:
        run_strip(task, values, rows, count, v + first, width, 2, out + first)
    elif width - first == 1:
        run_strip(task, values, rows, count, v + first, width, 1, out + first)


cdef cloned sum_outputs(const Storage *storage, const Job *job, double *values, int64_t *rows) noexcept nogil:
    """The sums of sparse columns against several outputs."""
    cdef Py_ssize_t place, j, entry, count, width = job.sums.width
    for place in range(job.first, job.last):
        j = column_at(job.which, place)
        count = unpack_rows(storage, j, 0, storage.n_rows, values, rows)
        run_strips(SUM, values, rows, count, job.sums.u, width, job.sums.dots + j * width)
        if job.sums.h != NULL:
            run_strips(SUM, values, rows, count, job.sums.h, width, job.sums.means + j * width)
            for entry in range(count):
                values[entry] *= values[entry]
            run_strips(SUM, values, rows, count, job.sums.h, width, job.sums.squares + j * width)


cdef void sum_panel_outputs(const Storage *storage, const Job *job, double *panel) noexcept nogil:
    """The sums of up to PANEL_COLUMNS dense columns against several outputs."""
    cdef Py_ssize_t place, k, channel, m = storage.n_rows, width = job.sums.width, count = job.last - job.first
    cdef double *product = panel + PANEL_COLUMNS * m
    cdef double *out
    for place in range(count):
        unpack_rows(storage, column_at(job.which, job.first + place), 0, m, panel + place * m, NULL)
    for channel in range(1 if job.sums.h == NULL else 3):
        if channel == 2:
            for k in range(count * m):
                panel[k] *= panel[k]
        multiply(b"N", b"N", width, count, m, job.sums.h if channel else job.sums.u, width, panel, m, 0, product, width)
        out = job.sums.dots if channel == 0 else job.sums.means if channel == 1 else job.sums.squares
        for place in range(count):
            memcpy(out + column_at(job.which, job.first + place) * width, product + place * width, 8 * width)


cdef cloned add_outputs(const Storage *storage, const Job *job, double *values, int64_t *rows) noexcept nogil:
    """Add B V to the job's rows of `out`, for a V with a column for each output."""
    cdef Py_ssize_t place, count, width = job.sums.width, height = job.bottom - job.top
    for place in range(job.last):
        if storage.row_bytes == 1:
            count = place % PANEL_COLUMNS + 1
            unpack_rows(storage, column_at(job.which, place), job.top, job.bottom, values + (count - 1) * height, NULL)
            if height and (count == PANEL_COLUMNS or place + 1 == job.last):
                multiply(b"N", b"T", width, height, count, job.v + (place + 1 - count) * width, width, values, height,
                         1, job.out + job.top * width, width)
            continue
        count = unpack_rows(storage, column_at(job.which, place), job.top, job.bottom, values, rows)
        run_strips(ADD, values, rows, count, job.v + place * width, width, job.out)


cdef cloned gram_by_panels(const Storage *storage, const Job *job, Py_ssize_t width, double *scratch) noexcept nogil:
    """Add the job's rows to the lower triangle of its Gram matrix. `scratch` holds two panels."""
    cdef int count = job.last, lead = width, height, rest = job.last - width
    cdef Py_ssize_t top = job.top, place, i, length
    cdef double values[PANEL_ROWS]
    cdef double roots[PANEL_ROWS]
    cdef int64_t rows[PANEL_ROWS]
    cdef double *column
    cdef double *signed_panel = scratch + count * PANEL_ROWS
    cdef double one = 1
    cdef bint has_negative
    while top < job.bottom:
        height, has_negative = min(<Py_ssize_t>PANEL_ROWS, job.bottom - top), False
        for i in range(height):
            roots[i] = sqrt(fabs(job.sums.h[top + i]))
            has_negative |= job.sums.h[top + i] < 0
        for place in range(count):
            column = scratch + place * height
            if storage.row_bytes == 1:
                unpack_rows(storage, column_at(job.which, place), top, top + height, column, NULL)
            else:
                length = unpack_rows(storage, column_at(job.which, place), top, top + height, values, rows)
                memset(column, 0, 8 * height)
                for i in range(length):
                    column[rows[i] - top] = values[i]
            for i in range(height):
                column[i] *= roots[i]
        if has_negative:
            for place in range(width):
                for i in range(height):
                    signed_panel[place * height + i] = copysign(1, job.sums.h[top + i]) * scratch[place * height + i]
            multiply(b"T", b"N", count, lead, height, scratch, height, signed_panel, height, 1, job.out, count)
        else:
            dsyrk(b"L", b"T", &lead, &height, &one, scratch, &height, &one, job.out, &count)
            if rest:
                multiply(b"T", b"N", rest, lead, height, scratch + width * height, height, scratch, height, 1,
                         job.out + width, count)
        top += height


cdef int gram_by_lists(const Storage *storage, const Job *job, Py_ssize_t width) noexcept nogil:
    """Form a sparse Gram matrix by listing each row's entries and adding their pairs. Returns -1 if out of memory."""
    cdef Py_ssize_t top = job.top, bottom, place, i, k, other, total, room = 0
    cdef double values[LISTED_ROWS]
    cdef int64_t rows[LISTED_ROWS]
    cdef int64_t ends[LISTED_ROWS + 2]
    cdef double *listed = NULL
    cdef int32_t *members = NULL
    cdef double *out
    cdef double a
    while top < job.bottom:
        bottom = min(top + LISTED_ROWS, job.bottom)
        memset(ends, 0, 8 * (bottom - top + 2))
        for place in range(job.last):
            for k in range(unpack_rows(storage, column_at(job.which, place), top, bottom, values, rows)):
                ends[rows[k] - top + 2] += 1
        for i in range(1, bottom - top + 2):
            ends[i] += ends[i - 1]
        total = ends[bottom - top + 1]
        if total > room:
            free(listed)
            room = 2 * total
            listed = <double *>malloc(12 * room)
            if listed == NULL:
                return -1
            members = <int32_t *>(listed + room)
        for place in range(job.last):
            for k in range(unpack_rows(storage, column_at(job.which, place), top, bottom, values, rows)):
                i = rows[k] - top + 1
                listed[ends[i]], members[ends[i]] = values[k], place
                ends[i] += 1
        for i in range(bottom - top):
            for k in range(ends[i], ends[i + 1]):
                if members[k] >= width or job.sums.h[top + i] == 0:
                    break
                a, out = job.sums.h[top + i] * listed[k], job.out + members[k] * job.last
                for other in range(k, ends[i + 1]):
                    out[members[other]] += a * listed[other]
        top = bottom
    free(listed)
    return 0
