"""Murray and Prieto: an SQP method that solves its subproblems incompletely.

`step_off` and `wolfe_search` are the paper's own. With safeguards, the primal solver steps off in
the norm of its factors, and the search only backtracks.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from scipy_sqp_ext import linalg
from scipy_sqp_ext._kernels.penalty import penalty
from scipy_sqp_ext._kernels.points import inner, largest, relative_length
from scipy_sqp_ext._kernels.primal import SECTION_6
from scipy_sqp_ext._typing import Vector
from scipy_sqp_ext.parts.hessian import DampedBFGS, HessianModel
from scipy_sqp_ext.parts.method import Method, State, Stop
from scipy_sqp_ext.parts.replayed import ReplayedSecant
from scipy_sqp_ext.parts.search import FRACTION, MOST_TRIALS, backtrack
from scipy_sqp_ext.parts.slacks import SlackPath, is_wild, nearest_gaps, relaxed_step
from scipy_sqp_ext.parts.subproblems import (
    TRUSTED_LENGTH,
    Direction,
    consistent_direction,
    rates,
    usual_direction,
)
from scipy_sqp_ext.problem.point import Point
from scipy_sqp_ext.problem.problem import Problem
from scipy_sqp_ext.qp.active_set import ActiveSetSolver, solve_equalities
from scipy_sqp_ext.qp.counting import CountingSolver
from scipy_sqp_ext.qp.primal import USABLE_STATUSES, solve_primal
from scipy_sqp_ext.qp.program import QP, QPSolution, QPStatus
from scipy_sqp_ext.qp.sparse.program import EXACT, SparseQP

MERITS = ("lagrangian", "l1", "quadratic")  # (2.1), (5.1) and (5.2)

# The paper's.
ETA = 0.4  # (2.5b), which needs less than a half
THETA, MOST_LEAVING, MOST_SHRINKING = SECTION_6  # (6.2) and (2.10)

# Ours.
SHORTENING = 0.5  # stands in for (2.5b): no step is much shorter than one that failed
BELIEVED_STEP = 0.1  # after a shorter step, H learns only that share of the new multipliers
INEXACTNESS = 0.15  # of p: a QP that is left further from its minimiser costs outer iterations


@dataclass
class IncompleteState(State):
    """Adds the merit function's multipliers lambda, one for each row, and its penalty rho."""

    estimates: Vector
    rho: float = 0.0


