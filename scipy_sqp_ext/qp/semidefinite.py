"""QPs whose Hessian may be singular, as a sequence of strictly convex ones."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from scipy.linalg import eigvalsh

from scipy_sqp_ext._kernels.dual import DualActiveSet
from scipy_sqp_ext._typing import Matrix, Sides, Vector
from scipy_sqp_ext.qp.active_set import ActiveSetSolver, solution_of
from scipy_sqp_ext.qp.program import QP, QPSolution, QPStatus
from scipy_sqp_ext.qp.units import from_units, in_units

SAFE_PIVOT = 1e-10  # a smaller relative Cholesky pivot may be a zero one, rounded
NEGATIVE = 1e-10  # a relative eigenvalue below minus this is not rounding
FIRST_SHIFT, LEAST_SHIFT = 1e-2, 1e-6  # a pass can move x by its own size over the shift
LEAST_PIVOT = 1e-9  # the least relative increase of the diagonal
PATIENT_PASSES, MOST_PASSES = 10, 200
BALANCING_PASSES = 20
SETTLED = 1e-12  # the proximal force relative to the gradient's terms, or the step relative to x
FLAT = 1e-9  # a relative slope below this is none
ROUNDING = 1e-14


def solve_convex(qp: QP, working_set: Sides | None = None) -> QPSolution:
    """Solve directly if the Hessian is safely definite, or else by the proximal-point method."""
    method = DualActiveSet(qp.hessian, qp.gradient, qp.rows, qp.lower, qp.upper, working_set, 0.0)
    solution = solution_of(method, method.solve(0.0))
    if method.least_pivot > SAFE_PIVOT and solution.status != QPStatus.NOT_CONVEX:
        return solution
    with np.errstate(all="ignore"):
        if not _is_semidefinite(qp.hessian):
            return replace(solution, status=QPStatus.NOT_CONVEX)
        scaled, units = in_units(qp, _balanced_units(qp))
        solution = _proximal_point(scaled, working_set)
        if solution.status == QPStatus.ITERATION_LIMIT and _is_infeasible(scaled):
            solution.status = QPStatus.INFEASIBLE
        return from_units(solution, units)


def _is_semidefinite(hessian: Matrix) -> bool:
    diagonal = hessian.diagonal()
    curved = diagonal > 0
    if np.abs(hessian[~curved]).max(initial=0) > ROUNDING * diagonal.max():
        return False
    roots = np.sqrt(diagonal[curved])
    correlations = hessian[np.ix_(curved, curved)] / roots / roots[:, None]
    if not np.abs(correlations).max(initial=0) < 2:
        return False
    return not curved.any() or bool(eigvalsh(correlations)[0] >= -NEGATIVE)


def _balanced_units(qp: QP) -> Vector:
    """Units for x in which the nonzeros of each row and column can average one (Sinkhorn).

    The Hessian cannot supply them as it does in a definite QP, for its diagonal may vanish.
    """
    sizes = np.abs(np.vstack([qp.gradient, np.sqrt(np.abs(qp.hessian.diagonal())), qp.rows]))
    sizes = sizes[sizes.any(axis=1)]
    in_row, in_column = np.count_nonzero(sizes, axis=1), np.count_nonzero(sizes, axis=0)
    used, unit = in_column > 0, np.ones(qp.gradient.size)
    for _ in range(BALANCING_PASSES):
        unit[used] = (in_column / (in_row / (sizes @ unit) @ sizes))[used]
    return unit


def _proximal_point(qp: QP, working_set: Sides | None) -> QPSolution:
    """Minimise again and again with a spring that ties x to the last minimiser (Rockafellar)."""
    diagonal, limits = qp.hessian.diagonal(), np.abs([qp.lower, qp.upper])
    limits = limits[(limits > 0) & (limits < np.inf)]
    size = float(np.median(limits)) if limits.size else 1.0
    stiffness = np.abs(qp.gradient).max() / size or diagonal.max() or 1.0
    x, shift, iterations = np.zeros(diagonal.size), FIRST_SHIFT, 0
    for passes in range(MOST_PASSES):
        spring = np.maximum(shift * stiffness, LEAST_PIVOT * diagonal)
        tied = replace(qp, hessian=qp.hessian + np.diag(spring), gradient=qp.gradient - spring * x)
        solution = ActiveSetSolver().solve(tied, working_set)
        solution.iterations = iterations = iterations + solution.iterations
        step, x, working_set = solution.x - x, solution.x, solution.working_set
        terms = np.abs(qp.gradient) + np.abs(qp.hessian) @ np.abs(x)
        # Along curvature weaker than the spring x only crawls, so the test eases in time.
        eased = min(SETTLED * 2.0 ** (passes - PATIENT_PASSES), FLAT) * np.abs(qp.gradient).max()
        if (
            not solution.solved
            or np.abs(spring * step).max() <= max(SETTLED * terms.max(), eased)
            or np.abs(step).max() <= ROUNDING * np.abs(x).max()
        ):
            return solution
        if _is_endless_descent(qp, step):
            return replace(solution, status=QPStatus.UNBOUNDED)
        shift = max(shift / 10, LEAST_SHIFT * size / max(size, np.abs(x).max()))
    return replace(solution, status=QPStatus.ITERATION_LIMIT)


def _is_infeasible(qp: QP) -> bool:
    """Ask for the shortest feasible x, which no ill-conditioned Hessian can obscure."""
    shortest = replace(qp, hessian=np.eye(qp.gradient.size), gradient=0 * qp.gradient)
    return ActiveSetSolver().solve(shortest).status == QPStatus.INFEASIBLE


def _is_endless_descent(qp: QP, ray: Vector) -> bool:
    """Whether the objective falls linearly along a ray that no constraint stops."""
    length = np.abs(ray).max()
    rates = np.concatenate([ray, qp.rows @ ray])
    noise = FLAT * length * np.concatenate([np.ones(ray.size), np.abs(qp.rows).sum(axis=1)])
    stopped = ((rates > noise) & (qp.upper < np.inf)) | ((rates < -noise) & (qp.lower > -np.inf))
    curved = np.abs(qp.hessian @ ray) > SETTLED * length * np.abs(qp.hessian).sum(axis=1)
    falls = qp.gradient @ ray < -FLAT * length * np.abs(qp.gradient).max()
    return bool(falls and not stopped.any() and not curved.any())
