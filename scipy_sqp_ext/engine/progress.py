"""Noticing that a run has stopped getting anywhere, or is getting too far."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from scipy_sqp_ext._kernels.points import largest, relative_length
from scipy_sqp_ext._typing import Vector
from scipy_sqp_ext.engine.kkt import Residuals, is_nearly_feasible
from scipy_sqp_ext.engine.subproblems import rates
from scipy_sqp_ext.problem.point import Point
from scipy_sqp_ext.problem.problem import Problem

IDLE_ITERATIONS = 8  # more than this many in a row without progress are a stall
INFEASIBLE_ITERATIONS = 30  # and so are this many that do not halve a large violation
LARGE_VIOLATION, NO_VIOLATION = 1e-4, 1e-9
CRAWL = 1e-9  # a step this short, relative to x, is no progress
SIGNIFICANT = 10.0  # a change in f counts from this many times its noise

# Evidence of unboundedness, relative to the start: a path along which f still falls at its full
# rate (a shorter one will do if the method is stuck there), a path along which it falls at all,
# or a depth.
FAR, FAR_IF_STUCK, VERY_FAR, BOTTOMLESS = 1e8, 1e4, 1e20, 1e30
FULL_RATE, UNBALANCED = 0.999, 1e-3
PARALLEL = 1e-6  # a constraint that the path approaches more slowly than this never stops it


@dataclass
class Progress:
    """The records that an iteration must break, since the last restart."""

    idle: int = 0
    infeasible: int = 0
    least_error: float = math.inf
    least_violation: float = math.inf
    least_f: float = math.inf

    def note_step(self, problem: Problem, old: Point, new: Point, residuals: Residuals) -> None:
        """Count a step from `old`, where the `residuals` were measured."""
        self.idle += 1
        if residuals.error < self.least_error / 2:
            self.idle, self.least_error = 0, residuals.error
        if residuals.infeasibility < NO_VIOLATION:
            # Among feasible points only a new low counts, and not a wander in the rounding.
            self.least_f = min(self.least_f, old.f)
            change = self.least_f - new.f
            unsettled = old.violation and old.violation * largest(residuals.multipliers)
        else:
            change, unsettled = abs(new.f - old.f), 0.0
        if (
            self.idle
            and change > SIGNIFICANT * (problem.f_noise(new) + unsettled)
            and relative_length(new.x - old.x, new.x) > CRAWL
        ):
            self.idle = 0

        self.infeasible += 1
        if residuals.infeasibility < LARGE_VIOLATION:
            self.infeasible, self.least_violation = 0, math.inf
        elif new.violation < self.least_violation / 2:
            self.infeasible, self.least_violation = 0, new.violation

    @property
    def is_stalled(self) -> bool:
        """Whether it is time for a remedy."""
        return self.idle > IDLE_ITERATIONS or self.infeasible > INFEASIBLE_ITERATIONS


def is_unbounded(
    problem: Problem,
    point: Point,
    residuals: Residuals,
    first_x: Vector,
    first_f: float,
    far: float,
) -> bool:
    """Whether the path from the start shows that f has no lower bound on the feasible set."""
    distance = largest(point.raw_x) / max(largest(first_x), 1.0)
    if distance < far and point.raw_f > -BOTTOMLESS * max(abs(first_f), 1.0):
        return False
    if not (point.raw_f < first_f and is_nearly_feasible(problem, point)):
        return False
    path = point.x - first_x / problem.scale[: problem.n]
    speeds = rates(point.jacobian, path)
    terms = np.concatenate([np.ones(problem.n), np.abs(point.jacobian).sum(axis=1)])
    ahead = np.where(speeds > 0, point.upper, -point.lower)
    # A limit nearer than the rounding of such a long path is one that it runs along.
    least = PARALLEL * largest(path) * terms
    if ((np.abs(speeds) > least) & (ahead < math.inf) & ~(problem.curved & (ahead < least))).any():
        return False
    # The constraints' forces count, since a curved one may be about to stop the descent.
    if not far <= distance < VERY_FAR:
        return residuals.optimality > UNBALANCED
    slope = float(residuals.lagrangian_gradient @ path) * problem.f_scale
    return slope <= FULL_RATE * (point.raw_f - first_f)
