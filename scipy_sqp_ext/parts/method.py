"""What a method gives the loop, and what it keeps between iterations."""

from __future__ import annotations

import math
import numbers
from dataclasses import dataclass
from enum import IntEnum
from typing import ClassVar, Generic, TypeVar

import numpy as np

from scipy_sqp_ext._typing import Sides, Vector
from scipy_sqp_ext.parts.hessian import DampedBFGS, HessianModel
from scipy_sqp_ext.parts.sparse_hessian import SparseModel
from scipy_sqp_ext.parts.subproblems import Direction, linearised
from scipy_sqp_ext.problem.point import Point
from scipy_sqp_ext.problem.problem import Problem
from scipy_sqp_ext.qp.program import QP, QPSolver


class Stop(IntEnum):
    """Why a run ended: the result's `status`. SLSQP's numbers keep their meaning."""

    SUCCESS = 0
    INFEASIBLE = 4
    STALLED = 8
    ITERATION_LIMIT = 9
    EVALUATION_LIMIT = 10
    TIME_LIMIT = 11
    UNBOUNDED = 12
    NOT_FINITE = 13
    QP_FAILED = 14
    FRITZ_JOHN = 15
    CALLBACK = 99


@dataclass
class State:
    """An iterate. A method may add fields: numbers and arrays, which a checkpoint can store."""

    point: Point
    hessian: HessianModel
    multipliers: Vector
    working_set: Sides

    def subproblem(self, problem: Problem) -> QP:
        """The usual QP at the iterate. A sparse one is solved from what the last has shown."""
        qp = linearised(problem, self.point, self.hessian.matrix)
        if isinstance(self.hessian, SparseModel):
            return self.hessian.guided(qp, self.multipliers)
        return qp

    def move(self, problem: Problem, trial: Point, multipliers: Vector, working_set: Sides) -> None:
        """Accept `trial`, whose derivatives are known, and update the curvature."""
        self.hessian.update(problem, self.point, trial, multipliers, working_set)
        self.point, self.multipliers, self.working_set = trial, multipliers, working_set


StateT = TypeVar("StateT", bound=State)
DirectionT = TypeVar("DirectionT", bound=Direction)


@dataclass(frozen=True)
class Method(Generic[StateT, DirectionT]):
    """An SQP method. The fields that a subclass adds are its options.

    An iteration has two halves, so that the loop can test each point with the multipliers of
    its own subproblem before any evaluation is spent on leaving it. Either half may give up by
    returning a `Stop` other than success. The loop then tries its remedies, and reports that
    reason if they fail.
    """

    qp: QPSolver

    stays_feasible: ClassVar[bool] = False
    """Whether iterates keep the inequalities. The loop then supplies a feasible start."""

    takes_sparse: ClassVar[bool] = False
    """Whether it does nothing to a matrix but through `linalg` and the subproblems."""

    safeguards = True
    """A paper's method makes this an option. False asks for the paper as printed."""

    def quasi_newton(self, n: int) -> HessianModel:
        """The model of the Lagrangian's Hessian, unless the user gives second derivatives."""
        return DampedBFGS(np.eye(n))

    def start(self, problem: Problem, state: State) -> StateT:
        """Add the method's own fields to a fresh state. Called again at every restart."""
        raise NotImplementedError

    def direction(self, problem: Problem, state: StateT) -> DirectionT | Stop:
        """Solve the subproblem at the point, evaluating nothing and leaving `state` as it is."""
        raise NotImplementedError

    def step(self, problem: Problem, state: StateT, direction: DirectionT) -> Stop | None:
        """Search along the direction, and move `state` to the next iterate."""
        raise NotImplementedError

    def is_fritz_john(
        self, problem: Problem, point: Point, multipliers: Vector, has_square: bool
    ) -> bool:
        """Whether to report a feasible final point as one where no multipliers exist.

        `has_square` says that a row is known to have no slope where it holds.
        """
        return False

    def require_between(self, name: str, low: float, high: float = math.inf) -> None:
        """For `__post_init__`: refuse a parameter that is not a number in the open interval."""
        value = getattr(self, name)
        if not (isinstance(value, (float, numbers.Real)) and low < float(value) < high):
            limits = f"above {low:g}" + (f" and below {high:g}" if high < math.inf else "")
            raise ValueError(f"The option {name} must be a number {limits}, not {value!r}.")
