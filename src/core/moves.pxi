# Support moves: add a unit, drop one, or swap two, with all other values following.
#
# A move is priced on the second-order model of F, with each unit held to its ray. With M the Newton matrix on the
# support, C the Hessian's entries between outside units and the support, and V = C M^-1:
#
#     outside unit j has curvature   s_j = H_jj + ridge_j - (V C')_jj      (its Schur complement)
#     dropping i costs               x_i^2 / (2 [M^-1]_ii) - (1 - q)(1 - q/2) penalty_i
#     and turns (g_j, s_j) into      (g_j - x_i V_ji / [M^-1]_ii,  s_j + V_ji^2 / [M^-1]_ii)

cdef enum:
    NONE = -1
    LARGEST_TABLE = 1500
    # Outside units in a table, beyond as many as the support holds.
    EXTRA_CANDIDATES = 100

cdef struct Move:
    double change  # of F, predicted
    int64_t number
    int64_t drop  # a place in the support, or NONE
    int64_t add  # a place among the outside units, or NONE
    double value  # of the added unit

cdef struct Table:
    int held  # units in the support, which come first
    int outside
    int64_t *units
    double *at
    double *slope
    double *schur
    double *floor  # the curvature that may be all rounding, for each outside unit
    double *price  # log2 of the weight
    double *inverse
    double *follow  # V, by columns
    double *spare
    Move *moves


cdef cloned rate_swaps(const Table *table, Py_ssize_t place, double q, bint positive) noexcept nogil:
    """Write to `spare` the level that each outside unit has once this unit is dropped, up to a constant."""
    cdef Py_ssize_t j, held = table.held
    cdef const double *follow = table.follow + place * table.outside
    cdef const double *slope = table.slope + held
    cdef const double *schur = table.schur + held
    cdef const double *price = table.price + held
    cdef double *out = table.spare
    cdef double pull, ease = 1 / table.inverse[place * held + place], at = table.at[place]
    for j in range(table.outside):
        pull = slope[j] - follow[j] * at * ease
        pull = max(-pull, 0.0) if positive else fabs(pull)
        out[j] = (2 - q) * rough_log2(pull) - (1 - q) * rough_log2(schur[j] + follow[j] * follow[j] * ease) - price[j]


