"""What the loop takes in, carries from one iteration to the next, and gives out."""

from __future__ import annotations

import math
from dataclasses import dataclass, field
from typing import Any

from scipy_sqp_ext._kernels.points import largest, relative_length
from scipy_sqp_ext._typing import Matrix, Sides, Vector
from scipy_sqp_ext.loop.progress import Progress
from scipy_sqp_ext.loop.verdicts.optimal import KKTTest, Residuals
from scipy_sqp_ext.methods.bundle.model import BundleState
from scipy_sqp_ext.parts.feasibility import FEASIBLE_ENOUGH, is_nearly_feasible, relative_violation
from scipy_sqp_ext.parts.method import Method, State, Stop
from scipy_sqp_ext.parts.subproblems import Direction
from scipy_sqp_ext.problem.point import UNKNOWN, Point
from scipy_sqp_ext.problem.problem import Problem

OUTGROWN = 1e4  # the growth of x, or of the gradient, that calls for new units
RUNAWAY = 1e3  # in scaled units: below this, neither unboundedness nor the units are in question
USUAL_ITERATIONS = 15  # for each variable: a quasi-Newton method seldom needs more
FAILURES = (Stop.STALLED, Stop.QP_FAILED)
MOVED = 1e-7  # a remedy is not repeated within this distance, relative to x


@dataclass(frozen=True)
class WarmStart:
    """What an earlier run had learnt, in the user's units."""

    hessian: Matrix
    multipliers: Vector
    working_set: Sides


@dataclass
class Run:
    """All that survives an iteration, besides the problem's units and counts.

    `first_x` and `first_f` are in the user's units, and so are the places of the last restart,
    calibration and handover at a kink.
    """

    state: State
    best: Point
    first_x: Vector
    first_f: float
    first_units: Vector
    restart_x: Vector = field(default_factory=lambda: UNKNOWN)
    calibration_x: Vector = field(default_factory=lambda: UNKNOWN)
    kink_x: Vector = field(default_factory=lambda: UNKNOWN)
    test: KKTTest = field(default_factory=KKTTest)
    progress: Progress = field(default_factory=Progress)
    best_rank: tuple[float, float] = (math.inf, math.inf)
    nit: int = 0
    restarts: int = 0
    failed_restorations: int = 0
    remedies: list[str] = field(default_factory=list)

    @property
    def is_at_kink(self) -> bool:
        """Whether the bundle method has the run."""
        return type(self.state) is BundleState

    @property
    def is_slow(self) -> bool:
        """Whether a quasi-Newton method should have ended by now. It is true now and then."""
        return self.nit % (USUAL_ITERATIONS * (self.first_x.size + 2)) == 0

    @property
    def needs_review(self) -> bool:
        """Whether a remedy may be due although the method could go on."""
        point = self.state.point
        is_outgrown = point.size > RUNAWAY or largest(point.gradient) > OUTGROWN
        return self.progress.suspects_kink or point.central or is_outgrown or self.is_slow

    def note_solution(self, direction: Direction) -> None:
        """Keep the working set of a point that has passed, for the result."""
        if not self.is_at_kink:
            self.state.working_set = direction.solution.working_set

    def note_step(self, problem: Problem, old: Point, d: Vector, residuals: Residuals) -> None:
        """Count an iteration along d from `old`, where the `residuals` were measured."""
        self.nit += 1
        state = self.state
        if not self.is_at_kink:  # The bundle method keeps its own records.
            self.test.note_step(problem, old, state.point, state.multipliers)
            self.progress.note_step(problem, old, state.point, d, residuals, self.test)

    def consider(self, problem: Problem, point: Point, distance: float | None = None) -> None:
        """Keep the point if it is the best so far."""
        if (order := rank(problem, point, distance)) <= self.best_rank:
            self.best, self.best_rank = point, order

    def is_away_from(self, raw_x: Vector, distance: float = MOVED) -> bool:
        """Whether the iterate is more than `distance` from there, relative to x."""
        point = self.state.point
        unit = point.units[: point.x.size]
        return raw_x is UNKNOWN or relative_length(raw_x / unit - point.x, point.x) > distance

    def adopt_units(self, problem: Problem) -> None:
        """Carry the best point over to the problem's present units."""
        self.best = problem.convert(self.best)
        self.best_rank = rank(problem, self.best)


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


def rank(problem: Problem, point: Point, distance: float | None = None) -> tuple[float, float]:
    """Feasible points come first, in order of f, and then the others, in order of violation.

    `distance` is the point's `relative_violation`, if that is in hand.
    """
    if distance is None:
        is_measurable = not point.violation or point.jacobian is not UNKNOWN
        distance = relative_violation(point) if is_measurable else math.inf
    return 0.0 if distance <= FEASIBLE_ENOUGH else point.violation, point.f
