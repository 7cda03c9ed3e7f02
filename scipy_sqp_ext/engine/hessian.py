"""Positive definite models of the Lagrangian's Hessian."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Protocol

import numpy as np
from scipy.linalg import LinAlgError, cho_factor, eigh, svd

from scipy_sqp_ext._kernels.secant import damped_bfgs, secant_pair
from scipy_sqp_ext._typing import Matrix, Sides, Vector
from scipy_sqp_ext.problem.point import Point
from scipy_sqp_ext.problem.problem import Problem

RANK = 1e-9  # singular values below this share of the largest count as zero
FLATTEST = 1e-12  # the least curvature kept, as a share of the greatest
LONGEST_STEP = 10.0  # relative to x, along a direction without positive curvature


class HessianModel(Protocol):
    """What the loop and the methods need of a model. It is a dataclass of numbers and arrays."""

    matrix: Matrix

    def update(
        self, problem: Problem, old: Point, new: Point, multipliers: Vector, working_set: Sides
    ) -> None:
        """Make `matrix` the model at `new`."""
        ...

    def adopt(self, matrix: Matrix) -> None:
        """Start from the model that an earlier run ended with."""
        ...


def secant(
    old: Point, new: Point, multipliers: Vector
) -> tuple[Vector, Vector, float, float, float]:
    """The step s, the change y in the Lagrangian's gradient, and s's, s'y and y'y."""
    return secant_pair(
        old.x, old.gradient, old.jacobian, new.x, new.gradient, new.jacobian, multipliers
    )


@dataclass
class DampedBFGS:
    """The BFGS update with Powell's (1978) damping.

    While `unscaled` is set, the first pair with s'y > 0 replaces the matrix by (s'y / s's) I
    before it is used.
    """

    matrix: Matrix
    threshold: float = 0.2
    unscaled: bool = True

    def update(
        self, problem: Problem, old: Point, new: Point, multipliers: Vector, working_set: Sides
    ) -> None:
        """Make the model agree with the change in the Lagrangian's gradient."""
        s, y, ss, sy, _ = secant(old, new, multipliers)
        if self.unscaled and sy > 1e-6 * ss:
            self.matrix = sy / ss * np.eye(s.size)
        self.unscaled = False
        damped_bfgs(self.matrix, s, y, self.threshold)

    def adopt(self, matrix: Matrix) -> None:
        """Start from the model that an earlier run ended with."""
        self.matrix, self.unscaled = matrix, False


@dataclass
class ExactHessian:
    """The user's second derivatives, made convex without changing the Newton step."""

    matrix: Matrix

    def update(
        self, problem: Problem, old: Point, new: Point, multipliers: Vector, working_set: Sides
    ) -> None:
        """Evaluate the Hessian at `new`. One that is not finite leaves the model as it was."""
        hessian = problem.lagrangian_hessian(new, multipliers)
        if np.isfinite(hessian).all():
            self.matrix = convexified(hessian, new, working_set != 0)

    def adopt(self, matrix: Matrix) -> None:
        """An earlier run's model adds nothing to exact derivatives."""


def convexified(hessian: Matrix, point: Point, active: np.typing.NDArray[np.bool_]) -> Matrix:
    """A positive definite matrix that gives the same step as `hessian` on the working set.

    With Z spanning the null space of the active normals and Y the rest, that step depends only
    on the blocks Z'HZ and Z'HY. Near a strict minimiser Z'HZ is positive definite, so it is
    enough to mend the Schur complement in Y. Elsewhere Z'HZ is mended too.
    """
    n = point.x.size
    # Equilibrate, so that "small" does not depend on the variables' sizes.
    sizes = np.abs(hessian).max(axis=1)
    unit = point.sizes
    hessian = hessian * unit * unit[:, None]
    if _is_definite(hessian):
        return hessian / unit / unit[:, None]
    normals = np.concatenate([np.eye(n)[active[:n]], point.jacobian[active[n:]] * unit])
    normals /= np.maximum(np.abs(normals).max(axis=1, keepdims=True), 1e-300)
    basis, rank = np.eye(n), 0
    if len(normals):
        _, singular, basis = svd(normals, lapack_driver="gesvd")
        rank = int((singular > RANK * singular[0]).sum())
    y, z = slice(rank), slice(rank, n)
    rotated, slopes = basis @ hessian @ basis.T, basis @ (point.gradient * unit)
    floor = FLATTEST * max(np.abs(rotated).max(), np.abs(slopes).max(), FLATTEST)

    curvatures, axes = eigh(rotated[z, z]) if rank < n else (np.empty(0), np.empty((0, 0)))
    coupling = axes.T @ rotated[z, y]
    doubtful = np.maximum(
        np.abs(axes.T @ slopes[z]), np.abs(coupling).max(axis=1, initial=0) * 1e-3
    )
    curvatures = np.where(
        curvatures > floor,
        curvatures,
        np.maximum(np.maximum(-curvatures, doubtful / LONGEST_STEP), floor),
    )
    implied = coupling.T @ (coupling / curvatures[:, None])
    rotated[z, z] = axes * curvatures @ axes.T
    if rank:
        values, vectors = eigh(rotated[y, y] - implied)
        least = max(1e-4 * np.abs(slopes).max(), floor, 1e-8 * np.abs(implied).max())
        rotated[y, y] = (
            implied + vectors * np.maximum(values * 1, np.maximum(-values * 0, least)) @ vectors.T
        )
    mended = basis.T @ rotated @ basis / unit / unit[:, None]
    return np.ascontiguousarray((mended + mended.T) / 2)


def _is_definite(matrix: Matrix) -> bool:
    try:
        factor = cho_factor(matrix, check_finite=False)[0]
    except LinAlgError:
        return False
    return bool((factor.diagonal() ** 2 > FLATTEST * matrix.diagonal()).all())
