"""Iterative refinement of a QP's answer.

A solver's tolerances are shares of the largest numbers that it sees, so one huge cost or variable
blurs all the others. The QP for the correction to an answer has those numbers taken out.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from scipy_sqp_ext._typing import Vector
from scipy_sqp_ext.qp.program import QP, QPSolution, QPStatus
from scipy_sqp_ext.qp.semidefinite import VERDICTS, solve_semidefinite
from scipy_sqp_ext.qp.units import balanced_units, from_units, in_units

MOST_ROUNDS = 4  # each gains about ten digits, or releases what the last should not have held
DUST = 1e-13  # this share of a sum's terms, or of a vector's largest entry, is rounding
FIRM = 1e4  # a constraint whose force is this many times the imbalance will stay active


def refinements(qp: QP, solution: QPSolution) -> Iterator[tuple[QPSolution, ...]]:
    """Each round's candidates for a better answer than `solution`, which the caller must judge."""
    qp, units = in_units(qp, balanced_units(qp))
    solution = from_units(solution, 1 / units)
    for start in (solution, _with_bound_forces(qp, solution)):
        for found in _corrections(qp, start):
            swept = replace(found, x=_swept(found.x), multipliers=_swept(found.multipliers))
            yield from_units(found, units), from_units(_on_bounds(qp, swept), units)


def _with_bound_forces(qp: QP, solution: QPSolution) -> QPSolution:
    """With a huge cost borne by its variable's bound alone.

    At a degenerate point rows may bear it instead, with multipliers that blur all the other costs.
    """
    x, n = solution.x, solution.x.size
    slopes, y = qp.hessian @ x + qp.gradient, np.zeros(qp.lower.size)
    gaps = np.where(slopes > 0, x - qp.lower[:n], qp.upper[:n] - x)
    is_borne = (gaps <= np.abs(x).max() / FIRM) & (np.abs(slopes) > np.abs(slopes).max() / FIRM)
    y[:n] = np.where(is_borne, slopes, 0)
    return _on_bounds(qp, replace(solution, multipliers=y, working_set=np.sign(y).astype(np.int8)))


def _corrections(qp: QP, solution: QPSolution) -> Iterator[QPSolution]:
    for _ in range(MOST_ROUNDS):
        if not (np.isfinite(solution.x).all() and np.isfinite(solution.multipliers).all()):
            return
        corrected = _corrected(qp, solution, is_lenient=False)
        if corrected.status is QPStatus.INFEASIBLE:
            corrected = _corrected(qp, solution, is_lenient=True)
        if corrected.status in VERDICTS:
            return
        yield (solution := corrected)


def _corrected(qp: QP, solution: QPSolution, is_lenient: bool) -> QPSolution:
    """Solve for the step from `solution`, with the strongest forces taken out of the gradient.

    That is exact if their constraints are held as equalities. Holding them, or rounding in the
    limits, may leave no feasible step: a lenient correction holds none, and widens the limits.
    """
    x, y, n, sizes = solution.x, solution.multipliers, solution.x.size, np.abs(qp.rows)
    values = np.concatenate([x, qp.rows @ x])
    rounding = DUST * np.concatenate([np.abs(x), sizes @ np.abs(x)])
    lower, upper = (_beyond(limits - values, rounding) for limits in (qp.lower, qp.upper))
    slopes = qp.hessian @ x + qp.gradient
    terms = np.abs(qp.hessian) @ np.abs(x) + np.abs(qp.gradient)

    def left_by(forces: Vector) -> Vector:
        rest = slopes - forces[:n] - forces[n:] @ qp.rows
        return _beyond(rest, DUST * (terms + np.abs(forces[n:]) @ sizes))

    firm = np.abs(y) > max(FIRM * np.abs(left_by(y)).max(), np.abs(y).max() / FIRM)
    firm &= (np.where(y > 0, lower, upper) == 0) & (not is_lenient)
    lower[firm] = upper[firm] = 0
    if is_lenient:
        lower[n:] -= 2 * rounding[n:]
        upper[n:] += 2 * rounding[n:]
    kept = np.where(firm, y, 0)
    correction = QP(qp.hessian, left_by(kept), qp.rows, lower, upper)
    step = solve_semidefinite(correction, solution.working_set)

    y = kept + step.multipliers
    sides = np.where(firm, solution.working_set, step.working_set)
    sides[firm & (qp.lower != qp.upper) & (y * kept < 0)] = 0
    y[sides == 0] = 0
    iterations = solution.iterations + step.iterations
    return _on_bounds(qp, QPSolution(step.status, x + step.x, y, sides, iterations))


def _on_bounds(qp: QP, solution: QPSolution) -> QPSolution:
    """With each variable in the working set exactly on its bound."""
    n, sides = solution.x.size, solution.working_set
    held = np.where(sides > 0, qp.lower, qp.upper)
    return replace(solution, x=np.where(sides[:n], held[:n], solution.x))


def _swept(vector: Vector) -> Vector:
    """With zeros for the entries that are rounding: a sum of these alone has no right digit."""
    return _beyond(vector, DUST * np.abs(vector).max())


def _beyond(values: Vector, rounding: Vector) -> Vector:
    return np.where(np.abs(values) > rounding, values, 0)
