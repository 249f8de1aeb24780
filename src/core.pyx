"""The search inside a set of columns, free of the interpreter's lock.

It lowers F = loss + sum(ridge x^2) / 2 + lam sum(weight size^q). The words, fixed here for all of the search:

group         what enters or leaves as one: a variable, or a group of adjacent variables
size         of a group: |x|, or for a group the norm of scales * x
ray          a group's direction, of size 1: where it points, or at 0 where its derivative leads. Each single move is
             along a ray, so the scalar proximal map serves groups too
support      the groups that are not 0
score        of a group at 0: log2 of (the lam at which it would enter) / lam. Above 0 it is over its threshold
scan         the scores of all groups, from one pass over the data
working set  the support and the groups of highest score; iterations look at no others
coordinate_pass        the proximal step, taken one group at a time with a step of 1 / curvature, each confirmed on F
iteration    a coordinate_pass and then a Newton step on the support
gain         a fall of F. `enough` is the share of the penalty below which a gain ends a run; 0 asks for convergence

A Core holds the parts in core/, whose interfaces are in psnp_fast/_kernels/*.pxd. The Iterate is the only state that
they share. A Scan chooses its working set, an Iteration moves it with the help of Newton, and a SwapTable prices swaps.
"""
import numpy as np

cimport cython
from libc.math cimport INFINITY, fabs, log2
from libc.stdlib cimport qsort
from libc.string cimport memcpy

from psnp_fast._kernels.coordinate_descent cimport Iteration, Ranked, by_key
from psnp_fast._kernels.point cimport NOTHING, SUPPORT, WORKING, Line, Iterate, objective, rounding, term
from psnp_fast._kernels.scan cimport Scan
from psnp_fast._kernels.swaps cimport NONE, SwapTable

cdef enum:
    LEAST_ROOM = 100
    LARGEST_TABLE = 1500
    LARGEST_TABLE_OF_GROUPS = 100
    # Outside groups in a table, beyond as many as the support holds.
    EXTRA_CANDIDATES = 100
    # One in so many groups of a support may be dropped without a refit in between.
    LOOSE_RATIO = 16

# Groups this many scores under their threshold join the working set, since others' moves may lift them.
cdef double MARGIN = 1.5


