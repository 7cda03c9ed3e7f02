"""The vector work of the feasible methods."""

import numpy as np

from libc.math cimport fabs

from .blas cimport dot, larger, require, smaller

empty = np.empty


def tilt_rows(const double[:, ::1] jacobian, const double[::1] gradient, const double[::1] lower,
              const double[::1] upper, const double[::1] eta):
    """Each row plus eta times the gradient, signed for its nearer limit; and the signed eta."""
    cdef Py_ssize_t i, j, m = jacobian.shape[0], n = jacobian.shape[1]
    require(n == gradient.shape[0] and m == eta.shape[0])
    require(n + m == lower.shape[0] == upper.shape[0])
    arrays = empty((m, n)), empty(m)
    cdef double[:, ::1] rows = arrays[0]
    cdef double[::1] tilts = arrays[1]
    cdef double tilt
    with nogil:
        for j in range(m):
            tilts[j] = tilt = eta[j] if lower[n + j] > -upper[n + j] else -eta[j]
            for i in range(n):
                rows[j, i] = jacobian[j, i] + tilt * gradient[i]
    return arrays


def row_terms(const double[:, ::1] jacobian, const double[::1] x, const double[::1] raw,
              const double[::1] scale, double factor):
    """factor * (|jacobian| @ |x| + |value|) for each row: the size of the terms that make it."""
    cdef Py_ssize_t i, j, m = jacobian.shape[0], n = jacobian.shape[1]
    require(n == x.shape[0] and n + m == raw.shape[0] == scale.shape[0])
    result = empty(m)
    cdef double[::1] terms = result
    cdef double total
    with nogil:
        for j in range(m):
            total = fabs(raw[n + j]) / scale[n + j]
            for i in range(n):
                total += fabs(jacobian[j, i] * x[i])
            terms[j] = factor * total
    return result


def bends(const double[:, ::1] jacobian, const double[::1] start, const double[::1] end,
          const double[::1] scale, double cap):
    """How far each row departs from its linearisation between two raw points, up to `cap`."""
    cdef Py_ssize_t i, j, m = jacobian.shape[0], n = jacobian.shape[1]
    require(n > 0 and n + m == start.shape[0] == end.shape[0] == scale.shape[0])
    result = empty(n + m)
    cdef double[::1] change = result
    with nogil:
        for j in range(n + m):
            change[j] = (end[j] - start[j]) / scale[j]
        for j in range(m):
            change[n + j] = smaller(fabs(change[n + j] - dot(n, &jacobian[j, 0], &change[0])), cap)
    return result[n:]


def narrowed(const double[::1] lower, const double[::1] upper, const double[::1] margins):
    """The limits with each row's moved inwards by its margin, or a quarter of its range."""
    cdef Py_ssize_t j, total = lower.shape[0], n = total - margins.shape[0]
    require(n >= 0 and total == upper.shape[0])
    arrays = empty(total), empty(total)
    cdef double[::1] below = arrays[0], above = arrays[1]
    cdef double margin
    for j in range(total):
        margin = 0 if j < n else smaller(margins[j - n], (upper[j] - lower[j]) / 4)
        below[j], above[j] = lower[j] + margin, upper[j] - margin
    return arrays


def overshoot(const double[::1] excess, const double[::1] allowed):
    """The most by which a violation exceeds what is allowed; zero if none does."""
    cdef Py_ssize_t j
    cdef double most = 0
    require(excess.shape[0] == allowed.shape[0])
    for j in range(excess.shape[0]):
        if excess[j] > allowed[j]:
            most = larger(most, excess[j] - allowed[j])
    return most
