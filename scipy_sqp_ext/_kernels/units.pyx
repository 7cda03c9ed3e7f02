"""The passes over the derivatives from which units are chosen.

Function -1 is the objective, and function j is row j. See `problem.scaling.choose_units`.
"""

import numpy as np

from libc.math cimport INFINITY, fabs, log2

from .blas cimport larger, require, smaller

cdef double EXTREME = 1e150

empty, zeros = np.empty, np.zeros


cdef inline double gap(double lower, double upper) noexcept nogil:
    """A row's distance from its nearer limit; zero if it has none."""
    cdef double nearer = smaller(fabs(lower), fabs(upper))
    return nearer if nearer < INFINITY else 0


def variable_reaches(const double[::1] x, const double[::1] gradient, double level,
                     const double[:, ::1] jacobian, const double[::1] lower,
                     const double[::1] upper, const double[::1] units, const double[::1] widths,
                     double weakest):
    """The logarithms of each variable's value and reach, in the user's units, as lists.

    The reach is the geometric mean, over the functions that depend on the variable, of their
    size over their slope. It is kept between the value and the width of the bounds.
    """
    cdef Py_ssize_t i, j, n = x.shape[0], m = jacobian.shape[0]
    require(0 < n == gradient.shape[0] == jacobian.shape[1] == widths.shape[0])
    require(n + m == lower.shape[0] == upper.shape[0] == units.shape[0])
    cdef double[:, ::1] tally = zeros((4, n))  # count, sum of logarithms, a product to add, least
    cdef const double* slopes
    cdef double size, terms, ratio, reach, value
    with nogil:
        for i in range(n):
            tally[2, i], tally[3, i] = 1, INFINITY
        for j in range(-1, m):
            slopes = &gradient[0] if j < 0 else &jacobian[j, 0]
            terms = 0
            for i in range(n):
                terms += fabs(slopes[i] * x[i])
            size = larger(terms, level if j < 0 else gap(lower[n + j], upper[n + j]))
            for i in range(n):
                ratio = size / fabs(slopes[i])
                if 1 / EXTREME < ratio < EXTREME:
                    tally[0, i] += 1
                    tally[2, i] *= ratio
                    tally[3, i] = smaller(tally[3, i], ratio)
                    if not 1 / EXTREME < tally[2, i] < EXTREME:
                        tally[1, i], tally[2, i] = tally[1, i] + log2(tally[2, i]), 1
    values, reaches = [], []
    for i in range(n):
        reach = (tally[1, i] + log2(tally[2, i])) / tally[0, i] if tally[0, i] else INFINITY
        reach = smaller(reach, log2(tally[3, i]) + weakest) + log2(units[i])
        value = log2(fabs(x[i]) * units[i]) if widths[i] else -INFINITY
        values.append(value)
        reaches.append(larger(smaller(reach, log2(widths[i])), value))
    return values, reaches


def function_units(const double[::1] x, const double[::1] gradient, double level,
                   const double[:, ::1] jacobian, const double[::1] lower,
                   const double[::1] upper, const double[::1] units, const double[::1] variables,
                   double slack_share):
    """The units of the variables and rows, and the objective's: each function's largest slope.

    A function without slopes gets its own size instead.
    """
    cdef Py_ssize_t i, j, n = x.shape[0], m = jacobian.shape[0]
    require(0 < n == gradient.shape[0] == jacobian.shape[1] == variables.shape[0])
    require(n + m == lower.shape[0] == upper.shape[0] == units.shape[0])
    result = empty(n + m)
    cdef double[::1] new = result
    cdef const double* slopes
    cdef double steepest, size, unit, objective = 1
    with nogil:
        for i in range(n):
            new[i] = variables[i] / units[i]
        for j in range(-1, m):
            slopes = &gradient[0] if j < 0 else &jacobian[j, 0]
            steepest = 0
            for i in range(n):
                steepest = larger(steepest, fabs(slopes[i]) * new[i])
            size = level if j < 0 else gap(lower[n + j], upper[n + j])
            unit = larger(steepest, 0 if j < 0 else slack_share * size) if steepest else size
            unit = (unit or 1) * (1 if j < 0 else units[n + j])
            unit = smaller(larger(unit, 1 / EXTREME), EXTREME)
            if j < 0:
                objective = unit
            else:
                new[n + j] = unit
        for i in range(n):
            new[i] = variables[i]
    return result, objective
