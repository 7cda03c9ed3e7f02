"""The one linear system behind every step of the sparse solver.

It is factorised with a small regularisation, which makes it quasi-definite, so that no pivoting
is needed and dependent rows do no harm. Solutions are then refined against the true matrix.
"""

from __future__ import annotations

import math

import numpy as np

from scipy_sqp_ext._kernels.csr import is_dominant, product
from scipy_sqp_ext._kernels.interrupts import seconds_left
from scipy_sqp_ext._kernels.points import largest
from scipy_sqp_ext._typing import Matrix, Vector
from scipy_sqp_ext.linalg.low_rank import SparsePlusLowRank
from scipy_sqp_ext.qp.sparse.program import SparseQP

REGULARISATION = 1e-10
SLIGHT = 1e-6  # of that, for a row that has a diagonal entry of its own
STIFFENING, MOST_STIFFENING = 30.0, 1e5  # of the regularisation, when the factors prove useless
UNSTABLE = 0.1  # they are if rounding leaves this share of the right side
MOST_REFINEMENTS = 10
STAGNATION = 0.8  # a refinement that leaves more of the residual than this is the last
FIRST_SHIFT = 1e-4  # of the Hessian's largest entry
SHIFT_GROWTH, LARGEST_SHIFT = 5.0, 1e20


class KKTSystem:
    """``[[H + shift I + diag(d[:n]), A'], [A, -diag(d[n:])]]`` for one QP and any d.

    An infinite entry of d leaves that variable or row out. `shift` only ever grows.
    """

    def __init__(self, qp: SparseQP) -> None:
        self.qp, self.n, self.shift = qp, qp.gradient.size, qp.shift
        self.factors = qp.workspace.factors_for(qp.base, qp.rows)
        self.low_rank = qp.hessian if isinstance(qp.hessian, SparsePlusLowRank) else None
        self.is_convex = qp.is_convex or is_dominant(qp.base)
        self.diagonal: Vector = np.empty(0)
        self.stiffening, self.factorisations = 1.0, 0
        self._token = object()
        self._woodbury: tuple[Matrix, Matrix] | None = None

    def factorise(self, diagonal: Vector) -> bool:
        """Factorise for d. True if the Hessian is definite on the null space that d leaves."""
        self.diagonal = diagonal
        self._load()
        self.factorisations += 1
        return self.is_convex or self.factors.positive_pivots() == self.n

    def convexify(self) -> bool:
        """Raise the shift until `factorise` is true. False if no shift is enough."""
        first = self.qp.likely_shift or FIRST_SHIFT * largest(self.qp.base.data)
        while self.shift < LARGEST_SHIFT:
            self.shift = max(SHIFT_GROWTH * self.shift, first, REGULARISATION)
            if self.factorise(self.diagonal):
                return True
        return False

    def _load(self) -> None:
        seconds_left()
        qp, full = self.qp, self.stiffening * REGULARISATION
        # Tiny pivots are harmless where refinement checks the outcome, but not to the inertia.
        slight = full * SLIGHT if self.is_convex and self.stiffening == 1 else full
        self.factors.triangle.load(qp.base, qp.rows, self.diagonal, self.shift, full, slight)
        self.factors.update()
        self.factors.owner = self._token
        if self.low_rank is not None and self.low_rank.signs.size:
            vectors = np.zeros((self.low_rank.signs.size, self.factors.size))
            vectors[:, : self.n] = self.low_rank.vectors * (self.diagonal[: self.n] < math.inf)
            solved = np.array([self.factors.solve(vector) for vector in vectors])
            capacitance = np.diag(self.low_rank.signs) + vectors @ solved.T
            is_sound = np.isfinite(capacitance).all()
            self._woodbury = (solved, np.linalg.pinv(capacitance, 0.0)) if is_sound else None

    def rough_solution(self, right: Vector) -> Vector:
        """The solution for the regularised matrix, unchecked."""
        if self.factors.owner is not self._token:
            self._load()
        solution = self.factors.solve(right)
        if self._woodbury is not None:
            solved, inverse = self._woodbury
            solution -= inverse @ (solved @ right) @ solved
        return solution

    def solve(self, right: Vector, dual: float, primal: float) -> tuple[Vector, float]:
        """A solution whose two blocks of residuals aim to be below `dual` and `primal`.

        Also returns the residual in multiples of those. `right` is zero where d is infinite.
        """
        while True:
            solution, error = self._refined(right, (1 / dual, 1 / primal))
            if error <= 1 or self.stiffening >= MOST_STIFFENING or not self._is_unstable(right):
                return solution, error
            self.stiffening *= STIFFENING
            self._load()

    def _is_unstable(self, right: Vector) -> bool:
        """Whether rounding in the factors does more harm than their regularisation."""
        solution = self.rough_solution(right)
        residual, _ = self._residual(right, solution, (1.0, 1.0))
        residual -= self.factors.triangle.regularisation() * solution
        scale = largest(right[self.diagonal < 1]) or largest(right)
        return not (np.isfinite(residual).all() and largest(residual) <= UNSTABLE * scale)

    def _residual(
        self, right: Vector, solution: Vector, weights: tuple[float, float]
    ) -> tuple[Vector, float]:
        if self.low_rank is not None:
            right, is_kept = right.copy(), self.diagonal[: self.n] < math.inf
            right[: self.n] -= self.low_rank.low_rank_times(solution[: self.n]) * is_kept
        return self.factors.triangle.residual(right, solution, *weights)

    def _refined(self, right: Vector, weights: tuple[float, float]) -> tuple[Vector, float]:
        """Generalised conjugate residuals.

        Plain refinement crawls along the few smooth modes of a fine discretisation, whose
        singular values are below the regularisation.
        """
        solution = self.rough_solution(right)
        residual, error = self._residual(right, solution, weights)
        if not 1 < error < math.inf:
            return solution, error
        n, zero, length = self.n, np.zeros(right.size), residual @ residual
        earlier: list[tuple[Vector, Vector]] = []
        for _ in range(MOST_REFINEMENTS):
            plain = residual / weights[1]
            plain[:n] *= weights[1] / weights[0]
            step = self.rough_solution(plain)
            change, _ = self._residual(zero, step, weights)
            for old_step, old_change in earlier:
                overlap = old_change @ change
                step -= overlap * old_step
                change -= overlap * old_change
            size = math.sqrt(change @ change)
            if not 0 < size < math.inf:
                break
            step /= size
            change /= size
            along = change @ residual
            solution -= along * step
            residual -= along * change
            error, last, length = largest(residual), length, residual @ residual
            if error <= 1 or length > STAGNATION**2 * last:
                break
            earlier.append((step, change))
        return solution, error

    def minimiser(
        self, gradient: Vector, targets: Vector, dual: float, primal: float
    ) -> tuple[Vector, Vector, float]:
        """The x that d ties to `targets`, the rows' multipliers, and the error from `solve`."""
        qp, n, d = self.qp, self.n, self.diagonal
        is_out = d == math.inf
        held, springs = np.where(is_out[:n], targets[:n], 0.0), np.where(is_out[:n], 0, d[:n])
        right = np.concatenate([springs * targets[:n] - gradient, targets[n:]])
        if held.any():
            right[:n] -= qp.curved(held)
            right[n:] -= product(qp.rows, held)
        right[is_out] = 0
        solution, error = self.solve(right, dual, primal)
        return np.where(is_out[:n], held, solution[:n]), -solution[n:], error
