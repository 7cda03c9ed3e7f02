"""From a step to a point with its values and derivatives: what each iteration asks for."""

cimport cython
from libc.math cimport INFINITY, fabs, isfinite, isnan, pow
from libc.string cimport memcpy
from numpy cimport import_array

from scipy_sqp_ext._kernels.arrays cimport copied, entries, is_plain, matrix, read, size_of, vector
from scipy_sqp_ext._kernels.calls cimport Caller
from scipy_sqp_ext._kernels.point cimport Point
from scipy_sqp_ext._kernels.points cimport displace, multiply, scale_gradient, scale_jacobian

from scipy_sqp_ext._kernels.feasible import row_errors
from scipy_sqp_ext._kernels.point import UNKNOWN
from scipy_sqp_ext.linalg import as_array

import_array()

ROUNDING = 8.0  # the error of a function's value, in rounding units of its terms
JACOBIAN_ERROR = 30.0  # of a differenced row, in multiples of the scheme's ideal error
cdef double GREATEST_JACOBIAN_ERROR = 1e-3  # beyond this, any two rows would count as dependent
cdef double MET = 1e-12  # in scaled units: what rounding leaves of a constraint that holds
cdef object unknown = UNKNOWN


@cython.auto_pickle(True)  # for `copy`
cdef class Evaluator:
    """The compiled base of `ScaledModel`, which describes and sets its attributes.

    Derivatives that are sparse or not given come from the subclass: `raw_jacobian`,
    `estimated_blocks` and `estimated_gradient`.
    """

    def at(self, raw_x):
        """The point that the user calls `raw_x`, with the constraints evaluated."""
        return self.point_at(raw_x)

    def move(self, Point point not None, step, double t=1.0, bend=None):
        """The point x + t step + t^2 bend, kept in the bounds, with the constraints evaluated."""
        return self.point_at(displace(point, step, t, bend, self.lower, self.upper))

    def evaluate(self, Point point not None):
        """Fill in and return f. It is infinite if any function is not finite at the point."""
        return self.f_at(point)

    def linearise(self, Point point not None):
        """Fill in the Jacobian. False if it is not finite.

        The objective is left alone, unless the order of calls asks for it.
        """
        cdef bint is_led = self.model.objective_first and len(self.model.groups) > 0
        if point.jacobian is unknown:
            self.take_slopes(point, is_led and self.f_at(point) < INFINITY, None)
        return point.jacobian is not unknown

    def differentiate(self, Point point not None):
        """Fill in f and all first derivatives. False if any is not finite."""
        if not self.f_at(point) < INFINITY:
            return False
        previous, self.latest = self.latest, point
        if point.jacobian is unknown:
            self.take_slopes(point, True, previous)
            if point.jacobian is unknown:
                return False
        self.take_given_gradient(point)
        if point.raw_gradient is unknown:
            point.raw_gradient = self.estimated_gradient(point)
            self.njev += 1
        gradient = scale_gradient(point.raw_gradient, self.columns, self.f_scale)
        point.gradient = unknown if gradient is None else gradient
        return gradient is not None

    def resolution(self, Point point not None):
        """The distance in x over which rounding hides a change in a row."""
        return <double>ROUNDING * <double>self.differences.precision * point.size

    def rounding(self, Point point not None):
        """The error to expect in each row's value."""
        cdef double factor = <double>ROUNDING * <double>self.differences.precision
        return row_errors(point, factor, self.differences.row_noise)

    def f_noise(self, Point point not None):
        """The error to expect in f."""
        cdef double precision = self.differences.precision, noise = self.differences.noise
        return <double>ROUNDING * precision * fabs(point.f) + noise / self.f_scale

    @property
    def jacobian_error(self):
        """The relative error of the Jacobian."""
        if not self.differenced_rows:
            return 0.0
        differences, is_forward = self.differences, False
        for group in self.differenced_rows:
            is_forward |= not differences.uses_three_points(group)
        cdef double ideal = pow(differences.precision, 1 / 2.0 if is_forward else 2 / 3.0)
        cdef double error = <double>JACOBIAN_ERROR * self.row_offset * ideal
        return min(max(error, <double>differences.row_error), GREATEST_JACOBIAN_ERROR)

    def jacobian_blocks(self, Point point not None, bint with_objective, Point near):
        """The numbers and the raw slopes of each function's rows."""
        return self.blocks_at(point, with_objective, near)

    cdef list blocks_at(self, Point point, bint with_objective, Point near):
        cdef Caller group
        cdef bint is_whole = True
        blocks, key = list(self.linear), self.model.key_at(point.raw_x)
        for group in self.model.groups:
            if group.jac_calls:
                blocks.append((group.rows, self.model.slopes_at(group, point.raw_x, key)))
            else:
                is_whole = False
        return blocks if is_whole else blocks + self.estimated_blocks(point, with_objective, near)

    def slope_to_balance(self, point, multipliers, of_f):
        """The slope that stationarity is relative to: the objective's, unless that is only t's."""
        return of_f

    cdef Point point_at(self, raw_x):
        cdef Caller group
        cdef Point point = Point.__new__(Point)
        cdef bytes key = self.model.key_at(raw_x)
        raw = vector(self.n + self.m)
        for rows, coefficients in self.linear:
            place(raw, self.n, rows, multiply(coefficients, raw_x), 1)
        for group in self.model.groups:
            place(raw, self.n, group.rows, self.model.values_at(group, raw_x, key), 1)
        point.fill(raw_x, raw, self.scale, self.lower, self.upper)
        return point

    cdef double f_at(self, Point point) except? -1:
        if not isnan(point.f):
            return point.f
        if point.violation < INFINITY:
            point.raw_f = self.model.objective_at(point.raw_x, self.model.key_at(point.raw_x))
            if self.model.precision > <double>self.differences.precision:
                self.differences.precision = self.model.precision
        point.f = point.raw_f / self.f_scale if isfinite(point.raw_f) else INFINITY
        if point.violation <= MET and point.f < INFINITY:
            if self.lowest is None or point.raw_f < self.lowest.raw_f:
                self.lowest = point.copy()
                self.lowest.jacobian = unknown
        return point.f

    cdef take_given_gradient(self, Point point):
        if point.raw_gradient is unknown and self.model.objective.jac_calls:
            key = self.model.key_at(point.raw_x)
            slopes = self.model.slopes_at(self.model.objective, point.raw_x, key)
            point.raw_gradient = copied(read(slopes, self.n), self.n)
            self.njev += 1

    cdef take_slopes(self, Point point, bint with_objective, Point near):
        """The Jacobian, and with it the raw gradient if they are cheaper or safer together."""
        point.central = self.differences.central
        if self.constant_jacobian is not None:
            point.jacobian, point.fixed_slopes = self.constant_jacobian
            return
        if with_objective:
            self.take_given_gradient(point)
        if not self.storage.is_sparse:
            jacobian = matrix(self.m, self.n)
            for rows, slopes in self.blocks_at(point, with_objective, near):
                place(jacobian, 0, rows, slopes, self.n)
        else:
            jacobian = self.raw_jacobian(point, with_objective, near)
        if self.fixed:
            point.fixed_slopes = jacobian[:, self.fixed]
        if scale_jacobian(jacobian, self.columns, self.scale):
            point.jacobian = jacobian
            if not self.model.groups:
                self.constant_jacobian = jacobian, point.fixed_slopes


cdef place(whole, Py_ssize_t first, rows, part, Py_ssize_t width):
    """whole[first:][rows] = part, for a new array with this many columns."""
    cdef Py_ssize_t start, stop
    if type(rows) is slice:
        start = (first + <Py_ssize_t>(<slice>rows).start) * width
        stop = (first + <Py_ssize_t>(<slice>rows).stop) * width
        if 0 <= start and stop <= size_of(whole) and is_plain(part, stop - start):
            memcpy(entries(whole) + start, entries(part), (stop - start) * sizeof(double))
            return
    whole[first:][rows] = as_array(part)
