"""Where difference probes lie. See `problem.differences` for the formulas."""

from libc.math cimport INFINITY, fabs, frexp, ldexp
from numpy cimport import_array

from .arrays cimport entries, matrix, read, size_of, vector
from .blas cimport larger, require, smaller

import_array()

CENTRAL, ONE_SIDED = -1.0, 2.0  # where a three-point formula's second probe lies, in steps


def probe_sizes(raw_x, units):
    """max(|x|, min(unit, 1))"""
    cdef Py_ssize_t i, n = size_of(raw_x)
    require(n <= size_of(units))
    cdef const double* x = read(raw_x, n)
    cdef const double* scale = read(units, size_of(units))
    result = vector(n)
    for i in range(n):
        entries(result)[i] = larger(fabs(x[i]), smaller(scale[i], 1))
    return result


def binary_steps(sizes, double share):
    """A power of two near share * size, so that x + h is exact."""
    cdef Py_ssize_t i, n = size_of(sizes)
    cdef const double* size = read(sizes, n)
    cdef int of_share, of_size
    frexp(share, &of_share)
    result = vector(n)
    for i in range(n):
        frexp(size[i], &of_size)
        entries(result)[i] = ldexp(0.25, of_share + of_size)
    return result


def coordinate_steps(steps, raw_x, lower, upper, bint three_points):
    """Signed steps that fit inside the bounds, and the place of each second probe or None."""
    cdef Py_ssize_t i, n = size_of(steps), total = size_of(lower)
    require(n <= total)
    cdef const double* h = read(steps, n)
    cdef const double* x = read(raw_x, n)
    cdef const double* low = read(lower, total)
    cdef const double* high = read(upper, total)
    cdef double below, above, span = 2 if three_points else 1
    signed, second = vector(n), vector(n)
    for i in range(n):
        below, above = x[i] - low[i], high[i] - x[i]
        entries(second)[i] = ONE_SIDED
        if three_points and smaller(below, above) >= h[i]:
            entries(signed)[i], entries(second)[i] = h[i], CENTRAL
        elif above >= span * h[i] or above >= below:
            entries(signed)[i] = smaller(h[i], above / span)
        else:
            entries(signed)[i] = -smaller(h[i], below / span)
    return signed, second if three_points else None


def probes_along(raw_x, directions, second):
    """x plus each direction, and then plus `second` times each."""
    cdef Py_ssize_t i, k, n = size_of(raw_x), count = len(directions)
    cdef const double* x = read(raw_x, n)
    cdef const double* along = read(directions, count * n)
    cdef const double* far = NULL
    if second is not None:
        far = read(second, count)
    result = matrix(2 * count if far else count, n)
    for k in range(count):
        for i in range(n):
            entries(result)[k * n + i] = x[i] + along[k * n + i]
            if far:
                entries(result)[(count + k) * n + i] = x[i] + far[k] * along[k * n + i]
    return result


def combine(probed, values, second):
    """The derivative along each direction from the values at its probes, and if all are finite."""
    cdef Py_ssize_t j, k, size = size_of(values)
    cdef Py_ssize_t count = len(probed) if second is None else size_of(second)
    cdef const double* base = read(values, size)
    cdef const double* far = NULL
    if second is not None:
        far = read(second, count)
    cdef const double* at = read(probed, (2 * count if far else count) * size)
    cdef double change
    cdef bint finite = True
    result = matrix(count, size)
    for k in range(count):
        for j in range(size):
            change = at[k * size + j] - base[j]
            if far:
                change = (far[k] ** 2 * change - (at[(count + k) * size + j] - base[j])) / 2
            entries(result)[k * size + j] = change
            finite &= fabs(change) < INFINITY
    return result, finite


def strays(probes, lower, upper):
    """The numbers of the probes that lie outside the bounds."""
    cdef Py_ssize_t i, k, count = len(probes), total = size_of(lower)
    cdef Py_ssize_t n = size_of(probes) // count if count else 0
    require(n <= total)
    cdef const double* x = read(probes, count * n)
    cdef const double* low = read(lower, total)
    cdef const double* high = read(upper, total)
    outside = []
    for k in range(count):
        for i in range(n):
            if not low[i] <= x[k * n + i] <= high[i]:
                outside.append(k)
                break
    return outside
