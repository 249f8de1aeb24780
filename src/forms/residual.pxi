# A loss of the predictions on stored columns.

cdef enum:
    # Up to this many rows, moving the intercept with every column is cheap.
    FEW_ROWS = 256
    # Rows from which a column's non-zeros are estimated.
    COUNTED_ROWS = 16384


cdef cloned centre_all(double *squares, const double *means, double total, Py_ssize_t count) noexcept nogil:
    cdef Py_ssize_t j
    for j in range(count):
        squares[j] = about_mean(squares[j], means[j], total)


cdef class ResidualForm(Form):
    """A line moves all rows, with the intercept following, or is local: it moves one sparse column's rows alone."""

    cdef Columns columns
    cdef PointwiseLoss loss
    cdef readonly RowState state
    cdef RowState trial
    cdef Py_ssize_t width, n_moved, column, touched
    cdef double[::1] move, curved, entries, means, shift, line, derivative_sums, packed
    cdef int64_t[::1] rows, listed, n_nonzero
    cdef bint is_local, is_single, has_move, is_settled, has_diagonal
    cdef double step, change

    def __init__(self, Columns columns, PointwiseLoss loss):
        cdef Py_ssize_t m = loss.n_rows, width = loss.width
        Form.__init__(self, columns.n_columns * width, m)
        self.columns, self.loss, self.width = columns, loss, width
        self.state, self.trial = RowState(loss), RowState(loss)
        cdef double[:, ::1] pair = np.empty((2, m * width))
        self.move, self.curved = pair[0], pair[1]
        pair = np.empty((2, self.size + 1))
        self.means, self.packed = pair[0], pair[1]
        cdef double[:, ::1] triple = np.zeros((3, width))
        self.shift, self.line, self.derivative_sums = triple[0], triple[1], triple[2]
        self.entries, self.rows = np.empty(m), np.empty(m, np.int64)
        cdef int64_t[:, ::1] counts = np.zeros((2, columns.n_columns + 1), np.int64)
        self.listed, self.n_nonzero = counts[0], counts[1]
        self.moves_singly, self.is_quadratic = True, loss.kind == SQUARED
        self.has_spike = not loss.ignores_shifts and width == 1
        self.sum_zero = width if loss.kind == MULTINOMIAL else 0

    cdef int adopt(self, PointwiseLoss loss) except -1 nogil:
        self.loss.adopt(loss)
        self.has_diagonal = False
        self.state.make_room()
        return self.trial.make_room()

    cdef const int64_t *columns_of(self, const int64_t *which, Py_ssize_t count) noexcept nogil:
        cdef Py_ssize_t place
        if self.width == 1 or which == NULL:
            return which
        for place in range(count // self.width):
            self.listed[place] = which[place * self.width] // self.width
        return &self.listed[0]

    cdef int product(self, const int64_t *which, Py_ssize_t count, const double *v, double *out) except -1 nogil:
        cdef const int64_t *chosen = self.columns_of(which, count)
        memset(out, 0, 8 * self.move.shape[0])
        self.columns.add(chosen, count // self.width, v, self.width, out, self.thread_plan)
        return self.spend((self.columns.entries(chosen, count // self.width) + self.n_rows) * self.width)

    cdef int reset(self, const int64_t *which, Py_ssize_t count, const double *intercept) except -1 nogil:
        cdef Py_ssize_t place
        for place in range(count):
            self.packed[place] = self.x[which[place]]
        self.product(which, count, &self.packed[0], self.state.rows.z)
        self.state.start(intercept if self.loss.has_intercept else NULL)
        self.state.evaluate(self.thread_plan)
        self.settle()
        return 0

    cdef void settle(self) noexcept nogil:
        if self.is_quadratic and self.touched:
            self.state.evaluate(self.thread_plan)
        self.state.fit_intercept(self.thread_plan, 1e-22)
        self.value, self.is_settled, self.touched = self.state.value, True, 0
        self.derivative_sums[:] = 0

    cdef int sum_columns(self, const int64_t *chosen, Py_ssize_t count) except -1 nogil:
        """Set the gradient, the sums of h a, and the diagonal about the means if shifts do not matter."""
        cdef SumBuffers sums = SumBuffers(self.width, self.state.rows.derivative, self.state.rows.curvature,
                                          &self.gradient[0], &self.diagonal[0], &self.means[0])
        cdef Py_ssize_t place, j, k
        cdef double scale = 1 / sqrt(fabs(self.state.totals[0]) + 1e-300)
        if self.has_diagonal:
            sums.h = NULL
        self.columns.sums(chosen, count, sums, self.thread_plan)
        if self.has_diagonal:
            pass
        elif self.has_spike:
            # With no intercept to absorb them, the columns' means give the Hessian one huge eigenvalue.
            for place in range(count):
                j = place if chosen == NULL else chosen[place]
                self.spike[j] = self.means[j] * scale
        elif self.loss.ignores_shifts and chosen == NULL and self.width == 1 and self.state.totals[0] > 0:
            centre_all(&self.diagonal[0], &self.means[0], self.state.totals[0], count)
        elif self.loss.ignores_shifts:
            for place in range(count):
                for k in range(self.width):
                    j = (place if chosen == NULL else chosen[place]) * self.width + k
                    if self.state.totals[k] > 0:
                        self.diagonal[j] = about_mean(self.diagonal[j], self.means[j], self.state.totals[k])
        self.has_diagonal |= self.is_quadratic and chosen == NULL
        return 0

    cdef int measure(self, const int64_t *which, Py_ssize_t count) except -1 nogil:
        cdef const int64_t *chosen = self.columns_of(which, count)
        if not self.is_settled:
            self.settle()
        if count:
            self.sum_columns(chosen, count // self.width)
        return self.spend(self.columns.entries(chosen, count // self.width) * self.width)

    cdef int aim(self, const int64_t *which, Py_ssize_t count, const double *direction) except -1 nogil:
        cdef Py_ssize_t k, size = self.move.shape[0]
        self.is_single, self.is_local, self.has_move = count == self.width, False, count != self.width
        if self.is_single:
            return self.aim_column(which[0] // self.width, direction)
        self.product(which, count, direction, &self.move[0])
        self.state.apply_hessian(&self.move[0], &self.curved[0])
        self.state.absorb(&self.curved[0])
        self.curvature = dot(&self.move[0], &self.curved[0], size)
        self.derivative = dot(&self.move[0], self.state.rows.derivative, size)
        for k in range(self.width):
            self.shift[k] = self.state.shift[k] if self.loss.has_intercept else 0
            self.derivative += self.shift[k] * self.derivative_sums[k]
        self.shift_move()
        return 0

    cdef void shift_move(self) noexcept nogil:
        cdef Py_ssize_t i, k
        cdef double *move = &self.move[0]
        cdef double shift = self.shift[0]
        if self.width == 1:
            for i in range(self.n_rows * (shift != 0)):
                move[i] += shift
        else:
            for i in range(self.n_rows):
                for k in range(self.width):
                    move[i * self.width + k] += self.shift[k]

    cdef int aim_column(self, int64_t column, const double *direction) except -1 nogil:
        cdef Py_ssize_t k, j
        cdef double of_mean = 0, total
        if self.touched > 4 * self.n_rows and not self.is_settled:
            self.settle()
        self.sum_columns(&column, 1)
        self.column, self.derivative, self.curvature = column, 0, 0
        for k in range(self.width):
            j, total = column * self.width + k, self.state.totals[k]
            self.line[k] = direction[k]
            self.shift[k] = -direction[k] * self.means[j] / total if self.loss.has_intercept and total > 0 else 0
            self.derivative += direction[k] * self.gradient[j]
            self.curvature += direction[k] * direction[k] * self.diagonal[j]
            of_mean += self.shift[k] * self.shift[k] * total
        # The rule does not look at the storage, so that dense and sparse input take the same path.
        if self.n_rows > FEW_ROWS and of_mean < self.slight_share(column) * self.curvature:
            self.curvature += of_mean
            self.shift[:] = 0
            of_mean = 0
        self.is_local = of_mean == 0 and not self.columns.is_dense and self.loss.kind != COX
        for k in range(self.width):
            self.derivative += self.shift[k] * self.derivative_sums[k]
        if self.sum_zero:
            # The classes' coupling adds this much where they are equally likely.
            self.curvature *= self.width / (self.width - 1.0)
        if self.curvature == 0 and of_mean > 0:
            self.derivative = 0  # What is left of a constant column is rounding.
        return self.spend(self.columns.entries(&column, 1) * self.width)

    cdef double slight_share(self, int64_t column) noexcept nogil:
        """The largest share of a move's curvature that is given up to leave the intercept where it is.

        With several outputs a move of all rows costs so much that a rare column gives up more.
        """
        if self.width > 1 and 8 * self.count_nonzero(column) < self.n_rows:
            return 0.5
        return 0.05

    cdef int fill_move(self) except -1 nogil:
        cdef int64_t column = self.column
        if self.has_move:
            return 0
        self.has_move = True
        if self.is_local:
            self.n_moved = self.columns.unpack(column, self.n_rows, &self.entries[0], &self.rows[0])
        else:
            memset(&self.move[0], 0, 8 * self.move.shape[0])
            self.columns.add(&column, 1, &self.line[0], self.width, &self.move[0], ThreadPlan(1, 1))
            self.shift_move()
        return 0

    cdef double probe(self, double step) except? -1 nogil:
        cdef Py_ssize_t k
        self.step = step
        if self.is_quadratic and self.is_single:
            self.change = step * (self.derivative + step * self.curvature / 2)
            self.derivative_after = self.derivative + step * self.curvature
            return self.change
        self.fill_move()
        if self.is_local:
            self.probe_locally()
            return self.change
        combine(self.state.rows.z, step, &self.move[0], self.move.shape[0], self.trial.rows.z)
        for k in range(self.width):
            self.trial.intercept[k] = self.state.intercept[k] + step * self.shift[k]
        self.trial.evaluate(self.thread_plan)
        self.change = self.trial.value - self.value
        self.derivative_after = dot(&self.move[0], self.trial.rows.derivative, self.move.shape[0])
        self.spend(10 * self.move.shape[0])
        return self.change

    cdef void probe_locally(self) noexcept nogil:
        cdef Py_ssize_t entry, k, width = self.width
        cdef double change = 0, derivative = 0, step = self.step * self.line[0]
        if width == 1:
            for entry in range(self.n_moved):
                self.trial.z[entry] = self.state.z[self.rows[entry]] + step * self.entries[entry]
        else:
            for entry in range(self.n_moved):
                combine(self.state.rows.z + self.rows[entry] * width, self.step * self.entries[entry], &self.line[0],
                        width, self.trial.rows.z + entry * width)
        self.loss.evaluate(&self.rows[0], 0, self.n_moved, self.trial.rows)
        for entry in range(self.n_moved):
            change += self.trial.values[entry] - self.state.values[self.rows[entry]]
        if width == 1:
            derivative = self.line[0] * dot(&self.entries[0], self.trial.rows.derivative, self.n_moved)
        else:
            for entry in range(self.n_moved):
                for k in range(width):
                    derivative += self.entries[entry] * self.line[k] * self.trial.derivative[entry * width + k]
        self.change, self.derivative_after = change, derivative

    cdef int accept(self) except -1 nogil:
        cdef Py_ssize_t k, i, width = self.width
        self.fill_move()
        self.is_settled = False
        if self.is_local:
            self.accept_locally()
            self.value = self.state.value = self.value + self.change
            return 0
        if self.is_quadratic and self.is_single:
            self.state.apply_hessian(&self.move[0], &self.curved[0])
            combine(self.state.rows.z, self.step, &self.move[0], self.move.shape[0], self.state.rows.z)
            combine(self.state.rows.derivative, self.step, &self.curved[0], self.move.shape[0],
                    self.state.rows.derivative)
            for k in range(width):
                self.state.intercept[k] += self.step * self.shift[k]
            self.value += self.change
        else:
            self.state.exchange(self.trial)
            self.value = self.state.value
        if self.is_single:
            self.touched += self.count_nonzero(self.column) if self.shift[0] == 0 else 1
        if self.loss.has_intercept and width == 1:
            self.derivative_sums[0] = sum_of(self.state.rows.derivative, self.n_rows)
        elif self.loss.has_intercept:
            self.derivative_sums[:] = 0
            for i in range(self.n_rows):
                for k in range(width):
                    self.derivative_sums[k] += self.state.derivative[i * width + k]
        return 0

    cdef void accept_locally(self) noexcept nogil:
        cdef Py_ssize_t entry, k, i, row, width = self.width
        cdef double move, derivatives, curvatures
        for k in range(width):
            derivatives = curvatures = 0
            if self.is_quadratic:
                for entry in range(self.n_moved):
                    i, move = self.rows[entry] * width + k, self.step * self.line[k] * self.entries[entry]
                    self.state.z[i] += move
                    self.state.derivative[i] += move * self.state.curvature[i]
                    derivatives += move * self.state.curvature[i]
            else:
                for entry in range(self.n_moved):
                    row = self.rows[entry]
                    i = row * width + k
                    derivatives += self.trial.derivative[entry * width + k] - self.state.derivative[i]
                    curvatures += self.trial.curvature[entry * width + k] - self.state.curvature[i]
                    self.state.z[i] = self.trial.z[entry * width + k]
                    self.state.derivative[i] = self.trial.derivative[entry * width + k]
                    self.state.curvature[i] = self.trial.curvature[entry * width + k]
                    self.state.values[row] = self.trial.values[entry]
            self.derivative_sums[k] += derivatives
            self.state.totals[k] += curvatures
        self.state.is_prepared &= self.is_quadratic
        self.touched += self.count_nonzero(self.column)

    cdef Py_ssize_t count_nonzero(self, Py_ssize_t column) noexcept nogil:
        # Stored zeros must not count, or dense and sparse input would take different paths.
        cdef Py_ssize_t entry, count = 0, counted = min(self.n_rows, <Py_ssize_t>COUNTED_ROWS)
        cdef double *values = &self.curved[0]
        if not self.n_nonzero[column]:
            for entry in range(self.columns.unpack(column, counted, values, NULL)):
                count += values[entry] != 0
            self.n_nonzero[column] = 1 + count * self.n_rows // counted
        return self.n_nonzero[column]

    cdef int times(self, const int64_t *which, Py_ssize_t count, const double *v, double *out) except -1 nogil:
        cdef Py_ssize_t place
        self.product(which, count, v, &self.move[0])
        self.state.apply_hessian(&self.move[0], &self.curved[0])
        self.state.absorb(&self.curved[0])
        self.columns.sums(self.columns_of(which, count), count // self.width,
                          SumBuffers(self.width, &self.curved[0], NULL, &self.packed[0], NULL, NULL), self.thread_plan)
        for place in range(count):
            out[place] = self.packed[which[place]]
        return 0

    cdef int hessian(self, const int64_t *which, Py_ssize_t count, Py_ssize_t width, double *out) except -1 nogil:
        cdef Py_ssize_t i, j
        cdef double total
        if self.width > 1 or self.loss.kind == COX:
            return Form.hessian(self, which, count, width, out)
        self.state.prepare()
        self.columns.gram(which, count, width, &self.state.bends[0], out, self.thread_plan)
        total = self.state.coupling[0]
        if self.loss.has_intercept and total != 0:
            if &self.state.bends[0] != self.state.rows.curvature:
                self.columns.sums(which, count, SumBuffers(1, &self.state.bends[0], NULL, &self.means[0], NULL, NULL),
                                  self.thread_plan)
            for i in range(count):
                self.packed[i] = self.means[which[i]]
            for j in range(width):
                combine(out + j * count, -self.packed[j] / total, &self.packed[0], count, out + j * count)
        return self.spend(self.columns.entries(which, count) * (1 + width / 16.0))

    cdef double hessian_cost(self, const int64_t *which, Py_ssize_t count) except -1 nogil:
        cdef Py_ssize_t place, n = count // self.width
        cdef double entries = 0, m = self.n_rows, product, forming
        for place in range(n):
            entries += self.count_nonzero(which[place * self.width] // self.width)
        if entries > 0.15 * m * n:
            product, forming = min(0.3 * m * n, 1.5 * entries), m * n * (0.7 + n / 40.0)
        else:
            product, forming = 1.5 * entries, entries * (6 + entries / m)
        product = (product + 2 * m) * self.width + 20 * n + 200
        if self.width > 1 or self.loss.kind == COX:
            forming = count * product
        return (forming + factoring_time(count)) / product

    cdef Py_ssize_t copy_intercept(self, double *out) noexcept nogil:
        if out != NULL:
            memcpy(out, &self.state.intercept[0], 8 * self.width)
        return self.width
