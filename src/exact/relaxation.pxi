# A quadratic plus the relaxed penalty of perspective.pyx, in a few variables.

cdef enum:
    MOST_PASSES = 8
    MOST_ROUNDS = 6
    MOST_MULTIPLIERS = 8

# How far the shares may miss the room.
cdef double SPARE_ROOM = 0.03

# The penalty on one side of 0: `slope` times the size up to the knee, and no size beyond the bound.
cdef struct Side:
    double bound
    double knee
    double slope

cdef struct Variable:
    bint is_free
    double cost
    double ridge
    Side sides[2]  # under 0, and over it


cdef inline const Side *side_of(const Variable *variable, double x) noexcept nogil:
    return &variable.sides[x > 0]


cdef inline double share_of(const Variable *variable, double x) noexcept nogil:
    cdef double knee = side_of(variable, x).knee
    if x == 0:
        return 0
    return fabs(x) / knee if fabs(x) < knee else 1.0


cdef cloned coordinate_pass(const double *hessian, const Variable *variables, Py_ssize_t size, double *x,
                            double *gradient, double *gain) noexcept nogil:
    """Minimise along each variable in turn, and write about how much that gained."""
    cdef Py_ssize_t i, j
    cdef double target, to, move, curvature
    cdef const Side *side
    gain[0] = 0
    for j in range(size):
        curvature = hessian[j * (size + 1)]
        target = curvature * x[j] - gradient[j]
        side = side_of(&variables[j], target)
        to = max(fabs(target) - side.slope, 0.0) / curvature
        if to > side.knee:
            to = max(side.knee, fabs(target) / (curvature + variables[j].ridge))
        to = min(to, side.bound) if target > 0 else -min(to, side.bound)
        move, x[j] = to - x[j], to
        if move != 0:
            gain[0] += curvature * move * move / 2
            for i in range(size):
                gradient[i] += move * hessian[j * size + i]


