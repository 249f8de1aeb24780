"""The batched path solver: inexact steps along a path for many problems on one matrix, such as all classes and folds.

A PathState is one problem. It keeps only its non-zeros and its candidates, which are the groups that the last screening
ranked highest, so that thousands are cheap to hold. A BatchSolver moves the states one after the other with a single
core. A Screener then ranks the groups for all of them in one pass over the matrix. core.pyx defines the other terms.
"""
import numpy as np

from psnp_fast._kernels import working_set

cimport cython
from libc.math cimport INFINITY, exp2, fabs, log2, pow, sqrt
from libc.stdint cimport int64_t
from libc.string cimport memcpy, memset
from scipy.linalg.cython_blas cimport sgemm

from buffers cimport ThreadPlan, cloned, sum_of
from entry_score cimport fast_log2, score_rule
from psnp_fast._kernels.columns cimport Columns
from psnp_fast._kernels.coordinate_descent cimport Iteration, entry_score
from psnp_fast._kernels.forms cimport Form
from psnp_fast._kernels.losses cimport PointwiseLoss, RowState
from psnp_fast._kernels.point cimport WORKING, Iterate, Line, Scratch, can_gain, objective
from psnp_fast._kernels.working_set cimport (
    GroupList, Scores, Shortlist, count_violators, keep_highest, offer, select_working_set, unite,
)
from scalar_prox cimport threshold

include "batch/screening.pxi"

cdef enum:
    # The candidates that a state has room for grow by so many for each group of its support.
    SIZE_PER_GROUP = 3
    MOST_ROUNDS = 10

cdef double MARGIN = working_set.BATCH_MARGIN
cdef Py_ssize_t MIN_SIZE = working_set.MIN_BATCH_SIZE
# Screening looks this far under the threshold: the margin, and a long step of a path.
cdef double DEPTH = MARGIN + 1.25
# In a large model a second iteration gains about a hundredth of the first, and changes no prediction by much. The
# tolerance therefore grows in proportion to a support of more groups than this, up to this factor.
cdef double LOOSENING_SIZE = 50
cdef double MOST_LOOSENING = 20


@cython.final
cdef class PathState:
    """One problem, which starts at 0. Each step writes z in the `test_rows` to `predictions`, a column an output."""

    cdef PointwiseLoss loss
    cdef const double[:] weights, ridge, scales
    cdef const float[::1] fold_factors
    cdef const int64_t[::1] test_rows
    cdef double[:, :] predictions
    cdef Scratch model, candidates  # the model is its intercepts, its support and its values
    cdef Py_ssize_t n_values, n_candidates
    cdef double null_loss, steps_needed
    cdef double largest_derivative, curvature  # of the rows: the largest norm, and the sum
    cdef readonly Py_ssize_t n_support
    cdef readonly double value
    cdef readonly bint has_converged

    def __init__(self, PointwiseLoss loss, const double[:] weights, const double[:] ridge, const double[:] scales,
                 const float[::1] fold_factors, const int64_t[::1] test_rows, double[:, :] predictions):
        self.loss, self.weights, self.ridge, self.scales = loss, weights, ridge, scales
        self.fold_factors, self.test_rows, self.predictions = fold_factors, test_rows, predictions
        self.model, self.candidates = Scratch(), Scratch()
        memset(self.model.reserve(loss.width), 0, 8 * loss.width)
        self.candidates.reserve(0)

    cdef inline double *intercept(self) noexcept nogil:
        return &self.model.values[0]

    cdef inline int64_t *support(self) noexcept nogil:
        return <int64_t *>&self.model.values[self.loss.width]

    cdef inline double *values(self) noexcept nogil:
        return &self.model.values[self.loss.width + self.n_support]

    cdef inline GroupList held(self) noexcept nogil:
        return GroupList(self.support(), self.n_support)

    cdef inline GroupList listed(self) noexcept nogil:
        return GroupList(<int64_t *>&self.candidates.values[0], self.n_candidates)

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
        point.n_working = unite(self.held(), self.listed(), &point.working[0])
        memcpy(&point.intercept[0], self.intercept(), 8 * self.loss.width)
        return point.reset()


