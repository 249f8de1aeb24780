"""The vector work of one step of FISTA (accelerated soft thresholding), in a single pass."""
from libc.math cimport sqrt
from libc.stdint cimport int64_t


def step(const double[::1] x, const double[::1] earlier, const double[::1] gradient,
         const double[::1] earlier_gradient, double momentum, double length, const double[:] scaling,
         const double[:] ridge, double lam, const double[::1] weights, const int64_t[::1] first,
         const double[:] lower, const double[:] upper, double[::1] out, double[::1] sizes):
    """Step from y = x + momentum (x - earlier) by length * scaling, and shrink group u by lam * weights[u] times that.

    `first` and the bounds are as in an Iterate, and may be empty. Writes the new point and its groups' sizes. With d
    the move from y, returns the sum of d^2 / scaling; the loss at y plus its derivative along d, less the loss at x;
    and the product of d with the move from x, which is negative once the momentum has carried too far.
    """
    cdef Py_ssize_t u, j, start, end
    cdef double squares = 0, tangent = 0, along = 0, size, keep, stride, ahead, change, move
    cdef bint is_plain = first.shape[0] == 0, is_bounded = lower.shape[0] > 0
    with nogil:
        for u in range(weights.shape[0]):
            start, end = u if is_plain else first[u], u + 1 if is_plain else first[u + 1]
            size, stride = 0, length * scaling[u]
            for j in range(start, end):
                out[j] = (x[j] + momentum * (x[j] - earlier[j])
                          - stride * (gradient[j] + momentum * (gradient[j] - earlier_gradient[j])))
                if is_bounded and (lower[j] if out[j] < 0 else upper[j]) == 0:
                    out[j] = 0
                size += out[j] * out[j]
            size = sqrt(size)
            sizes[u] = max(size - stride * lam * weights[u], 0.0) / (1 + stride * ridge[start])
            keep = sizes[u] / size if sizes[u] > 0 else 0
            for j in range(start, end):
                out[j] = min(max(keep * out[j], lower[j]), upper[j]) if is_bounded else keep * out[j]
                ahead, change = momentum * (x[j] - earlier[j]), momentum * (gradient[j] - earlier_gradient[j])
                move = out[j] - x[j] - ahead
                squares += move * move / scaling[u]
                tangent += (gradient[j] + change / 2) * ahead + (gradient[j] + change) * move
                along += move * (out[j] - x[j]) / scaling[u]
    return squares, tangent, along