@dataclass(frozen=True)
class IncompleteSQP(Method[IncompleteState, Direction]):
    """The algorithm of the paper's section 2, with the choices of its section 6."""

    incomplete: bool = True
    merit: str = "lagrangian"
    safeguards: bool = True

    takes_sparse = True

    def __post_init__(self) -> None:
        if not (isinstance(self.merit, str) and self.merit in MERITS):
            raise ValueError(f"The option merit must be one of {MERITS}, not {self.merit!r}.")

    def quasi_newton(self, n: int) -> HessianModel:
        """The paper asks only for bounded, positive definite matrices, and ran with BFGS."""
        if self.safeguards:
            return ReplayedSecant.identity(n, uses_sr1=False)
        return DampedBFGS(np.eye(n), unscaled=False)

    def start(self, problem: Problem, state: State) -> IncompleteState:
        """Step (i)."""
        return IncompleteState(**vars(state), estimates=self._weights(problem, state.multipliers))

    def direction(self, problem: Problem, state: IncompleteState) -> Direction | Stop:
        """Step (ii): leave the QP one step after its first stationary point."""
        point, solver = state.point, self.qp
        qp = state.subproblem(problem)
        if isinstance(qp, SparseQP):  # Its solver stops early by itself, at a share of the gain.
            qp.accuracy = qp.accuracy if self.incomplete else EXACT
        elif isinstance(solver, CountingSolver) and type(solver.solver) is ActiveSetSolver:
            if self.safeguards:
                solution = solve_primal(
                    qp, state.working_set, self._ceiling(state), share=INEXACTNESS
                )
            else:
                solution = self._printed_solution(qp, state)
            solver.iterations += solution.iterations
            is_trusted = not (self.safeguards and point.violation) or (
                relative_length(solution.x, point.x) <= TRUSTED_LENGTH
            )
            if solution.status in USABLE_STATUSES and is_trusted:
                return Direction(solution.x, solution.multipliers, qp, solution)
        # Safeguard: the paper assumes consistent QPs (A4).
        if self.safeguards:
            direction = consistent_direction(solver, problem, point, qp, state.working_set)
        else:
            direction = usual_direction(solver, qp, state.working_set)
        return direction or Stop.QP_FAILED

    def _printed_solution(self, qp: QP, state: IncompleteState) -> QPSolution:
        """Section 6, from the last working set, or from none if that start has broken (2.7)."""
        if not self.incomplete:
            return solve_primal(qp, state.working_set, -math.inf)
        warm = step_off(qp, solve_primal(qp, state.working_set, math.inf, steps_off=False))
        rise = warm.x @ (qp.gradient + linalg.times(qp.hessian, warm.x) / 2)
        if rise <= 0 or self._best_gaps(state.point, state.estimates, state.rho).any():
            return warm
        cold = step_off(qp, solve_primal(qp, None, math.inf, steps_off=False))
        return replace(cold, iterations=warm.iterations + cold.iterations)

    def step(self, problem: Problem, state: IncompleteState, direction: Direction) -> Stop | None:
        """Steps (iii) to (v): search over x, the multipliers and the slacks."""
        if direction.relaxed:
            return relaxed_step(problem, state, direction)
        point, p = state.point, direction.d
        mu = self._weights(problem, direction.multipliers)
        xi = mu - state.estimates

        # Step (iii). Reset the slacks, and raise rho if the slope (3.9) is above -p'Hp / 2.
        gaps = self._best_gaps(point, state.estimates, state.rho)
        descent, curvature = float(point.gradient @ p), direction.curvature
        unpenalised = descent + float((state.estimates - xi) @ gaps)
        size = self._size(gaps)
        resolution = problem.resolution(point)
        if unpenalised - state.rho * size > -curvature / 2 and largest(gaps) > resolution:
            rho_hat = self._rho_hat(gaps, mu, xi, descent + curvature / 2)
            state.rho = max(rho_hat, 2 * state.rho)  # (3.11)
        slope = min(unpenalised - state.rho * size, 0)

        # Step (iv). A trial's slacks are s + t q (2.3).
        moved = SlackPath(problem, point, p, gaps)
        has_slacks = self.merit == "lagrangian"

        def phi(trial: Point, t: float) -> float:
            # Safeguards: phi may be unbounded far away, and the next reset's slacks are no worse.
            if self.safeguards and is_wild(point, trial):
                return math.inf
            estimates = state.estimates + t * xi
            if has_slacks and not (self.safeguards and state.rho):
                gaps = moved(trial, t)
            else:
                gaps = self._best_gaps(trial, estimates, state.rho)
            return self._merit(problem.evaluate(trial), gaps, estimates, state.rho)

        def phi_slope(trial: Point, t: float) -> float:
            gaps, speeds = moved(trial, t), linalg.times(trial.jacobian, p) - moved.q
            forces = state.estimates + t * xi - state.rho * gaps
            return float(trial.gradient @ p - xi @ gaps - forces @ speeds)

        start = self._merit(point.f, gaps, state.estimates, state.rho)
        noise = resolution * (largest(mu) + (state.rho if self.merit == "l1" else 0))
        if self.safeguards or not has_slacks:
            found = backtrack(
                problem, point, p, phi, start, slope,
                ratio=SHORTENING, slack=noise, safeguards=self.safeguards,
            )  # fmt: skip
        else:
            start += noise + problem.f_noise(point)
            found = wolfe_search(problem, point, p, phi, phi_slope, start, slope)
        if found is None:
            return Stop.STALLED

        # Step (v).
        trial, t = found
        state.estimates = state.estimates + t * xi
        multipliers = direction.multipliers
        if self.safeguards and t < BELIEVED_STEP:  # Or they and H would inflate each other.
            multipliers = state.multipliers + t * (multipliers - state.multipliers)
        state.move(problem, trial, multipliers, direction.solution.working_set)
        return None

    def _ceiling(self, state: IncompleteState) -> float:
        """Safeguard: the highest value of its objective at which a QP may be left.

        The paper gets descent from a start near zero (2.7), which a warm start need not be.
        So the objective may rise by no more than the minimiser's can: the price of the violations.
        """
        if not self.incomplete:
            return -math.inf
        point = state.point
        return penalty(state.multipliers[point.x.size :], point.excess, False)

    def _size(self, gaps: Vector) -> float:
        """What each unit of rho takes off the slope."""
        return float(np.abs(gaps).sum()) if self.merit == "l1" else inner(gaps, gaps)

    def _merit(self, f: float, gaps: Vector, estimates: Vector, rho: float) -> float:
        """(2.1) with gaps c - s, and (5.1) or (5.2) with gaps that are minus the violations."""
        size = self._size(gaps) / (1 if self.merit == "l1" else 2)
        return f + rho * size - inner(estimates, gaps)

    def _best_gaps(self, point: Point, estimates: Vector, rho: float) -> Vector:
        """Those of the slacks that minimise (2.1). The functions of section 5 have no slacks."""
        if self.merit != "lagrangian":
            return -point.excess
        return nearest_gaps(point, estimates / rho if rho else 0.0)

    def _weights(self, problem: Problem, multipliers: Vector) -> Vector:
        """The rows' multipliers. In section 5 they weigh violations, which have no sign."""
        rows = multipliers[problem.n :]
        return rows if self.merit == "lagrangian" else np.abs(rows)

    def _rho_hat(self, gaps: Vector, mu: Vector, xi: Vector, objective: float) -> float:
        """(3.6) with b = mu, where `objective` is the QP's."""
        beta = max(objective + float(mu @ gaps), 0) / np.abs(gaps).sum()
        bound = beta * np.sign(gaps) - 2 * xi
        return largest(bound) if self.merit == "l1" else math.sqrt(bound @ bound / (gaps @ gaps))


