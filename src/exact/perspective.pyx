"""Depth-first branch and bound on a few columns, by the perspective relaxation, for _solver/exact/perspective.py.

At a node each column is free, chosen or barred. The relaxation lets a free one be partly chosen, by a share z from
0 to 1. It then pays z times its cost, has its ridge divided by z, and must stay within z times its bounds. At the best
share that comes to a convex penalty (the reverse Huber): linear up to a knee, where z reaches 1, and the cost plus the
ridge beyond.

A limit on the number of columns gets a Lagrange multiplier, which is added to each cost so that the shares just fill
the room.

Each node at which the search ends is handed back with its point, and Python works out its bound anew, on all columns.
A proof trusts only that those nodes cover the first, and that multipliers are 0 where the size has no limit.
"""
import numpy as np

cimport cython
from libc.math cimport INFINITY, fabs, sqrt
from libc.stdint cimport int8_t, int64_t
from libc.string cimport memcpy
from scipy.linalg.cython_lapack cimport dpotrf, dpotrs

from buffers cimport cloned
from psnp_fast._kernels.forms cimport Form
from psnp_fast._kernels.working_set cimport largest_at

cpdef enum:
    FREE = 0
    CHOSEN = 1
    BARRED = 2

include "relaxation.pxi"

cdef enum:
    NONE = -1
    MOST_STEPS = 40
    MOST_HALVINGS = 30
    # In one step, so many columns may enter the model, or as many as it has.
    LEAST_ENTERING = 10


