"""Checks of input that would otherwise cost more than a small QP does."""

import numpy as np

from cpython.buffer cimport PyBUF_C_CONTIGUOUS, PyBUF_FORMAT, PyBuffer_Release, PyObject_GetBuffer
from libc.math cimport INFINITY, fabs
from libc.string cimport memcpy, strcmp

from .blas cimport dot, require

cdef object empty = np.empty, ndarray = np.ndarray


cdef struct Array:
    double* data
    int ndim
    Py_ssize_t size, first, last  # the lengths of the first and the last axis


cdef Array peek(object value):
    """The contents of a C-ordered float64 vector or matrix. Anything else has `ndim` zero.

    This is several times cheaper than a memoryview. The caller must keep `value` alive.
    """
    cdef Py_buffer view
    cdef Array array = Array(NULL, 0, 0, 0, 0)
    if type(value) is not ndarray:
        return array
    try:
        PyObject_GetBuffer(value, &view, PyBUF_C_CONTIGUOUS | PyBUF_FORMAT)
    except (ValueError, BufferError):
        return array
    if view.ndim in (1, 2) and strcmp(view.format, "d") == 0:
        array = Array(
            <double*>view.buf, view.ndim, view.len // view.itemsize,
            view.shape[0], view.shape[view.ndim - 1],
        )
    PyBuffer_Release(&view)
    return array


cdef bint all_below(Array array, double size) noexcept:
    cdef Py_ssize_t i
    for i in range(array.size):
        if not fabs(array.data[i]) < size:
            return False
    return True


cdef bint is_symmetric(Array square) noexcept:
    cdef Py_ssize_t i, j, n = square.first
    for i in range(n):
        for j in range(i):
            if square.data[i * n + j] != square.data[j * n + i]:
                return False
    return True


cdef Py_ssize_t count_ordered(const double* lower, const double* upper, Py_ssize_t size) noexcept:
    cdef Py_ssize_t j
    for j in range(size):
        if not (lower[j] <= upper[j] and lower[j] < INFINITY and upper[j] > -INFINITY):
            return j
    return size


cdef bint fill(double* out, Py_ssize_t size, object limits, double missing):
    """Spread None, a number or a clean vector over `out`. False for anything else."""
    cdef Py_ssize_t j
    cdef Array array = peek(limits)
    if array.ndim == 1 and array.size == size:
        memcpy(out, array.data, size * sizeof(double))
        return True
    if isinstance(limits, float) or (isinstance(limits, int) and abs(limits) < 1e300):
        missing = limits
    elif limits is not None:
        return False
    for j in range(size):
        out[j] = missing
    return True


def is_finite(values):
    cdef Array array = peek(values)
    require(array.ndim > 0)
    return all_below(array, INFINITY)


def ordered_limits(lower, upper):
    """How many pairs of limits, from the first, have a number between them."""
    cdef Array below = peek(lower), above = peek(upper)
    require(below.ndim == above.ndim == 1 and below.size == above.size)
    return count_ordered(below.data, above.data, below.size)


def limits_if_clean(hessian, gradient, rows, lower, upper, lb, ub, double huge):
    """The stacked limits of a QP whose data need no conversion and have no fault, or else None."""
    cdef Array H = peek(hessian), g = peek(gradient), A = peek(rows)
    cdef Py_ssize_t n = g.size, m = A.first
    if not (
        g.ndim == 1 and H.ndim == A.ndim == 2 and 0 < n == H.first == H.last == A.last
        and all_below(H, huge) and all_below(g, huge) and all_below(A, huge) and is_symmetric(H)
    ):
        return None
    stacked = empty(n + m), empty(n + m)
    cdef double* below = peek(stacked[0]).data
    cdef double* above = peek(stacked[1]).data
    if (
        fill(below, n, lb, -INFINITY) and fill(below + n, m, lower, -INFINITY)
        and fill(above, n, ub, INFINITY) and fill(above + n, m, upper, INFINITY)
        and count_ordered(below, above, n + m) == n + m
    ):
        return stacked
    return None


def quadratic(hessian, gradient, x):
    """x'Hx/2 + g'x"""
    cdef Array H = peek(hessian), g = peek(gradient), point = peek(x)
    cdef Py_ssize_t i, n = g.size
    cdef double total = 0
    require(H.ndim == 2 and g.ndim == point.ndim == 1 and n == point.size == H.first == H.last)
    for i in range(n):
        total += point.data[i] * (g.data[i] + dot(n, H.data + i * n, point.data) / 2)
    return total
