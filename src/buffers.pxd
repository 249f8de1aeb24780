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


cdef inline void fetch_column(const value_t[::1] data, const row_t[::1] rows, Py_ssize_t start) noexcept nogil:
    """Ask for the head of a column. Chosen columns are scattered, so the hardware cannot guess it."""
    cdef Py_ssize_t line
    if start < data.shape[0]:
        for line in range(4):
            prefetch(<const char *>&data[start] + 64 * line)
        if row_t is not uint8_t:
            prefetch(&rows[start])
            prefetch(<const char *>&rows[start] + 64)


cdef inline void fetch_ahead(const value_t[::1] data, const row_t[::1] rows, Py_ssize_t k) noexcept nogil:
    """Ask for entries well beyond k. Among random reads, the hardware is slow to follow the stream."""
    if row_t is not uint8_t:
        prefetch(&data[k] + 192)
        prefetch(&rows[k] + 256)
