"""Line searches and the merit functions that they share."""

from __future__ import annotations

import math
from collections.abc import Callable

import numpy as np

from scipy_sqp_ext import linalg
from scipy_sqp_ext._kernels.feasible import overshoot, row_allowances
from scipy_sqp_ext._kernels.penalty import Merit, penalty, raised_weights
from scipy_sqp_ext._kernels.points import inner, largest, relative_length
from scipy_sqp_ext._typing import Vector
from scipy_sqp_ext.parts.subproblems import Direction, linearised, residuals
from scipy_sqp_ext.problem.point import Point
from scipy_sqp_ext.problem.problem import Problem
from scipy_sqp_ext.problem.values import EPSILON

LONGEST_STEP = 1e2  # relative to x
FRACTION = 1e-4  # of the predicted decrease that a step must achieve, unless a paper says more
MOST_TRIALS = 40
ATTEMPTS = 4  # at a probe where a feasible method may call f
SHORTEST_DIFFERENCED = 1e-9  # relative to x: differences say nothing of a step inside their probes
SHORTEST_CUT, MILDEST_CUT = 0.1, 0.6  # the range of an interpolated step, as shares of the last
LINEAR_ROUNDING = 64.0  # in multiples of the resolution: what rounding in a QP adds to it
WEIGHT_MARGIN = 1.5  # over the multiplier
PUSH_SHARE = 1e-2  # of the step: the most that a correction pushes inside a constraint


def backtrack(
    problem: Problem,
    point: Point,
    d: Vector,
    merit: Callable[[Point, float], float],
    start: float,
    slope: float,
    *,
    fraction: float = FRACTION,
    ratio: float | None = None,
    path: Callable[[float], Point] | None = None,
    slack: float = 0.0,
    safeguards: bool = True,
) -> tuple[Point, float] | None:
    """The first trial with ``merit(trial, t) <= start + slack + fraction * t * slope``, and its t.

    Trials are x + t d, or ``path(t)``, with only the constraints evaluated; `merit` asks for f if
    it needs it. Each t is `ratio` times the last, or found by interpolation if that is None.
    A trial where any value or derivative is not finite is rejected. The one returned has its
    derivatives. None means that the step has shrunk to nothing. Without `safeguards`, the first
    t is always one, and `ratio` never changes.
    """
    length = relative_length(d, point.x)
    if not 0 < length < math.inf:
        return None
    t = 1.0 if length <= LONGEST_STEP or not safeguards else LONGEST_STEP / length
    # Rounding in f must not veto a step that accurate derivatives still ask for.
    slack += problem.f_noise(point)
    for trials in range(MOST_TRIALS):
        if trials and t * length < SHORTEST_DIFFERENCED and problem.differenced:
            break
        trial = problem.move(point, d, t) if path is None else path(t)
        if t * length < EPSILON and np.array_equal(trial.x, point.x):
            break
        rise = merit(trial, t) - start if trial.violation < math.inf else math.inf
        if rise <= slack + fraction * t * slope and problem.differentiate(trial):
            return trial, t
        if ratio is None and t * slope < rise < math.inf:
            t *= min(max(-t * slope / (2 * (rise - t * slope)), SHORTEST_CUT), MILDEST_CUT)
        else:
            # A search that has failed this often is far out of scale.
            t *= (ratio or 0.5) if trials < MOST_TRIALS // 4 or not safeguards else SHORTEST_CUT
    return None


def inward_push(length: float, tau: float) -> float:
    """How far inside its active rows Lawrence and Tits's correction of such a step aims."""
    return min(PUSH_SHARE * length, min(length, 1) ** tau)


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
    return np.append(inner(point.gradient, step), linalg.times(point.jacobian, step))


def misses_at(problem: Problem, point: Point, probe: Point) -> Vector:
    """By how much the values at a probe exceed the linearisation at the point."""
    changes = slopes_along(point, probe.x - point.x)
    return values_at(problem, point, probe) - problem.values(point) - changes


def exact_penalty(problem: Problem, point: Point, direction: Direction, weights: Vector) -> Merit:
    """The merit function, whose weights follow the multipliers as Powell's (1978) do.

    Then d descends. A relaxed step reduces the 2-norm of the violations but may raise single ones,
    so it gets that norm, with Burke and Han's bound on the weight.
    """
    d, excess, resolution = direction.d, point.excess, problem.resolution(point)
    descent = inner(point.gradient, d)
    if not direction.relaxed:
        weights = raised_weights(weights, direction.multipliers, WEIGHT_MARGIN)
        if descent > 0 and point.violation and problem.storage.is_sparse:
            # A sparse Hessian may curve downwards across the constraints, and then the
            # multipliers understate what it costs to reach them.
            lacking = WEIGHT_MARGIN * descent - penalty(weights, excess, False)
            weights += max(lacking, 0) / inner(excess, excess) * excess
        slope = descent - penalty(weights, excess, False)
        return Merit(problem.evaluate, weights, False, slope, resolution)
    after = residuals(linearised(problem, point, direction.qp.hessian), d)
    reduction = math.sqrt(inner(excess, excess)) - math.sqrt(inner(after, after))
    weight: float = max(largest(weights), largest(point.gradient))
    if reduction > 0:
        weight = max(weight, (2 * descent + direction.curvature) / reduction)
    weights = np.full(problem.m, weight)
    return Merit(problem.evaluate, weights, True, descent - weight * reduction, resolution)
