"""Directions from linear systems alone: a weighted projection, and QPs with only equalities."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from scipy_sqp_ext import linalg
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
        n, distances = qp.gradient.size, gaps.copy()
        distances[n:] -= TOUCHING * linalg.row_maxima(qp.rows)
        distances[:n] -= TOUCHING
        held = distances <= 0
        roots = 1 / np.where(held, math.inf, np.maximum(gaps, 1e-100))
        weights, near = roots * roots, roots[n:].nonzero()[0]
        rows = qp.rows[near] * roots[n + near, None]
        matrix = rows.T @ rows
        matrix.flat[:: n + 1] += 1 + weights[:n]
        return cls(QP(matrix, qp.gradient, qp.rows, gaps, gaps, qp.noise), weights, held.view(np.int8))

    def solve(self, gradient: Vector, v: Vector) -> QPSolution:
        """``x = -P gradient + B'v``. With v = 0, the multipliers are ``B gradient``."""
        n, qp, pull = gradient.size, self.qp, self.weights * v
        gradient = gradient - pull[:n] - pull[n:] @ qp.rows
        solution = solve_equalities(QP(qp.hessian, gradient, qp.rows, v, v, qp.noise), self.held)
        solution.multipliers += pull - self.weights * rates(qp.rows, solution.x)
        return solution


def solve_on(solver: QPSolver, qp: QP, sides: Sides) -> QPSolution:
    """Minimise with `sides` held as equalities, and no other constraint."""
    held, targets = sides != 0, np.where(sides > 0, qp.lower, qp.upper)
    lower, upper = np.where(held, targets, -math.inf), np.where(held, targets, math.inf)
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
