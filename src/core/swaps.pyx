"""Local combinatorial search: add a group, drop one, or swap two, with all other values following.

A move's change of F is predicted by the second-order model of F, with each group held to its ray. With M the Newton
matrix on the support, C the Hessian's entries between outside groups and the support, and V = C M^-1:

    outside group j has curvature   s_j = H_jj + ridge_j - (V C')_jj      (its Schur complement)
    dropping i costs               x_i^2 / (2 [M^-1]_ii) - (1 - q)(1 - q/2) penalty_i
    and turns (g_j, s_j) into      (g_j - x_i V_ji / [M^-1]_ii,  s_j + V_ji^2 / [M^-1]_ii)
"""
cimport cython
from libc.math cimport INFINITY, copysign, fabs, pow, sqrt
from libc.stdlib cimport qsort
from libc.string cimport memcpy
from scipy.linalg.cython_blas cimport dgemm
from scipy.linalg.cython_lapack cimport dpotrf, dpotri

from buffers cimport cloned
from entry_score cimport log_weight, fast_log2
from psnp_fast._kernels.coordinate_descent cimport by_key
from psnp_fast._kernels.point cimport SUPPORT, WORKING, Line, size_of, term
from scalar_prox cimport shrink, threshold


cdef cloned score_swaps(SwapTable table, Py_ssize_t place, double q) noexcept nogil:
    """Write to `spare` the entry score that each outside group has once this one is dropped, up to a constant."""
    cdef Py_ssize_t j, held = table.held
    cdef const double *follow = table.follow + place * table.outside
    cdef const double *derivative = table.derivative + held
    cdef const double *schur = table.schur + held
    cdef const double *log_weights = table.log_weights + held
    cdef const double *low = table.low + held
    cdef const double *high = table.high + held
    cdef double *out = table.spare
    cdef double gradient, curvature, factor = 1 / table.inverse[place * held + place], at = table.at[place]
    for j in range(table.outside):
        gradient = derivative[j] - follow[j] * at * factor
        gradient = fabs(gradient) * ((low[j] if gradient > 0 else high[j]) != 0)
        curvature = schur[j] + follow[j] * follow[j] * factor
        out[j] = (2 - q) * fast_log2(gradient) - (1 - q) * fast_log2(curvature) - log_weights[j]


cdef int ray_hessian(SwapTable table, Iterate point, Py_ssize_t count, Py_ssize_t held, double *out) except -1 nogil:
    """The first `held` columns of the Hessian along the rays of the table's groups."""
    cdef Py_ssize_t column, place, i, j
    point.variables(table.groups, count)
    if point.is_plain:
        return point.form.hessian(&point.listed[0], count, held, out)
    table.vectors.reserve(2 * point.n_listed)
    cdef double *v = table.vectors.cut(point.n_listed)
    cdef double *product = table.vectors.cut(point.n_listed)
    for column in range(held):
        for i in range(point.n_listed):
            j = point.listed[i]
            place = table.groups[column]
            v[i] = point.ray[j] if point.first[place] <= j < point.first[place + 1] else 0
        point.form.times(&point.listed[0], point.n_listed, v, product)
        i = 0
        for place in range(count):
            out[column * count + place] = 0
            for j in range(point.first[table.groups[place]], point.first[table.groups[place] + 1]):
                out[column * count + place] += point.ray[j] * product[i]
                i += 1
    return 0


cdef double drop_cost(SwapTable table, Iterate point, Py_ssize_t place) noexcept nogil:
    cdef double at = table.at[place], paid = term(point, table.groups[place], at)
    if point.weights[table.groups[place]] == 0:
        return INFINITY
    if not table.low[place] < at < table.high[place]:  # A bound keeps the derivative from being 0.
        paid += (table.derivative[place] * at + point.q * paid) / ((1 - point.q) * (1 - point.q / 2))
    return at * at / (2 * table.inverse[place * table.held + place]) - paid * (1 - point.q) * (1 - point.q / 2)


