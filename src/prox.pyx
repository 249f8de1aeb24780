"""The proximal map with support extraction, and how near each column is to its threshold."""
from cython.parallel cimport prange
from libc.math cimport INFINITY, copysign, fabs, log2
from libc.stdint cimport int64_t, uint64_t

from buffers cimport bits, cloned, from_bits
from scalar_prox cimport exceeds, shrink, threshold

cdef enum:
    BATCH = 256


def prox_support(const double[::1] a, double lam, const double[:] weights, double q, bint positive,
                 int64_t[::1] support, double[::1] values, int team):
    """Write the non-zeros of the proximal point of lam * weights * |.|^q, and return their number."""
    cdef Py_ssize_t j, count = 0
    cdef double weight = -1, kappa = 0
    with nogil:
        for j in range(a.shape[0]):
            if weights[j] != weight:
                weight = weights[j]
                kappa = threshold(lam * weight, q)
            support[count] = j
            count += exceeds(a[j] if positive else fabs(a[j]), kappa, lam * weight, q)
        for j in prange(count, num_threads=team, schedule="static"):
            values[j] = copysign(shrink(fabs(a[support[j]]), lam * weights[support[j]], q), a[support[j]])
    return count


cdef inline double rough_log2(double value) noexcept nogil:
    """log2 to about 1e-7, without branches. 0 gives -1023 and infinity 1024."""
    cdef uint64_t word = bits(value)
    # Placing the exponent field in the low bits of 2^52 converts it without an integer instruction.
    cdef double exponent = from_bits((word >> 52) | 0x4330000000000000ULL) - (4503599627370496.0 + 1023)
    cdef double mantissa = from_bits((word & 0x000FFFFFFFFFFFFFULL) | 0x3FF0000000000000ULL)
    cdef double s = (mantissa - 1.4142135623730951) / (mantissa + 1.4142135623730951)
    cdef double square = s * s
    return exponent + 0.5 + 2.8853900817779268 * s * (
        1 + square * (1.0 / 3 + square * (1.0 / 5 + square * (1.0 / 7))))


cdef inline double price_level(double weight) noexcept nogil:
    return rough_log2(weight) if weight < INFINITY else INFINITY


cdef cloned levels_of_batch(const double[:] gradient, const double[:] curvature, const double[:] ridge,
                            const double[:] weights, double q, bint positive, double offset,
                            Py_ssize_t first, float[::1] out) noexcept nogil:
    cdef double pull[BATCH]
    cdef double total[BATCH]
    cdef double price[BATCH]
    cdef double level
    cdef Py_ssize_t j, count = min(<Py_ssize_t>BATCH, out.shape[0] - first)
    for j in range(count):
        pull[j] = -gradient[first + j] if positive else fabs(gradient[first + j])
        total[j] = fabs(curvature[first + j] + ridge[first + j])
    if weights.strides[0] == 0:
        level = price_level(weights[0])
        for j in range(count):
            price[j] = level
    else:
        for j in range(count):
            price[j] = price_level(weights[first + j])
    for j in range(count):
        level = (2 - q) * rough_log2(pull[j]) - (1 - q) * rough_log2(total[j]) - price[j] - offset
        out[first + j] = <float>(level if (pull[j] > 0) & (total[j] > 0) else -INFINITY)


def entry_levels(const double[:] gradient, const double[:] curvature, const double[:] ridge,
                 double lam, const double[:] weights, double q, bint positive, float[::1] out, int team):
    """log2 of (the largest lam at which a column at 0 leaves it, on its own parabola) / lam."""
    cdef Py_ssize_t batch
    cdef double offset = log2(lam) + (2 - q) * log2(threshold(1, q))
    for batch in prange((out.shape[0] + BATCH - 1) // BATCH, nogil=True, num_threads=team, schedule="static"):
        levels_of_batch(gradient, curvature, ridge, weights, q, positive, offset, batch * BATCH, out)
