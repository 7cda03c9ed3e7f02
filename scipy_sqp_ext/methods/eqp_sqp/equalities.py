"""Directions from linear systems alone: a weighted projection, and QPs with only equalities."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

import numpy as np

from scipy_sqp_ext._kernels.points import largest
from scipy_sqp_ext._typing import Mask, Matrix, Sides, Vector
from scipy_sqp_ext.parts.subproblems import rates
from scipy_sqp_ext.qp.active_set import solve_equalities
from scipy_sqp_ext.qp.program import QP, QPSolution, QPSolver, QPStatus

TOUCHING = 1e-5  # a gap this small, as a distance, is zero: its weight would swamp the others
PARALLEL = 1e-11  # the cosine below which a step runs along a constraint
WRONG_SIGN = 1e-12  # a multiplier's force, relative to the gradient
NEAR = 10.0  # a member within this many violations of its limit is likely to stay one
DRAW = 1e4  # relative to the Hessian's trace
EXCHANGES_PER_VARIABLE, LEAST_EXCHANGES = 4, 20


def normal_sizes(rows: Matrix) -> Vector:
    """The largest entry in the normal of each bound and row."""
    return np.concatenate([np.ones(rows.shape[1]), np.abs(rows).max(axis=1)])


@dataclass
class Projection:
    """The operators B = inverse(N'N + D) N' and P = I - N B, with D = diag(gaps^2).

    N has a column for each bound and row. There may be far more of them than variables, so
    everything is got from one problem in n unknowns: minimise
    ``g'y + |y|^2 / 2 + sum((N'y - v)^2 / D) / 2``, where D = 0 makes an equality.
    """

    qp: QP
    weights: Vector
    held: Mask

    @classmethod
    def of(cls, qp: QP, gaps: Vector) -> Projection:
        """For the normals of `qp`. A constraint with an infinite gap takes no part."""
        n = qp.gradient.size
        held = gaps <= TOUCHING * normal_sizes(qp.rows)
        weights = (1 / np.where(held, math.inf, np.maximum(gaps, 1e-100))) ** 2
        rows = qp.rows * np.sqrt(weights[n:, None])
        return cls(replace(qp, hessian=np.diag(1 + weights[:n]) + rows.T @ rows), weights, held)

    def solve(self, gradient: Vector, v: Vector) -> QPSolution:
        """``x = -P gradient + B'v``. With v = 0, the multipliers are ``B gradient``."""
        n, pull = gradient.size, self.weights * v
        qp = replace(self.qp, gradient=gradient - pull[:n] - pull[n:] @ self.qp.rows)
        solution = solve_equalities(replace(qp, lower=v, upper=v), self.held.astype(np.int8))
        solution.multipliers += pull - self.weights * rates(qp.rows, solution.x)
        return solution


def solve_on(solver: QPSolver, qp: QP, sides: Sides) -> QPSolution:
    """Minimise with `sides` held as equalities, and no other constraint."""
    held, targets = sides != 0, np.where(sides > 0, qp.lower, qp.upper)
    lower, upper = np.where(held, targets, -math.inf), np.where(held, targets, math.inf)
    equalities = QP(qp.hessian, qp.gradient, qp.rows, lower, upper, qp.noise, qp.resolution)
    found = solver.solve(equalities, sides)
    return QPSolution(found.status, found.x, found.multipliers, sides * (found.working_set != 0))


def solve_by_exchange(solver: QPSolver, qp: QP, sides: Sides, merits: Vector) -> QPSolution:
    """`solve_on`, with `sides` mended one member at a time until the solution suits `qp`.

    The constraints must admit d = 0. From there, d moves towards each solution in turn, and the
    first constraint in its way joins. On arrival, the member with the most negative multiplier
    leaves. If the members contradict each other, the one of least merit that d has not reached
    leaves.
    """
    sides, d = sides.copy(), np.zeros(qp.gradient.size)
    sizes, inequality = normal_sizes(qp.rows), qp.lower != qp.upper
    arrived = None
    for _ in range(LEAST_EXCHANGES + EXCHANGES_PER_VARIABLE * d.size):
        solution, values = solve_on(solver, qp, sides), rates(qp.rows, d)
        if solution.status == QPStatus.NOT_CONVEX:
            break
        if not solution.solved:
            members = (sides != 0) & inequality
            gaps = np.abs(np.where(sides > 0, qp.lower, qp.upper) - values)
            unreached = members & (gaps > qp.resolution * sizes)
            if not members.any():
                break
            sides[
                np.where(unreached if unreached.any() else members, merits, math.inf).argmin()
            ] = 0
            continue

        step = solution.x - d
        speeds = rates(qp.rows, step)
        room = np.maximum(np.where(speeds < 0, values - qp.lower, qp.upper - values), 0)
        grazing = (max(PARALLEL, qp.noise) * largest(step) + qp.resolution / 8) * sizes
        in_the_way = (sides == 0) & (np.abs(speeds) > room + grazing)
        if in_the_way.any():
            lengths = room[in_the_way] / np.abs(speeds[in_the_way])
            j = in_the_way.nonzero()[0][lengths.argmin()]
            d, sides[j] = d + lengths.min() * step, -np.sign(speeds[j])
            continue

        d, arrived = solution.x, solution
        forces = sides * solution.multipliers * sizes * inequality
        if forces.min() >= -WRONG_SIGN * largest(qp.gradient):
            break
        sides[forces.argmin()] = 0
    return arrived or replace(solution, status=QPStatus.FAILED)


def step_inside(solver: QPSolver, qp: QP, sides: Sides) -> Vector:
    """The step of least H-norm into the constraints of `qp`, or as far towards them as there is.

    An extra variable z, drawn strongly to one, scales the limits that d = 0 violates. That gives
    the exchanges their feasible start.
    """
    n = qp.gradient.size
    missed = np.minimum(np.maximum(qp.lower, 0), qp.upper)
    unit = largest(missed)
    if not (unit and np.isfinite(missed).all()):
        return np.zeros(n)
    hessian = np.zeros((n + 1, n + 1))
    hessian[:n, :n], hessian[n, n] = qp.hessian, DRAW * qp.hessian.trace()
    # z is measured in `unit`, so that its column is of the size of the others.
    elastic = QP(
        hessian,
        np.append(np.zeros(n), -2 * unit * hessian[n, n]),
        np.column_stack([qp.rows, -missed[n:] / unit]),
        np.insert(qp.lower - missed, n, -math.inf),
        np.insert(qp.upper - missed, n, unit),
        qp.noise,
    )
    near = np.abs(np.where(sides > 0, qp.lower, qp.upper)) <= NEAR * unit
    guess, worst = sides * near, np.abs(missed).argmax()
    guess[worst] = np.sign(missed[worst])
    solution = solve_by_exchange(
        solver, elastic, np.insert(guess, n, -1), np.zeros(missed.size + 1)
    )
    return solution.x[:n] if solution.solved else np.zeros(n)
