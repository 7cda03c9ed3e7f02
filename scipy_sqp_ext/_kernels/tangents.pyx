"""Comparing a constraint with its tangent at an earlier point. See `differences.linear_rows`."""

from libc.math cimport fabs
from numpy cimport import_array

from .arrays cimport read, size_of
from .blas cimport larger

import_array()


def predicts(old_x, old_values, slopes, x, values, sizes, double error, double least_move):
    """Whether the tangent gives these values at x, if its slopes have this relative error."""
    cdef Py_ssize_t i, j, n = size_of(x), m = size_of(values)
    cdef const double* before = read(old_x, n)
    cdef const double* after = read(x, n)
    cdef const double* size = read(sizes, n)
    cdef const double* level = read(old_values, m)
    cdef const double* found = read(values, m)
    cdef const double* rows = read(slopes, m * n)
    cdef double miss, terms, moved = least_move
    for i in range(n):
        moved += fabs(after[i] - before[i]) / size[i]
    for j in range(m):
        miss, terms = found[j] - level[j], fabs(level[j])
        for i in range(n):
            miss -= rows[j * n + i] * (after[i] - before[i])
            terms += fabs(rows[j * n + i]) * size[i]
        if not fabs(miss) <= error * terms * moved:
            return False
    return True


def are_parallel(old_values, old_slopes, slopes, sizes, double error):
    """Whether two Jacobians agree to this relative error, and no row is level."""
    cdef Py_ssize_t i, j, n = size_of(sizes), m = size_of(old_values)
    cdef const double* size = read(sizes, n)
    cdef const double* level = read(old_values, m)
    cdef const double* before = read(old_slopes, m * n)
    cdef const double* after = read(slopes, m * n)
    cdef double terms, steepest, turn = 0, most_terms = 0
    for j in range(m):
        terms, steepest = fabs(level[j]), 0
        for i in range(n):
            terms += fabs(before[j * n + i]) * size[i]
            steepest = larger(steepest, fabs(after[j * n + i]))
            turn = larger(turn, fabs(after[j * n + i] - before[j * n + i]) * size[i])
        if not steepest > 0:
            return False
        most_terms = larger(most_terms, terms)
    return turn <= error * most_terms
