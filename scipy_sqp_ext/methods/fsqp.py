"""Lawrence and Tits's feasible SQP method, with the refinements of their section 4.

The paper has inequalities only. Nonlinear equalities are linearised here as in ordinary SQP, and
an exact penalty on them is added to f in the search.
"""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from scipy_sqp_ext._kernels.feasible import bends, narrowed, overshoot, tilt_rows
from scipy_sqp_ext._kernels.penalty import penalty
from scipy_sqp_ext._kernels.points import inner, largest, relative_length
from scipy_sqp_ext._typing import Mask, Vector
from scipy_sqp_ext.parts.hessian import HessianModel, ReplayedSecant
from scipy_sqp_ext.parts.method import Method, State, Stop
from scipy_sqp_ext.parts.search import LONGEST_STEP, Penalty, allowances, backtrack
from scipy_sqp_ext.parts.subproblems import (
    Direction,
    consistent_direction,
    correction,
    least_change,
    linearised,
)
from scipy_sqp_ext.problem.point import Point
from scipy_sqp_ext.problem.problem import Problem
from scipy_sqp_ext.problem.values import EPSILON
from scipy_sqp_ext.qp.active_set import solve_equalities
from scipy_sqp_ext.qp.program import QPSolver

FIRST_TILT = 1e-2  # eta_0
LEAST_C, GREATEST_C, C_FACTOR = 1e-3, 1e3, 10.0
ESTIMATE_REACH = 10.0  # Dbar / epsilon_l
LEAST_MU = math.sqrt(EPSILON)
PUSH_SHARE = 1e-2  # of |d|: the most that the correction pushes inside a constraint

PUSH_COST = 0.25  # of the predicted decrease: the most that the push may give away
REPAIRS, MOST_REPAIRS = 3, 20  # past the first number, each repair must gain a digit
REPAIR_MARGIN = 0.1  # a repair aims this share of a violation inside


@dataclass
class FeasibleState(State):
    """Adds, for each row, the tilt eta, its scaling C, and the penalty weight of an equality.

    `pushed` is one for the curved inequalities that have an interior, and zero for other rows.
    """

    eta: Vector
    C: Vector
    weights: Vector
    pushed: Vector


@dataclass(frozen=True)
class FeasibleSQP(Method[FeasibleState, Direction]):
    """Algorithm FSQP'. Every iterate satisfies the inequalities."""

    alpha: float = 0.1  # share of the predicted decrease that is required
    beta: float = 0.5  # backtracking ratio
    tau: float = 2.5  # the correction pushes inside by |d|^tau
    epsilon_l: float = 3e-4  # below this |d|, the tilt vanishes like |d|^2

    stays_feasible = takes_sparse = True

    def __post_init__(self) -> None:
        self.require_between("alpha", 0, 0.5)
        self.require_between("beta", 0, 1)
        self.require_between("tau", 2, 3)
        self.require_between("epsilon_l", 0, 1)

    def quasi_newton(self, n: int) -> HessianModel:
        """The paper's damped BFGS updates, on a first matrix that is refitted as they accrue."""
        return ReplayedSecant.identity(n, is_bold=False)

    def start(self, problem: Problem, state: State) -> FeasibleState:
        """Bounds and linear rows need no tilt, and rows without an interior can take none."""
        pushed = (problem.curved & ~(problem.equal | problem.pinned))[problem.n :].astype(float)
        # The tilt is in proportion to Df'd, which may be positive while an equality is violated.
        # And it would fill every sparse row. There the push of step 1(ii) does its work alone.
        is_tilted = problem.kept.all() and not problem.storage.is_sparse
        eta = FIRST_TILT * pushed if is_tilted else np.zeros(problem.m)
        C, weights = np.ones(problem.m), np.zeros(problem.m)
        return FeasibleState(**vars(state), eta=eta, C=C, weights=weights, pushed=pushed)

    def direction(self, problem: Problem, state: FeasibleState) -> Direction | Stop:
        """Step 1(i): the SQP direction, tilted into the feasible set.

        Putting gamma = Df'd makes the paper's QP strictly convex, and then mu = 1 - eta'lambda.
        """
        point = state.point
        qp, tilts = state.subproblem(problem), np.zeros(point.lower.size)
        if not problem.storage.is_sparse:
            qp.rows, tilts = tilt_rows(point, state.eta)
        tilted = consistent_direction(self.qp, problem, point, qp, state.working_set, problem.kept)
        if tilted is None:
            return Stop.QP_FAILED
        mu = 1 - inner(tilts, tilted.multipliers)
        if LEAST_MU < mu != 1:
            tilted.multipliers = tilted.multipliers / mu
        return tilted

    def step(self, problem: Problem, state: FeasibleState, direction: Direction) -> Stop | None:
        """Steps 1(ii) to 3."""
        point = state.point
        merit = Penalty.for_direction(problem, point, direction, state.weights)
        merit.weights = merit.weights * ~problem.kept
        if direction.relaxed and merit.slope >= 0:
            return Stop.INFEASIBLE

        # Step 1(ii). Bend the path, so that full steps survive the constraints' curvature.
        slope = min(merit.slope, 0)
        arc = _Arc(self.qp, problem, state, direction, self.tau, -slope)

        # Step 2. Constraints come first, because f may be undefined outside them.
        def value(trial: Point, t: float) -> float:
            return math.inf if arc.overshoot(trial) else merit(trial)

        slack = arc.cost_of(arc.rounding) + problem.resolution(point) * largest(arc.forces)
        found = backtrack(
            problem, point, direction.d, value, merit(point), slope,
            fraction=self.alpha, ratio=self.beta, path=arc.at, slack=slack,
        )  # fmt: skip
        if found is None:
            return Stop.STALLED
        trial, t = found

        # Step 3. Update the curvature and the tilts. A relaxed QP's multipliers are of no use.
        if not direction.relaxed:
            state.weights, state.multipliers = merit.weights, direction.multipliers
        state.move(problem, trial, state.multipliers, direction.solution.working_set)
        if largest(state.eta):
            if t < 1 or arc.offenders is not None:
                offenders = False if arc.offenders is None else arc.offenders
                factor = np.where(offenders, C_FACTOR, 1 / C_FACTOR if t < 1 else 1.0)
                state.C = np.minimum(np.maximum(state.C * factor, LEAST_C), GREATEST_C)
            state.eta = state.C * state.pushed * self._tilt_length(problem, state, arc.length) ** 2
        return None

    def _tilt_length(self, problem: Problem, state: FeasibleState, length: float) -> float:
        """The length whose square sets the next tilt: near the end, that of the next SQP step."""
        if length >= self.epsilon_l:
            return self.epsilon_l
        qp = linearised(problem, state.point, state.hessian.matrix)
        estimate = solve_equalities(qp, state.working_set)
        wrong_sign = (estimate.working_set * estimate.multipliers < 0) & ~problem.equal
        estimated = math.sqrt(inner(estimate.x, estimate.x))
        is_usable = estimate.solved and 0 < estimated <= ESTIMATE_REACH * self.epsilon_l
        return estimated if is_usable and not wrong_sign.any() else length


