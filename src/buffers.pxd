# Element types of stored matrices, and the compiler's hooks.
from libc.stdint cimport int32_t, int64_t, uint8_t, uint16_t, uint64_t

cdef extern from "platform.h" nogil:
    ctypedef void cloned "PSNP_CLONED_VOID"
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


cdef inline Py_ssize_t row_at(const row_t[::1] rows, Py_ssize_t start, Py_ssize_t offset) noexcept nogil:
    if row_t is uint8_t:
        return offset
    else:
        return rows[start + offset]
