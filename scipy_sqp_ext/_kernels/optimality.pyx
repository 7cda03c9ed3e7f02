"""The residuals of the first-order conditions."""

import numpy as np

from libc.math cimport INFINITY, fabs, isfinite

from .blas cimport axpy, larger, require, smaller

empty = np.empty


def infeasibility(const double[::1] x, const double[::1] excess, const double[:, ::1] jacobian,
                  const double[::1] scale, double least_slope, bint in_both_units):
    """The largest violation as a distance in x, relative to the size of x."""
    cdef Py_ssize_t i, j, n = x.shape[0], m = excess.shape[0]
    require(m == jacobian.shape[0] and n == jacobian.shape[1] and n + m == scale.shape[0])
    cdef double worst = 0, slope, unit = 1
    for j in range(m):
        if excess[j] > 0:
            slope = least_slope * (smaller(1, 1 / scale[n + j]) if in_both_units else 1)
            for i in range(n):
                if in_both_units and scale[i] > 1:
                    unit = 1 / scale[i]
                else:
                    unit = 1
                slope = larger(slope, fabs(jacobian[j, i]) * larger(fabs(x[i]), unit))
            worst = larger(worst, excess[j] / slope)
    return worst


def stationarity(const double[::1] x, const double[::1] gradient, const double[:, ::1] jacobian,
                 const double[::1] lower, const double[::1] upper, const double[::1] estimate,
                 const double[::1] scale, double noise):
    """Measure how well the multipliers `estimate` fit the point.

    Those that point at an infinite limit are dropped, and a bound that x is on gets the best
    one. Returns the multipliers, the gradient of the Lagrangian, and five max-norms: that
    gradient and the objective's per relative change in x, the same per unit of the user's x,
    and complementarity. Forces that cancel count `noise` times their size against the point.
    """
    cdef Py_ssize_t i, j, n = x.shape[0], m = jacobian.shape[0]
    require(n == gradient.shape[0] == jacobian.shape[1] and n > 0)
    require(n + m == lower.shape[0] == upper.shape[0] == estimate.shape[0] == scale.shape[0])
    arrays = empty(n + m), empty(n)
    cdef double[::1] multipliers = arrays[0], residual = arrays[1]
    cdef double value, gap, size, slack = 0, force = 0
    cdef double error = 0, slope = 0, user_error = 0, user_slope = 0
    for i in range(n):
        residual[i] = gradient[i]
    for j in range(n + m - 1, -1, -1):
        value = estimate[j]
        if j < n and (lower[j] == 0 or upper[j] == 0):
            value = residual[j] if (lower[j] if residual[j] > 0 else upper[j]) == 0 else 0
        gap = lower[j] if value > 0 else upper[j]
        multipliers[j] = value = value if isfinite(gap) and isfinite(value) else 0
        if value != 0:
            slack = larger(slack, fabs(value * gap))
            if j < n:
                residual[j] -= value
            else:
                axpy(n, -value, &jacobian[j - n, 0], &residual[0])
                for i in range(n if noise else 0):
                    if lower[i] != 0 and upper[i] != 0:
                        force = larger(force, fabs(value * jacobian[j - n, i]))
    for i in range(n):
        size = larger(fabs(x[i]), 1)
        value = fabs(residual[i]) if isfinite(residual[i]) else INFINITY
        error, user_error = larger(error, value * size), larger(user_error, value / scale[i])
        user_slope = larger(user_slope, fabs(gradient[i]) / scale[i])
        if multipliers[i] == 0:  # A steep variable on its bound must not mask the others.
            slope = larger(slope, fabs(gradient[i]) * size)
    return (*arrays, error + noise * force, slope, user_error, user_slope, slack)
