from psnp_fast._kernels.point cimport Iterate, Scratch

cdef double largest_at(double *values, Py_ssize_t count, Py_ssize_t rank) noexcept nogil


cdef class Scan:
    cdef float[::1] at_unit_lam  # the scores for lam = 1
    cdef Scratch spare

    cdef int update(self, Iterate point) except -1 nogil
    cdef int choose(self, Iterate point, double floor, Py_ssize_t room) except -1 nogil
    cdef Py_ssize_t count_unseen(self, Iterate point, double *gain) noexcept nogil
