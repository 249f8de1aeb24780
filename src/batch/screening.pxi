# One pass over the matrix that ranks its units for many problems at once.
#
# The problems' slopes lie side by side in a *panel* of float32, with a row for each row of the matrix, so that one
# entry of the matrix serves them all. A unit's *pull* is the size of its gradient, scaled so that equal pulls mean
# about equal levels. Pulls only rank: the core finds the exact level of each unit before it moves.

cdef enum:
    # A panel's width is a multiple of this, which fills a vector register.
    VECTOR = 8
    # Dense columns that go to BLAS together.
    DENSE_BLOCK = 64
    # Packed columns that share one rounding of the panel.
    PACKED_BLOCK = 4096

# The units of the highest pulls so far, in their own order. Its arrays hold twice its room.
cdef struct Shortlist:
    double floor  # what a pull must exceed
    Py_ssize_t room
    Py_ssize_t count
    double *pulls
    int64_t *units
    const float *boosts  # what the lane multiplies each unit's squared pull by

cdef struct Panel:
    Py_ssize_t n_lanes
    Py_ssize_t width  # outputs of each lane
    Py_ssize_t stride  # of a row
    float *slopes  # each lane's have a norm of at most 1 in every row


cdef void tighten(Shortlist *shortlist, double *spare) noexcept nogil:
    """Keep as many as there is room for, and raise the floor to the last of them. Ties go to the first."""
    cdef Py_ssize_t place, kept = 0, ties = shortlist.room
    if shortlist.count <= shortlist.room:
        return
    memcpy(spare, shortlist.pulls, 8 * shortlist.count)
    shortlist.floor = largest_at(spare, shortlist.count, shortlist.room - 1)
    for place in range(shortlist.count):
        ties -= shortlist.pulls[place] > shortlist.floor
    for place in range(shortlist.count):
        if shortlist.pulls[place] == shortlist.floor and ties > 0:
            ties -= 1
        elif not shortlist.pulls[place] > shortlist.floor:
            continue
        shortlist.pulls[kept] = shortlist.pulls[place]
        shortlist.units[kept] = shortlist.units[place]
        kept += 1
    shortlist.count = kept


cdef inline void multiply_strip(const double *values, const int64_t *rows, Py_ssize_t count, double factor,
                                const float *slopes, Py_ssize_t stride, int length, float *out) noexcept nogil:
    """`length` is a constant in every call, so that the sums stay in registers."""
    cdef float sums[4 * VECTOR]
    cdef Py_ssize_t entry
    cdef int k
    cdef const float *row
    cdef float a
    for k in range(length):
        sums[k] = 0
    for entry in range(count):
        a = <float>(values[entry] * factor)
        row = slopes + rows[entry] * stride
        for k in range(length):
            sums[k] += a * row[k]
    for k in range(length):
        out[k] = sums[k]


cdef cloned multiply_sparse(const double *values, const int64_t *rows, Py_ssize_t count, double factor,
                            const Panel *panel, float *out) noexcept nogil:
    """One column, times a factor, against the whole panel."""
    cdef Py_ssize_t first = 0
    while first + 4 * VECTOR <= panel.stride:
        multiply_strip(values, rows, count, factor, panel.slopes + first, panel.stride, 4 * VECTOR, out + first)
        first += 4 * VECTOR
    if panel.stride - first == 3 * VECTOR:
        multiply_strip(values, rows, count, factor, panel.slopes + first, panel.stride, 3 * VECTOR, out + first)
    elif panel.stride - first == 2 * VECTOR:
        multiply_strip(values, rows, count, factor, panel.slopes + first, panel.stride, 2 * VECTOR, out + first)
    elif panel.stride - first == VECTOR:
        multiply_strip(values, rows, count, factor, panel.slopes + first, panel.stride, VECTOR, out + first)


cdef cloned narrow(const double *values, Py_ssize_t count, double factor, float *out) noexcept nogil:
    cdef Py_ssize_t i
    for i in range(count):
        out[i] = <float>(values[i] * factor)


cdef cloned add_squared_pulls(const float *gradients, double if_falling, double if_rising, const Panel *panel,
                              double *out) noexcept nogil:
    """A positive gradient would make the variable fall."""
    cdef Py_ssize_t k
    cdef double pull
    for k in range(panel.stride):
        pull = max(gradients[k] * if_falling, -gradients[k] * if_rising)
        out[k] += pull * pull


cdef inline double lowest_floor(const Shortlist *shortlists, Py_ssize_t count) noexcept nogil:
    cdef Py_ssize_t lane
    cdef double lowest = INFINITY
    for lane in range(count):
        lowest = min(lowest, shortlists[lane].floor)
    return lowest