@cython.final
cdef class Relaxation:
    cdef Py_ssize_t size
    cdef Variable *variables
    cdef double[::1] x, gradient, direction, hessian, factor, room_for_variables
    cdef int64_t[::1] moving
    cdef double multiplier, work

    def __init__(self, Py_ssize_t most):
        self.x, self.gradient, self.direction = np.empty((3, most))
        self.hessian, self.factor = np.empty((2, 1))
        self.moving = np.empty(most, np.int64)
        self.room_for_variables = np.empty(most * sizeof(Variable) // 8 + 1)
        self.variables = <Variable *>&self.room_for_variables[0]

    cdef double *resize(self, Py_ssize_t size) except NULL nogil:
        """Returns where the Hessian must be written, before the variables are set."""
        if size * size > self.hessian.shape[0]:
            with gil:
                self.hessian, self.factor = np.empty((2, 2 * size * size))
        self.size, self.work = size, 0
        return &self.hessian[0]

    cdef void set_variable(self, Py_ssize_t j, double x, double gradient, bint is_free, double cost, double ridge,
                           double lower, double upper) noexcept nogil:
        cdef Variable *variable = &self.variables[j]
        self.x[j], self.gradient[j] = x, gradient
        variable.is_free, variable.cost, variable.ridge = is_free, cost, ridge
        variable.sides[0].bound, variable.sides[1].bound = -lower, upper
        # Copies of a column make the Hessian singular, and a hinge may leave a column without curvature.
        self.hessian[j * (self.size + 1)] = max(self.hessian[j * (self.size + 1)], 0.0) * (1 + 1e-13) + 1e-100

    cdef void set_multiplier(self, double multiplier) noexcept nogil:
        cdef Variable *variable
        cdef Side *side
        cdef Py_ssize_t j, sign
        cdef double cost
        self.multiplier = multiplier
        for j in range(self.size):
            variable = &self.variables[j]
            cost = variable.cost + multiplier if variable.is_free else 0
            for sign in range(2):
                side = &variable.sides[sign]
                side.knee = side.slope = 0
                if cost > 0 and side.bound > 0:
                    side.knee = min(side.bound, sqrt(2 * cost / variable.ridge)) if variable.ridge else side.bound
                    side.slope = cost / side.knee + variable.ridge * side.knee / 2
        self.work += 10 * self.size

    cdef double penalty_at(self, const double *x) noexcept nogil:
        """The relaxed penalty at x, with the multiplier."""
        cdef Py_ssize_t j
        cdef double total = 0
        cdef const Variable *variable
        for j in range(self.size):
            variable = &self.variables[j]
            if not variable.is_free:
                total += variable.cost + variable.ridge * x[j] * x[j] / 2
            elif fabs(x[j]) < side_of(variable, x[j]).knee:
                total += fabs(x[j]) * side_of(variable, x[j]).slope
            elif x[j] != 0:
                total += variable.cost + self.multiplier + variable.ridge * x[j] * x[j] / 2
        return total

    cdef double total_share(self) noexcept nogil:
        cdef Py_ssize_t j
        cdef double total = 0
        for j in range(self.size):
            if self.variables[j].is_free:
                total += share_of(&self.variables[j], self.x[j])
        return total

    cdef double feasible_penalty(self, Py_ssize_t room) noexcept nogil:
        """The relaxed penalty without the multiplier, or infinity if the shares need more room."""
        if room <= 0:
            return self.penalty_at(&self.x[0])
        cdef double total = self.total_share()
        return self.penalty_at(&self.x[0]) - self.multiplier * total if total <= room + SPARE_ROOM else INFINITY

    cdef Py_ssize_t most_fractional(self) noexcept nogil:
        """The free variable whose share is nearest to a half; NONE if all shares are 0 or 1."""
        cdef Py_ssize_t j, best = NONE
        cdef double share, fractionality, highest = 0
        for j in range(self.size):
            share = share_of(&self.variables[j], self.x[j])
            fractionality = share * (1 - share)
            if self.variables[j].is_free and fractionality > highest:
                best, highest = j, fractionality
        return best

    cdef Py_ssize_t largest_free(self) noexcept nogil:
        cdef Py_ssize_t j, best = NONE
        cdef double worth, highest = 0
        for j in range(self.size):
            worth = self.hessian[j * (self.size + 1)] * self.x[j] * self.x[j]
            if self.variables[j].is_free and worth > highest:
                best, highest = j, worth
        return best

    cdef double solve(self, Py_ssize_t room, double multiplier, double enough) noexcept nogil:
        """Minimise until gains are not `enough`. Returns the multiplier at which the shares fill the room, or 0."""
        cdef double excess, low = 0, high = INFINITY
        cdef Py_ssize_t _, j, n_free = 0
        for j in range(self.size):
            n_free += self.variables[j].is_free
        if room < 0 or n_free <= room:
            self.descend(0, enough)
            return 0
        for _ in range(MOST_MULTIPLIERS):
            self.descend(multiplier, enough)
            excess = self.total_share() - room
            if fabs(excess) <= SPARE_ROOM or multiplier == 0:  # No factor would move a multiplier of 0.
                break
            if excess > 0:
                low = multiplier
            else:
                high = multiplier
            # The shares go roughly as one over the multiplier.
            multiplier *= min(max(1 + excess / room, 0.25), 4.0)
            if not low < multiplier < high:
                multiplier = sqrt(low * high)
        return self.multiplier

    cdef void descend(self, double multiplier, double enough) noexcept nogil:
        cdef Py_ssize_t _, __
        cdef double gain
        self.set_multiplier(multiplier)
        for _ in range(MOST_ROUNDS):
            for __ in range(MOST_PASSES):
                coordinate_pass(&self.hessian[0], self.variables, self.size, &self.x[0], &self.gradient[0], &gain)
                self.work += self.size * (15 + 0.2 * self.size)
                if gain < 0.01 * enough:
                    break
            if gain < 0.01 * enough and not self.has_whole_shares():
                return
            if self.newton_step() and gain < enough:
                return

    cdef bint has_whole_shares(self) noexcept nogil:
        """Whether all shares are 0 or 1. Such a node may be a leaf, and must then be solved to the end."""
        return self.most_fractional() == NONE

    cdef bint newton_step(self) noexcept nogil:
        """Newton's step in the variables at which the penalty is smooth. False if it stopped at a corner."""
        cdef int count = self.factor_system(), one = 1, failed = 0
        cdef Py_ssize_t i, j, place, stopper = NONE
        cdef double length = 1, corner, stop = 0, move
        if not count:
            return True
        dpotrs(b"L", &count, &one, &self.factor[0], &count, &self.direction[0], &count, &failed)
        for place in range(count):
            j = self.moving[place]
            corner = self.corner_ahead(j, self.direction[place])
            if fabs(corner - self.x[j]) < length * fabs(self.direction[place]):
                length, stopper, stop = (corner - self.x[j]) / self.direction[place], j, corner
        for place in range(count):
            j = self.moving[place]
            move = length * self.direction[place]
            self.x[j] = stop if j == stopper else self.x[j] + move
            for i in range(self.size):
                self.gradient[i] += move * self.hessian[j * self.size + i]
        self.work += 500 + count * count * (3 + count / 80.0)
        return stopper == NONE

    cdef int factor_system(self) noexcept nogil:
        """List the moving variables, factor their Hessian, and write minus their gradient. 0 if that fails."""
        cdef int count = 0, failed = 0
        cdef Py_ssize_t i, j, place
        cdef const Side *side
        for j in range(self.size):
            if self.x[j] != 0 and fabs(self.x[j]) < side_of(&self.variables[j], self.x[j]).bound:
                self.moving[count] = j
                count += 1
        for place in range(count):
            j = self.moving[place]
            side = side_of(&self.variables[j], self.x[j])
            for i in range(place, count):
                self.factor[place * count + i] = self.hessian[j * self.size + self.moving[i]]
            if fabs(self.x[j]) < side.knee:
                self.direction[place] = -self.gradient[j] - (side.slope if self.x[j] > 0 else -side.slope)
            else:
                self.direction[place] = -self.gradient[j] - self.variables[j].ridge * self.x[j]
                self.factor[place * (count + 1)] += self.variables[j].ridge
        if count:
            dpotrf(b"L", &count, &self.factor[0], &count, &failed)
        return 0 if failed else count

    cdef double corner_ahead(self, Py_ssize_t j, double direction) noexcept nogil:
        """The first point on this way at which Newton's parabola no longer lies above the penalty."""
        cdef const Variable *variable = &self.variables[j]
        cdef const Side *ahead = side_of(variable, direction)
        cdef double sign = 1 if direction > 0 else -1
        if variable.is_free and self.x[j] * sign < 0:
            return 0
        return sign * (ahead.knee if variable.is_free and fabs(self.x[j]) < ahead.knee else ahead.bound)
