# A loss that only Python can evaluate.


cdef object copied(const void *values, Py_ssize_t count, dtype):
    array = np.empty(count, dtype)
    cdef unsigned char[::1] target = array.view(np.uint8)
    if count:
        memcpy(&target[0], values, 8 * count)
    return array


cdef int copy_out(array, double *out) except -1:
    cdef const double[::1] source = np.ascontiguousarray(array, np.float64).reshape(-1)
    if source.shape[0]:
        memcpy(out, &source[0], 8 * source.shape[0])
    return 0


cdef class CallbackForm(Form):
    """Passes each request to `source`, which is a Callbacks of _solver/core.py."""

    cdef readonly object source
    cdef object aimed, line

    def __init__(self, source, Py_ssize_t size, Py_ssize_t n_rows, Py_ssize_t sum_zero, bint is_quadratic):
        Form.__init__(self, size, n_rows)
        self.source, self.sum_zero, self.is_quadratic = source, sum_zero, is_quadratic

    cdef int reset(self, const int64_t *which, Py_ssize_t count, const double *intercept) except -1 nogil:
        with gil:
            self.value = self.source.probe(np.asarray(self.x))
            self.source.accept()
        return 0

    cdef int measure(self, const int64_t *which, Py_ssize_t count) except -1 nogil:
        with gil:
            chosen = slice(None) if which == NULL else copied(which, count, np.int64)
            np.asarray(self.gradient)[chosen], np.asarray(self.diagonal)[chosen], spike = self.source.measure(chosen)
            self.has_spike = spike is not None
            np.asarray(self.spike)[chosen] = spike if self.has_spike else 0
        return self.spend(WORK_BETWEEN_CHECKS)

    cdef int aim(self, const int64_t *which, Py_ssize_t count, const double *direction) except -1 nogil:
        cdef Py_ssize_t place
        self.derivative = self.curvature = self.derivative_after = 0
        for place in range(count):
            self.derivative += direction[place] * self.gradient[which[place]]
            self.curvature += direction[place] * direction[place] * self.diagonal[which[place]]
        with gil:
            self.aimed, self.line = copied(which, count, np.int64), copied(direction, count, np.float64)
        return 0

    cdef double probe(self, double step) except? -1 nogil:
        with gil:
            x = np.array(self.x)
            moved = x[self.aimed] + step * self.line
            # A move to 0 along a group's ray leaves rounding behind.
            x[self.aimed] = np.where(np.abs(moved) > 1e-15 * np.abs(x[self.aimed]), moved, 0)
            return self.source.probe(x) - self.value

    cdef int accept(self) except -1 nogil:
        with gil:
            self.value = self.source.accept()
        return 0

    cdef int times(self, const int64_t *which, Py_ssize_t count, const double *v, double *out) except -1 nogil:
        with gil:
            copy_out(self.source.hessian(copied(which, count, np.int64)).times(copied(v, count, float)), out)
        return self.spend(WORK_BETWEEN_CHECKS)

    cdef int hessian(self, const int64_t *which, Py_ssize_t count, Py_ssize_t width, double *out) except -1 nogil:
        with gil:
            return copy_out(self.source.columns(copied(which, count, np.int64), width).T, out)

    cdef double hessian_cost(self, const int64_t *which, Py_ssize_t count) except -1 nogil:
        with gil:
            return self.source.hessian(copied(which, count, np.int64)).cost(count)
