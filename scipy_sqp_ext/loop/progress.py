"""Noticing that a run has stopped getting anywhere."""

from __future__ import annotations

import math
from dataclasses import dataclass, field

from scipy_sqp_ext._kernels.points import inner, relative_length
from scipy_sqp_ext._typing import Vector
from scipy_sqp_ext.loop.verdicts.optimal import ACCEPTABLE, KKTTest, Residuals
from scipy_sqp_ext.parts.feasibility import FEASIBLE_ENOUGH
from scipy_sqp_ext.problem.point import UNKNOWN, Point
from scipy_sqp_ext.problem.problem import Problem

IDLE_ITERATIONS = 8  # more than this many in a row without progress are a stall
INFEASIBLE_ITERATIONS = 30  # and so are this many that do not halve a large violation
LARGE_VIOLATION = 1e-4
HOPELESS = 1e-5  # and so are shrinking steps below this share of the distance to the constraints
CRAWL = 1e-9  # a step this short, relative to x, is no progress
SHORT_STEP = 1e-2  # relative to x: a longer step shows that neither the end nor a kink is near
CUT = 0.2  # a search that keeps less of the step has met something unforeseen
SHARP = 30.0  # and so has a step whose curvature is this many times the steepest slope
OUTGROWN = 1e4  # the growth of x, or of the gradient, that calls for new units
RUNAWAY = 1e3  # in scaled units: below this, neither unboundedness nor the units are in question
SIGNIFICANT = 10.0  # a change in f counts from this many times its noise


@dataclass
class Progress:
    """The records that an iteration must break, since the last restart.

    `trouble` is the latest step that may have met a kink, and `troubles` counts such steps.
    `crawls` counts the steps in a row that were too short for forward differences to guide,
    or promised less than the noise. `is_converging` says that the last step was short, or went to
    the bottom of a parabola, and so did not just land on a plateau.
    """

    idle: int = 0
    infeasible: int = 0
    least_error: float = math.inf
    least_violation: float = math.inf
    least_f: float = math.inf
    last_step: float = math.inf
    trouble: Vector = field(default_factory=lambda: UNKNOWN)
    troubles: int = 0
    suspects_kink: bool = False
    suspects_noise: bool = False
    is_converging: bool = False
    crawls: int = 0

    def note_step(self, problem: Problem, old: Point, new: Point, residuals: Residuals) -> None:
        """Count a step from `old`, where the `residuals` were measured."""
        self.idle += 1
        previous_step, self.last_step = self.last_step, relative_length(new.x - old.x, new.x)
        promise = -inner(old.gradient, new.x - old.x)
        is_quadratic = abs(2 * (old.f - new.f) - promise) < SHORT_STEP * promise
        self.is_converging = is_quadratic or self.last_step < SHORT_STEP
        is_crawl = bool(problem.differenced) and not old.central and self.last_step < ACCEPTABLE
        is_crawl |= abs(promise) * problem.f_scale < problem.differences.grain
        self.crawls = self.crawls + 1 if is_crawl else 0
        if residuals.error < self.least_error / 2:
            self.idle, self.crawls, self.least_error = 0, 0, residuals.error
        change = abs(new.f - old.f)
        if residuals.infeasibility < FEASIBLE_ENOUGH:
            # Among feasible points only a new low counts, and not a wander in the rounding.
            self.least_f = min(self.least_f, old.f)
            change = self.least_f - new.f
        if self.idle and change > SIGNIFICANT * problem.f_noise(new) and self.last_step > CRAWL:
            self.idle = 0

        self.infeasible += 1
        if residuals.infeasibility < LARGE_VIOLATION:
            self.infeasible, self.least_violation = 0, math.inf
        elif new.violation < self.least_violation / 2:
            self.infeasible, self.least_violation = 0, new.violation
        elif self.last_step < min(HOPELESS * residuals.infeasibility, previous_step):
            self.infeasible += INFEASIBLE_ITERATIONS * (previous_step < math.inf)

    def note_trouble(self, old: Point, new: Point, d: Vector, test: KKTTest) -> None:
        """Count a short step that turned the gradient or was cut short.

        A look for a kink costs three calls, so it is due at the second, the fourth, and so on.
        """
        self.suspects_kink = False
        if self.last_step > SHORT_STEP:
            return
        if test.curvature > SHARP * test.steepest:
            self.trouble = old.x - new.x
        elif self.last_step < CUT * (length := relative_length(d, old.x)):
            self.trouble = d * (self.last_step / CUT / length)
        else:
            return
        self.troubles += 1
        self.suspects_kink = self.troubles > 1 and self.troubles.bit_count() == 1

    def note_failure(self, point: Point, d: Vector) -> None:
        """No step was made along d, so whatever is in the way is very near."""
        if not self.is_stalled:
            self.trouble = d * (CRAWL / (relative_length(d, point.x) or 1))

    @property
    def is_stalled(self) -> bool:
        """Whether it is time for a remedy."""
        return (
            self.idle > IDLE_ITERATIONS
            or self.infeasible > INFEASIBLE_ITERATIONS
            or self.crawls >= 2
        )
