"""Directions from linear systems alone: a weighted projection, and QPs with only equalities."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from scipy_sqp_ext._kernels.estimates import held_limits, weighted_normals
from scipy_sqp_ext._typing import Sides, Vector
from scipy_sqp_ext.parts.subproblems import rates
from scipy_sqp_ext.qp.builtin import BUILT_IN, solve_equalities
from scipy_sqp_ext.qp.counting import CountingSolver
from scipy_sqp_ext.qp.program import QP, QPSolution, QPSolver

TOUCHING = 1e-5  # a gap this small, as a distance, is zero: its weight would swamp the others


@dataclass
class Projection:
    """The operators B = inverse(N'N + D) N' and P = I - N B, with D = diag(gaps^2).

    N has a column for each bound and row. There may be far more of them than variables, so
    everything is got from one problem in n unknowns: minimise
    ``g'y + |y|^2 / 2 + sum((N'y - v)^2 / D) / 2``, where D = 0 makes an equality.
    """

    qp: QP
    weights: Vector
    held: Sides

    @classmethod
    def of(cls, qp: QP, gaps: Vector) -> Projection:
        """For the normals of `qp`. A constraint with an infinite gap takes no part."""
        matrix, weights, held = weighted_normals(qp.rows, gaps, TOUCHING)
        zero = np.zeros(gaps.size)
        return cls(QP(matrix, qp.gradient, qp.rows, zero, zero, qp.noise), weights, held)

    def fit(self) -> tuple[Vector, Vector]:
        """B and P times the gradient of the QP."""
        solution = solve_equalities(self.qp, self.held)
        return solution.multipliers - self.weights * rates(self.qp.rows, solution.x), -solution.x

    def solve(self, gradient: Vector, v: Vector) -> Vector:
        """``-P gradient + B'v``."""
        n, qp, pull = gradient.size, self.qp, self.weights * v
        gradient = gradient - pull[:n] - pull[n:] @ qp.rows
        return solve_equalities(replace(qp, gradient=gradient, lower=v, upper=v), self.held).x


def solve_on(solver: QPSolver, qp: QP, sides: Sides) -> QPSolution:
    """Minimise with `sides` held as equalities, and no other constraint."""
    lower, upper = held_limits(qp.lower, qp.upper, sides)
    equalities = QP(qp.hessian, qp.gradient, qp.rows, lower, upper, qp.noise, qp.resolution)
    found = solver.solve(equalities, sides)
    sides = sides * (found.working_set != 0)
    return QPSolution(found.status, found.x, found.multipliers, sides, 0, found.solve_again)


def exchanged(solver: QPSolver, qp: QP, sides: Sides) -> QPSolution:
    """Mend `sides` until the solution on them is that of `qp`, by updating one set of factors.

    These are the pivots of the built-in solver, whichever one the user has chosen.
    """
    solution = BUILT_IN.solve(qp, sides)
    if isinstance(solver, CountingSolver):
        solver.iterations += solution.iterations
    return solution
