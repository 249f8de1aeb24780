"""The proximal step taken one column at a time, each move confirmed on the true objective."""
from libc.math cimport fabs, pow
from libc.stdint cimport int64_t, uint8_t

from buffers cimport cloned, fetch_ahead, fetch_column, row_at, row_t, value_t
from row_losses cimport BATCH, SQUARED, Batch, batch_sum, evaluate_batch
from scalar_prox cimport scalar_prox

cdef enum:
    # The columns of `state`, which has one row for each row of the matrix.
    SLOPE = 0
    CURVATURE = 1
    Z = 2
    VALUE = 3
    ATTEMPTS = 5
    # Up to this many rows, moving the intercept with every column is cheap.
    FEW_ROWS = 2048

cdef struct Sums:
    double change  # of the loss
    double before  # the loss of the touched rows, which bounds the rounding of `change`
    double slope
    double curvature
    double mean  # sum of h a

cdef struct Rule:
    int kind
    double q
    double step
    bint positive


cdef cloned measure(const value_t[::1] data, const row_t[::1] rows, Py_ssize_t start, Py_ssize_t length,
                    const double[:, ::1] state, Sums *sums) noexcept nogil:
    cdef Py_ssize_t k, i, j
    cdef double a, b, slope = 0, curvature = 0, mean = 0
    # Two entries a turn halve the chain of dependent additions.
    for k in range(length // 2):
        fetch_ahead(data, rows, start + 2 * k)
        i, j = row_at(rows, start, 2 * k), row_at(rows, start, 2 * k + 1)
        a, b = data[start + 2 * k], data[start + 2 * k + 1]
        slope += a * state[i, SLOPE] + b * state[j, SLOPE]
        curvature += a * state[i, CURVATURE] * a + b * state[j, CURVATURE] * b
        mean += a * state[i, CURVATURE] + b * state[j, CURVATURE]
    if length % 2:
        i, a = row_at(rows, start, length - 1), data[start + length - 1]
        slope += a * state[i, SLOPE]
        curvature += a * state[i, CURVATURE] * a
        mean += a * state[i, CURVATURE]
    sums.slope, sums.curvature, sums.mean = slope, curvature, mean


cdef cloned attempt(const value_t[::1] data, const row_t[::1] rows, Py_ssize_t start, Py_ssize_t length,
                    double move, int kind, const double[::1] target, const double[::1] weight,
                    const double[:, ::1] state, double[:, ::1] trial, Sums *sums) noexcept nogil:
    """Write the state of the column's rows after a move to `trial`, and its sums."""
    cdef Batch batch
    cdef double before[BATCH]
    cdef Py_ssize_t first = 0, count, k, i
    sums.change = sums.before = sums.slope = 0
    while first < length:
        count = min(<Py_ssize_t>BATCH, length - first)
        for k in range(count):
            i = row_at(rows, start, first + k)
            batch.z[k] = state[i, Z] + move * data[start + first + k]
            batch.target[k] = target[i]
            batch.weight[k] = weight[i]
            before[k] = state[i, VALUE]
        evaluate_batch(kind, &batch, count)
        for k in range(count):
            trial[first + k, SLOPE] = batch.slope[k]
            trial[first + k, CURVATURE] = batch.curvature[k]
            trial[first + k, Z] = batch.z[k]
            trial[first + k, VALUE] = batch.value[k]
        for k in range(count):
            batch.value[k] -= before[k]
            batch.slope[k] *= data[start + first + k]
        sums.change += batch_sum(batch.value, count)
        sums.before += batch_sum(before, count)
        sums.slope += batch_sum(batch.slope, count)
        first += count


cdef inline double power(double x, double q) noexcept nogil:
    return 0.0 if x == 0 else (1.0 if q == 0 else pow(fabs(x), q))


cdef inline double propose(double x, double slope, double alpha, double lam, Rule *rule) noexcept nogil:
    return scalar_prox(x - alpha * slope, alpha * lam, rule.q, rule.positive)


cdef double move_column(const value_t[::1] data, const row_t[::1] rows, Py_ssize_t start, Py_ssize_t length,
                        double x, double slope, double curvature, double ridge, double lam, Rule *rule,
                        const double[::1] target, const double[::1] weight,
                        double[:, ::1] state, double[:, ::1] trial) noexcept nogil:
    """Move one coefficient from x if that lowers the objective, and return where it is."""
    cdef Sums after
    cdef Py_ssize_t k, i
    cdef int _
    cdef double alpha, to, short_of, change, pull
    slope += ridge * x
    alpha = 1 / fabs(curvature + ridge)
    if curvature + ridge == 0:
        to = 0  # No row feels this column here, so it may be dropped for nothing.
    else:
        to = propose(x, slope, alpha, lam, rule)
    if (x == 0) != (to == 0) and rule.step < 1 and curvature + ridge != 0:
        # A short step only holds the support still; values move by whole steps.
        short_of = propose(x, slope, alpha * rule.step, lam, rule)
        to = short_of if (x == 0) == (short_of == 0) else to
    for _ in range(ATTEMPTS):
        if to == x:
            break
        attempt(data, rows, start, length, to - x, rule.kind, target, weight, state, trial, &after)
        change = (after.change + ridge * (to - x) * (to + x) / 2
                  + lam * (power(to, rule.q) - power(x, rule.q)))
        # Within rounding, let a value be refined but never let the support change.
        if change < (1e-15 if x != 0 and to != 0 else -1e-14) * (after.before + lam * power(x, rule.q)):
            for k in range(length):
                i = row_at(rows, start, k)
                state[i, SLOPE] = trial[k, SLOPE]
                state[i, CURVATURE] = trial[k, CURVATURE]
                state[i, Z] = trial[k, Z]
                state[i, VALUE] = trial[k, VALUE]
            return to
        if rule.kind == SQUARED:
            break
        pull = after.slope + ridge * to + (lam * rule.q * power(to, rule.q) / to if x == 0 else 0)
        if x == 0 and pull * to / 2 < change:
            # The slope here is too gentle for a shorter move to make up the loss.
            break
        to = x + (to - x) * (0.7 if x == 0 else 0.3)
    return x


def sweep(const value_t[::1] data, const row_t[::1] rows, const int64_t[::1] starts, const int64_t[::1] ends,
          const int64_t[::1] order, double[::1] x, const double[:] ridge, const double[:] weights,
          double lam, double q, bint positive, double step,
          int kind, const double[::1] target, const double[::1] weight, bint intercept,
          double[:, ::1] state, double[:, ::1] trial, double[::1] centred):
    """Visit the columns in `order`, updating x and `state`. Return how far the intercept moved.

    A step is `step` over the column's curvature. `trial` and `centred` are scratch space.
    """
    cdef Rule rule = Rule(kind, q, step, positive)
    cdef Sums sums
    cdef const uint8_t[::1] every_row = b"\0"
    cdef const double[::1] column = centred
    cdef Py_ssize_t place, j, k, i, start, length, m = state.shape[0], touched = 4 * m
    cdef double before, mean, share, total = 0, shift = 0
    with nogil:
        for place in range(order.shape[0]):
            fetch_column(data, rows, starts[order[min(place + 2, order.shape[0] - 1)]])
            j = order[place]
            start, length, before = starts[j], ends[j] - starts[j], x[j]
            if intercept and touched >= 4 * m:
                for i in range(m):
                    centred[i] = 1
                measure(column, every_row, 0, m, state, &sums)
                total, touched = sums.curvature, 0
                if total > 0:
                    shift += refit_intercept(column, every_row, &sums, kind, target, weight, state, trial)
            measure(data, rows, start, length, state, &sums)
            share = sums.mean * (sums.mean / total) / sums.curvature if total > 0 else 0
            if total > 0 and (m <= FEW_ROWS or share > 0.05):
                # Move the intercept against the column, so that the column's mean does not matter.
                total = 0
                for i in range(m):
                    total += state[i, CURVATURE]
                mean = sums.mean / total if total > 0 else 0
                share = sums.curvature
                for i in range(m):
                    centred[i] = -mean
                for k in range(length):
                    centred[row_at(rows, start, k)] += data[start + k]
                measure(column, every_row, 0, m, state, &sums)
                if fabs(sums.curvature) <= 1e-13 * fabs(share):
                    sums.slope = sums.curvature = 0  # What is left of a constant column is rounding.
                x[j] = move_column(column, every_row, 0, m, before, sums.slope, sums.curvature,
                                   ridge[j], lam * weights[j], &rule, target, weight, state, trial)
                shift -= mean * (x[j] - before)
                touched += m * (x[j] != before)
            else:
                x[j] = move_column(data, rows, start, length, before, sums.slope, sums.curvature,
                                   ridge[j], lam * weights[j], &rule, target, weight, state, trial)
                if intercept and x[j] != before:
                    touched += count_nonzero(data, start, length)
    return shift


cdef double refit_intercept(const double[::1] ones, const uint8_t[::1] every_row, Sums *sums, int kind,
                            const double[::1] target, const double[::1] weight,
                            double[:, ::1] state, double[:, ::1] trial) noexcept nogil:
    cdef Rule free = Rule(kind, 0, 1, False)
    return move_column(ones, every_row, 0, ones.shape[0], 0, sums.slope, sums.curvature, 0, 0, &free,
                       target, weight, state, trial)


cdef inline Py_ssize_t count_nonzero(const value_t[::1] data, Py_ssize_t start,
                                     Py_ssize_t length) noexcept nogil:
    # Stored zeros must not count, or dense and sparse input would take different paths.
    cdef Py_ssize_t k, count = 0
    for k in range(length):
        count += data[start + k] != 0
    return count