@cython.final
cdef class Perspective:
    """`size` is the most columns in a model, or -1. The cutoff is the lowest value so far times `cutoff_share`.

    `pass_work` is about the nanoseconds that the form takes for a gradient.
    The stack grows from the start of the nodes' arrays, and the nodes at which the search ended from their end.
    """

    cdef Form form
    cdef Relaxation model
    cdef const double[::1] costs, ridge, lower, upper
    cdef Py_ssize_t size, n_stacked
    cdef double cutoff_share, step_work
    cdef readonly int8_t[:, ::1] states
    cdef readonly double[:, ::1] points
    cdef readonly double[::1] multipliers, best
    cdef readonly int8_t[::1] is_open
    cdef readonly Py_ssize_t n_ended
    cdef readonly double least, work
    cdef double[::1] gains, spare, before
    cdef int64_t[::1] modelled
    cdef double intercept

    def __init__(self, Form form, costs, ridge, lower, upper, Py_ssize_t size, double cutoff_share,
                 Py_ssize_t capacity, double pass_work):
        n = len(costs)
        self.form, self.costs, self.ridge, self.lower, self.upper = form, costs, ridge, lower, upper
        self.size, self.cutoff_share, self.step_work = size, cutoff_share, pass_work + 15 * n
        self.model = Relaxation(n)
        self.states, self.points = np.empty((capacity, n), np.int8), np.empty((capacity, n))
        self.multipliers, self.is_open = np.empty(capacity), np.empty(capacity, np.int8)
        self.gains, self.spare, self.before, self.best = np.zeros((4, n))
        self.modelled = np.empty(n, np.int64)

    def begin(self, double least):
        """Forget the nodes and the work so far. `best` is written whenever a value under `least` is found."""
        self.n_ended, self.work, self.least = 0, 0, least

    def has_room(self):
        return 2 * self.n_ended < self.states.shape[0]

    def search(self, const int8_t[::1] state, const double[::1] point, double multiplier, double budget,
               bint may_split):
        """Search from one node, until the work is over the budget."""
        cdef Py_ssize_t top, column
        self.states[0, :], self.points[0, :], self.multipliers[0], self.n_stacked = state, point, multiplier, 1
        with nogil:
            while self.n_stacked:
                top = self.n_stacked - 1
                column = self.relax(&self.states[top, 0], &self.points[top, 0], &self.multipliers[top])
                if column == NONE or not may_split:
                    self.end_top(column != NONE)
                else:
                    self.split_top(column)
                if self.work >= budget or self.n_stacked + self.n_ended + 2 > self.states.shape[0]:
                    break
            while self.n_stacked:
                self.end_top(True)

    cdef void copy_node(self, Py_ssize_t source, Py_ssize_t target) noexcept nogil:
        if source != target:
            memcpy(&self.states[target, 0], &self.states[source, 0], self.form.size)
            memcpy(&self.points[target, 0], &self.points[source, 0], 8 * self.form.size)
            self.multipliers[target] = self.multipliers[source]

    cdef void end_top(self, bint is_open) noexcept nogil:
        self.n_stacked -= 1
        self.n_ended += 1
        self.copy_node(self.n_stacked, self.states.shape[0] - self.n_ended)
        self.is_open[self.states.shape[0] - self.n_ended] = is_open

    cdef void split_top(self, Py_ssize_t column) noexcept nogil:
        """Branch on a column. The half that has it comes first, since it leads to good models sooner."""
        self.copy_node(self.n_stacked - 1, self.n_stacked)
        self.states[self.n_stacked - 1, column], self.states[self.n_stacked, column] = BARRED, CHOSEN
        self.n_stacked += 1

    cdef Py_ssize_t relax(self, const int8_t *state, double *x, double *multiplier) except -2 nogil:
        """Solve a node's relaxation as far as is needed. Returns the column to branch on, or NONE if it is done."""
        cdef Py_ssize_t step, j, column = NONE, room = self.room_at(state)
        cdef double bound, primal, tightest, cutoff
        for j in range(self.form.size):
            if state[j] == BARRED or (state[j] == FREE and room == 0):
                x[j] = 0
        self.evaluate(x)
        for step in range(MOST_STEPS):
            self.form.measure(NULL, self.form.size)
            self.work += self.step_work
            self.keep_if_best(x)
            bound = self.bound_at(state, x, room, &tightest)
            cutoff = self.cutoff_share * self.least
            if bound >= cutoff:
                multiplier[0] = tightest
                return NONE
            if step:
                primal, column = self.form.value + self.model.feasible_penalty(room), self.model.most_fractional()
                # It cannot be pruned, and its relaxation is known better than its distance from the cutoff.
                if column != NONE and primal - bound < cutoff - primal:
                    return self.modelled[column]
            if room == 0 or not 0 < multiplier[0] < INFINITY:
                multiplier[0] = tightest
            self.open_model(state, x, room, min(multiplier[0], tightest))
            multiplier[0] = self.model.solve(room, multiplier[0], 0.02 * min(cutoff - bound, 1e-3 * cutoff))
            self.form.spend(self.model.work)
            self.work += self.model.work
            if not self.move(x):
                break
        column = self.model.most_fractional()
        if column == NONE:
            column = self.model.largest_free()
        return NONE if column == NONE else self.modelled[column]

    cdef Py_ssize_t room_at(self, const int8_t *state) noexcept nogil:
        """How many free columns the node may still take, or -1 if there is no limit."""
        cdef Py_ssize_t j, room = self.size
        if room >= 0:
            for j in range(self.form.size):
                room -= state[j] == CHOSEN
        return room

    cdef int evaluate(self, const double *x) except -1 nogil:
        cdef int64_t *support = <int64_t *>&self.spare[0]
        cdef Py_ssize_t j, count = 0
        for j in range(self.form.size):
            self.form.x[j], support[count] = x[j], j
            count += x[j] != 0
        self.form.reset(support, count, &self.intercept)
        self.form.copy_intercept(&self.intercept)
        return 0

    cdef void keep_if_best(self, const double *x) noexcept nogil:
        cdef Py_ssize_t j, count = 0
        cdef double value = self.form.value
        for j in range(self.form.size):
            if x[j] != 0:
                value += self.costs[j] + self.ridge[j] * x[j] * x[j] / 2
                count += 1
        if value < self.least and (self.size < 0 or count <= self.size):
            self.least = value
            memcpy(&self.best[0], x, 8 * self.form.size)

    cdef double bound_at(self, const int8_t *state, const double *x, Py_ssize_t room,
                         double *multiplier) noexcept nogil:
        """The node's dual bound from the loss's tangent plane at x. Writes the multiplier that makes it highest."""
        cdef Py_ssize_t j, count = 0
        cdef const double *gradient = &self.form.gradient[0]
        cdef double bound = self.form.value
        write_gains(gradient, &self.costs[0], &self.ridge[0], &self.lower[0], &self.upper[0], self.form.size,
                    &self.gains[0])
        for j in range(self.form.size):
            if x[j] != 0:
                bound -= gradient[j] * x[j]
            if state[j] == CHOSEN:
                bound -= self.gains[j]
            elif state[j] == FREE and self.gains[j] > 0:
                self.spare[count] = self.gains[j]
                count += 1
        multiplier[0] = 0
        if room == 0:
            multiplier[0] = INFINITY
            return bound
        if 0 < room <= count:
            multiplier[0] = largest_at(&self.spare[0], count, room - 1)
            bound -= room * multiplier[0]
        for j in range(count):
            bound -= max(self.spare[j] - multiplier[0], 0.0)
        return bound

    cdef int open_model(self, const int8_t *state, const double *x, Py_ssize_t room, double multiplier) except -1 nogil:
        """Set up a quadratic approximation in the columns that are in use, and in those that would gain most."""
        cdef Py_ssize_t j, place, count = 0, n_entering = 0
        cdef double least = multiplier
        for j in range(self.form.size):
            if x[j] != 0 or state[j] == CHOSEN:
                self.modelled[count] = j
                count += 1
            elif state[j] == FREE and self.gains[j] >= multiplier and self.gains[j] > 0:
                self.spare[n_entering] = self.gains[j]
                n_entering += 1
        if n_entering > max(count, <Py_ssize_t>LEAST_ENTERING):
            least = largest_at(&self.spare[0], n_entering, max(count, <Py_ssize_t>LEAST_ENTERING))
        for j in range(self.form.size):
            if x[j] == 0 and state[j] == FREE and self.gains[j] >= least and self.gains[j] > 0:
                self.modelled[count] = j
                count += 1
        self.form.hessian(&self.modelled[0], count, count, self.model.resize(count))
        self.work += 0.5 * count * count * (1 + (not self.form.is_quadratic) * self.form.n_rows / 8.0)
        for place in range(count):
            j = self.modelled[place]
            self.before[place] = x[j]
            self.model.set_variable(place, x[j], self.form.gradient[j], state[j] == FREE, self.costs[j], self.ridge[j],
                                    self.lower[j], self.upper[j])
        return 0

    cdef int move(self, double *x) except -1 nogil:
        """Go to the model's minimum, or so far towards it that the relaxation falls. False if x stays as it is."""
        cdef Py_ssize_t _, place, count = self.model.size
        cdef double start = self.form.value + self.model.penalty_at(&self.before[0])
        cdef bint has_moved = False
        for _ in range(MOST_HALVINGS):
            for place in range(count):
                x[self.modelled[place]] = self.model.x[place]
                has_moved |= self.model.x[place] != self.before[place]
            self.evaluate(x)
            if self.form.value + self.model.penalty_at(&self.model.x[0]) <= start + 1e-14 * fabs(start):
                return has_moved
            for place in range(count):
                self.model.x[place] = (self.model.x[place] + self.before[place]) / 2
        return False


cdef cloned write_gains(const double *gradient, const double *costs, const double *ridge, const double *lower,
                        const double *upper, Py_ssize_t count, double *out) noexcept nogil:
    """What each column could gain on the tangent plane, after its ridge and its cost."""
    cdef Py_ssize_t j
    cdef double aim
    for j in range(count):
        aim = min(max(-gradient[j] / max(ridge[j], 1e-300), lower[j]), upper[j])
        out[j] = -aim * (gradient[j] + ridge[j] * aim / 2) - costs[j]
