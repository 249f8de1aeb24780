# The entry score of a column at 0: log2 of (the largest lam at which a step of coordinate descent moves it) / lam.
# A score above 0 violates the optimality (KKT) conditions.
from libc.math cimport INFINITY, fabs, log2
from libc.stdint cimport uint64_t

from buffers cimport bits, from_bits
from scalar_prox cimport threshold

cdef enum:
    COLUMNS = 256

cdef struct Parabolas:
    double gradient[COLUMNS]
    double curvature[COLUMNS]

cdef struct ScoreRule:
    double q
    double offset


cdef inline ScoreRule score_rule(double lam, double q) noexcept nogil:
    cdef ScoreRule rule
    rule.q, rule.offset = q, log2(lam) + (2 - q) * log2(threshold(1, q))
    return rule


cdef inline double about_mean(double square, double mean, double total) noexcept nogil:
    """The sum of h a^2 about the mean, from it and the sums of h a and h. A constant column gives 0."""
    cdef double centred = square - mean * (mean / total)
    return centred if centred > 1e-13 * square else 0.0


cdef inline double fast_log2(double value) noexcept nogil:
    """log2 to about 1e-7, without branches. 0 gives -1023 and infinity 1024."""
    cdef uint64_t word = bits(value)
    # Placing the exponent field in the low bits of 2^52 converts it without an integer instruction.
    cdef double exponent = from_bits((word >> 52) | 0x4330000000000000ULL) - (4503599627370496.0 + 1023)
    cdef double mantissa = from_bits((word & 0x000FFFFFFFFFFFFFULL) | 0x3FF0000000000000ULL)
    cdef double s = (mantissa - 1.4142135623730951) / (mantissa + 1.4142135623730951)
    cdef double square = s * s
    return exponent + 0.5 + 2.8853900817779268 * s * (
        1 + square * (1.0 / 3 + square * (1.0 / 5 + square * (1.0 / 7))))


cdef inline double log_weight(double weight) noexcept nogil:
    return fast_log2(weight) if weight < INFINITY else INFINITY


cdef inline void write_scores(Parabolas *batch, ScoreRule rule, const double[:] ridge, const double[:] weights,
                              const double[:] lower, const double[:] upper, Py_ssize_t first, Py_ssize_t count,
                              float[::1] out) noexcept nogil:
    """Write the entry scores of `count` columns from `first` on, each on its own parabola.

    The bounds may be empty. Only those at 0 are heeded, so a score may be too high.
    """
    cdef double log_weights[COLUMNS]
    cdef double score, magnitude, total
    cdef Py_ssize_t j
    for j in range(count):
        batch.curvature[j] += ridge[first + j]
    for j in range(count if lower.shape[0] else 0):
        batch.gradient[j] *= (lower[first + j] != 0) * (batch.gradient[j] > 0) + (upper[first + j] != 0) * (
            batch.gradient[j] < 0)
    if weights.strides[0] == 0:
        score = log_weight(weights[0])
        for j in range(count):
            log_weights[j] = score
    else:
        for j in range(count):
            log_weights[j] = log_weight(weights[first + j])
    for j in range(count):
        magnitude = fabs(batch.gradient[j])
        total = fabs(batch.curvature[j])
        score = (2 - rule.q) * fast_log2(magnitude) - (1 - rule.q) * fast_log2(total) - log_weights[j] - rule.offset
        out[first + j] = <float>(score if (magnitude > 0) & (total > 0) else -INFINITY)
