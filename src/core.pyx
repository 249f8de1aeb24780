"""The search inside a set of columns, free of the interpreter's lock.

It lowers F = loss + sum(ridge x^2) / 2 + lam sum(weight size^q). The words, fixed here for all of the search:

unit         what enters or leaves as one: a variable, or a group of adjacent variables
size         of a unit: |x|, or for a group the norm of scales * x
ray          a unit's direction, of size 1: where it points, or at 0 where its slope leads. Each single move is
             along a ray, so the scalar proximal map serves groups too
support      the units that are not 0
level        of a unit at 0: log2 of (the lam at which it would enter) / lam. Above 0 it is over its threshold
scan         the levels of all units, from one pass over the data
working set  the support and the units of highest level; iterations look at no others
sweep        the proximal step, taken one unit at a time with a step of 1 / curvature, each confirmed on F
iteration    a sweep and then a Newton step on the support
gain         a fall of F. `enough` is the share of the penalty below which a gain ends a run; 0 asks for convergence

Each class adds one layer: Point, Newton, Iteration, Descent, and Core with the support moves.
"""
import numpy as np

from libc.math cimport INFINITY, ceil, copysign, exp2, fabs, log2, pow, sqrt
from libc.stdint cimport int64_t
from libc.stdlib cimport qsort
from libc.string cimport memcpy
from scipy.linalg.cython_blas cimport dgemm
from scipy.linalg.cython_lapack cimport dpotrf, dpotri, dpotrs

from buffers cimport cloned
from entry_level cimport COLUMNS, EntryRule, Parabolas, entry_rule, price_level, rough_log2, write_levels
from psnp_fast._kernels.forms cimport Form
from scalar_prox cimport scalar_prox, shrink, threshold

include "core/point.pxi"
include "core/newton.pxi"
include "core/iteration.pxi"
include "core/descent.pxi"
include "core/moves.pxi"
