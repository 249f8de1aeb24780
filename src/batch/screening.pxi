# One pass over the matrix that ranks its groups for many problems at once.
#
# The problems' derivatives lie side by side in a *panel* of float32, with a row for each row of the matrix, so that one
# entry of the matrix serves them all. A group's *pull* is the size of its gradient, scaled so that equal pulls mean
# about equal scores. Pulls only rank: the core finds the exact score of each group before it moves.

cdef enum:
    # A panel's width is a multiple of this, which fills a vector register.
    VECTOR = 8
    # Dense columns that go to BLAS together.
    DENSE_BLOCK = 64
    # Packed columns that share one rounding of the panel.
    PACKED_BLOCK = 4096

# The groups of the highest pulls so far, in their own order. Its arrays hold twice its room.
cdef struct Shortlist:
    double floor  # what a pull must exceed
    Py_ssize_t room
    Py_ssize_t count
    double *pulls
    int64_t *groups
    const float *boosts  # what the state multiplies each group's squared pull by

cdef struct Panel:
    Py_ssize_t n_states
    Py_ssize_t width  # outputs of each state
    Py_ssize_t stride  # of a row
    float *derivatives  # each state's have a norm of at most 1 in every row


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
        shortlist.groups[kept] = shortlist.groups[place]
        kept += 1
    shortlist.count = kept


cdef inline void multiply_strip(const double *values, const int64_t *rows, Py_ssize_t count, double factor,
                                const float *derivatives, Py_ssize_t stride, int length, float *out) noexcept nogil:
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
        row = derivatives + rows[entry] * stride
        for k in range(length):
            sums[k] += a * row[k]
    for k in range(length):
        out[k] = sums[k]


cdef cloned multiply_sparse(const double *values, const int64_t *rows, Py_ssize_t count, double factor,
                            const Panel *panel, float *out) noexcept nogil:
    """One column, times a factor, against the whole panel."""
    cdef Py_ssize_t first = 0
    while first + 4 * VECTOR <= panel.stride:
        multiply_strip(values, rows, count, factor, panel.derivatives + first, panel.stride, 4 * VECTOR, out + first)
        first += 4 * VECTOR
    if panel.stride - first == 3 * VECTOR:
        multiply_strip(values, rows, count, factor, panel.derivatives + first, panel.stride, 3 * VECTOR, out + first)
    elif panel.stride - first == 2 * VECTOR:
        multiply_strip(values, rows, count, factor, panel.derivatives + first, panel.stride, 2 * VECTOR, out + first)
    elif panel.stride - first == VECTOR:
        multiply_strip(values, rows, count, factor, panel.derivatives + first, panel.stride, VECTOR, out + first)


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
    cdef Py_ssize_t state
    cdef double lowest = INFINITY
    for state in range(count):
        lowest = min(lowest, shortlists[state].floor)
    return lowest


@cython.final
cdef class Screener:
    """Group u has the columns from first[u] to first[u + 1]. Threads may share an instance.

    A column's pull is its gradient times `falling` or `rising`, which is 0 where a bound forbids that move. A group's
    is the norm of its columns'. No state boosts a group's squared pull by more than `highest_boosts`.
    """

    cdef Columns columns
    cdef const int64_t[::1] first
    cdef const double[::1] falling, rising
    cdef double[::1] norms  # at least each column's sum of |a|
    cdef double[::1] reaches  # each group's highest possible pull, since |a'u| <= sum |a| max |u|

    def __init__(self, Columns columns, const int64_t[::1] first, const double[::1] falling,
                 const double[::1] rising, double[::1] norms, const float[::1] highest_boosts):
        cdef Py_ssize_t group, j
        cdef double reach
        self.columns, self.first, self.norms = columns, first, norms
        self.falling, self.rising = falling, rising
        self.reaches = np.zeros(first.shape[0] - 1)
        with nogil:
            columns.gather(NULL, columns.n_columns, ThreadPlan(1, 1))
            for group in range(self.reaches.shape[0]):
                for j in range(first[group], first[group + 1]):
                    reach = norms[j] * max(falling[j], rising[j])
                    self.reaches[group] += reach * reach
                self.reaches[group] = sqrt(self.reaches[group] * highest_boosts[group])

    cdef int rank(self, const Panel *panel, Shortlist *shortlists, double *spare, Scratch room,
                  Form form) except -1 nogil:
        """Fill in a shortlist for each state. `spare` is as long as the longest of them."""
        cdef Py_ssize_t group, j, state, m = self.columns.n_rows, stride = panel.stride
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
        cdef double pull, lowest = lowest_floor(shortlists, panel.n_states), work = 0
        for group in range(self.reaches.shape[0]):
            if not self.reaches[group] > lowest:
                continue
            memset(squares, 0, 8 * stride)
            for j in range(self.first[group], self.first[group + 1]):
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
            for state in range(panel.n_states):
                pull = squares[state] if panel.width == 1 else sum_of(squares + state * panel.width, panel.width)
                pull *= shortlists[state].boosts[group]
                if pull > shortlists[state].floor * shortlists[state].floor:
                    if enlist(&shortlists[state], group, sqrt(pull), spare):
                        lowest = lowest_floor(shortlists, panel.n_states)
            if work > 1e6:
                form.spend(work * stride / VECTOR)
                work = 0
        for state in range(panel.n_states):
            tighten(&shortlists[state], spare)
        return 0

    cdef inline double shrinkage(self, Py_ssize_t column) noexcept nogil:
        """Columns are multiplied at a norm of 1, so that float32 holds them whatever their scale."""
        return 1 / self.norms[column] if self.norms[column] > 1e-300 else 0

    cdef void multiply_dense(self, Py_ssize_t first, Py_ssize_t last, const Panel *panel, double *values, float *block,
                             float *out) noexcept nogil:
        cdef int m = self.columns.n_rows, count = last - first, stride = panel.stride
        cdef float one = 1, zero = 0
        cdef Py_ssize_t j
        for j in range(first, last):
            self.columns.unpack(j, m, values, NULL)
            narrow(values, m, self.shrinkage(j), block + (j - first) * m)
        sgemm(b"N", b"N", &stride, &count, &m, &one, panel.derivatives, &stride, block, &m, &zero, out, &stride)

    cdef int multiply_packed(self, Py_ssize_t first, Py_ssize_t last, const Panel *panel, double *derivatives,
                             float *out, ThreadPlan threads) except -1 nogil:
        cdef Py_ssize_t i, j, k, m = self.columns.n_rows, width = panel.n_states * panel.width
        cdef double *sums = derivatives + m * width
        for i in range(m):
            for k in range(width):
                derivatives[i * width + k] = panel.derivatives[i * panel.stride + k]
        self.columns.approximate_sums(first, last, derivatives, width, sums, threads)
        memset(out, 0, 4 * (last - first) * panel.stride)
        for j in range(last - first):
            narrow(sums + j * width, width, self.shrinkage(first + j), out + j * panel.stride)
        return 0


cdef bint enlist(Shortlist *shortlist, Py_ssize_t group, double pull, double *spare) noexcept nogil:
    """Returns whether the floor has risen."""
    shortlist.pulls[shortlist.count] = pull
    shortlist.groups[shortlist.count] = group
    shortlist.count += 1
    if shortlist.count < 2 * shortlist.room:
        return False
    tighten(shortlist, spare)
    return True
