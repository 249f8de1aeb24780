from libc.stdint cimport int64_t

from buffers cimport ThreadPlan

cdef enum Entries:
    DOUBLES
    SINGLES
    BYTES
    TWO_BITS
    JOINED  # each column is in one of several parts

# How bytes, or PLINK's pairs of bits, become numbers.
cdef struct Decoding:
    int sign  # 128 if the bytes are signed, and else 0
    int marker  # the value that marks a missing value
    const double *imputed  # what a missing value is read as, in each column
    const double *shifts  # a whole number that is taken off each column
    const int64_t *picks  # the stored row behind each row; NULL if they are the same
    Py_ssize_t n_stored

# Column j is data[starts[j]:ends[j]]. A packed column starts there too, whatever its length in bytes.
cdef struct Storage:
    Entries entries
    int row_bytes  # of a row's number; 1 marks dense columns, which have none
    Py_ssize_t n_rows
    const void *data
    const void *rows
    const int64_t *starts
    const int64_t *ends
    Decoding packing
    # If it is joined: the storages of the parts, which all go by this one's column numbers, and each column's part.
    const Storage *parts
    const int64_t *part_of

# For each column a and output k, at [column * width + k]: the sums of a u, h a^2 and h a. h may be NULL.
cdef struct SumBuffers:
    Py_ssize_t width
    const double *u
    const double *h
    double *dots
    double *squares
    double *means


cdef class Columns:
    cdef readonly Py_ssize_t n_rows, n_columns
    cdef readonly bint is_dense, has_approximate_sums
    cdef readonly object data, rows, starts, ends
    cdef Storage storage
    cdef object imputed, shifts, held
    cdef const void *by_rows
    cdef int64_t *first
    cdef int64_t *last
    cdef Py_ssize_t n_gathered, capacity, growth

    cdef int gather(self, const int64_t *which, Py_ssize_t count, ThreadPlan threads) except -1 nogil
    cdef double entries(self, const int64_t *which, Py_ssize_t count) noexcept nogil
    cdef int sums(self, const int64_t *which, Py_ssize_t count, SumBuffers sums, ThreadPlan threads) except -1 nogil
    cdef int approximate_sums(self, Py_ssize_t first, Py_ssize_t last, const double *u, Py_ssize_t width, double *out,
                              ThreadPlan threads) except -1 nogil
    cdef int add(self, const int64_t *which, Py_ssize_t count, const double *v, Py_ssize_t width, double *out,
                 ThreadPlan threads) except -1 nogil
    cdef Py_ssize_t unpack(self, Py_ssize_t column, Py_ssize_t height, double *values, int64_t *rows) noexcept nogil
    cdef int gram(self, const int64_t *which, Py_ssize_t count, Py_ssize_t width, const double *h, double *out,
                  ThreadPlan threads) except -1 nogil
    cdef _hold(self, data)
