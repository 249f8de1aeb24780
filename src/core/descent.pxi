# Descent on working sets, lowering lam to its target on the way.

cdef enum:
    LEAST_ROOM = 100
    # Unpenalised units have levels near 1000.
    HIGHEST_LEVEL = 500


cdef double largest_at(double *values, Py_ssize_t count, Py_ssize_t rank) noexcept nogil:
    """The value that `rank` others are at least as large as. Reorders them."""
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


cdef cloned rate_variables(const double[::1] gradient, const double[::1] diagonal, const double[:] ridge,
                           const double[:] weights, EntryRule rule, float[::1] out) noexcept nogil:
    cdef Parabolas batch
    cdef Py_ssize_t first = 0, count
    while first < out.shape[0]:
        count = min(<Py_ssize_t>COLUMNS, out.shape[0] - first)
        memcpy(batch.gradient, &gradient[first], 8 * count)
        memcpy(batch.curvature, &diagonal[first], 8 * count)
        write_levels(&batch, rule, ridge, weights, first, count, out)
        first += count


cdef class Descent(Iteration):
    cdef float[::1] at_unit_lam  # the levels for lam = 1
    cdef double highest, lowest  # of the levels last chosen
    # Units this many levels under their threshold join the working set, since others' moves may lift them.
    cdef public double margin
    # Levels that lam falls in one stage.
    cdef public double stage

    def __init__(self, *arguments):
        Iteration.__init__(self, *arguments)
        self.at_unit_lam, self.margin, self.stage = np.empty(self.n_units, np.float32), 1.5, 2

    cdef int scan(self) except -1 nogil:
        cdef EntryRule rule = entry_rule(1, self.q, self.positive)
        cdef Py_ssize_t unit
        cdef Line line
        if self.is_scanned:
            return 0
        self.measure(EVERYTHING)
        if self.is_plain:
            rate_variables(self.form.gradient, self.form.diagonal, self.ridge, self.weights, rule, self.at_unit_lam)
        else:
            for unit in range(self.n_units):
                line = self.orient(unit)
                self.at_unit_lam[unit] = self.level(unit, line.slope, line.curvature, rule.offset)
        for unit in range(self.n_support):
            self.at_unit_lam[self.support[unit]] = -INFINITY
        self.is_scanned = True
        return 0

    cdef int choose(self, double floor, Py_ssize_t room) except -1 nogil:
        """Make the working set of the support and the `room` highest levels above the floor. Ties go to the first."""
        cdef Py_ssize_t unit, place, held = 0, count = 0, stride = self.n_units // (4 * room + 64) | 1, ties = 0
        cdef double *values = self.ranking.at_least(2 * self.n_units + 2)
        cdef int64_t *units = <int64_t *>(values + self.n_units + 1)
        cdef double shift = log2(self.lam), level, cut, guess = -INFINITY
        self.scan()
        floor += shift
        if stride > 4:
            # A sample suggests a higher floor, which spares ranking all units.
            for place in range(self.n_units // stride):
                values[place] = self.at_unit_lam[place * stride]
            guess = largest_at(values, self.n_units // stride, 8 + 3 * room // (2 * stride))
        for place in range(2):
            cut, count = max(floor, guess) if place == 0 else floor, 0
            for unit in range(self.n_units):
                if self.at_unit_lam[unit] > cut:
                    values[count], units[count] = self.at_unit_lam[unit], unit
                    count += 1
            if count >= room or cut == floor:
                break
        if count > room:
            cut, ties = largest_at(values, count, room - 1) if room else INFINITY, room
            for place in range(room):
                ties -= values[place] > cut
        self.n_working, self.highest, self.lowest = 0, -INFINITY, INFINITY
        for place in range(count + 1):
            unit = units[place] if place < count else self.n_units
            while held < self.n_support and self.support[held] < unit:
                self.working[self.n_working] = self.support[held]
                self.n_working += 1
                held += 1
            level = self.at_unit_lam[unit] if place < count else -INFINITY
            if level > cut or (level == cut and ties > 0):
                ties -= level == cut
                self.working[self.n_working] = unit
                self.n_working += 1
                if level - shift < HIGHEST_LEVEL:
                    self.highest, self.lowest = max(self.highest, level - shift), min(self.lowest, level - shift)
        return 0

    cdef Py_ssize_t count_unseen(self, double *gain) noexcept nogil:
        """The units outside the working set that would enter. `gain` is theirs, in multiples of a unit's penalty."""
        cdef Py_ssize_t unit, place = 0, count = 0
        cdef double shift = log2(self.lam)
        cdef float floor = shift - 1e-5
        gain[0] = 0
        for unit in range(self.n_units):
            if self.at_unit_lam[unit] > floor:
                while place < self.n_working and self.working[place] < unit:
                    place += 1
                if place == self.n_working or self.working[place] != unit:
                    count += 1
                    gain[0] += exp2(min(self.at_unit_lam[unit] - shift, 30.0)) - 1
        return count

    cdef double lower(self, double height) except -1 nogil:
        """Lower lam from `height` levels up, until it arrives or this working set is used up. Returns the height."""
        cdef Py_ssize_t before = self.n_support, chosen = self.n_working - self.n_support
        cdef double lam = self.lam
        # On a grid, the stages do not depend on the levels' rounding, which differs with the scale of the data.
        height = min(height, ceil(32 * self.highest) / 32)
        while height > self.stage:
            height -= self.stage
            self.lam = lam * exp2(height)
            self.iterate(1, 1, True)
            self.lam = lam
            if chosen >= LEAST_ROOM and (self.n_support - before > chosen / 2 or height < self.lowest - 3):
                return height
        return 0

    cdef int run(self, bint gradual, double enough, double negligible) except -1 nogil:
        cdef Py_ssize_t _, unseen = 0, size, room = max(LEAST_ROOM, self.n_units // 64)
        cdef double gain, before, height = INFINITY if gradual else 0
        cdef bint reached = False, changing = False, took_all
        self.ran_out = False
        for _ in range(self.iteration_limit):
            self.scan()
            size = self.n_support
            if reached:
                unseen = self.count_unseen(&gain) if size < self.most_units else 0
                if (not changing or enough > 0) and (not unseen or gain < negligible * size):
                    return 0
            self.choose(-self.margin, max(room, 2 * size))
            took_all = self.n_working - size < max(room, 2 * size)
            if height > 0:
                height = self.lower(height)
            if height == 0:
                before, changing = self.smooth() + self.penalty(), unseen > size / 2
                # Gains under a thousandth of the penalty are not chased, so that the support can settle.
                self.ran_out = not self.iterate(self.iteration_limit, max(enough, 3e-2 if changing else 1e-3), True)
                if enough == 0 and not changing:
                    self.ran_out = not self.converge()
                reached = True
                if not self.smooth() + self.penalty() < before - self.rounding(before):
                    # The working set holds units that cannot enter, whatever their levels say.
                    if took_all:
                        self.ran_out |= enough == 0 and changing and not self.converge()
                        return 0
                    room = min(2 * room, self.n_units + 1)
        self.ran_out = True
        return 0

    cdef int converge(self) except -1 nogil:
        """Converge on the support. Only a small one is cheap enough to let units enter until nothing changes."""
        if self.n_support >= 10 * LEAST_ROOM // 4:
            self.measured, self.n_working = min(self.measured, <int>SUPPORT), self.n_support
            self.working[:self.n_support] = self.support[:self.n_support]
        return self.iterate(self.iteration_limit, 0, True)

    def descend(self, bint gradual, double enough, double negligible):
        """Iterate until the units that a scan finds would gain a `negligible` share of the penalty.

        If `gradual`, lam first falls in stages from the highest level.
        """
        with nogil:
            self.run(gradual, enough, negligible)

    def settle(self):
        """Converge without looking for more units."""
        with nogil:
            self.ran_out = not self.converge()

    def dip(self, double share, double stragglers):
        """Iterate once at a share of lam and once at lam, and keep that if F is lower.

        A level leaves out what a unit gains as the other values follow; the dip finds it. It is skipped if it
        would admit more than `stragglers` times the support, since so many are noise.
        """
        cdef double lam = self.lam, before = self.smooth() + self.penalty()
        with nogil:
            self.choose(log2(share), <Py_ssize_t>(stragglers * self.n_support) + 1)
            if 0 < self.n_working - self.n_support <= stragglers * self.n_support:
                self.save()
                self.lam = share * lam
                self.iterate(1, 1, True)
                self.lam = lam
                self.iterate(1, 1, True)
                if not self.smooth() + self.penalty() < before:
                    self.recall()
                    self.reset()

    def admits(self, double lam):
        """Whether a sweep at this lam brings in a penalised unit. The point stays where it is."""
        cdef double original = self.lam
        cdef bint entered
        self.lam = lam
        with nogil:
            self.choose(-1e-4, LEAST_ROOM)
            self.save()
            self.sweep(self.smooth())
            entered = self.penalty() > 0
            if self.measured == NOTHING:
                self.recall()
                self.reset()
        self.lam = original
        return entered

    def levels(self):
        with nogil:
            self.scan()
        return np.asarray(self.at_unit_lam) - np.float32(log2(self.lam))

    def level_range(self, Py_ssize_t count):
        """The first and the last of the `count` highest levels, leaving out units that would gain only rounding."""
        cdef Py_ssize_t place, unit
        cdef double level, highest = -INFINITY, lowest = INFINITY
        cdef double least = 100 * self.rounding(self.smooth() + self.penalty()) + 1e-20 * self.scale
        cdef Line line
        with nogil:
            self.choose(-INFINITY, count + 2)
            for place in range(self.n_working):
                unit = self.working[place]
                line, level = self.orient(unit), self.at_unit_lam[unit] - log2(self.lam)
                if line.at == 0 and self.weights[unit] > 0 and line.slope * line.slope > least * fabs(line.curvature):
                    highest, lowest = max(highest, level), min(lowest, level)
        return (highest, lowest) if highest > -INFINITY else None
