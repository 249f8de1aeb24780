"""The proximal map of a vector (the paper's Algorithm 1, through scalar_prox.pxd), and the columns' entry scores."""
from cython.parallel cimport prange
from libc.math cimport copysign, fabs
from libc.stdint cimport int64_t, uint8_t

from buffers cimport cloned
from entry_score cimport COLUMNS, ScoreRule, Parabolas, score_rule, write_scores
from scalar_prox cimport exceeds, shrink, threshold

cdef enum:
    MARKED_TOGETHER = 4096


def prox_support(const double[::1] a, double lam, const double[:] weights, double q,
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
            count += exceeds(fabs(a[j]), kappa, lam * weight, q)
        for j in prange(count, num_threads=team, schedule="static"):
            values[j] = copysign(shrink(fabs(a[support[j]]), lam * weights[support[j]], q), a[support[j]])
    return count


cdef cloned mark_batch(const double[::1] gradient, const double[::1] bounds, Py_ssize_t first,
                       uint8_t[::1] out) noexcept nogil:
    cdef Py_ssize_t j, last = min(first + MARKED_TOGETHER, out.shape[0])
    cdef double bound = bounds[0]
    if bounds.shape[0] == 1:
        for j in range(first, last):
            out[j] = fabs(gradient[j]) > bound
    else:
        for j in range(first, last):
            out[j] = fabs(gradient[j]) > bounds[j]


def mark_steep(const double[::1] gradient, const double[::1] bounds, uint8_t[::1] out, int team):
    """Mark the columns whose |gradient| exceeds their bound. A single bound serves all columns."""
    cdef Py_ssize_t batch, batches = (out.shape[0] + MARKED_TOGETHER - 1) // MARKED_TOGETHER
    for batch in prange(batches, nogil=True, num_threads=team, schedule="static"):
        mark_batch(gradient, bounds, batch * MARKED_TOGETHER, out)


cdef cloned score_batch(const double[:] gradient, const double[:] curvature, const double[:] ridge,
                        const double[:] weights, const double[:] lower, const double[:] upper, ScoreRule rule,
                        Py_ssize_t first, float[::1] out) noexcept nogil:
    cdef Parabolas batch
    cdef Py_ssize_t j, count = min(<Py_ssize_t>COLUMNS, out.shape[0] - first)
    for j in range(count):
        batch.gradient[j], batch.curvature[j] = gradient[first + j], curvature[first + j]
    write_scores(&batch, rule, ridge, weights, lower, upper, first, count, out)


def entry_scores(const double[:] gradient, const double[:] curvature, const double[:] ridge,
                 double lam, const double[:] weights, double q, const double[:] lower, const double[:] upper,
                 float[::1] out, int team):
    """Write the entry score of each column, as entry_score.pxd defines it."""
    cdef Py_ssize_t batch, batches = (out.shape[0] + COLUMNS - 1) // COLUMNS
    cdef ScoreRule rule = score_rule(lam, q)
    for batch in prange(batches, nogil=True, num_threads=team, schedule="static"):
        score_batch(gradient, curvature, ridge, weights, lower, upper, rule, batch * COLUMNS, out)
