"""Quasi-Newton updates."""

from libc.math cimport INFINITY, fabs, isfinite, pow, sqrt
from numpy cimport import_array
from scipy.linalg.cython_blas cimport dgemm

from .arrays cimport entries, inside, matrix, read, scratch, size_of, vector, write
from .blas cimport axpy, dot, gemv, larger, require, smaller
from .compressed cimport CSR, add_row
from .point cimport Point
from .rows cimport rows_of

import_array()

cdef double STILL = 1e-12  # a relative change below this is rounding
cdef double CANCELLATION = 1e-14  # of the terms, added to the diagonal so that it stays definite


def secant(Point old not None, Point new not None, multipliers):
    """The step s between two `Point`s, the change y in the Lagrangian's gradient, s's, s'y, y'y."""
    cdef Py_ssize_t n = size_of(old.x)
    pair = matrix(2, n)
    cdef Products of = measure_pair(old, new, multipliers, entries(pair))
    return pair[0], pair[1], of.ss, of.sy, of.yy


cdef Products measure_pair(Point old, Point new, multipliers, double* s) except *:
    """The same, into room for s and then y."""
    cdef Py_ssize_t i, j, n = size_of(old.x), m = size_of(multipliers) - n
    require(m >= 0)
    cdef const double* x0 = read(old.x, n)
    cdef const double* x1 = read(new.x, n)
    cdef const double* gradient0 = read(old.gradient, n)
    cdef const double* gradient1 = read(new.gradient, n)
    cdef CSR before = rows_of(old.jacobian, m, n), after = rows_of(new.jacobian, m, n)
    require((before.starts == NULL) == (after.starts == NULL))
    cdef const double* weights = read(multipliers, n + m) + n
    cdef double* y = s + n
    with nogil:
        for i in range(n):
            s[i], y[i] = x1[i] - x0[i], gradient1[i] - gradient0[i]
        for j in range(m if before.values != after.values else 0):
            if weights[j] != 0 and after.starts != NULL:
                add_row(&after, j, -weights[j], y)
                add_row(&before, j, weights[j], y)
            elif weights[j] != 0:
                for i in range(n):
                    y[i] -= weights[j] * (after.values[j * n + i] - before.values[j * n + i])
    return Products(dot(n, s, s), dot(n, s, y), dot(n, y, y))


def damped_bfgs(hessian, step, change, double threshold):
    """Update in place, first moving y towards Hs until s'y >= threshold s'Hs (Powell, 1978)."""
    cdef Py_ssize_t i, n = size_of(step)
    cdef double* H = write(hessian, n * n)
    cdef const double* s = read(step, n)
    cdef const double* y = read(change, n)
    work = vector(2 * n)
    cdef double* old = entries(work)
    cdef double* new = old + n
    cdef double modelled, measured, theta = 1
    with nogil:
        gemv(c"T", n, n, 1, H, n, s, 0, old)
        modelled, measured = dot(n, s, old), dot(n, s, y)
        if measured < threshold * modelled:
            theta = (1 - threshold) * modelled / (modelled - measured)
            measured = threshold * modelled
        if modelled > 0 and isfinite(modelled + measured):
            for i in range(n):
                new[i] = (theta * y[i] + (1 - theta) * old[i]) / sqrt(measured)
                old[i] /= sqrt(modelled)
            for i in range(n):
                axpy(n, -old[i], old, H + i * n)
                axpy(n, new[i], new, H + i * n)


