"""Losses of the predictions z, with their derivatives and Hessian, and the intercept that minimises them.

H is the Hessian in z. A move of z is followed by the intercept's best response, so that the Hessian seen
from outside is H's Schur complement.
"""
import numpy as np

from cython.parallel cimport prange
from libc.math cimport INFINITY, exp, fabs, log, log1p, rint, sqrt
from libc.stdint cimport int64_t
from libc.string cimport memcpy
from scipy.linalg.cython_blas cimport dsyrk
from scipy.linalg.cython_lapack cimport dpotrf, dpotrs

from buffers cimport ThreadPlan, cloned, thread_plan_for, sum_of
from row_losses cimport BATCH, COX, HUBER, MULTINOMIAL, SQUARED, RowBatch, bounded_exp, evaluate_batch

include "losses/multinomial.pxi"
include "losses/cox.pxi"


cdef cloned evaluate_single(int kind, double delta, const double *target, const double *weight, const int64_t *which,
                            Py_ssize_t first, Py_ssize_t last, RowBuffers out) noexcept nogil:
    cdef RowBatch batch
    cdef Py_ssize_t i, count
    while first < last:
        count = min(<Py_ssize_t>BATCH, last - first)
        for i in range(count):
            batch.z[i] = out.z[first + i]
        if which == NULL:
            for i in range(count):
                batch.target[i], batch.weight[i] = target[first + i], weight[first + i]
        else:
            for i in range(count):
                batch.target[i], batch.weight[i] = target[which[first + i]], weight[which[first + i]]
        evaluate_batch(kind, delta, &batch, count)
        for i in range(count):
            out.value[first + i] = batch.value[i]
            out.derivative[first + i] = batch.derivative[i]
            out.curvature[first + i] = batch.curvature[i]
        first += count


cdef cloned evaluate_targets(const double *target, const double *weight, const int64_t *which, Py_ssize_t first,
                             Py_ssize_t last, Py_ssize_t width, RowBuffers out) noexcept nogil:
    cdef Py_ssize_t place, row, k
    cdef double error, total
    for place in range(first, last):
        row, total = place if which == NULL else which[place], 0
        for k in range(width):
            error = out.z[place * width + k] - target[row * width + k]
            out.derivative[place * width + k], out.curvature[place * width + k] = weight[row] * error, weight[row]
            total += error * error
        out.value[place] = 0.5 * weight[row] * total


cdef cloned sum_outputs(const double *u, Py_ssize_t n_rows, Py_ssize_t width, double *out) noexcept nogil:
    cdef Py_ssize_t i, k, first
    for k in range(width):
        out[k] = 0
    if width == 1:
        # Short sums keep rounding small over millions of rows.
        for first in range(0, n_rows, 1024):
            out[0] += sum_of(u + first, min(1024, n_rows - first))
    else:
        for i in range(n_rows):
            for k in range(width):
                out[k] += u[i * width + k]


cdef cloned add_scaled(double *out, const double *factors, const double *shift, double share, Py_ssize_t n_rows,
                       Py_ssize_t width) noexcept nogil:
    """Add share * shift[k] to each row's output k, times its factor if there are any."""
    cdef Py_ssize_t i, k
    cdef double step = share * shift[0]
    if width > 1:
        for i in range(n_rows):
            for k in range(width):
                out[i * width + k] += share * shift[k] * (1.0 if factors == NULL else factors[i * width + k])
    elif factors == NULL:
        for i in range(n_rows):
            out[i] += step
    else:
        for i in range(n_rows):
            out[i] += step * factors[i]


cdef cloned multiply(const double *a, const double *b, Py_ssize_t count, double *out) noexcept nogil:
    cdef Py_ssize_t i
    for i in range(count):
        out[i] = a[i] * b[i]


