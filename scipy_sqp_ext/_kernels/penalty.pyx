"""Weighted norms of the violations."""

from libc.math cimport fabs, sqrt
from numpy cimport import_array

from .arrays cimport entries, read, size_of, vector
from .blas cimport larger, require

import_array()


cpdef double penalty(weights, excess, bint euclidean) except? -1:
    """The 1- or 2-norm of weights * excess."""
    cdef Py_ssize_t j, m = size_of(excess)
    cdef const double* w = read(weights, m)
    cdef const double* v = read(excess, m)
    cdef double total = 0
    for j in range(m):
        total += (w[j] * v[j]) ** 2 if euclidean else fabs(w[j] * v[j])
    return sqrt(total) if euclidean else total


cpdef raised_weights(weights, multipliers, double margin):
    """Each row's weight, raised at once to margin * |multiplier| or lowered half-way to it."""
    cdef Py_ssize_t j, m = size_of(weights), n = size_of(multipliers) - m
    require(n >= 0)
    cdef const double* old = read(weights, m)
    cdef const double* of_rows = read(multipliers, n + m) + n
    cdef double needed
    result = vector(m)
    for j in range(m):
        needed = margin * fabs(of_rows[j])
        entries(result)[j] = larger(needed, (old[j] + needed) / 2)
    return result
