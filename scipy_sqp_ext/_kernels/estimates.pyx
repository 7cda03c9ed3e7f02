"""The vector work of the equality-QP paper's steps 1 to 3."""

cimport numpy as cnp
from libc.math cimport INFINITY, fabs
from scipy.linalg.cython_blas cimport dsyrk

from .arrays cimport entries, matrix, read, size_of, vector
from .blas cimport dot, larger, require, smaller
from .point cimport Point

cnp.import_array()


cdef inline object new_sides(cnp.npy_intp size):
    return cnp.PyArray_EMPTY(1, &size, cnp.NPY_INT8, 0)


cdef inline signed char* sides_of(object array, Py_ssize_t size) except NULL:
    require(cnp.PyArray_Check(array) and cnp.PyArray_TYPE(array) == cnp.NPY_INT8)
    require(cnp.PyArray_ISCARRAY_RO(array) and cnp.PyArray_SIZE(array) == size)
    return <signed char*>cnp.PyArray_DATA(array)


def nearer_limits(Point point not None, kept_sides):
    """Each constraint's side, its g <= 0 on that side, and its gap, which is zero for an equality.

    The side is the kept one, if any. Otherwise it is +1 where the lower limit is the nearer or an
    equality's value is too high, and -1 elsewhere.
    """
    cdef Py_ssize_t j, total = size_of(point.lower)
    cdef const double* lower = read(point.lower, total)
    cdef const double* upper = read(point.upper, total)
    cdef const signed char* kept = sides_of(kept_sides, total)
    sides, g, gaps = new_sides(total), vector(total), vector(total)
    cdef signed char* side = sides_of(sides, total)
    cdef bint is_equality, is_above
    for j in range(total):
        is_equality = lower[j] == upper[j]
        is_above = lower[j] <= 0 if is_equality else lower[j] >= -upper[j]
        side[j] = kept[j] if kept[j] else 1 if is_above else -1
        entries(g)[j] = smaller(lower[j] if side[j] > 0 else -upper[j], 0)
        entries(gaps)[j] = 0 if is_equality else -entries(g)[j]
    return sides, g, gaps


def weighted_normals(rows, gaps, double touching):
    """I + N diag(weights) N', the weights 1 / gaps^2, and the constraints that are held instead.

    Those have a gap within `touching` of zero, as a distance, and no weight.
    """
    cdef int i, n = rows.shape[1], count = 0
    cdef Py_ssize_t j, total = size_of(gaps)
    cdef const double* normals = read(rows, (total - n) * n)
    cdef const double* gap = read(gaps, total)
    result, weights, held = matrix(n, n), vector(total), new_sides(total)
    weighted = matrix(total - n, n)
    cdef double* out = entries(result)
    cdef double* weight = entries(weights)
    cdef double* columns = entries(weighted)
    cdef signed char* is_held = sides_of(held, total)
    cdef double size, root, one = 1, zero = 0
    with nogil:
        for j in range(total):
            size = j < n
            for i in range(0 if j < n else n):
                size = larger(size, fabs(normals[(j - n) * n + i]))
            is_held[j] = gap[j] <= touching * size
            root = 0 if is_held[j] else 1 / larger(gap[j], 1e-100)
            weight[j] = root * root
            if j >= n and root:
                for i in range(n):
                    columns[<Py_ssize_t>count * n + i] = root * normals[(j - n) * n + i]
                count += 1
        dsyrk(b"U", b"N", &n, &count, &one, columns, &n, &zero, out, &n)
        for j in range(n):
            out[j * n + j] += 1 + weight[j]
            for i in range(j):
                out[<Py_ssize_t>i * n + j] = out[j * n + i]
    return result, weights, held


def held_limits(lower, upper, sides):
    """Limits that make an equality of each member, on its side, and leave all else free."""
    cdef Py_ssize_t j, total = size_of(lower)
    cdef const double* low = read(lower, total)
    cdef const double* high = read(upper, total)
    cdef const signed char* side = sides_of(sides, total)
    below, above = vector(total), vector(total)
    for j in range(total):
        entries(below)[j] = low[j] if side[j] > 0 else high[j] if side[j] else -INFINITY
        entries(above)[j] = entries(below)[j] if side[j] else INFINITY
    return below, above


def is_clear(rows, lower, upper, sides, step):
    """Whether the step keeps within the limits of all the constraints outside `sides`."""
    cdef Py_ssize_t j, n = size_of(step), total = size_of(lower)
    cdef const double* normals = read(rows, (total - n) * n)
    cdef const double* low = read(lower, total)
    cdef const double* high = read(upper, total)
    cdef const double* d = read(step, n)
    cdef const signed char* side = sides_of(sides, total)
    cdef double value
    for j in range(total):
        if not side[j]:
            value = d[j] if j < n else dot(n, normals + (j - n) * n, d)
            if not low[j] <= value <= high[j]:
                return False
    return True
