"""The interface of a model of the Lagrangian's Hessian, and the quasi-Newton models."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Protocol

import numpy as np
from scipy.linalg.lapack import dposv

from scipy_sqp_ext._kernels.points import largest, multiply
from scipy_sqp_ext._kernels.secant import damped_bfgs, fit_diagonal, replay, secant, store_pair
from scipy_sqp_ext._typing import Matrix, Sides, Vector
from scipy_sqp_ext.problem.point import Point
from scipy_sqp_ext.problem.problem import Problem

DAMPING = 0.2  # Powell's threshold
LEAST_FIRST_SCALE = 1e-6  # a first curvature below this says only that the functions are flat

MEMORY = 40  # pairs that `ReplayedSecant` keeps
SLIDING_UP_TO = 20  # with more variables than this, its memory is too short to forget from
CAUTION = 0.7  # too little curvature costs a shorter step; too much costs many iterations
FLATTENING = 0.3  # what a pair without positive curvature multiplies the level by
COLLAPSE = 30.0  # after this fall in the forces, the pairs describe another Lagrangian
# See `fit_diagonal`.
DIAGONAL_PAIRS, DIAGONAL_DECAY, DIAGONAL_SHARPNESS, DIAGONAL_REACH = 3, 0.5, 6.0, 1e3
# The factors by which a rank-one update may change the determinant.
RANK_ONE_GAINS, ADOPTED_GAINS = (0.1, 1e3), (0.01, 100.0)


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


def update_in_place(matrix: Matrix, s: Vector, y: Vector, threshold: float, adopted: bool) -> None:
    """Damped BFGS. An `adopted` matrix is nearly right, and `rank_one` spoils less of it."""
    if not (adopted and rank_one(matrix, s, y)):
        damped_bfgs(matrix, s, y, threshold)


def rank_one(matrix: Matrix, s: Vector, y: Vector) -> bool:
    """Make the symmetric rank-one update in place, if it is safely positive definite."""
    miss = y - multiply(matrix, s)
    _, solved, failure = dposv(matrix, miss)
    along = float(miss @ s)
    if failure or not along or not ADOPTED_GAINS[0] < 1 + miss @ solved / along < ADOPTED_GAINS[1]:
        return False
    matrix += np.outer(miss, miss) / along
    return True


def fitted_diagonal(pairs: Matrix, count: int, level: float, is_fitted: bool) -> Vector:
    """Each variable's curvature: `level`, corrected by the latest pairs if `is_fitted`."""
    used = DIAGONAL_PAIRS if is_fitted else 0
    return fit_diagonal(
        pairs, count, used, level, DIAGONAL_DECAY, DIAGONAL_SHARPNESS, DIAGONAL_REACH
    )


@dataclass
class DampedBFGS:
    """The BFGS update with Powell's (1978) damping.

    While `unscaled` is set, the first pair with s'y > 0 replaces the matrix by (s'y / s's) I
    before it is used.
    """

    matrix: Matrix
    threshold: float = DAMPING
    unscaled: bool = True
    adopted: bool = False

    def update(
        self, problem: Problem, old: Point, new: Point, multipliers: Vector, working_set: Sides
    ) -> None:
        """Make the model agree with the change in the Lagrangian's gradient."""
        s, y, ss, sy, _ = secant(old, new, multipliers)
        if self.unscaled and sy > LEAST_FIRST_SCALE * ss:
            self.matrix = sy / ss * np.eye(s.size)
        self.unscaled = False
        update_in_place(self.matrix, s, y, self.threshold, self.adopted)

    def adopt(self, matrix: Matrix) -> None:
        """Start from the model that an earlier run ended with."""
        self.matrix, self.unscaled, self.adopted = matrix, False, True


@dataclass
class ReplayedSecant:
    """A quasi-Newton matrix that is rebuilt at each step on a better first guess.

    BFGS is slow to forget its first matrix, which is chosen when least is known. Here the recent
    pairs are replayed, as in limited-memory methods, on a diagonal fitted to the latest of them.
    Each gets a damped BFGS update. A large problem that outlasts the memory goes on in place.

    A model that `uses_sr1` takes the symmetric rank-one update where that is safely positive
    definite, and believes the diagonal of the first pair alone, which any diagonal can fit.
    `force` is the largest multiplier or slope that has gone into the pairs.
    """

    matrix: Matrix
    pairs: Matrix
    uses_sr1: bool
    count: int = 0
    level: float = 1.0
    replaying: bool = True
    force: float = 1.0

    @classmethod
    def identity(cls, n: int, uses_sr1: bool = True) -> ReplayedSecant:
        """The model before any step."""
        return cls(np.eye(n), np.zeros((min(MEMORY, 2 * n + 10), 2, n)), uses_sr1)

    def update(
        self, problem: Problem, old: Point, new: Point, multipliers: Vector, working_set: Sides
    ) -> None:
        """Remember the step, and rebuild the matrix."""
        s, y, ss, sy, _ = secant(old, new, multipliers)
        if not ss > 0:
            return
        force = max(largest(multipliers), largest(new.gradient), 1.0)
        if self.replaying and self.force > COLLAPSE * force:
            self.count, self.level, self.force = 0, 1.0, force
        elif force > self.force:
            self.force = force
        if self.count == len(self.pairs):
            self.replaying = self.replaying and s.size <= SLIDING_UP_TO
            self.pairs[:-1] = self.pairs[1:]
            self.count -= 1
        if not self.replaying:
            update_in_place(self.matrix, s, y, DAMPING, adopted=not self.count)
            return
        store_pair(self.pairs, self.count, s, y)
        self.count += 1
        self.level = (
            CAUTION * sy / ss
            if sy > LEAST_FIRST_SCALE * ss * self.level
            else FLATTENING * self.level
        )
        diagonal = fitted_diagonal(
            self.pairs, self.count, self.level, self.uses_sr1 or self.count > 1
        )
        gains = RANK_ONE_GAINS if self.uses_sr1 else (0.0, 0.0)
        replay(self.matrix, diagonal, self.pairs, self.count, DAMPING, *gains)

    def adopt(self, matrix: Matrix) -> None:
        """Start from the model that an earlier run ended with, and update it in place."""
        self.matrix, self.replaying = matrix, False
