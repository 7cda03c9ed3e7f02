"""Checks of input that would otherwise cost more than a small QP does."""

from libc.math cimport INFINITY, fabs

from .blas cimport require


def is_finite(const double[::1] values):
    cdef Py_ssize_t i
    for i in range(values.shape[0]):
        if not fabs(values[i]) < INFINITY:
            return False
    return True


def is_symmetric(const double[:, ::1] matrix):
    cdef Py_ssize_t i, j
    require(matrix.shape[0] == matrix.shape[1])
    for i in range(matrix.shape[0]):
        for j in range(i):
            if matrix[i, j] != matrix[j, i]:
                return False
    return True


def ordered_limits(const double[::1] lower, const double[::1] upper):
    """How many pairs of limits, from the first, have a number between them."""
    cdef Py_ssize_t j
    require(lower.shape[0] == upper.shape[0])
    for j in range(lower.shape[0]):
        if not (lower[j] <= upper[j] and lower[j] < INFINITY and upper[j] > -INFINITY):
            return j
    return lower.shape[0]
