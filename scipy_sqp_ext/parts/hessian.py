"""The interface of a model of the Lagrangian's Hessian, and the classical quasi-Newton one."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Protocol

import numpy as np
from scipy.linalg.lapack import dposv

from scipy_sqp_ext._kernels.points import multiply
from scipy_sqp_ext._kernels.secant import damped_bfgs, secant
from scipy_sqp_ext._typing import Matrix, Sides, Vector
from scipy_sqp_ext.problem.point import Point
from scipy_sqp_ext.problem.problem import Problem

DAMPING = 0.2  # Powell's threshold
LEAST_FIRST_SCALE = 1e-6  # a first curvature below this says only that the functions are flat
ADOPTED_GAINS = 0.01, 100.0  # the factors by which a rank-one update may change the determinant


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
