# The proximal map of lam * |.|^q on one number: Algorithm 1 (ProxLq) of Zhou, Xiu, Wang and Peng.
# `threshold` is its kappa. `shrink` has its closed forms for q = 0, 1/2 and 2/3, and its Newton iteration for other q.
from libc.math cimport acos, cbrt, copysign, cos, fabs, fma, pow, powl, sqrt


cdef inline double threshold(double lam, double q) noexcept nogil:
    """The paper's kappa: the proximal point is 0 up to this magnitude."""
    if q == 0:
        return sqrt(2.0) * sqrt(lam)
    return (2 - q) / (2 - 2 * q) * pow(lam * (1 - q), 1 / (2 - q)) * pow(2, 1 / (2 - q))


cdef inline bint exceeds(double size, double kappa, double lam, double q) noexcept nogil:
    """Whether size is above the threshold by more than rounding.

    kappa's exponent is rounded, so close calls are redone: z = size (2 - 2q) / (2 - q) must have z^2 / z^q over
    2 (1 - q) lam. fma gives each operation's rounding, which long double would not where it is only a double.
    """
    if not fabs(size - kappa) < 1e-12 * kappa:
        return size > kappa
    cdef double a = 1 - q, b = 2 - q, product = 2 * a * size, z = product / b, power = pow(z, q), ratio = z / power
    cdef double right = 2 * a * lam, lost_in_a = ((1 - a) - q) / a
    cdef double lost_in_z = lost_in_a - ((2 - b) - q) / b + (fma(2 * a, size, -product) + fma(-z, b, product)) / product
    cdef double excess = (fma(ratio, z, -right) - fma(2 * a, lam, -right)) / right + fma(-ratio, power, z) / z
    return excess - lost_in_a + b * lost_in_z > b * 4e-16


cdef inline double shrink(double size, double lam, double q) noexcept nogil:
    """The larger root of z - size + lam q z^(q-1), for a size above the threshold.

    Every form works on z / size, so nothing overflows.
    """
    cdef double scaled, root, psi, y = 1, shrinkage, concavity, step
    cdef int _
    if q == 0 or lam == 0:
        return size
    if q == 0.5:
        root = cos(acos(-lam / size / sqrt(size) * (0.75 * sqrt(3.0))) / 3)
        return size * min(4 * root * root / 3, 1.0)
    if q == 2.0 / 3.0:
        # The paper's second cube root cancels; it is the product of both over the first.
        scaled = lam / size / cbrt(size) * (8.0 / 9.0)
        root = cbrt(0.5 + sqrt(0.25 - scaled * scaled * scaled))
        psi = root + scaled / root
        root = (sqrt(psi) + sqrt(2 / sqrt(psi) - psi)) / 2
        return size * min(root * root * root, 1.0)
    # The equation is convex and increasing here, so Newton's iteration finds the root from 1.
    # Halley's correction makes it cubic, which saves calls of pow.
    scaled = q * (lam / size * pow(size, q) / size)
    shrinkage = scaled
    for _ in range(60):
        concavity = (1 - q) * shrinkage / y
        step = (y - 1 + shrinkage) / (1 - concavity)
        step /= max(1 - step * (2 - q) * concavity / (2 * y * (1 - concavity)), 0.5)
        y -= step
        if fabs(step) < 3e-6 * y:
            break
        shrinkage = scaled * pow(y, q) / y
    if y < 0.125:
        return refine(size * y, size, lam, q)
    return size * y


cdef inline double refine(long double z, double size, double lam, long double q) noexcept nogil:
    """One step in extended precision, for a root that is a small difference of large terms."""
    cdef long double shrinkage = q * lam * powl(z, q - 1)
    return <double>(z - (z - size + shrinkage) / (1 - (1 - q) * shrinkage / z))


cdef inline double scalar_prox(double a, double lam, double q) noexcept nogil:
    cdef double size = fabs(a)
    if not size > threshold(lam, q):
        return 0
    return copysign(shrink(size, lam, q), a)