cdef class PointwiseLoss:
    """The data of a loss: checked targets, weights, offsets, which may be empty, and the steps of Cox's loss."""

    def __init__(self, int kind, const double[::1] target, const double[::1] weight, const double[::1] offset,
                 bint has_intercept, Py_ssize_t width, double delta, const int64_t[::1] entries,
                 const int64_t[::1] ends, const int64_t[::1] is_fresh, bint is_efron, double case_weight):
        self.kind, self.target, self.weight, self.has_intercept = kind, target, weight, has_intercept
        self.n_rows, self.width, self.delta = weight.shape[0], width, delta
        self.entries, self.ends, self.is_fresh, self.is_efron = entries, ends, is_fresh, is_efron
        self.case_weight = case_weight
        self.offset, self.ignores_shifts = offset, has_intercept or kind == COX

    cdef void adopt(self, PointwiseLoss other) noexcept nogil:
        """Take the vectors and the constants of a loss of the same kind and shape."""
        self.target, self.weight, self.offset = other.target, other.weight, other.offset
        self.entries, self.ends, self.is_fresh = other.entries, other.ends, other.is_fresh
        self.delta, self.case_weight = other.delta, other.case_weight

    cdef void evaluate(self, const int64_t *which, Py_ssize_t first, Py_ssize_t last, RowBuffers out) noexcept nogil:
        """Fill in these places of `out` from its z. They stand for the rows in `which`, unless that is NULL."""
        if self.kind == MULTINOMIAL:
            evaluate_softmax(&self.target[0], &self.weight[0], which, first, last, self.width, out)
        elif self.width > 1:
            evaluate_targets(&self.target[0], &self.weight[0], which, first, last, self.width, out)
        else:
            evaluate_single(self.kind, self.delta, &self.target[0], &self.weight[0], which, first, last, out)


