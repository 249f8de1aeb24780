# The losses of single rows. Free of branches and library calls, so that loops over rows vectorise.
from libc.math cimport fabs

from buffers cimport bits, from_bits

cdef enum:
    SQUARED = 0
    LOGISTIC = 1
    HINGE = 2
    QUARTIC = 3
    POISSON = 4
    HUBER = 5
    MULTINOMIAL = 6
    COX = 7
    TWEEDIE = 8
    BATCH = 128

cdef struct RowBatch:
    double z[BATCH]
    double target[BATCH]
    double weight[BATCH]
    double value[BATCH]
    double derivative[BATCH]
    double curvature[BATCH]


cdef inline double bounded_exp(double exponent) noexcept nogil:
    """exp to an ulp or two. It is 0 where it would be subnormal, and stops growing where squares would overflow."""
    cdef double t = min(max(exponent, -708.0), 300.0)
    # Adding 1.5 * 2^52 rounds to an integer and leaves it in the low bits.
    cdef double shifted = t * 1.4426950408889634 + 6755399441055744.0
    cdef double k = shifted - 6755399441055744.0
    cdef double r = (t - k * 0.6931471803691238) - k * 1.9082149292705877e-10
    cdef double s = r * r
    cdef double even = 1.0 / 2 + s * (1.0 / 24 + s * (1.0 / 720 + s * (
        1.0 / 40320 + s * (1.0 / 3628800 + s * (1.0 / 479001600)))))
    cdef double odd = 1.0 / 6 + s * (1.0 / 120 + s * (1.0 / 5040 + s * (
        1.0 / 362880 + s * (1.0 / 39916800 + s * (1.0 / 6227020800.0)))))
    cdef double power = (1 + (r + s * (even + r * odd))) * from_bits((bits(shifted) + 1023) << 52)
    return power if exponent > -708 else 0.0


cdef inline double log1p_of_unit(double e) noexcept nogil:
    """log(1 + e) for e in [0, 1], as the series of atanh about 1 or 2, whichever is nearer."""
    cdef double top = e - 1 if e > 0.4142 else e
    cdef double bottom = e + 3 if e > 0.4142 else e + 2
    cdef double base = 0.6931471805599453 if e > 0.4142 else 0.0
    cdef double t = top / bottom
    # The floor keeps the powers below from becoming subnormal, which is slow.
    cdef double s = max(fabs(t), 1e-20) * max(fabs(t), 1e-20)
    cdef double u = s * s
    cdef double even = 1.0 / 3 + u * (1.0 / 7 + u * (1.0 / 11 + u * (1.0 / 15 + u * (1.0 / 19))))
    cdef double odd = 1.0 / 5 + u * (1.0 / 9 + u * (1.0 / 13 + u * (1.0 / 17 + u * (1.0 / 21))))
    return base + 2 * (t + t * s * (even + s * odd))


cdef inline double grown(double rate, double x) noexcept nogil:
    """(exp(rate x) - 1) / rate, also for a rate at or near 0."""
    cdef double t = rate * x
    cdef double series = x * (1 + t * (1.0 / 2 + t * (1.0 / 6 + t * (1.0 / 24 + t * (1.0 / 120 + t * (
        1.0 / 720 + t * (1.0 / 5040 + t * (1.0 / 40320 + t / 362880))))))))
    return series if fabs(t) < 0.08 else (bounded_exp(t) * (1 + max(t - 300, 0.0)) - 1) / rate

cdef inline void evaluate_batch(int kind, double delta, RowBatch *batch, Py_ssize_t count) noexcept nogil:
    """Fill in the weighted value and both derivatives of the first `count` rows."""
    cdef Py_ssize_t i
    cdef double error, margin, e, share, miss
    if kind == SQUARED:
        for i in range(count):
            error = batch.z[i] - batch.target[i]
            batch.value[i] = 0.5 * batch.weight[i] * error * error
            batch.derivative[i] = batch.weight[i] * error
            batch.curvature[i] = batch.weight[i]
    elif kind == LOGISTIC:
        for i in range(count):
            margin = batch.z[i] * batch.target[i]
            e = bounded_exp(-fabs(margin))
            share = 1 / (1 + e)
            miss = e * share if margin > 0 else share
            batch.value[i] = batch.weight[i] * (log1p_of_unit(e) + (0.0 if margin > 0 else -margin))
            batch.derivative[i] = -batch.weight[i] * batch.target[i] * miss
            # Far on the wrong side the derivative stays 1; a floor keeps derivative / curvature finite.
            batch.curvature[i] = batch.weight[i] * max(e * share * share, 1e-12 * miss)
    elif kind == HINGE:
        for i in range(count):
            error = 1 - batch.z[i] * batch.target[i]
            miss = 0.0 if error < 0 else error
            batch.value[i] = 0.5 * batch.weight[i] * miss * miss
            batch.derivative[i] = -batch.weight[i] * batch.target[i] * miss
            batch.curvature[i] = batch.weight[i] * (1.0 if error > 0 else 0.0)
    elif kind == POISSON:
        # The target is the count's logarithm. Near it, a series avoids subtracting large numbers.
        for i in range(count):
            error, e, share = batch.z[i] - batch.target[i], bounded_exp(batch.z[i]), bounded_exp(batch.target[i])
            miss = share * error * error * (1.0 / 2 + error * (1.0 / 6 + error * (1.0 / 24 + error * (
                1.0 / 120 + error * (1.0 / 720 + error * (1.0 / 5040 + error * (1.0 / 40320 + error * (
                    1.0 / 362880 + error / 3628800))))))))
            margin = e * (1 + max(batch.z[i] - 300, 0.0)) - share - share * error
            batch.value[i] = batch.weight[i] * (miss if fabs(error) < 0.08 else margin)
            batch.derivative[i] = batch.weight[i] * (e - share)
            batch.curvature[i] = batch.weight[i] * max(e, 1e-12 * share)
    elif kind == TWEEDIE:
        # delta is the power. The target is the logarithm of y, and is under -1000 only where y is 0.
        for i in range(count):
            error, e = batch.z[i] - batch.target[i], bounded_exp((2 - delta) * batch.z[i])
            share = bounded_exp(batch.target[i] + (1 - delta) * batch.z[i])
            miss = bounded_exp((2 - delta) * batch.target[i]) * (grown(2 - delta, error) - grown(1 - delta, error))
            batch.value[i] = batch.weight[i] * (miss if batch.target[i] > -1000 else e / (2 - delta))
            batch.derivative[i] = batch.weight[i] * (e - share)
            batch.curvature[i] = batch.weight[i] * max((2 - delta) * e + (delta - 1) * share, 1e-12 * (e + share))
    elif kind == HUBER:
        # Beyond delta this is the curvature of the parabola above the loss, which keeps single steps finite.
        for i in range(count):
            error = batch.z[i] - batch.target[i]
            miss = min(max(error, -delta), delta)
            batch.value[i] = batch.weight[i] * miss * (error - 0.5 * miss)
            batch.derivative[i] = batch.weight[i] * miss
            batch.curvature[i] = batch.weight[i] * (delta / max(fabs(error), delta))
    else:
        for i in range(count):
            error = batch.z[i] * batch.z[i] - batch.target[i]
            batch.value[i] = 0.25 * batch.weight[i] * error * error
            batch.derivative[i] = batch.weight[i] * error * batch.z[i]
            batch.curvature[i] = batch.weight[i] * (error + 2 * batch.z[i] * batch.z[i])
