"""The recommended method: the parts of the five papers that measured best."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from scipy_sqp_ext._kernels.points import largest
from scipy_sqp_ext._typing import Vector
from scipy_sqp_ext.parts.hessian import HessianModel
from scipy_sqp_ext.parts.method import Method, State, Stop
from scipy_sqp_ext.parts.replayed import ReplayedSecant
from scipy_sqp_ext.parts.search import FRACTION, backtrack, exact_penalty
from scipy_sqp_ext.parts.subproblems import (
    RELAXED_RADIUS,
    TRUSTED_LENGTH,
    Direction,
    consistent_direction,
    correction,
)
from scipy_sqp_ext.problem.point import Point
from scipy_sqp_ext.problem.problem import Problem

VIOLATION_GROWTH = 10.0  # a penalty function can be unbounded far from the constraints
LEAST_CORRECTED = 1e-10  # a violation that is not worth a correction


@dataclass
class BlendState(State):
    """Adds each row's penalty weight, and f and the violations at the previous iterate.

    `reach` is how far, relative to x, the linearised constraints are believed.
    """

    weights: Vector
    last_f: float
    last_excess: Vector
    reach: float = TRUSTED_LENGTH


@dataclass(frozen=True)
class BlendedSQP(Method[BlendState, Direction]):
    """A non-monotone search along a corrected arc, on an exact penalty function."""

    takes_sparse = True

    def quasi_newton(self, n: int) -> HessianModel:
        """A model that rescales itself at every step."""
        return ReplayedSecant.identity(n)

    def start(self, problem: Problem, state: State) -> BlendState:
        """Nothing is penalised until a multiplier asks for it."""
        point, weights = state.point, np.zeros(problem.m)
        return BlendState(**vars(state), weights=weights, last_f=point.f, last_excess=point.excess)

    def direction(self, problem: Problem, state: BlendState) -> Direction | Stop:
        """The usual QP, relaxed as by Burke and Han where it is inconsistent."""
        qp = state.subproblem(problem)
        direction = consistent_direction(
            self.qp, problem, state.point, qp, state.working_set, reach=state.reach
        )
        return direction or Stop.QP_FAILED

    def step(self, problem: Problem, state: BlendState, direction: Direction) -> Stop | None:
        """Search x + t d + t^2 d_c for a point better than the worse of the last two."""
        point, d = state.point, direction.d
        penalty = exact_penalty(problem, point, direction, state.weights)
        if direction.relaxed and penalty.slope >= 0:
            return Stop.INFEASIBLE
        start, slope, slack = penalty(point), penalty.slope, penalty.noise
        if not direction.relaxed:
            slack += max(state.last_f + penalty.term(state.last_excess) - start, 0)
        ceiling = VIOLATION_GROWTH * max(point.violation, 1)
        d_c: Vector | None = None

        def arc(t: float) -> Point:
            nonlocal d_c
            if d_c is not None:
                return problem.move(point, d, t, d_c)
            trial = problem.move(point, d, t)
            if t < 1 or direction.relaxed or not LEAST_CORRECTED < trial.violation < math.inf:
                return trial
            # Lawrence and Tits's correction costs a call of every function. That is worth paying
            # to save the step, or beside the many calls of a differenced gradient.
            is_acceptable = merit(trial, t) <= start + slack + FRACTION * slope
            if is_acceptable and not problem.differenced:
                return trial
            bend = correction(direction, trial.lower, trial.upper)
            if not largest(bend) <= largest(d):
                return trial
            corrected = problem.move(trial, bend)
            if not penalty.term(corrected.excess) < penalty.term(trial.excess):
                return trial
            d_c = bend
            return corrected

        def merit(trial: Point, t: float) -> float:
            return penalty(trial) if trial.violation <= ceiling else math.inf

        found = backtrack(problem, point, d, merit, start, slope, path=arc, slack=slack)
        if found is None:
            return Stop.STALLED
        trial, t = found
        # A long step to rows that have just misled gives huge multipliers, and they a huge H.
        state.reach = RELAXED_RADIUS if t < 1 and point.violation else TRUSTED_LENGTH
        # A relaxed QP's multipliers belong to the relaxation, and not to the problem.
        if not direction.relaxed:
            state.weights, state.multipliers = penalty.weights, direction.multipliers
        state.last_f, state.last_excess = point.f, point.excess
        state.move(problem, trial, state.multipliers, direction.solution.working_set)
        return None
