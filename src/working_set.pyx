"""The working-set strategy: which groups a solve looks at, and when that was enough.

`select_working_set` takes the support and the groups with the highest entry scores, within a margin and up to a size.
The caller solves on those and scores all groups again. It repeats that until `count_violators` finds no groups outside
that violate the optimality (KKT) conditions by enough. The callers differ in the pass that gives them the scores:
core.pyx reads its own columns, batch.pyx shares a pass among many problems, and _solver/search/working_set.py asks a
matrix whose columns are costly to reach.
"""
import numpy as np

from libc.math cimport INFINITY, exp2

# Groups this far under their threshold join the working set, since the moves of others may lift them.
MARGIN = 1.5
# A batch selects again before every inexact descent, so a narrower margin serves it.
BATCH_MARGIN = 0.5
# The least room beside the support: in a core, where columns are copied, and for each problem of a batch.
MIN_SIZE = 100
MIN_COPIED_SIZE = 256
MIN_BATCH_SIZE = 50
# Gains, as shares of the penalty, that are put off while a search goes on, and that are never chased.
INEXACT = 3e-2
NEGLIGIBLE = 1e-3
# An inexact descent repeats only for violators that promise this share of the penalty.
INEXACT_ROUND_GAIN = 0.5
# From this size on, a support converges without letting groups enter, and swaps must be worth their cost.
LARGE_SUPPORT = 250

cdef enum:
    LARGEST_SAMPLE = 8192