class _Arc:
    """The path x + t d + t^2 d_c of step 2. `offenders` are the rows that it has violated."""

    def __init__(
        self,
        solver: QPSolver,
        problem: Problem,
        state: FeasibleState,
        direction: Direction,
        tau: float,
        decrease: float,
    ) -> None:
        self.solver, self.problem, self.direction = solver, problem, direction
        self.point, self.pushed, self.tau, self.decrease = state.point, state.pushed, tau, decrease
        point, d = state.point, direction.d
        self.length = math.sqrt(inner(d, d))
        self.rounding = problem.rounding(point) * state.pushed
        self.forces = direction.multipliers[problem.n :]
        self.allowed = allowances(problem, point, d)
        self.offenders: Mask | None = None

        self.d_c: Vector | None = None
        self.full = problem.move(point, d) if relative_length(d, point.x) <= LONGEST_STEP else None
        if (
            self.full
            and problem.groups
            and not direction.relaxed
            and self.full.violation < math.inf
        ):
            # The factors of the tilted QP serve again; the tilt changes d_c only to higher order.
            d_c = correction(direction, *self._limits(self.full, 1.0, self.rounding))
            if 0 < inner(d_c, d_c) <= self.length**2:
                self.d_c = d_c

    def cost_of(self, margins: Vector) -> float:
        """The rise in f for keeping these distances from the constraints."""
        return penalty(self.forces, margins, False)

    def overshoot(self, trial: Point) -> float:
        """Zero if the objective may be called at the trial."""
        most = overshoot(trial.excess, self.allowed) if trial.violation else 0.0
        if most:
            violated = trial.excess > self.allowed
            self.offenders = violated if self.offenders is None else self.offenders | violated
        return most

    def at(self, t: float) -> Point:
        """The point at t, moved back inside the constraints if a few small steps will do it.

        The paper would shorten the step instead. That costs iterations where d_c was not enough,
        and never succeeds on rows without an interior.
        """
        problem, direction, n = self.problem, self.direction, self.problem.n
        if self.d_c is not None:
            trial = problem.move(self.point, direction.d + t * self.d_c, t)
        else:
            trial = self.full if t == 1 and self.full else problem.move(self.point, direction.d, t)
        last = math.inf
        for repairs in range(MOST_REPAIRS):
            most = self.overshoot(trial)
            if not 0 < most < (last if repairs < REPAIRS else last / 10):
                break
            last = most
            margins = self.rounding + REPAIR_MARGIN * trial.excess * self.pushed
            lower, upper = self._limits(trial, t, margins)
            if t < 1 or direction.relaxed:  # Such a step is not meant to satisfy the equalities.
                lower[n:][~problem.kept] = upper[n:][~problem.kept] = 0
            repair = self.solver.solve(
                least_change(direction, lower, upper), direction.solution.working_set
            )
            if not (repair.solved and math.sqrt(inner(repair.x, repair.x)) <= t * self.length):
                break
            trial = problem.move(trial, repair.x)
        return trial

    def _limits(self, trial: Point, t: float, margins: Vector) -> tuple[Vector, Vector]:
        """The limits on a step from the trial that ends a little inside the curved rows.

        The push is the paper's, but no more than the row was seen to bend, so that a linear row
        given as a function is met to rounding; and never enough to undo the decrease in f.
        """
        length = t * self.length
        most = min(PUSH_SHARE * length, min(length, 1) ** self.tau)
        push = bends(self.point, trial, self.pushed, most)
        if (cost := self.cost_of(push)) > PUSH_COST * t * self.decrease:
            push *= PUSH_COST * t * self.decrease / cost
        return narrowed(trial.lower, trial.upper, push + margins)
