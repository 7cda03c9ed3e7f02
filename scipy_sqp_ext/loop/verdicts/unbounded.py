"""Telling from a run's path that the objective has no lower bound on the feasible set."""

from __future__ import annotations

import math

import numpy as np

from scipy_sqp_ext import linalg
from scipy_sqp_ext._kernels.points import largest
from scipy_sqp_ext._typing import Vector
from scipy_sqp_ext.loop.run import RUNAWAY, Run
from scipy_sqp_ext.loop.verdicts.optimal import Residuals
from scipy_sqp_ext.parts.feasibility import is_nearly_feasible
from scipy_sqp_ext.parts.restoration import Restoration
from scipy_sqp_ext.parts.subproblems import rates
from scipy_sqp_ext.parts.trials import may_call
from scipy_sqp_ext.problem.point import Point
from scipy_sqp_ext.problem.problem import Problem

# The evidence, relative to the start: a path along which f still falls at its full rate (a
# shorter one will do if the method is stuck there), or a depth.
FAR_OUT, FAR_IF_STUCK, BOTTOMLESS = 1e8, 1e4, 1e30
FULL_RATE, HALF_RATE, ANY_RATE = 0.999, 0.5, 1e-3
EXTENSION = 1e-2  # the share of the path that `further_downhill` adds to it
SLOW_ESCAPE = 60  # iterations after which a run that is still running away counts as stuck
PARALLEL = 1e-6  # a constraint that the path approaches more slowly than this never stops it


def is_unbounded(problem: Problem, run: Run, residuals: Residuals, is_stuck: bool = False) -> bool:
    """Whether the path from the start to the present point would lead downhill for ever."""
    point = run.state.point
    if not (run.restarts or point.size > RUNAWAY or point.f < -RUNAWAY):
        return False
    distance = largest(point.raw_x) / max(largest(run.first_x), 1.0)
    is_far = distance >= (FAR_IF_STUCK if is_stuck or run.nit >= SLOW_ESCAPE else FAR_OUT)
    is_deep = point.raw_f <= -BOTTOMLESS * max(abs(run.first_f), 1.0)
    if not (is_far or is_deep):
        return False
    if not (point.raw_f < run.first_f and is_nearly_feasible(problem, point)):
        return False
    path = _path(problem, run)
    if _is_barred(problem, point, path):
        return False
    # Depth needs no slope: a run that zigzags down a trough can face a wall at every iterate.
    if is_deep and residuals.optimality > ANY_RATE:
        return True
    if not is_far:
        return False
    # The constraints' forces count too, since a curved one may be about to stop the descent.
    slope = float(max(point.gradient @ path, residuals.lagrangian_gradient @ path))
    fall = (run.first_f - point.raw_f) / problem.f_scale
    return slope <= -FULL_RATE * fall and not _levels_off(problem, point, path, ANY_RATE * fall)


def further_downhill(problem: Problem, run: Run) -> Point | None:
    """A feasible point a little further along a long path, if f goes on falling there.

    Far out, rounding and probes outgrow a valley's width, and any point may pass for a minimum.
    """
    point = run.state.point
    nearest = largest(point.raw_x) / FAR_IF_STUCK  # The start must be within this of zero.
    if largest(run.first_x) > nearest or not point.raw_f < run.first_f:
        return None
    if nearest < 1 and largest(run.first_units[: problem.n]) > nearest:
        return None
    fall = (run.first_f - point.raw_f) / problem.f_scale
    further = problem.move(point, _path(problem, run), EXTENSION)
    if further.violation == math.inf:
        return None
    # Differences across a narrow valley vary widely, so either point's slopes may excuse it.
    has_slopes = problem.linearise(further)
    is_excused = has_slopes and is_nearly_feasible(problem, further)
    if not (is_excused or is_nearly_feasible(problem, further.replace(jacobian=point.jacobian))):
        return None
    if not may_call(problem, point, further):
        inside = Restoration(problem, problem.kept, further, rescales=False)
        if not (has_slopes and inside.run(escapes=())):
            return None
        further = inside.best
    return further if problem.evaluate(further) < point.f - HALF_RATE * EXTENSION * fall else None


def _path(problem: Problem, run: Run) -> Vector:
    return run.state.point.x - run.first_x / problem.scale[: problem.n]


def _is_barred(problem: Problem, point: Point, path: Vector) -> bool:
    """Whether the path heads for a limit."""
    speeds = rates(point.jacobian, path)
    ones = np.ones(problem.n)
    terms = np.append(ones, linalg.absolute_times(point.jacobian, ones))
    ahead = np.where(speeds > 0, point.upper, -point.lower)
    # A limit nearer than the rounding of such a long path is one that it runs along.
    least = PARALLEL * largest(path) * terms
    is_approached = (np.abs(speeds) > least) & (ahead < math.inf)
    return bool((is_approached & ~(problem.curved & (ahead < least))).any())


def _levels_off(problem: Problem, point: Point, path: Vector, fall: float) -> bool:
    """Whether f is seen not to fall as the path goes on: an oscillation is steep, too."""
    further = problem.move(point, path)
    if further.violation > point.violation or not may_call(problem, point, further):
        return False
    return point.f - fall < problem.evaluate(further) < math.inf
