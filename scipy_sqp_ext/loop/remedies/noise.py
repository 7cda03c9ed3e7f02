"""The remedy for values that are noisier than their type suggests."""

from __future__ import annotations

import math

import numpy as np

from scipy_sqp_ext._kernels.points import largest, relative_length
from scipy_sqp_ext._typing import Mask, Vector
from scipy_sqp_ext.loop.case import Case
from scipy_sqp_ext.loop.progress import SHORT_STEP, SIGNIFICANT, Progress
from scipy_sqp_ext.loop.remedies.calibration import calibrate
from scipy_sqp_ext.loop.remedies.central import BLIND
from scipy_sqp_ext.loop.run import MOVED
from scipy_sqp_ext.loop.verdicts.optimal import KKTTest
from scipy_sqp_ext.loop.verdicts.precision import NOISIEST
from scipy_sqp_ext.parts.trials import ATTEMPTS, may_call, misses_at, slopes_along, values_at

DISTANCES = 10.0 ** np.arange(-12, -1)  # relative to x: from where slopes cannot show, outwards
LARGEST_NOISE = 1e-2  # of its value: more is a step in the function, which excuses nothing
UNSEEN = 2.0  # a few probes seldom meet the largest error
BISECTIONS, JUMP_SHARE = 10, 0.8  # half of an interval holds this much of a jump, but of no curve


def allow_for_noise(case: Case) -> bool:
    """Measure the error of each function's value, which the searches and the tests allow for.

    Evidence: the method has failed or is in trouble, and the values scatter, move in treads as
    rounded ones do, or jump as an adaptive integrator's do.
    """
    progress = case.run.progress
    if not (case.has_failed or progress.suspects_kink or progress.suspects_noise):
        return False
    problem, point, differences = case.problem, case.point, case.problem.differences
    progress.suspects_noise = False
    known = np.append(problem.f_noise(point), problem.rounding(point))
    matters = np.append(True, (case.residuals.multipliers[problem.n :] != 0) | (point.excess > 0))
    greatest = UNSEEN * LARGEST_NOISE * np.maximum(np.abs(problem.values(point)), 1)
    least = UNSEEN**2 * known
    spoiling = BLIND * math.sqrt(differences.precision) * point.size  # forward differences
    if not case.has_failed:
        least = np.maximum(least, spoiling)

    def news(errors: Vector) -> Vector:
        return np.where(matters & (least < errors) & (errors < greatest), errors, 0)

    way = _way_in(case)
    grain = news(np.maximum(_scatter(case, way, known), _treads(case, way, known, matters)))
    noise = grain if grain.any() else news(_jump(case, np.where(matters, least, math.inf)))
    if not noise.any():
        return False
    differences.allow_for(noise * np.append(problem.f_scale, problem.scale[problem.n :]))
    case.run.progress = Progress()
    differences.grain = max(differences.grain, float(grain[0]) * problem.f_scale)
    if problem.differenced and (grain > spoiling).any():
        _forget_slopes(case)
        differences.central = True
        calibrate(case)
    return True


def _way_in(case: Case) -> Vector:
    """A step of the size of x in no special direction, along which f may be called if possible."""
    problem, point = case.problem, case.point
    for attempt in range(ATTEMPTS):
        probe = problem.step_beside(point, DISTANCES[0], attempt)
        if may_call(problem, point, probe):
            break
    return (probe.x - point.x) / DISTANCES[0]


def _misses(case: Case, step: Vector) -> Vector:
    misses = misses_at(case.problem, case.point, case.problem.move(case.point, step))
    return np.nan_to_num(misses, posinf=0, neginf=0)


def _scatter(case: Case, way: Vector, known: Vector) -> Vector:
    """Each function's error between very near points. A wrong slope's grows with the distance."""
    near = np.abs(_misses(case, DISTANCES[0] * way))
    if (near <= known).all():
        return np.zeros(known.size)
    far = np.abs([_misses(case, k * DISTANCES[1] * way) for k in (1, 2)])
    return UNSEEN * np.maximum(near, far.max(axis=0)) * (far.min(axis=0) < SIGNIFICANT / 2 * near)


def _treads(case: Case, way: Vector, known: Vector, matters: Mask) -> Vector:
    """The height of each rounded function's steps: it is level here, and again after it changes."""
    problem, point = case.problem, case.point
    here, heights = problem.values(point), np.zeros(known.size)
    slopes = np.abs(slopes_along(point, way))
    is_level = matters & ((slopes * MOVED > SIGNIFICANT * known) | (slopes == 0))
    for length in DISTANCES:
        if not is_level.any():
            break
        there = values_at(problem, point, problem.move(point, way, length))
        rises = np.abs(there - here) * is_level
        if (is_high := rises > SIGNIFICANT**2 * known).any() and length > DISTANCES[0]:
            beside = values_at(problem, point, problem.move(point, way, length * (1 + SHORT_STEP)))
            heights += np.where(is_high & (beside == there), rises, 0)
        is_level &= there == here
    return heights


def _jump(case: Case, least: Vector) -> Vector:
    """The jumps above `least` on the troubled step, which stay as bisection closes in on them."""
    trouble = case.run.progress.trouble
    if trouble is None or not 0 < largest(trouble) < math.inf:
        return np.zeros(least.size)
    step = trouble * max(MOVED / relative_length(trouble, case.point.x), 1)
    ends, misses = [0.0, 1.0], [np.zeros(least.size), _misses(case, step)]
    whole = np.abs(misses[1])
    is_jump, j = whole > least, np.nan_to_num(whole / least).argmax()
    for _ in range(BISECTIONS):
        if not is_jump[j]:
            return np.zeros(least.size)
        middle = sum(ends) / 2
        miss = _misses(case, middle * step)
        moved = int(abs(miss - misses[0])[j] > abs(miss - misses[1])[j])
        ends[moved], misses[moved] = middle, miss
        is_jump &= np.abs(misses[1] - misses[0]) > JUMP_SHARE * whole
    return UNSEEN * whole * is_jump


def _forget_slopes(case: Case) -> None:
    """Drop what came from forward differences of mere noise: the steepest slope, and the units."""
    problem, run, n = case.problem, case.run, case.problem.n
    differences = problem.differences
    if differences.grain / math.sqrt(differences.precision) > NOISIEST * run.test.steepest:
        scale = problem.scale.copy()
        scale[:n][run.first_x == 0] = 1
        problem.set_units(scale, problem.f_scale)
        run.state.point, run.test = problem.convert(case.point), KKTTest()
        run.adopt_units(problem)
