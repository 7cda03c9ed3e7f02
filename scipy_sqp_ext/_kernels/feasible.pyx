"""The vector work of the feasible methods, on `Point`s."""

from libc.math cimport fabs, pow, sqrt
from numpy cimport import_array

from .arrays cimport entries, matrix, read, size_of, vector
from .blas cimport dot, larger, require, smaller
from .compressed cimport CSR
from .point cimport Point
from .rows cimport Row, column, row_dot, row_of, rows_of

import_array()

cdef double PUSH_SHARE = 1e-2  # of the step: the most that a correction pushes inside a constraint


def tilt_rows(Point point not None, eta):
    """Each row plus eta times the gradient, signed for its nearer limit; and the signed eta.

    The latter has zeros in front for the bounds. A row of zeros stays one, or it would forbid
    all descent.
    """
    cdef Py_ssize_t i, j, m = size_of(eta), n = size_of(point.x)
    cdef const double* jacobian = read(point.jacobian, m * n)
    cdef const double* gradient = read(point.gradient, n)
    cdef const double* lower = read(point.lower, n + m)
    cdef const double* upper = read(point.upper, n + m)
    cdef const double* size = read(eta, m)
    tilted, signed = matrix(m, n), vector(n + m)
    cdef double* rows = entries(tilted)
    cdef double* tilts = entries(signed)
    with nogil:
        for i in range(n):
            tilts[i] = 0
        for j in range(m):
            tilts[n + j] = size[j] if lower[n + j] > -upper[n + j] else -size[j]
            if dot(n, jacobian + j * n, jacobian + j * n) == 0:
                tilts[n + j] = 0
            for i in range(n):
                rows[j * n + i] = jacobian[j * n + i] + tilts[n + j] * gradient[i]
    return tilted, signed


def row_errors(Point point not None, double factor, raw_noise):
    """factor * (|jacobian| @ |x| + |value|) for each row, plus its noise unless that is None."""
    cdef Py_ssize_t j, k, m = size_of(point.excess), n = size_of(point.x)
    cdef CSR jacobian = rows_of(point.jacobian, m, n)
    cdef Row row
    cdef const double* x = read(point.x, n)
    cdef const double* raw = read(point.raw, n + m)
    cdef const double* scale = read(point.units, n + m)
    cdef const double* noise = read(raw_noise, m) if raw_noise is not None else NULL
    result = vector(m)
    cdef double* terms = entries(result)
    cdef double total
    with nogil:
        for j in range(m):
            total = fabs(raw[n + j]) / scale[n + j]
            row = row_of(&jacobian, j)
            for k in range(row.size):
                total += fabs(row.values[k] * x[column(row, k)])
            terms[j] = factor * total + (noise[j] / scale[n + j] if noise else 0)
    return result


def row_allowances(Point point not None, leeway, double distance, bint inherits):
    """Each row's `leeway`, where 1 stands for its change over `distance`.

    If `inherits`, it is at least the row's present violation.
    """
    cdef Py_ssize_t j, k, m = size_of(leeway), n = size_of(point.x)
    cdef CSR jacobian = rows_of(point.jacobian, m, n)
    cdef Row row
    cdef const double* excess = read(point.excess, m)
    cdef const double* share = read(leeway, m)
    cdef double total
    result = vector(m)
    for j in range(m):
        total = share[j]
        if share[j] == 1:
            total, row = 0, row_of(&jacobian, j)
            for k in range(row.size):
                total += distance * fabs(row.values[k])
        entries(result)[j] = larger(total, excess[j]) if inherits else total
    return result


def inward_push(double length, double tau):
    """How far inside its active rows Lawrence and Tits's correction of such a step aims."""
    return min(PUSH_SHARE * length, pow(min(length, 1), tau))


def bends(Point point not None, Point trial not None, shares, double cap):
    """shares * (how far each row departs from its linearisation at the trial, up to `cap`)."""
    cdef Py_ssize_t j, m = size_of(shares), n = size_of(point.x)
    cdef CSR jacobian = rows_of(point.jacobian, m, n)
    cdef const double* start = read(point.raw, n + m)
    cdef const double* end = read(trial.raw, n + m)
    cdef const double* scale = read(point.units, n + m)
    cdef const double* share = read(shares, m)
    result, change = vector(m), vector(n)
    cdef double* step = entries(change)
    cdef double* bend = entries(result)
    with nogil:
        for j in range(n):
            step[j] = (end[j] - start[j]) / scale[j]
        for j in range(m):
            bend[j] = (end[n + j] - start[n + j]) / scale[n + j] - row_dot(&jacobian, j, step)
            bend[j] = share[j] * smaller(fabs(bend[j]), cap)
    return result


def narrowed(lower, upper, margins):
    """The limits with each row's moved inwards by its margin, or a quarter of its range."""
    cdef Py_ssize_t j, total = size_of(lower), n = total - size_of(margins)
    require(n >= 0)
    cdef const double* low = read(lower, total)
    cdef const double* high = read(upper, total)
    cdef const double* by = read(margins, total - n)
    cdef double margin
    below, above = vector(total), vector(total)
    for j in range(total):
        margin = 0 if j < n else smaller(by[j - n], (high[j] - low[j]) / 4)
        entries(below)[j], entries(above)[j] = low[j] + margin, high[j] - margin
    return below, above


def meets(rows, step, lower, upper, working_set):
    """Whether the step satisfies every limit that is not in the working set."""
    cdef Py_ssize_t j, n = size_of(step), m = size_of(lower) - n
    require(m >= 0 and len(working_set) == n + m)
    cdef const double* normals = read(rows, m * n)
    cdef const double* high = read(upper, n + m)
    cdef double value
    for j in range(n + m):
        value = entries(step)[j] if j < n else dot(n, normals + (j - n) * n, entries(step))
        if not (entries(lower)[j] <= value <= high[j] or working_set[j]):
            return False
    return True


def least_distance(rows, lower, upper):
    """A length that no step to the rows' limits can be below: that to the farthest one alone."""
    cdef Py_ssize_t j, total = size_of(lower), m = rows.shape[0], n = total - m
    require(n >= 0)
    cdef CSR jacobian = rows_of(rows, m, n)
    cdef Row row
    cdef const double* high = read(upper, total)
    cdef double gap, farthest = 0
    for j in range(m):
        gap, row = larger(entries(lower)[n + j], -high[n + j]), row_of(&jacobian, j)
        if gap > 0:
            farthest = larger(farthest, gap / sqrt(dot(row.size, row.values, row.values)))
    return farthest


def overshoot(excess, allowed):
    """The most by which a violation exceeds what is allowed; zero if none does."""
    cdef Py_ssize_t j, m = size_of(excess)
    cdef const double* have = read(excess, m)
    cdef const double* may = read(allowed, m)
    cdef double most = 0
    for j in range(m):
        if have[j] > may[j]:
            most = larger(most, have[j] - may[j])
    return most