cdef class Core(Descent):
    cdef Scratch tables
    cdef Table table

    def __init__(self, *arguments):
        Descent.__init__(self, *arguments)
        self.tables = Scratch()

    cdef int ray_hessian(self, Py_ssize_t count, Py_ssize_t held, double *out) except -1 nogil:
        """The first `held` columns of the Hessian along the rays of the table's units."""
        cdef Py_ssize_t column, place, i, j
        self.variables(self.table.units, count)
        if self.is_plain:
            return self.form.hessian(&self.listed[0], count, held, out)
        cdef double *v = self.vectors.at_least(2 * self.n_listed)
        cdef double *product = v + self.n_listed
        for column in range(held):
            for i in range(self.n_listed):
                j = self.listed[i]
                place = self.table.units[column]
                v[i] = self.ray[j] if self.first[place] <= j < self.first[place + 1] else 0
            self.form.times(&self.listed[0], self.n_listed, v, product)
            i = 0
            for place in range(count):
                out[column * count + place] = 0
                for j in range(self.first[self.table.units[place]], self.first[self.table.units[place] + 1]):
                    out[column * count + place] += self.ray[j] * product[i]
                    i += 1
        return 0

    cdef int tabulate(self, bint with_outside) except -1 nogil:
        cdef Table *table = &self.table
        cdef int k = self.n_support, n = self.n_working if with_outside else k, c = n - k, failed = 0, attempt
        cdef Py_ssize_t i, j, place = k
        cdef double *block = self.tables.at_least(17 * n + 2 * <Py_ssize_t>n * k)
        cdef double *cross = block + 17 * n + <Py_ssize_t>n * k
        cdef double one = 1, zero = 0
        cdef Line line
        table[0] = Table(k, c, <int64_t *>block, block + n, block + 2 * n, block + 3 * n, block + 4 * n, block + 5 * n,
                         block + 17 * n, block + 17 * n + <Py_ssize_t>k * k, block + 6 * n, <Move *>(block + 7 * n))
        self.effort += 1 + k / 10.0
        self.measure(WORKING if with_outside else SUPPORT)
        memcpy(table.units, &self.support[0], 8 * k)
        for i in range(self.n_working * with_outside):
            if self.size(self.working[i]) == 0:
                table.units[place] = self.working[i]
                place += 1
        for i in range(n):
            line = self.orient(table.units[i])
            table.at[i], table.slope[i] = line.at, line.slope
            table.schur[i], table.spare[i] = line.curvature, line.ridge
            table.price[i] = price_level(self.weights[table.units[i]])
        for i in range(c):
            table.floor[i] = 1e-10 * fabs(table.schur[k + i]) + 1e-300
        if not k:
            return 0
        self.ray_hessian(n, k, cross)
        for i in range(k):
            cross[i * n + i] += table.spare[i] - self.q * (1 - self.q) * self.term(table.units[i], table.at[i]) / (
                table.at[i] * table.at[i])
            table.spare[i] = 1 / sqrt(max(fabs(cross[i * n + i]), 1e-300))
        # The diagonal is raised until the matrix is positive definite.
        for attempt in range(7):
            for j in range(k):
                for i in range(j, k):
                    table.inverse[j * k + i] = cross[j * n + i] * table.spare[i] * table.spare[j] * (attempt < 6)
                table.inverse[j * k + j] += 1e-12 if attempt == 0 else pow(100, min(attempt - 5, 0))
            dpotrf(b"L", &k, table.inverse, &k, &failed)
            if not failed:
                break
        dpotri(b"L", &k, table.inverse, &k, &failed)
        for j in range(k):
            for i in range(j, k):
                table.inverse[j * k + i] *= table.spare[i] * table.spare[j]
                table.inverse[i * k + j] = table.inverse[j * k + i]
        if c:
            dgemm(b"N", b"N", &c, &k, &k, &one, cross + k, &n, table.inverse, &k, &zero, table.follow, &c)
        for j in range(k):
            for i in range(c):
                table.schur[k + i] -= table.follow[j * c + i] * cross[j * n + k + i]
        for i in range(c):
            table.schur[k + i] = max(table.schur[k + i], table.floor[i])
        return 0

    cdef double drop_cost(self, Py_ssize_t place) noexcept nogil:
        cdef double at = self.table.at[place], term = self.term(self.table.units[place], at)
        if self.weights[self.table.units[place]] == 0:
            return INFINITY
        term *= (1 - self.q) * (1 - self.q / 2)
        return at * at / (2 * self.table.inverse[place * self.table.held + place]) - term

    cdef Move entry(self, Py_ssize_t add, double slope, double curvature) noexcept nogil:
        """An outside unit's entry on its parabola, even if that does not pay."""
        cdef Py_ssize_t unit = self.table.units[self.table.held + add]
        cdef double size = (-slope if self.positive else fabs(slope)) / curvature, value, price
        # A unit in the span of the others would get a value made of rounding, and a Gram matrix would confirm it.
        if not (0 < size < INFINITY and self.weights[unit] < INFINITY and curvature > 2 * self.table.floor[add]):
            return Move(INFINITY, 0, NONE, add, 0)
        # Where the proximal point is 0, take it for a lam just small enough to let the unit in.
        price = min(self.lam * self.weights[unit] / curvature, 0.99 * pow(size / threshold(1, self.q), 2 - self.q))
        value = copysign(shrink(size, price, self.q), -slope)
        return Move((slope + curvature * value / 2) * value + self.term(unit, value), 0, NONE, add, value)

    cdef Py_ssize_t list_moves(self, bint adds, bint drops, bint swaps) noexcept nogil:
        """Sort the adds, the drops and each unit's best swap, most promising first, and return their number."""
        cdef Table *table = &self.table
        cdef Py_ssize_t i, j, best, count = 0, k = table.held
        cdef double cost, follow, ease
        for j in range(table.outside * adds):
            table.moves[count] = self.entry(j, table.slope[k + j], table.schur[k + j])
            count += table.moves[count].change < INFINITY
        for i in range(k):
            cost = self.drop_cost(i)
            if drops and cost < INFINITY:
                table.moves[count] = Move(cost, 0, i, NONE, 0)
                count += 1
            if swaps and table.outside and cost < INFINITY:
                rate_swaps(table, i, self.q, self.positive)
                best = 0
                for j in range(table.outside):
                    best = j if table.spare[j] > table.spare[best] else best
                follow, ease = table.follow[i * table.outside + best], 1 / table.inverse[i * k + i]
                table.moves[count] = self.entry(best, table.slope[k + best] - follow * table.at[i] * ease,
                                                table.schur[k + best] + follow * follow * ease)
                table.moves[count].change += cost
                table.moves[count].drop = i
                count += table.moves[count].change < INFINITY
        for i in range(count):
            table.moves[i].number = i
        qsort(table.moves, count, sizeof(Move), by_key)
        return count

    cdef int apply(self, Move move) except -1 nogil:
        """Make a move from the table's point, with the other values placed where the model wants them."""
        cdef Table *table = &self.table
        cdef Py_ssize_t i, k = table.held
        cdef double pinned
        for i in range(k):
            table.spare[i] = table.at[i]
            if move.value:
                table.spare[i] -= move.value * table.follow[i * table.outside + move.add]
        if move.drop != NONE:
            pinned = table.spare[move.drop] / table.inverse[move.drop * k + move.drop]
            for i in range(k):
                table.spare[i] -= table.inverse[move.drop * k + i] * pinned
            table.spare[move.drop] = 0
        for i in range(k):
            self.orient(table.units[i])
            self.place_at(table.units[i], max(table.spare[i], 0.0) if self.positive else table.spare[i])
        if move.add != NONE:
            self.place_at(table.units[k + move.add], move.value)
        return self.reset()

    cdef int improve(self, Py_ssize_t tries, bint keeps_size) except -1 nogil:
        """Try the most promising moves until one lowers F. Returns whether one did."""
        cdef Py_ssize_t place, count, size = self.n_support
        cdef double penalty = self.penalty(), before = self.smooth() + penalty, enough = 1e-3 / max(size, 1)
        cdef double margin = max(1e-4 * penalty / max(size, 1), self.rounding(before))
        self.tabulate(True)
        count = min(tries, self.list_moves(not keeps_size, not keeps_size, True))
        self.save()
        for place in range(count):
            if keeps_size and self.form.is_quadratic and self.q == 0 and self.table.moves[place].change > 0:
                break
            if place and not self.is_plain:
                self.reset()
                self.measure(WORKING)
            if self.table.moves[place].add != NONE:
                self.orient(self.table.units[size + self.table.moves[place].add])
            self.apply(self.table.moves[place])
            self.iterate(3, enough, not keeps_size)
            if self.smooth() + self.penalty() < before - margin and (not keeps_size or self.n_support == size):
                return True
            self.recall()
        self.reset()
        return False

    def polish(self, Py_ssize_t tries, double effort, bint keeps_size=False):
        """Take moves until the `tries` most promising all fail (True), or `effort` iterations are spent (False)."""
        cdef bint improved = True
        effort += self.effort
        with nogil:
            if self.n_support <= LARGEST_TABLE:
                self.choose(-INFINITY, self.n_support + EXTRA_CANDIDATES)
                self.iterate(50, 1e-3 / max(self.n_support, 1), not keeps_size)
                while improved and self.effort < effort and self.n_support <= LARGEST_TABLE:
                    improved = self.improve(tries, keeps_size)
        return not improved

    def extend(self, Py_ssize_t size):
        """Add the unit that helps most, as the others follow, until there are `size` or none helps."""
        cdef Py_ssize_t _, before
        cdef double smooth
        with nogil:
            self.choose(-INFINITY, size + EXTRA_CANDIDATES)
            for _ in range(size - self.n_support):
                before, smooth = self.n_support, self.smooth()
                self.tabulate(True)
                if not self.list_moves(True, False, False):
                    break
                self.save()
                self.apply(self.table.moves[0])
                self.iterate(3, 1e-2 / self.n_working, False)
                if self.n_support <= before or not self.smooth() < smooth - 100 * self.rounding(smooth):
                    self.recall()
                    self.reset()
                    break

    cdef int drop_cheapest(self, Py_ssize_t count) except -1 nogil:
        """Backward elimination on the model. A support too large for a table is priced by its diagonal."""
        cdef Table *table = &self.table
        cdef Py_ssize_t _, i, j, best, k = self.n_support
        cdef Ranked *order
        cdef double cost, least, pivot, factor
        cdef Line line
        self.form.copy_intercept(&self.intercept[0])
        if k > (LARGEST_TABLE if self.is_plain else EXTRA_CANDIDATES) // 2:
            self.measure(SUPPORT)
            order = <Ranked *>self.ranking.at_least(2 * k)
            for i in range(k):
                line, j = self.orient(self.support[i]), self.support[i]
                cost = fabs(line.curvature) * line.at * line.at / 2 - (1 - self.q) * self.term(j, line.at)
                order[i] = Ranked(cost if self.weights[j] > 0 else INFINITY, j)
            qsort(order, k, sizeof(Ranked), by_key)
            for i in range(count):
                self.place_at(order[i].unit, 0)
            return self.reset()
        self.tabulate(False)
        for _ in range(count):
            best, least = NONE, INFINITY
            for i in range(k):
                cost = self.drop_cost(i) if table.at[i] != 0 else INFINITY
                if cost < least or (best == NONE and table.at[i] != 0):
                    best, least = i, cost
            if best == NONE:
                break
            pivot = table.inverse[best * k + best]
            for i in range(k):
                if i != best and table.at[i] != 0:
                    factor = table.inverse[best * k + i] / pivot
                    table.at[i] -= factor * table.at[best]
                    for j in range(k):
                        table.inverse[i * k + j] -= factor * table.inverse[best * k + j]
            table.at[best] = 0
        for i in range(k):
            self.place_at(table.units[i], max(table.at[i], 0.0) if self.positive else table.at[i])
        return self.reset()

    def trim(self, Py_ssize_t size):
        """Drop the cheapest units down to `size`, half of the excess at a time, refitting in between."""
        with nogil:
            self.iterate(20, 1e-2 / max(self.n_support, 1), False)
            while self.n_support > size:
                self.drop_cheapest((self.n_support - size + 1) // 2)
                self.iterate(20, 1e-2 / max(self.n_support, 1), False)
