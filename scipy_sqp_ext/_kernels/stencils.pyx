"""Where difference probes lie. See `problem.differences` for the formulas."""

from libc.math cimport INFINITY, copysign, fabs, frexp, ldexp
from libc.string cimport memcpy
from numpy cimport import_array

from .arrays cimport entries, matrix, read, size_of, vector, zero_matrix
from .blas cimport larger, require, smaller
from .calls cimport Caller
from .point cimport Point
from .points cimport largest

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


cdef class Stencil:
    """The `directions` ``steps[i] * e_i + tilts[i] * v``, for each i whose step is not zero.

    If there is a v, it is one more direction, at the length of the greatest tilt. `second` has the
    place of each direction's second probe, or is None.
    """

    cdef readonly object directions, second
    cdef object steps, tilts
    cdef double inward_step

    def __init__(self, steps, second, tilts=None, v=None):
        cdef Py_ssize_t i, j, k = 0, n = size_of(steps)
        cdef const double* step = entries(steps)
        cdef const double* tilt = read(tilts, n) if v is not None else NULL
        cdef const double* inward = read(v, n) if v is not None else NULL
        cdef const double* place = read(second, n) if second is not None else NULL
        self.steps, self.tilts = steps, tilts
        self.inward_step = largest(tilts) if tilt else 0
        cdef Py_ssize_t count = self.inward_step != 0
        for i in range(n):
            count += step[i] != 0
        self.directions = zero_matrix(count, n)
        self.second = vector(count) if place else None
        cdef double* rows = entries(self.directions)
        for i in range(n):
            if step[i]:
                for j in range(n if self.inward_step else 0):
                    rows[k * n + j] = tilt[i] * inward[j]
                rows[k * n + i] += step[i]
                if place:
                    entries(self.second)[k] = place[i]
                k += 1
        if self.inward_step:
            for j in range(n):
                rows[k * n + j] = self.inward_step * inward[j]
            if place:
                entries(self.second)[k] = ONE_SIDED

    def slopes(self, changes):
        """The Jacobian, from a row of derivatives for each direction."""
        cdef Py_ssize_t i, j, k = 0, n = size_of(self.steps), count = len(self.directions)
        cdef Py_ssize_t size = changes.shape[1]
        cdef const double* along = read(changes, count * size)
        cdef const double* step = entries(self.steps)
        cdef double change, share
        result = zero_matrix(size, n)
        for i in range(n):
            if step[i]:
                require(k < count)
                for j in range(size):
                    change = along[k * size + j]
                    if self.inward_step:
                        share = entries(self.tilts)[i] / self.inward_step
                        change -= share * along[(count - 1) * size + j]
                    entries(result)[j * n + i] = change / step[i]
                k += 1
        return result


def values_of(Point point not None, list groups, Caller objective):
    """The user's values of these groups side by side. Each group's rows must be a slice."""
    cdef Py_ssize_t start, k = 0, size = 0, n = size_of(point.x), m = size_of(point.excess)
    cdef const double* values = read(point.raw, n + m) + n
    cdef Caller group
    for group in groups:
        size += group.size
    result = vector(size)
    for group in groups:
        if group is objective:
            entries(result)[k] = point.raw_f
        else:
            start = (<slice?>group.rows).start
            require(0 <= start <= m - group.size)
            memcpy(entries(result) + k, values + start, group.size * sizeof(double))
        k += group.size
    return result


def jump_inside(raw_x, distances, bytes draws, lower, upper):
    """x moved by a half to all of each distance, as random bytes say, and kept in the bounds."""
    cdef Py_ssize_t i, n = size_of(raw_x), total = size_of(lower)
    require(n <= total and len(draws) == 4 * n)
    cdef const unsigned char* bits = draws
    cdef const double* far = read(distances, n)
    cdef const double* low = read(lower, total)
    cdef const double* high = read(upper, total)
    cdef double x, jump
    result = vector(n)
    for i in range(n):
        # The four bytes as a little-endian integer, so that every machine jumps alike.
        jump = bits[0] + 256.0 * (bits[1] + 256.0 * (bits[2] + 256.0 * <signed char>bits[3]))
        jump /= 2.0**32
        x, jump = entries(raw_x)[i], far[i] * (jump + copysign(0.5, jump))
        x += -jump if x + jump < low[i] or x + jump > high[i] else jump
        entries(result)[i] = smaller(larger(x, low[i]), high[i])
        bits += 4
    return result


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
