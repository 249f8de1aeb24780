"""A depth-first search over the subsets of a few hundred columns, for least squares. _solver/exact/subsets.py prepares it.

A *level* of the search has some *chosen* units, and the columns of the *free* ones. It holds two symmetric matrices,
whose first row and column stand for the target:

gram     the products of what the chosen columns leave of the target and of the free columns. Its corner is the error
inverse  the inverse of that for the free columns, bordered by the coefficients of the fit with them all, and with minus
         that fit's error in the corner

Choosing a column eliminates it from `gram` and deletes it from `inverse`. Barring it does the reverse.

**The bound.** To keep t units, one of the t + 1 that cost most to drop from the full fit must go.

**The last three units.** A subset lowers the error by more than T only if its block of G - c c' / T is not positive
definite, where G is `gram` and c its border. Scaled to a unit diagonal, such a block has an entry of at least 1 if it
has two columns, and of at least 1/2 if it has three. So one pass over the pairs finds the few *suspects*.

The diagonal of `gram` comes lowered, and that of `inverse` raised, by more than rounding can undo. So no subset seems
worse than it is, and each that seems better than the best goes to Python to be judged.
"""
import numpy as np

cimport cython
from cpython.exc cimport PyErr_CheckSignals
from libc.math cimport fabs, sqrt
from libc.stdint cimport int64_t
from libc.string cimport memcpy

from buffers cimport cloned

include "elimination.pxi"

cpdef enum:
    LARGEST_SCANNED = 3

cdef enum:
    NONE = -1

# Under this, what the chosen columns leave of another is mostly rounding.
cdef double LEAST_PIVOT = 1e-12
cdef double WORK_BETWEEN_CHECKS = 1e7

cdef struct Level:
    Square gram
    Square inverse
    bint has_inverse
    int64_t *columns  # at each place; the target is column 0
    int64_t *suspects
    Py_ssize_t size  # of the places
    # Only subsets with this many further units, or in between, can be under the cutoff.
    Py_ssize_t fewest
    Py_ssize_t room
    Py_ssize_t n_spanning  # of the chosen columns, those that the others did not span
    double cost  # of the chosen units
    double least_error  # of any of its subsets


