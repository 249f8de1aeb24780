"""The compiled core: coordinate descent, Newton steps and swaps on a working set, free of the interpreter's lock.

It lowers F = loss + sum(ridge x^2) / 2 + lam sum(weight size^q). These terms hold for all of the search:

group        the adjacent variables that enter or leave as one. Most groups are a single feature
size         of a group: |x|, or for several variables the norm of scales * x
ray          a group's direction, of size 1: where it points, or at 0 where its gradient leads. Each single move is
             along a ray, so the scalar proximal map serves any group
support      the groups that are not 0
entry score  of a group at 0: log2 of (the lam at which it would enter) / lam. Above 0 it violates the KKT conditions
working set  the support and the groups of highest entry score (working_set.pyx); iterations look at no others
iteration    a pass of coordinate descent, and then a Newton step on the support
gain         a fall of F. `ftol` is the share of the penalty below which a gain ends a run; 0 asks for convergence

A Core holds the parts in core/, whose interfaces are in psnp_fast/_kernels/*.pxd. The Iterate is the only state that
they share. An Iteration moves it with the help of Newton, and a SwapTable predicts what adds, drops and swaps gain.
"""
import numpy as np

from psnp_fast._kernels import working_set

cimport cython
from libc.math cimport INFINITY, fabs, log2, sqrt
from libc.stdlib cimport qsort
from libc.string cimport memcpy

from buffers cimport cloned
from entry_score cimport COLUMNS, Parabolas, ScoreRule, score_rule, write_scores
from psnp_fast._kernels.coordinate_descent cimport Iteration, Ranked, by_key, entry_score
from psnp_fast._kernels.point cimport (
    EVERYTHING, NOTHING, SUPPORT, WORKING, Iterate, Line, Scratch, can_gain, objective, rounding, term,
)
from psnp_fast._kernels.swaps cimport NONE, SwapTable
from psnp_fast._kernels.working_set cimport (
    GroupList, Scores, all_scores, count_violators, select_working_set, working_set_size,
)

cdef enum:
    LARGEST_TABLE = 1500
    LARGEST_TABLE_OF_GROUPS = 100
    # Outside groups in a table, beyond as many as the support holds.
    EXTRA_CANDIDATES = 100
    # One in so many groups of a support may be dropped without a refit in between.
    LOOSE_RATIO = 16
    # From this size of the support on, one table serves several moves.
    SEVERAL_MOVES_FROM = 100

cdef double MARGIN = working_set.MARGIN, INEXACT = working_set.INEXACT, NEGLIGIBLE = working_set.NEGLIGIBLE
cdef Py_ssize_t MIN_SIZE = working_set.MIN_SIZE, LARGE_SUPPORT = working_set.LARGE_SUPPORT


cdef cloned score_variables(Iterate point, ScoreRule rule, float[::1] out) noexcept nogil:
    cdef Parabolas batch
    cdef Py_ssize_t first = 0, count
    while first < out.shape[0]:
        count = min(<Py_ssize_t>COLUMNS, out.shape[0] - first)
        memcpy(batch.gradient, &point.form.gradient[first], 8 * count)
        memcpy(batch.curvature, &point.form.diagonal[first], 8 * count)
        write_scores(&batch, rule, point.ridge, point.weights, point.lower, point.upper, first, count, out)
        first += count


