"""Where a feasible method may call the objective, and what the values at a probe show."""

from __future__ import annotations

import math

import numpy as np

from scipy_sqp_ext import linalg
from scipy_sqp_ext._kernels.feasible import overshoot, row_allowances
from scipy_sqp_ext._kernels.points import inner, largest
from scipy_sqp_ext._typing import Vector
from scipy_sqp_ext.parts.search import LONGEST_STEP
from scipy_sqp_ext.problem.point import Point
from scipy_sqp_ext.problem.problem import Problem

ATTEMPTS = 4  # at a probe where a feasible method may call f
LINEAR_ROUNDING = 64.0  # in multiples of the resolution: what rounding in a QP adds to it


def allowances(problem: Problem, point: Point, step: Vector | None = None) -> Vector:
    """The violation of each row that a feasible method accepts at the point, or after a step.

    None for an ordinary inequality, rounding for a linear row or one that leaves no interior,
    and any for a nonlinear equality.
    """
    distance = LINEAR_ROUNDING * problem.resolution(point)
    if step is not None:
        distance *= 1 + min(largest(step) / point.size, LONGEST_STEP)
    # What rounding has let in once must not block every later step.
    return row_allowances(point, problem.leeway, distance, step is not None)


def may_call(problem: Problem, point: Point, trial: Point) -> bool:
    """Whether the method, at `point`, may call the objective at `trial`."""
    if not problem.stays_feasible:
        return True
    if not trial.violation or trial.violation == math.inf:
        return not trial.violation
    return not overshoot(trial.excess, allowances(problem, point, trial.x - point.x))


def values_at(problem: Problem, point: Point, probe: Point) -> Vector:
    """The objective and the rows at a probe from the point. f is NaN where it may not be called."""
    if may_call(problem, point, probe):
        problem.evaluate(probe)
    return problem.values(probe)


def slopes_along(point: Point, step: Vector) -> Vector:
    """The change in the objective and in the rows over a step, to first order."""
    return np.concatenate([[inner(point.gradient, step)], linalg.times(point.jacobian, step)])


def misses_at(problem: Problem, point: Point, probe: Point) -> Vector:
    """By how much the values at a probe exceed the linearisation at the point."""
    changes = slopes_along(point, probe.x - point.x)
    return values_at(problem, point, probe) - problem.values(point) - changes