cdef Move entry(SwapTable table, Iterate point, Py_ssize_t add, double derivative, double curvature) noexcept nogil:
    """The move that adds an outside group at its best value on its parabola, even if that raises F."""
    cdef Py_ssize_t group = table.groups[table.held + add]
    cdef double room = -table.low[table.held + add] if derivative > 0 else table.high[table.held + add]
    cdef double size = fabs(derivative) / curvature * (room > 0), value, strength
    # A group in the span of the others would get a value made of rounding, and a Gram matrix would confirm it.
    if not (0 < size < INFINITY and point.weights[group] < INFINITY and curvature > 2 * table.floor[add]):
        return Move(INFINITY, 0, NONE, add, 0)
    # Where the proximal point is 0, take it for a lam just small enough to let the group in.
    strength = min(point.lam * point.weights[group] / curvature, 0.99 * pow(size / threshold(1, point.q), 2 - point.q))
    value = copysign(min(shrink(size, strength, point.q), room), -derivative)
    return Move((derivative + curvature * value / 2) * value + term(point, group, value), 0, NONE, add, value)


@cython.final
cdef class SwapTable:
    def __init__(self):
        self.room, self.vectors = Scratch(), Scratch()

    cdef int fill(self, Iterate point, bint with_outside) except -1 nogil:
        cdef int k = point.n_support, n = point.n_working if with_outside else k, c = n - k, failed = 0, attempt
        cdef Py_ssize_t i, j, place = k
        cdef double one = 1, zero = 0
        cdef Line line
        self.room.reserve((20 + 2 * <Py_ssize_t>k) * n)
        self.held, self.outside, self.groups, self.at = k, c, <int64_t *>self.room.cut(n), self.room.cut(n)
        self.derivative, self.schur, self.floor = self.room.cut(n), self.room.cut(n), self.room.cut(n)
        self.low, self.high = self.room.cut(n), self.room.cut(n)
        self.log_weights, self.spare, self.moves = self.room.cut(n), self.room.cut(n), <Move *>self.room.cut(10 * n)
        self.inverse, self.follow = self.room.cut(<Py_ssize_t>k * k), self.room.cut(<Py_ssize_t>k * c)
        cdef double *cross = self.room.cut(<Py_ssize_t>k * n)
        point.measure(WORKING if with_outside else SUPPORT)
        memcpy(self.groups, &point.support[0], 8 * k)
        for i in range(point.n_working * with_outside):
            if size_of(point, point.working[i]) == 0:
                self.groups[place] = point.working[i]
                place += 1
        for i in range(n):
            line = point.orient(self.groups[i])
            self.at[i], self.derivative[i], self.low[i], self.high[i] = line.at, line.derivative, line.low, line.high
            self.schur[i], self.spare[i] = line.curvature, line.ridge
            self.log_weights[i] = log_weight(point.weights[self.groups[i]])
        for i in range(c):
            self.floor[i] = 1e-10 * fabs(self.schur[k + i]) + 1e-300
        if not k:
            return 0
        ray_hessian(self, point, n, k, cross)
        for i in range(k):
            cross[i * n + i] += self.spare[i] - point.q * (1 - point.q) * term(point, self.groups[i], self.at[i]) / (
                self.at[i] * self.at[i])
            self.spare[i] = 1 / sqrt(max(fabs(cross[i * n + i]), 1e-300))
        # The diagonal is raised until the matrix is positive definite.
        for attempt in range(7):
            for j in range(k):
                for i in range(j, k):
                    self.inverse[j * k + i] = cross[j * n + i] * self.spare[i] * self.spare[j] * (attempt < 6)
                self.inverse[j * k + j] += 1e-12 if attempt == 0 else pow(100, min(attempt - 5, 0))
            dpotrf(b"L", &k, self.inverse, &k, &failed)
            if not failed:
                break
        dpotri(b"L", &k, self.inverse, &k, &failed)
        for j in range(k):
            for i in range(j, k):
                self.inverse[j * k + i] *= self.spare[i] * self.spare[j]
                self.inverse[i * k + j] = self.inverse[j * k + i]
        if c:
            dgemm(b"N", b"N", &c, &k, &k, &one, cross + k, &n, self.inverse, &k, &zero, self.follow, &c)
        for j in range(k):
            for i in range(c):
                self.schur[k + i] -= self.follow[j * c + i] * cross[j * n + k + i]
        for i in range(c):
            self.schur[k + i] = max(self.schur[k + i], self.floor[i])
        return 0

    cdef Py_ssize_t list_moves(self, Iterate point, bint adds, bint drops, bint swaps) noexcept nogil:
        """Sort the adds, the drops and each group's best swap, most promising first, and return their number."""
        cdef Py_ssize_t i, j, best, count = 0, k = self.held
        cdef double cost, follow, factor
        for j in range(self.outside * adds):
            self.moves[count] = entry(self, point, j, self.derivative[k + j], self.schur[k + j])
            count += self.moves[count].change < INFINITY
        for i in range(k):
            cost = drop_cost(self, point, i)
            if drops and cost < INFINITY:
                self.moves[count] = Move(cost, 0, i, NONE, 0)
                count += 1
            if swaps and self.outside and cost < INFINITY:
                score_swaps(self, i, point.q)
                best = 0
                for j in range(self.outside):
                    best = j if self.spare[j] > self.spare[best] else best
                follow, factor = self.follow[i * self.outside + best], 1 / self.inverse[i * k + i]
                self.moves[count] = entry(self, point, best, self.derivative[k + best] - follow * self.at[i] * factor,
                                          self.schur[k + best] + follow * follow * factor)
                self.moves[count].change += cost
                self.moves[count].drop = i
                count += self.moves[count].change < INFINITY
        for i in range(count):
            self.moves[i].number = i
        qsort(self.moves, count, sizeof(Move), by_key)
        return count

    cdef bint is_applicable(self, Iterate point, Move move) noexcept nogil:
        """Whether the move can still be made, after others from this table."""
        if move.drop != NONE and size_of(point, self.groups[move.drop]) == 0:
            return False
        return move.add == NONE or size_of(point, self.groups[self.held + move.add]) == 0

    cdef int apply(self, Iterate point, Move move) except -1 nogil:
        """Make a move, and shift the other values as the model wants. Earlier moves from the table stay made."""
        cdef Py_ssize_t i, k = self.held
        cdef double pinned, at
        for i in range(k):
            self.spare[i] = -move.value * self.follow[i * self.outside + move.add] if move.value else 0
        if move.drop != NONE:
            at = point.orient(self.groups[move.drop]).at
            pinned = (at + self.spare[move.drop]) / self.inverse[move.drop * k + move.drop]
            for i in range(k):
                self.spare[i] -= self.inverse[move.drop * k + i] * pinned
            self.spare[move.drop] = -at
        for i in range(k):
            at = point.orient(self.groups[i]).at
            if at != 0:
                point.place_at(self.groups[i], at + self.spare[i])
        if move.add != NONE:
            point.place_at(self.groups[k + move.add], move.value)
        return point.reset()

    cdef int eliminate(self, Iterate point, Py_ssize_t count) except -1 nogil:
        """Backward elimination: drop the cheapest groups one after another, on the second-order model alone."""
        cdef Py_ssize_t _, i, j, best, k = self.held
        cdef double cost, least, pivot, factor
        for _ in range(count):
            best, least = NONE, INFINITY
            for i in range(k):
                cost = drop_cost(self, point, i) if self.at[i] != 0 else INFINITY
                if cost < least or (best == NONE and self.at[i] != 0):
                    best, least = i, cost
            if best == NONE:
                break
            pivot = self.inverse[best * k + best]
            for i in range(k):
                if i != best and self.at[i] != 0:
                    factor = self.inverse[best * k + i] / pivot
                    self.at[i] -= factor * self.at[best]
                    for j in range(k):
                        self.inverse[i * k + j] -= factor * self.inverse[best * k + j]
            self.at[best] = 0
        for i in range(k):
            point.place_at(self.groups[i], self.at[i])
        return point.reset()