@cython.final
cdef class Core:
    cdef readonly Iterate point
    cdef readonly Iteration iteration
    cdef readonly bint hit_limit
    cdef SwapTable table
    cdef Scratch scratch
    cdef float[::1] base_scores  # the entry scores at lam = 1

    def __init__(self, Iterate point):
        self.point = point
        self.iteration, self.table, self.scratch = Iteration(), SwapTable(), Scratch()
        self.base_scores = np.empty(point.n_groups, np.float32)

    cdef int score(self, Iterate point) except -1 nogil:
        """Bring `base_scores` up to date. That takes a pass over the data, unless the point has not moved."""
        cdef ScoreRule rule = score_rule(1, point.q)
        cdef Py_ssize_t group, place
        cdef double shift = log2(point.lam)
        cdef Line line
        if not point.is_scored:
            point.measure(EVERYTHING)
            if point.is_plain:
                score_variables(point, rule, self.base_scores)
            else:
                for group in range(point.n_groups):
                    line = point.orient(group)
                    self.base_scores[group] = entry_score(point, group, line, rule.offset + shift) + shift
            for place in range(point.n_support):
                self.base_scores[point.support[place]] = -INFINITY
            point.is_scored = True
        return 0

    cdef inline Scores scores(self, Iterate point) noexcept nogil:
        return all_scores(self.base_scores, log2(point.lam))

    cdef int select(self, Iterate point, double margin, Py_ssize_t size) except -1 nogil:
        cdef GroupList support = GroupList(&point.support[0], point.n_support)
        self.score(point)
        point.n_working = select_working_set(self.scores(point), support, margin, size, &point.working[0], self.scratch)
        return 0

    cdef int iterate(self, Py_ssize_t limit, double ftol, bint may_enter) except -1 nogil:
        return self.iteration.run(self.point, min(limit, self.iteration.limit), ftol, may_enter)

    cdef int converge(self, Iterate point) except -1 nogil:
        """Converge on the support. Only a small one is cheap enough to let groups enter until nothing changes."""
        if point.n_support >= LARGE_SUPPORT:
            point.measured, point.n_working = min(point.measured, <int>SUPPORT), point.n_support
            point.working[:point.n_support] = point.support[:point.n_support]
        return self.iterate(self.iteration.limit, 0, True)

    cdef int run(self, Iterate point, double ftol, double kkt_tol) except -1 nogil:
        """The working-set loop: select, solve, and check the KKT conditions of the other groups."""
        cdef Py_ssize_t turn, n_violators = 0, n_support, size, least = working_set_size(MIN_SIZE, point.n_groups, 0)
        cdef double before, tolerance
        cdef bint changing = False, took_all
        self.hit_limit = False
        for turn in range(self.iteration.limit):
            n_support = point.n_support
            if turn:
                n_violators = self.check_kkt(point, kkt_tol)
                if (not changing or ftol > 0) and not n_violators:
                    return 0
            size = working_set_size(least, point.n_groups, n_support)
            self.select(point, MARGIN, size)
            took_all = point.n_working - n_support < size
            before = objective(point)
            changing = 2 * n_violators > n_support
            # Negligible gains are not chased, so that the support can settle.
            tolerance = max(ftol, INEXACT if changing else NEGLIGIBLE)
            self.hit_limit = not self.iterate(self.iteration.limit, tolerance, True)
            if self.iteration.effort > self.iteration.allowed:
                break
            if ftol == 0 and not changing:
                self.hit_limit = not self.converge(point)
            if not objective(point) < before - rounding(point, before):
                # The working set holds groups that cannot enter, whatever their scores say.
                if took_all:
                    self.hit_limit |= ftol == 0 and changing and not self.converge(point)
                    return 0
                least = min(2 * least, point.n_groups + 1)
        self.hit_limit = True
        return 0

    cdef Py_ssize_t check_kkt(self, Iterate point, double tolerance) except -1 nogil:
        self.score(point)
        cdef Py_ssize_t count = count_violators(self.scores(point), GroupList(&point.support[0], point.n_support),
                                                GroupList(&point.working[0], point.n_working), tolerance)
        return count if point.n_support < self.iteration.max_groups else 0

    def descend(self, double ftol, double kkt_tol, double effort=INFINITY):
        """Run the working-set loop, for at most `effort` iterations.

        It iterates until a gain is under `ftol` times the penalty, and repeats that until the groups outside the
        working set would gain less than `kkt_tol` times the penalty.
        """
        self.iteration.allowed = self.iteration.effort + effort
        try:
            with nogil:
                self.run(self.point, ftol, kkt_tol)
        finally:
            self.iteration.allowed = INFINITY

    def converge_on_support(self):
        """Converge without looking for more groups."""
        with nogil:
            self.hit_limit = not self.converge(self.point)

    def refit(self, double ftol):
        """Run Newton's method on the support. A group leaves only if its penalty drags it to 0."""
        with nogil:
            self.iterate(200, ftol, False)

    def newton_direction(self, bint settled, bint factors):
        """The d of M d = g. Unless it always `factors` M, it takes the cheaper solver, which may be inexact."""
        with nogil:
            self.iteration.newton.n_factored = self.iteration.newton.n_held = 0
            self.iteration.newton.build(self.point, fabs(objective(self.point)))
            self.iteration.newton.solve(self.point, fabs(objective(self.point)), settled, factors)
        cdef double[::1] out = np.empty(self.iteration.newton.system.size)
        memcpy(&out[0], self.iteration.newton.system.direction, 8 * out.shape[0])
        return out.base

    def continue_in_lam(self, double share, double most_entering):
        """A step of continuation in lam: iterate once at a share of lam and once at lam, and keep that if F is lower.

        An entry score leaves out what a group gains as the other values follow, and this finds it. It is skipped if it
        would admit more than `most_entering` times the support, since so many are noise.
        """
        cdef Iterate point = self.point
        cdef double lam = point.lam, before = objective(point)
        with nogil:
            self.select(point, -log2(share), <Py_ssize_t>(most_entering * point.n_support) + 1)
            if 0 < point.n_working - point.n_support <= most_entering * point.n_support:
                point.save()
                point.lam = share * lam
                self.iterate(1, 1, True)
                point.lam = lam
                self.iterate(1, 1, True)
                if not objective(point) < before:
                    point.restore()
                    point.reset()

    cdef int admits(self, Iterate point, double lam) except -1 nogil:
        """Whether a pass of coordinate descent at this lam brings in a penalised group. It returns to the saved x."""
        point.lam = lam
        self.iteration.coordinate_pass(point, point.smooth())
        cdef bint entered = point.penalty() > 0
        if point.measured == NOTHING:
            point.restore()
            point.reset()
        return entered

    def entry_lam(self, double high):
        """Bisect for the least lam under `high` at which no penalised group enters. It is 0 if none ever does."""
        cdef Iterate point = self.point
        cdef double middle, lam = point.lam, low = high / 65536
        cdef int step
        with nogil:
            self.select(point, INFINITY, MIN_SIZE)
            point.save()
            if not self.admits(point, low):
                high = 0
            for step in range(60):
                if high <= low * (1 + 1e-10):
                    break
                middle = high / 1.02 if step == 0 else sqrt(low) * sqrt(high)
                if self.admits(point, middle):
                    low = middle
                else:
                    high = middle
        point.lam = lam
        return high

    def entry_scores(self):
        with nogil:
            self.score(self.point)
        return np.asarray(self.base_scores) - np.float32(log2(self.point.lam))

    def score_range(self, Py_ssize_t count):
        """The first and the last of the `count` highest entry scores, but for groups that would gain only rounding."""
        cdef Iterate point = self.point
        cdef Py_ssize_t place, group
        cdef double score, highest = -INFINITY, lowest = INFINITY, value = objective(point)
        with nogil:
            self.select(point, INFINITY, count + 2)
            for place in range(point.n_working):
                group = point.working[place]
                if can_gain(point, group, point.orient(group), value):
                    score = self.base_scores[group] - log2(point.lam)
                    highest, lowest = max(highest, score), min(lowest, score)
        return (highest, lowest) if highest > -INFINITY else None

    cdef int affords_table(self, Iterate point, double effort) except -1 nogil:
        """Whether a SwapTable is cheap enough. Its cost grows as the support's square, and faster than any other."""
        if point.n_support > (LARGEST_TABLE if point.is_plain else LARGEST_TABLE_OF_GROUPS):
            return False
        if not point.n_support or (point.form.moves_singly and point.n_support < LARGE_SUPPORT):
            return True
        point.variables(&point.support[0], point.n_support)
        cdef double most_products = effort if point.form.moves_singly else LARGEST_TABLE / 4
        return point.form.hessian_cost(&point.listed[0], point.n_listed) <= most_products

    cdef int tabulate(self, bint with_outside) except -1 nogil:
        self.iteration.effort += 1 + self.point.n_support / 10.0
        return self.table.fill(self.point, with_outside)

    cdef int improve(self, Iterate point, Py_ssize_t tries, bint keeps_size) except -1 nogil:
        """Try the most promising moves until one lowers F. Returns whether one did."""
        cdef Py_ssize_t place, n_moves, size = point.n_support
        cdef double before = objective(point)
        cdef double margin = max(1e-4 * point.penalty() / max(size, 1), rounding(point, before))
        self.tabulate(True)
        point.save()
        n_moves = self.table.list_moves(point, not keeps_size, not keeps_size, True)
        for place in range(min(tries, n_moves)):
            if keeps_size and point.form.is_quadratic and point.q == 0 and self.table.moves[place].change > 0:
                break
            if place and not point.is_plain:
                point.reset()
                point.measure(WORKING)
            if self.table.moves[place].add != NONE:
                point.orient(self.table.groups[size + self.table.moves[place].add])
            self.table.apply(point, self.table.moves[place])
            self.iterate(3, 1e-3 / max(size, 1), not keeps_size)
            if objective(point) < before - margin and (not keeps_size or point.n_support == size):
                if point.is_plain and size >= SEVERAL_MOVES_FROM:
                    self.take_more_moves(point, place + 1, min(place + size // 4, n_moves), keeps_size)
                return True
            point.restore()
        point.reset()
        return False

    cdef int take_more_moves(self, Iterate point, Py_ssize_t first, Py_ssize_t last, bint keeps_size) except -1 nogil:
        """Keep those of the table's moves that lower F at once. In a large support most do not affect each other."""
        cdef Py_ssize_t place, size = point.n_support
        cdef double before
        cdef bint has_moved = False
        for place in range(first, last):
            if not self.table.moves[place].change < 0:
                break
            if self.table.is_applicable(point, self.table.moves[place]):
                before = objective(point)
                point.save()
                self.table.apply(point, self.table.moves[place])
                if objective(point) < before and (not keeps_size or point.n_support == size):
                    has_moved = True
                else:
                    point.restore()
                    point.reset()
        if has_moved:
            self.iterate(3, 1e-3 / size, not keeps_size)
        return 0

    def swap(self, Py_ssize_t tries, double effort, bint keeps_size=False):
        """Take moves until the `tries` most promising all fail or, in a large support, gain a negligible share.

        Returns False if `effort` iterations were spent first, or would not pay for one table.
        """
        cdef Iterate point = self.point
        cdef bint improved = True
        cdef double before, limit = self.iteration.effort + effort
        with nogil:
            if self.affords_table(point, effort):
                self.select(point, INFINITY, point.n_support + EXTRA_CANDIDATES)
                self.iterate(15, 1e-3 / max(point.n_support, 1), not keeps_size)
                while improved and self.iteration.effort < limit and point.n_support <= LARGEST_TABLE:
                    before = objective(point)
                    improved = self.improve(point, tries, keeps_size)
                    if point.n_support >= LARGE_SUPPORT and before - objective(point) < NEGLIGIBLE * point.penalty():
                        improved = False
        return not improved

    def is_well_separated(self, double factor, bint keeps_size=False):
        """Whether no group is worth adding, and any drop or swap would raise F by `factor` times what is left to gain.

        That is the loss, which must not be negative, and one group's penalty unless the search `keeps_size`.
        """
        cdef Iterate point = self.point
        cdef SwapTable table = self.table
        cdef Py_ssize_t place
        cdef Line line
        cdef bint is_well_separated = point.is_plain and 0 < point.n_support < LARGE_SUPPORT
        cdef double least = max(point.smooth(), rounding(point, objective(point)))
        cdef double each = point.penalty() / max(point.n_support, 1)
        if not keeps_size:
            # Groups that help only together show in no table, so the loss must be too small to pay for two.
            is_well_separated &= least < 2 * each
            least += each
        least *= factor
        with nogil:
            # A drop costs less once the other values follow, so this test spares most tables.
            point.measure(SUPPORT)
            for place in range(point.n_support):
                line = point.orient(point.support[place])
                if point.weights[point.support[place]] > 0 and line.curvature * line.at * line.at / 2 < least:
                    is_well_separated = False
            is_well_separated = is_well_separated and self.affords_table(point, 0)
            if is_well_separated:
                self.select(point, INFINITY, point.n_support + EXTRA_CANDIDATES)
                table.fill(point, True)
                if not keeps_size and table.list_moves(point, True, False, False):
                    is_well_separated = table.moves[0].change > 0
                if is_well_separated and table.list_moves(point, False, not keeps_size, True):
                    is_well_separated = table.moves[0].change > least
        return is_well_separated

    def select_forward(self, Py_ssize_t size):
        """Forward selection: add the group that helps most, as the others follow, up to `size` groups."""
        cdef Iterate point = self.point
        cdef Py_ssize_t _, before
        cdef double smooth
        with nogil:
            self.select(point, INFINITY, size + EXTRA_CANDIDATES)
            for _ in range(size - point.n_support):
                before, smooth = point.n_support, point.smooth()
                self.tabulate(True)
                if not self.table.list_moves(point, True, False, False):
                    break
                point.save()
                self.table.apply(point, self.table.moves[0])
                self.iterate(3, 1e-2 / point.n_working, False)
                if point.n_support <= before or not point.smooth() < smooth - 100 * rounding(point, smooth):
                    point.restore()
                    point.reset()
                    break

    cdef int drop_cheapest(self, Iterate point, Py_ssize_t count) except -1 nogil:
        """Drop the groups that cost least to lose. A support too large for a table is judged by M's diagonal."""
        cdef Py_ssize_t i, group
        cdef Line line
        point.form.copy_intercept(&point.intercept[0])
        if point.n_support <= (LARGEST_TABLE if point.is_plain else LARGEST_TABLE_OF_GROUPS) // 2:
            self.tabulate(False)
            return self.table.eliminate(point, count)
        point.measure(SUPPORT)
        cdef Ranked *order = <Ranked *>self.table.room.reserve(2 * point.n_support)
        for i in range(point.n_support):
            line, group = point.orient(point.support[i]), point.support[i]
            order[i] = Ranked(fabs(line.curvature) * line.at * line.at / 2 - (1 - point.q) * term(point, group, line.at)
                              if point.weights[group] > 0 else INFINITY, group)
        qsort(order, point.n_support, sizeof(Ranked), by_key)
        for i in range(count):
            point.place_at(order[i].group, 0)
        return point.reset()

    def eliminate_backward(self, Py_ssize_t size):
        """Backward elimination down to `size` groups, half of the excess at a time, with a refit in between.

        An excess that is small beside the support goes at once, since those groups hardly affect each other.
        """
        cdef Py_ssize_t excess
        with nogil:
            self.iterate(20, 1e-2 / max(self.point.n_support, 1), False)
            while self.point.n_support > size:
                excess = self.point.n_support - size
                self.drop_cheapest(self.point, max((excess + 1) // 2, min(excess, size // LOOSE_RATIO)))
                self.iterate(20, 1e-2 / max(self.point.n_support, 1), False)
