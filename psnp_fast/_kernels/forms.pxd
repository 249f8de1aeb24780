from libc.stdint cimport int64_t

from buffers cimport ThreadPlan
from psnp_fast._kernels.losses cimport PointwiseLoss


cdef class Form:
    cdef readonly Py_ssize_t size, n_rows, sum_zero
    cdef readonly bint moves_singly, is_quadratic, has_spike
    cdef readonly double value
    cdef readonly double[::1] x, gradient, diagonal, spike
    cdef double derivative, curvature, derivative_after
    cdef public ThreadPlan thread_plan
    cdef public object checkpoint
    cdef double work

    cdef int adopt(self, PointwiseLoss loss) except -1 nogil
    cdef int reset(self, const int64_t *which, Py_ssize_t count, const double *intercept) except -1 nogil
    cdef int measure(self, const int64_t *which, Py_ssize_t count) except -1 nogil
    cdef int aim(self, const int64_t *which, Py_ssize_t count, const double *direction) except -1 nogil
    cdef double probe(self, double step) except? -1 nogil
    cdef int accept(self) except -1 nogil
    cdef int times(self, const int64_t *which, Py_ssize_t count, const double *v, double *out) except -1 nogil
    cdef int hessian(self, const int64_t *which, Py_ssize_t count, Py_ssize_t width, double *out) except -1 nogil
    cdef double hessian_cost(self, const int64_t *which, Py_ssize_t count) except -1 nogil
    cdef Py_ssize_t copy_intercept(self, double *out) noexcept nogil
    cdef int spend(self, double work) except -1 nogil
