"""Depth-first branch and bound for the best subset in least squares, for _solver/exact/subsets.py.

Like the leaps and bounds of Furnival and Wilson (1974), it bounds a subset by the fit with all remaining columns.
A frame of the search has some chosen groups, and the columns of the free ones. It holds two symmetric matrices,
whose first row and column stand for the target:

gram     the products of what the chosen columns leave of the target and of the free columns. Its corner is the error
inverse  the inverse of that for the free columns, bordered by the coefficients of the fit with them all, and with minus
         that fit's error in the corner

Choosing a column eliminates it from `gram` and deletes it from `inverse`. Barring it does the reverse.

**The bound.** To keep t groups, one of the t + 1 that cost most to drop from the full fit must go.

**The last three groups.** A subset lowers the error by more than T only if its block of G - c c' / T is not positive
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

cdef struct Frame:
    Square gram
    Square inverse
    bint has_inverse
    int64_t *columns  # at each place; the target is column 0
    int64_t *suspects
    Py_ssize_t size  # of the places
    # Only subsets with this many further groups, or in between, can be under the cutoff.
    Py_ssize_t fewest
    Py_ssize_t room
    Py_ssize_t n_spanning  # of the chosen columns, those that the others did not span
    double cost  # of the chosen groups
    double least_error  # of any of its subsets


@cython.final
cdef class Subsets:
    """Group u has the columns from first[u] to first[u + 1]. No t groups cost less than least_costs[t].

    `data` has a row for each column, and one that the others leave less than `tiny` of lies in their span.
    `judge(chosen)` gives the new cutoff. `leave(chosen, free, room, bound)` gets the parts that were not searched.
    """

    cdef const double[:, ::1] data
    cdef const int64_t[::1] first, group_of
    cdef const double[::1] costs, least_costs
    cdef object judge, leave, checkpoint
    cdef double tiny, cutoff, budget, next_check
    cdef readonly double work
    cdef bint has_bounds, has_groups, has_branched
    cdef Frame *frames
    cdef Py_ssize_t n_frames
    cdef int64_t[::1] chosen, spanning, places
    cdef double[::1] drops, scales, border, row, block
    cdef double[:, ::1] basis

    def __init__(self, data, first, costs, least_costs, double tiny, bint has_bounds, judge, leave, checkpoint):
        size, lengths = len(data), np.diff(first)
        self.data, self.first, self.costs, self.least_costs = data, first, costs, least_costs
        self.group_of = np.r_[<int>NONE, np.repeat(np.arange(len(lengths)), lengths)].astype(np.int64)
        self.tiny, self.has_bounds, self.has_groups = tiny, has_bounds, lengths.max() > 1
        self.judge, self.leave, self.checkpoint = judge, leave, checkpoint
        self.chosen, self.spanning, self.places = np.empty((3, size), np.int64)
        self.drops, self.scales, self.border, self.row = np.empty((4, size))
        self.block = np.empty((lengths.max() + 1) ** 2)
        self.basis = np.empty((min(size, len(least_costs) * lengths.max()), data.shape[1]))

    def search(self, gram, inverse, Py_ssize_t n_frames, double cost, double cutoff, double budget):
        """Both matrices are overwritten, and `inverse` may be None. Work is counted in estimated nanoseconds."""
        cdef Py_ssize_t depth, size = len(gram)
        cdef double[:, :, ::1] grams = np.empty((n_frames, size, size))
        cdef double[:, ::1] inverses = np.empty((n_frames, 1 if inverse is None else size * size))
        cdef int64_t[:, :, ::1] lists = np.empty((n_frames, 2, size), np.int64)
        cdef double[::1] storage = np.empty(n_frames * sizeof(Frame) // 8 + 1)
        cdef double[:, ::1] first_gram = gram, first_inverse = np.zeros((1, 1)) if inverse is None else inverse
        self.frames, self.n_frames, self.cutoff, self.budget = <Frame *>&storage[0], n_frames, cutoff, budget
        for depth in range(n_frames):
            self.frames[depth].gram.entries = &grams[depth, 0, 0]
            self.frames[depth].inverse.entries = &inverses[depth, 0]
            self.frames[depth].columns, self.frames[depth].suspects = &lists[depth, 0, 0], &lists[depth, 1, 0]
        cdef Frame *root = self.frames
        root.gram, root.inverse = Square(&first_gram[0, 0], size), Square(&first_inverse[0, 0], size)
        root.has_inverse, root.least_error = inverse is not None, max(-first_inverse[0, 0], 0.0)
        root.size, root.room, root.n_spanning, root.cost = size, self.least_costs.shape[0] - 1, 0, cost
        root.fewest = 1
        for depth in range(size):
            root.columns[depth] = depth
        with nogil:
            self.explore(0)

    cdef int explore(self, Py_ssize_t depth) except -1 nogil:
        cdef Frame *frame = &self.frames[depth]
        cdef Py_ssize_t place
        if frame.gram.entries[0] + frame.cost < self.cutoff:
            with gil:
                self.cutoff = self.judge(np.array(self.chosen[:depth]))
                self.work += 200_000
        while self.narrow_room(frame) > LARGEST_SCANNED:
            if self.stops_at(depth):
                return 0
            self.branch(depth, self.costliest(frame))
        frame.has_inverse = False
        for place in range(self.list_suspects(frame)):
            if self.stops_at(depth):
                return 0
            self.branch(depth, frame.suspects[place])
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
        """Whether the budget is spent. The rest of this frame is then left for later."""
        cdef Frame *frame = &self.frames[depth]
        if self.work < self.budget or not self.has_branched:
            return False
        self.rate_drops(frame)
        with gil:
            drops = np.r_[np.sort(self.drops[1:frame.size])[::-1], np.zeros(frame.room + 1)]
            least = (drops[1:frame.room + 1] + self.least_costs[1:frame.room + 1]).min()
            self.hand_over(depth, frame, frame.size, frame.room, frame.least_error + frame.cost + least)
        return True

    cdef hand_over(self, Py_ssize_t n_chosen, const Frame *frame, Py_ssize_t size, Py_ssize_t room, double bound):
        free = {self.group_of[frame.columns[place]] for place in range(1, size)}
        self.leave(np.array(self.chosen[:n_chosen]), np.array(sorted(free), np.int64), room, bound)

    cdef void rate_drops(self, const Frame *frame) noexcept nogil:
        """Write what it costs to drop each group from the full fit, at the place of its first column."""
        cdef Py_ssize_t place, column
        cdef const double *inverse = frame.inverse.entries
        if not frame.has_inverse:
            self.drops[:frame.size] = 0
            return
        for place in range(1, frame.size):
            self.drops[place] = inverse[place] * inverse[place] / inverse[place * (frame.inverse.stride + 1)]
        if not self.has_groups:
            return
        for place in range(1, frame.size):
            column = frame.columns[place]
            if column != self.first[self.group_of[column]]:
                self.drops[place] = 0
            elif self.is_in_group(column):
                self.drops[place] = max(self.drops[place], self.group_gain(frame, frame.inverse, self.group_of[column]))

    cdef inline bint is_in_group(self, Py_ssize_t column) noexcept nogil:
        cdef Py_ssize_t group = self.group_of[column]
        return self.first[group + 1] > self.first[group] + 1

    cdef double group_gain(self, const Frame *frame, Square matrix, Py_ssize_t group) noexcept nogil:
        """By how much eliminating the group would lower the matrix's corner; -1 if a pivot is too small to tell."""
        cdef Py_ssize_t i, j, size = 1
        self.places[0] = 0
        for i in range(1, frame.size):
            if self.group_of[frame.columns[i]] == group:
                self.places[size] = i
                size += 1
        cdef Square block = Square(&self.block[0], size)
        for i in range(size):
            for j in range(size):
                block.entries[i * size + j] = matrix.entries[self.places[i] * matrix.stride + self.places[j]]
        self.work += frame.size + size * size * (2 + size / 4.0)
        for i in range(size - 1, 0, -1):
            if not block.entries[i * (size + 1)] > LEAST_PIVOT:
                return -1
            eliminate(block, i, block)
        return matrix.entries[0] - block.entries[0]

    cdef Py_ssize_t narrow_room(self, Frame *frame) noexcept nogil:
        """Narrow the numbers of groups to those whose bound is under the cutoff. Returns the room, or 0 for none."""
        self.rate_drops(frame)
        frame.room = min(frame.room, frame.size - 1)
        while frame.room >= frame.fewest and not self.may_reach(frame, frame.room):
            frame.room -= 1
        if frame.room < frame.fewest:
            frame.room = 0
        while frame.fewest < frame.room and not self.may_reach(frame, frame.fewest):
            frame.fewest += 1
        return frame.room

    cdef inline bint may_reach(self, const Frame *frame, Py_ssize_t n_groups) noexcept nogil:
        cdef double slack = self.cutoff - frame.least_error - frame.cost - self.least_costs[n_groups]
        return slack > 0 and count_from(&self.drops[1], frame.size - 1, slack) <= n_groups

    cdef Py_ssize_t costliest(self, const Frame *frame) noexcept nogil:
        """The group that costs most to drop or, if none is known to cost anything, that would gain most alone."""
        cdef Py_ssize_t place, best = 1
        cdef const double *gram = frame.gram.entries
        cdef double gain, highest = 0
        for place in range(1, frame.size):
            if self.drops[place] > highest:
                best, highest = place, self.drops[place]
        if highest == 0:
            for place in range(1, frame.size):
                gain = gram[place] * gram[place] / max(gram[place * (frame.gram.stride + 1)], LEAST_PIVOT)
                if gain > highest:
                    best, highest = place, gain
        return self.group_of[frame.columns[best]]

    cdef int branch(self, Py_ssize_t depth, Py_ssize_t group) except -1 nogil:
        """Search the subsets that have this group, and then bar it."""
        cdef Frame *frame = &self.frames[depth]
        cdef Py_ssize_t place, rest = frame.size
        self.has_branched = True
        for place in range(frame.size - 1, 0, -1):
            if self.group_of[frame.columns[place]] == group:
                rest -= 1
                exchange(frame, place, rest)
        self.chosen[depth] = group
        if depth + 1 == self.n_frames or not self.choose(frame, frame + 1, rest):
            with gil:
                self.hand_over(depth + 1, frame, rest, frame.room - 1, frame.least_error + frame.cost)
        elif self.has_bounds or frame[1].n_spanning > frame.n_spanning:
            # A group that the chosen ones span is of use only to get past their bounds.
            frame[1].cost = frame.cost + self.costs[group]
            self.explore(depth + 1)
        if frame.has_inverse:
            for place in range(frame.size - 1, rest - 1, -1):
                eliminate(frame.inverse, place, frame.inverse)
            frame.least_error = max(-frame.inverse.entries[0], 0.0)
        self.spend((frame.size - rest) * frame.size * (20 + frame.size * (0.3 + 0.4 * frame.has_inverse)))
        frame.size = rest
        return 0

    cdef bint choose(self, const Frame *frame, Frame *child, Py_ssize_t rest) noexcept nogil:
        """Make the frame in which the places from `rest` on are chosen. False if rounding would spoil it."""
        cdef Square source = frame.gram
        cdef Py_ssize_t place
        child.size, child.room, child.least_error = rest, frame.room - 1, frame.least_error
        child.fewest = max(frame.fewest - 1, <Py_ssize_t>1)
        child.gram.stride, child.n_spanning = frame.size - 1, frame.n_spanning
        for place in range(frame.size - 1, rest - 1, -1):
            self.spanning[child.n_spanning] = frame.columns[place]
            if source.entries[place * (source.stride + 1)] > LEAST_PIVOT:
                eliminate(source, place, child.gram)
                child.n_spanning += 1
            elif self.is_spanned(child.n_spanning):
                copy_corner(source, place, child.gram)
            else:
                return False
            source = child.gram
        memcpy(child.columns, frame.columns, 8 * rest)
        child.has_inverse = frame.has_inverse and child.room > LARGEST_SCANNED
        if child.has_inverse:
            child.inverse.stride = rest
            copy_corner(frame.inverse, rest, child.inverse)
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

    cdef Py_ssize_t list_suspects(self, Frame *frame) except -1 nogil:
        """Write groups without which no subset that has room here is under the cutoff, and return their number."""
        cdef Py_ssize_t place, size, column, count = 0
        cdef double gain
        if frame.room < 1:
            return 0
        # A scale of 0 marks a suspect, or a group of several columns. Neither takes part in a scan.
        for place in range(1, frame.size):
            self.scales[place] = not (self.has_groups and self.is_in_group(frame.columns[place]))
        for size in range(frame.fewest, frame.room + 1):
            # A scan covers smaller subsets too, unless they cost less.
            if size == frame.room or self.least_costs[size] < self.least_costs[frame.room]:
                self.scan(frame, size, self.gain_needed(frame, size))
        for place in range(1, frame.size):
            column = frame.columns[place]
            if self.scales[place] != 0 or column != self.first[self.group_of[column]]:
                continue
            if frame.room == 1 and self.is_in_group(column):
                gain = self.group_gain(frame, frame.gram, self.group_of[column])
                if 0 <= gain < self.gain_needed(frame, 1):
                    continue
            frame.suspects[count] = self.group_of[column]
            count += 1
        return count

    cdef inline double gain_needed(self, const Frame *frame, Py_ssize_t size) noexcept nogil:
        return frame.gram.entries[0] + frame.cost + self.least_costs[size] - self.cutoff

    cdef int scan(self, const Frame *frame, Py_ssize_t size, double needed) except -1 nogil:
        """Mark a column of each subset of up to this size that gains what is needed."""
        cdef Py_ssize_t place = 2
        cdef double work
        cdef Scaled scaled = Scaled(frame.gram, &self.scales[0], &self.border[0], frame.size)
        scale_diagonal(&scaled, needed, LEAST_PIVOT)
        self.spend(50 + 3 * frame.size)
        while size > 1 and place < frame.size:
            mark_suspects(&scaled, size, &self.row[0], &place, WORK_BETWEEN_CHECKS, &work)
            self.spend(work)
        return 0


cdef void exchange(Frame *frame, Py_ssize_t one, Py_ssize_t other) noexcept nogil:
    if one == other:
        return
    frame.columns[one], frame.columns[other] = frame.columns[other], frame.columns[one]
    exchange_places(frame.gram, frame.size, one, other)
    if frame.has_inverse:
        exchange_places(frame.inverse, frame.size, one, other)