cpdef Py_ssize_t working_set_size(Py_ssize_t least, Py_ssize_t n_groups, Py_ssize_t n_support) noexcept nogil:
    """How many groups may join the support. Passes cost more as the matrix widens, so a wide one gets more."""
    return max(least, n_groups // 64, 2 * n_support)


cdef Py_ssize_t select_working_set(Scores scores, GroupList support, double margin, Py_ssize_t size, int64_t *out,
                                   Scratch scratch) except -1 nogil:
    """Write the support and the `size` groups of highest entry score above -margin, in order, and return their number.

    Ties go to the first. `out` may be the groups of `scores`.
    """
    cdef double floor = scores.threshold - margin
    cdef Shortlist shortlist
    shortlist.size = min(size, scores.count)
    cdef Py_ssize_t capacity = 2 * shortlist.size + 1
    cdef Py_ssize_t n_spare = max(capacity, min(scores.count, 2 * LARGEST_SAMPLE))
    scratch.reserve(2 * capacity + n_spare)
    shortlist.scores.values = <float *>scratch.cut(capacity)
    shortlist.scores.groups = <int64_t *>scratch.cut(capacity)
    shortlist.spare = scratch.cut(n_spare)
    cdef double guess = guess_floor(scores, shortlist.size, shortlist.spare)
    fill_shortlist(&shortlist, scores, max(guess, floor))
    if guess > floor and shortlist.scores.count < shortlist.size:
        fill_shortlist(&shortlist, scores, floor)
    return unite(support, GroupList(shortlist.scores.groups, shortlist.scores.count), out)


cdef Py_ssize_t count_violators(Scores scores, GroupList support, GroupList working, double tolerance) noexcept nogil:
    """Check the KKT conditions: return how many groups outside the support and the working set would enter.

    None count if together they would gain less than `tolerance` times the penalty.
    """
    cdef Py_ssize_t place, count = 0, in_support = 0, in_working = 0
    cdef double gain = 0
    cdef float floor = scores.threshold - 1e-5
    cdef int64_t group
    for place in range(scores.count):
        if scores.values[place] > floor:
            group = group_at(scores, place)
            if not contains(working, group, &in_working) and not contains(support, group, &in_support):
                count += 1
                # A group with an entry score of 1 gains about its own penalty.
                gain += exp2(min(scores.values[place] - scores.threshold, 30.0)) - 1
    return count if gain >= tolerance * support.count else 0


def working_set_of(const float[::1] scores, support, double margin, Py_ssize_t size):
    """`select_working_set` on the entry scores of all groups."""
    cdef const int64_t[::1] held = np.ascontiguousarray(support, np.int64)
    cdef int64_t[::1] out = np.empty(held.shape[0] + min(size, scores.shape[0]) + 1, np.int64)
    cdef Py_ssize_t count
    cdef Scratch scratch = Scratch()
    with nogil:
        count = select_working_set(all_scores(scores, 0), group_list(held), margin, size, &out[0], scratch)
    return out.base[:count]


def has_violators(const float[::1] scores, support, working, double tolerance):
    """Whether `count_violators` finds any by the entry scores of all groups."""
    cdef const int64_t[::1] held = np.ascontiguousarray(support, np.int64)
    cdef const int64_t[::1] seen = np.ascontiguousarray(working, np.int64)
    return count_violators(all_scores(scores, 0), group_list(held), group_list(seen), tolerance) > 0


cdef Scores all_scores(const float[::1] values, double threshold) noexcept nogil:
    cdef const float *first = &values[0] if values.shape[0] else NULL
    return Scores(<float *>first, NULL, values.shape[0], threshold)


cdef GroupList group_list(const int64_t[::1] groups) noexcept nogil:
    cdef const int64_t *first = &groups[0] if groups.shape[0] else NULL
    return GroupList(first, groups.shape[0])


cdef inline int64_t group_at(Scores scores, Py_ssize_t place) noexcept nogil:
    return place if scores.groups == NULL else scores.groups[place]


cdef double guess_floor(Scores scores, Py_ssize_t size, double *sample) noexcept nogil:
    """From a sample, a value that somewhat more than `size` exceed. It spares ranking millions of groups."""
    cdef Py_ssize_t place, stride = scores.count // min(4 * size + 64, <Py_ssize_t>LARGEST_SAMPLE) | 1
    if stride <= 4 or scores.count <= 4 * size:
        return -INFINITY
    for place in range(scores.count // stride):
        sample[place] = scores.values[place * stride]
    return largest_at(sample, scores.count // stride, 8 + 3 * size // (2 * stride))


cdef void fill_shortlist(Shortlist *shortlist, Scores scores, double floor) noexcept nogil:
    cdef Py_ssize_t place
    shortlist.scores.count = 0
    shortlist.floor = floor if shortlist.size else INFINITY
    for place in range(scores.count):
        if scores.values[place] > shortlist.floor:
            offer(shortlist, group_at(scores, place), scores.values[place])
    keep_highest(shortlist)


cdef bint offer(Shortlist *shortlist, int64_t group, float value) noexcept nogil:
    """Add a group that comes after all the listed ones, and return whether the floor has risen."""
    shortlist.scores.values[shortlist.scores.count] = value
    shortlist.scores.groups[shortlist.scores.count] = group
    shortlist.scores.count += 1
    if shortlist.scores.count < 2 * shortlist.size:
        return False
    keep_highest(shortlist)
    return True


cdef void keep_highest(Shortlist *shortlist) noexcept nogil:
    """Cut the list down to its size, and raise the floor to the lowest value that is kept. Ties go to the first."""
    cdef Scores *scores = &shortlist.scores
    cdef Py_ssize_t place, kept = 0, ties = shortlist.size
    if scores.count <= shortlist.size:
        return
    for place in range(scores.count):
        shortlist.spare[place] = scores.values[place]
    cdef double floor = largest_at(shortlist.spare, scores.count, shortlist.size - 1)
    for place in range(shortlist.size):
        ties -= shortlist.spare[place] > floor
    for place in range(scores.count):
        if scores.values[place] > floor or (scores.values[place] == floor and ties > 0):
            ties -= scores.values[place] == floor
            scores.values[kept] = scores.values[place]
            scores.groups[kept] = scores.groups[place]
            kept += 1
    scores.count = kept
    shortlist.floor = floor


cdef inline bint contains(GroupList listed, int64_t group, Py_ssize_t *place) noexcept nogil:
    """Whether the group is listed. `place` moves on, so later calls must ask for later groups."""
    while place[0] < listed.count and listed.groups[place[0]] < group:
        place[0] += 1
    return place[0] < listed.count and listed.groups[place[0]] == group


cdef Py_ssize_t unite(GroupList left, GroupList right, int64_t *out) noexcept nogil:
    """Write the union of two lists, and return its length."""
    cdef Py_ssize_t i = 0, j = 0, count = 0
    while i < left.count or j < right.count:
        if j == right.count or (i < left.count and left.groups[i] < right.groups[j]):
            out[count] = left.groups[i]
        else:
            out[count] = right.groups[j]
            j += 1
        i += i < left.count and left.groups[i] == out[count]
        count += 1
    return count


cdef double largest_at(double *values, Py_ssize_t count, Py_ssize_t rank) noexcept nogil:
    """The value that `rank` others are at least as large as. Quickselect leaves those before it."""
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
