# Cox's partial likelihood, less its least possible value. _loss/risk_sets.py lays out the steps.
#
# A row's mass is its weight times exp(z - top), where top is the highest z so far, so nothing overflows. With S the
# mass at risk and E that of d tied events, Efron's rule divides by S - f E for f = 0, 1 / d and so on, and Breslow's
# by S each time. `risk` holds a Step for each step, and then each entry's mass, which is negative if it leaves.

cdef double MOST_FRACTIONS = 4096

cdef struct Step:
    double top
    double decay  # the factor that brings earlier masses to this top
    double total  # S
    double hazard  # the sum over f of the events' mean weight over S - f E
    double relief  # that sum with a factor f, which the events themselves are spared
    double bends[3]  # the sums with the square of S - f E below, and a factor 1, f or f^2
    double moved  # the sum of mass times a move: over the risk set,
    double tied  # and over the events


cdef inline Step *steps_of(RowState state) noexcept nogil:
    return <Step *>&state.risk[0]


cdef inline double *masses_of(RowState state) noexcept nogil:
    return <double *>(steps_of(state) + state.loss.ends.shape[0])


cdef double count_tied(PointwiseLoss loss, double events, Py_ssize_t n_rows) noexcept nogil:
    """d, for so many rows of events with this total weight. Breslow's rule is Efron's with d = 1."""
    if not loss.is_efron or not n_rows:
        return min(n_rows, 1)
    return max(rint(events / loss.case_weight), 1.0) if loss.case_weight else n_rows


cdef double sum_over_ties(Step *step, double tied, double events, double n_tied, Py_ssize_t n_rows) noexcept nogil:
    """Fill in a step's sums over f, and return the mean of log((S - f E) / (1 - f)) per weight of events.

    Where a few rows stand for very many events, each f stands for a run of them, and lies in its middle.
    """
    cdef Py_ssize_t k, count = <Py_ssize_t>min(n_tied, max(<double>n_rows, MOST_FRACTIONS))
    cdef double f, inverse, log_risk = 0
    step.hazard = step.relief = step.bends[0] = step.bends[1] = step.bends[2] = 0
    for k in range(count):
        f = <double>k / count + (0.5 / count - 0.5 / n_tied)
        inverse = 1 / max(step.total - f * tied, 1e-150)
        log_risk -= log(inverse * events * (1 - f)) / count
        step.hazard, step.relief = step.hazard + events / count * inverse, step.relief + events / count * inverse * f
        inverse *= events / count * inverse
        step.bends[0], step.bends[1], step.bends[2] = (
            step.bends[0] + inverse, step.bends[1] + inverse * f, step.bends[2] + inverse * f * f)
    return log_risk


cdef void evaluate_cox(RowState state, PointwiseLoss loss) noexcept nogil:
    cdef Py_ssize_t number, place, i, count, first = 0
    cdef Step *step
    cdef double *masses = masses_of(state)
    cdef double top = -INFINITY, total = 0, before, events, tied, joined, log_risk, hazard = 0
    for i in range(loss.n_rows):
        state.values[i] = state.curvature[i] = state.bends[i] = 0
    for number in range(loss.ends.shape[0]):
        step, before, count, events, tied, joined = steps_of(state) + number, top, 0, 0, 0, 0
        top = -INFINITY if loss.is_fresh[number] else top
        for place in range(first, loss.ends[number]):
            top = max(top, state.z[loss.entries[place]]) if loss.entries[place] >= 0 else top
        step.top, step.decay = top, 0.0 if loss.is_fresh[number] else exp(before - top) if top > before else 1.0
        total *= step.decay
        for place in range(first, loss.ends[number]):
            i = loss.entries[place]
            if i < 0:
                masses[place] = -loss.weight[~i] * exp(state.z[~i] - top)
                total = max(total + masses[place], 0.0)
                continue
            masses[place] = loss.weight[i] * exp(state.z[i] - top)
            joined += masses[place]
            if loss.target[i]:
                count, events, tied = count + 1, events + loss.weight[i], tied + masses[place]
        step.total = total = total + joined
        log_risk = sum_over_ties(step, tied, events, count_tied(loss, events, count), count)
        for place in range(first, loss.ends[number]):
            i = loss.entries[place]
            if i >= 0 and loss.target[i]:
                state.values[i] = loss.weight[i] * (log_risk + (top - state.z[i]))
        first = loss.ends[number]
    # This bounds the Hessian's diagonal; cox_hessian_times takes the rest off.
    for number in range(loss.ends.shape[0] - 1, -1, -1):
        step = steps_of(state) + number
        hazard += step.hazard
        for place in range(loss.ends[number - 1] if number else 0, loss.ends[number]):
            i = loss.entries[place]
            state.curvature[max(i, ~i)] += masses[place] * (hazard - (step.relief * loss.target[i] if i >= 0 else 0))
        hazard *= step.decay
    for i in range(loss.n_rows):
        state.curvature[i] = max(state.curvature[i], 0.0)
        state.derivative[i] = state.curvature[i] - loss.weight[i] * loss.target[i]


cdef void cox_hessian_times(RowState state, PointwiseLoss loss, const double *move, double *out) noexcept nogil:
    cdef Py_ssize_t number, place, i, first = 0
    cdef Step *step
    cdef double *masses = masses_of(state)
    cdef double moved = 0, carried = 0, relief
    multiply(state.rows.curvature, move, loss.n_rows, out)
    for number in range(loss.ends.shape[0]):
        step = steps_of(state) + number
        moved, step.tied = moved * step.decay, 0
        for place in range(first, loss.ends[number]):
            i = loss.entries[place]
            moved += masses[place] * move[max(i, ~i)]
            step.tied += masses[place] * move[i] * loss.target[i] if i >= 0 else 0
        step.moved, first = moved, loss.ends[number]
    for number in range(loss.ends.shape[0] - 1, -1, -1):
        step = steps_of(state) + number
        carried += step.bends[0] * step.moved - step.bends[1] * step.tied
        relief = step.bends[1] * step.moved - step.bends[2] * step.tied
        for place in range(loss.ends[number - 1] if number else 0, loss.ends[number]):
            i = loss.entries[place]
            out[max(i, ~i)] -= masses[place] * (carried - (relief * loss.target[i] if i >= 0 else 0))
        carried *= step.decay
