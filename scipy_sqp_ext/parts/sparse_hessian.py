"""Models of the Lagrangian's Hessian for sparse problems, whose memory is linear in their size."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from scipy_sqp_ext._kernels.points import inner, largest, relative_length
from scipy_sqp_ext._kernels.secant import secant
from scipy_sqp_ext._typing import Matrix, Sides, Vector
from scipy_sqp_ext.linalg.low_rank import SparsePlusLowRank
from scipy_sqp_ext.linalg.sparse import Sparse, diagonal_matrix
from scipy_sqp_ext.parts.hessian import DAMPING
from scipy_sqp_ext.parts.replayed import fitted_diagonal, next_level
from scipy_sqp_ext.parts.subproblems import Direction, fitted_multipliers
from scipy_sqp_ext.problem.point import UNKNOWN, Point
from scipy_sqp_ext.problem.problem import Problem
from scipy_sqp_ext.problem.second_derivatives import SecondDerivatives, has_second_derivatives
from scipy_sqp_ext.problem.storage import LARGE
from scipy_sqp_ext.qp.program import QP
from scipy_sqp_ext.qp.sparse.program import SparseQP
from scipy_sqp_ext.qp.sparse.solver import ROUGH

TIGHTEST, LOOSEST = 1e-3, 0.03  # between these, a QP's accuracy is the last step's length
SHIFT_DECAY = 4.0  # a QP that is not convex first tries this much less than the last one needed
CUT, LEAST_CUT = 0.5, 1e-6  # a search that keeps less of the step calls for damping
DAMPED_SHARE = 0.3  # of the curvature that would have given the step that the search kept
DAMPING_DECAY = 10.0  # at each other step
UNFELT = 1e-12  # a smaller force of the damping is dropped
SETTLED = 1e-3  # a relative change in the multipliers that leaves the Hessian as good as it was
MEMORY = 10  # pairs that `LimitedMemory` keeps


@dataclass
class SparseModel:
    """A model, and what the last step has shown about how to solve the next QP.

    Attributes
    ----------
    planned : ndarray
        The step that the search is about to try.
    accuracy : float
        That of the next QP. Far from the solution a rough one serves as well (Murray and Prieto).
    damping : float
        A multiple of the identity that is added to the model since a search cut a step short.
    shift : float
        The last such multiple that a QP needed in order to be convex.
    last_convex : sparse matrix, optional
        The last Hessian that needed none.
    """

    matrix: Any
    planned: Vector = field(default_factory=lambda: UNKNOWN)
    accuracy: float = ROUGH
    damping: float = 0.0
    shift: float = 0.0
    last_convex: Any = None

    def guided(self, qp: QP, multipliers: Vector) -> QP:
        """The iterate's QP, with this knowledge."""
        assert isinstance(qp, SparseQP)
        qp.guess, qp.accuracy = multipliers, self.accuracy
        qp.shift, qp.likely_shift = self.damping, self.shift / SHIFT_DECAY
        qp.last_convex = self.last_convex
        return qp

    def expect(self, direction: Direction) -> None:
        """Take note of the direction that is about to be searched."""
        self.planned = direction.d
        if direction.shift > self.damping:
            self.shift = direction.shift
        elif isinstance(self, SparseNewton):
            self.last_convex = direction.qp.hessian

    def note_step(self, old: Point, new: Point) -> float:
        """Tighten the accuracy as the steps shrink. Returns the share that the search kept."""
        d = self.planned
        self.accuracy = min(max(relative_length(d, new.x), TIGHTEST), LOOSEST)
        return min(max(inner(new.x - old.x, d) / (inner(d, d) or 1), 0.0), 1.0)


