"""QPs whose Hessian may be singular, as a sequence of strictly convex ones."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from scipy_sqp_ext._kernels.dual import DualActiveSet
from scipy_sqp_ext._kernels.points import largest
from scipy_sqp_ext._kernels.verify import is_semidefinite, kkt_errors
from scipy_sqp_ext._typing import Matrix, Sides, Vector
from scipy_sqp_ext.qp.active_set import ActiveSetSolver, solution_of
from scipy_sqp_ext.qp.program import QP, QPSolution, QPStatus
from scipy_sqp_ext.qp.units import balanced_units, from_units, in_units, likely_size

SAFE_PIVOT = 1e-10  # a smaller relative Cholesky pivot may be a zero one, rounded
COMPUTED, SINGLE, PRINTED = 5e-11, 6e-8, 5e-6  # a Hessian's error: in float64, float32, six digits
FIRST_SHIFT, LEAST_SHIFT = 1e-2, 1e-6  # a pass can move x by its own size over the shift
LIGHT = 1e-7  # of the curvature: the spring that is tried first
AIM = 0.01  # of the tolerance: an answer that passes more narrowly is refined all the same
LEAST_PIVOT = 1e-9  # the least relative increase of the diagonal
PATIENT_PASSES, MOST_PASSES = 10, 200
SETTLED = 1e-12  # the proximal force relative to the gradient's terms, or the step relative to x
FLAT = 1e-9  # a relative slope below this is none
ROUNDING = 1e-14
DROWNED = 1e6  # terms of H x this many times the gradient may hide a slope that never ends
VERDICTS = (QPStatus.INFEASIBLE, QPStatus.UNBOUNDED, QPStatus.NOT_CONVEX)


def solve_convex(qp: QP, working_set: Sides | None = None) -> QPSolution:
    """Solve directly if the Hessian is safely definite, or else by the proximal-point method."""
    method = DualActiveSet(qp.hessian, qp.gradient, qp.rows, qp.lower, qp.upper, working_set, 0.0)
    solution = solution_of(method, method.solve(0.0))
    if method.least_pivot > SAFE_PIVOT and solution.status != QPStatus.NOT_CONVEX:
        return solution
    del method, solution  # They hold the factors, three times the size of the Hessian.
    return _solve_lightly_tied(qp, working_set) or solve_semidefinite(qp, working_set)


def _solve_lightly_tied(qp: QP, working_set: Sides | None) -> QPSolution | None:
    """The proximal-point method with one weak spring, so that one set of factors serves.

    That settles at once if the user's units are sound. None if the answer cannot be verified.
    """
    if not is_semidefinite(qp.hessian, COMPUTED):
        return None
    diagonal, slope = qp.hessian.diagonal(), largest(qp.gradient)
    size = max(qp.lower.max(), -qp.upper.min(), 1)
    spring = LIGHT * np.maximum(diagonal, slope / size or diagonal.max() or 1)
    tied = qp.hessian + np.diag(spring)
    method = DualActiveSet(tied, qp.gradient, qp.rows, qp.lower, qp.upper, working_set, 0.0)
    outcome, x, pull = method.solve(0.0), method.x_array, np.zeros(spring.size)
    for _ in range(PATIENT_PASSES):
        if outcome != QPStatus.SOLVED:
            break
        last, pull = pull, spring * x
        if largest(pull - last) <= SETTLED * (slope or largest(pull) / LIGHT):
            is_right = kkt_errors(qp, x, method.multiplier_array)[1] <= AIM
            return replace(solution_of(method, outcome), solve_again=None) if is_right else None
        outcome = method.resume(qp.gradient - pull)
    return None


def solve_semidefinite(qp: QP, working_set: Sides | None) -> QPSolution:
    """Solve by the proximal-point method, which no weak curvature can mislead."""
    errors = (error for error in (COMPUTED, SINGLE, PRINTED) if is_semidefinite(qp.hessian, error))
    if (error := next(errors, None)) is None:
        x, multipliers = np.zeros(qp.gradient.size), np.zeros(qp.lower.size)
        return QPSolution(QPStatus.NOT_CONVEX, x, multipliers, multipliers.astype(np.int8), 1)
    with np.errstate(all="ignore"):
        scaled, units = in_units(qp, balanced_units(qp))
        solution = _proximal_point(scaled, working_set, _least_spring(scaled.hessian, error))
        return from_units(solution, units)


def _least_spring(hessian: Matrix, error: float) -> Vector:
    """Enough for a safe pivot, and twice the negative curvature that `is_semidefinite` allows."""
    diagonal = np.abs(hessian.diagonal())
    if error == COMPUTED:
        return LEAST_PIVOT * diagonal
    return 4 * error * np.sqrt(hessian**2 @ np.where(diagonal > 0, 1 / diagonal, 0) * diagonal)


def _proximal_point(qp: QP, working_set: Sides | None, least_spring: Vector) -> QPSolution:
    """Minimise again and again with a spring that ties x to the last minimiser (Rockafellar)."""
    diagonal, size, slope = qp.hessian.diagonal(), likely_size(qp), np.abs(qp.gradient).max()
    x, shift, iterations, may_be_unbounded = np.zeros(diagonal.size), FIRST_SHIFT, 0, slope > 0
    solution = None
    for passes in range(MOST_PASSES):
        spring = np.maximum(shift * (slope / size or diagonal.max() or 1.0), least_spring)
        tied = replace(qp, hessian=qp.hessian + np.diag(spring), gradient=qp.gradient - spring * x)
        last, solution = solution, ActiveSetSolver().solve(tied, working_set)
        solution.iterations = iterations = iterations + solution.iterations
        solution.solve_again = None  # Let go of the factors before the next are made.
        step, x, working_set = solution.x - x, solution.x, solution.working_set
        terms = (np.abs(qp.gradient) + np.abs(qp.hessian) @ np.abs(x)).max()
        is_troubled = passes >= PATIENT_PASSES or terms > DROWNED * slope or not solution.solved
        if passes and is_troubled and may_be_unbounded:
            if _has_endless_descent(qp):
                return replace(solution, status=QPStatus.UNBOUNDED)
            may_be_unbounded = False
        if last and not solution.solved:  # The last pass has shown that the QP is feasible.
            return replace(last, status=QPStatus.FAILED, iterations=iterations)
        if not np.isfinite(x).all():
            return replace(solution, status=QPStatus.FAILED)
        # Along curvature weaker than the spring x only crawls, so the test eases in time.
        eased = min(SETTLED * 2.0 ** (passes - PATIENT_PASSES), FLAT) * slope
        if (
            not solution.solved
            or np.abs(spring * step).max() <= max(SETTLED * terms, eased)
            or np.abs(step).max() <= ROUNDING * np.abs(x).max()
        ):
            return solution
        if is_endless_descent(qp, step):
            return replace(solution, status=QPStatus.UNBOUNDED)
        shift, size = max(shift / 10, LEAST_SHIFT), max(size, np.abs(x).max())
        if passes >= PATIENT_PASSES:
            x = x + _steps_ahead(qp, x, step) * step
    assert solution is not None
    return replace(solution, status=QPStatus.ITERATION_LIMIT)


def _steps_ahead(qp: QP, x: Vector, step: Vector) -> float:
    """How many more such steps lead to the least on their line, or to a constraint."""
    values, rates = (np.concatenate([v, qp.rows @ v]) for v in (x, step))
    room = np.where(rates > 0, qp.upper - values, values - qp.lower)
    moving = np.abs(rates) > LEAST_SHIFT * np.abs(step).max()
    fall, curvature = -(qp.hessian @ x + qp.gradient) @ step, step @ qp.hessian @ step
    least = fall / curvature if curvature > 0 else np.inf
    reach = (room / np.abs(rates))[moving].min(initial=1 / LEAST_SHIFT)
    return max(0.0, float(min(reach, least)))


def is_infeasible(qp: QP) -> bool:
    """Ask for the shortest feasible x, which no ill-conditioned Hessian can obscure."""
    shortest = replace(qp, hessian=np.eye(qp.gradient.size), gradient=0 * qp.gradient)
    return ActiveSetSolver().solve(shortest).status == QPStatus.INFEASIBLE


def _has_endless_descent(qp: QP) -> bool:
    """Project the steepest descent on the rays that have no curvature and meet no constraint."""
    n, curved = qp.gradient.size, qp.hessian[qp.hessian.any(axis=1)]
    lower, upper = (
        np.append(np.where(np.isfinite(limits), 0, limits), np.zeros(len(curved)))
        for limits in (qp.lower, qp.upper)
    )
    cone = QP(np.eye(n), qp.gradient, np.vstack([qp.rows, curved]), lower, upper, SETTLED)
    return is_endless_descent(qp, ActiveSetSolver().solve(cone).x)


def is_endless_descent(qp: QP, ray: Vector) -> bool:
    """Whether the objective falls linearly along a ray that no constraint stops."""
    length = np.abs(ray).max()
    rates = np.concatenate([ray, qp.rows @ ray])
    noise = FLAT * length * np.concatenate([np.ones(ray.size), np.abs(qp.rows).sum(axis=1)])
    stopped = ((rates > noise) & (qp.upper < np.inf)) | ((rates < -noise) & (qp.lower > -np.inf))
    curved = np.abs(qp.hessian @ ray) > SETTLED * length * np.abs(qp.hessian).sum(axis=1)
    falls = qp.gradient @ ray < -FLAT * length * np.abs(qp.gradient).max()
    return bool(falls and not stopped.any() and not curved.any())
