"""Rough steps along a path for many problems on one matrix, such as every class of every fold.

state       one of the problems. It keeps only its non-zeros and its candidates, so that thousands are cheap to hold
candidate  a group that the last pass ranked high for a state. Its working set is its support and its candidates
screener     the pass, which serves many states at once (convoy/screener.pxi)
driver     moves states one after the other with a single core, and then screens for them all

core.pyx defines the other words.
"""
import numpy as np

cimport cython
from libc.math cimport INFINITY, exp2, fabs, pow, sqrt
from libc.stdint cimport int64_t
from libc.string cimport memcpy, memset
from scipy.linalg.cython_blas cimport sgemm

from buffers cimport ThreadPlan, cloned, sum_of
from entry_score cimport score_rule
from psnp_fast._kernels.columns cimport Columns
from psnp_fast._kernels.forms cimport Form
from psnp_fast._kernels.coordinate_descent cimport Iteration, entry_score
from psnp_fast._kernels.losses cimport PointwiseLoss, RowState
from psnp_fast._kernels.point cimport WORKING, Line, Iterate, Scratch, objective, rounding
from psnp_fast._kernels.scan cimport largest_at
from scalar_prox cimport threshold

include "batch/screening.pxi"

cdef enum:
    # A state has room for so many candidates, and for so many more for each group of its support.
    LEAST_ROOM = 50
    SIZE_PER_GROUP = 3
    MOST_ROUNDS = 10

# Candidates this many scores under their threshold stay in the working set, since others' moves may lift them.
cdef double MARGIN = 0.5
# The screener looks this many scores down: the margin, and a long step of a path.
cdef double DEPTH = 1.75


@cython.final
cdef class PathState:
    """It starts at 0. After each step, `predictions` holds z in the `watched` rows, with a column for each output."""

    cdef PointwiseLoss loss
    cdef const double[:] weights, ridge, scales
    cdef const float[::1] boosts
    cdef const int64_t[::1] watched
    cdef double[:, :] predictions
    cdef Scratch model, candidates  # the model is its intercepts, its support and its values
    cdef Py_ssize_t n_values, n_candidates
    cdef double null_loss, steps_needed
    cdef double largest_derivative, curvature  # of the rows: the largest norm, and the sum
    cdef readonly Py_ssize_t n_support
    cdef readonly double value
    cdef readonly bint has_converged

    def __init__(self, PointwiseLoss loss, const double[:] weights, const double[:] ridge, const double[:] scales,
                 const float[::1] boosts, const int64_t[::1] watched, double[:, :] predictions):
        self.loss, self.weights, self.ridge, self.scales = loss, weights, ridge, scales
        self.boosts, self.watched, self.predictions = boosts, watched, predictions
        self.model, self.candidates = Scratch(), Scratch()
        memset(self.model.reserve(loss.width), 0, 8 * loss.width)
        self.candidates.reserve(0)

    cdef inline double *intercept(self) noexcept nogil:
        return &self.model.values[0]

    cdef inline int64_t *support(self) noexcept nogil:
        return <int64_t *>&self.model.values[self.loss.width]

    cdef inline double *values(self) noexcept nogil:
        return &self.model.values[self.loss.width + self.n_support]

    cdef inline int64_t *listed(self) noexcept nogil:
        return <int64_t *>&self.candidates.values[0]

    def state(self):
        """The support, its values, and the intercepts."""
        cdef Py_ssize_t width = self.loss.width, end = width + self.n_support
        packed = np.array(self.model.values[:end + self.n_values])
        return packed[width:end].view(np.int64), packed[end:], packed[:width]

    cdef int set_candidates(self, const int64_t *groups, Py_ssize_t count) except -1 nogil:
        memcpy(self.candidates.reserve(count), groups, 8 * count)
        self.n_candidates = count
        return 0

    cdef int remember(self, Iterate point) except -1 nogil:
        cdef Py_ssize_t place
        point.variables(&point.support[0], point.n_support)
        self.n_support, self.n_values, self.value = point.n_support, point.n_listed, point.form.value
        point.form.copy_intercept(self.model.reserve(self.loss.width + self.n_support + self.n_values))
        memcpy(self.support(), &point.support[0], 8 * self.n_support)
        for place in range(self.n_values):
            self.values()[place] = point.x[point.listed[place]]
        return 0

    cdef int restore(self, Iterate point) except -1 nogil:
        cdef Py_ssize_t place
        point.weights, point.ridge, point.scales, point.scale = self.weights, self.ridge, self.scales, self.null_loss
        for place in range(point.n_support):
            point.place_at(point.support[place], 0)
        point.variables(self.support(), self.n_support)
        for place in range(self.n_values):
            point.x[point.listed[place]] = self.values()[place]
        point.n_working = merge(self.support(), self.n_support, self.listed(), self.n_candidates, &point.working[0])
        memcpy(&point.intercept[0], self.intercept(), 8 * self.loss.width)
        return point.reset()

    cdef double unseen_gain(self, const Shortlist *shortlist, double entry, double q) noexcept nogil:
        """What the listed groups that were not candidates would gain, in multiples of a group's penalty.

        `entry` is the pull at which a group enters.
        """
        cdef Py_ssize_t place, among_candidates = 0, in_support = 0
        cdef int64_t group
        cdef double gain = 0
        for place in range(shortlist.count):
            group = shortlist.groups[place]
            if shortlist.pulls[place] <= entry:
                continue
            if holds(self.listed(), self.n_candidates, group, &among_candidates):
                continue
            if not holds(self.support(), self.n_support, group, &in_support):
                gain += pow(shortlist.pulls[place] / entry, 2 - q) - 1
        return gain


