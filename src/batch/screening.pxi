# Screening: one pass over the matrix that ranks its groups for many problems at once.
#
# The problems' derivatives lie side by side in a panel of float32, with a row for each row of the matrix, so that one
# entry of the matrix serves them all. Each group's gradient is scaled so that equal sizes mean about equal entry
# scores. These only rank: the core finds the exact score of each group before it moves.

cdef enum:
    # A panel's width is a multiple of this, which fills a vector register.
    VECTOR = 8
    # Dense columns that go to BLAS together.
    DENSE_BLOCK = 64
    # Packed columns that share one rounding of the panel.
    PACKED_BLOCK = 4096

# One problem's shortlist, whose values are `power` times log2 of the scaled gradients.
cdef struct Ranking:
    Shortlist shortlist
    double floor  # what a scaled gradient must exceed
    double power
    const float *fold_factors  # what the problem multiplies each group's squared scaled gradient by

cdef struct Panel:
    Py_ssize_t n_states
    Py_ssize_t width  # outputs of each state
    Py_ssize_t stride  # of a row
    float *derivatives  # each state's have a norm of at most 1 in every row


cdef inline void multiply_strip(const double *values, const int64_t *rows, Py_ssize_t count, double factor,
                                const float *derivatives, Py_ssize_t stride, int length, float *out) noexcept nogil:
    """Multiply a column by `length` outputs. That is a constant in every call, so the sums stay in registers."""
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
    """Multiply one column, times a factor, by the whole panel."""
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


cdef cloned add_squares(const float *gradients, double if_falling, double if_rising, const Panel *panel,
                        double *out) noexcept nogil:
    """Add the squares of a column's scaled gradients. A positive gradient would make the variable fall."""
    cdef Py_ssize_t k
    cdef double scaled
    for k in range(panel.stride):
        scaled = max(gradients[k] * if_falling, -gradients[k] * if_rising)
        out[k] += scaled * scaled


cdef inline double lowest_floor(const Ranking *rankings, Py_ssize_t count) noexcept nogil:
    cdef Py_ssize_t state
    cdef double lowest = INFINITY
    for state in range(count):
        lowest = min(lowest, rankings[state].floor)
    return lowest


@cython.final
cdef class Screener:
    """Group u has the columns from first[u] to first[u + 1]. Threads may share an instance.

    A column's gradient is scaled by `falling` or `rising`, which is 0 where a bound forbids that move. A group has the
    norm of its columns' scaled gradients. No problem boosts the square of that by more than `highest_factors`.
    """

    cdef Columns columns
    cdef const int64_t[::1] first
    cdef const double[::1] falling, rising
    cdef double[::1] norms  # at least each column's sum of |a|
    cdef double[::1] reaches  # each group's highest possible scaled gradient, since |a'u| <= sum |a| max |u|

    def __init__(self, Columns columns, const int64_t[::1] first, const double[::1] falling,
                 const double[::1] rising, double[::1] norms, const float[::1] highest_factors):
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
                self.reaches[group] = sqrt(self.reaches[group] * highest_factors[group])

    cdef int rank(self, const Panel *panel, Ranking *rankings, Scratch room, Form form) except -1 nogil:
        """Fill in the ranking of each problem in the panel."""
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
        cdef double square, lowest = lowest_floor(rankings, panel.n_states), work = 0
        cdef Ranking *ranking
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
                add_squares(gradients + (j - block_start) * stride, self.norms[j] * self.falling[j],
                            self.norms[j] * self.rising[j], panel, squares)
                work += count
            for state in range(panel.n_states):
                square = squares[state] if panel.width == 1 else sum_of(squares + state * panel.width, panel.width)
                ranking = &rankings[state]
                square *= ranking.fold_factors[group]
                if square > ranking.floor * ranking.floor:
                    if offer(&ranking.shortlist, group, <float>(ranking.power / 2 * fast_log2(square))):
                        ranking.floor = exp2(ranking.shortlist.floor / ranking.power)
                        lowest = lowest_floor(rankings, panel.n_states)
            if work > 1e6:
                form.spend(work * stride / VECTOR)
                work = 0
        for state in range(panel.n_states):
            keep_highest(&rankings[state].shortlist)
        return 0

    cdef inline double shrinkage(self, Py_ssize_t column) noexcept nogil:
        """The factor that gives a column a norm of 1, so that float32 holds them whatever their scale."""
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
