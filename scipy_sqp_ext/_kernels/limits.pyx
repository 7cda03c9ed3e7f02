"""Laying out the limits of bounds and rows, and sorting them by their kind."""

cimport numpy as cnp
from libc.math cimport INFINITY, fabs
from libc.string cimport memcpy

from .arrays cimport entries, is_readable, read, read_mask, size_of, vector
from .blas cimport larger, require, smaller

cnp.import_array()


cdef object mask(cnp.npy_intp size):
    return cnp.PyArray_ZEROS(1, &size, cnp.NPY_BOOL, 0)


def spread(Py_ssize_t total, list parts):
    """A new vector from triples (start, size, values). One value may stand for all of a part."""
    cdef Py_ssize_t j, start, size
    result = vector(total)
    cdef double* out = entries(result)
    cdef double value
    for start, size, values in parts:
        require(0 <= start <= start + size <= total)
        if not isinstance(values, float):
            values = values if is_readable(values) else values.copy()  # It may not be aligned.
            if size_of(values) != 1:
                memcpy(out + start, read(values, size), size * sizeof(double))
                continue
        value = values if isinstance(values, float) else entries(values)[0]
        for j in range(size):
            out[start + j] = value
    return result


def clipped(x, lower, upper):
    """The nearest point within the limits."""
    cdef Py_ssize_t i, n = size_of(x)
    cdef const double* low = read(lower, n)
    cdef const double* high = read(upper, n)
    result = vector(n)
    for i in range(n):
        entries(result)[i] = smaller(larger(entries(x)[i], low[i]), high[i])
    return result


def misses(values, lower, upper):
    """By how much each value lies above (positive) or below its limits, which are the last ones."""
    cdef Py_ssize_t j, total = size_of(lower), m = size_of(values)
    require(m <= total)
    cdef const double* low = read(lower, total) + total - m
    cdef const double* high = read(upper, total) + total - m
    cdef double value
    result = vector(m)
    for j in range(m):
        value = entries(values)[j]
        entries(result)[j] = value - smaller(larger(value, low[j]), high[j])
    return result


def widened(lower, upper, values):
    """The limits, with each that its value violates moved there. An equality stays one."""
    cdef Py_ssize_t j, total = size_of(values)
    cdef const double* low = read(lower, total)
    cdef const double* high = read(upper, total)
    cdef double value
    below, above = vector(total), vector(total)
    for j in range(total):
        value = entries(values)[j]
        entries(below)[j] = value if low[j] == high[j] else smaller(low[j], value)
        entries(above)[j] = value if low[j] == high[j] else larger(high[j], value)
    return below, above


def kinds(lower, upper, Py_ssize_t n, list curved_rows):
    """The masks `equal`, `curved` and `kept` of a `ScaledModel`, and its fixed variables."""
    cdef Py_ssize_t j, start, stop, total = size_of(lower)
    require(0 <= n <= total)
    cdef const double* low = read(lower, total)
    cdef const double* high = read(upper, total)
    masks = mask(total), mask(total), mask(total - n)
    cdef cnp.npy_bool* equal = <cnp.npy_bool*>cnp.PyArray_DATA(masks[0])
    cdef cnp.npy_bool* curved = <cnp.npy_bool*>cnp.PyArray_DATA(masks[1])
    cdef cnp.npy_bool* kept = <cnp.npy_bool*>cnp.PyArray_DATA(masks[2])
    for start, stop in curved_rows:
        require(n <= start <= stop <= total)
        for j in range(start, stop):
            curved[j] = True
    for j in range(total):
        equal[j] = low[j] == high[j]
        if j >= n:
            kept[j - n] = not (curved[j] and equal[j])
    return *masks, [j for j in range(n) if equal[j]]


def largest_offset(lower, upper, units, among):
    """The most units by which the nearer limit of one of these rows lies from zero."""
    cdef Py_ssize_t j, total = size_of(units)
    cdef const double* low = read(lower, total)
    cdef const double* high = read(upper, total)
    cdef const cnp.npy_bool* is_wanted = read_mask(among, total)
    cdef double offset, most = 0
    for j in range(total):
        offset = smaller(fabs(low[j]), fabs(high[j])) / entries(units)[j]
        if is_wanted[j] and offset < INFINITY:
            most = larger(most, offset)
    return most


def sides_in_turn(lower, upper, Py_ssize_t n, list sizes):
    """The rows and their sides in SLSQP's order, for constraints with these numbers of rows."""
    cdef Py_ssize_t j, size, start, total = size_of(lower), count = 0
    cdef const double* low = read(lower, total)
    cdef const double* high = read(upper, total)
    cdef int turn, side
    cdef bint is_mixed
    cdef cnp.npy_intp room = 2 * total
    rows, sides = cnp.PyArray_EMPTY(1, &room, cnp.NPY_INTP, 0), vector(room)
    for turn in range(3):  # equalities, the objects without any, and the other sides of the rest
        start = n
        for size in sizes:
            require(0 <= start <= start + size <= total)
            is_mixed = False
            for j in range(start, start + size):
                is_mixed |= low[j] == high[j]
            for side in range(1, -2, -1):
                if turn != (1 + is_mixed if side else 0):
                    continue
                for j in range(start, start + size):
                    if has_side(low[j], high[j], side):
                        (<cnp.npy_intp*>cnp.PyArray_DATA(rows))[count] = j - n
                        entries(sides)[count] = side
                        count += 1
            start += size
    return rows[:count], sides[:count]


cdef bint has_side(double lower, double upper, int side) noexcept:
    if side == 0:
        return lower == upper
    return lower < upper and (lower > -INFINITY if side > 0 else upper < INFINITY)


def one_sided(values, sides):
    """The part of each value that has its side's sign, or all of it where the side is zero."""
    cdef Py_ssize_t j, size = size_of(values)
    cdef const double* side = read(sides, size)
    cdef double value
    result = vector(size)
    for j in range(size):
        value = entries(values)[j]
        entries(result)[j] = larger(0, side[j] * value) + 0.0 if side[j] else value
    return result
