"""The semismooth Newton system M d = g on the support, solved by Cholesky or conjugate gradients, and the step along d.

With t a group's penalty, r its size and v = scales^2 x / r, the penalty's Hessian is
(q t / r^2) (diag scales^2 - (2 - q) v v'). Its curvature along the ray is negative, so M is often indefinite;
and M is singular when columns repeat. Both solvers then still return a descent direction.
"""
cimport cython
from libc.math cimport INFINITY, fabs, pow, sqrt
from libc.stdint cimport int64_t
from libc.string cimport memcpy
from scipy.linalg.cython_lapack cimport dpotrf, dpotrs

from psnp_fast._kernels.point cimport NOTHING, SUPPORT, clipped, is_held, rounding, size_of, start, term

cdef enum:
    LARGEST_FACTOR = 3000
    # On a settled support a factor is used again, as in the chord method, while each step cuts the gradient so much.
    CHORD_GAIN = 20
    FEW_CROSSINGS = 10


cdef int factorise(Iterate point, const System *system, const double *hessian, Scratch out) except -1 nogil:
    """Keep less of the penalty's concavity, and then shift the diagonal, until M is positive definite.

    `out` gets the variables' scales, and then the Cholesky factor of the scaled M. Returns whether one was found.
    """
    cdef int n = system.size, failed = 0, attempt
    cdef Py_ssize_t place, i, j, first, last
    cdef double *scale = out.reserve((<Py_ssize_t>n + 1) * n)
    cdef double *factor = scale + n
    cdef double kept, shift, rank
    for i in range(n):
        scale[i] = system.free[i] / sqrt(system.diagonal[i])
    for attempt in range(0 if point.q > 0 else 3, 17):
        # A negative share turns the concavity upward, which bounds the step where the Hessian is singular.
        kept = 1.0 if attempt == 0 else 0.6 if attempt == 1 else 0.0 if attempt == 2 else -0.3
        shift, first = 1e-14 if attempt < 4 else 2e-11 * pow(10, attempt - 4), 0
        for j in range(n):
            for i in range(j, n):
                factor[j * n + i] = hessian[j * n + i] * scale[i] * scale[j]
            factor[j * n + j] += system.extra[j] / system.diagonal[j] + shift + (1 - system.free[j])
        for place in range(point.n_support * (point.q > 0)):
            last = first + start(point, point.support[place] + 1) - start(point, point.support[place])
            rank = 1 + kept * (1 - point.q) if system.concavity[place] else 0
            for j in range(first, last):
                for i in range(j, last):
                    factor[j * n + i] -= rank * system.radial[i] * scale[i] * system.radial[j] * scale[j]
            first = last
        dpotrf(b"L", &n, factor, &n, &failed)
        point.form.spend(<double>n * n * n / 80)
        for j in range(n):
            # A smaller pivot would blow rounding errors up into the step.
            failed |= not factor[j * n + j] > 3e-6
        if not failed:
            break
    return not failed


cdef void substitute(System *system, double *scale, bint has_factor) noexcept nogil:
    """Solve with what `factorise` has left. Without a factor, the direction is the scaled gradient."""
    cdef int i, n = system.size, one = 1, failed = 0
    for i in range(n):
        system.direction[i] = system.residual[i] * scale[i]
    if has_factor:
        dpotrs(b"L", &n, &one, scale + n, &n, system.direction, &n, &failed)
    for i in range(n):
        system.direction[i] *= scale[i]


cdef double subtract_radial(Iterate point, const System *system, const double *v, double *out) noexcept nogil:
    """Take the radial terms of M v off `out`, and return what the penalty's concavity takes off v'M v."""
    cdef Py_ssize_t place, i, first = 0, last
    cdef double along, lost = 0
    for place in range(point.n_support * (point.q > 0)):
        last, along = first + start(point, point.support[place] + 1) - start(point, point.support[place]), 0
        for i in range(first, last):
            along += system.radial[i] * v[i]
        for i in range(first, last):
            out[i] -= system.concavity[place] * along * system.radial[i]
        lost += max(system.concavity[place] - 1, 0.0) * along * along
        first = last
    return lost


