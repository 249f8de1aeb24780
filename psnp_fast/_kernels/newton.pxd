from psnp_fast._kernels.point cimport Iterate, Scratch

# M d = g in the support's variables. A variable that a bound holds has no residual, and does not move.
cdef struct System:
    Py_ssize_t size
    double *residual
    double *free  # 1, or 0 where a bound holds
    double *extra  # the ridge, and the diagonal part of the penalty's Hessian
    double *radial  # v, times the root of q t / r^2
    double *concavity  # for each group, the share of its penalty's concavity that is kept
    double *diagonal  # positive, and near M's
    double *tolerances  # the residuals that count as 0
    double *direction
    double excess  # the largest residual over its tolerance
    double decrement  # the sum of residual^2 / diagonal


cdef class Newton:
    cdef System system
    cdef Scratch vectors, spare, factor
    cdef Scratch hessian  # the variables of the last factor, and then the loss's Hessian in them
    cdef Py_ssize_t n_held  # their number, if they are from this run
    cdef Py_ssize_t n_factored  # the size of the factor, if it is from this run and may be used again
    cdef double last_excess
    cdef double steps_needed, steps_spent  # of conjugate gradients: in their last solve, and in this run
    cdef double work  # of all solves, in products with the Hessian
    cdef bint was_stopped  # whether the last step ended early, where a group reached 0 or a bound

    cdef const double *loss_hessian(self, Iterate point) except NULL nogil
    cdef int build(self, Iterate point, double value) except -1 nogil
    cdef int solve(self, Iterate point, double value, bint settled, bint factors) except -1 nogil
    cdef int step(self, Iterate point, double value) except -1 nogil
