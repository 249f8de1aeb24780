from libc.math cimport fabs, pow, sqrt
from libc.stdint cimport int64_t

from psnp_fast._kernels.forms cimport Form

cdef enum:
    # The variables in which the form's derivatives are up to date.
    NOTHING = 0
    SUPPORT = 1
    WORKING = 2
    EVERYTHING = 3

# The loss and the ridge along a group's ray, on which the group stands `at`, and may go from `low` to `high`.
cdef struct Line:
    double at
    double derivative
    double curvature
    double ridge
    double low
    double high


cdef class Scratch:
    cdef double[::1] values
    cdef Py_ssize_t size, used

    cdef double *reserve(self, Py_ssize_t size) except NULL nogil
    cdef double *cut(self, Py_ssize_t size) noexcept nogil


cdef class Iterate:
    cdef readonly Form form
    cdef readonly Py_ssize_t n_groups, n_support
    cdef readonly double q
    cdef public double lam, scale, tol, relative_tol
    cdef bint is_plain, is_bounded, is_scored
    cdef int measured
    cdef Py_ssize_t n_working, n_listed
    cdef const int64_t[::1] first
    cdef const double[:] ridge, weights, scales, lower, upper
    cdef double[::1] x, ray, intercept
    cdef int64_t[::1] support, working, listed
    cdef Scratch saved

    cdef double penalty(self) noexcept nogil
    cdef double smooth(self) noexcept nogil
    cdef Line orient(self, Py_ssize_t group) noexcept nogil
    cdef void balance(self, double *v, Py_ssize_t count, const double *diagonal, double extra) noexcept nogil
    cdef void place_at(self, Py_ssize_t group, double at) noexcept nogil
    cdef const int64_t *variables(self, const int64_t *groups, Py_ssize_t count) noexcept nogil
    cdef int measure(self, int extent) except -1 nogil
    cdef void find_support(self) noexcept nogil
    cdef int reset(self) except -1 nogil
    cdef int save(self) except -1 nogil
    cdef void restore(self) noexcept nogil


cdef inline Py_ssize_t start(Iterate point, Py_ssize_t group) noexcept nogil:
    return group if point.is_plain else point.first[group]


cdef inline double ray_at(Iterate point, Py_ssize_t variable) noexcept nogil:
    return 1.0 if point.is_plain else point.ray[variable]


cdef inline double size_of(Iterate point, Py_ssize_t group) noexcept nogil:
    cdef Py_ssize_t j
    cdef double total = 0
    if point.is_plain:
        return fabs(point.x[group])
    for j in range(point.first[group], point.first[group + 1]):
        total += (point.scales[j] * point.x[j]) * (point.scales[j] * point.x[j])
    return sqrt(total)


cdef inline double term(Iterate point, Py_ssize_t group, double at) noexcept nogil:
    if at == 0:
        return 0
    return point.lam * point.weights[group] * (
        1.0 if point.q == 0 else sqrt(fabs(at)) if point.q == 0.5 else pow(fabs(at), point.q))


cdef inline double objective(Iterate point) noexcept nogil:
    return point.smooth() + point.penalty()


cdef inline double rounding(Iterate point, double value) noexcept nogil:
    """Changes of F below this mean nothing. Predictions carry the rounding of F's largest terms."""
    value = max(fabs(value), 1e-16 * point.scale)
    return 4e-15 * sqrt(value) * sqrt(max(value, point.scale))


cdef inline bint can_gain(Iterate point, Py_ssize_t group, Line line, double value) noexcept nogil:
    """Whether this is a penalised group at 0 that would lower an F of this value by more than rounding."""
    cdef double least = 100 * rounding(point, value) + 1e-20 * point.scale
    return line.at == 0 and point.weights[group] > 0 and line.derivative ** 2 > least * fabs(line.curvature)


cdef inline double clipped(Iterate point, Py_ssize_t j, double value) noexcept nogil:
    """Within the bounds, and exactly on one that it misses only by rounding."""
    if point.is_bounded and value >= point.upper[j] * (1 - 1e-14):
        return point.upper[j]
    return point.lower[j] if point.is_bounded and value <= point.lower[j] * (1 - 1e-14) else value


cdef inline bint is_held(Iterate point, Py_ssize_t j, double derivative) noexcept nogil:
    """Whether a bound stops the variable from going down this derivative."""
    return point.is_bounded and point.x[j] == (point.lower[j] if derivative > 0 else point.upper[j])
