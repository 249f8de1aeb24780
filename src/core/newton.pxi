# The Newton system M d = g on the support, and the step along d.
#
# With t a unit's penalty, r its size and v = scales^2 x / r, the penalty's Hessian is
# (q t / r^2) (diag scales^2 - (2 - q) v v'). Its curvature along the ray is negative, so M is often indefinite;
# and M is singular when columns repeat. Both solvers then still return a descent direction.

cdef enum:
    LARGEST_FACTOR = 3000

cdef struct System:
    Py_ssize_t size
    double *residual
    double *extra  # the ridge, and the diagonal part of the penalty's Hessian
    double *radial  # v, times the root of q t / r^2
    double *concavity  # for each unit, the share of its penalty's concavity that is kept
    double *diagonal  # positive, and near M's
    double *bounds  # the residuals that count as 0
    double *direction
    double *spare
    double excess  # the largest residual over its bound
    double decrement  # the sum of residual^2 / diagonal


cdef class Newton(Point):
    cdef Scratch vectors, matrix
    cdef System system
    cdef double steps_needed

    def __init__(self, *arguments):
        Point.__init__(self, *arguments)
        self.vectors, self.matrix = Scratch(), Scratch()

    cdef int build_system(self, double objective) except -1 nogil:
        cdef System *system = &self.system
        cdef Py_ssize_t place, unit, j, i = 0, n
        cdef double size, bend, square, convex, along, relative = self.relative_tol * sqrt(max(self.scale, objective))
        self.measure(SUPPORT)
        self.variables(&self.support[0], self.n_support)
        n = self.n_listed
        cdef double *block = self.vectors.at_least(13 * n)
        system[0] = System(n, block, block + n, block + 2 * n, block + 3 * n, block + 4 * n, block + 5 * n,
                           block + 6 * n, block + 7 * n, 0, 0)
        for place in range(self.n_support):
            unit = self.support[place]
            size = self.size(unit)
            bend, along = self.q * self.term(unit, size) / size / size, 0
            for j in range(self.start(unit), self.start(unit + 1)):
                square = 1.0 if self.is_plain else self.scales[j] * self.scales[j]
                convex = fabs(self.form.diagonal[j] + self.ridge[j])
                along += convex * (self.x[j] / size) * (self.x[j] / size)
                system.residual[i] = self.form.gradient[j] + (self.ridge[j] + bend * square) * self.x[j]
                system.extra[i] = self.ridge[j] + bend * square
                system.radial[i] = sqrt(bend) * square * self.x[j] / size
                system.bounds[i] = self.tol if self.tol else max(relative * sqrt(convex), 1e-300)
                system.diagonal[i] = convex + (bend * square if not self.is_plain or convex < bend else 0)
                if system.diagonal[i] == 0:
                    system.diagonal[i] = 1
                system.excess = max(system.excess, fabs(system.residual[i]) / system.bounds[i])
                system.decrement += system.residual[i] * system.residual[i] / system.diagonal[i]
                i += 1
            # Where F is concave along a ray, Newton's step is unbounded. The parabola that lies above the
            # penalty and touches it here sends that unit no further than 0.
            system.concavity[place] = 2 - self.q if (1 - self.q) * bend <= 0.9 * along else 0
        return 0

    cdef double bend_rays(self, const double *v, double *out) noexcept nogil:
        """Take the radial terms of M v off `out`, and return what the penalty's concavity takes off v'M v."""
        cdef Py_ssize_t place, i, first = 0, last
        cdef double along, lost = 0
        for place in range(self.n_support * (self.q > 0)):
            last, along = first + self.start(self.support[place] + 1) - self.start(self.support[place]), 0
            for i in range(first, last):
                along += self.system.radial[i] * v[i]
            for i in range(first, last):
                out[i] -= self.system.concavity[place] * along * self.system.radial[i]
            lost += max(self.system.concavity[place] - 1, 0.0) * along * along
            first = last
        return lost

    cdef int factor_and_solve(self) except -1 nogil:
        """Keep less of the penalty's concavity, and then shift the diagonal, until M is positive definite."""
        cdef System *system = &self.system
        cdef int n = system.size, failed = 0, one = 1, attempt
        cdef Py_ssize_t place, i, j, first, last
        cdef double *hessian = self.matrix.at_least(2 * <Py_ssize_t>n * n)
        cdef double *factor = hessian + <Py_ssize_t>n * n
        cdef double *unit = system.spare
        cdef double kept, shift, rank
        self.form.hessian(&self.listed[0], n, n, hessian)
        for i in range(n):
            unit[i] = 1 / sqrt(system.diagonal[i])
        for attempt in range(0 if self.q > 0 else 3, 17):
            # A negative share turns the concavity upward, which bounds the step where the Hessian is singular.
            kept = 1.0 if attempt == 0 else 0.6 if attempt == 1 else 0.0 if attempt == 2 else -0.3
            shift, first = 1e-14 if attempt < 4 else pow(10, attempt - 13), 0
            for j in range(n):
                for i in range(j, n):
                    factor[j * n + i] = hessian[j * n + i] * unit[i] * unit[j]
                factor[j * n + j] += system.extra[j] / system.diagonal[j] + shift
            for place in range(self.n_support * (self.q > 0)):
                last = first + self.start(self.support[place] + 1) - self.start(self.support[place])
                rank = 1 + kept * (1 - self.q) if system.concavity[place] else 0
                for j in range(first, last):
                    for i in range(j, last):
                        factor[j * n + i] -= rank * system.radial[i] * unit[i] * system.radial[j] * unit[j]
                first = last
            dpotrf(b"L", &n, factor, &n, &failed)
            for j in range(n):
                # A smaller pivot would blow rounding errors up into the step.
                failed |= not factor[j * n + j] > 3e-6
            if not failed:
                break
        for i in range(n):
            system.direction[i] = system.residual[i] * unit[i]
        if not failed:
            dpotrs(b"L", &n, &one, factor, &n, system.direction, &n, &failed)
        for i in range(n):
            system.direction[i] *= unit[i]
        return 0

    cdef double precondition(self, const double *residual, double *out) noexcept nogil:
        """Apply the inverse of a diagonal plus the spike, by Sherman and Morrison's formula. Returns residual'out."""
        cdef Py_ssize_t i, n = self.system.size
        cdef double *rest = self.system.spare + 4 * n
        cdef double *tilt = self.system.spare + 5 * n
        cdef double along = 0, size = 0
        for i in range(n * self.form.has_spike):
            along += tilt[i] * residual[i]
        for i in range(n):
            out[i] = residual[i] / rest[i] - tilt[i] * along
        self.balance(out, n, rest, 0)
        for i in range(n):
            size += residual[i] * out[i]
        return size

    cdef int conjugate_gradients(self, double accuracy, Py_ssize_t limit) except -1 nogil:
        """Returns the number of steps, which is `limit` if they ran out."""
        cdef System *system = &self.system
        cdef Py_ssize_t i, step, n = system.size
        cdef double *residual = system.spare
        cdef double *search = residual + n
        cdef double *product = residual + 2 * n
        cdef double *steepest = residual + 3 * n
        cdef double *rest = residual + 4 * n
        cdef double *tilt = residual + 5 * n
        cdef double size, goal, previous, curvature, convex, floor, spike, norm = 1
        cdef bint is_small
        for i in range(n):
            spike = self.form.spike[self.listed[i]] if self.form.has_spike else 0
            rest[i] = max(system.diagonal[i] - spike * spike, 0.01 * system.diagonal[i])
            system.direction[i], residual[i], tilt[i] = 0, system.residual[i], spike / rest[i]
            norm += tilt[i] * spike
        for i in range(n):
            tilt[i] /= sqrt(norm)
        size = self.precondition(residual, search)
        goal = accuracy * accuracy * size
        for step in range(limit):
            is_small = step > 0
            for i in range(n):
                is_small &= fabs(residual[i]) <= system.bounds[i] / 2
            if size <= goal or is_small:
                return step
            self.form.times(&self.listed[0], n, search, product)
            for i in range(n):
                product[i] += system.extra[i] * search[i]
            convex, curvature, floor = self.bend_rays(search, product), 0, 0
            for i in range(n):
                curvature += search[i] * product[i]
                floor += 1e-14 * system.diagonal[i] * search[i] * search[i]
            convex += curvature
            if not curvature > floor:
                # M does not curve upward along this direction: follow it as far as M's convex part allows.
                for i in range(n):
                    system.direction[i] += (size / convex if convex > floor else 0.0 if step else 1.0) * search[i]
                return step
            for i in range(n):
                system.direction[i] += size / curvature * search[i]
                residual[i] -= size / curvature * product[i]
            size, previous = self.precondition(residual, steepest), size
            for i in range(n):
                search[i] = steepest[i] + size / previous * search[i]
        return limit

    cdef int find_direction(self, double objective, bint settled) except -1 nogil:
        """Factor M if that costs less than conjugate gradients have lately, or if they fail."""
        cdef Py_ssize_t steps, n = self.system.size, limit = 50 + min(n // 4, 450)
        cdef double accuracy = 0.3, cost = INFINITY
        if n <= LARGEST_FACTOR:
            cost = self.form.hessian_cost(&self.listed[0], n)
        if cost > max(self.steps_needed, 10.0 if settled else 6.0):
            if settled:
                # An accuracy proportional to the gradient keeps the rate quadratic.
                accuracy = min(0.1, 10 * sqrt(self.system.decrement / max(self.scale, objective, 1e-300)))
            limit = <Py_ssize_t>min(<double>limit, 2 * cost)
            steps = self.conjugate_gradients(accuracy, limit)
            self.steps_needed = steps
            if steps < limit or n > LARGEST_FACTOR:
                return 0
        self.steps_needed *= 0.97
        return self.factor_and_solve()

    cdef int newton_step(self, double objective, bint settled) except -1 nogil:
        """Step from a built system. Returns whether x moved."""
        cdef System *system = &self.system
        cdef Py_ssize_t place, unit, i, j, first, n = system.size, _
        cdef double *move = system.spare
        cdef double *crossings = system.spare + n
        cdef double predicted = 0, step = 1, nearest = INFINITY, inward, uphill, size, square, change
        cdef bint is_aimed = False, is_cut
        self.find_direction(objective, settled)
        i = 0
        for place in range(self.n_support):
            unit, inward, uphill = self.support[place], 0, 0
            size = self.size(unit)
            for j in range(self.start(unit), self.start(unit + 1)):
                predicted += system.residual[i] * system.direction[i]
                square = 1.0 if self.is_plain else self.scales[j] * self.scales[j]
                inward += square * (self.x[j] / size) * system.direction[i]
                uphill += system.residual[i] * (self.x[j] / size)
                i += 1
            # F has a cusp or a wall where these units pass through 0, so they stop there.
            crossings[place] = INFINITY
            if inward > 0 and (self.positive or (self.q > 0 and self.weights[unit] > 0)):
                crossings[place] = size / inward
                if system.concavity[place] == 0 and uphill > 0:
                    # F falls all the way to 0 here, which steps on the parabola above it would only approach.
                    crossings[place] = min(crossings[place], 1.0)
                nearest = min(nearest, crossings[place])
        if not 0 < predicted < INFINITY:
            return False
        for _ in range(40):
            is_cut, change, i = step >= nearest, 0, 0
            for place in range(self.n_support):
                unit, first, size = self.support[place], i, 0
                for j in range(self.start(unit), self.start(unit + 1)):
                    move[i] = -self.x[j] if step >= crossings[place] else -step * system.direction[i]
                    change += self.ridge[j] * move[i] * (self.x[j] + move[i] / 2)
                    square = (self.x[j] + move[i]) * (1.0 if self.is_plain else self.scales[j])
                    size += square * square
                    i += 1
                change += self.term(unit, sqrt(size)) - self.term(unit, self.size(unit))
            if is_cut or not is_aimed:
                self.form.aim(&self.listed[0], n, move if is_cut else system.direction)
                is_aimed = not is_cut
            change += self.form.probe(1.0 if is_cut else -step)
            # Once the gain sinks into rounding, only the next gradient can judge the step.
            if change < -1e-4 * min(step, nearest) * predicted or (
                    max(change, predicted) < self.rounding(objective) and not is_cut):
                self.form.accept()
                for i in range(n):
                    self.x[self.listed[i]] += move[i]
                self.measured, self.is_scanned = NOTHING, False
                self.find_support()
                return True
            if step * predicted < self.rounding(objective):
                break
            step = nearest if step > nearest and (step < 2 * nearest or step < 0.3) else step / 2
        return False

    def newton_direction(self, bint settled, bint factors=False):
        """The solution d of the Newton system in the support's variables. The step is -d.

        Unless it always `factors` M, it takes the cheaper solver, whose d may be rough.
        """
        cdef double objective = fabs(self.smooth() + self.penalty())
        with nogil:
            self.build_system(objective)
            if factors:
                self.factor_and_solve()
            else:
                self.find_direction(objective, settled)
        cdef double[::1] out = np.empty(self.system.size)
        memcpy(&out[0], self.system.direction, 8 * self.system.size)
        return out.base
