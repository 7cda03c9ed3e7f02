"""Checks that would otherwise cost more than a small QP does."""

cimport numpy as cnp
from libc.math cimport INFINITY, fabs
from libc.string cimport memcpy

from .arrays cimport entries, is_plain, read, read_mask, size_of, vector
from .blas cimport dot

cnp.import_array()


cdef Py_ssize_t length(object value, int ndim) noexcept:
    """The first axis of an array with this many, and -1 for anything else."""
    if not (cnp.PyArray_Check(value) and cnp.PyArray_NDIM(<cnp.ndarray>value) == ndim):
        return -1
    return cnp.PyArray_DIM(<cnp.ndarray>value, 0)


cdef bint all_below(const double* values, Py_ssize_t size, double limit) noexcept:
    cdef Py_ssize_t i
    for i in range(size):
        if not fabs(values[i]) < limit:
            return False
    return True


cdef bint is_moderate(object value, Py_ssize_t size, double limit) noexcept:
    return is_plain(value, size) and all_below(entries(value), size, limit)


cdef bint is_symmetric(const double* square, Py_ssize_t n) noexcept:
    cdef Py_ssize_t i, j
    for i in range(n):
        for j in range(i):
            if square[i * n + j] != square[j * n + i]:
                return False
    return True


cdef Py_ssize_t count_ordered(const double* lower, const double* upper, Py_ssize_t size) noexcept:
    cdef Py_ssize_t j
    for j in range(size):
        if not (lower[j] <= upper[j] and lower[j] < INFINITY and upper[j] > -INFINITY):
            return j
    return size


cdef bint fill(double* out, Py_ssize_t size, object limits, double missing):
    """Spread None, a number or a plain array over `out`. False for anything else."""
    cdef Py_ssize_t j
    if is_plain(limits, size):
        memcpy(out, entries(limits), size * sizeof(double))
        return True
    if isinstance(limits, float) or (isinstance(limits, int) and abs(limits) < 1e300):
        missing = limits
    elif limits is not None:
        return False
    for j in range(size):
        out[j] = missing
    return True


def is_finite(values):
    """Whether all entries are."""
    return all_below(read(values, size_of(values)), size_of(values), INFINITY)


def has_any(mask, Py_ssize_t start=0):
    """mask[start:].any()"""
    cdef Py_ssize_t j, size = len(mask)
    cdef const cnp.npy_bool* marks = read_mask(mask, size)
    for j in range(max(start, 0), size):
        if marks[j]:
            return True
    return False


def ordered_limits(lower, upper):
    """How many pairs of limits, from the first, have a number between them."""
    cdef Py_ssize_t size = size_of(lower)
    return count_ordered(read(lower, size), read(upper, size), size)


def limits_if_clean(hessian, gradient, rows, lower, upper, lb, ub, double huge):
    """The stacked limits of a QP whose data need no conversion and have no fault, or else None."""
    cdef Py_ssize_t n = length(gradient, 1), m = length(rows, 2)
    if not (
        0 < n == length(hessian, 2) and m >= 0 and cnp.PyArray_DIM(<cnp.ndarray>rows, 1) == n
        and is_moderate(gradient, n, huge) and is_moderate(rows, m * n, huge)
        and is_moderate(hessian, n * n, huge) and is_symmetric(entries(hessian), n)
    ):
        return None
    stacked = vector(n + m), vector(n + m)
    cdef double* below = entries(stacked[0])
    cdef double* above = entries(stacked[1])
    if (
        fill(below, n, lb, -INFINITY) and fill(below + n, m, lower, -INFINITY)
        and fill(above, n, ub, INFINITY) and fill(above + n, m, upper, INFINITY)
        and count_ordered(below, above, n + m) == n + m
    ):
        return stacked
    return None


def quadratic(hessian, gradient, x):
    """x'Hx/2 + g'x"""
    cdef Py_ssize_t i, n = size_of(x)
    cdef const double* H = read(hessian, n * n)
    cdef const double* g = read(gradient, n)
    cdef const double* at = read(x, n)
    cdef double total = 0
    for i in range(n):
        total += at[i] * (g[i] + dot(n, H + i * n, at) / 2)
    return total
