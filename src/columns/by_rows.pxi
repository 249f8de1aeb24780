# Loops over a dense array stored by rows.

cdef enum:
    PANEL = 1024
    # Doubles in a line of the cache.
    LINE = 8


cdef inline void add_rows(const value_t *data, Py_ssize_t n, const SumBuffers *sums, Py_ssize_t top, int height,
                          Py_ssize_t width, double *totals, bint curved) noexcept nogil:
    cdef Py_ssize_t i, j
    cdef double a, dot, square, mean
    cdef double u[4]
    cdef double h[4]
    for i in range(height):
        u[i], h[i] = sums.u[top + i], sums.h[top + i] if curved else 0
    for j in range(width):
        dot = square = mean = 0
        for i in range(height):
            a = data[(top + i) * n + j]
            dot += a * u[i]
            square += a * h[i] * a
            mean += a * h[i]
        totals[j] += dot
        if curved:
            totals[PANEL + j] += square
            totals[2 * PANEL + j] += mean


cdef cloned sum_panel(const value_t *data, Py_ssize_t n, const SumBuffers *sums, Py_ssize_t top, Py_ssize_t bottom,
                      Py_ssize_t first, Py_ssize_t width, Py_ssize_t shift) noexcept nogil:
    # A panel's sums stay in the first-level cache, and are updated once for every four rows.
    cdef double totals[3 * PANEL]
    cdef Py_ssize_t j
    for j in range(width):
        totals[j] = totals[PANEL + j] = totals[2 * PANEL + j] = 0
    while top + 4 <= bottom:
        if sums.h == NULL:
            add_rows(data + first, n, sums, top, 4, width, totals, False)
        else:
            add_rows(data + first, n, sums, top, 4, width, totals, True)
        top += 4
    while top < bottom:
        add_rows(data + first, n, sums, top, 1, width, totals, sums.h != NULL)
        top += 1
    memcpy(sums.dots + shift + first, totals, 8 * width)
    if sums.h != NULL:
        memcpy(sums.squares + shift + first, totals + PANEL, 8 * width)
        memcpy(sums.means + shift + first, totals + 2 * PANEL, 8 * width)


cdef int sum_by_rows(const value_t *data, Py_ssize_t m, Py_ssize_t n, SumBuffers sums,
                     ThreadPlan threads) except -1 nogil:
    # Cutting the longer side keeps runs of memory long, and partial sums few.
    cdef Py_ssize_t job, j, panel, slab, slabs = threads.parts if m > n else 1, shares = threads.parts // slabs
    cdef Py_ssize_t panels = shares * ((n - 1) // (shares * PANEL) + 1)
    cdef SumBuffers partial = sums
    if slabs > 1:
        partial.dots = <double *>allocated(24 * slabs * n)
        partial.squares, partial.means = partial.dots + slabs * n, partial.dots + 2 * slabs * n
    for job in prange(slabs * panels, num_threads=threads.team, schedule="static"):
        slab, panel = job // panels, job % panels
        sum_panel(data, n, &partial, m * slab // slabs, m * (slab + 1) // slabs, n * panel // panels,
                  n * (panel + 1) // panels - n * panel // panels, slab * n)
    if slabs > 1:
        for j in range(n):
            sums.dots[j] = strided_sum(partial.dots + j, slabs, n)
            if sums.h != NULL:
                sums.squares[j] = strided_sum(partial.squares + j, slabs, n)
                sums.means[j] = strided_sum(partial.means + j, slabs, n)
        free(partial.dots)
    return 0


cdef inline double strided_sum(const double *terms, Py_ssize_t count, Py_ssize_t stride) noexcept nogil:
    cdef double total = 0
    cdef Py_ssize_t i
    for i in range(count):
        total += terms[i * stride]
    return total


cdef void copy_slab(const value_t *data, Py_ssize_t m, Py_ssize_t n, const int64_t *which, Py_ssize_t count,
                    Py_ssize_t top, Py_ssize_t bottom, value_t *out) noexcept nogil:
    # Sixteen rows at a time fill whole cache lines of the copy.
    cdef Py_ssize_t place, i, height
    cdef const value_t *source
    while top < bottom:
        height = min(16, bottom - top)
        for place in range(count):
            source = data + top * n + which[place]
            if not place or which[place] // LINE != which[place - 1] // LINE:
                for i in range(height, min(2 * height, bottom - top)):
                    prefetch(source + i * n)
            for i in range(height):
                out[place * m + top + i] = source[i * n]
        top += height


cdef void copy_columns(const value_t *data, Py_ssize_t m, Py_ssize_t n, const int64_t *which, Py_ssize_t count,
                       value_t *out, ThreadPlan threads) noexcept nogil:
    cdef Py_ssize_t part
    for part in prange(threads.parts, num_threads=threads.team, schedule="static"):
        copy_slab(data, m, n, which, count, m * part // threads.parts, m * (part + 1) // threads.parts, out)
