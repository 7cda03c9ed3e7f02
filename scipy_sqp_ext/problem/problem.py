"""The problem as the methods see it: a scaled model with its derivatives and its units."""

from __future__ import annotations

from typing import Any

import numpy as np
from scipy.sparse.linalg import LinearOperator

from scipy_sqp_ext import linalg
from scipy_sqp_ext._kernels.checks import is_finite
from scipy_sqp_ext._kernels.limits import largest_offset
from scipy_sqp_ext._kernels.points import scale_jacobian
from scipy_sqp_ext._typing import Matrix, Vector
from scipy_sqp_ext.problem.differences.probing import estimate
from scipy_sqp_ext.problem.differences.scheme import Differences
from scipy_sqp_ext.problem.functions import Function
from scipy_sqp_ext.problem.model import Model
from scipy_sqp_ext.problem.point import UNKNOWN, Point
from scipy_sqp_ext.problem.scaled import ScaledModel
from scipy_sqp_ext.problem.scaling import choose_units
from scipy_sqp_ext.problem.storage import Storage, assembled
from scipy_sqp_ext.problem.values import as_matrix, columns_of
from scipy_sqp_ext.qp.sparse.factors import Workspace

USUAL_OFFSET = 10.0  # a row whose limit is more than this many units is noisier in proportion


