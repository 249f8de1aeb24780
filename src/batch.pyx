"""Rough steps along a path for many problems on one matrix, such as every class of every fold.

lane       one of the problems. It keeps only its non-zeros and its candidates, so that thousands are cheap to hold
candidate  a unit that the last pass ranked high for a lane. Its working set is its support and its candidates
screen     the pass, which serves many lanes at once (convoy/screen.pxi)
driver     moves lanes one after the other with a single core, and then screens for them all

core.pyx defines the other words.
"""
import numpy as np

cimport cython
from libc.math cimport INFINITY, exp2, fabs, pow, sqrt
from libc.stdint cimport int64_t
from libc.string cimport memcpy, memset
from scipy.linalg.cython_blas cimport sgemm

from buffers cimport ThreadPlan, cloned, sum_of
from entry_score cimport entry_rule
from psnp_fast._kernels.columns cimport Columns
from psnp_fast._kernels.forms cimport Form
from psnp_fast._kernels.coordinate_descent cimport Iteration, level
from psnp_fast._kernels.losses cimport PointwiseLoss, RowState
from psnp_fast._kernels.point cimport WORKING, Line, Iterate, Scratch, objective, rounding
from psnp_fast._kernels.scan cimport largest_at
from scalar_prox cimport threshold

include "batch/screening.pxi"

cdef enum:
    # A lane has room for so many candidates, and for so many more for each unit of its support.
    LEAST_ROOM = 50
    ROOM_PER_UNIT = 3
    MOST_ROUNDS = 10

# Candidates this many levels under their threshold stay in the working set, since others' moves may lift them.
cdef double MARGIN = 0.5
# The screen looks this many levels down: the margin, and a long step of a path.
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
    cdef double largest_slope, curvature  # of the rows: the largest norm, and the sum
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

    cdef int set_candidates(self, const int64_t *units, Py_ssize_t count) except -1 nogil:
        memcpy(self.candidates.reserve(count), units, 8 * count)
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
        """What the listed units that were not candidates would gain, in multiples of a unit's penalty.

        `entry` is the pull at which a unit enters.
        """
        cdef Py_ssize_t place, among_candidates = 0, in_support = 0
        cdef int64_t unit
        cdef double gain = 0
        for place in range(shortlist.count):
            unit = shortlist.units[place]
            if shortlist.pulls[place] <= entry:
                continue
            if holds(self.listed(), self.n_candidates, unit, &among_candidates):
                continue
            if not holds(self.support(), self.n_support, unit, &in_support):
                gain += pow(shortlist.pulls[place] / entry, 2 - q) - 1
        return gain


