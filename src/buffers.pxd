# Element types of stored matrices, how work is shared among threads, and the compiler's hooks.
from libc.stdint cimport int32_t, int64_t, uint8_t, uint16_t, uint64_t

cdef extern from "platform.h" nogil:
    ctypedef void cloned "PSNP_CLONED_VOID"
    ctypedef double vector_t "psnp_vector"
    const int VECTOR_SIZE "PSNP_VECTOR_SIZE"
    void prefetch "psnp_prefetch"(const void *address)
    uint64_t bits "psnp_bits"(double value)
    double from_bits "psnp_from_bits"(uint64_t value)

ctypedef fused value_t:
    double
    float

ctypedef fused index_t:
    int32_t
    int64_t

# The row numbers of a column. uint8 marks a dense column, whose rows are not stored.
ctypedef fused row_t:
    uint8_t
    uint16_t
    int32_t
    int64_t

# Work is cut into `parts`, which fixes the order of sums. `team` threads run them, which changes no result.
cdef struct ThreadPlan:
    int parts
    int team


cdef inline ThreadPlan thread_plan_for(ThreadPlan threads, double entries) noexcept nogil:
    """Below 50,000 entries a thread costs more to wake than it saves."""
    threads.parts = <int>max(1.0, min(<double>threads.parts, entries / 50000))
    threads.team = min(threads.team, threads.parts)
    return threads


cdef inline double sum_of(const double *terms, Py_ssize_t count) noexcept nogil:
    cdef double lanes[8]
    cdef double total = 0
    cdef Py_ssize_t i, lane
    for lane in range(8):
        lanes[lane] = 0
    for i in range(count // 8):
        for lane in range(8):
            lanes[lane] += terms[8 * i + lane]
    for i in range(count - count % 8, count):
        total += terms[i]
    return total + (((lanes[0] + lanes[4]) + (lanes[2] + lanes[6])) + ((lanes[1] + lanes[5]) + (lanes[3] + lanes[7])))
