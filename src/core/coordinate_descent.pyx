"""Proximal coordinate descent on the working set, alternating with Newton steps on the support.

Each group takes the proximal step at a length of one over its own curvature, and each step is confirmed on F.
"""
cimport cython
from libc.math cimport INFINITY, fabs
from libc.stdlib cimport qsort

from entry_score cimport score_rule, log_weight, fast_log2
from psnp_fast._kernels.point cimport WORKING, objective, ray_at, rounding, start, term
from scalar_prox cimport scalar_prox

cdef enum:
    ATTEMPTS = 5
    # Keys that put values to refine first, and then groups that leave.
    REFINING = -8000
    LEAVING = -4000

# A loss that turns within this share of a move is no parabola, and the move is tried again just past the turn. The
# logistic loss does so along a rare column of a rare class, where it starts almost without curvature.
cdef double EARLY_CORNER = 0.2


cdef int by_key(const void *left, const void *right) noexcept nogil:
    cdef const Ranked *a = <const Ranked *>left
    cdef const Ranked *b = <const Ranked *>right
    return (a.key > b.key) - (a.key < b.key) if a.key != b.key else (a.group > b.group) - (a.group < b.group)


cdef double entry_score(Iterate point, Py_ssize_t group, Line line, double offset) noexcept nogil:
    """The entry score that the group would have at 0 on its parabola."""
    cdef double curvature = fabs(line.curvature), derivative = line.derivative - curvature * line.at, q = point.q
    cdef double magnitude = fabs(derivative), room = -line.low if derivative > 0 else line.high
    if not (magnitude > 0 and curvature != 0 and room > 0):
        return -INFINITY
    if room * curvature * (2 - q) < 2 * (1 - q) * magnitude:  # The bound comes before the size at which it would enter.
        return (fast_log2((magnitude - curvature * room / 2) / point.lam) + (1 - q) * fast_log2(room)
                - log_weight(point.weights[group]))
    return (2 - q) * fast_log2(magnitude) - (1 - q) * fast_log2(curvature) - log_weight(point.weights[group]) - offset


cdef double propose(Iterate point, Py_ssize_t group, Line line) noexcept nogil:
    if line.curvature == 0:
        return 0  # With zero curvature the loss does not depend on this group, so it may be dropped.
    cdef double step = 1 / fabs(line.curvature), aim = line.at - step * line.derivative
    cdef double free = scalar_prox(aim, step * point.lam * point.weights[group], point.q)
    cdef double to = min(max(free, line.low), line.high)
    return to if to == free or step * term(point, group, to) < to * (aim - to / 2) else 0


cdef inline double change_outside_loss(Iterate point, Py_ssize_t group, Line line, double to) noexcept nogil:
    return line.ridge * (to - line.at) * (to + line.at) / 2 + term(point, group, to) - term(point, group, line.at)


cdef int aim_at(Iterate point, int64_t group, Line *line) except -1 nogil:
    """Aim the form along the group's ray, and bring its parabola up to date."""
    cdef double one = 1
    line[0] = point.orient(group)
    point.variables(&group, 1)
    point.form.aim(&point.listed[0], point.n_listed, &one if point.is_plain else &point.ray[point.first[group]])
    line.derivative, line.curvature = point.form.derivative + line.ridge * line.at, point.form.curvature + line.ridge
    return 0


cdef inline double corner(Iterate point, double to, double loss_change) noexcept nogil:
    """Where the loss's tangents at both ends of a move from 0 meet, as a share of the move. A parabola has 0.5."""
    return (point.form.derivative_after - loss_change / to) / (point.form.derivative_after - point.form.derivative)


cdef int move_group(Iterate point, Py_ssize_t group, double least) except -1 nogil:
    """Move one group if that lowers F. Returns whether it entered or left."""
    cdef Line line
    cdef double to, loss_change, change, magnitude, share
    cdef int _, attempts = 0
    aim_at(point, group, &line)
    to = propose(point, group, line)
    for _ in range(10 * ATTEMPTS):
        if to == line.at or attempts == ATTEMPTS:
            break
        loss_change = point.form.probe(to - line.at)
        change = loss_change + change_outside_loss(point, group, line, to)
        if change < -least:
            point.form.accept()
            point.place_at(group, to)
            point.n_support += (to != 0) - (line.at != 0)
            return (to == 0) != (line.at == 0)
        if point.form.is_quadratic and point.form.moves_singly:
            break
        if line.at == 0 and point.form.moves_singly:
            share = corner(point, to, loss_change)
            if 0 < share < EARLY_CORNER:
                to *= 1.5 * share
                continue
            magnitude = point.form.derivative_after + line.ridge * to + point.q * term(point, group, to) / to
            if magnitude * to / 2 < change:
                break  # The derivative here is too gentle for a shorter move to make up the loss.
        # A move that is wildly too long, or leaves the loss's domain, is cut hard and not counted.
        share = 0.2 if not change < 5 * fabs(line.derivative * (to - line.at)) + term(point, group, to) else 1
        attempts += share == 1 or line.derivative == 0
        to = line.at + (to - line.at) * min(share, 0.7 if line.at == 0 else 0.3)
    return False


