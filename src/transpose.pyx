"""Copying columns out of a matrix of bytes that is stored by rows."""
from cython.parallel cimport prange
from libc.stdint cimport int64_t, uint8_t
from libc.string cimport memcpy

from buffers cimport cloned, prefetch

cdef enum:
    # Rows that are interleaved at once, which the compiler does with vector instructions.
    HEIGHT = 16
    # Such strips that fill a cache line of each column, and the columns that they cover.
    STRIPS = 4
    WIDTH = 256


cdef inline void interleave(const uint8_t *source, Py_ssize_t stride, Py_ssize_t width, uint8_t *out) noexcept nogil:
    cdef uint8_t rows[HEIGHT][WIDTH]
    cdef Py_ssize_t i, j
    for i in range(HEIGHT):
        memcpy(rows[i], source + i * stride, width)
    for j in range(WIDTH):
        for i in range(HEIGHT):
            out[j * HEIGHT + i] = rows[i][j]


cdef cloned copy_band(const uint8_t *source, Py_ssize_t stride, Py_ssize_t m, Py_ssize_t width, uint8_t *out,
                      Py_ssize_t out_stride) noexcept nogil:
    """Up to WIDTH adjacent columns."""
    cdef uint8_t strips[STRIPS][HEIGHT * WIDTH]
    cdef Py_ssize_t band, top, strip, i, j, whole = m - m % (STRIPS * HEIGHT)
    for band in range(m // (STRIPS * HEIGHT)):
        top = band * STRIPS * HEIGHT
        for strip in range(STRIPS):
            for i in range(top + (strip + 1) * HEIGHT, min(top + (strip + 2) * HEIGHT, m)):
                for j in range(0, width, 64):
                    prefetch(source + i * stride + j)
            interleave(source + (top + strip * HEIGHT) * stride, stride, width, strips[strip])
        for j in range(width):
            for strip in range(STRIPS):
                memcpy(out + j * out_stride + top + strip * HEIGHT, strips[strip] + j * HEIGHT, HEIGHT)
    for j in range(width):
        for i in range(whole, m):
            out[j * out_stride + i] = source[i * stride + j]


def copy_all(const uint8_t[:, :] source, uint8_t[:, :] out, int team):
    """The entries of each row of `source`, and of each column of `out`, must be adjacent."""
    cdef Py_ssize_t band, first, n = source.shape[1]
    # A step in prange would give C that clang warns of.
    for band in prange((n + WIDTH - 1) // WIDTH, nogil=True, num_threads=team, schedule="dynamic"):
        first = band * WIDTH
        copy_band(&source[0, first], source.strides[0], source.shape[0], min(<Py_ssize_t>WIDTH, n - first),
                  &out[0, first], out.strides[1])


def copy_some(const uint8_t[:, :] source, const int64_t[::1] columns, uint8_t[:, :] out, int team):
    cdef Py_ssize_t strip, top, place, i, m = source.shape[0]
    for strip in prange((m + HEIGHT - 1) // HEIGHT, nogil=True, num_threads=team, schedule="static"):
        top = strip * HEIGHT
        for place in range(columns.shape[0]):
            for i in range(top, min(top + HEIGHT, m)):
                out[i, place] = source[i, columns[place]]
