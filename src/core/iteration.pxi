# Sweeps and iterations on the working set.

cdef enum:
    ATTEMPTS = 5
    # Keys that put values to refine first, and then units that leave.
    REFINING = -8000
    LEAVING = -4000

cdef struct Ranked:
    double key
    int64_t unit


cdef int by_key(const void *left, const void *right) noexcept nogil:
    cdef const Ranked *a = <const Ranked *>left
    cdef const Ranked *b = <const Ranked *>right
    return (a.key > b.key) - (a.key < b.key) if a.key != b.key else (a.unit > b.unit) - (a.unit < b.unit)


cdef class Iteration(Newton):
    cdef Scratch ranking
    cdef public Py_ssize_t most_units, iteration_limit
    cdef public double effort
    cdef readonly bint ran_out

    def __init__(self, *arguments):
        Newton.__init__(self, *arguments)
        self.ranking, self.most_units, self.iteration_limit = Scratch(), self.n_units, 1000

    cdef inline double level(self, Py_ssize_t unit, double slope, double curvature, double offset) noexcept nogil:
        cdef double pull = -slope if self.positive else fabs(slope)
        if not (pull > 0 and curvature != 0):
            return -INFINITY
        return ((2 - self.q) * rough_log2(pull) - (1 - self.q) * rough_log2(fabs(curvature))
                - price_level(self.weights[unit]) - offset)

    cdef double propose(self, Py_ssize_t unit, Line line) noexcept nogil:
        if line.curvature == 0:
            return 0  # No row feels this unit here, so it may be dropped for nothing.
        cdef double step = 1 / fabs(line.curvature)
        return scalar_prox(line.at - step * line.slope, step * self.lam * self.weights[unit], self.q, self.positive)

    cdef inline double change_outside_loss(self, Py_ssize_t unit, Line line, double to) noexcept nogil:
        return line.ridge * (to - line.at) * (to + line.at) / 2 + self.term(unit, to) - self.term(unit, line.at)

    cdef int aim_at(self, int64_t unit, Line *line) except -1 nogil:
        """Aim the form along the unit's ray, and bring its parabola up to date."""
        cdef double one = 1
        line[0] = self.orient(unit)
        self.variables(&unit, 1)
        self.form.aim(&self.listed[0], self.n_listed, &one if self.is_plain else &self.ray[self.first[unit]])
        line.slope, line.curvature = self.form.slope + line.ridge * line.at, self.form.curvature + line.ridge
        return 0

    cdef int move_unit(self, Py_ssize_t unit, double rounding) except -1 nogil:
        """Move one unit if that lowers F. Returns whether it entered or left."""
        cdef Line line
        cdef double to, change, pull, share
        cdef int _, attempts = 0
        self.aim_at(unit, &line)
        to = self.propose(unit, line)
        for _ in range(10 * ATTEMPTS):
            if to == line.at or attempts == ATTEMPTS:
                break
            change = self.form.probe(to - line.at) + self.change_outside_loss(unit, line, to)
            if change < -rounding:
                self.form.accept()
                self.place_at(unit, to)
                self.n_support += (to != 0) - (line.at != 0)
                return (to == 0) != (line.at == 0)
            if self.form.is_quadratic and self.form.moves_singly:
                break
            if line.at == 0 and self.form.moves_singly:
                pull = self.form.slope_after + line.ridge * to + self.q * self.term(unit, to) / to
                if pull * to / 2 < change:
                    break  # The slope here is too gentle for a shorter move to make up the loss.
            # A move that is wildly too long, or leaves the loss's domain, is cut hard and not counted.
            share = 0.2 if not change < 5 * fabs(line.slope * (to - line.at)) + self.term(unit, to) else 1
            attempts += share == 1 or line.slope == 0
            to = line.at + (to - line.at) * min(share, 0.7 if line.at == 0 else 0.3)
        return False

    cdef int move_together(self, const Ranked *order, Py_ssize_t count, double rounding) except -1 nogil:
        """For a loss that can only be evaluated whole: halve the list of changes until F falls."""
        cdef Py_ssize_t place, unit, j, n
        cdef double *move = self.vectors.at_least(self.form.size + count)
        cdef double *targets = move + self.form.size
        cdef double change
        cdef Line line
        while count > 1:
            n, change = 0, 0
            for place in range(count):
                unit = order[place].unit
                line = self.orient(unit)
                targets[place] = self.propose(unit, line)
                change += self.change_outside_loss(unit, line, targets[place])
                for j in range(self.start(unit), self.start(unit + 1)):
                    self.listed[n], move[n] = j, targets[place] * self.ray_at(j) - self.x[j]
                    n += 1
            self.form.aim(&self.listed[0], n, move)
            if change + self.form.probe(1) < -rounding:
                self.form.accept()
                for place in range(count):
                    self.place_at(order[place].unit, targets[place])
                return True
            count //= 2
        return count and self.move_unit(order[0].unit, rounding)

    cdef int sweep(self, double objective) except -1 nogil:
        """Visit the units that would leave, weakest first, then those that would enter, strongest first."""
        cdef Ranked *order = <Ranked *>self.ranking.at_least(2 * self.n_working)
        cdef Py_ssize_t place, unit, count = 0, room = self.most_units - self.n_support
        cdef double key, term, residual, rounding = self.rounding(objective)
        cdef double offset = entry_rule(self.lam, self.q, False).offset
        cdef bint changed = False
        cdef Line line
        self.measure(WORKING)
        for place in range(self.n_working):
            unit = self.working[place]
            line = self.orient(unit)
            key = self.level(unit, line.slope - fabs(line.curvature) * line.at, line.curvature, offset)
            if line.at == 0:
                order[count] = Ranked(-key, unit)
                count += key > -1e-5
            elif key < 1e-5:
                order[count] = Ranked(LEAVING + max(key, -1000.0), unit)
                count += 1
            elif self.form.moves_singly:
                # A value far from its minimum is moved first, so that others are judged against the right fit.
                term = self.term(unit, line.at)
                residual = line.slope + self.q * term / line.at
                order[count] = Ranked(REFINING, unit)
                count += residual * residual > 0.3 * fabs(line.curvature) * term + 1e3 * fabs(line.curvature) * rounding
        qsort(order, count, sizeof(Ranked), by_key)
        if self.form.moves_singly:
            for place in range(count):
                if self.n_support >= self.most_units and order[place].key > LEAVING / 2:
                    break
                changed |= self.move_unit(order[place].unit, rounding)
        else:
            for place in range(count):
                room -= order[place].key > LEAVING / 2
                if room < 0:
                    count = place
                    break
            changed = self.move_together(order, count, rounding)
        self.find_support()
        return changed

    cdef int iterate(self, Py_ssize_t limit, double enough, bint sweeps) except -1 nogil:
        """Iterate until a gain is not `enough`, or converge. Returns whether that happened within the limit."""
        cdef Py_ssize_t _, idle = 0
        cdef double penalty, before, objective = self.smooth() + self.penalty(), least = INFINITY
        cdef bint changed
        for _ in range(limit):
            if not objective < INFINITY:
                return False
            self.effort += 1
            before = objective
            changed = sweeps and self.sweep(objective)
            self.build_system(fabs(objective))
            if self.system.excess <= 1 and not changed:
                return True
            if self.system.excess > 1:
                changed |= self.newton_step(fabs(objective), not changed and enough == 0)
            penalty = self.penalty()
            objective = self.smooth() + penalty
            idle = 0 if before - objective > self.rounding(before) or self.system.excess < least / 2 else idle + 1
            least = min(least, self.system.excess)
            if not changed or idle > 2 or (enough > 0 and before - objective < enough * penalty):
                return True
        return False

    def refit(self, double enough):
        """Newton's method on the support. A unit leaves only if its penalty drags it to 0."""
        cdef bint finished
        with nogil:
            finished = self.iterate(min(self.iteration_limit, 200), enough, False)
        return finished
