# The loops of subsets.pyx, on symmetric matrices of which both halves are stored.

cdef struct Square:
    double *entries
    Py_ssize_t stride

# Entry (i, j) is gram[i, j] scales[i] scales[j] - border[i] border[j]. Its diagonal is 1, but for the places where
# both vectors are 0.
cdef struct Scaled:
    Square gram
    double *scales
    double *border
    Py_ssize_t size


cdef cloned eliminate(Square source, Py_ssize_t last, Square target) noexcept nogil:
    """Write the Schur complement of place `last` in the places before it. The two matrices may be one."""
    cdef const double *pivots = source.entries + last * source.stride
    cdef const double *row
    cdef double *out
    cdef double factor, reciprocal = 1 / pivots[last]
    cdef Py_ssize_t i, j
    for i in range(last):
        factor = pivots[i] * reciprocal
        row, out = source.entries + i * source.stride, target.entries + i * target.stride
        if row == out:
            for j in range(last):
                out[j] -= factor * pivots[j]
        else:
            for j in range(last):
                out[j] = row[j] - factor * pivots[j]


cdef void copy_corner(Square source, Py_ssize_t size, Square target) noexcept nogil:
    cdef Py_ssize_t i
    if source.entries != target.entries:
        for i in range(size):
            memcpy(target.entries + i * target.stride, source.entries + i * source.stride, 8 * size)


cdef void exchange_places(Square matrix, Py_ssize_t size, Py_ssize_t one, Py_ssize_t other) noexcept nogil:
    cdef double *upper = matrix.entries + one * matrix.stride
    cdef double *lower = matrix.entries + other * matrix.stride
    cdef double *row
    cdef Py_ssize_t i
    for i in range(size):
        upper[i], lower[i] = lower[i], upper[i]
    for i in range(size):
        row = matrix.entries + i * matrix.stride
        row[one], row[other] = row[other], row[one]


cdef inline Py_ssize_t count_from(const double *values, Py_ssize_t count, double least) noexcept nogil:
    cdef Py_ssize_t i, found = 0
    for i in range(count):
        found += values[i] >= least
    return found


cdef double orthonormalise(double *basis, Py_ssize_t last, Py_ssize_t m) noexcept nogil:
    """Take the earlier rows out of row `last`, and scale it to a length of 1. Returns the length that was left."""
    cdef double *row = basis + last * m
    cdef double product
    cdef Py_ssize_t _, other, i
    for _ in range(2):  # The second turn removes the rounding of the first.
        for other in range(last):
            product = 0
            for i in range(m):
                product += basis[other * m + i] * row[i]
            for i in range(m):
                row[i] -= product * basis[other * m + i]
    product = 0
    for i in range(m):
        product += row[i] * row[i]
    cdef double length = sqrt(product)
    for i in range(m):
        row[i] /= length + 1e-300
    return length


cdef inline Py_ssize_t write_row(const Scaled *matrix, Py_ssize_t place, Py_ssize_t first, Py_ssize_t last,
                                 double limit, double *out) noexcept nogil:
    """Write part of a row of the scaled matrix, and return how many of those entries reach the limit."""
    cdef const double *row = matrix.gram.entries + place * matrix.gram.stride
    cdef const double *scales = matrix.scales
    cdef const double *border = matrix.border
    cdef double scale = scales[place], edge = border[place]
    cdef Py_ssize_t j, found = 0
    for j in range(first, last):
        out[j] = row[j] * scale * scales[j] - edge * border[j]
        found += fabs(out[j]) >= limit
    return found


cdef inline bint has_bad_third(const Scaled *matrix, const double *first_row, Py_ssize_t second,
                               double between) noexcept nogil:
    """Whether any third place makes a block with these two that is not positive definite.

    `between` is their own entry. In `first_row` the entries of both must be 0.
    """
    cdef const double *row = matrix.gram.entries + second * matrix.gram.stride
    cdef const double *scales = matrix.scales
    cdef const double *border = matrix.border
    cdef double scale = scales[second], edge = border[second], spare = 1 - between * between, left
    cdef Py_ssize_t j, found = 0
    for j in range(matrix.size):
        left = row[j] * scale * scales[j] - edge * border[j] - between * first_row[j]
        found += left * left >= spare * (1 - first_row[j] * first_row[j])
    # The second place always finds itself.
    return found > 1


cdef cloned scale_diagonal(Scaled *matrix, double needed, double least) noexcept nogil:
    """Set the scales and the border for this gain. A scale of 0 stays, and a suspect place gets a scale of 0."""
    cdef const double *targets = matrix.gram.entries
    cdef double *scales = matrix.scales
    cdef double *border = matrix.border
    cdef double diagonal, factor = 1 / sqrt(needed) if needed > 0 else 0
    cdef Py_ssize_t place
    scales[0] = 0
    for place in range(matrix.size):
        border[place] = targets[place * (matrix.gram.stride + 1)] if scales[place] != 0 and needed > 0 else 0
    for place in range(matrix.size):
        diagonal = border[place] - targets[place] * factor * targets[place] * factor
        scales[place] = (1.0 if diagonal > least else 0.0) / sqrt(max(diagonal, least))
        border[place] = targets[place] * factor * scales[place]


cdef cloned mark_suspects(Scaled *matrix, Py_ssize_t size, double *row, Py_ssize_t *place, double most_work,
                          double *work) noexcept nogil:
    """Mark suspects from `place` on, until all are done, or so much work is."""
    cdef Py_ssize_t n_pairs
    work[0] = 0
    while place[0] < matrix.size and work[0] < most_work:
        if matrix.scales[place[0]] != 0:
            n_pairs = mark_if_suspect(matrix, place[0], size, row)
            work[0] += 8 + 0.3 * place[0] + n_pairs * (15 + 0.4 * matrix.size)
        place[0] += 1


cdef inline Py_ssize_t mark_if_suspect(Scaled *matrix, Py_ssize_t place, Py_ssize_t size, double *row) noexcept nogil:
    """Look at the blocks of two or three places whose largest entry is that of this place and an earlier one.

    Returns the number of such entries.
    """
    cdef double limit = 1.0 if size == 2 else 0.5, scale = matrix.scales[place], edge = matrix.border[place], between
    cdef Py_ssize_t other, n_pairs = write_row(matrix, place, 0, place, limit, row)
    if not n_pairs:
        return 0
    write_row(matrix, place, place, matrix.size, limit, row)
    row[place] = matrix.scales[place] = matrix.border[place] = 0
    for other in range(place):
        between = row[other]
        if fabs(between) < limit:
            continue
        row[other] = 0
        if fabs(between) >= 1 or has_bad_third(matrix, row, other, between):
            return n_pairs
        row[other] = between
    matrix.scales[place], matrix.border[place] = scale, edge
    return n_pairs
