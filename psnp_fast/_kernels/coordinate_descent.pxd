from libc.stdint cimport int64_t

from psnp_fast._kernels.newton cimport Newton
from psnp_fast._kernels.point cimport Line, Iterate, Scratch

cdef struct Ranked:
    double key
    int64_t group

cdef int by_key(const void *left, const void *right) noexcept nogil
cdef double entry_score(Iterate point, Py_ssize_t group, Line line, double offset) noexcept nogil


cdef class Iteration:
    cdef Newton newton
    cdef Scratch ranking, spare
    cdef public Py_ssize_t max_groups, limit
    # Counted in iterations, of which a costly one is several. A run stops once it exceeds what is `allowed`.
    cdef public double effort
    cdef double allowed

    cdef int coordinate_pass(self, Iterate point, double value) except -1 nogil
    cdef int run(self, Iterate point, Py_ssize_t limit, double ftol, bint may_enter) except -1 nogil
