"""Lawrence and Tits, "A computationally efficient feasible SQP algorithm": FSQP' of section 4."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

import numpy as np

from scipy_sqp_ext._kernels.points import multiply
from scipy_sqp_ext._typing import Mask, Vector
from scipy_sqp_ext.engine.method import Method, State, Stop
from scipy_sqp_ext.engine.search import Penalty, backtrack, keeps_inequalities
from scipy_sqp_ext.engine.subproblems import Direction, consistent_direction, correction, linearised
from scipy_sqp_ext.problem.point import Point
from scipy_sqp_ext.problem.problem import Problem
from scipy_sqp_ext.problem.values import EPSILON
from scipy_sqp_ext.qp.active_set import solve_equalities

FIRST_TILT = 1e-2  # eta_0
LEAST_C, GREATEST_C, C_FACTOR = 1e-3, 1e3, 10.0
PUSH_SHARE = 1e-2  # of |d|: the most that the correction pushes inside a constraint
REPAIRS = 3


@dataclass
class FeasibleState(State):
    """Adds, for each row, the tilt eta, its scaling C, and the penalty weight of an equality."""

    eta: Vector
    C: Vector
    weights: Vector
    tilted: Mask


@dataclass(frozen=True)
class FeasibleSQP(Method[FeasibleState, Direction]):
    """Every iterate satisfies the inequalities."""

    alpha: float = 0.1  # share of the predicted decrease that is required
    beta: float = 0.5  # backtracking ratio
    tau: float = 2.5  # the correction pushes inside by |d|^tau
    epsilon_l: float = 3e-4  # below this |d|, the tilt vanishes like |d|^2

    stays_feasible = True

    def start(self, problem: Problem, state: State) -> FeasibleState:
        """Bounds and linear rows need no tilt, and rows without an interior can take none."""
        tilted = (problem.curved & ~problem.equal & ~problem.pinned)[problem.n :]
        eta, C = FIRST_TILT * tilted, np.ones(problem.m)
        return FeasibleState(
            **vars(state), eta=eta, C=C, weights=np.zeros(problem.m), tilted=tilted
        )

    def direction(self, problem: Problem, state: FeasibleState) -> Direction | Stop:
        """Step 1(i): the SQP direction, tilted into the feasible set."""
        point, n = state.point, problem.n
        qp = linearised(problem, point, state.hessian.matrix)
        tilts = np.where(point.lower[n:] > -point.upper[n:], state.eta, -state.eta)
        equalities = (problem.curved & problem.equal)[n:]
        if equalities.any():
            tilts *= 0
        qp.rows = qp.rows + tilts[:, None] * point.gradient
        direction = consistent_direction(
            self.qp, problem, point, qp, state.working_set, ~equalities
        )
        if direction is None:
            return Stop.QP_FAILED
        mu = 1 - tilts @ direction.multipliers[n:]
        if mu > math.sqrt(EPSILON):
            direction.multipliers = direction.multipliers / mu
        return direction

    def step(self, problem: Problem, state: FeasibleState, direction: Direction) -> Stop | None:
        """Steps 1(ii) to 3."""
        point, d, n = state.point, direction.d, problem.n
        merit = Penalty.for_direction(problem, point, direction, state.weights)
        merit.weights = merit.weights * (problem.curved & problem.equal)[n:]
        rounding = problem.rounding(point)
        rejected_by_row, rejected_by_f = np.zeros(problem.m, bool), False

        def limits(trial: Point, t: float) -> tuple[Vector, Vector]:
            length = t * math.sqrt(d @ d)
            bend = np.abs(
                (trial.raw - point.raw)[n:] / problem.scale[n:]
                - multiply(point.jacobian, trial.x - point.x)
            )
            push = (
                np.minimum(min(PUSH_SHARE * length, min(length, 1) ** self.tau), bend) + rounding
            ) * state.tilted
            push = np.minimum(push, (trial.upper - trial.lower)[n:] / 4)
            lower, upper = trial.lower.copy(), trial.upper.copy()
            lower[n:] += push
            upper[n:] -= push
            return lower, upper

        d_c = np.zeros(n)
        if problem.curved[direction.solution.working_set != 0].any() and not direction.relaxed:
            full = problem.move(point, d)
            if full.violation < math.inf:
                d_c = correction(direction, *limits(full, 1.0))
                if not d_c @ d_c <= d @ d:
                    d_c = np.zeros(n)

        def arc(t: float) -> Point:
            trial = problem.move(point, d + t * d_c, t)
            last = math.inf
            for k in range(REPAIRS + 30):
                if keeps_inequalities(problem, point, trial):
                    break
                worst = trial.excess[~problem.equal[n:] | ~problem.curved[n:]].max()
                if not worst < last * (1 if k < REPAIRS else 0.1):
                    break
                last = worst
                rejected_by_row[trial.excess > 0] = True
                lower, upper = limits(trial, t)
                extra = np.minimum(0.1 * trial.excess * state.tilted, (upper - lower)[n:] / 4)
                lower[n:] += extra
                upper[n:] -= extra
                if t < 1 or direction.relaxed:
                    free = problem.curved & problem.equal
                    lower[free] = upper[free] = 0
                repair = self.qp.solve(
                    replace(direction.qp, gradient=np.zeros(n), lower=lower, upper=upper),
                    direction.solution.working_set,
                )
                if not repair.solved or repair.x @ repair.x > t * t * (d @ d):
                    break
                trial = problem.move(trial, repair.x)
            return trial

        def value(trial: Point, t: float) -> float:
            nonlocal rejected_by_f
            if not keeps_inequalities(problem, point, trial):
                rejected_by_row[trial.excess > 0] = True
                return math.inf
            return merit(trial)

        slack = float(np.abs(direction.multipliers[n:]) @ rounding)
        found = backtrack(
            problem,
            point,
            d,
            value,
            merit(point),
            min(merit.slope, 0),
            fraction=self.alpha,
            ratio=self.beta,
            path=arc,
            slack=slack,
        )
        if found is None:
            return Stop.STALLED
        trial, t = found
        if not direction.relaxed:
            state.weights = merit.weights
        state.move(
            problem,
            trial,
            direction.multipliers * (not direction.relaxed),
            direction.solution.working_set,
        )
        rejected_by_f = t < 1
        factor = np.where(rejected_by_row, C_FACTOR, 1 / C_FACTOR if rejected_by_f else 1.0)
        state.C = (state.C * factor).clip(LEAST_C, GREATEST_C)
        state.eta = state.C * state.tilted * self._tilt_length(problem, state, d) ** 2
        return None

    def _tilt_length(self, problem: Problem, state: FeasibleState, d: Vector) -> float:
        """Step 3(iii): the length whose square sets the next tilt."""
        length = math.sqrt(d @ d)
        if length >= self.epsilon_l or not state.tilted.any():
            return self.epsilon_l
        qp = linearised(problem, state.point, state.hessian.matrix)
        estimate = solve_equalities(qp, state.working_set)
        wrong_sign = (estimate.working_set * estimate.multipliers < 0) & ~problem.equal
        estimated = math.sqrt(estimate.x @ estimate.x)
        usable = estimate.solved and estimated <= 10 * self.epsilon_l and not wrong_sign.any()
        return estimated if usable else length
