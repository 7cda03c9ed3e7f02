"""Moving to a point, and carrying its values and derivatives from the user's units to ours."""

import numpy as np

from libc.float cimport DBL_EPSILON
from libc.math cimport INFINITY, fabs, isfinite

from .blas cimport gemv, larger, require

cdef double CANCELLED = 8 * DBL_EPSILON  # the error of a step, relative to its length

empty = np.empty


def displace(const double[::1] x, const double[::1] step, double length, const double[::1] scale,
             const double[::1] lower, const double[::1] upper):
    """(x + length * step) * scale, inside the bounds.

    An entry that misses a bound or zero only by the rounding in the step is put there.
    """
    cdef Py_ssize_t i, n = x.shape[0]
    require(n == step.shape[0] and n <= min(scale.shape[0], lower.shape[0], upper.shape[0]))
    result = empty(n)
    cdef double[::1] moved = result
    cdef double change, value, rounding
    for i in range(n):
        change = length * step[i] if isfinite(length * step[i]) else 0
        value = (x[i] + change) * scale[i]
        rounding = CANCELLED * fabs(change) * scale[i]
        if fabs(value) <= rounding:
            value = 0
        if value <= lower[i] + rounding:
            value = lower[i]
        elif value >= upper[i] - rounding:
            value = upper[i]
        moved[i] = value
    return result


def locate(const double[::1] raw, Py_ssize_t n, const double[::1] scale, const double[::1] lower,
           const double[::1] upper):
    """The scaled x, the distances to both limits, each row's violation, and the largest."""
    cdef Py_ssize_t j, total = raw.shape[0]
    require(0 <= n <= total and total == scale.shape[0] == lower.shape[0] == upper.shape[0])
    arrays = empty(n), empty(total), empty(total), empty(total - n)
    cdef double[::1] x = arrays[0], below = arrays[1], above = arrays[2], excess = arrays[3]
    cdef double worst = 0
    for j in range(total):
        below[j] = (lower[j] - raw[j]) / scale[j]
        above[j] = (upper[j] - raw[j]) / scale[j]
        if j < n:
            x[j] = raw[j] / scale[j]
        else:
            excess[j - n] = larger(larger(below[j], -above[j]), 0) if isfinite(raw[j]) else INFINITY
            worst = larger(worst, excess[j - n])
    return (*arrays, worst)


def scale_gradient(const double[::1] gradient, const double[::1] columns, double unit):
    """gradient * columns / unit, or None if that is not finite. A zero column hides a NaN."""
    cdef Py_ssize_t i, n = gradient.shape[0]
    require(n == columns.shape[0])
    result = empty(n)
    cdef double[::1] scaled = result
    for i in range(n):
        scaled[i] = gradient[i] * columns[i] / unit if columns[i] else 0
        if not isfinite(scaled[i]):
            return None
    return result


def scale_jacobian(double[:, ::1] jacobian, const double[::1] columns, const double[::1] scale):
    """Scale in place, each row by its entry at the end of `scale`. False if it is not finite."""
    cdef Py_ssize_t i, j, m = jacobian.shape[0], n = jacobian.shape[1]
    require(n == columns.shape[0] and n + m == scale.shape[0])
    cdef double factor, entry
    cdef bint finite = True
    with nogil:
        for j in range(m):
            factor = 1 / scale[n + j]
            for i in range(n):
                entry = jacobian[j, i] * columns[i] * factor if columns[i] else 0
                finite &= fabs(entry) < INFINITY
                jacobian[j, i] = entry
    return finite


def multiply(const double[:, ::1] matrix, const double[::1] vector):
    """matrix @ vector, on SciPy's BLAS so that NumPy's threads do not compete with its own."""
    cdef int m = matrix.shape[0], n = matrix.shape[1]
    require(n == vector.shape[0] and n > 0)
    result = empty(m)
    cdef double[::1] out = result
    if m:
        with nogil:
            gemv(c"T", n, m, 1, &matrix[0, 0], n, &vector[0], 0, &out[0])
    return result


def relative_length(const double[::1] step, const double[::1] x):
    """The largest entry of |step| / max(|x|, 1); infinity if one is NaN."""
    cdef Py_ssize_t i
    cdef double longest = 0
    require(step.shape[0] == x.shape[0])
    for i in range(x.shape[0]):
        if not isfinite(step[i]):
            return INFINITY
        longest = larger(longest, fabs(step[i]) / larger(fabs(x[i]), 1))
    return longest


def largest(const double[::1] vector):
    """The max-norm."""
    cdef Py_ssize_t i
    cdef double most = 0
    for i in range(vector.shape[0]):
        most = larger(most, fabs(vector[i]))
    return most
