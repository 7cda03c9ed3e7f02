"""The user's second derivatives as a positive definite model."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial

import numpy as np
from scipy.linalg import eigh, svd
from scipy.linalg.lapack import dpotrf

from scipy_sqp_ext import linalg
from scipy_sqp_ext._kernels.points import largest
from scipy_sqp_ext._kernels.secant import secant
from scipy_sqp_ext._typing import Mask, Matrix, Sides, Vector
from scipy_sqp_ext.parts.trials import may_call
from scipy_sqp_ext.problem.point import UNKNOWN, Point
from scipy_sqp_ext.problem.problem import Problem

RANK = 1e-9  # singular values below this share of the largest count as zero
FLATTEST = 1e-12  # the least curvature kept, as a share of the greatest
LONGEST_STEP = 10.0  # relative to x, along a direction without positive curvature
COUPLING = 1e-3  # nor may a move across the constraints drag x far along such a direction
ACROSS = 1e-4  # the least curvature across the active constraints, as a share of the slope
FEW_VARIABLES = 100  # beyond, eigenvalues cost more than the iterations that they save
STIFFEST = 1e6  # the most curvature across the active constraints, over the Hessian's size
RUNG = 4.0  # an added curvature is within this factor of the least that would do
CLEARANCE = 1.3  # it is then multiplied by this, so that the matrix is not nearly singular


@dataclass
class Augmentation:
    """Makes H definite as ``H + stiffness N'N + shift I``, by Cholesky factorisations alone.

    The second term, in the active normals N, leaves the step as it is, and is enough where H is
    definite along them (Finsler's lemma). The third is for elsewhere. Each is sought near its last
    value. `springs` is the curvature that each constraint has gained, in its own units.
    """

    stiffness: float = 0.0
    shift: float = 0.0
    springs: Vector = field(default_factory=lambda: UNKNOWN)

    def applied(self, hessian: Matrix, point: Point, active: Mask, multipliers: Vector) -> Matrix:
        """The definite matrix."""
        self.springs = UNKNOWN
        if _is_definite(hessian):
            return hessian
        n, unit = point.x.size, point.sizes
        lengths = np.maximum(np.append(unit, linalg.row_norms(point.jacobian, unit)), FLATTEST)
        normals = linalg.scaled(point.jacobian[active[n:]], 1 / lengths[n:][active[n:]], unit)
        across = linalg.gram(normals) if normals.size else np.zeros((n, n))
        across.flat[:: n + 1] += active[:n]
        scaled, trial = linalg.scaled(hessian, unit, unit), np.empty((n, n))
        slopes = largest(point.gradient * unit)
        size = max(np.abs(scaled).sum(axis=1).max(), slopes, FLATTEST)  # No eigenvalue is larger.

        def mended(stiffness: float, shift: float) -> Matrix:
            np.add(np.multiply(across, stiffness, out=trial), scaled, out=trial)
            trial.flat[:: n + 1] += shift
            return trial

        def suffices(stiffness: float, shift: float) -> bool:
            return _is_definite(mended(stiffness, shift), overwrite=True)

        stiffest, shift = STIFFEST * size, 0.0
        if not suffices(stiffest, shift):
            pulls = point.gradient - linalg.transposed_times(point.jacobian, multipliers[n:])
            least = max(largest(pulls * unit * ~active[:n]) / LONGEST_STEP, RANK * size)
            self.shift = _least(partial(suffices, stiffest), self.shift, least, max(size, least))
            shift = CLEARANCE * self.shift
        least = max(ACROSS * slopes, FLATTEST * size)
        self.stiffness = _least(partial(suffices, shift=shift), self.stiffness, least, stiffest)
        self.springs = CLEARANCE * self.stiffness * active / lengths**2
        return linalg.scaled(mended(CLEARANCE * self.stiffness, shift), 1 / unit, 1 / unit)

    def unloaded(self, point: Point, multipliers: Vector, working_set: Sides) -> Vector:
        """The multipliers of the QP at the point, less the part that only balanced the springs."""
        if self.springs is UNKNOWN:
            return multipliers
        travel = np.where(working_set > 0, point.lower, np.where(working_set < 0, point.upper, 0))
        return multipliers - self.springs * travel


def _least(suffices: Callable[[float], bool], guess: float, low: float, high: float) -> float:
    """About the least value that suffices, by bisection of its logarithm. `high` must."""
    guesses = [guess * RUNG, guess / RUNG, guess]
    while RUNG * low < high < math.inf:
        middle = guesses.pop() if guesses else math.sqrt(low) * math.sqrt(high)
        if low < middle < high:
            low, high = (low, middle) if suffices(middle) else (middle, high)
    return high


@dataclass
class ExactHessian:
    """The Hessian of the Lagrangian, made convex without changing the Newton step."""

    matrix: Matrix
    augmentation: Augmentation = field(default_factory=Augmentation)

    def update(
        self, problem: Problem, old: Point, new: Point, multipliers: Vector, working_set: Sides
    ) -> None:
        """Evaluate the Hessian at `new`. One that is not finite leaves the model as it was."""
        multipliers = self.augmentation.unloaded(old, multipliers, working_set)
        hessian = self.second_derivatives(problem, new, multipliers)
        if not np.isfinite(hessian).all():
            return
        active = (working_set != 0) | problem.equal
        if problem.n <= FEW_VARIABLES:
            self.matrix = convexified(hessian, new, active)
        else:
            self.matrix = self.augmentation.applied(hessian, new, active, multipliers)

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


def _is_definite(matrix: Matrix, overwrite: bool = False) -> bool:
    least = FLATTEST * matrix.diagonal()
    if not (least > 0).all():
        return False
    factor, failure = dpotrf(matrix.T, lower=True, clean=False, overwrite_a=overwrite)
    return not failure and bool((factor.diagonal() ** 2 > least).all())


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