@cython.final
cdef class Core:
    cdef readonly Iterate point
    cdef readonly Iteration iteration
    cdef readonly bint ran_out
    cdef Scan scan
    cdef SwapTable table

    def __init__(self, Iterate point):
        self.point, self.iteration, self.scan, self.table = point, Iteration(), Scan(point.n_groups), SwapTable()

    cdef int iterate(self, Py_ssize_t limit, double enough, bint may_enter) except -1 nogil:
        return self.iteration.run(self.point, min(limit, self.iteration.limit), enough, may_enter)

    cdef int converge(self, Iterate point) except -1 nogil:
        """Converge on the support. Only a small one is cheap enough to let groups enter until nothing changes."""
        if point.n_support >= 10 * LEAST_ROOM // 4:
            point.measured, point.n_working = min(point.measured, <int>SUPPORT), point.n_support
            point.working[:point.n_support] = point.support[:point.n_support]
        return self.iterate(self.iteration.limit, 0, True)

    cdef int run(self, Iterate point, double enough, double negligible) except -1 nogil:
        cdef Py_ssize_t turn, unseen = 0, size, room = max(LEAST_ROOM, point.n_groups // 64)
        cdef double gain, before
        cdef bint changing = False, took_all
        self.ran_out = False
        for turn in range(self.iteration.limit):
            self.scan.update(point)
            size = point.n_support
            if turn:
                unseen = self.scan.count_unseen(point, &gain) if size < self.iteration.max_groups else 0
                if (not changing or enough > 0) and (not unseen or gain < negligible * size):
                    return 0
            self.scan.choose(point, -MARGIN, max(room, 2 * size))
            took_all = point.n_working - size < max(room, 2 * size)
            before, changing = objective(point), 2 * unseen > size
            # Gains under a thousandth of the penalty are not chased, so that the support can settle.
            self.ran_out = not self.iterate(self.iteration.limit, max(enough, 3e-2 if changing else 1e-3), True)
            if self.iteration.effort > self.iteration.allowed:
                break
            if enough == 0 and not changing:
                self.ran_out = not self.converge(point)
            if not objective(point) < before - rounding(point, before):
                # The working set holds groups that cannot enter, whatever their scores say.
                if took_all:
                    self.ran_out |= enough == 0 and changing and not self.converge(point)
                    return 0
                room = min(2 * room, point.n_groups + 1)
        self.ran_out = True
        return 0

    def descend(self, double enough, double negligible, double effort=INFINITY):
        """Iterate until the groups that a scan finds would gain a `negligible` share of the penalty."""
        self.iteration.allowed = self.iteration.effort + effort
        try:
            with nogil:
                self.run(self.point, enough, negligible)
        finally:
            self.iteration.allowed = INFINITY

    def settle(self):
        """Converge without looking for more groups."""
        with nogil:
            self.ran_out = not self.converge(self.point)

    def refit(self, double enough):
        """Newton's method on the support. A group leaves only if its penalty drags it to 0."""
        with nogil:
            self.iterate(200, enough, False)

    def newton_direction(self, bint settled, bint factors):
        """The step is minus this. Unless it always `factors` M, it takes the cheaper solver, which may be rough."""
        with nogil:
            self.iteration.newton.build(self.point, fabs(objective(self.point)))
            self.iteration.newton.solve(self.point, fabs(objective(self.point)), settled, factors)
        cdef double[::1] out = np.empty(self.iteration.newton.system.size)
        memcpy(&out[0], self.iteration.newton.system.direction, 8 * out.shape[0])
        return out.base

    def dip(self, double share, double stragglers):
        """Iterate once at a share of lam and once at lam, and keep that if F is lower.

        A score leaves out what a group gains as the other values follow; the dip finds it. It is skipped if it
        would admit more than `stragglers` times the support, since so many are noise.
        """
        cdef Iterate point = self.point
        cdef double lam = point.lam, before = objective(point)
        with nogil:
            self.scan.choose(point, log2(share), <Py_ssize_t>(stragglers * point.n_support) + 1)
            if 0 < point.n_working - point.n_support <= stragglers * point.n_support:
                point.save()
                point.lam = share * lam
                self.iterate(1, 1, True)
                point.lam = lam
                self.iterate(1, 1, True)
                if not objective(point) < before:
                    point.recall()
                    point.reset()

    def admits(self, double lam):
        """Whether a coordinate_pass at this lam brings in a penalised group. The point stays where it is."""
        cdef Iterate point = self.point
        cdef bint entered
        lam, point.lam = point.lam, lam
        with nogil:
            self.scan.choose(point, -1e-4, LEAST_ROOM)
            point.save()
            self.iteration.coordinate_pass(point, point.smooth())
            entered = point.penalty() > 0
            if point.measured == NOTHING:
                point.recall()
                point.reset()
        point.lam = lam
        return entered

    def entry_scores(self):
        with nogil:
            self.scan.update(self.point)
        return np.asarray(self.scan.at_unit_lam) - np.float32(log2(self.point.lam))

    def score_range(self, Py_ssize_t count):
        """The first and the last of the `count` highest scores, leaving out groups that would gain only rounding."""
        cdef Iterate point = self.point
        cdef Py_ssize_t place, group
        cdef double score, highest = -INFINITY, lowest = INFINITY
        cdef double least = 100 * rounding(point, objective(point)) + 1e-20 * point.scale
        cdef Line line
        with nogil:
            self.scan.choose(point, -INFINITY, count + 2)
            for place in range(point.n_working):
                group = point.working[place]
                line, score = point.orient(group), self.scan.at_unit_lam[group] - log2(point.lam)
                if line.at == 0 and point.weights[group] > 0 and line.derivative * line.derivative > least * fabs(line.curvature):
                    highest, lowest = max(highest, score), min(lowest, score)
        return (highest, lowest) if highest > -INFINITY else None

    cdef int affords_table(self, Iterate point) except -1 nogil:
        """A table of groups needs a product for each of its columns, as may a loss that is only evaluated whole."""
        if not point.is_plain and point.n_support > LARGEST_TABLE_OF_GROUPS:
            return False
        if point.form.moves_singly or not 0 < point.n_support <= LARGEST_TABLE:
            return point.n_support <= LARGEST_TABLE
        point.variables(&point.support[0], point.n_support)
        return point.form.hessian_cost(&point.listed[0], point.n_listed) <= LARGEST_TABLE / 4

    cdef int tabulate(self, bint with_outside) except -1 nogil:
        self.iteration.effort += 1 + self.point.n_support / 10.0
        return self.table.fill(self.point, with_outside)

    cdef int improve(self, Iterate point, Py_ssize_t tries, bint keeps_size) except -1 nogil:
        """Try the most promising moves until one lowers F. Returns whether one did."""
        cdef Py_ssize_t place, size = point.n_support
        cdef double before = objective(point)
        cdef double margin = max(1e-4 * point.penalty() / max(size, 1), rounding(point, before))
        self.tabulate(True)
        point.save()
        for place in range(min(tries, self.table.list_moves(point, not keeps_size, not keeps_size, True))):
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
                return True
            point.recall()
        point.reset()
        return False

    def polish(self, Py_ssize_t tries, double effort, bint keeps_size=False):
        """Take moves until the `tries` most promising all fail (True), or `effort` iterations are spent (False)."""
        cdef Iterate point = self.point
        cdef bint improved = True
        effort += self.iteration.effort
        with nogil:
            if self.affords_table(point):
                self.scan.choose(point, -INFINITY, point.n_support + EXTRA_CANDIDATES)
                self.iterate(15, 1e-3 / max(point.n_support, 1), not keeps_size)
                while improved and self.iteration.effort < effort and point.n_support <= LARGEST_TABLE:
                    improved = self.improve(point, tries, keeps_size)
        return not improved

    def extend(self, Py_ssize_t size):
        """Add the group that helps most, as the others follow, until there are `size` or none helps."""
        cdef Iterate point = self.point
        cdef Py_ssize_t _, before
        cdef double smooth
        with nogil:
            self.scan.choose(point, -INFINITY, size + EXTRA_CANDIDATES)
            for _ in range(size - point.n_support):
                before, smooth = point.n_support, point.smooth()
                self.tabulate(True)
                if not self.table.list_moves(point, True, False, False):
                    break
                point.save()
                self.table.apply(point, self.table.moves[0])
                self.iterate(3, 1e-2 / point.n_working, False)
                if point.n_support <= before or not point.smooth() < smooth - 100 * rounding(point, smooth):
                    point.recall()
                    point.reset()
                    break

    cdef int drop_cheapest(self, Iterate point, Py_ssize_t count) except -1 nogil:
        """A support too large for a table is priced by its diagonal."""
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

    def trim(self, Py_ssize_t size):
        """Drop the cheapest groups down to `size`, half of the excess at a time, refitting in between.

        So few of a large support that they hardly affect each other go at once.
        """
        cdef Py_ssize_t excess
        with nogil:
            self.iterate(20, 1e-2 / max(self.point.n_support, 1), False)
            while self.point.n_support > size:
                excess = self.point.n_support - size
                self.drop_cheapest(self.point, max((excess + 1) // 2, min(excess, size // LOOSE_RATIO)))
                self.iterate(20, 1e-2 / max(self.point.n_support, 1), False)
