"""Calling the user's functions. Each gets its own x, and keeps no hold on what it returned.

A call is a tuple (function, args, number of values, name). A result that is not already a
float64 array of the right shape goes to `clean`, which converts it or raises.
"""

cimport numpy as cnp
from libc.string cimport memcpy

from .arrays cimport entries, is_plain, matrix, read, size_of, vector
from .blas cimport require

cnp.import_array()


cdef object call(function, tuple args, x):
    cdef Py_ssize_t n = size_of(x)
    own = vector(n)
    memcpy(entries(own), read(x, n), n * sizeof(double))
    return function(own, *args) if args else function(own)


def values_at(calls, Py_ssize_t total, clean, x):
    """All the functions' values, one after another."""
    cdef Py_ssize_t size, start = 0
    result = vector(total)
    for function, args, size, name in calls:
        require(0 <= size <= total - start)
        value = call(function, args, x)
        if size == 1 and isinstance(value, float):
            entries(result)[start] = value
        else:
            if not is_plain(value, size):
                value = cnp.PyArray_NewCopy(clean(value, size, name), cnp.NPY_CORDER)
            memcpy(entries(result) + start, read(value, size), size * sizeof(double))
        start += size
    return result


def slopes_at(calls, Py_ssize_t total, clean, x):
    """All the functions' Jacobians, one below another."""
    cdef Py_ssize_t size, start = 0, n = size_of(x)
    result = matrix(total, n)
    for function, args, size, name in calls:
        require(0 <= size <= total - start)
        value = call(function, args, x)
        if not (is_plain(value, size * n) and (size == 1 or len(value) == size)):
            value = cnp.PyArray_NewCopy(clean(value, (size, n), name), cnp.NPY_CORDER)
        memcpy(entries(result) + start * n, read(value, size * n), size * n * sizeof(double))
        start += size
    return result