@cython.final
cdef class Subsets:
    """Unit u has the columns from first[u] to first[u + 1]. No t units cost less than least_costs[t].

    `data` has a row for each column, and one that the others leave less than `tiny` of lies in their span.
    `judge(chosen)` gives the new cutoff. `leave(chosen, free, room, bound)` gets the parts that were not searched.
    """

    cdef const double[:, ::1] data
    cdef const int64_t[::1] first, unit_of
    cdef const double[::1] costs, least_costs
    cdef object judge, leave, checkpoint
    cdef double tiny, cutoff, budget, next_check
    cdef readonly double work
    cdef bint has_bounds, has_groups, has_branched
    cdef Level *levels
    cdef Py_ssize_t n_levels
    cdef int64_t[::1] chosen, spanning, places
    cdef double[::1] drops, scales, pulls, row, block
    cdef double[:, ::1] basis

    def __init__(self, data, first, costs, least_costs, double tiny, bint has_bounds, judge, leave, checkpoint):
        size, lengths = len(data), np.diff(first)
        self.data, self.first, self.costs, self.least_costs = data, first, costs, least_costs
        self.unit_of = np.r_[<int>NONE, np.repeat(np.arange(len(lengths)), lengths)].astype(np.int64)
        self.tiny, self.has_bounds, self.has_groups = tiny, has_bounds, lengths.max() > 1
        self.judge, self.leave, self.checkpoint = judge, leave, checkpoint
        self.chosen, self.spanning, self.places = np.empty((3, size), np.int64)
        self.drops, self.scales, self.pulls, self.row = np.empty((4, size))
        self.block = np.empty((lengths.max() + 1) ** 2)
        self.basis = np.empty((min(size, len(least_costs) * lengths.max()), data.shape[1]))

    def search(self, gram, inverse, Py_ssize_t n_levels, double cost, double cutoff, double budget):
        """Both matrices are overwritten, and `inverse` may be None. Work is counted in nanoseconds, roughly."""
        cdef Py_ssize_t depth, size = len(gram)
        cdef double[:, :, ::1] grams = np.empty((n_levels, size, size))
        cdef double[:, ::1] inverses = np.empty((n_levels, 1 if inverse is None else size * size))
        cdef int64_t[:, :, ::1] lists = np.empty((n_levels, 2, size), np.int64)
        cdef double[::1] storage = np.empty(n_levels * sizeof(Level) // 8 + 1)
        cdef double[:, ::1] first_gram = gram, first_inverse = np.zeros((1, 1)) if inverse is None else inverse
        self.levels, self.n_levels, self.cutoff, self.budget = <Level *>&storage[0], n_levels, cutoff, budget
        for depth in range(n_levels):
            self.levels[depth].gram.entries = &grams[depth, 0, 0]
            self.levels[depth].inverse.entries = &inverses[depth, 0]
            self.levels[depth].columns, self.levels[depth].suspects = &lists[depth, 0, 0], &lists[depth, 1, 0]
        cdef Level *root = self.levels
        root.gram, root.inverse = Square(&first_gram[0, 0], size), Square(&first_inverse[0, 0], size)
        root.has_inverse, root.least_error = inverse is not None, max(-first_inverse[0, 0], 0.0)
        root.size, root.room, root.n_spanning, root.cost = size, self.least_costs.shape[0] - 1, 0, cost
        root.fewest = 1
        for depth in range(size):
            root.columns[depth] = depth
        with nogil:
            self.explore(0)

    cdef int explore(self, Py_ssize_t depth) except -1 nogil:
        cdef Level *level = &self.levels[depth]
        cdef Py_ssize_t place
        if level.gram.entries[0] + level.cost < self.cutoff:
            with gil:
                self.cutoff = self.judge(np.array(self.chosen[:depth]))
                self.work += 200_000
        while self.narrow_room(level) > LARGEST_SCANNED:
            if self.stops_at(depth):
                return 0
            self.branch(depth, self.dearest(level))
        level.has_inverse = False
        for place in range(self.list_suspects(level)):
            if self.stops_at(depth):
                return 0
            self.branch(depth, level.suspects[place])
        return 0

    cdef int spend(self, double work) except -1 nogil:
        self.work += work
        if self.work > self.next_check + WORK_BETWEEN_CHECKS:
            self.next_check = self.work
            with gil:
                PyErr_CheckSignals()
                self.checkpoint()
        return 0

    cdef int stops_at(self, Py_ssize_t depth) except -1 nogil:
        """Whether the budget is spent. The rest of this level is then left for later."""
        cdef Level *level = &self.levels[depth]
        if self.work < self.budget or not self.has_branched:
            return False
        self.rate_drops(level)
        with gil:
            drops = np.r_[np.sort(self.drops[1:level.size])[::-1], np.zeros(level.room + 1)]
            least = (drops[1:level.room + 1] + self.least_costs[1:level.room + 1]).min()
            self.hand_over(depth, level, level.size, level.room, level.least_error + level.cost + least)
        return True

    cdef hand_over(self, Py_ssize_t n_chosen, const Level *level, Py_ssize_t size, Py_ssize_t room, double bound):
        free = {self.unit_of[level.columns[place]] for place in range(1, size)}
        self.leave(np.array(self.chosen[:n_chosen]), np.array(sorted(free), np.int64), room, bound)

    cdef void rate_drops(self, const Level *level) noexcept nogil:
        """Write what it costs to drop each unit from the full fit, at the place of its first column."""
        cdef Py_ssize_t place, column
        cdef const double *inverse = level.inverse.entries
        if not level.has_inverse:
            self.drops[:level.size] = 0
            return
        for place in range(1, level.size):
            self.drops[place] = inverse[place] * inverse[place] / inverse[place * (level.inverse.stride + 1)]
        if not self.has_groups:
            return
        for place in range(1, level.size):
            column = level.columns[place]
            if column != self.first[self.unit_of[column]]:
                self.drops[place] = 0
            elif self.is_in_group(column):
                self.drops[place] = max(self.drops[place], self.group_gain(level, level.inverse, self.unit_of[column]))

    cdef inline bint is_in_group(self, Py_ssize_t column) noexcept nogil:
        cdef Py_ssize_t unit = self.unit_of[column]
        return self.first[unit + 1] > self.first[unit] + 1

    cdef double group_gain(self, const Level *level, Square matrix, Py_ssize_t unit) noexcept nogil:
        """By how much eliminating the unit would lower the matrix's corner; -1 if a pivot is too small to tell."""
        cdef Py_ssize_t i, j, size = 1
        self.places[0] = 0
        for i in range(1, level.size):
            if self.unit_of[level.columns[i]] == unit:
                self.places[size] = i
                size += 1
        cdef Square block = Square(&self.block[0], size)
        for i in range(size):
            for j in range(size):
                block.entries[i * size + j] = matrix.entries[self.places[i] * matrix.stride + self.places[j]]
        self.work += level.size + size * size * (2 + size / 4.0)
        for i in range(size - 1, 0, -1):
            if not block.entries[i * (size + 1)] > LEAST_PIVOT:
                return -1
            eliminate(block, i, block)
        return matrix.entries[0] - block.entries[0]

    cdef Py_ssize_t narrow_room(self, Level *level) noexcept nogil:
        """Narrow the numbers of units to those whose bound is under the cutoff. Returns the room, or 0 for none."""
        self.rate_drops(level)
        level.room = min(level.room, level.size - 1)
        while level.room >= level.fewest and not self.may_reach(level, level.room):
            level.room -= 1
        if level.room < level.fewest:
            level.room = 0
        while level.fewest < level.room and not self.may_reach(level, level.fewest):
            level.fewest += 1
        return level.room

    cdef inline bint may_reach(self, const Level *level, Py_ssize_t n_groups) noexcept nogil:
        cdef double slack = self.cutoff - level.least_error - level.cost - self.least_costs[n_groups]
        return slack > 0 and count_from(&self.drops[1], level.size - 1, slack) <= n_groups

    cdef Py_ssize_t dearest(self, const Level *level) noexcept nogil:
        """The unit that costs most to drop or, if none is known to cost anything, that would gain most alone."""
        cdef Py_ssize_t place, best = 1
        cdef const double *gram = level.gram.entries
        cdef double gain, highest = 0
        for place in range(1, level.size):
            if self.drops[place] > highest:
                best, highest = place, self.drops[place]
        if highest == 0:
            for place in range(1, level.size):
                gain = gram[place] * gram[place] / max(gram[place * (level.gram.stride + 1)], LEAST_PIVOT)
                if gain > highest:
                    best, highest = place, gain
        return self.unit_of[level.columns[best]]

    cdef int branch(self, Py_ssize_t depth, Py_ssize_t unit) except -1 nogil:
        """Search the subsets that have this unit, and then bar it."""
        cdef Level *level = &self.levels[depth]
        cdef Py_ssize_t place, rest = level.size
        self.has_branched = True
        for place in range(level.size - 1, 0, -1):
            if self.unit_of[level.columns[place]] == unit:
                rest -= 1
                exchange(level, place, rest)
        self.chosen[depth] = unit
        if depth + 1 == self.n_levels or not self.choose(level, level + 1, rest):
            with gil:
                self.hand_over(depth + 1, level, rest, level.room - 1, level.least_error + level.cost)
        elif self.has_bounds or level[1].n_spanning > level.n_spanning:
            # A unit that the chosen ones span is of use only to get past their bounds.
            level[1].cost = level.cost + self.costs[unit]
            self.explore(depth + 1)
        if level.has_inverse:
            for place in range(level.size - 1, rest - 1, -1):
                eliminate(level.inverse, place, level.inverse)
            level.least_error = max(-level.inverse.entries[0], 0.0)
        self.spend((level.size - rest) * level.size * (20 + level.size * (0.3 + 0.4 * level.has_inverse)))
        level.size = rest
        return 0

    cdef bint choose(self, const Level *level, Level *child, Py_ssize_t rest) noexcept nogil:
        """Make the level in which the places from `rest` on are chosen. False if rounding would spoil it."""
        cdef Square source = level.gram
        cdef Py_ssize_t place
        child.size, child.room, child.least_error = rest, level.room - 1, level.least_error
        child.fewest = max(level.fewest - 1, <Py_ssize_t>1)
        child.gram.stride, child.n_spanning = level.size - 1, level.n_spanning
        for place in range(level.size - 1, rest - 1, -1):
            self.spanning[child.n_spanning] = level.columns[place]
            if source.entries[place * (source.stride + 1)] > LEAST_PIVOT:
                eliminate(source, place, child.gram)
                child.n_spanning += 1
            elif self.is_spanned(child.n_spanning):
                copy_corner(source, place, child.gram)
            else:
                return False
            source = child.gram
        memcpy(child.columns, level.columns, 8 * rest)
        child.has_inverse = level.has_inverse and child.room > LARGEST_SCANNED
        if child.has_inverse:
            child.inverse.stride = rest
            copy_corner(level.inverse, rest, child.inverse)
        return True

    cdef bint is_spanned(self, Py_ssize_t last) noexcept nogil:
        """Whether this spanning column lies in the span of those before it. The data show what products cannot."""
        cdef Py_ssize_t i, m = self.data.shape[1]
        cdef double length = 0
        for i in range(last + 1):
            memcpy(&self.basis[i, 0], &self.data[self.spanning[i], 0], 8 * m)
            length = orthonormalise(&self.basis[0, 0], i, m)
        self.work += (last + 1.0) * (last + 1) * m
        return length < self.tiny

    cdef Py_ssize_t list_suspects(self, Level *level) except -1 nogil:
        """Write units without which no subset that has room here is under the cutoff, and return their number."""
        cdef Py_ssize_t place, size, column, count = 0
        cdef double gain
        if level.room < 1:
            return 0
        # A scale of 0 marks a suspect, or a group. Neither takes part in a scan.
        for place in range(1, level.size):
            self.scales[place] = not (self.has_groups and self.is_in_group(level.columns[place]))
        for size in range(level.fewest, level.room + 1):
            # A scan covers smaller subsets too, unless they cost less.
            if size == level.room or self.least_costs[size] < self.least_costs[level.room]:
                self.scan(level, size, self.gain_needed(level, size))
        for place in range(1, level.size):
            column = level.columns[place]
            if self.scales[place] != 0 or column != self.first[self.unit_of[column]]:
                continue
            if level.room == 1 and self.is_in_group(column):
                gain = self.group_gain(level, level.gram, self.unit_of[column])
                if 0 <= gain < self.gain_needed(level, 1):
                    continue
            level.suspects[count] = self.unit_of[column]
            count += 1
        return count

    cdef inline double gain_needed(self, const Level *level, Py_ssize_t size) noexcept nogil:
        return level.gram.entries[0] + level.cost + self.least_costs[size] - self.cutoff

    cdef int scan(self, const Level *level, Py_ssize_t size, double needed) except -1 nogil:
        """Mark a column of each subset of up to this size that gains what is needed."""
        cdef Py_ssize_t place = 2
        cdef double work
        cdef Scaled scaled = Scaled(level.gram, &self.scales[0], &self.pulls[0], level.size)
        scale_diagonal(&scaled, needed, LEAST_PIVOT)
        self.spend(50 + 3 * level.size)
        while size > 1 and place < level.size:
            mark_suspects(&scaled, size, &self.row[0], &place, WORK_BETWEEN_CHECKS, &work)
            self.spend(work)
        return 0


cdef void exchange(Level *level, Py_ssize_t one, Py_ssize_t other) noexcept nogil:
    if one == other:
        return
    level.columns[one], level.columns[other] = level.columns[other], level.columns[one]
    exchange_places(level.gram, level.size, one, other)
    if level.has_inverse:
        exchange_places(level.inverse, level.size, one, other)
