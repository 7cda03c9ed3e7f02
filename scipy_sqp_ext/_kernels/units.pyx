"""The passes over the derivatives from which units are chosen.

Function -1 is the objective, and function j is row j. See `problem.scaling.choose_units`.
"""

from libc.math cimport INFINITY, fabs, log2
from numpy cimport import_array

from .arrays cimport entries, read, size_of, vector
from .blas cimport larger, smaller
from .compressed cimport CSR
from .point cimport Point
from .rows cimport Row, column, row_of, rows_of

import_array()

cdef double EXTREME = 1e150
cdef double LEAST_UNIT = 1e-300  # far out on a Gaussian tail, f is still worth following


cdef inline double gap(double lower, double upper) noexcept nogil:
    """A row's distance from its nearer limit; zero if it has none."""
    cdef double nearer = smaller(fabs(lower), fabs(upper))
    return nearer if nearer < INFINITY else 0


cdef variable_reaches(Point point, objective_slopes, double level, double weakest, double* values,
                      double* reaches):
    """Fill in the logarithms of each variable's value and reach, in the user's units.

    The reach is the geometric mean, over the functions that depend on the variable, of their
    size over their slope. It is kept between the value and the width of the bounds.
    """
    cdef Py_ssize_t i, j, k, n = size_of(point.x), m = size_of(point.excess)
    cdef const double* gradient = read(objective_slopes, n)
    cdef CSR jacobian = rows_of(point.jacobian, m, n)
    cdef Row row
    cdef const double* lower = read(point.lower, n + m)
    cdef const double* upper = read(point.upper, n + m)
    cdef const double* units = read(point.units, n + m)
    cdef const double* x = read(point.x, n)
    work = vector(4 * n)
    cdef double* counts = entries(work)
    cdef double* logarithms = counts + n
    cdef double* products = counts + 2 * n  # not yet in `logarithms`, which are slow to take
    cdef double* least = counts + 3 * n
    cdef double size, terms, ratio, reach, value, width
    with nogil:
        for i in range(n):
            counts[i], logarithms[i], products[i], least[i] = 0, 0, 1, INFINITY
        for j in range(-1, m):
            row = Row(n, gradient, NULL) if j < 0 else row_of(&jacobian, j)
            terms = 0
            for k in range(row.size):
                terms += fabs(row.values[k] * x[column(row, k)])
            size = larger(terms, level if j < 0 else gap(lower[n + j], upper[n + j]))
            for k in range(row.size):
                i, ratio = column(row, k), size / fabs(row.values[k])
                if 1 / EXTREME < ratio < EXTREME:
                    counts[i] += 1
                    products[i] *= ratio
                    least[i] = smaller(least[i], ratio)
                    if not 1 / EXTREME < products[i] < EXTREME:
                        logarithms[i], products[i] = logarithms[i] + log2(products[i]), 1
    for i in range(n):
        reach = (logarithms[i] + log2(products[i])) / counts[i] if counts[i] else INFINITY
        reach = smaller(reach, log2(least[i]) + weakest) + log2(units[i])
        width = (upper[i] - lower[i]) * units[i]
        value = log2(fabs(x[i]) * units[i]) if width else -INFINITY
        values[i], reaches[i] = value, larger(smaller(reach, log2(width)), value)


cdef function_units(Point point, objective_slopes, double level, const double* variables,
                    double slack_share):
    """The units of the variables and rows, and the objective's: each function's largest slope.

    A function without slopes gets its own size instead.
    """
    cdef Py_ssize_t i, j, k, n = size_of(point.x), m = size_of(point.excess)
    cdef const double* gradient = read(objective_slopes, n)
    cdef CSR jacobian = rows_of(point.jacobian, m, n)
    cdef Row row
    cdef const double* lower = read(point.lower, n + m)
    cdef const double* upper = read(point.upper, n + m)
    cdef const double* units = read(point.units, n + m)
    result = vector(n + m)
    cdef double* new = entries(result)
    cdef double steepest, size, unit, objective = 1
    for i in range(n):
        new[i] = variables[i] / units[i]
    with nogil:
        for j in range(-1, m):
            row = Row(n, gradient, NULL) if j < 0 else row_of(&jacobian, j)
            steepest = 0
            for k in range(row.size):
                steepest = larger(steepest, fabs(row.values[k]) * new[column(row, k)])
            size = level if j < 0 else gap(lower[n + j], upper[n + j])
            unit = larger(steepest, 0 if j < 0 else slack_share * size) if steepest else size
            unit = (unit or 1) * (1 if j < 0 else units[n + j])
            unit = smaller(larger(unit, LEAST_UNIT), EXTREME)
            if j < 0:
                objective = unit
            else:
                new[n + j] = unit
        for i in range(n):
            new[i] *= units[i]
    return result, objective
