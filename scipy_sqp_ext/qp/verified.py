"""What stands between the solvers and the word success in `solve_qp`."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from scipy_sqp_ext._kernels.points import largest
from scipy_sqp_ext._kernels.verify import is_semidefinite, kkt_errors
from scipy_sqp_ext._typing import Sides
from scipy_sqp_ext.qp.primal import solve_incompletely
from scipy_sqp_ext.qp.program import QP, QPSolution, QPStatus
from scipy_sqp_ext.qp.refinement import refinements
from scipy_sqp_ext.qp.semidefinite import AIM, PRINTED, VERDICTS, is_infeasible, solve_convex
from scipy_sqp_ext.qp.units import balanced_units, in_units

FAR = 1e10  # a guess that leads farther may hold a limit that stands for infinity


def solve_verified(qp: QP, working_set: Sides | None, incomplete: bool) -> QPSolution:
    """Solve `qp`. The status is SOLVED only where the KKT conditions hold in its own units."""
    # The solvers see only the curvature of the variables that the working set leaves free.
    if working_set is not None and not is_semidefinite(qp.hessian, PRINTED):
        working_set = None
    solution = (solve_incompletely if incomplete else solve_convex)(qp, working_set)
    error = _error_of(qp, solution)
    if working_set is not None and not (error <= 1 and largest(solution.x) < FAR):
        return solve_verified(qp, None, incomplete)  # A guess may cost time, but not the answer.
    if error <= AIM or solution.status in VERDICTS:
        return solution
    if error <= 1 and solution.status is QPStatus.INCOMPLETE:
        return solution
    with np.errstate(all="ignore"):
        return _improved(qp, solution, error)


def _error_of(qp: QP, solution: QPSolution) -> float:
    """At most one if it is the minimiser, or the feasible point, that its status claims."""
    violation, error = kkt_errors(qp, solution.x, solution.multipliers)
    if solution.status is QPStatus.SOLVED:
        return error
    return violation if solution.status is QPStatus.INCOMPLETE else math.inf


def _improved(qp: QP, best: QPSolution, error: float) -> QPSolution:
    """The best refinement that passes the test, or else the reason why there is none."""
    for candidates in refinements(qp, best):
        had_passed = error <= 1
        for candidate in candidates:
            candidate.status = QPStatus.SOLVED
            if (new := _error_of(qp, candidate)) <= min(error, 1):
                best, error = candidate, new
        if error <= AIM or had_passed:
            break
    if error <= 1:
        return best
    if is_infeasible(in_units(qp, balanced_units(qp))[0]):
        return replace(best, status=QPStatus.INFEASIBLE)
    if best.status is QPStatus.ITERATION_LIMIT:
        return best
    return replace(best, status=QPStatus.FAILED)