@cython.final
cdef class BatchSolver:
    """One thread's solver. The point's form must be a ResidualForm on the screener's columns, with a loss of its own.

    The screener's factors are for rows whose curvatures sum to `usual_curvature`. A state descends again if its new
    candidates promise `kkt_tol` times its penalty. A step is taken without the interpreter's lock, since a small
    problem takes less time than handing the lock over.
    """

    cdef Iterate point
    cdef Form form
    cdef RowState rows
    cdef Iteration iteration
    cdef Screener screener
    cdef double usual_curvature, kkt_tol
    cdef Panel panel
    cdef Scratch queue, derivatives, lists, spare

    def __init__(self, Iterate point, Iteration iteration, Screener screener, double usual_curvature,
                 double kkt_tol):
        self.point, self.iteration, self.screener, self.usual_curvature = point, iteration, screener, usual_curvature
        self.kkt_tol = kkt_tol
        self.form, self.rows = point.form, (<object>point.form).state
        self.queue, self.derivatives, self.lists, self.spare = Scratch(), Scratch(), Scratch(), Scratch()

    cdef void **enqueue(self, list states) except NULL:
        """Queue the states as borrowed pointers, which can be followed without the lock."""
        cdef void **queue = <void **>self.queue.reserve(len(states))
        for place, state in enumerate(states):
            queue[place] = <void *><PathState?>state
        return queue

    def start(self, list states, const int64_t[::1] forced):
        """Move the states to their null models, which have only the forced groups, and find their candidates."""
        cdef PathState state
        cdef void **queue = self.enqueue(states)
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

    def step(self, list states, double lam, double ftol):
        """Descend at this lam until a gain is under `ftol` times the penalty."""
        cdef void **queue = self.enqueue(states)
        cdef Py_ssize_t _, place, count = len(states)
        self.point.lam = lam
        with nogil:
            for _ in range(MOST_ROUNDS):
                self.open_panel(count)
                for place in range(count):
                    self.take(<PathState>queue[place])
                    self.descend(<PathState>queue[place], place, ftol)
                count = self.find_candidates(queue, lam)
                if not count:
                    break

    def entry_lam(self, PathState state):
        """The lam at which the state's next penalised group is tried; 0 if what any would gain is lost in rounding."""
        cdef Iterate point = self.point
        cdef Py_ssize_t place, group
        cdef double highest = -INFINITY, offset = score_rule(1, point.q).offset, value
        cdef Line line
        self.take(state)
        with nogil:
            point.measure(WORKING)
            value = objective(point)
            for place in range(point.n_working):
                group = point.working[place]
                line = point.orient(group)
                if can_gain(point, group, line, value):
                    highest = max(highest, entry_score(point, group, line, offset))
        return 0.0 if highest == -INFINITY else exp2(min(max(highest, -900.0), 900.0))

    cdef int take(self, PathState state) except -1 nogil:
        """Put the state's problem, point and working set into the core."""
        self.form.adopt(state.loss)
        return state.restore(self.point)

    cdef int descend(self, PathState state, Py_ssize_t place, double ftol) except -1 nogil:
        """Move the state that the core has taken, and write its derivatives to this place of the panel."""
        cdef Py_ssize_t row, k, width = state.loss.width
        self.select(self.point)
        self.iteration.newton.steps_needed = state.steps_needed
        ftol *= min(max(state.n_support / LOOSENING_SIZE, 1.0), MOST_LOOSENING)
        state.has_converged = self.iteration.run(self.point, self.iteration.limit, ftol, True)
        state.steps_needed = self.iteration.newton.steps_needed
        self.form.measure(&self.point.listed[0], 0)  # This lets the intercept catch up.
        state.remember(self.point)
        for row in range(state.test_rows.shape[0]):
            for k in range(width):
                state.predictions[row, k] = self.rows.z[state.test_rows[row] * width + k]
        self.write_derivatives(state, place)
        return 0

    cdef int select(self, Iterate point) except -1 nogil:
        """Select the working set from the support and the candidates, by their exact entry scores."""
        cdef Py_ssize_t place, group, count = point.n_working
        cdef Scores scores = Scores(<float *>self.lists.reserve(count), &point.working[0], count, 0)
        cdef GroupList support = GroupList(&point.support[0], point.n_support)
        cdef double offset = score_rule(point.lam, point.q).offset
        point.measure(WORKING)
        for place in range(count):
            group = point.working[place]
            scores.values[place] = entry_score(point, group, point.orient(group), offset)
        point.n_working = select_working_set(scores, support, MARGIN, count, &point.working[0], self.spare)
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
        cdef float *out = self.panel.derivatives + place * width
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
                out[i * self.panel.stride + k] = flushed(derivatives[i * width + k] * factor)

    cdef double entry_gradient(self, PathState state, double lam) noexcept nogil:
        """About the scaled gradient at which a group enters. It falls with the rows' curvature, as classes separate."""
        cdef double q = self.point.q, share = state.curvature / self.usual_curvature
        if not state.largest_derivative > 0:
            return INFINITY
        return threshold(lam, q) * pow(share if share < 1 else 1.0, (1 - q) / (2 - q)) / state.largest_derivative

    cdef Py_ssize_t size_for(self, PathState state) noexcept nogil:
        return min(MIN_SIZE + SIZE_PER_GROUP * state.n_support, self.point.n_groups)

    cdef int find_candidates(self, void **queue, double lam) except -1 nogil:
        """Screen for the queue's states, whose derivatives are in the panel. A lam of 0 sets no floor.

        Those that violate the KKT conditions at this lam move to the front, and their number is returned.
        """
        cdef Py_ssize_t place, n_unfinished = 0, total_size = 0, count = self.panel.n_states
        for place in range(count):
            total_size += self.size_for(<PathState>queue[place])
        self.lists.reserve(sizeof(Ranking) // 8 * count + 5 * total_size)
        cdef Ranking *rankings = <Ranking *>self.lists.cut(sizeof(Ranking) // 8 * count)
        cdef double *spare = self.lists.cut(2 * total_size)
        for place in range(count):
            rankings[place] = self.blank_ranking(<PathState>queue[place], lam, spare)
        self.screener.rank(&self.panel, rankings, self.spare, self.form)
        for place in range(count):
            if self.renew_candidates(<PathState>queue[place], rankings[place].shortlist.scores, lam):
                queue[n_unfinished] = queue[place]
                n_unfinished += 1
        return n_unfinished

    cdef Ranking blank_ranking(self, PathState state, double lam, double *spare) noexcept nogil:
        cdef Py_ssize_t size = self.size_for(state)
        cdef double power = 2 - self.point.q, floor = self.entry_gradient(state, lam * exp2(-DEPTH))
        cdef float *values = <float *>self.lists.cut(size)
        cdef int64_t *groups = <int64_t *>self.lists.cut(2 * size)
        cdef Scores scores = Scores(values, groups, 0, power * log2(self.entry_gradient(state, lam)))
        return Ranking(Shortlist(scores, size, -INFINITY, spare), floor, power, &state.fold_factors[0])

    cdef int renew_candidates(self, PathState state, Scores scores, double lam) except -1 nogil:
        """Make the scored groups the state's candidates. Returns whether the new ones are worth another descent."""
        cdef Py_ssize_t n_violators = count_violators(scores, state.held(), state.listed(), self.kkt_tol)
        state.set_candidates(scores.groups, scores.count)
        return lam > 0 and n_violators > 0 and state.n_support < self.iteration.max_groups


cdef inline float flushed(double derivative) noexcept nogil:
    """Round a tiny derivative to 0, since it would make products subnormal, which is slow."""
    return <float>derivative if fabs(derivative) > 1e-12 else 0
