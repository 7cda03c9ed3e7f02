"""Choosing the units in which the methods see a problem.

In them a typical variable is about one, and so is the largest entry of each gradient. The
methods can then use their papers' constants whatever units the user chose.
"""

import numpy as np

from libc.math cimport INFINITY, fabs, ldexp, log2, rint, sqrt
from numpy cimport import_array

from scipy_sqp_ext._kernels.arrays cimport entries, size_of, vector, write
from scipy_sqp_ext._kernels.point cimport Point
from scipy_sqp_ext._kernels.units cimport function_units, variable_reaches

import_array()

# All in powers of two.
cdef double NEAR_ONE = 5.0  # variables this close to one, on the whole, keep the user's unit
cdef double NEAR_COMMON = 4.0  # a variable this close to the others shares their unit
cdef double WEAKEST = 6.0  # how far functions that hardly feel a variable can lengthen its reach
cdef double CREDIBLE = 10.0  # a value further below the variable's reach may be a stand-in for zero
cdef double TYPICAL = 2.0  # how far a variable usually lies below its reach
cdef double UNREACHABLE = 26.0  # a longer reach at zero means only that the slopes vanish there
cdef double SHRINKAGE = 10.0  # the most that a restart lowers a unit
cdef double WIDEST = 200.0

cdef double FELT = 1e-8  # nor is a unit lowered until it changes f by less than this share
cdef double SLACK_SHARE = 1e-2  # a row's unit is at least this share of its distance from its limit


def choose_units(Point point not None, gradient, double level, double noise, bint is_start):
    """The units of the variables and rows, and that of the objective.

    `gradient`, `level` and `noise` are the objective's gradient in the point's units of x, its
    magnitude and its measured error, all in the user's unit of f.
    """
    cdef Py_ssize_t i, n = size_of(point.x)
    values, reaches, variables = vector(n), vector(n), vector(n)
    variable_reaches(point, gradient, level, WEAKEST, entries(values), entries(reaches))
    is_sparse = type(point.jacobian) is not np.ndarray
    choose_exponents(n, entries(values), entries(reaches), is_start, is_sparse, entries(variables))
    if not is_start:
        felt = FELT * level + noise / sqrt(FELT)
        variables = np.fmax(variables, lowest(point, gradient, felt))
    # Powers of two, so that scaling x is exact and a bound is met to the last bit.
    cdef double* units = write(variables, n)
    for i in range(n):
        units[i] = ldexp(1, <int>rint(min(max(units[i], -WIDEST), WIDEST)))
    return function_units(point, gradient, level, units, SLACK_SHARE)


cdef lowest(Point point, gradient, double change):
    """The least exponents at a restart. x may be on its way to zero, and no unit should follow."""
    present = np.log2(point.units[: point.x.size])
    felt = np.where(gradient != 0, present + np.log2(change / np.abs(gradient)), -INFINITY)
    return np.clip(felt, np.minimum(present, 0) - SHRINKAGE, np.minimum(present, 0))


cdef void choose_exponents(Py_ssize_t n, const double* values, const double* reaches,
                           bint is_start, bint is_sparse, double* exponents) noexcept:
    """The logarithm of each variable's unit, from those of its value and its reach.

    A value tells little if it is zero or merely small. The reach is the change in the variable
    that would alter the functions by their own size. A unit departs from the common one only as
    far as both agree. In a sparse problem a reach as short as 1 / n means nothing: the rows of a
    fine mesh are differences of neighbours, which move together.
    """
    cdef Py_ssize_t i
    cdef double value, reach, own, common = common_exponent(n, values, reaches, is_start)
    cdef bint at_zero
    for i in range(n):
        value, reach, exponents[i] = values[i], reaches[i], common
        if fabs(value - common) <= NEAR_COMMON:
            continue
        # A small variable among large ones shares their unit only if the functions feel it so.
        if reach > common + NEAR_COMMON and -INFINITY < value < common > 0:
            exponents[i] = max(value, 0.0)
            continue
        at_zero = is_start and value == -INFINITY and reach < common + UNREACHABLE
        own = min(max(common, reach - CREDIBLE if at_zero else value), reach)
        if is_sparse and (value == -INFINITY or own > common - NEAR_COMMON - log2(n)):
            own = max(own, common)
        if NEAR_COMMON < fabs(own - common) < INFINITY:
            exponents[i] = own


cdef double common_exponent(Py_ssize_t n, const double* values, const double* reaches,
                            bint is_start) noexcept:
    """The mean of the credible values, or at a start without any, of what the reaches suggest."""
    cdef Py_ssize_t i, votes = 0
    cdef double total = 0
    for i in range(n):
        if reaches[i] - values[i] < CREDIBLE:
            total, votes = total + values[i], votes + 1
    for i in range(n if is_start and not votes else 0):
        if -INFINITY < reaches[i] < UNREACHABLE:
            total, votes = total + (reaches[i] - TYPICAL), votes + 1
    return total / votes if votes and fabs(total / votes) > NEAR_ONE else 0
