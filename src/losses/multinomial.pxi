# The softmax loss. A row's target is the number of its class.


cdef cloned evaluate_softmax(const double *target, const double *weight, const int64_t *which, Py_ssize_t first,
                             Py_ssize_t last, Py_ssize_t width, RowBuffers out) noexcept nogil:
    cdef Py_ssize_t place, row, k, own, top
    cdef double *z
    cdef double *derivative
    cdef double *curvature
    cdef double highest, others, share, w, miss
    for place in range(first, last):
        z, derivative, highest = out.z + place * width, out.derivative + place * width, out.z[place * width]
        for k in range(width):
            highest = max(highest, z[k])
        for k in range(width):
            derivative[k] = z[k] - highest
        out.value[place] = highest
    derivative = out.derivative
    for k in range(first * width, last * width):
        derivative[k] = bounded_exp(derivative[k])
    for place in range(first, last):
        row = place if which == NULL else which[place]
        z, derivative, curvature = out.z + place * width, out.derivative + place * width, out.curvature + place * width
        own, w = <Py_ssize_t>target[row], weight[row]
        # Summing the other classes alone keeps a small loss accurate.
        share, derivative[own] = derivative[own], 0
        others = sum_of(derivative, width)
        top = share == 1
        out.value[place] = w * (log1p(others) if top else out.value[place] - z[own] + log(others + share))
        miss = 1 / (others + share)
        for k in range(width):
            curvature[k] = w * derivative[k] * miss * (1 - derivative[k] * miss)
            derivative[k] *= w * miss
        derivative[own] = -w * others * miss
        curvature[own] = w * others * miss * max(share * miss, 1e-12)


cdef cloned softmax_hessian_times(const double *probs, const double *weight, Py_ssize_t n_rows, Py_ssize_t width,
                                  const double *move, Py_ssize_t stride, bint adds, double *out) noexcept nogil:
    """Write or add w (diag p - p p') move for each row. A stride of 0 gives all rows one move."""
    cdef Py_ssize_t i, k
    cdef const double *p
    cdef const double *v
    cdef double *target
    cdef double mean, w
    for i in range(n_rows):
        p, v, target, mean, w = probs + i * width, move + i * stride, out + i * width, 0, weight[i]
        for k in range(width):
            mean += p[k] * v[k]
        if not adds:
            for k in range(width):
                target[k] = w * p[k] * (v[k] - mean)
        else:
            for k in range(width):
                target[k] += w * p[k] * (v[k] - mean)


cdef void prepare_softmax(RowState state) noexcept nogil:
    """Keep the probabilities, and factor the intercepts' Hessian."""
    cdef int width = state.loss.width, n_rows = state.loss.n_rows, failed = 0
    cdef Py_ssize_t i, k, j
    cdef double w, trace = sum_of(&state.totals[0], width), minus = -1, zero = 0
    for i in range(n_rows):
        w = state.loss.weight[i]
        for k in range(width):
            state.bends[i * width + k] = state.derivative[i * width + k] / w if w > 0 else 0
        state.bends[i * width + <Py_ssize_t>state.loss.target[i]] += 1
        for k in range(width):
            state.risk[i * width + k] = sqrt(w) * state.bends[i * width + k]
    if state.loss.has_intercept:
        dsyrk(b"L", b"N", &width, &n_rows, &minus, &state.risk[0], &width, &zero, &state.coupling[0], &width)
        for k in range(width):
            state.coupling[k * width + k] = state.totals[k] * (1 + 1e-12) + 1e-15 * trace + 1e-300
            # Raising all intercepts alike changes nothing, so that direction is given a curvature.
            for j in range(k, width):
                state.coupling[k * width + j] += trace / width / width
        dpotrf(b"L", &width, &state.coupling[0], &width, &failed)
