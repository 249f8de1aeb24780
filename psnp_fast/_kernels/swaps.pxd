from libc.stdint cimport int64_t

from psnp_fast._kernels.point cimport Iterate, Scratch

cdef enum:
    NONE = -1

cdef struct Move:
    double change  # of F, predicted
    int64_t number
    int64_t drop  # a place in the support, or NONE
    int64_t add  # a place among the outside groups, or NONE
    double value  # of the added group


cdef class SwapTable:
    cdef Scratch room, vectors
    cdef int held, outside  # groups in the support, which come first, and others
    cdef int64_t *groups
    cdef double *at
    cdef double *derivative
    cdef double *schur
    cdef double *low
    cdef double *high
    cdef double *floor  # the curvature that may be all rounding, for each outside group
    cdef double *log_weights  # log2 of the weight
    cdef double *inverse
    cdef double *follow  # V, by columns
    cdef double *spare
    cdef Move *moves

    cdef int fill(self, Iterate point, bint with_outside) except -1 nogil
    cdef Py_ssize_t list_moves(self, Iterate point, bint adds, bint drops, bint swaps) noexcept nogil
    cdef bint is_applicable(self, Iterate point, Move move) noexcept nogil
    cdef int apply(self, Iterate point, Move move) except -1 nogil
    cdef int eliminate(self, Iterate point, Py_ssize_t count) except -1 nogil
