"""The scores of all groups, and the choice of a working set from them."""
import numpy as np

cimport cython
from libc.math cimport INFINITY, exp2, log2
from libc.stdint cimport int64_t
from libc.string cimport memcpy

from buffers cimport cloned
from entry_score cimport COLUMNS, ScoreRule, Parabolas, score_rule, write_scores
from psnp_fast._kernels.coordinate_descent cimport entry_score
from psnp_fast._kernels.point cimport EVERYTHING


cdef double largest_at(double *values, Py_ssize_t count, Py_ssize_t rank) noexcept nogil:
    """The value that `rank` others are at least as large as. Reorders them."""
    cdef Py_ssize_t low = 0, high = count - 1, i, j
    cdef double pivot
    while low < high:
        i, j, pivot = low, high, values[rank]
        while i <= j:
            while values[i] > pivot:
                i += 1
            while values[j] < pivot:
                j -= 1
            if i <= j:
                values[i], values[j] = values[j], values[i]
                i += 1
                j -= 1
        low, high = i if j < rank else low, j if rank < i else high
    return values[rank]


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
cdef class Scan:
    def __init__(self, Py_ssize_t n_groups):
        self.at_unit_lam, self.spare = np.empty(n_groups, np.float32), Scratch()

    cdef int update(self, Iterate point) except -1 nogil:
        cdef ScoreRule rule = score_rule(1, point.q)
        cdef Py_ssize_t group
        cdef double shift = log2(point.lam)
        if point.is_scored:
            return 0
        point.measure(EVERYTHING)
        if point.is_plain:
            score_variables(point, rule, self.at_unit_lam)
        else:
            for group in range(point.n_groups):
                self.at_unit_lam[group] = entry_score(point, group, point.orient(group), rule.offset + shift) + shift
        for group in range(point.n_support):
            self.at_unit_lam[point.support[group]] = -INFINITY
        point.is_scored = True
        return 0

    cdef int choose(self, Iterate point, double floor, Py_ssize_t room) except -1 nogil:
        """Make the working set of the support and the `room` highest scores above the floor. Ties go to the first."""
        cdef Py_ssize_t group, place, held = 0, count = 0, stride = point.n_groups // (4 * room + 64) | 1, ties = 0
        self.spare.reserve(2 * point.n_groups + 2)
        cdef double *values = self.spare.cut(point.n_groups + 1)
        cdef int64_t *groups = <int64_t *>self.spare.cut(point.n_groups + 1)
        cdef double shift = log2(point.lam), own, cut, guess = -INFINITY
        self.update(point)
        floor += shift
        if stride > 4:
            # A sample suggests a higher floor, which spares ranking all groups.
            for place in range(point.n_groups // stride):
                values[place] = self.at_unit_lam[place * stride]
            guess = largest_at(values, point.n_groups // stride, 8 + 3 * room // (2 * stride))
        for place in range(2):
            cut, count = max(floor, guess) if place == 0 else floor, 0
            for group in range(point.n_groups):
                if self.at_unit_lam[group] > cut:
                    values[count], groups[count] = self.at_unit_lam[group], group
                    count += 1
            if count >= room or cut == floor:
                break
        if count > room:
            cut, ties = largest_at(values, count, room - 1) if room else INFINITY, room
            for place in range(room):
                ties -= values[place] > cut
        point.n_working = 0
        for place in range(count + 1):
            group = groups[place] if place < count else point.n_groups
            while held < point.n_support and point.support[held] < group:
                point.working[point.n_working] = point.support[held]
                point.n_working += 1
                held += 1
            own = self.at_unit_lam[group] if place < count else -INFINITY
            if own > cut or (own == cut and ties > 0):
                ties -= own == cut
                point.working[point.n_working] = group
                point.n_working += 1
        return 0

    cdef Py_ssize_t count_unseen(self, Iterate point, double *gain) noexcept nogil:
        """The groups outside the working set that would enter. `gain` is theirs, in multiples of a group's penalty."""
        cdef Py_ssize_t group, place = 0, count = 0
        cdef double shift = log2(point.lam)
        cdef float floor = shift - 1e-5
        gain[0] = 0
        for group in range(point.n_groups):
            if self.at_unit_lam[group] > floor:
                while place < point.n_working and point.working[place] < group:
                    place += 1
                if place == point.n_working or point.working[place] != group:
                    count += 1
                    gain[0] += exp2(min(self.at_unit_lam[group] - shift, 30.0)) - 1
        return count
