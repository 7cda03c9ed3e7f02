"""Incomplete solution of QPs, by a primal active-set method."""

from __future__ import annotations

import math

from scipy_sqp_ext._kernels.primal import PrimalActiveSet
from scipy_sqp_ext._typing import Sides
from scipy_sqp_ext.qp.active_set import solution_of
from scipy_sqp_ext.qp.program import QP, QPSolution, QPStatus
from scipy_sqp_ext.qp.semidefinite import SAFE_PIVOT, solve_convex

USABLE_STATUSES = (QPStatus.SOLVED, QPStatus.INCOMPLETE)


def solve_primal(
    qp: QP,
    working_set: Sides | None,
    ceiling: float,
    least_pivot: float = 0.0,
    steps_off: bool = True,
    share: float = math.inf,
) -> QPSolution:
    """Descend through feasible points, stopping early if the objective is at most `ceiling`.

    The chance to stop comes one step after each stationary point, so infinity takes the first
    and minus infinity goes on to the minimiser. A finite `share` passes over a chance if the
    minimiser seems further away than that share of the step, in the norm of H. Without
    `steps_off` it stops at the first stationary point itself.

    A status outside `USABLE_STATUSES` says only that this method has given up: the dual one is
    the judge of what is wrong with a QP.
    """
    method = PrimalActiveSet(
        qp.hessian, qp.gradient, qp.rows, qp.lower, qp.upper, working_set, qp.noise
    )
    solution = solution_of(method, method.solve(qp.resolution, ceiling, share, steps_off))
    solution.iterations = method.steps
    if not method.least_pivot > least_pivot:
        solution.status = QPStatus.NOT_CONVEX
    elif solution.solved and method.stopped_early:
        solution.status = QPStatus.INCOMPLETE
    return solution


def solve_incompletely(qp: QP, working_set: Sides | None = None) -> QPSolution:
    """Stop after the first stationary point. A QP that does not allow it is solved completely."""
    attempt = solve_primal(qp, working_set, math.inf, SAFE_PIVOT)
    if attempt.status in USABLE_STATUSES:
        return attempt
    solution = solve_convex(qp, working_set)
    solution.iterations += attempt.iterations
    return solution
