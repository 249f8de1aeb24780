"""A loss as the core sees it: at one point x, with derivatives in chosen variables and trial moves on a line.

ResidualForm keeps a prediction for each row, like glmnet's naive updates. GramForm keeps a quadratic's gradient, like
its covariance updates, so that its steps do not depend on the number of rows. CallbackForm asks a loss in Python.
"""
import numpy as np

from cpython.exc cimport PyErr_CheckSignals
from libc.math cimport fabs, sqrt
from libc.stdint cimport int64_t
from libc.string cimport memcpy, memset

from buffers cimport ThreadPlan, cloned, sum_of
from psnp_fast._kernels.columns cimport Columns, SumBuffers
from entry_score cimport about_mean
from psnp_fast._kernels.losses cimport PointwiseLoss, RowState
from row_losses cimport COX, MULTINOMIAL, SQUARED

cdef double WORK_BETWEEN_CHECKS = 1e7


cdef cloned combine(const double *base, double step, const double *move, Py_ssize_t count, double *out) noexcept nogil:
    cdef Py_ssize_t i
    if base == out:
        for i in range(count):
            out[i] += step * move[i]
    else:
        for i in range(count):
            out[i] = base[i] + step * move[i]


cdef cloned write_dot(const double *a, const double *b, Py_ssize_t count, double *out) noexcept nogil:
    cdef double lanes[16]
    cdef Py_ssize_t i, lane
    for lane in range(16):
        lanes[lane] = 0
    for i in range(count // 16):
        for lane in range(16):
            lanes[lane] += a[16 * i + lane] * b[16 * i + lane]
    for i in range(count - count % 16, count):
        lanes[0] += a[i] * b[i]
    out[0] = sum_of(lanes, 16)


cdef inline double dot(const double *a, const double *b, Py_ssize_t count) noexcept nogil:
    cdef double total
    write_dot(a, b, count, &total)
    return total


cdef inline double factoring_time(double count) noexcept nogil:
    """Nanoseconds for a Cholesky factor. Like all times here it is a fixed estimate, so that runs repeat."""
    return count * count * (3 + count / 80)


cdef class Form:
    """The core owns x: it writes a move to x after `accept`, or any point before `reset`.

    `which` lists variables, in whole columns, or is NULL for all. Results by variable go to `gradient` and
    `diagonal`, and other vectors have an entry for each place in `which`.
    """

    def __init__(self, Py_ssize_t size, Py_ssize_t n_rows):
        self.size, self.n_rows, self.thread_plan = size, n_rows, ThreadPlan(1, 1)
        self.x = np.zeros(size)
        cdef double[:, ::1] triple = np.empty((3, size))
        self.gradient, self.diagonal, self.spike = triple[0], triple[1], triple[2]

    cdef int adopt(self, PointwiseLoss loss) except -1 nogil:
        """Write other targets, weights and offsets into the form's loss of the rows. A reset must follow."""
        return 0

    cdef int reset(self, const int64_t *which, Py_ssize_t count, const double *intercept) except -1 nogil:
        """Evaluate at x, whose non-zeros are among these, from a guess of the intercept."""
        return 0

    cdef int measure(self, const int64_t *which, Py_ssize_t count) except -1 nogil:
        """Set the gradient and the Hessian's diagonal. If `has_spike`, spike spike' is a large part of the rest."""
        return 0

    cdef int aim(self, const int64_t *which, Py_ssize_t count, const double *direction) except -1 nogil:
        """Choose a line through x, and set the `derivative` and `curvature` along it."""
        return 0

    cdef double probe(self, double step) except? -1 nogil:
        """The change of the loss at this step along the line. Sets `derivative_after`, which may be 0 if unknown."""
        return 0

    cdef int accept(self) except -1 nogil:
        """Move to the last probe."""
        return 0

    cdef int times(self, const int64_t *which, Py_ssize_t count, const double *v, double *out) except -1 nogil:
        """The Hessian in these variables times v."""
        return 0

    cdef int hessian(self, const int64_t *which, Py_ssize_t count, Py_ssize_t width, double *out) except -1 nogil:
        """The first `width` columns of the Hessian in these measured variables."""
        cdef double[::1] basis
        cdef Py_ssize_t place
        with gil:
            basis = np.zeros(count + 1)
        for place in range(width):
            basis[place] = 1
            self.times(which, count, &basis[0], out + place * count)
            basis[place] = 0
        return 0

    cdef double hessian_cost(self, const int64_t *which, Py_ssize_t count) except -1 nogil:
        """How many calls of `times` cost as much as forming and factoring the Hessian."""
        return count

    cdef Py_ssize_t copy_intercept(self, double *out) noexcept nogil:
        """Write the intercepts, if this form tracks them, and return their number. `out` may be NULL."""
        return 0

    cdef int spend(self, double work) except -1 nogil:
        """Count entries read, and about every hundredth of a second let Python interrupt."""
        self.work += work + 1000
        if self.work > WORK_BETWEEN_CHECKS:
            self.work = 0
            with gil:
                PyErr_CheckSignals()
                if self.checkpoint is not None:
                    self.checkpoint()
        return 0


include "forms/residual.pxi"
include "forms/gram.pxi"
include "forms/callback.pxi"
