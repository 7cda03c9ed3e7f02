"""Weighted norms of the violations, and the exact merit function that they make."""

from libc.math cimport fabs, sqrt
from numpy cimport import_array

from .arrays cimport entries, read, size_of, vector
from .blas cimport larger, require
from .point cimport Point

import_array()


cdef class Merit:
    """`evaluate`(point) + norm(weights * violations), in the 1- or the 2-norm.

    `slope` is its derivative along a step, and `noise` the rounding error of the penalty.
    """

    cdef object evaluate
    cdef public object weights
    cdef readonly bint euclidean
    cdef readonly double slope, noise

    def __init__(self, evaluate, weights, bint euclidean, double slope, double resolution):
        cdef Py_ssize_t j
        self.evaluate, self.weights = evaluate, weights
        self.euclidean, self.slope = euclidean, slope
        for j in range(size_of(weights)):
            self.noise = larger(self.noise, resolution * fabs(entries(weights)[j]))

    def __call__(self, Point point not None, t=0.0):
        """The merit function's value."""
        return <double>self.evaluate(point) + penalty(self.weights, point.excess, self.euclidean)

    def term(self, excess):
        """The penalty alone."""
        return penalty(self.weights, excess, self.euclidean)


cpdef double penalty(weights, excess, bint euclidean) except? -1:
    """The 1- or 2-norm of weights * excess."""
    cdef Py_ssize_t j, m = size_of(excess)
    cdef const double* w = read(weights, m)
    cdef const double* v = read(excess, m)
    cdef double total = 0
    for j in range(m):
        total += (w[j] * v[j]) ** 2 if euclidean else fabs(w[j] * v[j])
    return sqrt(total) if euclidean else total


def raised_weights(weights, multipliers, double margin):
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
