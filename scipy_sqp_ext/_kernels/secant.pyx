"""Quasi-Newton updates."""

import numpy as np

from libc.math cimport isfinite, sqrt

from .blas cimport axpy, dot, gemv, require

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
