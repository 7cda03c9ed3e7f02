"""Weighted norms of the violations."""

import numpy as np

from libc.math cimport fabs, sqrt

from .blas cimport larger, require

empty = np.empty


def penalty(const double[::1] weights, const double[::1] excess, bint euclidean):
    """The 1- or 2-norm of weights * excess."""
    cdef Py_ssize_t j
    cdef double term, total = 0
    require(weights.shape[0] == excess.shape[0])
    for j in range(excess.shape[0]):
        term = weights[j] * excess[j]
        total += term * term if euclidean else term
    return sqrt(total) if euclidean else total


def raised_weights(const double[::1] weights, const double[::1] multipliers, double margin):
    """Each row's weight, raised at once to margin * |multiplier| or lowered half-way to it."""
    cdef Py_ssize_t j, m = weights.shape[0], n = multipliers.shape[0] - m
    require(n >= 0)
    result = empty(m)
    cdef double[::1] raised = result
    cdef double needed
    for j in range(m):
        needed = margin * fabs(multipliers[n + j])
        raised[j] = larger(needed, (weights[j] + needed) / 2)
    return result
