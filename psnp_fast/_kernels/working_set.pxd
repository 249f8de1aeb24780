from libc.stdint cimport int64_t

from psnp_fast._kernels.point cimport Scratch

cdef struct GroupList:
    const int64_t *groups  # sorted
    Py_ssize_t count

cdef struct Scores:
    float *values
    int64_t *groups  # sorted, or NULL if there is a value for every group
    Py_ssize_t count
    double threshold  # a group's entry score is its value less this

# The highest scores so far. Its arrays, and `spare`, hold twice its size.
cdef struct Shortlist:
    Scores scores
    Py_ssize_t size
    double floor  # what a value must exceed to be offered
    double *spare

cdef Scores all_scores(const float[::1] values, double threshold) noexcept nogil
cdef double largest_at(double *values, Py_ssize_t count, Py_ssize_t rank) noexcept nogil
cdef bint offer(Shortlist *shortlist, int64_t group, float value) noexcept nogil
cdef void keep_highest(Shortlist *shortlist) noexcept nogil
cdef Py_ssize_t unite(GroupList left, GroupList right, int64_t *out) noexcept nogil
cpdef Py_ssize_t working_set_size(Py_ssize_t least, Py_ssize_t n_groups, Py_ssize_t n_support) noexcept nogil
cdef Py_ssize_t select_working_set(Scores scores, GroupList support, double margin, Py_ssize_t size, int64_t *out,
                                   Scratch scratch) except -1 nogil
cdef Py_ssize_t count_violators(Scores scores, GroupList support, GroupList working, double tolerance) noexcept nogil
