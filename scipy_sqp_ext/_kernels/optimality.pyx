"""The residuals of the first-order conditions at a `Point`."""

from libc.math cimport INFINITY, fabs, isfinite
from numpy cimport import_array

from .arrays cimport read, size_of, write
from .blas cimport larger, require, smaller
from .compressed cimport CSR
from .point cimport Point
from .rows cimport Row, column, row_axpy, row_of, rows_of

import_array()

cdef double LEAST_SLOPE = 1e-4  # a row whose gradient vanishes is measured as if it had this one
cdef double UNFELT = 1e-4  # of a slope: an interior-point method leaves some force on every bound


cpdef double relative_violation(Point point, bint in_both_units=True) except -1:
    """The largest violation as a distance in x, relative to the size of x."""
    require(point is not None)
    if not point.violation:
        return 0
    cdef Py_ssize_t i, j, k, n = size_of(point.x), m = size_of(point.excess)
    cdef const double* x = read(point.x, n)
    cdef const double* excess = read(point.excess, m)
    cdef CSR jacobian = rows_of(point.jacobian, m, n)
    cdef Row row
    cdef const double* scale = read(point.units, n + m)
    cdef double worst = 0, slope, unit
    for j in range(m):
        if excess[j] > 0:
            slope = LEAST_SLOPE * (smaller(1, 1 / scale[n + j]) if in_both_units else 1)
            row = row_of(&jacobian, j)
            for k in range(row.size):
                if fabs(row.values[k]) * point.size <= slope:
                    continue
                i = column(row, k)
                unit = 1 / scale[i] if in_both_units and scale[i] > 1 else 1
                slope = larger(slope, fabs(row.values[k]) * larger(fabs(x[i]), unit))
            worst = larger(worst, excess[j] / slope)
    return worst


cdef Fit stationarity(Point point, multipliers, double noise, double f_scale, fitted,
                      lagrangian_gradient) except *:
    """Measure how well the multipliers fit the point, and fill in the last two arrays.

    Those that point at an infinite limit are dropped, and a bound that x is on gets the best
    one. Forces that cancel count `noise` times their size against the point.
    """
    cdef Py_ssize_t i, j, k, n = size_of(point.x), m = size_of(multipliers) - n
    require(m >= 0)
    cdef const double* x = read(point.x, n)
    cdef const double* gradient = read(point.gradient, n)
    cdef CSR jacobian = rows_of(point.jacobian, m, n)
    cdef Row row
    cdef const double* lower = read(point.lower, n + m)
    cdef const double* upper = read(point.upper, n + m)
    cdef const double* scale = read(point.units, n + m)
    cdef const double* estimate = read(multipliers, n + m)
    cdef double* kept = write(fitted, n + m)
    cdef double* residual = write(lagrangian_gradient, n)
    cdef double value, gap, size, slack = 0, force = 0
    cdef double error = 0, slope = 0, user_error = 0, user_slope = 1 / f_scale, steepest = 0
    for i in range(n):
        residual[i] = gradient[i]
    for j in range(n + m - 1, -1, -1):
        value = estimate[j]
        if j < n and (lower[j] == 0 or upper[j] == 0):
            value = residual[j] if (lower[j] if residual[j] > 0 else upper[j]) == 0 else 0
        gap = lower[j] if value > 0 else upper[j]
        kept[j] = value = value if isfinite(gap) and isfinite(value) else 0
        if value != 0:
            slack = larger(slack, fabs(value * gap))
            if j < n:
                residual[j] -= value
            else:
                row_axpy(&jacobian, j - n, -value, residual)
                row = row_of(&jacobian, j - n)
                for k in range(row.size if noise else 0):
                    i = column(row, k)
                    if lower[i] != 0 and upper[i] != 0:
                        force = larger(force, fabs(value * row.values[k]))
    for i in range(n):
        size = larger(fabs(x[i]), 1)
        value = fabs(residual[i]) if isfinite(residual[i]) else INFINITY
        error, user_error = larger(error, value * size), larger(user_error, value / scale[i])
        user_slope = larger(user_slope, fabs(gradient[i]) / scale[i])
        steepest = larger(steepest, fabs(gradient[i]) * f_scale)
        # A steep variable on its bound must not mask the others.
        if fabs(kept[i]) <= UNFELT * fabs(gradient[i]):
            slope = larger(slope, fabs(gradient[i]) * size)
    error, user_error = larger(error + noise * force, slack), larger(user_error, slack)
    return Fit(error, slope, steepest, user_error / user_slope)
