"""A loss over all rows, with both derivatives."""
from cython.parallel cimport prange

from buffers cimport cloned
from row_losses cimport BATCH, Batch, batch_sum, evaluate_batch


cdef cloned evaluate_range(int kind, const double[::1] z, double shift, const double[::1] target,
                           const double[::1] weight, double[:, ::1] out, double[:, ::1] sums,
                           Py_ssize_t part) noexcept nogil:
    cdef Batch batch
    cdef Py_ssize_t i, count
    cdef Py_ssize_t first = z.shape[0] * part // sums.shape[0]
    cdef Py_ssize_t last = z.shape[0] * (part + 1) // sums.shape[0]
    cdef double value = 0, slope = 0, curvature = 0
    while first < last:
        count = min(<Py_ssize_t>BATCH, last - first)
        for i in range(count):
            batch.z[i] = z[first + i] + shift
            batch.target[i] = target[first + i]
            batch.weight[i] = weight[first + i]
        evaluate_batch(kind, &batch, count)
        for i in range(count):
            out[0, first + i] = batch.value[i]
            out[1, first + i] = batch.slope[i]
            out[2, first + i] = batch.curvature[i]
        value += batch_sum(batch.value, count)
        slope += batch_sum(batch.slope, count)
        curvature += batch_sum(batch.curvature, count)
        first += count
    sums[part, 0] = value
    sums[part, 1] = slope
    sums[part, 2] = curvature


def evaluate(int kind, const double[::1] z, double shift, const double[::1] target,
             const double[::1] weight, double[:, ::1] out, double[:, ::1] sums, int team):
    """Write each row's value, slope and curvature at z + shift to `out`, and return their totals.

    `sums` is scratch space with one row for each part of the work.
    """
    cdef Py_ssize_t part
    cdef double value = 0, slope = 0, curvature = 0
    for part in prange(sums.shape[0], nogil=True, num_threads=team, schedule="static"):
        evaluate_range(kind, z, shift, target, weight, out, sums, part)
    for part in range(sums.shape[0]):
        value += sums[part, 0]
        slope += sums[part, 1]
        curvature += sums[part, 2]
    return value, slope, curvature
