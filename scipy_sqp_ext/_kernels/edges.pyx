"""The inequalities near a point, and probes that respect them. See `differences.interior`."""

cimport numpy as cnp
from libc.math cimport INFINITY, fabs

from .arrays cimport entries, read, read_mask, size_of, vector, write, zero_matrix, zeros
from .blas cimport larger, smaller
from .point cimport Point
from .points cimport largest

from .stencils import CENTRAL, ONE_SIDED

cnp.import_array()

cdef double CLEARANCE = 0.1  # how steeply a probe leaves a curved constraint
cdef double CURVATURE = 100  # the curvature that a probe along a coordinate must allow for
cdef double LONGEST_TILT = 4  # in steps


def near_sides(Point point not None, jacobian, norms, among, double radius):
    """The numbers, unit inward normals and distances of the sides `among` within `radius`."""
    cdef Py_ssize_t i, j, k, n = size_of(point.x), m = size_of(point.excess)
    cdef const double* rows = read(jacobian, m * n)
    cdef const double* lower = read(point.lower, n + m)
    cdef const double* upper = read(point.upper, n + m)
    cdef const cnp.npy_bool* is_wanted = read_mask(among, n + m)
    cdef double sign, length, entry
    cdef const double* norm = read(norms, m)
    near = []
    for k in range(2 * (n + m)):  # the lower sides, and then the upper ones
        j = k % (n + m)
        length = 1 if j < n else norm[j - n]
        if is_wanted[j] and 0 < length < INFINITY:  # A length may overflow.
            if (-lower[j] if k == j else upper[j]) < radius * length:
                near.append(k)
    cdef cnp.npy_intp c, count = len(near)
    index = cnp.PyArray_EMPTY(1, &count, cnp.NPY_INTP, 0)
    normals, distances = zero_matrix(count, n), vector(count)
    for c, k in enumerate(near):
        (<cnp.npy_intp*>cnp.PyArray_DATA(index))[c] = j = k % (n + m)
        sign, length = 1 if k == j else -1, 1 if j < n else norm[j - n]
        entries(distances)[c] = larger(-lower[j] if k == j else upper[j], 0) / length
        for i in range(n):
            entry = <double>(i == j) if j < n else rows[(j - n) * n + i]
            entries(normals)[c * n + i] = entry * (sign / length)
    return index, normals, distances


def clear_steps(normals, distances, is_curved, steps, bint three_points):
    """Each step with a sign that is clear of the sides, and the place of its second probe.

    Last come the steps that are blocked both ways, with zeros for the others, or None if none is.
    """
    cdef Py_ssize_t c, i, count = size_of(distances), n = size_of(steps)
    cdef const double* normal = read(normals, count * n)
    cdef const double* step = entries(steps)
    cdef const cnp.npy_bool* curved = read_mask(is_curved, count)
    cdef double room, move, span = 2 if three_points else 1
    cdef bint forward, backward
    chosen, second, blocked = vector(n), vector(n) if three_points else None, None
    for i in range(n):
        forward = backward = True
        for c in range(count):
            room = entries(distances)[c] - curved[c] * CURVATURE * (span * step[i]) ** 2
            move = span * normal[c * n + i] * step[i]
            forward &= room + move >= 0
            backward &= room - move >= 0
        entries(chosen)[i] = -step[i] if backward and not forward else step[i]
        if three_points:
            entries(second)[i] = CENTRAL if forward and backward else ONE_SIDED
        if step[i] > 0 and not (forward or backward):
            blocked = zeros(n) if blocked is None else blocked
            entries(blocked)[i] = step[i]
    return chosen, second, blocked


def tilt_blocked(normals, closed, v, speeds, blocked, chosen):
    """How far along v each `blocked` step must lean to leave the sides that are not `closed`.

    `speeds` is ``normals @ v``. The step's entry of `chosen` gets the sign that needs less.
    """
    cdef Py_ssize_t c, i, count = len(normals), n = size_of(v)
    cdef const double* normal = read(normals, count * n)
    cdef const double* step = read(blocked, n)
    cdef const cnp.npy_bool* is_closed = read_mask(closed, count)
    cdef double* out = write(chosen, n)
    cdef double up, down, tilt, shrink, length = largest(v)
    cdef const double* rates = read(speeds, count)
    tilts = zeros(n)
    for i in range(n):
        if not step[i]:
            continue
        up = down = 0
        for c in range(count):
            if is_closed[c]:
                continue
            up = larger((CLEARANCE * step[i] - normal[c * n + i] * step[i]) / rates[c], up)
            down = larger((CLEARANCE * step[i] + normal[c * n + i] * step[i]) / rates[c], down)
        tilt = smaller(up, down)
        # In a narrow cone v is long. Keep the probe about as short as the step was.
        shrink = 1 / larger(1, tilt * length / (LONGEST_TILT * step[i]))
        out[i], entries(tilts)[i] = (-step[i] if down < up else step[i]) * shrink, tilt * shrink
    return tilts


def probe_limits(Point point not None, jacobian, kept, curved, lower, upper, double resolution):
    """The least and greatest value that a probe may give each row, in the user's units.

    A linear row holds only to rounding, at the point itself too.
    """
    cdef Py_ssize_t i, j, n = size_of(point.x), m = size_of(point.excess)
    cdef const double* rows = read(jacobian, m * n)
    cdef const double* value = read(point.raw, n + m) + n
    cdef const double* unit = read(point.units, n + m) + n
    cdef const double* low = read(lower, n + m) + n
    cdef const double* high = read(upper, n + m) + n
    cdef const cnp.npy_bool* is_kept = read_mask(kept, n + m) + n
    cdef const cnp.npy_bool* is_curved = read_mask(curved, n + m) + n
    cdef double rounding
    lowest, highest = vector(m), vector(m)
    for j in range(m):
        rounding = 0
        for i in range(0 if is_curved[j] else n):
            rounding += fabs(rows[j * n + i])
        rounding = rounding * resolution * unit[j]
        entries(lowest)[j] = smaller(low[j], value[j]) - rounding if is_kept[j] else -INFINITY
        entries(highest)[j] = larger(high[j], value[j]) + rounding if is_kept[j] else INFINITY
    return lowest, highest
