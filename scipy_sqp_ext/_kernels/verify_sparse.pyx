"""The test that the answer to a sparse QP must pass before `solve_qp` says success."""

import numpy as np

from libc.math cimport INFINITY, fabs, isfinite
from numpy cimport import_array

from .arrays cimport entries, read
from .blas cimport larger, require, smaller
from .compressed cimport CSR, csr

cdef double TOLERANCE = 1e-7
cdef double CANCELLED = 2e-11  # of the terms of a sum
cdef double MOST_CANCELLED = 1e-5  # of the objective's slope, which huge terms must not drown
cdef double LEAST_REACH = 1e-4  # of a free step, up to one: x = 0 is not known exactly either

import_array()


cdef inline double worse(double worst, double residual, double allowed) noexcept:
    if not isfinite(allowed) or residual != residual:
        return INFINITY
    return residual / allowed if residual > worst * allowed else worst


def kkt_errors(qp, point, multipliers):
    """The worst violation, and the worst residual of all the KKT conditions. Up to one passes.

    An interior point is on no limit, so the distances from the limits are judged together, by
    the duality gap. A row or a variable whose own terms are small is judged against the largest
    of the others, but no more than one.
    """
    cdef CSR h = csr(qp.hessian), a = csr(qp.rows)
    require(h.m == h.n == a.n)
    cdef Py_ssize_t i, j, k, n = a.n, total = a.n + a.m
    cdef const double* x = read(point, n)
    cdef const double* y = read(multipliers, total)
    cdef const double* g = read(qp.gradient, n)
    cdef const double* lower = read(qp.lower, total)
    cdef const double* upper = read(qp.upper, total)
    pool = np.empty(3 * n)
    cdef double* residual = entries(pool)
    cdef double* net = residual + n
    cdef double* forces = net + n
    cdef double value, terms, steepest, term, allowed
    cdef double size = 0, slope = 0, stiffest = 0, violation = 0, error = 0
    cdef double linear = 0, quadratic = 0, gap = 0, most_cancelled
    cdef bint has_gradient = False

    for j in range(n):
        value = terms = steepest = 0
        for k in range(h.starts[j], h.starts[j + 1]):
            term = h.values[k] * x[h.columns[k]]
            value, terms = value + term, terms + fabs(term)
            steepest = larger(steepest, fabs(h.values[k]))
        residual[j], forces[j] = value + g[j] - y[j], terms + fabs(g[j]) + fabs(y[j])
        net[j] = larger(fabs(value), fabs(g[j]))
        size, slope = larger(size, fabs(x[j])), larger(slope, net[j])
        stiffest = larger(stiffest, steepest)
        linear, quadratic = linear + g[j] * x[j], quadratic + value * x[j]
        if g[j]:
            has_gradient = True
            size = larger(size, LEAST_REACH * fabs(g[j]) / larger(steepest, fabs(g[j])))
    most_cancelled = MOST_CANCELLED * slope if has_gradient else INFINITY
    slope = larger(slope, LEAST_REACH * stiffest * size) or 1

    for j in range(total):
        if j < n:
            value, terms, steepest = x[j], fabs(x[j]), 1
        else:
            value = terms = steepest = 0
            for k in range(a.starts[j - n], a.starts[j - n + 1]):
                i = a.columns[k]
                value, terms = value + a.values[k] * x[i], terms + fabs(a.values[k] * x[i])
                steepest = larger(steepest, fabs(a.values[k]))
                residual[i] -= y[j] * a.values[k]
                forces[i] += fabs(y[j] * a.values[k])
        allowed = TOLERANCE * larger(fabs(value), smaller(steepest * size, 1)) + CANCELLED * terms
        violation = worse(violation, larger(lower[j] - value, value - upper[j]), allowed)
        if y[j]:  # A multiplier's sign names the limit at which its constraint must be.
            gap += fabs(y[j] * (value - (lower[j] if y[j] > 0 else upper[j])))

    for j in range(n):
        allowed = TOLERANCE * larger(net[j], smaller(slope, 1))
        allowed += smaller(CANCELLED * forces[j], most_cancelled)
        error = worse(error, fabs(residual[j]), allowed)
    allowed = larger(larger(fabs(linear), fabs(quadratic)), smaller(slope * size, 1))
    return violation, larger(violation, worse(error, gap, TOLERANCE * allowed))