def step_off(qp: QP, stationary: QPSolution) -> QPSolution:
    """One step from a stationary point, off the members whose multipliers are most wrong."""
    if stationary.status != QPStatus.INCOMPLETE:  # (6.1)
        return stationary
    p, sides, n = stationary.x, stationary.working_set.copy(), stationary.x.size
    norms = np.append(np.ones(n), linalg.row_norms(qp.rows))
    pulls = sides * stationary.multipliers * norms * (qp.lower != qp.upper)
    leaving = np.argsort(pulls, kind="stable")[:MOST_LEAVING]
    leaving = leaving[pulls[leaving] <= THETA * pulls.min()]

    # (6.2), and the direction of least norm.
    w = np.zeros(sides.size)
    w[leaving] = (sides * norms)[leaving]
    euclidean = replace(qp, hessian=linalg.diagonal(np.ones(n), qp.rows))
    d = solve_equalities(replace(euclidean, gradient=np.zeros(n), lower=w, upper=w), sides).x

    # (2.9): as far as the objective falls, or the nearest constraint allows.
    length = -pulls[leaving].sum() / (d @ linalg.times(qp.hessian, d))
    values, speeds = rates(qp.rows, p), rates(qp.rows, d)
    room = np.maximum(np.where(speeds < 0, values - qp.lower, qp.upper - values), 0)
    sides[leaving] = 0
    reaches = np.where((sides == 0) & (speeds != 0), room / np.abs(speeds), math.inf)
    if reaches[j := reaches.argmin()] < length:
        length, sides[j] = reaches[j], -np.sign(speeds[j])

    if np.linalg.norm(p) >= MOST_SHRINKING * np.linalg.norm(p + length * d):  # (2.10)
        return stationary
    zero = np.zeros(sides.size)
    mu = solve_equalities(replace(euclidean, lower=zero, upper=zero), sides).multipliers
    return QPSolution(QPStatus.INCOMPLETE, p + length * d, mu, sides, stationary.iterations + 1)


def wolfe_search(
    problem: Problem,
    point: Point,
    p: Vector,
    phi: Callable[[Point, float], float],
    phi_slope: Callable[[Point, float], float],
    start: float,
    slope: float,
) -> tuple[Point, float] | None:
    """The unit step if it passes (2.4), or else one found by bisection that passes (2.5)."""
    low, high, t, found = 0.0, 1.0, 1.0, None
    for _ in range(MOST_TRIALS):
        trial = problem.move(point, p, t)
        if np.array_equal(trial.x, point.x):
            break
        falls = trial.violation < math.inf and phi(trial, t) <= start + FRACTION * t * slope
        if not (falls and problem.differentiate(trial)):
            high = t
        elif t == 1 or phi_slope(trial, t) >= ETA * slope:
            return trial, t
        else:
            low, found = t, (trial, t)
        t = (low + high) / 2
    return found