cdef int move_together(Iterate point, const Ranked *order, Py_ssize_t count, double least,
                       Scratch spare) except -1 nogil:
    """Move many groups at once, for a loss that can only be evaluated whole, and halve their list until F falls.

    It must fall by a good share of what the changes promise one by one, or else they repeat one another.
    Changes that promise a negligible share of the penalty are not worth an evaluation.
    """
    cdef Py_ssize_t place, group, j, n
    spare.reserve(point.form.size + count)
    cdef double *move = spare.cut(point.form.size)
    cdef double *targets = spare.cut(count)
    cdef double change, promise, move_by
    cdef Line line
    while count:
        n, change, promise = 0, 0, 0
        for place in range(count):
            group = order[place].group
            line = point.orient(group)
            targets[place] = propose(point, group, line)
            change += change_outside_loss(point, group, line, targets[place])
            move_by = targets[place] - line.at
            promise += move_by * (line.derivative + move_by * fabs(line.curvature) / 2)
            promise += term(point, group, targets[place]) - term(point, group, line.at)
            for j in range(start(point, group), start(point, group + 1)):
                point.listed[n], move[n] = j, targets[place] * ray_at(point, j) - point.x[j]
                n += 1
        if -promise < 1e-3 * point.penalty() and count < point.n_support // 20:
            return False
        if count == 1:
            return move_group(point, order[0].group, least)
        point.form.aim(&point.listed[0], n, move)
        if change + point.form.probe(1) < min(-least, 0.25 * promise):
            point.form.accept()
            for place in range(count):
                point.place_at(order[place].group, targets[place])
            return True
        count //= 2
    return False


@cython.final
cdef class Iteration:
    def __init__(self):
        self.newton, self.ranking, self.spare = Newton(), Scratch(), Scratch()
        self.max_groups, self.limit, self.allowed = 1 << 30, 1000, INFINITY

    cdef int coordinate_pass(self, Iterate point, double value) except -1 nogil:
        """Visit the groups that would leave, lowest score first, then those that would enter, highest first."""
        cdef Ranked *order = <Ranked *>self.ranking.reserve(2 * point.n_working)
        cdef Py_ssize_t place, group, count = 0, room = self.max_groups - point.n_support
        cdef double key, paid, residual, least = rounding(point, value)
        cdef double offset = score_rule(point.lam, point.q).offset
        cdef bint changed = False
        cdef Line line
        point.measure(WORKING)
        for place in range(point.n_working):
            group = point.working[place]
            line = point.orient(group)
            key = entry_score(point, group, line, offset)
            if line.at == 0:
                order[count] = Ranked(-key, group)
                count += key > -1e-5
            elif key < 1e-5:
                order[count] = Ranked(LEAVING + max(key, -1000.0), group)
                count += 1
            elif point.form.moves_singly and line.low < line.at < line.high:
                # A value far from its minimum is moved first, so that others are judged against the right fit.
                paid = term(point, group, line.at)
                residual = line.derivative + point.q * paid / line.at
                order[count] = Ranked(REFINING, group)
                count += residual * residual > 0.3 * fabs(line.curvature) * paid + 1e3 * fabs(line.curvature) * least
        qsort(order, count, sizeof(Ranked), by_key)
        if point.form.moves_singly:
            for place in range(count):
                if point.n_support >= self.max_groups and order[place].key > LEAVING / 2:
                    break
                changed |= move_group(point, order[place].group, least)
        else:
            for place in range(count):
                room -= order[place].key > LEAVING / 2
                if room < 0:
                    count = place
                    break
            changed = move_together(point, order, count, least, self.spare)
        point.find_support()
        return changed

    cdef int run(self, Iterate point, Py_ssize_t limit, double ftol, bint may_enter) except -1 nogil:
        """Iterate until a gain is under `ftol` times the penalty. Returns whether that happened within the limit.

        An iteration is a pass of coordinate descent, if groups `may_enter`, and then a Newton step.
        """
        cdef Py_ssize_t _, idle = 0
        cdef double penalty, before, excess, value = objective(point), least = INFINITY
        cdef bint changed, is_paused
        self.newton.steps_spent, self.newton.was_stopped = 0, False
        self.newton.n_factored = self.newton.n_held = 0
        for _ in range(limit):
            if not value < INFINITY or self.effort > self.allowed:
                return False
            self.effort += 1
            before, self.newton.work = value, 0
            # Groups that entered before the rest had settled would only be pushed out again, one in each step.
            is_paused, self.newton.was_stopped = self.newton.was_stopped, False
            changed = may_enter and (is_paused or self.coordinate_pass(point, value))
            if changed:
                self.newton.n_factored = 0
            self.newton.build(point, fabs(value))
            excess = self.newton.system.excess
            if excess <= 1 and not changed:
                return True
            if excess > 1:
                self.newton.solve(point, fabs(value), not changed and ftol == 0, False)
                self.effort += max(self.newton.work / 10 - 1, 0.0)
                changed |= self.newton.step(point, fabs(value))
            penalty = point.penalty()
            value = point.smooth() + penalty
            idle = 0 if before - value > rounding(point, before) or excess < least / 2 else idle + 1
            least = min(least, excess)
            if self.newton.was_stopped:
                continue
            if not changed or idle > 2 or (ftol > 0 and before - value < ftol * penalty):
                return True
        return False
