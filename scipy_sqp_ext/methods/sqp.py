"""The recommended method: the parts of the five papers that measured best."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from scipy_sqp_ext._typing import Vector
from scipy_sqp_ext.engine.method import Method, State, Stop
from scipy_sqp_ext.engine.search import Penalty, backtrack
from scipy_sqp_ext.engine.subproblems import Direction, consistent_direction, linearised
from scipy_sqp_ext.problem.problem import Problem

FRACTION = 1e-4  # of the predicted decrease that a step must achieve


@dataclass
class BlendState(State):
    """Adds each row's penalty weight."""

    weights: Vector


@dataclass(frozen=True)
class BlendedSQP(Method[BlendState, Direction]):
    """A line-search SQP method on an exact penalty function."""

    def start(self, problem: Problem, state: State) -> BlendState:
        """Nothing is penalised until a multiplier asks for it."""
        return BlendState(**vars(state), weights=np.zeros(problem.m))

    def direction(self, problem: Problem, state: BlendState) -> Direction | Stop:
        """The usual QP, relaxed as by Burke and Han where it is inconsistent."""
        qp = linearised(problem, state.point, state.hessian.matrix)
        direction = consistent_direction(self.qp, problem, state.point, qp, state.working_set)
        return direction or Stop.QP_FAILED

    def step(self, problem: Problem, state: BlendState, direction: Direction) -> Stop | None:
        """Search on the penalty function."""
        point = state.point
        merit = Penalty.for_direction(problem, point, direction, state.weights)
        slope, slack = min(merit.slope, 0), merit.noise(point)
        found = backtrack(
            problem, point, direction.d, merit, merit(point), slope, fraction=FRACTION, slack=slack
        )
        if found is None:
            return Stop.STALLED
        if not direction.relaxed:
            state.weights, state.multipliers = merit.weights, direction.multipliers
        state.move(problem, found[0], state.multipliers, direction.solution.working_set)
        return None
