from libc.stdint cimport int64_t

from buffers cimport ThreadPlan

# Where the results for some rows go: one value for each row, and both derivatives for each of its outputs.
cdef struct RowBuffers:
    double *z
    double *value
    double *derivative
    double *curvature


cdef class PointwiseLoss:
    cdef readonly int kind
    cdef readonly Py_ssize_t n_rows, width
    cdef readonly bint has_intercept, ignores_shifts
    cdef readonly double delta
    cdef const double[::1] target, weight, offset
    cdef const int64_t[::1] entries, ends, is_fresh
    cdef bint is_efron
    cdef double case_weight

    cdef void adopt(self, PointwiseLoss other) noexcept nogil
    cdef void evaluate(self, const int64_t *which, Py_ssize_t first, Py_ssize_t last, RowBuffers out) noexcept nogil


cdef class RowState:
    cdef readonly PointwiseLoss loss
    cdef readonly double value
    cdef readonly double[::1] z, values, derivative, curvature, intercept, totals
    cdef double[::1] bends, risk, coupling, shift, gradient
    cdef bint is_prepared
    cdef RowBuffers rows

    cdef int make_room(self) except -1 nogil
    cdef void evaluate(self, ThreadPlan threads) noexcept nogil
    cdef void add_up(self) noexcept nogil
    cdef void prepare(self) noexcept nogil
    cdef void apply_hessian(self, const double *move, double *out) noexcept nogil
    cdef void absorb(self, double *u) noexcept nogil
    cdef void start(self, const double *intercept) noexcept nogil
    cdef void move_intercept(self, const double *shift, double share) noexcept nogil
    cdef void fit_intercept(self, ThreadPlan threads, double negligible) noexcept nogil
    cdef void exchange(self, RowState other) noexcept nogil
