"""The user's second derivatives as a positive definite model."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np
from scipy.linalg import eigh, svd
from scipy.linalg.lapack import dpotrf

from scipy_sqp_ext._kernels.secant import secant
from scipy_sqp_ext._typing import Mask, Matrix, Sides, Vector
from scipy_sqp_ext.parts.search import may_call
from scipy_sqp_ext.problem.point import Point
from scipy_sqp_ext.problem.problem import Problem

RANK = 1e-9  # singular values below this share of the largest count as zero
FLATTEST = 1e-12  # the least curvature kept, as a share of the greatest
LONGEST_STEP = 10.0  # relative to x, along a direction without positive curvature
COUPLING = 1e-3  # nor may a move across the constraints drag x far along such a direction
ACROSS = 1e-4  # the least curvature across the active constraints, as a share of the slope


@dataclass
class ExactHessian:
    """The Hessian of the Lagrangian, made convex without changing the Newton step."""

    matrix: Matrix

    def update(
        self, problem: Problem, old: Point, new: Point, multipliers: Vector, working_set: Sides
    ) -> None:
        """Evaluate the Hessian at `new`. One that is not finite leaves the model as it was."""
        hessian = self.second_derivatives(problem, new, multipliers)
        if np.isfinite(hessian).all():
            self.matrix = convexified(hessian, new, (working_set != 0) | problem.equal)

    def second_derivatives(self, problem: Problem, point: Point, multipliers: Vector) -> Matrix:
        """Those of the Lagrangian."""
        return problem.lagrangian_hessian(point, multipliers)

    def adopt(self, matrix: Matrix) -> None:
        """An earlier run's model adds nothing to exact derivatives."""


@dataclass
class DifferencedHessian(ExactHessian):
    """The same, from differences of the first derivatives that the user gives."""

    def second_derivatives(self, problem: Problem, point: Point, multipliers: Vector) -> Matrix:
        """One gradient along each axis of the last model, at probes that the method may call.

        Along the coordinates, the error of the steep curvatures would swamp the gentle ones.
        """
        free, sizes = ~problem.equal[: problem.n], point.sizes
        length = math.sqrt(problem.differences.precision)
        steps, changes = [], []
        for axis in _eigh((self.matrix * np.outer(sizes, sizes))[np.ix_(free, free)])[1].T:
            way = np.zeros(problem.n)
            way[free] = axis * sizes[free]
            for sign in (1, -1):
                probe = problem.move(point, way, sign * length)
                if may_call(problem, point, probe) and problem.differentiate(probe):
                    s, y, *_ = secant(point, probe, multipliers)
                    steps.append(s)
                    changes.append(y)
                    break
        problem.latest = point
        if not steps:
            return self.matrix
        S = np.array(steps)
        # Each product is taken from the change along the gentler of its two axes.
        products = np.triu(np.array(changes) @ S.T)
        inverse = np.linalg.pinv(S / sizes) / sizes[:, None]
        return np.ascontiguousarray(inverse @ (products + np.triu(products, 1).T) @ inverse.T)


def convexified(hessian: Matrix, point: Point, active: Mask) -> Matrix:
    """A positive definite matrix that gives the same step as `hessian` on the active set.

    With Z spanning the null space of the active normals and Y the rest, that step depends only
    on the blocks Z'HZ and Z'HY. Near a strict minimiser Z'HZ is positive definite, so it is
    enough to mend the Schur complement in Y. Elsewhere Z'HZ is mended too.
    """
    if _is_definite(hessian):
        return hessian
    n, unit = point.x.size, point.sizes
    normals = np.concatenate([np.eye(n)[active[:n]], point.jacobian[active[n:]] * unit])
    basis, rank = _basis(normals)
    y, z = slice(rank), slice(rank, n)
    blocks = (basis * unit) @ hessian @ (basis * unit).T
    slopes = np.abs(point.gradient * unit).max()
    floor = FLATTEST * max(np.abs(blocks).max(), slopes, FLATTEST)

    curvatures, axes = _eigh(blocks[z, z])
    coupling = axes.T @ blocks[z, y]
    pulls = np.maximum(
        np.abs(axes.T @ basis[z] @ (point.gradient * unit)),
        COUPLING * np.abs(coupling).max(axis=1, initial=0),
    )
    mended = np.maximum(np.maximum(-curvatures, pulls / LONGEST_STEP), floor)
    curvatures = np.where(curvatures > floor, curvatures, mended)
    blocks[z, z] = axes * curvatures @ axes.T

    implied = coupling.T @ (coupling / curvatures[:, None])
    curvatures, axes = _eigh(blocks[y, y] - implied)
    least = max(ACROSS * slopes, floor, RANK * np.abs(implied).max(initial=0))
    blocks[y, y] = implied + axes * np.maximum(curvatures, least) @ axes.T
    convex = (basis / unit).T @ blocks @ (basis / unit)
    convex = np.ascontiguousarray((convex + convex.T) / 2)
    if not _is_definite(convex):  # Rounding in the rotations has undone the smallest curvatures.
        convex += np.diag(10 * FLATTEST * np.abs(blocks).max() / unit**2)
    return convex


def _is_definite(matrix: Matrix) -> bool:
    factor, failure = dpotrf(matrix)
    return not failure and bool((factor.diagonal() ** 2 > FLATTEST * matrix.diagonal()).all())


def _basis(normals: Matrix) -> tuple[Matrix, int]:
    """Orthonormal rows, of which the first few span the normals, and how many those are."""
    lengths = np.abs(normals).max(axis=1)
    if not lengths.any():
        return np.eye(normals.shape[1]), 0
    normals = normals[lengths > 0] / lengths[lengths > 0, None]
    # With more normals than variables the basis is whole anyway, and the other factor is huge.
    is_wide = len(normals) < normals.shape[1]
    _, singular, basis = svd(normals, full_matrices=is_wide, lapack_driver="gesvd")
    return basis, int((singular > RANK * singular[0]).sum())


def _eigh(matrix: Matrix) -> tuple[Vector, Matrix]:
    return eigh(matrix, check_finite=False) if matrix.size else (np.empty(0), matrix)