cdef inline bint holds(const int64_t *groups, Py_ssize_t count, int64_t group, Py_ssize_t *place) noexcept nogil:
    """Whether sorted groups hold this one. `place` moves on, so later calls must ask for later groups."""
    while place[0] < count and groups[place[0]] < group:
        place[0] += 1
    return place[0] < count and groups[place[0]] == group


cdef Py_ssize_t merge(const int64_t *left, Py_ssize_t n_left, const int64_t *right, Py_ssize_t n_right,
                      int64_t *out) noexcept nogil:
    """Write the union of two sorted lists, and return its length."""
    cdef Py_ssize_t i = 0, j = 0, count = 0
    while i < n_left or j < n_right:
        out[count] = left[i] if j == n_right or (i < n_left and left[i] < right[j]) else right[j]
        i += i < n_left and left[i] == out[count]
        j += j < n_right and right[j] == out[count]
        count += 1
    return count


@cython.final
cdef class BatchSolver:
    """For one thread. The point's form must be a ResidualForm on the screener's columns, with a loss of its own.

    The screener's factors are for rows whose curvatures sum to `usual_curvature`. A state descends again if its new
    candidates promise `worth_a_round` times its penalty. A step is taken without the interpreter's lock, since a state
    of small data takes less time than handing the lock over.
    """

    cdef Iterate point
    cdef Form form
    cdef RowState rows
    cdef Iteration iteration
    cdef Screener screener
    cdef double usual_curvature, worth_a_round
    cdef Panel panel
    cdef Scratch queue, derivatives, lists, spare

    def __init__(self, Iterate point, Iteration iteration, Screener screener, double usual_curvature, double worth_a_round):
        self.point, self.iteration, self.screener, self.usual_curvature = point, iteration, screener, usual_curvature
        self.worth_a_round = worth_a_round
        self.form, self.rows = point.form, (<object>point.form).state
        self.queue, self.derivatives, self.lists, self.spare = Scratch(), Scratch(), Scratch(), Scratch()

    cdef void **line_up(self, list states) except NULL:
        """Borrowed pointers, which can be followed without the lock."""
        cdef void **queue = <void **>self.queue.reserve(len(states))
        for place, state in enumerate(states):
            queue[place] = <void *><PathState?>state
        return queue

    def start(self, list states, const int64_t[::1] forced):
        """Move the states to their null models, which have only the forced groups, and find their candidates."""
        cdef PathState state
        cdef void **queue = self.line_up(states)
        self.point.lam = 1
        self.open_panel(len(states))
        cdef Py_ssize_t place
        for place, state in enumerate(states):
            if forced.shape[0]:
                state.set_candidates(&forced[0], forced.shape[0])
            with nogil:
                self.take(state)
                state.null_loss = self.point.scale = fabs(self.form.value)
                self.descend(state, place, 0)
        with nogil:
            self.find_candidates(queue, 0)

    def step(self, list states, double lam, double enough):
        """Descend at this lam until gains are not `enough`."""
        cdef void **queue = self.line_up(states)
        cdef Py_ssize_t _, place, count = len(states)
        self.point.lam = lam
        with nogil:
            for _ in range(MOST_ROUNDS):
                self.open_panel(count)
                for place in range(count):
                    self.take(<PathState>queue[place])
                    self.descend(<PathState>queue[place], place, enough)
                count = self.find_candidates(queue, lam)
                if not count:
                    break

    def entry_lam(self, PathState state):
        """The lam at which the state's next penalised group is tried; 0 if what any would gain is lost in rounding."""
        cdef Iterate point = self.point
        cdef Py_ssize_t place, group
        cdef double highest = -INFINITY, offset = score_rule(1, point.q).offset, least
        cdef Line line
        self.take(state)
        with nogil:
            point.measure(WORKING)
            least = 100 * rounding(point, objective(point)) + 1e-20 * point.scale
            for place in range(point.n_working):
                group = point.working[place]
                line = point.orient(group)
                if line.at == 0 and point.weights[group] > 0 and line.derivative * line.derivative > least * fabs(line.curvature):
                    highest = max(highest, entry_score(point, group, line, offset))
        return 0.0 if highest == -INFINITY else exp2(min(max(highest, -900.0), 900.0))

    cdef int take(self, PathState state) except -1 nogil:
        """Put the state's problem, point and working set into the core."""
        self.form.adopt(state.loss)
        return state.restore(self.point)

    cdef int descend(self, PathState state, Py_ssize_t place, double enough) except -1 nogil:
        """Move the state that the core has taken, and write its derivatives to this place of the panel."""
        cdef Py_ssize_t row, k, width = state.loss.width
        self.drop_far_candidates()
        self.iteration.newton.steps_needed = state.steps_needed
        state.has_converged = self.iteration.run(self.point, self.iteration.limit, enough, True)
        state.steps_needed = self.iteration.newton.steps_needed
        self.form.measure(&self.point.listed[0], 0)  # This lets the intercept catch up.
        state.remember(self.point)
        for row in range(state.watched.shape[0]):
            for k in range(width):
                state.predictions[row, k] = self.rows.z[state.watched[row] * width + k]
        self.write_derivatives(state, place)
        return 0

    cdef int drop_far_candidates(self) except -1 nogil:
        """Their exact scores show which need not be measured in every iteration."""
        cdef Py_ssize_t place, group, kept = 0
        cdef double offset = score_rule(self.point.lam, self.point.q).offset
        cdef Line line
        self.point.measure(WORKING)
        for place in range(self.point.n_working):
            group = self.point.working[place]
            line = self.point.orient(group)
            if line.at != 0 or entry_score(self.point, group, line, offset) > -MARGIN:
                self.point.working[kept] = group
                kept += 1
        self.point.n_working = kept
        return 0

    cdef int open_panel(self, Py_ssize_t n_states) except -1 nogil:
        cdef Py_ssize_t width = self.rows.loss.width, stride = (n_states * width + VECTOR - 1) // VECTOR * VECTOR
        cdef Py_ssize_t size = self.form.n_rows * stride
        self.panel = Panel(n_states, width, stride, <float *>self.derivatives.reserve(size // 2))
        memset(self.panel.derivatives, 0, 4 * size)
        return 0

    cdef void write_derivatives(self, PathState state, Py_ssize_t place) noexcept nogil:
        cdef Py_ssize_t i, k, width = self.panel.width
        cdef const double *derivatives = self.rows.rows.derivative
        cdef double square, largest = 0, factor
        for i in range(self.form.n_rows):
            square = 0
            for k in range(width):
                square += derivatives[i * width + k] * derivatives[i * width + k]
            largest = max(largest, square)
        state.largest_derivative = sqrt(largest)
        state.curvature = sum_of(&self.rows.totals[0], width) / width
        factor = 1 / state.largest_derivative if 0 < largest < INFINITY else 0
        for i in range(self.form.n_rows):
            for k in range(width):
                self.panel.derivatives[i * self.panel.stride + place * width + k] = flushed(derivatives[i * width + k] * factor)

    cdef double entry_pull(self, PathState state, double lam) noexcept nogil:
        """About the pull at which a group enters. It falls with the rows' curvature, as when classes come apart."""
        cdef double q = self.point.q, share = state.curvature / self.usual_curvature
        if not state.largest_derivative > 0:
            return INFINITY
        return threshold(lam, q) * pow(share if share < 1 else 1.0, (1 - q) / (2 - q)) / state.largest_derivative

    cdef Py_ssize_t room_for(self, PathState state) noexcept nogil:
        return min(LEAST_ROOM + SIZE_PER_GROUP * state.n_support, self.point.n_groups)

    cdef int find_candidates(self, void **queue, double lam) except -1 nogil:
        """One pass for the queue's states, whose derivatives are in the panel. A lam of 0 sets no floor.

        Those for which it finds enough to go again at this lam move to the front, and their number is returned.
        """
        cdef Py_ssize_t place, n_wanting = 0, all_room = 0, count = self.panel.n_states
        for place in range(count):
            all_room += self.room_for(<PathState>queue[place])
        self.lists.reserve(sizeof(Shortlist) // 8 * count + 6 * all_room)
        cdef Shortlist *shortlists = <Shortlist *>self.lists.cut(sizeof(Shortlist) // 8 * count)
        for place in range(count):
            shortlists[place] = self.blank_shortlist(<PathState>queue[place], lam)
        self.screener.rank(&self.panel, shortlists, self.lists.cut(2 * all_room), self.spare, self.form)
        for place in range(count):
            if self.hand_over(<PathState>queue[place], &shortlists[place], lam):
                queue[n_wanting] = queue[place]
                n_wanting += 1
        return n_wanting

    cdef Shortlist blank_shortlist(self, PathState state, double lam) noexcept nogil:
        cdef Py_ssize_t room = self.room_for(state)
        cdef double floor = self.entry_pull(state, lam * exp2(-DEPTH))
        cdef double *pulls = self.lists.cut(2 * room)
        return Shortlist(floor, room, 0, pulls, <int64_t *>self.lists.cut(2 * room), &state.boosts[0])

    cdef int hand_over(self, PathState state, const Shortlist *shortlist, double lam) except -1 nogil:
        """Make the shortlist the state's candidates. Returns whether the new ones are worth another descent."""
        cdef double gain = state.unseen_gain(shortlist, self.entry_pull(state, lam), self.point.q) if lam else 0
        state.set_candidates(shortlist.groups, shortlist.count)
        return gain > self.worth_a_round * state.n_support and state.n_support < self.iteration.max_groups


cdef inline float flushed(double derivative) noexcept nogil:
    """A tiny derivative would make products subnormal, which is slow."""
    return <float>derivative if fabs(derivative) > 1e-12 else 0
