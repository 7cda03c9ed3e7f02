"""Quasi-Newton updates."""

import numpy as np

from libc.math cimport INFINITY, fabs, isfinite, pow, sqrt
from scipy.linalg.cython_blas cimport dgemm

from .blas cimport axpy, dot, gemv, larger, require, smaller

cdef double STILL = 1e-12  # a relative change below this is rounding
cdef double CANCELLATION = 1e-14  # of the terms, added to the diagonal so that it stays definite

empty = np.empty


def secant_pair(const double[::1] x0, const double[::1] gradient0, const double[:, ::1] jacobian0,
                const double[::1] x1, const double[::1] gradient1, const double[:, ::1] jacobian1,
                const double[::1] multipliers):
    """The step s, the change y in the Lagrangian's gradient, and s's, s'y and y'y."""
    cdef Py_ssize_t i, j, n = x0.shape[0], m = jacobian0.shape[0]
    require(n == gradient0.shape[0] == x1.shape[0] == gradient1.shape[0] and n > 0)
    require(n == jacobian0.shape[1] == jacobian1.shape[1] and m == jacobian1.shape[0])
    require(n + m == multipliers.shape[0])
    arrays = empty(n), empty(n)
    cdef double[::1] s = arrays[0], y = arrays[1]
    with nogil:
        for i in range(n):
            s[i], y[i] = x1[i] - x0[i], gradient1[i] - gradient0[i]
        for j in range(m):
            if multipliers[n + j] != 0:
                for i in range(n):
                    y[i] -= multipliers[n + j] * (jacobian1[j, i] - jacobian0[j, i])
    return (*arrays, dot(n, &s[0], &s[0]), dot(n, &s[0], &y[0]), dot(n, &y[0], &y[0]))


def damped_bfgs(double[:, ::1] hessian, const double[::1] s, const double[::1] y, double threshold):
    """Update in place, first moving y towards Hs until s'y >= threshold s'Hs (Powell, 1978)."""
    cdef Py_ssize_t i, n = s.shape[0]
    require(n == y.shape[0] == hessian.shape[0] == hessian.shape[1] and n > 0)
    cdef double[:, ::1] work = empty((2, n))
    cdef double* old = &work[0, 0]
    cdef double* new = &work[1, 0]
    cdef double modelled, measured, theta = 1
    with nogil:
        gemv(c"T", n, n, 1, &hessian[0, 0], n, &s[0], 0, old)
        modelled, measured = dot(n, &s[0], old), dot(n, &s[0], &y[0])
        if measured < threshold * modelled:
            theta = (1 - threshold) * modelled / (modelled - measured)
            measured = threshold * modelled
        if modelled > 0 and isfinite(modelled + measured):
            for i in range(n):
                new[i] = (theta * y[i] + (1 - theta) * old[i]) / sqrt(measured)
                old[i] /= sqrt(modelled)
            for i in range(n):
                axpy(n, -old[i], old, &hessian[i, 0])
                axpy(n, new[i], new, &hessian[i, 0])


def fit_diagonal(const double[:, :, ::1] pairs, double prior, double decay, double sharpness,
                 double reach):
    """Each variable's curvature from the regression of y_i on s_i over the pairs.

    A pair weighs `decay` times the next. The fit is believed, in the logarithm and up to a
    factor `reach` from the `prior`, to the extent of its R^2 to the power `sharpness`.
    """
    cdef Py_ssize_t i, k, count = pairs.shape[0], n = pairs.shape[2]
    require(pairs.shape[1] == 2 and n > 0)
    result = empty(n)
    cdef double[::1] diagonal = result, weights = empty(count)
    cdef double ss, sy, yy, weight = 1
    for k in range(count - 1, -1, -1):
        weights[k] = weight / dot(n, &pairs[k, 0, 0], &pairs[k, 0, 0])
        weight *= decay
    for i in range(n):
        ss = sy = yy = 0
        for k in range(count):
            ss += weights[k] * pairs[k, 0, i] * pairs[k, 0, i]
            sy += weights[k] * pairs[k, 0, i] * pairs[k, 1, i]
            yy += weights[k] * pairs[k, 1, i] * pairs[k, 1, i]
        diagonal[i] = prior
        if sy > 0 and ss > STILL and 0 < ss * yy < INFINITY:
            diagonal[i] *= pow(
                smaller(larger(sy / ss / prior, 1 / reach), reach),
                pow(sy * sy / (ss * yy), sharpness),
            )
    return result


