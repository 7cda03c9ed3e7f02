"""Murray and Prieto: an SQP method that solves its subproblems incompletely."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from scipy_sqp_ext._kernels.points import largest, relative_length
from scipy_sqp_ext._kernels.secant import secant
from scipy_sqp_ext._typing import Sides, Vector
from scipy_sqp_ext.parts.hessian import DampedBFGS, HessianModel
from scipy_sqp_ext.parts.method import Method, State, Stop
from scipy_sqp_ext.parts.search import backtrack
from scipy_sqp_ext.parts.slacks import SlackPath, is_wild, nearest_gaps, relaxed_step
from scipy_sqp_ext.parts.subproblems import (
    TRUSTED_LENGTH,
    Direction,
    consistent_direction,
)
from scipy_sqp_ext.problem.point import Point
from scipy_sqp_ext.problem.problem import Problem
from scipy_sqp_ext.qp.active_set import ActiveSetSolver
from scipy_sqp_ext.qp.counting import CountingSolver
from scipy_sqp_ext.qp.primal import FEASIBLE, solve_primal
from scipy_sqp_ext.qp.sparse.program import EXACT, SparseQP

MERITS = ("lagrangian", "l1", "quadratic")  # (2.1), (5.1) and (5.2)
SHORTENING = 0.5  # stands in for (2.5b): no step is much shorter than one that failed


@dataclass
class CautiousBFGS(DampedBFGS):
    """A first step that meets curved rows may not flatten it, or the working set never settles."""

    def update(
        self, problem: Problem, old: Point, new: Point, multipliers: Vector, working_set: Sides
    ) -> None:
        """Make the model agree with the change in the Lagrangian's gradient."""
        if self.unscaled and working_set[problem.curved].any():
            _, _, ss, sy, _ = secant(old, new, multipliers)
            self.unscaled = sy > ss
        super().update(problem, old, new, multipliers, working_set)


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

    takes_sparse = True

    def __post_init__(self) -> None:
        if not (isinstance(self.merit, str) and self.merit in MERITS):
            raise ValueError(f"The option merit must be one of {MERITS}, not {self.merit!r}.")

    def quasi_newton(self, n: int) -> HessianModel:
        """The paper asks only for bounded, positive definite matrices."""
        return CautiousBFGS(np.eye(n))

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
            solution = solve_primal(qp, state.working_set, self._ceiling(state))
            solver.iterations += solution.iterations
            if solution.status in FEASIBLE and (
                not point.violation or relative_length(solution.x, point.x) <= TRUSTED_LENGTH
            ):
                return Direction(solution.x, solution.multipliers, qp, solution)
        # Other solvers cannot stop early, and the paper assumes consistent QPs (A4).
        return consistent_direction(solver, problem, point, qp, state.working_set) or Stop.QP_FAILED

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

        # Step (iv). A trial's slacks are s + t q (2.3), or the next reset's, which are no worse.
        moved = SlackPath(problem, point, p, gaps)

        def phi(trial: Point, t: float) -> float:
            if is_wild(point, trial):
                return math.inf
            estimates = state.estimates + t * xi
            if state.rho or self.merit != "lagrangian":
                gaps = self._best_gaps(trial, estimates, state.rho)
            else:
                gaps = moved(trial, t)
            return self._merit(problem.evaluate(trial), gaps, estimates, state.rho)

        start = self._merit(point.f, gaps, state.estimates, state.rho)
        noise = resolution * (largest(mu) + (state.rho if self.merit == "l1" else 0))
        found = backtrack(problem, point, p, phi, start, slope, ratio=SHORTENING, slack=noise)
        if found is None:
            return Stop.STALLED

        # Step (v).
        trial, t = found
        state.estimates = state.estimates + t * xi
        state.move(problem, trial, direction.multipliers, direction.solution.working_set)
        return None

    def _ceiling(self, state: IncompleteState) -> float:
        """The highest value of its objective at which a QP may be left.

        The paper gets descent from a start near zero (2.7), which a warm start need not be.
        So the objective may rise by no more than the present penalty takes off the slope (3.9).
        """
        if not self.incomplete:
            return -math.inf
        return state.rho * self._size(self._best_gaps(state.point, state.estimates, state.rho))

    def _size(self, gaps: Vector) -> float:
        """What each unit of rho takes off the slope."""
        return float(np.abs(gaps).sum() if self.merit == "l1" else gaps @ gaps)

    def _merit(self, f: float, gaps: Vector, estimates: Vector, rho: float) -> float:
        """(2.1) with gaps c - s, and (5.1) or (5.2) with gaps that are minus the violations."""
        penalty = np.abs(gaps).sum() if self.merit == "l1" else gaps @ gaps / 2
        return f + float(rho * penalty - estimates @ gaps)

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