class Problem(ScaledModel):
    """Methods get points from `move`, and ask for f and the derivatives when they need them.

    `latest` is the last point worth differentiating, to return if a budget runs out there.
    `has_bounds` says whether the call gave any, finite or not. `row_offset` is the factor by which
    large limits add to the error of the groups in `differenced_rows`.
    """

    has_bounds = False

    def __init__(
        self,
        model: Model,
        x0: Vector,
        bounds: tuple[Vector, Vector],
        differences: Differences,
        stays_feasible: bool,
        storage: Storage,
    ) -> None:
        super().__init__(model, x0, bounds, differences, stays_feasible, storage)
        for group in self.groups if storage.is_sparse else ():
            group.keep_sparse(True)
        self._estimated = [group for group in self.groups if group.scheme != "given"]
        self.differenced_rows = [group for group in self.differenced if group is not self.objective]
        self.nhev = 0
        differences.tangents = [None] * len(self.groups)
        self.set_units(self.scale, self.f_scale)

    def forget(self) -> None:
        """Drop all that was learnt from the constraints' values."""
        self.lowest, self.pinned = None, np.zeros(self.n + self.m, bool)
        self.differences.tangents = [None] * len(self.groups)
        self.differences.central = self.differences.has_room = False
        self.set_units(np.ones(self.n + self.m), 1.0)

    # Storage

    def make_dense(self) -> None:
        """Keep dense matrices from now on. Points made before must go through `convert`."""
        self.storage.is_sparse, self.constant_jacobian = False, None
        self.storage.workspace = Workspace()
        self.linear = [(rows, linalg.as_array(matrix)) for rows, matrix in self.linear]
        for group in self.groups:
            group.keep_sparse(False)

    def _assembled(self, blocks: list[tuple[Any, Matrix]]) -> Matrix:
        """The Jacobian from each function's rows. The first one may show that dense is better."""
        storage = self.storage
        if storage.is_sparse and storage.is_untried:
            storage.is_untried = False
            matrices = [block for _, block in blocks]
            if storage.prefers_dense(matrices, self.n, self.m):
                self.make_dense()
            else:
                storage.reserve(matrices)
        return assembled(blocks, self.m, self.n, storage.is_sparse)

    # First derivatives

    def estimated_gradient(self, point: Point) -> Vector:
        """The objective's differences in the user's units, at a point that has its Jacobian."""
        (slopes,) = estimate(self, [self.objective], point, point.jacobian).values()
        return slopes.ravel()

    def raw_jacobian(
        self, point: Point, with_objective: bool = False, near: Point | None = None
    ) -> Matrix:
        """A new Jacobian in the user's units. Its probes may give the point its gradient too."""
        return self._assembled(self.jacobian_blocks(point, with_objective, near))

    def estimated_blocks(
        self, point: Point, with_objective: bool, near: Point | None
    ) -> list[tuple[Any, Matrix]]:
        """The numbers and the slopes of the rows that have no `jac`."""
        objective = self.objective
        is_joint = with_objective and point.raw_gradient is UNKNOWN
        guess = self._guess_jacobian(near) if is_joint and self.stays_feasible else UNKNOWN
        slopes = estimate(self, [objective] * is_joint + self._estimated, point, guess)
        if self.stays_feasible and not all(map(is_finite, map(linalg.entries, slopes.values()))):
            # The guess was poor. The gradient must wait for the Jacobian.
            is_joint, slopes = False, estimate(self, self._estimated, point, guess)
        if is_joint:
            point.raw_gradient = slopes[objective][0]
            self.njev += 1
        return [(group.rows, slopes[group]) for group in self._estimated]

    def _guess_jacobian(self, near: Point | None) -> Matrix:
        if near is None or near.jacobian is UNKNOWN or near.units.tobytes() != self.scale.tobytes():
            return assembled([], self.m, self.n, self.storage.is_sparse)
        return near.jacobian

    def redifferentiated(self, point: Point) -> Point | None:
        """The point with its differences taken anew, or None if they are not finite."""
        new, objective = point.replace(), self.objective
        self.differences.central |= point.central  # It must stay as accurate as it claims.
        has_gradient = point.gradient is not UNKNOWN
        groups = [group for group in self.differenced if has_gradient or group is not objective]
        slopes = estimate(self, groups, point, point.jacobian, afresh=True)
        if objective in self.differenced:
            new.raw_gradient = slopes.pop(objective)[0] if has_gradient else UNKNOWN
            self.njev += has_gradient
        if slopes:
            blocks: list[tuple[Any, Matrix]] = [
                (rows, point.jacobian[rows]) for rows, _ in self.linear
            ]
            for group in self.groups:
                rows = group.rows
                block = (
                    self._scaled(slopes[group], rows) if group in slopes else point.jacobian[rows]
                )
                blocks.append((rows, block))
            new.jacobian = self._assembled(blocks)
        if not np.isfinite(linalg.entries(new.jacobian)).all():
            return None
        return new if not has_gradient or self.differentiate(new) else None

    def _scaled(self, slopes: Matrix, rows: Any) -> Matrix:
        units = self.scale[self.n :][rows]
        if linalg.is_sparse(slopes):
            return linalg.scaled(slopes, 1 / units, self.columns)
        return slopes * self.columns / units[:, None]

    # Second derivatives

    def lagrangian_hessian(self, point: Point, multipliers: Vector) -> Matrix:
        """The second derivatives of f - multipliers'c, from the user's functions."""
        objective, n = self.objective.members[0], self.n
        total = self._hessian_of(objective, point, *objective.args) / self.f_scale
        weights = -multipliers[n:] / self.scale[n:]
        for function in self.constraints:
            if function.hess is not None and weights[function.rows].any():
                total += self._hessian_of(function, point, weights[function.rows].copy())
        self.nhev += 1
        total[self.equal[:n]] = total[:, self.equal[:n]] = 0
        return np.ascontiguousarray((total + total.T) * np.outer(self.columns / 2, self.columns))

    def _hessian_of(self, function: Function, point: Point, *args: Any) -> Matrix:
        call = self.objective.as_caller
        value = call(function.hess, point.raw_x.copy(), *args)
        if isinstance(value, LinearOperator):
            value = call(columns_of, value, lambda: self.objective.check_budget(0))
        is_objective = function is self.objective.members[0]
        name = "The value of hess" if is_objective else f"The Hessian of {function.name}"
        return as_matrix(value, (self.n, self.n), name)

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
        self.constant_jacobian = None
        if self.differenced_rows:
            offset = largest_offset(self.lower, self.upper, scale, self.curved)
            self.row_offset = max(offset / USUAL_OFFSET, 1)

    def rescale(self, point: Point) -> Point:
        """Choose units that suit the point, and return it in them."""
        n, has_objective = self.n, point.gradient is not UNKNOWN
        gradient = point.gradient * self.f_scale if has_objective else np.zeros(n)
        level = abs(point.raw_f) if has_objective else 0.0
        noise = self.differences.noise
        self.set_units(*choose_units(point, gradient, level, noise, self.njev <= 1))
        return self.convert(point)

    def convert(self, point: Point) -> Point:
        """A linearised point in the present units."""
        ratio = self.scale / point.units
        new = Point(point.raw_x, point.raw[self.n :], self.scale, self.lower, self.upper)
        new.jacobian, new.central = point.jacobian.copy(), point.central
        if not self.storage.is_sparse:
            new.jacobian = linalg.as_array(new.jacobian)
        new.fixed_slopes = point.fixed_slopes
        # A slope that overflows only in the new units is capped, since the point must stay usable.
        if not scale_jacobian(new.jacobian, ratio[: self.n], ratio):
            np.nan_to_num(linalg.entries(new.jacobian), copy=False)
        if point.gradient is not UNKNOWN:
            new.raw_f, new.f = point.raw_f, point.raw_f / self.f_scale
            new.raw_gradient = point.raw_gradient
            if not self.differentiate(new):
                new.gradient = np.nan_to_num(new.raw_gradient * (self.columns / self.f_scale))
        return new
