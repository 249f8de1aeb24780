# A quadratic with a dense Hessian.

# The share of its diagonal by which rounding may have changed the matrix.
cdef double DOUBT = 1e-12


cdef class GramForm(Form):
    """The quadratic value + linear'(x - origin) + (x - origin)' matrix (x - origin) / 2."""

    cdef const double[:, ::1] matrix
    cdef const double[::1] origin, linear
    cdef double[::1] line, curved, whole
    cdef int64_t[::1] aimed
    cdef double base, step
    cdef Py_ssize_t n_aimed

    def __init__(self, matrix, origin, linear, double value, Py_ssize_t sum_zero=0):
        Form.__init__(self, len(linear), len(linear))
        self.matrix, self.origin, self.linear, self.base, self.sum_zero = matrix, origin, linear, value, sum_zero
        self.line, self.curved, self.whole = np.empty((3, self.size))
        self.aimed, self.diagonal = np.empty(self.size, np.int64), matrix.diagonal().copy()
        self.moves_singly = self.is_quadratic = True

    cdef int reset(self, const int64_t *which, Py_ssize_t count, const double *intercept) except -1 nogil:
        cdef Py_ssize_t j
        cdef double move, terms = 0, usual = fabs(self.base)
        memcpy(&self.gradient[0], &self.linear[0], 8 * self.size)
        for j in range(self.size):
            if self.x[j] != self.origin[j]:
                combine(&self.gradient[0], self.x[j] - self.origin[j], &self.matrix[j, 0], self.size, &self.gradient[0])
        self.value = self.base
        for j in range(self.size):
            move = self.x[j] - self.origin[j]
            self.value += (self.linear[j] + self.gradient[j]) * move / 2
            terms += self.diagonal[j] * move * move
            usual += self.diagonal[j] * self.origin[j] * self.origin[j]
        # Huge terms that cancel leave rounding of either sign, which must not pass for a gain.
        self.value += DOUBT * max(terms - 1e6 * usual, 0.0)
        return self.spend(count * self.size)

    cdef int aim(self, const int64_t *which, Py_ssize_t count, const double *direction) except -1 nogil:
        cdef Py_ssize_t place
        cdef double least = 0
        self.times(which, count, direction, &self.curved[0])
        self.n_aimed, self.derivative, self.curvature = count, 0, 0
        for place in range(count):
            self.aimed[place], self.line[place] = which[place], direction[place]
            self.derivative += direction[place] * self.gradient[which[place]]
            self.curvature += direction[place] * self.curved[place]
            least += DOUBT * self.diagonal[which[place]] * direction[place] * direction[place]
        # Where columns are dependent, rounding can leave a curvature at or under 0, and so a line without a minimum.
        self.curvature = max(self.curvature, least)
        return 0

    cdef double probe(self, double step) except? -1 nogil:
        self.step, self.derivative_after = step, self.derivative + step * self.curvature
        return step * (self.derivative + step * self.curvature / 2)

    cdef int accept(self) except -1 nogil:
        cdef Py_ssize_t place
        for place in range(self.n_aimed):
            combine(&self.gradient[0], self.step * self.line[place], &self.matrix[self.aimed[place], 0], self.size,
                    &self.gradient[0])
        self.value += self.step * (self.derivative + self.step * self.curvature / 2)
        return self.spend(self.n_aimed * self.size)

    cdef int times(self, const int64_t *which, Py_ssize_t count, const double *v, double *out) except -1 nogil:
        cdef Py_ssize_t i, j
        cdef const double *row
        cdef bint is_dense = 4 * count > self.size  # Whole rows are then quicker than picked entries.
        memset(out, 0, 8 * count)
        memset(&self.whole[0], 0, 8 * self.size * is_dense)
        for j in range(count):
            row = &self.matrix[which[j], 0]
            if is_dense:
                combine(&self.whole[0], v[j], row, self.size, &self.whole[0])
            else:
                for i in range(count):
                    out[i] += v[j] * row[which[i]]
        for i in range(count * is_dense):
            out[i] = self.whole[which[i]]
        return self.spend(count * count)

    cdef int hessian(self, const int64_t *which, Py_ssize_t count, Py_ssize_t width, double *out) except -1 nogil:
        cdef Py_ssize_t i, j
        for j in range(width):
            for i in range(count):
                out[j * count + i] = self.matrix[which[j], which[i]]
        return self.spend(count * width * (1 + width / 80.0))

    cdef double hessian_cost(self, const int64_t *which, Py_ssize_t count) except -1 nogil:
        return factoring_time(count) / (0.6 * count * count + 200)