cdef fit_diagonal(pairs, int count, int used, double prior, double decay, int sharpness,
                  double reach):
    """Each variable's curvature from the regression of y_i on s_i, over the last `used` pairs.

    A pair weighs `decay` times the next. The fit is believed, in the logarithm and up to a
    factor `reach` from the `prior`, to the extent of its R^2 to the power `sharpness`.
    """
    require(0 < count <= len(pairs))
    cdef Py_ssize_t i, k, n = size_of(pairs) // (2 * len(pairs)), first = max(count - used, 0)
    cdef const double* s = read(pairs, 2 * len(pairs) * n)
    cdef const double* y = s + n
    result, work = vector(n), scratch(count)
    cdef double* diagonal = entries(result)
    cdef double* weights = inside(work)
    cdef double ss, sy, yy, weight = 1
    for k in range(count - 1, first - 1, -1):
        weights[k] = weight / dot(n, s + 2 * k * n, s + 2 * k * n)
        weight *= decay
    for i in range(n):
        ss = sy = yy = 0
        for k in range(first, count):
            ss += weights[k] * s[2 * k * n + i] * s[2 * k * n + i]
            sy += weights[k] * s[2 * k * n + i] * y[2 * k * n + i]
            yy += weights[k] * y[2 * k * n + i] * y[2 * k * n + i]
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


cpdef replay(hessian, start, pairs, int count, double threshold, double least_gain,
             double greatest_gain):
    """Overwrite `hessian` with the diagonal `start`, updated by `count` pairs (s, y) in turn.

    The update is the symmetric rank-one if that multiplies the determinant by between
    `least_gain` and `greatest_gain` times what BFGS would, and otherwise damped BFGS. The matrix
    and its inverse are kept as sums of outer products until the end.
    """
    cdef Py_ssize_t i, k
    cdef int n = size_of(start)
    require(0 < count <= len(pairs))
    cdef const double* history = read(pairs, 2 * len(pairs) * n)
    cdef double* diagonal = write(start, n)
    cdef double* out = write(hessian, <Py_ssize_t>n * n)
    pool = scratch((4 * count + 4) * n + 6 * count)
    cdef double* y = inside(pool)
    cdef double* Hs = y + n
    cdef double* Wy = y + 2 * n
    cdef double* work = y + (4 * count + 4) * n
    cdef const double* s
    cdef Sum H = Sum(n, 0, diagonal, y + 4 * n, work + 2 * count)
    cdef Sum W = Sum(n, 0, y + 3 * n, y + (4 + 2 * count) * n, work + 4 * count)
    cdef double sHs, sy, theta, gain, yWy = 0, one = 1, zero = 0
    cdef bint needs_inverse = least_gain < greatest_gain
    with nogil:
        for i in range(n):
            W.diagonal[i] = 1 / diagonal[i]
        for k in range(count):
            s = history + 2 * k * n
            apply(&H, s, work, Hs)
            sHs, sy = dot(n, s, Hs), dot(n, s, s + n)
            theta = (1 - threshold) * sHs / (sHs - sy) if sy < threshold * sHs else 1
            sy = larger(sy, threshold * sHs)
            for i in range(n):
                y[i] = theta * s[n + i] + (1 - theta) * Hs[i]
            if needs_inverse:
                apply(&W, y, work, Wy)
                yWy = dot(n, y, Wy)
            if not (sHs > 0 and isfinite(sHs + sy + yWy)):
                continue
            gain = (yWy - sy) / (sy - sHs) * sHs / sy if fabs(sy - sHs) > STILL * sy else 0
            if theta == 1 and least_gain < gain < greatest_gain:
                add_term(&H, 1 / (sy - sHs), y, -1, Hs)
                add_term(&W, 1 / (sy - yWy), s, -1, Wy)
                continue
            add_term(&H, -1 / sHs, Hs, 0, Hs)
            add_term(&H, 1 / sy, y, 0, y)
            if needs_inverse:
                add_term(&W, -1 / (sy + yWy), Wy, 0, Wy)
                add_term(&W, (sy + yWy) / (sy * sy), s, -sy / (sy + yWy), Wy)
        for i in range(n):
            y[i] = diagonal[i]
        for k in range(H.count):  # W has served, and makes room for the signed vectors.
            for i in range(n):
                W.vectors[k * n + i] = H.signs[k] * H.vectors[k * n + i]
                y[i] += CANCELLATION * H.vectors[k * n + i] ** 2
        dgemm(b"N", b"T", &n, &n, &H.count, &one, H.vectors, &n, W.vectors, &n, &zero, out, &n)
        for i in range(n):
            out[i * n + i] += y[i]
