"""What the methods that search over slack variables share.

A row's slack s lies within the row's limits, and is held as the gap c - s. It moves along
q = Jd + c - s, to the value that the QP predicts, so steps of at most one keep it in range.
"""

from __future__ import annotations

import numpy as np

from scipy_sqp_ext import linalg
from scipy_sqp_ext._typing import Vector
from scipy_sqp_ext.parts.method import State, Stop
from scipy_sqp_ext.parts.search import backtrack, exact_penalty
from scipy_sqp_ext.parts.subproblems import Direction
from scipy_sqp_ext.problem.point import Point
from scipy_sqp_ext.problem.problem import Problem

WILD_VIOLATION = 10.0  # in scaled units, where x and the gradients are about one


def nearest_gaps(point: Point, wanted: Vector | float) -> Vector:
    """The gaps closest to `wanted` whose slacks are in range."""
    n = point.x.size
    return np.minimum(np.maximum(wanted, -point.upper[n:]), -point.lower[n:])


def is_wild(point: Point, trial: Point) -> bool:
    """Whether the trial is too infeasible to consider: a smooth merit may be unbounded there."""
    return trial.violation > max(point.violation, WILD_VIOLATION)


class SlackPath:
    """The gaps along the line (x + t d, s + t q)."""

    def __init__(self, problem: Problem, point: Point, d: Vector, gaps: Vector) -> None:
        self.gaps, self.q = gaps, linalg.times(point.jacobian, d) + gaps
        self.values, self.units = point.raw[d.size :], problem.scale[d.size :]

    def __call__(self, trial: Point, t: float) -> Vector:
        """The gaps at a trial point."""
        return self.gaps + (trial.raw[trial.x.size :] - self.values) / self.units - t * self.q


def relaxed_step(problem: Problem, state: State, direction: Direction) -> Stop | None:
    """Search on the exact penalty function, since a relaxed direction cannot close the gaps."""
    point = state.point
    merit = exact_penalty(problem, point, direction, np.abs(state.multipliers[problem.n :]))
    slope, slack = merit.slope, merit.noise
    found = backtrack(problem, point, direction.d, merit, merit(point), slope, slack=slack)
    if found is None:
        return Stop.STALLED
    state.move(problem, found[0], state.multipliers, direction.solution.working_set)
    return None
