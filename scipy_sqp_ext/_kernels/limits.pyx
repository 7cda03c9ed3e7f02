"""Sorting the limits of bounds and rows by their kind."""

cimport numpy as cnp
from libc.math cimport INFINITY

from .arrays cimport read, size_of
from .blas cimport require

cnp.import_array()


cdef object mask(cnp.npy_intp size):
    return cnp.PyArray_ZEROS(1, &size, cnp.NPY_BOOL, 0)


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


def sides_in_turn(lower, upper, Py_ssize_t n, list sizes):
    """Pairs of a row and a side in SLSQP's order, for constraints with these numbers of rows."""
    cdef Py_ssize_t j, size, start = n, total = size_of(lower)
    cdef const double* low = read(lower, total)
    cdef const double* high = read(upper, total)
    equalities, plain, mixed = [], [], []
    for size in sizes:
        require(0 <= start <= start + size <= total)
        equal = [(j - n, 0) for j in range(start, start + size) if low[j] == high[j]]
        sides = mixed if equal else plain
        equalities += equal
        sides += [(j - n, 1) for j in range(start, start + size) if -INFINITY < low[j] < high[j]]
        sides += [(j - n, -1) for j in range(start, start + size) if low[j] < high[j] < INFINITY]
        start += size
    return equalities + plain + mixed
