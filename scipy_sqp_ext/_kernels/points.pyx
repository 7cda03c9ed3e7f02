"""Moving to a point, and carrying its values and derivatives from the user's units to ours."""

from libc.float cimport DBL_EPSILON
from libc.math cimport INFINITY, fabs, isfinite
from numpy cimport PyArray_Check, import_array, npy_bool

from .arrays cimport entries, read, read_mask, size_of, vector, write
from .arrays cimport matrix as new_matrix
from .blas cimport dot, gemv, larger, require
from .compressed cimport CSR
from .point cimport Point
from .rows cimport Row, column, row_of, rows_of

import_array()

cdef double CANCELLED = 8 * DBL_EPSILON  # the error of a step, relative to its length
cdef double ZERO_MARGIN = 8  # a step to zero also carries the Hessian model's rounding


cpdef displace(Point point, step, double length, bend, lower, upper):
    """The user's x at ``point.x + length * step + length**2 * bend``, inside the bounds.

    An entry that misses a bound or zero only by the rounding in the step is put there.
    """
    cdef Py_ssize_t i, n = size_of(step), total = size_of(lower)
    require(n <= total and point is not None)
    cdef const double* x = read(point.x, n)
    cdef const double* scale = read(point.units, total)
    cdef const double* d = read(step, n)
    cdef const double* low = read(lower, total)
    cdef const double* high = read(upper, total)
    cdef const double* curve = read(bend, n) if bend is not None else NULL
    cdef double change, value, rounding
    result = vector(n)
    for i in range(n):
        change = length * (d[i] + length * curve[i] if curve else d[i])
        change = change if isfinite(change) else 0
        value = (x[i] + change) * scale[i]
        rounding = CANCELLED * fabs(change) * scale[i]
        if fabs(value) <= ZERO_MARGIN * rounding:
            value = 0
        if value <= low[i] + rounding:
            value = low[i]
        elif value >= high[i] - rounding:
            value = high[i]
        entries(result)[i] = value
    return result


cpdef scale_gradient(gradient, columns, double unit):
    """gradient * columns / unit, or None if that is not finite. A zero column hides a NaN."""
    cdef Py_ssize_t i, n = size_of(gradient)
    cdef const double* slopes = read(gradient, n)
    cdef const double* factors = read(columns, n)
    result = vector(n)
    for i in range(n):
        entries(result)[i] = slopes[i] * factors[i] / unit if factors[i] else 0
        if not isfinite(entries(result)[i]):
            return None
    return result


cpdef bint scale_jacobian(jacobian, columns, units) except -1:
    """Scale in place, each row by its entry at the end of `units`. False if it is not finite.

    A zero column hides a NaN.
    """
    cdef Py_ssize_t j, k, n = size_of(columns), m = size_of(units) - n
    cdef CSR a = rows_of(jacobian, m, n)
    cdef Row row
    stored = jacobian if a.starts == NULL else jacobian.data
    cdef double* out = write(stored, size_of(stored))
    cdef const double* factors = read(columns, n)
    cdef const double* scale = read(units, n + m)
    cdef double factor
    cdef bint finite = True
    with nogil:
        for j in range(m):
            factor, row = 1 / scale[n + j], row_of(&a, j)
            if row.columns == NULL:  # apart, so that it runs on vector instructions
                for k in range(n):
                    out[k] = out[k] * factors[k] * factor
            else:
                for k in range(row.size):
                    out[k] = out[k] * factors[row.columns[k]] * factor
            for k in range(0 if isfinite(dot(row.size, out, out)) else row.size):
                out[k] = out[k] if factors[column(row, k)] else 0
                finite &= isfinite(out[k])
            out += row.size
    return finite


def unscaled(values, double f_scale, units):
    """Slopes or multipliers in the user's units: values * f_scale / units, for the first units."""
    cdef Py_ssize_t i, n = size_of(values)
    require(n <= size_of(units))
    cdef const double* scaled = read(values, n)
    result = vector(n)
    for i in range(n):
        entries(result)[i] = scaled[i] * f_scale / entries(units)[i]
    return result


def unscaled_hessian(hessian, double f_scale, units):
    """Likewise for a dense Hessian."""
    cdef Py_ssize_t i, j, n = len(hessian)
    require(n <= size_of(units))
    cdef const double* scaled = read(hessian, n * n)
    cdef const double* unit = entries(units)
    result = new_matrix(n, n)
    for i in range(n):
        for j in range(n):
            entries(result)[i * n + j] = scaled[i * n + j] * (f_scale / unit[j]) / unit[i]
    return result


def masked(values, mask, bint keep):
    """The values with zeros where `mask` is not `keep`."""
    cdef Py_ssize_t i, n = size_of(values)
    cdef const npy_bool* marks = read_mask(mask, n)
    result = vector(n)
    for i in range(n):
        entries(result)[i] = entries(values)[i] if (marks[i] != 0) == keep else 0
    return result


cpdef multiply(matrix, x):
    """matrix @ x, on SciPy's BLAS so that NumPy's threads do not compete with its own."""
    if not PyArray_Check(matrix) and hasattr(matrix, "toarray"):
        return matrix @ x
    cdef Py_ssize_t m = len(matrix), n = size_of(x)
    require(n > 0)
    cdef const double* rows = read(matrix, m * n)
    cdef const double* right = read(x, n)
    result = vector(m)
    cdef double* out = entries(result)
    with nogil:
        gemv(c"T", n, m, 1, rows, n, right, 0, out)
    return result


cpdef double inner(a, b) except? -1:
    """a @ b"""
    cdef Py_ssize_t i, n = size_of(a)
    cdef const double* left = read(a, n)
    cdef const double* right = read(b, n)
    cdef double total = 0
    for i in range(n):
        total += left[i] * right[i]
    return total


cpdef double relative_length(step, x) except -1:
    """The largest entry of |step| / max(|x|, 1); infinity if one is NaN."""
    cdef Py_ssize_t i, n = size_of(x)
    cdef const double* d = read(step, n)
    cdef const double* at = read(x, n)
    cdef double longest = 0
    for i in range(n):
        if not isfinite(d[i]):
            return INFINITY
        longest = larger(longest, fabs(d[i]) / larger(fabs(at[i]), 1))
    return longest


cpdef double largest(values) except -1:
    """The max-norm."""
    cdef Py_ssize_t i, n = size_of(values)
    cdef const double* v = read(values, n)
    cdef double most = 0
    for i in range(n):
        most = larger(most, fabs(v[i]))
    return most
