from libc.stdint cimport int64_t

from buffers cimport Crew

# Column j is data[starts[j]:ends[j]]. `layout` says the types of the entries and of their row numbers.
cdef struct Storage:
    int layout
    Py_ssize_t n_rows
    const void *data
    const void *rows
    const int64_t *starts
    const int64_t *ends

# For each column a and output k, at [column * width + k]: the sums of a u, h a^2 and h a. h may be NULL.
cdef struct Sums:
    Py_ssize_t width
    const double *u
    const double *h
    double *dots
    double *squares
    double *means


cdef class Columns:
    cdef readonly Py_ssize_t n_rows, n_columns
    cdef readonly bint is_dense
    cdef readonly object data, rows, starts, ends
    cdef Storage storage
    cdef object source
    cdef const void *by_rows
    cdef int64_t[::1] first, last
    cdef Py_ssize_t n_gathered, capacity

    cdef int gather(self, const int64_t *which, Py_ssize_t count, Crew crew) except -1 nogil
    cdef double entries(self, const int64_t *which, Py_ssize_t count) noexcept nogil
    cdef int sums(self, const int64_t *which, Py_ssize_t count, Sums sums, Crew crew) except -1 nogil
    cdef int add(self, const int64_t *which, Py_ssize_t count, const double *v, Py_ssize_t width, double *out,
                 Crew crew) except -1 nogil
    cdef Py_ssize_t unpack(self, Py_ssize_t column, Py_ssize_t height, double *values, int64_t *rows) noexcept nogil
    cdef int gram(self, const int64_t *which, Py_ssize_t count, Py_ssize_t width, const double *h, double *out,
                  Crew crew) except -1 nogil
    cdef _hold(self, data)
