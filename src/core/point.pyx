"""The current point: its support, its penalty, and which of its derivatives are known."""
import numpy as np

cimport cython
from libc.math cimport INFINITY, fabs, sqrt
from libc.stdint cimport int64_t


@cython.final
cdef class Scratch:
    """Memory for vectors, which are cut from it in turn. They are lost at the next `reserve`."""

    cdef double *reserve(self, Py_ssize_t size) except NULL nogil:
        if size >= self.size:
            with gil:
                self.values = np.empty(size + size // 2 + 256)
                self.size = self.values.shape[0]
        self.used = 0
        return &self.values[0]

    cdef double *cut(self, Py_ssize_t size) noexcept nogil:
        self.used += size
        return &self.values[self.used - size]


@cython.final
cdef class Iterate:
    """Group u has the variables from first[u] to first[u + 1], or only u if `first` is None. Bounds may be empty."""

    def __init__(self, Form form, first, scales, lower, upper):
        self.form, self.x, self.is_plain, self.is_bounded = form, form.x, first is None, len(lower) > 0
        self.n_groups, self.lower, self.upper = form.size if first is None else len(first) - 1, lower, upper
        if first is not None:
            self.first, self.scales, self.ray = first, scales, np.zeros(form.size)
        cdef int64_t[:, ::1] pair = np.empty((2, self.n_groups + 1), np.int64)
        self.support, self.working = pair[0], pair[1]
        self.listed, self.saved = np.empty(form.size + 1, np.int64), Scratch()
        self.intercept = np.zeros(form.copy_intercept(NULL) + 1)

    cdef double penalty(self) noexcept nogil:
        cdef Py_ssize_t place
        cdef double total = 0
        for place in range(self.n_support):
            total += term(self, self.support[place], size_of(self, self.support[place]))
        return total

    cdef double smooth(self) noexcept nogil:
        cdef Py_ssize_t place, j
        cdef double total = 0
        for place in range(self.n_support):
            for j in range(start(self, self.support[place]), start(self, self.support[place] + 1)):
                total += self.ridge[j] * self.x[j] * self.x[j]
        return self.form.value + total / 2

    cdef Line orient(self, Py_ssize_t group) noexcept nogil:
        """Set the group's ray from the measured derivatives, and return the parabola along it."""
        cdef Line line
        cdef Py_ssize_t j, first, last
        cdef double length, curvature
        if self.is_plain:
            line.at, line.ridge = self.x[group], self.ridge[group]
            line.derivative = self.form.gradient[group] + line.ridge * line.at
            line.curvature = self.form.diagonal[group] + line.ridge
            line.low = self.lower[group] if self.is_bounded else -INFINITY
            line.high = self.upper[group] if self.is_bounded else INFINITY
            return line
        first, last = self.first[group], self.first[group + 1]
        line = Line(size_of(self, group), 0, 0, 0, -INFINITY, INFINITY)
        length = line.at
        if length == 0:
            for j in range(first, last):
                curvature = fabs(self.form.diagonal[j] + self.ridge[j]) * (not is_held(self, j, self.form.gradient[j]))
                self.ray[j] = -self.form.gradient[j] / curvature if curvature > 0 else 0
            self.balance(&self.ray[first], last - first, &self.form.diagonal[first], self.ridge[first])
            for j in range(first, last):
                length += (self.scales[j] * self.ray[j]) * (self.scales[j] * self.ray[j])
            length = sqrt(length)
        length = 1 / length if length > 0 else 0
        for j in range(first, last):
            self.ray[j] = (self.x[j] if line.at else self.ray[j]) * length
            line.ridge += self.ridge[j] * self.ray[j] * self.ray[j]
            line.derivative += self.form.gradient[j] * self.ray[j]
            line.curvature += self.form.diagonal[j] * self.ray[j] * self.ray[j]
            if self.is_bounded and self.ray[j]:
                line.low = max(line.low, min(self.lower[j] / self.ray[j], self.upper[j] / self.ray[j]))
                line.high = min(line.high, max(self.lower[j] / self.ray[j], self.upper[j] / self.ray[j]))
        line.derivative += line.ridge * line.at
        line.curvature += line.ridge
        return line

    cdef void balance(self, double *v, Py_ssize_t count, const double *diagonal, double extra) noexcept nogil:
        """If only differences between a column's classes matter, make them sum to 0 at the least curvature."""
        cdef Py_ssize_t first = 0, k, width = 0 if self.is_bounded else self.form.sum_zero
        cdef double total, reciprocal
        while width and first < count:
            total = reciprocal = 0
            for k in range(first, first + width):
                total += v[k]
                reciprocal += 1 / (fabs(diagonal[k] + extra) + 1e-200)
            for k in range(first, first + width):
                v[k] -= total / reciprocal / (fabs(diagonal[k] + extra) + 1e-200)
            first += width

    cdef void place_at(self, Py_ssize_t group, double at) noexcept nogil:
        cdef Py_ssize_t j
        for j in range(start(self, group), start(self, group + 1)):
            self.x[j] = clipped(self, j, at * ray_at(self, j)) if at else 0
        self.measured, self.is_scored = NOTHING, False

    cdef const int64_t *variables(self, const int64_t *groups, Py_ssize_t count) noexcept nogil:
        """List these groups' variables, until the next call, and set `n_listed`."""
        cdef Py_ssize_t place, j
        self.n_listed = 0
        for place in range(count):
            for j in range(start(self, groups[place]), start(self, groups[place] + 1)):
                self.listed[self.n_listed] = j
                self.n_listed += 1
        return &self.listed[0]

    cdef int measure(self, int extent) except -1 nogil:
        if self.measured < extent:
            if extent == EVERYTHING:
                self.form.measure(NULL, self.form.size)
            else:
                self.variables(&self.support[0] if extent == SUPPORT else &self.working[0],
                               self.n_support if extent == SUPPORT else self.n_working)
                self.form.measure(&self.listed[0], self.n_listed)
            self.measured = extent
        return 0

    cdef void find_support(self) noexcept nogil:
        """Read the support off x. It is always within the working set, and both are sorted."""
        cdef Py_ssize_t place
        self.n_support = 0
        for place in range(self.n_working):
            self.support[self.n_support] = self.working[place]
            self.n_support += size_of(self, self.working[place]) != 0

    cdef int reset(self) except -1 nogil:
        self.find_support()
        self.variables(&self.support[0], self.n_support)
        self.measured, self.is_scored = NOTHING, False
        return self.form.reset(&self.listed[0], self.n_listed, &self.intercept[0])

    cdef int save(self) except -1 nogil:
        """Remember x. The working set must not change before it is restored."""
        cdef Py_ssize_t place
        self.variables(&self.working[0], self.n_working)
        cdef double *values = self.saved.reserve(self.n_listed)
        for place in range(self.n_listed):
            values[place] = self.x[self.listed[place]]
        self.form.copy_intercept(&self.intercept[0])
        return 0

    cdef void restore(self) noexcept nogil:
        """Put the saved x back. A reset must follow."""
        cdef Py_ssize_t place
        self.variables(&self.working[0], self.n_working)
        for place in range(self.n_listed):
            self.x[self.listed[place]] = self.saved.values[place]

    def set_penalty(self, double lam, double q, const double[:] weights, const double[:] ridge):
        self.lam, self.q, self.weights, self.ridge, self.is_scored = lam, q, weights, ridge, False

    def load(self, groups, const double[::1] values, const double[:] intercept=None):
        """Move to the point with these values in the variables of these sorted groups."""
        cdef const int64_t[::1] support = np.ascontiguousarray(groups, np.int64)  # NumPy 1 on Windows counts in int32.
        cdef Py_ssize_t place
        if intercept is not None:
            assert intercept.shape[0] >= self.intercept.shape[0] - 1, "there must be an intercept for each output"
            for place in range(self.intercept.shape[0] - 1):
                self.intercept[place] = intercept[place]
        with nogil:
            for place in range(self.n_support):
                self.place_at(self.support[place], 0)
            self.n_working = support.shape[0]
            self.working[:self.n_working] = support
            self.variables(&self.working[0], self.n_working)
            for place in range(self.n_listed):
                self.x[self.listed[place]] = values[place]
            self.reset()

    def state(self):
        """The support, its values, and the intercepts if the form tracks them."""
        cdef Py_ssize_t place
        self.variables(&self.support[0], self.n_support)
        support, values = np.empty(self.n_support, np.int64), np.empty(self.n_listed)
        intercept = np.empty(self.intercept.shape[0])
        cdef int64_t[::1] groups = support
        cdef double[::1] packed = values, shifts = intercept
        groups[:] = self.support[:self.n_support]
        for place in range(self.n_listed):
            packed[place] = self.x[self.listed[place]]
        return support, values, intercept[:self.form.copy_intercept(&shifts[0])]

    @property
    def objective(self):
        return objective(self)

    @property
    def penalty_value(self):
        return self.penalty()

    @property
    def least_penalty(self):
        """The least that a penalised group of the support pays."""
        cdef Py_ssize_t place
        cdef double least = INFINITY
        for place in range(self.n_support):
            if self.weights[self.support[place]] > 0:
                least = min(least, term(self, self.support[place], size_of(self, self.support[place])))
        return least

    def curvatures(self):
        """The curvature along every group's ray."""
        cdef double[::1] out = np.empty(self.n_groups)
        cdef Py_ssize_t group
        with nogil:
            self.measure(EVERYTHING)
            for group in range(self.n_groups):
                out[group] = fabs(self.orient(group).curvature)
        return out.base

    def support_gradient(self):
        """The loss's gradient in the support's variables."""
        with nogil:
            self.measure(SUPPORT)
        self.variables(&self.support[0], self.n_support)
        cdef double[::1] out = np.empty(self.n_listed)
        cdef Py_ssize_t place
        for place in range(self.n_listed):
            out[place] = self.form.gradient[self.listed[place]]
        return out.base
