"""Calling the user's functions in the order that SLSQP has taught models to expect.

Many models run in the objective and serve the constraints from what it stored. So at each point
the objective comes before the constraints, the values before the derivatives, and the gradient
before the Jacobians. Where that order is too dear, or a feasible method forbids it, a test shows
whether the model minds.
"""

cimport cython
from libc.math cimport NAN, isfinite
from libc.string cimport memcmp, memcpy
from numpy cimport import_array

from scipy_sqp_ext._kernels.arrays cimport entries, is_readable, matrix, read, size_of, vector
from scipy_sqp_ext._kernels.blas cimport larger
from scipy_sqp_ext._kernels.calls cimport Caller, key_of

import_array()


class WrongOrderError(Exception):
    """The constraints have proved to need the objective first, so their values so far are void."""


@cython.auto_pickle(True)  # for `copy`
cdef class CallOrder:
    """The objective and the groups of nonlinear constraints.

    Attributes
    ----------
    objective_first : bool
        Whether the objective is called before the constraints at each point.
    shares_state : bool or None
        Whether the constraints' values depend on the objective's last call; None if untested.
    precision : float
        The rounding unit of the type that the functions compute in.
    """

    def __init__(self, Caller objective not None, bint objective_first, double precision):
        self.objective, self.groups = objective, []
        self.objective_first, self.precision = objective_first, precision

    cdef bytes key_at(self, x):
        """`key_of`(x), which is the same object for the same point, and so is hashed once."""
        if not (self.key and is_readable(x) and is_key_of(self.key, x)):
            self.key = key_of(x)
        return self.key

    cdef double objective_at(self, x, bytes key) except? -1:
        """The objective. Until the order has passed its test, each call is one."""
        cdef bint has_moved = self.objective.count > 0
        values = self.objective.memory.get(key)
        if values is None:
            values = self.call_objective(x, key)
            if self.shares_state is None and not self.objective_first:
                self.ask_again(x, key)
                self.shares_state = False if has_moved else None
        return read(values, 1)[0]

    cdef values_at(self, Caller group, x, bytes key):
        """A group of constraints, which the caller must not change."""
        values = group.memory.get(key)
        if values is None:
            if self.objective_first and self.objective.last != key:
                self.call_objective(x, key)
            values = group.call(x, key)
        return values

    def given_slopes(self, Caller group not None, x):
        """A derivative that the user gives. It may rest on what the values' calls stored."""
        return self.slopes_at(group, x, key_of(x))

    cdef slopes_at(self, Caller group, x, bytes key):
        cdef bint is_led = self.objective_first or group is self.objective
        slopes = group.slopes.get(key)
        if slopes is None:
            if group.last != key or (is_led and self.objective.last != key):
                self.visit(x, is_led)
            slopes = group.call_jac(x, key)
        return slopes

    cpdef visit(self, x, bint with_objective=True):
        """Bring the model to x, by calling whatever was last called elsewhere."""
        cdef bytes key = key_of(x)
        cdef Caller group
        if with_objective and self.objective.last != key:
            self.call_objective(x, key)
        for group in self.groups:
            if group.last != key:
                group.call(x, key)

    def in_turn(self, list rows, bint has_objective, points, dict limits):
        """The objective's and these groups' values side by side, at each row of `points`.

        With `limits` the objective is called last, and only where those groups are within them.
        Elsewhere its value is NaN.
        """
        cdef Caller group, objective = self.objective
        cdef bint is_inside, leads = self.shares_state or (has_objective and limits is None)
        cdef bint needs_objective = leads and self.shares_state is not False
        cdef Py_ssize_t k, start, size, width = has_objective
        cdef Py_ssize_t count = len(points), n = points.shape[1]
        cdef const double* places = read(points, count * n)
        cdef bytes key
        for group in rows:
            width += group.size
        found, x = matrix(count, width), vector(n)
        for k in range(count):
            memcpy(entries(x), places + k * n, n * sizeof(double))
            key, is_inside, start = key_of(x), True, k * width + has_objective
            f = objective.memory.get(key)
            if leads and f is None:
                f = objective.call(x, key)
            for group in rows:
                values = group.memory.get(key)
                if values is None:
                    if needs_objective and objective.last != key:
                        objective.call(x, key)
                    values = group.call(x, key)
                if limits and group in limits:
                    is_inside &= is_within(values, limits[group])
                size = group.size
                memcpy(entries(found) + start, read(values, size), size * sizeof(double))
                start += size
            if has_objective:
                entries(found)[k * width] = (
                    read(f, 1)[0] if f is not None
                    else self.objective_at(x, key) if is_inside
                    else NAN
                )
        return found

    def test_order(self, points):
        """See whether the constraints at these points change when the objective is called there."""
        cdef Caller group
        for x in points:
            key = key_of(x)
            for group in self.groups:
                group.call(x, key)
            self.call_objective(x, key)
            self.ask_again(x, key)
        self.shares_state = False

    def forget(self, groups):
        """Drop all that is remembered of these groups."""
        cdef Caller group
        for group in groups:
            group.memory, group.slopes = {}, {}

    cdef call_objective(self, x, bytes key):
        if self.objective.count:
            return self.objective.call(x, key)
        self.precision = larger(self.precision, self.objective.first_call(x, key))
        return self.objective.memory[key]

    cdef ask_again(self, x, bytes key):
        """Call the constraints after the objective, and raise an error if that changes them."""
        cdef Caller group
        for group in self.groups:
            before = group.memory.get(key)
            after = group.call(x, key)
            if before is None:
                continue
            # A third call tells a change from values that are only random.
            if has_changed(before, after) and key_of(group.call(x, key)) == key_of(after):
                self.shares_state = self.objective_first = True
                self.forget(self.groups)
                raise WrongOrderError
            group.remember(key, before)


cdef bint is_key_of(bytes key, x) except -1:
    cdef Py_ssize_t size = size_of(x) * sizeof(double)
    return len(key) == size and not memcmp(<char*>key, entries(x), size)


cdef bint has_changed(before, after) except -1:
    cdef Py_ssize_t j, size = size_of(after)
    cdef const double* old = read(before, size)
    for j in range(size):
        if old[j] != entries(after)[j] and isfinite(entries(after)[j]):
            return True
    return False


cdef bint is_within(values, tuple limits) except -1:
    cdef Py_ssize_t j, size = size_of(values)
    cdef const double* lower = read(limits[0], size)
    cdef const double* upper = read(limits[1], size)
    for j in range(size):
        if not lower[j] <= entries(values)[j] <= upper[j]:
            return False
    return True