cdef double precondition(Iterate point, Py_ssize_t n, const double *rest, const double *tilt, const double *residual,
                         double *out) noexcept nogil:
    """Apply the inverse of a diagonal plus the spike, by Sherman and Morrison's formula. Returns residual'out."""
    cdef Py_ssize_t i
    cdef double along = 0, size = 0
    for i in range(n * point.form.has_spike):
        along += tilt[i] * residual[i]
    for i in range(n):
        out[i] = residual[i] / rest[i] - tilt[i] * along
    point.balance(out, n, rest, 0)
    for i in range(n):
        size += residual[i] * out[i]
    return size


cdef int conjugate_gradients(Iterate point, System *system, Scratch spare, double accuracy,
                             Py_ssize_t limit) except -1 nogil:
    """Solve the system by preconditioned conjugate gradients. Returns their steps, or `limit` if those ran out."""
    cdef Py_ssize_t i, step, n = system.size
    spare.reserve(6 * n)
    cdef double *residual = spare.cut(n)
    cdef double *search = spare.cut(n)
    cdef double *product = spare.cut(n)
    cdef double *steepest = spare.cut(n)
    cdef double *rest = spare.cut(n)
    cdef double *tilt = spare.cut(n)
    cdef double size, goal, previous, curvature, convex, floor, spike, norm = 1
    cdef bint is_small
    for i in range(n):
        spike = point.form.spike[point.listed[i]] * system.free[i] if point.form.has_spike else 0
        rest[i] = max(system.diagonal[i] - spike * spike, 0.01 * system.diagonal[i])
        system.direction[i], residual[i], tilt[i] = 0, system.residual[i], spike / rest[i]
        norm += tilt[i] * spike
    for i in range(n):
        tilt[i] /= sqrt(norm)
    size = precondition(point, n, rest, tilt, residual, search)
    goal = accuracy * accuracy * size
    for step in range(limit):
        is_small = step > 0
        for i in range(n):
            is_small &= fabs(residual[i]) <= system.tolerances[i] / 2
        if size <= goal or is_small:
            return step
        point.form.times(&point.listed[0], n, search, product)
        for i in range(n):
            product[i] += system.extra[i] * search[i]
        convex, curvature, floor = subtract_radial(point, system, search, product), 0, 0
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
            residual[i] -= size / curvature * product[i] * system.free[i]
        size, previous = precondition(point, n, rest, tilt, residual, steepest), size
        for i in range(n):
            search[i] = steepest[i] + size / previous * search[i]
    return limit


