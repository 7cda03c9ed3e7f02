"""From an interior-point answer, which is near the minimiser, to the minimiser itself.

The QP must be scaled so that the Hessian's diagonal and the rows are of order one.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from scipy_sqp_ext._typing import Sides, Vector
from scipy_sqp_ext.qp.active_set import ActiveSetSolver, solve_equalities
from scipy_sqp_ext.qp.program import QP, QPSolution

EXACT = 1e-11  # a relative error that is put down to rounding
LEAST_STEP = 1e-8  # of the gradient: x = 0 is not known exactly either
MOST_EXCHANGES = 12


def violations(qp: QP, x: Vector) -> Vector:
    """How far x lies outside each constraint; negative inside."""
    values = np.concatenate([x, qp.rows @ x])
    return np.maximum(qp.lower - values, values - qp.upper)


def error_of(qp: QP, candidate: QPSolution) -> float:
    """The largest relative residual of the KKT conditions."""
    x, multipliers, n = candidate.x, candidate.multipliers, candidate.x.size
    step, slope = np.abs(x).max(), np.abs(qp.gradient).max()
    values = np.concatenate([x, qp.rows @ x])
    slack = np.where(multipliers > 0, values - qp.lower, qp.upper - values)
    distance = max(violations(qp, x).max(), slack[multipliers != 0].max(initial=0))
    distance -= qp.resolution + qp.noise * step
    residual = qp.hessian @ x + qp.gradient - multipliers[:n] - multipliers[n:] @ qp.rows
    error = np.max(
        [distance / (step + LEAST_STEP * slope), np.abs(residual).max() / (step + slope)]
    )
    return 0.0 if step == slope == 0 >= distance else float(np.nan_to_num(error, nan=np.inf))


def polished(qp: QP, rough: QPSolution) -> Iterator[QPSolution]:
    """Minimisers on the active set of `rough` and on its neighbours, until one is exact.

    The interior-point method cannot place weakly active constraints, so a few are exchanged.
    """
    sides = rough.working_set
    seen: set[bytes] = set()
    while len(seen) < MOST_EXCHANGES and sides.tobytes() not in seen:
        seen.add(sides.tobytes())
        candidate = solve_equalities(qp, sides)
        if not candidate.solved:
            return
        pull = np.where(qp.lower == qp.upper, 0, -candidate.working_set * candidate.multipliers)
        candidate.multipliers[pull > 0] = 0
        yield candidate
        if error_of(qp, candidate) <= EXACT:
            return
        excess, sides = violations(qp, candidate.x), sides.copy()
        pulls = pull.max() > EXACT * np.abs(qp.gradient).max()
        if pulls and (candidate.working_set != sides).any():
            sides = _basis(qp, rough.x, sides)
        elif pulls:
            sides[pull.argmax()] = 0
        else:
            j = excess.argmax()
            value = np.concatenate([candidate.x, qp.rows @ candidate.x])[j]
            sides[j] = 1 if value < qp.lower[j] else -1


def _basis(qp: QP, x: Vector, sides: Sides) -> Sides:
    """An independent part of a dependent active set, with multipliers of the right signs.

    It is the support of the sign-constrained least-squares fit of the gradient at x.
    """
    equal = qp.lower == qp.upper
    cone = replace(
        qp,
        hessian=np.eye(x.size),
        gradient=qp.hessian @ x + qp.gradient,
        lower=np.where(equal | (sides > 0), 0, -np.inf),
        upper=np.where(equal | (sides < 0), 0, np.inf),
    )
    return ActiveSetSolver().solve(cone).working_set
