"""What the loop starts from, shows to the verdicts and the remedies, and ends with."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Any

from scipy_sqp_ext._typing import Matrix, Sides, Vector
from scipy_sqp_ext.loop.run import Run
from scipy_sqp_ext.loop.verdicts.optimal import Residuals
from scipy_sqp_ext.parts.feasibility import is_nearly_feasible
from scipy_sqp_ext.parts.method import Method, Stop
from scipy_sqp_ext.problem.point import Point
from scipy_sqp_ext.problem.problem import Problem

FAILURES = (Stop.STALLED, Stop.QP_FAILED)


@dataclass(frozen=True)
class WarmStart:
    """What an earlier run had learnt, in the user's units."""

    hessian: Matrix
    multipliers: Vector
    working_set: Sides


@dataclass(slots=True)
class Outcome:
    """How a run ended. `residuals` is None if the point's derivatives are not known."""

    stop: Stop
    point: Point
    residuals: Residuals | None


@dataclass(slots=True)
class Case:
    """A run that has halted or is in trouble, as the verdicts and the remedies see it.

    `stop` is success if the iterate has passed the test, None if the method could go on, and
    otherwise what the method or the loop complained of. It `has_failed` if the method can do no
    more at an iterate that has not passed.
    """

    problem: Problem
    method: Method[Any, Any]
    run: Run
    tolerance: float
    stop: Stop | None
    residuals: Residuals
    has_passed: bool = field(init=False)
    has_failed: bool = field(init=False)

    def __post_init__(self) -> None:
        self.has_passed, self.has_failed = self.stop is Stop.SUCCESS, self.stop in FAILURES

    @property
    def point(self) -> Point:
        """The iterate."""
        return self.run.state.point

    @property
    def is_stuck(self) -> bool:
        """Whether it has failed at a feasible point."""
        return self.has_failed and is_nearly_feasible(self.problem, self.point)
