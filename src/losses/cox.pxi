# Cox's partial likelihood with Breslow's rule for ties, less its least possible value.
#
# Rows are visited from the latest time to the earliest, so each risk set adds one group of tied rows to the last.
# `bends` holds each row's share of its own risk set. For each group, `risk` holds the share of its risk set that
# the previous one makes up, its weight of events, and scratch space. Only shares are kept, so nothing overflows.


cdef void evaluate_cox(RowState state) noexcept nogil:
    cdef Py_ssize_t group, place, i, first = 0, n_groups = state.loss.tie_ends.shape[0]
    cdef double highest = -INFINITY, total = 0, before, events, top, hazard = 0, level
    for group in range(n_groups):
        top, events = highest, 0
        for place in range(first, state.loss.tie_ends[group]):
            i = state.loss.order[place]
            if state.loss.weight[i] > 0:
                top = max(top, state.z[i])
                events += state.loss.weight[i] * state.loss.target[i]
        before = total * exp(highest - top) if total > 0 and top > highest else total
        highest, total = top, before
        for place in range(first, state.loss.tie_ends[group]):
            i = state.loss.order[place]
            state.bends[i] = state.loss.weight[i] * exp(state.z[i] - top) if state.loss.weight[i] > 0 else 0
            total += state.bends[i]
        level = log(total / events) if events > 0 else 0
        for place in range(first, state.loss.tie_ends[group]):
            i = state.loss.order[place]
            state.bends[i] = state.bends[i] / total if total > 0 else 0
            state.slope[i] = -state.loss.weight[i] * state.loss.target[i]
            state.values[i] = -state.slope[i] * (level + (top - state.z[i])) if state.slope[i] else 0
        state.risk[3 * group], state.risk[3 * group + 1] = before / total if total > 0 else 0, events
        first = state.loss.tie_ends[group]
    for group in range(n_groups - 1, -1, -1):
        hazard += state.risk[3 * group + 1]
        for place in range(state.loss.tie_ends[group - 1] if group else 0, state.loss.tie_ends[group]):
            i = state.loss.order[place]
            # This bounds the Hessian's diagonal; bend_cox takes the rest off.
            state.curvature[i] = state.bends[i] * hazard
            state.slope[i] += state.curvature[i]
        hazard *= state.risk[3 * group]


cdef void bend_cox(RowState state, const double *move, double *out) noexcept nogil:
    cdef Py_ssize_t group, place, i, first = 0, n_groups = state.loss.tie_ends.shape[0]
    cdef double mean = 0, pull = 0
    for group in range(n_groups):
        mean *= state.risk[3 * group]
        for place in range(first, state.loss.tie_ends[group]):
            mean += state.bends[state.loss.order[place]] * move[state.loss.order[place]]
        state.risk[3 * group + 2], first = mean, state.loss.tie_ends[group]
    for group in range(n_groups - 1, -1, -1):
        pull += state.risk[3 * group + 1] * state.risk[3 * group + 2]
        for place in range(state.loss.tie_ends[group - 1] if group else 0, state.loss.tie_ends[group]):
            i = state.loss.order[place]
            out[i] = state.curvature[i] * move[i] - state.bends[i] * pull
        pull *= state.risk[3 * group]