@dataclass(kw_only=True)
class SparseNewton(SparseModel):
    """The second derivatives themselves, which the QP solver makes convex where it must.

    They are taken with `multipliers`, which move only as far as the search moved x.
    """

    source: SecondDerivatives
    multipliers: Vector

    def update(
        self, problem: Problem, old: Point, new: Point, multipliers: Vector, working_set: Sides
    ) -> None:
        """Evaluate the Hessian at `new`. One that is not finite leaves the model as it was."""
        d, t = self.planned, self.note_step(old, new)
        if t < CUT:
            curvature = abs(inner(d, self.matrix @ d)) / inner(d, d) + self.damping
            self.damping = max(self.damping, curvature * (1 / max(t, LEAST_CUT) - 1) * DAMPED_SHARE)
        else:
            self.damping /= DAMPING_DECAY
            if self.damping * largest(d) < UNFELT:
                self.damping = 0.0
        change = t * (multipliers - self.multipliers)
        if self.source.pairs:  # Second differences are dear, and blind to less than their step.
            is_near = relative_length(d, new.x) < problem.differences.precision**0.25
            if is_near and largest(change) < SETTLED * largest(multipliers):
                return
        self.multipliers = self.multipliers + change
        hessian = self.source.at(problem, new, self.multipliers)
        if hessian is not None and np.isfinite(hessian.data).all():
            self.matrix = hessian

    def adopt(self, matrix: Sparse) -> None:
        """An earlier run's model adds nothing to these, but its solution is likely to be near."""
        self.accuracy = TIGHTEST


@dataclass(kw_only=True)
class LimitedMemory(SparseModel):
    """Damped BFGS updates by the latest pairs, of a diagonal that is fitted to them."""

    pairs: Matrix
    level: float = 1.0

    def update(
        self, problem: Problem, old: Point, new: Point, multipliers: Vector, working_set: Sides
    ) -> None:
        """Remember the step, and rebuild the matrix."""
        self.note_step(old, new)
        s, y, ss, sy, _ = secant(old, new, multipliers)
        if not ss > 0:
            return
        self.pairs = np.concatenate([self.pairs[1 - MEMORY :], [[s, y]]])
        self.level = next_level(self.level, ss, sy)
        diagonal = fitted_diagonal(self.pairs, len(self.pairs), self.level, len(self.pairs) > 1)
        vectors, signs = (
            np.zeros((2 * len(self.pairs), s.size)),
            np.resize([-1.0, 1], 2 * len(self.pairs)),
        )
        for k, (s, y) in enumerate(self.pairs):
            modelled = diagonal * s + (signs * (vectors @ s))[: 2 * k] @ vectors[: 2 * k]
            old_curvature, curvature = s @ modelled, s @ y
            if curvature < DAMPING * old_curvature:
                theta = (1 - DAMPING) * old_curvature / (old_curvature - curvature)
                y, curvature = theta * y + (1 - theta) * modelled, DAMPING * old_curvature
            if 0 < old_curvature < np.inf and curvature < np.inf:
                vectors[2 * k], vectors[2 * k + 1] = (
                    modelled / old_curvature**0.5,
                    y / curvature**0.5,
                )
        self.matrix = SparsePlusLowRank(diagonal_matrix(diagonal), vectors, signs)

    def adopt(self, matrix: Sparse) -> None:
        """Start from the diagonal of the model that an earlier run ended with."""
        if (matrix.data > 0).all():
            self.matrix, self.level = matrix, float(np.median(matrix.data))


def sparse_start(
    problem: Problem, point: Point, known: tuple[Vector, Sides] | None, exact: bool
) -> tuple[SparseNewton | LimitedMemory, Vector, Sides] | None:
    """The best model there is, the multipliers and the working set. None if dense is better.

    The last two are fitted to the point unless they are `known`.
    """
    storage, n, source = problem.storage, problem.n, SecondDerivatives()
    has_hessians = exact and problem.has_hessians
    if exact and has_second_derivatives(problem) and source.learn(problem, point):
        if known is None:
            fit = fitted_multipliers(problem, point, accuracy=ROUGH)
            known = fit.multipliers, fit.working_set
        hessian = source.at(problem, point, known[0])
        if hessian is not None:
            if has_hessians and storage.prefers_dense([hessian], n, problem.m):
                return None
            if problem.nhev == 1:
                storage.reserve([hessian])
            if not np.isfinite(hessian.data).all():
                hessian = diagonal_matrix(np.ones(n))
            return SparseNewton(hessian, source=source, multipliers=known[0]), *known
    if storage.may_be_dense and n <= LARGE:
        return None
    storage.drops_products |= has_hessians
    known = known or (np.zeros(n + problem.m), np.zeros(n + problem.m, np.int8))
    return LimitedMemory(diagonal_matrix(np.ones(n)), pairs=np.empty((0, 2, n))), *known
