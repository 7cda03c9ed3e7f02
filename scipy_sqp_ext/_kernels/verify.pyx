"""The tests that a QP and its answer must pass before `solve_qp` says success."""

cimport numpy as cnp
from libc.math cimport INFINITY, fabs, isfinite, sqrt

from .arrays cimport entries, matrix, read, size_of, vector
from .blas cimport larger, smaller
from .panels cimport cholesky

cdef double TOLERANCE = 1e-7  # of a limit, or of an entry of the gradient, as for `minimize`
cdef double CANCELLED = 2e-11  # of the terms of a sum: the solvers forgive up to half as much
cdef double SPILLED = 1e-10  # of the largest entry of a vector: its rounding reaches the others
cdef double MOST_SPILLED = 1e-8  # in the user's units, so that one huge entry excuses nothing
cdef double LEAST_REACH = 1e-4  # of a free step, up to one: x = 0 is not known exactly either
cdef double DROWNED = 1e11  # times the objective's terms: such forces cancel with no digit to spare
cdef double ROUNDING = 1e-14  # of the largest curvature: a smaller entry of the Hessian is zero

cnp.import_array()


cdef inline double worse(double worst, double residual, double allowed) noexcept:
    if not isfinite(allowed) or residual != residual:
        return INFINITY
    return residual / allowed if residual > worst * allowed else worst


def kkt_errors(qp, point, multipliers):
    """The worst violation, and the worst residual of all the KKT conditions. Up to one passes.

    Each row and each variable is judged against its own terms, so neither a distant limit nor
    the size of another row can hide a fault.
    """
    cdef Py_ssize_t i, j, n = size_of(point), total = size_of(multipliers)
    cdef const double* x = read(point, n)
    cdef const double* y = read(multipliers, total)
    cdef const double* H = read(qp.hessian, n * n)
    cdef const double* g = read(qp.gradient, n)
    cdef const double* rows = read(qp.rows, (total - n) * n)
    cdef const double* lower = read(qp.lower, total)
    cdef const double* upper = read(qp.upper, total)
    pool = vector(3 * n)
    cdef double* residual = entries(pool)
    cdef double* net = residual + n
    cdef double* forces = net + n
    cdef const double* row
    cdef double value, terms, steepest, allowed, limit, spill
    cdef double size = 0, slope = 0, violation = 0, error = 0
    cdef double objective = 1, work = 0, gentlest = INFINITY

    for j in range(n):
        row, value, terms = H + j * n, 0, 0
        for i in range(n):
            value += row[i] * x[i]
            terms += fabs(row[i] * x[i])
        residual[j], forces[j] = value + g[j] - y[j], terms + fabs(g[j]) + fabs(y[j])
        net[j] = larger(fabs(value), fabs(g[j]))
        size = larger(size, fabs(x[j]))
        objective += fabs(x[j]) * (terms + fabs(g[j]))
        if g[j]:
            gentlest = smaller(gentlest, fabs(g[j]))
            size = larger(size, LEAST_REACH * fabs(g[j]) / larger(row[j], fabs(g[j])))
    spill = smaller(SPILLED * size, MOST_SPILLED)

    for j in range(total):
        if j < n:
            value, terms, steepest = x[j], fabs(x[j]), 1
        else:
            row, value, terms, steepest = rows + (j - n) * n, 0, 0, 0
            for i in range(n):
                value += row[i] * x[i]
                terms += fabs(row[i] * x[i])
                steepest = larger(steepest, fabs(row[i]))
            work += fabs(y[j]) * terms
            for i in range(n if y[j] else 0):
                residual[i] -= y[j] * row[i]
                forces[i] += fabs(y[j] * row[i])
        allowed = TOLERANCE * fabs(value) + CANCELLED * terms + spill * steepest
        violation = worse(violation, larger(lower[j] - value, value - upper[j]), allowed)
        if y[j]:  # A multiplier's sign names the limit at which its constraint must be.
            limit = lower[j] if y[j] > 0 else upper[j]
            error = worse(error, fabs(value - limit), allowed)

    for j in range(n):
        slope = larger(slope, forces[j])
    spill = smaller(SPILLED * slope, MOST_SPILLED)
    for j in range(n):
        error = worse(error, fabs(residual[j]), TOLERANCE * net[j] + CANCELLED * forces[j] + spill)
    # Huge multipliers that cancel would balance any gradient to within their own rounding.
    if gentlest < INFINITY:
        error = worse(error, work, DROWNED * (objective + gentlest * size))
    return violation, larger(violation, error)


def is_semidefinite(hessian, double error):
    """Whether a relative error of this size in each entry explains any negative eigenvalue."""
    cdef Py_ssize_t i, j, n = len(hessian)
    cdef const double* H = read(hessian, n * n)
    pool = matrix(n + 1, n)
    cdef double* correlations = entries(pool)
    cdef double* unit = correlations + n * n
    cdef double entry, squares, others, largest = 0
    cdef bint definite = True
    for j in range(n):
        largest = larger(largest, H[j * n + j])
        unit[j] = 1 / sqrt(H[j * n + j]) if H[j * n + j] > 0 else 0
    for j in range(n):
        squares = others = 0
        for i in range(n):
            correlations[j * n + i] = entry = H[j * n + i] * unit[i] * unit[j]
            if not (fabs(entry) < 2 if unit[j] else fabs(H[j * n + i]) <= ROUNDING * largest):
                return False
            squares += entry * entry
            others += fabs(entry) if i != j else 0
        # Independent errors move an eigenvalue by about twice their length along a row.
        correlations[j * n + j] = 1 + 2 * error * sqrt(squares)
        definite &= others <= 1  # Gershgorin's discs spare a diagonal matrix the factorisation.
    if not definite:
        with nogil:
            definite = cholesky(n, correlations, n)
    return definite
