"""QPs whose Hessian may be singular, as a sequence of strictly convex ones."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from scipy.linalg import eigvalsh

from scipy_sqp_ext._kernels.dual import DualActiveSet
from scipy_sqp_ext._typing import Sides, Vector
from scipy_sqp_ext.qp.active_set import ActiveSetSolver, solution_of
from scipy_sqp_ext.qp.program import QP, QPSolution, QPStatus

SAFE_PIVOT = 1e-10  # a smaller relative Cholesky pivot may be a zero one, rounded
NEGATIVE = 1e-10  # a relative eigenvalue below minus this is not rounding
FIRST_SHIFT, LEAST_SHIFT = 1e-3, 1e-9
MOST_PASSES = 200
SETTLED = 1e-12  # the proximal force, relative to the gradient's terms
FLAT = 1e-9


def solve_convex(qp: QP, working_set: Sides | None = None) -> QPSolution:
    """Solve directly if the Hessian is safely definite, or else by the proximal-point method."""
    method = DualActiveSet(qp.hessian, qp.gradient, qp.rows, qp.lower, qp.upper, working_set, 0.0)
    solution = solution_of(method, method.solve(0.0))
    if method.least_pivot > SAFE_PIVOT and solution.status != QPStatus.NOT_CONVEX:
        return solution

    diagonal = qp.hessian.diagonal()
    flat = np.abs(qp.gradient).max() or diagonal.max() or 1.0
    metric = np.where(diagonal > 0, diagonal, abs(flat))
    if eigvalsh(qp.hessian / np.sqrt(np.outer(metric, metric)))[0] < -NEGATIVE:
        return replace(solution, status=QPStatus.NOT_CONVEX)

    x, shift, iterations = np.zeros(diagonal.size), FIRST_SHIFT, 0
    for _ in range(MOST_PASSES):
        pull = shift * metric
        near = replace(qp, hessian=qp.hessian + np.diag(pull), gradient=qp.gradient - pull * x)
        solution = ActiveSetSolver().solve(near, working_set)
        iterations += solution.iterations
        step, x, working_set = solution.x - x, solution.x, solution.working_set
        terms = np.abs(qp.gradient) + np.abs(qp.hessian) @ np.abs(x)
        if not solution.solved or np.abs(pull * step).max() <= SETTLED * terms.max():
            return replace(solution, iterations=iterations)
        if _is_endless_descent(qp, step):
            return replace(solution, status=QPStatus.UNBOUNDED, iterations=iterations)
        shift = max(shift / 10, LEAST_SHIFT)
    return replace(solution, status=QPStatus.ITERATION_LIMIT, iterations=iterations)


def _is_endless_descent(qp: QP, ray: Vector) -> bool:
    """Whether the objective falls linearly along a ray that no constraint stops."""
    length = np.abs(ray).max()
    rates = np.concatenate([ray, qp.rows @ ray])
    noise = FLAT * length * np.concatenate([np.ones(ray.size), np.abs(qp.rows).sum(axis=1)])
    stopped = ((rates > noise) & (qp.upper < np.inf)) | ((rates < -noise) & (qp.lower > -np.inf))
    curved = np.abs(qp.hessian @ ray) > SETTLED * length * np.abs(qp.hessian).sum(axis=1)
    falls = qp.gradient @ ray < -FLAT * length * np.abs(qp.gradient).max()
    return bool(falls and not stopped.any() and not curved.any())
