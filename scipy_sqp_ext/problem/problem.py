"""The problem as the methods see it: scaled, with bounds and rows numbered together."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from scipy_sqp_ext._kernels.feasible import row_terms
from scipy_sqp_ext._kernels.points import (
    displace,
    locate,
    multiply,
    scale_gradient,
    scale_jacobian,
)
from scipy_sqp_ext._typing import Mask, Matrix, Vector
from scipy_sqp_ext.problem.differences import Differences
from scipy_sqp_ext.problem.functions import Function, Group
from scipy_sqp_ext.problem.point import UNKNOWN, Point
from scipy_sqp_ext.problem.probing import estimate
from scipy_sqp_ext.problem.scaling import choose_units
from scipy_sqp_ext.problem.values import as_matrix, as_vector, precision_of
from scipy_sqp_ext.problem.workers import Workers

ROUNDING = 8.0  # the error of a function's value, in rounding units of its terms
ROW_NOISE = 30.0  # the error of a differenced row, in multiples of the scheme's ideal error
USUAL_OFFSET = 10.0  # a row whose limit is more than this many units is noisier in proportion
GREATEST_ROW_NOISE = 1e-3


class Problem:
    """Minimise f(x) with ``lower <= [x, c(x)] <= upper``.

    Methods work in scaled units throughout. They get points from `move`, and ask for the
    objective and the derivatives when they need them. Nothing is evaluated outside the bounds.

    Attributes
    ----------
    n, m : int
        The numbers of variables and rows.
    lower, upper, scale : ndarray, shape (n + m,)
        The user's limits, and the size of our unit in the user's.
    equal, curved : ndarray of bool, shape (n + m,)
        The equalities (fixed variables too), and the rows not known to be linear.
    pinned : ndarray of bool, shape (n + m,)
        Inequalities that leave no interior. They are found for the feasible methods only.
    kept : ndarray of bool, shape (m,)
        The rows that a feasible method keeps: all but the nonlinear equalities.
    latest : Point or None
        The last point worth differentiating, to return if a budget runs out there.
    stays_feasible : bool
        Whether the objective must not be called where an inequality is violated.
    """

    def __init__(
        self,
        objective: Function,
        constraints: Sequence[Function],
        x0: Vector,
        bounds: tuple[Vector, Vector],
        differences: Differences,
        workers: Workers,
        stays_feasible: bool,
    ) -> None:
        self.constraints, self.differences = constraints, differences
        self.stays_feasible = stays_feasible
        self.n = n = x0.size
        self.x0 = np.minimum(np.maximum(x0, bounds[0]), bounds[1])
        self.objective = Group([objective], n, workers)
        first_values = self._count_rows()
        self.m = m = sum(function.size for function in constraints)

        self.lower, self.upper = np.empty(n + m), np.empty(n + m)
        self.lower[:n], self.upper[:n] = bounds
        self.curved = np.zeros(n + m, bool)
        self.linear: list[tuple[slice, Matrix]] = []
        schemes: dict[object, list[Function]] = {}
        for function in constraints:
            numbers = slice(n + function.start, n + function.start + function.size)
            self._set_limits(function, numbers)
            if function.matrix is not None:
                self.linear.append((function.rows, function.matrix))
            elif function.size:
                self.curved[numbers] = True
                scheme = callable(function.jac) or (function.jac, id(function.relative_step))
                schemes.setdefault(scheme, []).append(function)
        self.groups = [Group(members, n, workers) for members in schemes.values()]
        self._sole_group = self.groups[0] if len(self.groups) == 1 and not self.linear else None
        for group in self.groups:
            parts = [first_values[member.name] for member in group.members]
            group.remember(self.x0.tobytes(), np.concatenate(parts) if parts[1:] else parts[0])
        self.differenced = [
            group for group in (self.objective, *self.groups) if group.scheme not in ("given", "cs")
        ]
        self.equal: Mask = self.lower == self.upper
        self.fixed: list[int] = self.equal[:n].nonzero()[0].tolist()
        self.kept: Mask = ~(self.curved & self.equal)[n:]
        self.pinned = np.zeros(n + m, bool)
        self.njev = self.nhev = 0
        self._leeway: tuple[Mask | None, Vector] = None, UNKNOWN
        self.latest: Point | None = None
        self._constant: tuple[Matrix, Matrix] | None = None
        self.set_units(np.ones(n + m), 1.0)

    def _count_rows(self) -> dict[str, Vector]:
        """Only a call tells how many rows a function has."""
        first_values, start = {}, 0
        for function in self.constraints:
            if function.fun is not None:
                value = function.fun(self.x0.copy(), *function.args)
                self._note_precision(precision_of(value))
                values = as_vector(value, None, f"The value of {function.name}").copy()
                first_values[function.name], function.size = values, values.size
            function.start = start
            start += function.size
        return first_values

    def _note_precision(self, precision: float) -> None:
        self.differences.precision = max(self.differences.precision, precision)

    def _set_limits(self, function: Function, numbers: slice) -> None:
        try:
            self.lower[numbers], self.upper[numbers] = function.lower, function.upper
        except ValueError:
            shapes = f"{np.shape(function.lower)} and {np.shape(function.upper)}"
            message = f"{function.name} has {function.size} values, but lb and ub have shapes"
            raise ValueError(f"{message} {shapes}.") from None

    # Points

    def at(self, raw_x: Vector) -> Point:
        """The point that the user calls `raw_x`, with the constraints evaluated."""
        if self._sole_group is not None:
            values = self._sole_group.at(raw_x)
        else:
            values = np.empty(self.m)
            for rows, matrix in self.linear:
                values[rows] = multiply(matrix, raw_x)
            for group in self.groups:
                values[group.rows] = group.at(raw_x)
        return Point(*locate(raw_x, values, self.scale, self.lower, self.upper))

    def move(self, point: Point, step: Vector, length: float = 1.0) -> Point:
        """The point ``x + length * step``, kept in the bounds, with the constraints evaluated."""
        return self.at(displace(point, step, length, self.lower, self.upper))

    def evaluate(self, point: Point) -> float:
        """Fill in and return f. It is infinite if any function is not finite at the point."""
        if math.isnan(point.f):
            if point.violation < math.inf:
                if not self.objective.count:
                    self._note_precision(self.objective.measure_precision(point.raw_x))
                point.raw_f = self.objective.at(point.raw_x).item()
            point.f = point.raw_f / self.f_scale if math.isfinite(point.raw_f) else math.inf
        return point.f

    def linearise(self, point: Point) -> bool:
        """Fill in the Jacobian, calling only the constraints. False if it is not finite."""
        if point.jacobian is not UNKNOWN:
            return True
        point.central = self.differences.central
        if self._constant is not None:
            point.jacobian, point.fixed_slopes = self._constant
            return True
        jacobian = self.raw_jacobian(point)
        if self.fixed:
            point.fixed_slopes = jacobian[:, self.fixed]
        if not scale_jacobian(jacobian, self.columns, self.scale):
            return False
        point.jacobian = jacobian
        if not self.groups:
            self._constant = jacobian, point.fixed_slopes
        return True

    def raw_jacobian(self, point: Point) -> Matrix:
        """A new Jacobian in the user's units."""
        x, sole = point.raw_x, self._sole_group
        if sole is not None and sole.scheme == "given":
            return sole.slopes_at(x).copy()
        jacobian = np.empty((self.m, self.n))
        for rows, matrix in self.linear:
            jacobian[rows] = matrix
        for group in self.groups:
            is_given = group.scheme == "given"
            jacobian[group.rows] = group.slopes_at(x) if is_given else estimate(self, group, point)
        return jacobian

    def differentiate(self, point: Point) -> bool:
        """Fill in f and all first derivatives. False if any is not finite."""
        if not (point.f < math.inf or self.evaluate(point) < math.inf):
            return False
        self.latest = point
        if not self.linearise(point):
            return False
        if point.raw_gradient is UNKNOWN:
            if self.objective.scheme == "given":
                point.raw_gradient = self.objective.slopes_at(point.raw_x)[0]
            else:
                point.raw_gradient = estimate(self, self.objective, point).ravel()
            self.njev += 1
        gradient = scale_gradient(point.raw_gradient, self.columns, self.f_scale)
        point.gradient = UNKNOWN if gradient is None else gradient
        return gradient is not None

    def lagrangian_hessian(self, point: Point, multipliers: Vector) -> Matrix:
        """The second derivatives of f - multipliers'c, from the user's functions."""
        objective, n = self.objective.members[0], self.n
        assert objective.hess is not None
        call = self.objective.as_caller
        value = call(objective.hess, point.raw_x.copy(), *objective.args)
        total = as_matrix(value, (n, n), "The value of hess") / self.f_scale
        weights = -multipliers[n:] / self.scale[n:]
        for function in self.constraints:
            if function.hess is not None and weights[function.rows].any():
                value = call(function.hess, point.raw_x.copy(), weights[function.rows].copy())
                total += as_matrix(value, (n, n), f"The Hessian of {function.name}")
        self.nhev += 1
        total[self.equal[:n]] = total[:, self.equal[:n]] = 0
        return np.ascontiguousarray((total + total.T) * np.outer(self.columns / 2, self.columns))

    @property
    def has_hessians(self) -> bool:
        """Whether the user gave second derivatives of every nonlinear function."""
        functions = (self.objective.members[0], *self.constraints)
        return functions[0].hess is not None and all(
            f.hess is not None or f.matrix is not None for f in functions
        )

    # Units

    def set_units(self, scale: Vector, f_scale: float) -> None:
        """Adopt these units. Points made in other units must go through `convert`."""
        self.scale, self.f_scale = scale, f_scale
        self.columns = scale[: self.n]
        if self.fixed:
            self.columns = np.where(self.equal[: self.n], 0.0, self.columns)
        self._constant = None
        self._row_offset = 1.0
        if self.differenced and self.groups:
            limits = np.minimum(np.abs(self.lower), np.abs(self.upper)) / scale
            offsets = limits[self.curved & (limits < math.inf)]
            self._row_offset = offsets.max(initial=USUAL_OFFSET) / USUAL_OFFSET

    def rescale(self, point: Point) -> Point:
        """Choose units that suit the point, and return it in them."""
        n, has_objective = self.n, point.gradient is not UNKNOWN
        gradient = point.gradient * self.f_scale if has_objective else np.zeros(n)
        level = abs(point.raw_f) if has_objective else 0.0
        self.set_units(*choose_units(point, gradient, level, self.njev <= 1))
        return self.convert(point)

    def convert(self, point: Point) -> Point:
        """A linearised point in the present units."""
        values, ratio = point.raw[self.n :], self.scale / point.units
        new = Point(*locate(point.raw_x, values, self.scale, self.lower, self.upper))
        new.jacobian, new.central = point.jacobian.copy(), point.central
        new.fixed_slopes = point.fixed_slopes
        # A slope that overflows only in the new units is capped, since the point must stay usable.
        if not scale_jacobian(new.jacobian, ratio[: self.n], ratio):
            new.jacobian = np.nan_to_num(new.jacobian)
        if point.gradient is not UNKNOWN:
            new.raw_f, new.f = point.raw_f, point.raw_f / self.f_scale
            new.raw_gradient = point.raw_gradient
            if not self.differentiate(new):
                new.gradient = np.nan_to_num(new.raw_gradient * (self.columns / self.f_scale))
        return new

    # Accuracy

    @property
    def leeway(self) -> Vector:
        """How a feasible method holds each row: 0 exactly, 1 to rounding, infinity not at all."""
        if self._leeway[0] is not self.pinned:
            rounded = (self.pinned | ~self.curved)[self.n :]
            self._leeway = self.pinned, np.where(self.kept, rounded, math.inf)
        return self._leeway[1]

    @property
    def row_noise(self) -> float:
        """The relative error of the Jacobian."""
        if not self.differenced or self.differenced[-1] is self.objective:
            return 0.0
        differences = self.differences
        rows = [group for group in self.differenced if group is not self.objective]
        order = 2 / 3 if all(map(differences.uses_three_points, rows)) else 1 / 2
        noise = ROW_NOISE * self._row_offset * differences.precision**order
        return min(max(noise, differences.row_error), GREATEST_ROW_NOISE)

    def resolution(self, point: Point) -> float:
        """The distance in x over which rounding hides a change in a row."""
        return ROUNDING * self.differences.precision * point.size

    def rounding(self, point: Point) -> Vector:
        """The error to expect in each row's value."""
        return row_terms(point, ROUNDING * self.differences.precision)

    def f_noise(self, point: Point) -> float:
        """The error to expect in f."""
        differences = self.differences
        return ROUNDING * differences.precision * abs(point.f) + differences.noise / self.f_scale

    def gradient_noise(self, point: Point) -> float:
        """The error that rounding in f leaves in a differenced gradient, per relative change."""
        if self.objective not in self.differenced:
            return 0.0
        precision, scheme = self.differences.precision, self.objective.scheme
        is_central = scheme == "3-point" or (scheme is None and point.central)
        return ROUNDING * abs(point.f) * precision ** (2 / 3 if is_central else 1 / 2)

    def describe(self, j: int) -> str:
        """Row j as the user numbers it."""
        function = next(f for f in self.constraints if j < f.rows.stop)
        return function.name + (f" (row {j - function.start})" if function.size > 1 else "")