cdef struct Sum:
    # diagonal + the sum of signs[k] vectors[k] vectors[k]'
    int n, count
    double* diagonal
    double* vectors
    double* signs


cdef inline void apply(Sum* a, const double* x, double* work, double* out) noexcept nogil:
    cdef int i
    for i in range(a.n):
        out[i] = a.diagonal[i] * x[i]
    gemv(c"T", a.n, a.count, 1, a.vectors, a.n, x, 0, work)
    for i in range(a.count):
        work[i] *= a.signs[i]
    gemv(c"N", a.n, a.count, 1, a.vectors, a.n, work, 1, out)


cdef inline void add_term(Sum* a, double weight, const double* u, double c,
                          const double* v) noexcept nogil:
    """Add weight (u + c v)(u + c v)'."""
    cdef int i
    cdef double root = sqrt(fabs(weight))
    for i in range(a.n):
        a.vectors[<Py_ssize_t>a.count * a.n + i] = root * (u[i] + c * v[i])
    a.signs[a.count] = 1 if weight > 0 else -1
    a.count += 1


def replay(double[:, ::1] hessian, double[::1] diagonal, const double[:, :, ::1] pairs,
           double threshold, double least_gain, double greatest_gain):
    """Overwrite `hessian` with the diagonal matrix updated by each pair (s, y) in turn.

    The update is the symmetric rank-one if that multiplies the determinant by between
    `least_gain` and `greatest_gain` times what BFGS would, and otherwise damped BFGS. The matrix
    and its inverse are kept as sums of outer products until the end.
    """
    cdef int i, k, count = pairs.shape[0], n = pairs.shape[2]
    require(pairs.shape[1] == 2 and 0 < n == diagonal.shape[0])
    require(n == hessian.shape[0] == hessian.shape[1] and count > 0)
    cdef double[:, ::1] pool = empty((4 * count + 4, n)), small = empty((3, 2 * count))
    cdef double* y = &pool[0, 0]
    cdef double* Hs = &pool[1, 0]
    cdef double* Wy = &pool[2, 0]
    cdef double* work = &small[0, 0]
    cdef const double* s
    cdef Sum H = Sum(n, 0, &diagonal[0], &pool[4, 0], &small[1, 0])
    cdef Sum W = Sum(n, 0, &pool[3, 0], &pool[4 + 2 * count, 0], &small[2, 0])
    cdef double sHs, sy, yWy, theta, gain, one = 1, zero = 0
    with nogil:
        for i in range(n):
            W.diagonal[i] = 1 / diagonal[i]
        for k in range(count):
            s = &pairs[k, 0, 0]
            apply(&H, s, work, Hs)
            sHs, sy = dot(n, s, Hs), dot(n, s, &pairs[k, 1, 0])
            theta = (1 - threshold) * sHs / (sHs - sy) if sy < threshold * sHs else 1
            sy = larger(sy, threshold * sHs)
            for i in range(n):
                y[i] = theta * pairs[k, 1, i] + (1 - theta) * Hs[i]
            apply(&W, y, work, Wy)
            yWy = dot(n, y, Wy)
            if not (sHs > 0 and isfinite(sHs + sy + yWy)):
                continue
            gain = (yWy - sy) / (sy - sHs) * sHs / sy if fabs(sy - sHs) > STILL * sy else 0
            if theta == 1 and least_gain < gain < greatest_gain:
                add_term(&H, 1 / (sy - sHs), y, -1, Hs)
                add_term(&W, 1 / (sy - yWy), s, -1, Wy)
            else:
                add_term(&H, -1 / sHs, Hs, 0, Hs)
                add_term(&H, 1 / sy, y, 0, y)
                add_term(&W, -1 / (sy + yWy), Wy, 0, Wy)
                add_term(&W, (sy + yWy) / (sy * sy), s, -sy / (sy + yWy), Wy)
        for i in range(n):
            y[i] = diagonal[i]
        for k in range(H.count):  # W has served, and makes room for the signed vectors.
            for i in range(n):
                pool[4 + 2 * count + k, i] = H.signs[k] * pool[4 + k, i]
                y[i] += CANCELLATION * pool[4 + k, i] ** 2
        dgemm(b"N", b"T", &n, &n, &H.count, &one, H.vectors, &n, W.vectors, &n, &zero,
              &hessian[0, 0], &n)
        for i in range(n):
            hessian[i, i] += y[i]