@cython.final
cdef class Screener:
    """Unit u has the columns from first[u] to first[u + 1]. Threads may share an instance.

    A column's pull is its gradient times `falling` or `rising`, which is 0 where a bound forbids that move. A group's
    is the norm of its columns'. No lane boosts a unit's squared pull by more than `highest_boosts`.
    """

    cdef Columns columns
    cdef const int64_t[::1] first
    cdef const double[::1] falling, rising
    cdef double[::1] norms  # at least each column's sum of |a|
    cdef double[::1] reaches  # each unit's highest possible pull, since |a'u| <= sum |a| max |u|

    def __init__(self, Columns columns, const int64_t[::1] first, const double[::1] falling,
                 const double[::1] rising, double[::1] norms, const float[::1] highest_boosts):
        cdef Py_ssize_t unit, j
        cdef double reach
        self.columns, self.first, self.norms = columns, first, norms
        self.falling, self.rising = falling, rising
        self.reaches = np.zeros(first.shape[0] - 1)
        with nogil:
            columns.gather(NULL, columns.n_columns, ThreadPlan(1, 1))
            for unit in range(self.reaches.shape[0]):
                for j in range(first[unit], first[unit + 1]):
                    reach = norms[j] * max(falling[j], rising[j])
                    self.reaches[unit] += reach * reach
                self.reaches[unit] = sqrt(self.reaches[unit] * highest_boosts[unit])

    cdef int rank(self, const Panel *panel, Shortlist *shortlists, double *spare, Scratch room,
                  Form form) except -1 nogil:
        """Fill in a shortlist for each lane. `spare` is as long as the longest of them."""
        cdef Py_ssize_t unit, j, lane, m = self.columns.n_rows, stride = panel.stride
        cdef Py_ssize_t block_width = DENSE_BLOCK, dense_size = DENSE_BLOCK * m if self.columns.is_dense else 0
        if self.columns.has_approximate_sums:
            block_width, dense_size = PACKED_BLOCK, (m + PACKED_BLOCK) * stride
        room.reserve(2 * m + dense_size + (block_width + 1) * stride)
        cdef double *values = room.cut(m)
        cdef int64_t *rows = <int64_t *>room.cut(m)
        cdef double *block = room.cut(dense_size)
        cdef float *gradients = <float *>room.cut(block_width * stride)
        cdef double *squares = room.cut(stride)
        cdef Py_ssize_t count = m, block_start = 0, block_end = 0
        cdef double pull, lowest = lowest_floor(shortlists, panel.n_lanes), work = 0
        for unit in range(self.reaches.shape[0]):
            if not self.reaches[unit] > lowest:
                continue
            memset(squares, 0, 8 * stride)
            for j in range(self.first[unit], self.first[unit + 1]):
                if not self.columns.is_dense:
                    block_start = j
                    count = self.columns.unpack(j, m, values, rows)
                    multiply_sparse(values, rows, count, self.shrinkage(j), panel, gradients)
                elif j >= block_end:
                    block_start = j
                    block_end = min(j + block_width, self.columns.n_columns)
                    if self.columns.has_approximate_sums:
                        self.multiply_packed(block_start, block_end, panel, block, gradients, form.thread_plan)
                    else:
                        self.multiply_dense(block_start, block_end, panel, values, <float *>block, gradients)
                add_squared_pulls(gradients + (j - block_start) * stride, self.norms[j] * self.falling[j],
                                  self.norms[j] * self.rising[j], panel, squares)
                work += count
            for lane in range(panel.n_lanes):
                pull = squares[lane] if panel.width == 1 else sum_of(squares + lane * panel.width, panel.width)
                pull *= shortlists[lane].boosts[unit]
                if pull > shortlists[lane].floor * shortlists[lane].floor:
                    if enlist(&shortlists[lane], unit, sqrt(pull), spare):
                        lowest = lowest_floor(shortlists, panel.n_lanes)
            if work > 1e6:
                form.spend(work * stride / VECTOR)
                work = 0
        for lane in range(panel.n_lanes):
            tighten(&shortlists[lane], spare)
        return 0

    cdef inline double shrinkage(self, Py_ssize_t column) noexcept nogil:
        """Columns are multiplied at a norm of 1, so that float32 holds them whatever their unit."""
        return 1 / self.norms[column] if self.norms[column] > 1e-300 else 0

    cdef void multiply_dense(self, Py_ssize_t first, Py_ssize_t last, const Panel *panel, double *values, float *block,
                             float *out) noexcept nogil:
        cdef int m = self.columns.n_rows, count = last - first, stride = panel.stride
        cdef float one = 1, zero = 0
        cdef Py_ssize_t j
        for j in range(first, last):
            self.columns.unpack(j, m, values, NULL)
            narrow(values, m, self.shrinkage(j), block + (j - first) * m)
        sgemm(b"N", b"N", &stride, &count, &m, &one, panel.slopes, &stride, block, &m, &zero, out, &stride)

    cdef int multiply_packed(self, Py_ssize_t first, Py_ssize_t last, const Panel *panel, double *slopes, float *out,
                             ThreadPlan thread_plan) except -1 nogil:
        cdef Py_ssize_t i, j, k, m = self.columns.n_rows, width = panel.n_lanes * panel.width
        cdef double *sums = slopes + m * width
        for i in range(m):
            for k in range(width):
                slopes[i * width + k] = panel.slopes[i * panel.stride + k]
        self.columns.approximate_sums(first, last, slopes, width, sums, thread_plan)
        memset(out, 0, 4 * (last - first) * panel.stride)
        for j in range(last - first):
            narrow(sums + j * width, width, self.shrinkage(first + j), out + j * panel.stride)
        return 0


cdef bint enlist(Shortlist *shortlist, Py_ssize_t unit, double pull, double *spare) noexcept nogil:
    """Returns whether the floor has risen."""
    shortlist.pulls[shortlist.count] = pull
    shortlist.units[shortlist.count] = unit
    shortlist.count += 1
    if shortlist.count < 2 * shortlist.room:
        return False
    tighten(shortlist, spare)
    return True
