"""A point and all that is known there."""

cimport cython
from libc.math cimport INFINITY, NAN, fabs, isfinite
from libc.string cimport memcpy
from numpy cimport import_array

from .arrays cimport entries, read, size_of, vector
from .blas cimport larger, require

import_array()

UNKNOWN = vector(0)
cdef object unknown = UNKNOWN


@cython.no_gc
cdef class Point:
    """A point inside the bounds. All but the `raw` fields are in scaled units.

    It is made from x and the rows' values, the units and the limits, all in the user's units.
    Constraints are numbered as in a `QP`: n bounds, then m rows. The objective and the derivatives
    are `UNKNOWN` until the `Problem` fills them in.

    Attributes
    ----------
    raw : ndarray, shape (n + m,)
        x and then the rows' values, in the user's units.
    lower, upper : ndarray, shape (n + m,)
        Each limit minus the value, which makes them the limits of the linearisation:
        ``lower <= [d, jacobian @ d] <= upper``. In the papers' form g <= 0, the functions g are
        `lower` and ``-upper``.
    excess : ndarray, shape (m,)
        Each row's violation, and infinity where its value is not finite.
    violation : float
        The largest of `excess`.
    size : float
        The largest of `sizes`.
    units : ndarray, shape (n + m,)
        The problem's `scale` when the point was made.
    f : float
        NaN until evaluated; infinity if the user's value is not finite.
    fixed_slopes : ndarray
        The Jacobian's columns for fixed variables, in the user's units. In `jacobian` and
        `gradient` they are zero, because nothing but the result depends on them.
    central : bool
        Whether its derivatives were taken after the change to central differences.
    """

    FIELDS = (
        "raw", "raw_x", "x", "lower", "upper", "excess", "violation", "size", "units",
        "f", "raw_f", "gradient", "raw_gradient", "jacobian", "fixed_slopes", "central",
    )

    def __init__(self, raw_x, values, units, lower, upper):
        cdef Py_ssize_t n = size_of(raw_x), m = size_of(values)
        raw = vector(n + m)
        memcpy(entries(raw) + n, entries(values), m * sizeof(double))
        self.fill(raw_x, raw, units, lower, upper)

    cdef fill(self, raw_x, raw, units, lower, upper):
        """`__init__`, for a new array `raw` that has the rows' values in place."""
        cdef Py_ssize_t j, n = size_of(raw_x), m = size_of(raw) - n
        require(m >= 0)
        cdef const double* scale = read(units, n + m)
        cdef const double* low = read(lower, n + m)
        cdef const double* high = read(upper, n + m)
        cdef double below, above, value
        self.raw_x, self.units, self.x, self.excess = raw_x, units, vector(n), vector(m)
        self.raw, self.lower, self.upper = raw, vector(n + m), vector(n + m)
        self.violation, self.size, self.f, self.raw_f = 0, 1, NAN, NAN
        self.gradient = self.raw_gradient = self.jacobian = self.fixed_slopes = unknown
        memcpy(entries(self.raw), read(raw_x, n), n * sizeof(double))
        for j in range(n + m):
            value = entries(self.raw)[j]
            entries(self.lower)[j] = below = (low[j] - value) / scale[j]
            entries(self.upper)[j] = above = (high[j] - value) / scale[j]
            if j < n:
                entries(self.x)[j] = value / scale[j]
                self.size = larger(self.size, fabs(value / scale[j]))
            else:
                value = larger(larger(below, -above), 0) if isfinite(value) else INFINITY
                entries(self.excess)[j - n] = value
                self.violation = larger(self.violation, value)

    @property
    def sizes(self):
        """What a change in each variable is measured against: max(|x|, 1)."""
        cdef Py_ssize_t i, n = size_of(self.x)
        sizes = vector(n)
        for i in range(n):
            entries(sizes)[i] = larger(fabs(entries(self.x)[i]), 1)
        return sizes

    def replace(self, **changes):
        """A copy with these fields changed. It shares the other arrays."""
        new = self.copy()
        for name, value in changes.items():
            setattr(new, name, value)
        return new

    cdef Point copy(self):
        cdef Point new = Point.__new__(Point)
        new.raw, new.raw_x, new.x, new.units = self.raw, self.raw_x, self.x, self.units
        new.lower, new.upper, new.excess = self.lower, self.upper, self.excess
        new.violation, new.size, new.f, new.raw_f = self.violation, self.size, self.f, self.raw_f
        new.gradient, new.raw_gradient, new.central = self.gradient, self.raw_gradient, self.central
        new.jacobian, new.fixed_slopes = self.jacobian, self.fixed_slopes
        return new

    def __copy__(self):
        return self.copy()

    def __deepcopy__(self, memo):
        return self.copy()  # A point's arrays never change.
