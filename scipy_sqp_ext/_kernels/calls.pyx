"""Calling the user's functions. Each gets its own x, and keeps no hold on what it returned.

A call is a tuple (function, args, number of values, name). A result that is not already a
float64 array of the right shape goes to `clean`, which converts it or raises.
"""

import time

cimport cython
cimport numpy as cnp
from cpython.bytes cimport PyBytes_FromStringAndSize
from libc.math cimport INFINITY
from libc.string cimport memcpy

from .interrupts import OutOfTimeError

from .arrays cimport copied, entries, is_plain, is_readable, matrix, read, size_of, vector
from .blas cimport require

cnp.import_array()


class OutOfEvaluationsError(Exception):
    """Raised instead of an evaluation that `maxfev` does not allow."""


@cython.auto_pickle(True)  # for `copy`
cdef class Caller:
    """Functions that are called together, within a budget, and whose answers are remembered.

    `last` holds the bytes of the point where they were last called. `memory` and `slopes` hold
    their values and Jacobians at recent points, under those points' bytes. The functions run
    through `as_caller`. If `read_sparse` is set, it calls the Jacobians. `rows` is their place
    among all rows.
    """

    def __init__(self, list calls, list jac_calls, as_caller, clean, clean_slopes):
        self.calls, self.jac_calls, self.as_caller = calls, jac_calls, as_caller
        self.clean, self.clean_slopes = clean, clean_slopes
        for _, _, size, _ in calls:
            self.size += size
        self.most_calls = self.deadline = INFINITY
        self.last, self.memory, self.slopes = b"", {}, {}

    def remember(self, bytes key not None, values):
        """Keep `values` for the point with the bytes `key`, in place of the oldest."""
        keep(self.memory, key, values, self.capacity)

    def check_budget(self, Py_ssize_t calls):
        """Raise an error if `maxfev` or `max_time` forbids this many more calls."""
        self.afford(calls)

    def fresh_slopes(self, x):
        """The Jacobian that the user gives at x, whatever is remembered."""
        return self.call_jac(x, key_of(x))

    cdef call(self, x, bytes key):
        """The values at x, whose bytes are `key`. The caller must not change them."""
        self.afford(1)
        values = self.as_caller(values_at, self.calls, self.size, self.clean, x)
        self.count, self.last = self.count + 1, key
        keep(self.memory, key, values, self.capacity)
        return values

    cdef call_jac(self, x, bytes key):
        """The Jacobian that the user gives, which the caller must not change."""
        if self.read_sparse is None:
            jacobian = self.as_caller(slopes_at, self.jac_calls, self.size, self.clean_slopes, x)
        else:
            jacobian = self.as_caller(self.read_sparse, self.jac_calls, x)
        keep(self.slopes, key, jacobian, self.slope_capacity)
        return jacobian

    cdef afford(self, Py_ssize_t calls):
        if self.count + calls > self.most_calls:
            raise OutOfEvaluationsError
        # The first call is always made, so that there is something to return.
        if self.deadline < INFINITY and self.count and time.monotonic() > self.deadline:
            raise OutOfTimeError


cdef keep(dict memory, bytes key, value, Py_ssize_t capacity):
    memory[key] = value
    if len(memory) > capacity:
        del memory[next(iter(memory))]


cdef bytes key_of(x):
    if not is_readable(x):
        return x.tobytes()
    return PyBytes_FromStringAndSize(<char*>entries(x), size_of(x) * sizeof(double))


cdef object call_one(function, tuple args, x):
    cdef Py_ssize_t n = size_of(x)
    own = copied(entries(x), n)
    return function(own, *args) if args else function(own)


def values_at(calls, Py_ssize_t total, clean, x):
    """All the functions' values, one after another."""
    cdef Py_ssize_t size, start = 0
    result = vector(total)
    for function, args, size, name in calls:
        require(0 <= size <= total - start)
        value = call_one(function, args, x)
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
        value = call_one(function, args, x)
        if not (is_plain(value, size * n) and (size == 1 or len(value) == size)):
            value = cnp.PyArray_NewCopy(clean(value, (size, n), name), cnp.NPY_CORDER)
        memcpy(entries(result) + start * n, read(value, size * n), size * n * sizeof(double))
        start += size
    return result