cdef class RowState:
    """A loss at some z, which includes the intercept. `totals` are each output's summed curvature."""

    def __init__(self, PointwiseLoss loss):
        cdef Py_ssize_t m = loss.n_rows, width = loss.width, size = m * width
        cdef double[::1] large = np.empty(3 * size + m), small = np.zeros(width * (4 + width))
        self.loss, self.z, self.derivative = loss, large[:size], large[size:2 * size]
        self.curvature, self.values = large[2 * size:3 * size], large[3 * size:]
        self.intercept, self.totals, self.shift = small[:width], small[width:2 * width], small[2 * width:3 * width]
        self.gradient, self.coupling = small[3 * width:4 * width], small[4 * width:]
        self.bends = np.empty(size) if loss.kind in (HUBER, MULTINOMIAL, COX) else self.curvature
        self.risk = np.empty(size) if loss.kind == MULTINOMIAL else np.empty(1)
        self.rows = RowBuffers(&self.z[0], &self.values[0], &self.derivative[0], &self.curvature[0])
        self.make_room()

    cdef int make_room(self) except -1 nogil:
        """Allocate the memory for Cox's steps, whose number depends on the weights."""
        cdef Py_ssize_t size = sizeof(Step) // 8 * self.loss.ends.shape[0] + self.loss.entries.shape[0] + 1
        if self.loss.kind == COX and self.risk.shape[0] < size:
            with gil:
                self.risk = np.empty(size)
        return 0

    cdef void evaluate(self, ThreadPlan threads) noexcept nogil:
        cdef Py_ssize_t part, m = self.loss.n_rows
        threads = thread_plan_for(threads, 4.0 * m * self.loss.width)
        if self.loss.kind == COX:
            evaluate_cox(self, self.loss)
        elif threads.team == 1:
            self.loss.evaluate(NULL, 0, m, self.rows)
        else:
            # Cuts between whole batches give each row the same instructions whatever the team.
            for part in prange(threads.team, num_threads=threads.team, schedule="static"):
                self.loss.evaluate(NULL, (m // BATCH * part // threads.team) * BATCH,
                                   m if part + 1 == threads.team else (m // BATCH * (part + 1) // threads.team) * BATCH,
                                   self.rows)
        self.add_up()

    cdef void add_up(self) noexcept nogil:
        sum_outputs(self.rows.value, self.loss.n_rows, 1, &self.value)
        sum_outputs(self.rows.curvature, self.loss.n_rows, self.loss.width, &self.totals[0])
        self.is_prepared = False

    cdef void prepare(self) noexcept nogil:
        """Make H ready. Where it is diagonal, `bends` is that diagonal."""
        cdef Py_ssize_t i
        if self.is_prepared:
            return
        self.is_prepared = True
        if self.loss.kind == MULTINOMIAL:
            prepare_softmax(self)
            return
        if self.loss.kind == HUBER:
            # A little curvature keeps Newton's step finite when few rows are within delta.
            for i in range(self.loss.n_rows):
                self.bends[i] = self.curvature[i] * (1.0 if self.curvature[i] == self.loss.weight[i] else 1e-9)
        sum_outputs(&self.bends[0], self.loss.n_rows, self.loss.width, &self.coupling[0])

    cdef void apply_hessian(self, const double *move, double *out) noexcept nogil:
        """Write H times the move to `out`."""
        self.prepare()
        if self.loss.kind == COX:
            cox_hessian_times(self, self.loss, move, out)
        elif self.loss.kind == MULTINOMIAL:
            softmax_hessian_times(&self.bends[0], &self.loss.weight[0], self.loss.n_rows, self.loss.width, move,
                                  self.loss.width, 0, out)
        else:
            multiply(&self.bends[0], move, self.z.shape[0], out)

    cdef void absorb(self, double *u) noexcept nogil:
        """Set `shift` to the intercept's Newton step against the derivatives u, and u to the derivatives after it."""
        cdef int k, width = self.loss.width, one = 1, failed = 0
        if not self.loss.has_intercept:
            return
        self.prepare()
        sum_outputs(u, self.loss.n_rows, width, &self.gradient[0])
        for k in range(width):
            self.shift[k] = -self.gradient[k]
        if self.loss.kind == MULTINOMIAL:
            dpotrs(b"L", &width, &one, &self.coupling[0], &width, &self.shift[0], &width, &failed)
            softmax_hessian_times(&self.bends[0], &self.loss.weight[0], self.loss.n_rows, width,
                                  &self.shift[0], 0, 1, u)
            return
        for k in range(width):
            self.shift[k] = self.shift[k] / fabs(self.coupling[k]) if fabs(self.coupling[k]) > 1e-300 else 0
        add_scaled(u, &self.bends[0], &self.shift[0], 1, self.loss.n_rows, width)

    cdef void start(self, const double *intercept) noexcept nogil:
        """Add the offsets, and an intercept unless that is NULL, to a z that holds a bare product."""
        cdef double one = 1
        if self.loss.offset.shape[0]:
            add_scaled(self.rows.z, &self.loss.offset[0], &one, 1, self.z.shape[0], 1)
        self.intercept[:] = 0
        if intercept != NULL:
            self.move_intercept(intercept, 1)

    cdef void move_intercept(self, const double *shift, double share) noexcept nogil:
        add_scaled(&self.intercept[0], NULL, shift, share, 1, self.loss.width)
        add_scaled(self.rows.z, NULL, shift, share, self.loss.n_rows, self.loss.width)

    cdef void fit_intercept(self, ThreadPlan threads, double negligible) noexcept nogil:
        """Newton's iteration with backtracking. Steps in an exponent start short and may grow.

        A step that gains a `negligible` share of the value is exact on the parabola. It updates the total and
        the derivatives, but not each row's value.
        """
        cdef Py_ssize_t k, _, _shorter
        cdef double before, predicted, longest, share, taken
        cdef double reach = INFINITY if self.loss.kind == SQUARED or self.loss.kind == HUBER else 4
        for _ in range(200 * self.loss.has_intercept):
            # This leaves the derivatives that a whole step would give.
            self.absorb(self.rows.derivative)
            before, predicted, longest, taken = self.value, 0, 0, 0
            for k in range(self.loss.width):
                predicted -= self.shift[k] * self.gradient[k]
                longest = max(longest, fabs(self.shift[k]))
            if predicted <= negligible * before:
                self.move_intercept(&self.shift[0], 1)
                self.value -= predicted / 2
                return
            share = min(1.0, reach / longest)
            reach *= 4 if share < 1 else 1
            for _shorter in range(40):
                self.move_intercept(&self.shift[0], share - taken)
                self.evaluate(threads)
                # A hinge can jump to an equal value across its minimum, which must not pass for the end.
                if self.value <= before - 1e-4 * share * predicted or share * predicted < 1e-13 * before:
                    break
                taken, share = share, share / 4
            if not self.value < before or predicted < 1e-14 * self.value:
                return

    cdef void exchange(self, RowState other) noexcept nogil:
        self.z, other.z = other.z, self.z
        self.values, other.values = other.values, self.values
        self.derivative, other.derivative = other.derivative, self.derivative
        self.curvature, other.curvature = other.curvature, self.curvature
        self.bends, other.bends = other.bends, self.bends
        self.risk, other.risk = other.risk, self.risk
        self.intercept, other.intercept = other.intercept, self.intercept
        self.totals, other.totals = other.totals, self.totals
        self.rows, other.rows = other.rows, self.rows
        self.value, other.value = other.value, self.value
        self.is_prepared = other.is_prepared = False

    def move_to(self, const double[::1] product, const double[::1] intercept, bint refit, int parts, int team):
        """Evaluate at product + offset + intercept.

        If `refit`, that intercept is only where the search for it starts.
        """
        with nogil:
            memcpy(self.rows.z, &product[0], 8 * self.z.shape[0])
            self.start(&intercept[0])
            self.evaluate(ThreadPlan(parts, team))
            if refit:
                self.fit_intercept(ThreadPlan(parts, team), 1e-2 if self.loss.kind == SQUARED else 1e-13)

    def capped_value(self, const double[::1] z, double cap):
        """The loss at z, which has its offsets and intercept, if no row's counts for more than `cap`.

        It holds the interpreter's lock throughout, so threads may share this state.
        """
        cdef Py_ssize_t i
        cdef double total = 0
        if z.shape[0] != self.z.shape[0]:
            raise ValueError(f"z must have {self.z.shape[0]} entries, got {z.shape[0]}")
        memcpy(self.rows.z, &z[0], 8 * self.z.shape[0])
        self.evaluate(ThreadPlan(1, 1))
        if cap == INFINITY:
            return self.value
        for i in range(self.loss.n_rows):
            total += min(self.values[i], cap * self.loss.weight[i])
        return total

    def hessian_times(self, const double[::1] move, bint intercept_follows):
        cdef double[::1] out = np.empty(self.z.shape[0])
        with nogil:
            self.apply_hessian(&move[0], &out[0])
            if intercept_follows:
                self.absorb(&out[0])
        return out.base

    def hessian_diagonal(self):
        """H's diagonal, if H is diagonal and has one output; else None."""
        self.prepare()
        return None if self.loss.width > 1 or self.loss.kind == COX else np.asarray(self.bends)

    def log_hazards(self):
        """The logarithm of the baseline hazard at each step of Cox's loss, which is that of a row whose z is 0."""
        cdef Step *steps = steps_of(self)
        return np.array([log(steps[k].hazard) - steps[k].top for k in range(self.loss.ends.shape[0])])

    def risk_means(self):
        """The mean of the last move given to `hessian_times`, over each row's last risk set in Cox's loss."""
        cdef Py_ssize_t number, place
        cdef Step *steps = steps_of(self)
        cdef double[::1] out = np.zeros(self.loss.n_rows)
        for number in range(self.loss.ends.shape[0]):
            for place in range(self.loss.ends[number - 1] if number else 0, self.loss.ends[number]):
                if self.loss.entries[place] >= 0:
                    out[self.loss.entries[place]] = steps[number].moved / max(steps[number].total, 1e-300)
        return out.base