@cython.final
cdef class Newton:
    def __init__(self):
        self.vectors, self.spare, self.factor, self.hessian = Scratch(), Scratch(), Scratch(), Scratch()

    cdef const double *loss_hessian(self, Iterate point) except NULL nogil:
        """The loss's Hessian in the listed variables. A quadratic's is cut from the last, if none has entered."""
        cdef Py_ssize_t i, j, n = self.system.size, n_held = self.n_held * point.form.is_quadratic, n_found = 0
        cdef int64_t *places = <int64_t *>self.spare.reserve(n)
        cdef int64_t *held = <int64_t *>self.hessian.reserve(0)
        cdef double *matrix = <double *>held + n_held
        for i in range(n_held):
            if n_found < n and held[i] == point.listed[n_found]:
                places[n_found] = i
                n_found += 1
        if n_found < n:
            held = <int64_t *>self.hessian.reserve(n + n * n)
            point.form.hessian(&point.listed[0], n, n, <double *>held + n)
        else:  # Each entry moves toward the front, so that can be done in place.
            for j in range(n):
                for i in range(n):
                    (<double *>held)[n + j * n + i] = matrix[places[j] * n_held + places[i]]
        memcpy(held, &point.listed[0], 8 * n)
        self.n_held = n
        return <double *>held + n

    cdef int build(self, Iterate point, double value) except -1 nogil:
        cdef System *system = &self.system
        cdef Py_ssize_t place, group, j, i = 0, n
        cdef double size, curving, square, convex, along, relative = point.relative_tol * sqrt(max(point.scale, value))
        point.measure(SUPPORT)
        point.variables(&point.support[0], point.n_support)
        n = point.n_listed
        self.vectors.reserve(8 * n)
        system.size, system.excess, system.decrement = n, 0, 0
        system.residual, system.free, system.extra = self.vectors.cut(n), self.vectors.cut(n), self.vectors.cut(n)
        system.radial, system.concavity = self.vectors.cut(n), self.vectors.cut(n)
        system.diagonal, system.tolerances = self.vectors.cut(n), self.vectors.cut(n)
        system.direction = self.vectors.cut(n)
        for place in range(point.n_support):
            group = point.support[place]
            size = size_of(point, group)
            curving, along = point.q * term(point, group, size) / size / size, 0
            for j in range(start(point, group), start(point, group + 1)):
                square = 1.0 if point.is_plain else point.scales[j] * point.scales[j]
                convex = fabs(point.form.diagonal[j] + point.ridge[j])
                along += convex * (point.x[j] / size) * (point.x[j] / size)
                system.residual[i] = point.form.gradient[j] + (point.ridge[j] + curving * square) * point.x[j]
                system.free[i] = not is_held(point, j, system.residual[i])
                system.residual[i] *= system.free[i]
                system.extra[i] = point.ridge[j] + curving * square
                system.radial[i] = sqrt(curving) * square * point.x[j] / size
                system.tolerances[i] = point.tol if point.tol else max(relative * sqrt(convex), 1e-300)
                system.diagonal[i] = convex + (curving * square if not point.is_plain or convex < curving else 0)
                if system.diagonal[i] == 0:
                    system.diagonal[i] = 1
                system.excess = max(system.excess, fabs(system.residual[i]) / system.tolerances[i])
                system.decrement += system.residual[i] * system.residual[i] / system.diagonal[i]
                i += 1
            # Where F is concave along a ray, Newton's step is unbounded. The parabola that lies above the
            # penalty and touches it here sends that group no further than 0.
            system.concavity[place] = 2 - point.q if (1 - point.q) * curving <= 0.9 * along else 0
        return 0

    cdef int solve(self, Iterate point, double value, bint settled, bint factors) except -1 nogil:
        """Solve for the direction. M is factored if `factors`, or if conjugate gradients fail or lately cost more.

        Their steps add up over the iterations of one run, since on collinear columns each solve is short but poor.
        """
        cdef Py_ssize_t n = self.system.size, limit = 50 + min(n // 4, 450)
        cdef double accuracy = 0.3, cost = 0 if factors else INFINITY
        cdef bint has_factor = settled and n == self.n_factored and CHORD_GAIN * self.system.excess < self.last_excess
        self.last_excess = self.system.excess
        if has_factor:
            substitute(&self.system, &self.factor.values[0], True)
            return 0
        self.n_factored = 0
        if n <= LARGEST_FACTOR and not factors:
            cost = point.form.hessian_cost(&point.listed[0], n)
        if cost > max(self.steps_needed, self.steps_spent / 2, 10.0 if settled else 6.0):
            if settled:
                # An accuracy proportional to the gradient keeps the rate quadratic.
                accuracy = min(0.1, 10 * sqrt(self.system.decrement / max(point.scale, value, 1e-300)))
            limit = <Py_ssize_t>min(<double>limit, 2 * cost)
            self.steps_needed = conjugate_gradients(point, &self.system, self.spare, accuracy, limit)
            self.steps_spent += self.steps_needed + 2
            self.work += self.steps_needed
            if self.steps_needed < limit or n > LARGEST_FACTOR:
                return 0
        self.work += cost
        self.steps_needed = max(0.97 * self.steps_needed, self.steps_spent / 2)
        has_factor = factorise(point, &self.system, self.loss_hessian(point), self.factor)
        substitute(&self.system, &self.factor.values[0], has_factor)
        if has_factor and not point.is_bounded:
            self.n_factored = n
        return 0

    cdef int step(self, Iterate point, double value) except -1 nogil:
        """Search along a solved system's direction. Returns whether x moved."""
        cdef System *system = &self.system
        cdef Py_ssize_t place, group, i = 0, j, n = system.size, n_crossed, _
        self.spare.reserve(3 * n)
        cdef double *move = self.spare.cut(n)
        cdef double *target = self.spare.cut(n)
        cdef double *crossings = self.spare.cut(n)
        cdef double predicted = 0, step = 1, nearest = INFINITY, inward, uphill, size, square, change, room
        cdef bint is_aimed = False, is_cut, is_blocked = False, is_last_try
        for place in range(point.n_support):
            group, inward, uphill = point.support[place], 0, 0
            size = size_of(point, group)
            for j in range(start(point, group), start(point, group + 1)):
                predicted += system.residual[i] * system.direction[i]
                square = 1.0 if point.is_plain else point.scales[j] * point.scales[j]
                inward += square * (point.x[j] / size) * system.direction[i]
                uphill += system.residual[i] * (point.x[j] / size)
                if point.is_bounded and system.direction[i]:
                    room = point.x[j] - (point.lower[j] if system.direction[i] > 0 else point.upper[j])
                    nearest = min(nearest, room / system.direction[i]) if room else nearest
                    is_blocked |= room == 0
                i += 1
            # F has a cusp where these groups pass through 0, so they stop there.
            crossings[place] = INFINITY
            if inward > 0 and point.q > 0 and point.weights[group] > 0:
                crossings[place] = size / inward
                if system.concavity[place] == 0 and uphill > 0:
                    # F falls all the way to 0 here, which steps on the parabola above it would only approach.
                    crossings[place] = min(crossings[place], 1.0)
                nearest = min(nearest, crossings[place])
        self.was_stopped = False
        if not 0 < predicted < INFINITY:
            return False
        for _ in range(40):
            is_cut, change, i = step >= nearest or is_blocked, 0, 0
            for place in range(point.n_support):
                group, size = point.support[place], 0
                for j in range(start(point, group), start(point, group + 1)):
                    target[i] = clipped(point, j, point.x[j] - step * system.direction[i]) * (step < crossings[place])
                    move[i] = target[i] - point.x[j]
                    change += point.ridge[j] * move[i] * (point.x[j] + move[i] / 2)
                    square = target[i] * (1.0 if point.is_plain else point.scales[j])
                    size += square * square
                    i += 1
                change += term(point, group, sqrt(size)) - term(point, group, size_of(point, group))
            if is_cut or not is_aimed:
                point.form.aim(&point.listed[0], n, move if is_cut else system.direction)
                is_aimed = not is_cut
            change += point.form.probe(1.0 if is_cut else -step)
            # Once the gain sinks into rounding, only the next gradient can judge the step.
            if change < -1e-4 * min(step, nearest) * predicted or (
                    max(change, predicted) < rounding(point, value) and step < nearest):
                point.form.accept()
                for i in range(n):
                    point.x[point.listed[i]] = target[i]
                point.measured, point.is_scored, self.was_stopped = NOTHING, False, step == nearest < 0.3
                point.find_support()
                return True
            if step * predicted < rounding(point, value):
                break
            # Stopping at the nearest crossing is sure to gain, but drops only one group for a whole solve.
            n_crossed = 0
            for place in range(point.n_support):
                n_crossed += crossings[place] < step / 2
            is_last_try = step < 2 * nearest or (step < 0.3 and n_crossed <= FEW_CROSSINGS)
            step = nearest if step > nearest and is_last_try else step / 2
        return False
