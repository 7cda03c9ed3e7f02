"""The problem as the methods see it: scaled, with bounds and rows numbered together."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import replace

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
from scipy_sqp_ext.problem.differences.scheme import Differences
from scipy_sqp_ext.problem.functions import Function
from scipy_sqp_ext.problem.model import Model
from scipy_sqp_ext.problem.point import UNKNOWN, Point
from scipy_sqp_ext.problem.differences.probing import estimate
from scipy_sqp_ext.problem.scaling import choose_units
from scipy_sqp_ext.problem.values import as_matrix
from scipy_sqp_ext.problem.workers import Workers

FEASIBLE = 1e-12  # in scaled units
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
        resuming: bool = False,
    ) -> None:
        self.constraints, self.differences = constraints, differences
        self.stays_feasible = stays_feasible
        self.n = n = x0.size
        self.x0 = np.minimum(np.maximum(x0, bounds[0]), bounds[1])
        self.model = Model(objective, constraints, self.x0, workers, not stays_feasible, resuming)
        self.objective, self.groups = self.model.objective, self.model.groups
        self.m = m = sum(function.size for function in constraints)

        self.lower, self.upper = np.empty(n + m), np.empty(n + m)
        self.lower[:n], self.upper[:n] = bounds
        self.curved = np.zeros(n + m, bool)
        self.linear: list[tuple[slice, Matrix]] = []
        for function in constraints:
            numbers = slice(n + function.start, n + function.start + function.size)
            self._set_limits(function, numbers)
            if function.matrix is not None:
                self.linear.append((function.rows, function.matrix))
            else:
                self.curved[numbers] = True
        self._sole_group = self.groups[0] if len(self.groups) == 1 and not self.linear else None
        self._estimated = [group for group in self.groups if group.scheme != "given"]
        self.differenced = [
            group for group in (self.objective, *self.groups) if group.scheme not in ("given", "cs")
        ]
        self.group_numbers = {group: i for i, group in enumerate(self.groups)}
        differences.tangents = [None] * len(self.groups)
        differences.precision = self.model.precision
        self.equal: Mask = self.lower == self.upper
        self.fixed: list[int] = self.equal[:n].nonzero()[0].tolist()
        self.kept: Mask = ~(self.curved & self.equal)[n:]
        self.pinned = np.zeros(n + m, bool)
        self.njev = self.nhev = 0
        self._leeway: tuple[Mask | None, Vector] = None, UNKNOWN
        self.latest: Point | None = None
        self.lowest: Point | None = None
        self._constant: tuple[Matrix, Matrix] | None = None
        self.set_units(np.ones(n + m), 1.0)

    def _set_limits(self, function: Function, numbers: slice) -> None:
        try:
            self.lower[numbers], self.upper[numbers] = function.lower, function.upper
        except ValueError:
            shapes = f"{np.shape(function.lower)} and {np.shape(function.upper)}"
            message = f"{function.name} has {function.size} values, but lb and ub have shapes"
            raise ValueError(f"{message} {shapes}.") from None

    def forget(self) -> None:
        """Drop all that was learnt from the constraints' values."""
        self.lowest, self.pinned = None, np.zeros(self.n + self.m, bool)
        self.differences.tangents = [None] * len(self.groups)
        self.differences.central = False
        self.set_units(np.ones(self.n + self.m), 1.0)

    # Points

    def at(self, raw_x: Vector) -> Point:
        """The point that the user calls `raw_x`, with the constraints evaluated."""
        if self._sole_group is not None:
            values = self.model.values_at(self._sole_group, raw_x)
        else:
            values = np.empty(self.m)
            for rows, matrix in self.linear:
                values[rows] = multiply(matrix, raw_x)
            for group in self.groups:
                values[group.rows] = self.model.values_at(group, raw_x)
        return Point(*locate(raw_x, values, self.scale, self.lower, self.upper))

    def move(self, point: Point, step: Vector, length: float = 1.0) -> Point:
        """The point ``x + length * step``, kept in the bounds, with the constraints evaluated."""
        return self.at(displace(point, step, length, self.lower, self.upper))

    def beside(self, raw_x: Vector, distances: Vector, seed: int = 0) -> Vector:
        """A point in the bounds, in no special direction, at most about this far from `raw_x`."""
        random, lower, upper = np.random.default_rng(seed), self.lower[: self.n], self.upper[: self.n]
        jump = distances * random.uniform(0.5, 1, self.n) * random.choice([-1, 1], self.n)
        is_outside = (raw_x + jump < lower) | (raw_x + jump > upper)
        return np.clip(raw_x + np.where(is_outside, -jump, jump), lower, upper)

    def evaluate(self, point: Point) -> float:
        """Fill in and return f. It is infinite if any function is not finite at the point."""
        if math.isnan(point.f):
            if point.violation < math.inf:
                point.raw_f = self.model.objective_at(point.raw_x)
                if self.model.precision > self.differences.precision:
                    self.differences.precision = self.model.precision
            point.f = point.raw_f / self.f_scale if math.isfinite(point.raw_f) else math.inf
            is_lower = self.lowest is None or point.raw_f < self.lowest.raw_f
            if is_lower and point.violation <= FEASIBLE and point.f < math.inf:
                self.lowest = point
        return point.f

    def linearise(self, point: Point) -> bool:
        """Fill in the Jacobian. False if it is not finite.

        The objective is left alone, unless the order of calls asks for it.
        """
        if point.jacobian is UNKNOWN:
            is_led = bool(self.groups) and self.model.objective_first
            self._take_slopes(point, is_led and self.evaluate(point) < math.inf)
        return point.jacobian is not UNKNOWN

    def differentiate(self, point: Point) -> bool:
        """Fill in f and all first derivatives. False if any is not finite."""
        if not (point.f < math.inf or self.evaluate(point) < math.inf):
            return False
        previous, self.latest = self.latest, point
        if point.jacobian is UNKNOWN:
            self._take_slopes(point, True, previous)
            if point.jacobian is UNKNOWN:
                return False
        if point.raw_gradient is UNKNOWN:
            objective = self.objective
            if objective.scheme == "given":
                point.raw_gradient = self.model.slopes_at(objective, point.raw_x)[0]
            else:
                point.raw_gradient = estimate(self, [objective], point, point.jacobian)[objective][0]
            self.njev += 1
        gradient = scale_gradient(point.raw_gradient, self.columns, self.f_scale)
        point.gradient = UNKNOWN if gradient is None else gradient
        return gradient is not None

    def _take_slopes(self, point: Point, with_objective: bool, near: Point | None = None) -> None:
        """The Jacobian, and with it the raw gradient if they are cheaper or safer together."""
        point.central = self.differences.central
        if self._constant is not None:
            point.jacobian, point.fixed_slopes = self._constant
            return
        if with_objective and self.objective.scheme == "given" and point.raw_gradient is UNKNOWN:
            point.raw_gradient = self.model.slopes_at(self.objective, point.raw_x)[0]
            self.njev += 1
        jacobian = self.raw_jacobian(point, with_objective, near)
        if self.fixed:
            point.fixed_slopes = jacobian[:, self.fixed]
        if scale_jacobian(jacobian, self.columns, self.scale):
            point.jacobian = jacobian
            if not self.groups:
                self._constant = jacobian, point.fixed_slopes

    def raw_jacobian(
        self, point: Point, with_objective: bool = False, near: Point | None = None
    ) -> Matrix:
        """A new Jacobian in the user's units. Its probes may give the point its gradient too."""
        x, sole, objective = point.raw_x, self._sole_group, self.objective
        if sole is not None and sole.scheme == "given":
            return self.model.slopes_at(sole, x).copy()
        jacobian = np.empty((self.m, self.n))
        for rows, matrix in self.linear:
            jacobian[rows] = matrix
        for group in self.groups:
            if group.scheme == "given":
                jacobian[group.rows] = self.model.slopes_at(group, x)
        if not self._estimated:
            return jacobian
        is_joint = with_objective and point.raw_gradient is UNKNOWN
        guess = self._guess_jacobian(near) if is_joint and self.stays_feasible else UNKNOWN
        slopes = estimate(self, [objective] * is_joint + self._estimated, point, guess)
        if self.stays_feasible and not all(np.isfinite(part).all() for part in slopes.values()):
            # The guess was poor. The gradient must wait for the Jacobian.
            is_joint, slopes = False, estimate(self, self._estimated, point, guess)
        for group in self._estimated:
            jacobian[group.rows] = slopes[group]
        if is_joint:
            point.raw_gradient = slopes[objective][0]
            self.njev += 1
        return jacobian

    def _guess_jacobian(self, near: Point | None) -> Matrix:
        if near is None or near.jacobian is UNKNOWN or not np.array_equal(near.units, self.scale):
            return np.zeros((self.m, self.n))
        return near.jacobian

    def redifferentiated(self, point: Point) -> Point | None:
        """The point with its differences taken anew, or None if they are not finite."""
        new, objective = replace(point), self.objective
        self.differences.central |= point.central  # It must stay as accurate as it claims.
        has_gradient = point.gradient is not UNKNOWN
        groups = [group for group in self.differenced if has_gradient or group is not objective]
        slopes = estimate(self, groups, point, point.jacobian, afresh=True)
        if objective in self.differenced:
            new.raw_gradient = slopes.pop(objective)[0] if has_gradient else UNKNOWN
            self.njev += has_gradient
        if slopes:
            new.jacobian = point.jacobian.copy()
        for group, rows in slopes.items():
            new.jacobian[group.rows] = rows * self.columns / self.scale[self.n :][group.rows, None]
        if not np.isfinite(new.jacobian).all():
            return None
        return new if not has_gradient or self.differentiate(new) else None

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