cdef inline bint holds(const int64_t *units, Py_ssize_t count, int64_t unit, Py_ssize_t *place) noexcept nogil:
    """Whether sorted units hold this one. `place` moves on, so later calls must ask for later units."""
    while place[0] < count and units[place[0]] < unit:
        place[0] += 1
    return place[0] < count and units[place[0]] == unit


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
    """For one thread. The point's form must be a ResidualForm on the screen's columns, with a loss of its own.

    The screen's factors are for rows whose curvatures sum to `usual_curvature`. A lane descends again if its new
    candidates promise `worth_a_round` times its penalty. A step is taken without the interpreter's lock, since a lane
    of small data takes less time than handing the lock over.
    """

    cdef Iterate point
    cdef Form form
    cdef RowState rows
    cdef Iteration iteration
    cdef Screener screen
    cdef double usual_curvature, worth_a_round
    cdef Panel panel
    cdef Scratch queue, slopes, lists, spare

    def __init__(self, Iterate point, Iteration iteration, Screener screen, double usual_curvature, double worth_a_round):
        self.point, self.iteration, self.screen, self.usual_curvature = point, iteration, screen, usual_curvature
        self.worth_a_round = worth_a_round
        self.form, self.rows = point.form, (<object>point.form).state
        self.queue, self.slopes, self.lists, self.spare = Scratch(), Scratch(), Scratch(), Scratch()

    cdef void **line_up(self, list lanes) except NULL:
        """Borrowed pointers, which can be followed without the lock."""
        cdef void **queue = <void **>self.queue.reserve(len(lanes))
        for place, lane in enumerate(lanes):
            queue[place] = <void *><PathState?>lane
        return queue

    def start(self, list lanes, const int64_t[::1] forced):
        """Move the lanes to their null models, which have only the forced units, and find their candidates."""
        cdef PathState lane
        cdef void **queue = self.line_up(lanes)
        self.point.lam = 1
        self.open_panel(len(lanes))
        cdef Py_ssize_t place
        for place, lane in enumerate(lanes):
            if forced.shape[0]:
                lane.set_candidates(&forced[0], forced.shape[0])
            with nogil:
                self.take(lane)
                lane.null_loss = self.point.scale = fabs(self.form.value)
                self.descend(lane, place, 0)
        with nogil:
            self.find_candidates(queue, 0)

    def step(self, list lanes, double lam, double enough):
        """Descend at this lam until gains are not `enough`."""
        cdef void **queue = self.line_up(lanes)
        cdef Py_ssize_t _, place, count = len(lanes)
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

    def entry_lam(self, PathState lane):
        """The lam at which the lane's next penalised unit is tried; 0 if what any would gain is lost in rounding."""
        cdef Iterate point = self.point
        cdef Py_ssize_t place, unit
        cdef double highest = -INFINITY, offset = entry_rule(1, point.q).offset, least
        cdef Line line
        self.take(lane)
        with nogil:
            point.measure(WORKING)
            least = 100 * rounding(point, objective(point)) + 1e-20 * point.scale
            for place in range(point.n_working):
                unit = point.working[place]
                line = point.orient(unit)
                if line.at == 0 and point.weights[unit] > 0 and line.slope * line.slope > least * fabs(line.curvature):
                    highest = max(highest, level(point, unit, line, offset))
        return 0.0 if highest == -INFINITY else exp2(min(max(highest, -900.0), 900.0))

    cdef int take(self, PathState lane) except -1 nogil:
        """Put the lane's problem, point and working set into the core."""
        self.form.adopt(lane.loss)
        return lane.restore(self.point)

    cdef int descend(self, PathState lane, Py_ssize_t place, double enough) except -1 nogil:
        """Move the lane that the core has taken, and write its slopes to this place of the panel."""
        cdef Py_ssize_t row, k, width = lane.loss.width
        self.drop_far_candidates()
        self.iteration.newton.steps_needed = lane.steps_needed
        lane.has_converged = self.iteration.run(self.point, self.iteration.limit, enough, True)
        lane.steps_needed = self.iteration.newton.steps_needed
        self.form.measure(&self.point.listed[0], 0)  # This lets the intercept catch up.
        lane.remember(self.point)
        for row in range(lane.watched.shape[0]):
            for k in range(width):
                lane.predictions[row, k] = self.rows.z[lane.watched[row] * width + k]
        self.write_slopes(lane, place)
        return 0

    cdef int drop_far_candidates(self) except -1 nogil:
        """Their exact levels show which need not be measured in every iteration."""
        cdef Py_ssize_t place, unit, kept = 0
        cdef double offset = entry_rule(self.point.lam, self.point.q).offset
        cdef Line line
        self.point.measure(WORKING)
        for place in range(self.point.n_working):
            unit = self.point.working[place]
            line = self.point.orient(unit)
            if line.at != 0 or level(self.point, unit, line, offset) > -MARGIN:
                self.point.working[kept] = unit
                kept += 1
        self.point.n_working = kept
        return 0

    cdef int open_panel(self, Py_ssize_t n_lanes) except -1 nogil:
        cdef Py_ssize_t width = self.rows.loss.width, stride = (n_lanes * width + VECTOR - 1) // VECTOR * VECTOR
        cdef Py_ssize_t size = self.form.n_rows * stride
        self.panel = Panel(n_lanes, width, stride, <float *>self.slopes.reserve(size // 2))
        memset(self.panel.slopes, 0, 4 * size)
        return 0

    cdef void write_slopes(self, PathState lane, Py_ssize_t place) noexcept nogil:
        cdef Py_ssize_t i, k, width = self.panel.width
        cdef const double *slopes = self.rows.rows.slope
        cdef double square, largest = 0, factor
        for i in range(self.form.n_rows):
            square = 0
            for k in range(width):
                square += slopes[i * width + k] * slopes[i * width + k]
            largest = max(largest, square)
        lane.largest_slope = sqrt(largest)
        lane.curvature = sum_of(&self.rows.totals[0], width) / width
        factor = 1 / lane.largest_slope if 0 < largest < INFINITY else 0
        for i in range(self.form.n_rows):
            for k in range(width):
                self.panel.slopes[i * self.panel.stride + place * width + k] = flushed(slopes[i * width + k] * factor)

    cdef double entry_pull(self, PathState lane, double lam) noexcept nogil:
        """About the pull at which a unit enters. It falls with the rows' curvature, as when classes come apart."""
        cdef double q = self.point.q, share = lane.curvature / self.usual_curvature
        if not lane.largest_slope > 0:
            return INFINITY
        return threshold(lam, q) * pow(share if share < 1 else 1.0, (1 - q) / (2 - q)) / lane.largest_slope

    cdef Py_ssize_t room_for(self, PathState lane) noexcept nogil:
        return min(LEAST_ROOM + ROOM_PER_UNIT * lane.n_support, self.point.n_groups)

    cdef int find_candidates(self, void **queue, double lam) except -1 nogil:
        """One pass for the queue's lanes, whose slopes are in the panel. A lam of 0 sets no floor.

        Those for which it finds enough to go again at this lam move to the front, and their number is returned.
        """
        cdef Py_ssize_t place, n_wanting = 0, all_room = 0, count = self.panel.n_lanes
        for place in range(count):
            all_room += self.room_for(<PathState>queue[place])
        self.lists.reserve(sizeof(Shortlist) // 8 * count + 6 * all_room)
        cdef Shortlist *shortlists = <Shortlist *>self.lists.cut(sizeof(Shortlist) // 8 * count)
        for place in range(count):
            shortlists[place] = self.blank_shortlist(<PathState>queue[place], lam)
        self.screen.rank(&self.panel, shortlists, self.lists.cut(2 * all_room), self.spare, self.form)
        for place in range(count):
            if self.hand_over(<PathState>queue[place], &shortlists[place], lam):
                queue[n_wanting] = queue[place]
                n_wanting += 1
        return n_wanting

    cdef Shortlist blank_shortlist(self, PathState lane, double lam) noexcept nogil:
        cdef Py_ssize_t room = self.room_for(lane)
        cdef double floor = self.entry_pull(lane, lam * exp2(-DEPTH))
        cdef double *pulls = self.lists.cut(2 * room)
        return Shortlist(floor, room, 0, pulls, <int64_t *>self.lists.cut(2 * room), &lane.boosts[0])

    cdef int hand_over(self, PathState lane, const Shortlist *shortlist, double lam) except -1 nogil:
        """Make the shortlist the lane's candidates. Returns whether the new ones are worth another descent."""
        cdef double gain = lane.unseen_gain(shortlist, self.entry_pull(lane, lam), self.point.q) if lam else 0
        lane.set_candidates(shortlist.units, shortlist.count)
        return gain > self.worth_a_round * lane.n_support and lane.n_support < self.iteration.max_groups


cdef inline float flushed(double slope) noexcept nogil:
    """A tiny slope would make products subnormal, which is slow."""
    return <float>slope if fabs(slope) > 1e-12 else 0
