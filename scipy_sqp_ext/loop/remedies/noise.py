"""The remedy for values that are noisier than their type suggests."""

from __future__ import annotations

import numpy as np

from scipy_sqp_ext import linalg
from scipy_sqp_ext._kernels.points import largest, relative_length
from scipy_sqp_ext._typing import Mask, Vector
from scipy_sqp_ext.loop.progress import SIGNIFICANT, Progress
from scipy_sqp_ext.loop.remedies.calibration import calibrate
from scipy_sqp_ext.loop.remedies.central import ATTEMPTS
from scipy_sqp_ext.loop.run import Case
from scipy_sqp_ext.loop.verdicts.optimal import KKTTest
from scipy_sqp_ext.loop.verdicts.precision import NOISIEST
from scipy_sqp_ext.parts.search import may_call, misses_at, values_at
from scipy_sqp_ext.problem.point import UNKNOWN

NOISE_PROBES = (1e-12, 1e-11, 1e-10, 1e-8)  # relative to x
TREAD_PROBES = 10.0 ** np.arange(-12, -1)
ALONG_TREAD = 1.01
NOISE_MARGIN = 2.0  # a few probes seldom meet the largest error
GROWTH = 1.5  # at twice the distance a miss doubles with a slope or a kink, but not with noise


def allow_for_noise(case: Case) -> bool:
    """Measure the error of each function's value, which the searches and the tests allow for.

    Evidence: the method has failed, or differences are in doubt. And the values jump between very
    near points, by amounts that do not grow with the distance, or they move in treads.
    """
    problem, point, differences = case.problem, case.point, case.problem.differences
    progress = case.run.progress
    is_suspected = progress.suspects_noise or (progress.suspects_kink and problem.differenced)
    if not (case.has_failed or (is_suspected and not differences.is_noisy)):
        return False
    progress.suspects_noise = False
    known = np.append(problem.f_noise(point), problem.rounding(point))
    matters = np.append(True, (case.residuals.multipliers[problem.n :] != 0) | (point.excess > 0))
    way = _way_in(case)
    noise = np.maximum(NOISE_MARGIN * _jumps(case, way, known), _treads(case, way, known, matters))
    # A greater jump is a step in the function, and no optimum can be proved beside it.
    noise[noise > NOISIEST * np.maximum(np.abs(problem.values(point)), 1)] = 0
    is_news = matters & (noise > NOISE_MARGIN**2 * known)
    if not is_news.any():
        return False
    noise = np.where(is_news, noise, 0) * np.append(problem.f_scale, problem.scale[problem.n :])
    differences.noise = max(differences.noise, float(noise[0]))
    earlier = differences.row_noise
    differences.row_noise = np.maximum(noise[1:], 0 if earlier is None else earlier)
    case.run.progress = Progress()
    if problem.differenced:
        _forget_slopes(case)
        differences.central = True
        calibrate(case)
    return True


def _forget_slopes(case: Case) -> None:
    """Drop what came from forward differences of mere noise: the steepest slope, and the units."""
    problem, run, n = case.problem, case.run, case.problem.n
    differences = problem.differences
    if NOISE_MARGIN * differences.noise > differences.precision**0.5 * run.test.steepest:
        scale = problem.scale.copy()
        scale[:n] = np.where(run.first_x == 0, np.maximum(scale[:n], 1), scale[:n])
        problem.set_units(scale, problem.f_scale)
        run.state.point, run.test = problem.convert(case.point), KKTTest()
        run.adopt_units(problem)


def _way_in(case: Case) -> Vector:
    """A step of the size of x in no special direction, along which f may be called if possible."""
    problem, point = case.problem, case.point
    for attempt in range(ATTEMPTS):
        probe = problem.step_beside(point, NOISE_PROBES[0], attempt)
        if may_call(problem, point, probe):
            break
    return (probe.x - point.x) / NOISE_PROBES[0]


def _treads(case: Case, way: Vector, known: Vector, matters: Mask) -> Vector:
    """The height of each rounded function's steps: it is level here, and again after it changes."""
    problem, point = case.problem, case.point
    here, heights = problem.values(point), np.zeros(known.size)
    slopes = np.abs(np.append(point.gradient @ way, linalg.times(point.jacobian, way)))
    is_level = matters & ((slopes * NOISE_PROBES[-1] > known) | (slopes == 0))
    for length in TREAD_PROBES:
        if not is_level.any():
            break
        there = values_at(problem, point, problem.move(point, way, length))
        rises = np.abs(there - here) * is_level
        if (is_high := rises > SIGNIFICANT**2 * known).any() and length > TREAD_PROBES[0]:
            beside = values_at(problem, point, problem.move(point, way, length * ALONG_TREAD))
            heights += np.where(is_high & (beside == there), rises, 0)
        is_level &= there == here
    return heights


def _jumps(case: Case, way: Vector, known: Vector) -> Vector:
    """Each function's largest, along the way and along the step that failed."""
    problem, point, trouble = case.problem, case.point, case.run.progress.trouble
    steps = [length * way for length in NOISE_PROBES[:2]]
    is_blocked = case.has_failed and (
        point.central or case.run.is_at_kink or not problem.differenced
    )
    if is_blocked and trouble is not UNKNOWN and largest(trouble):
        steps += [trouble * (length / relative_length(trouble, point.x)) for length in NOISE_PROBES]

    def misses(step: Vector) -> Vector:
        return np.abs(misses_at(problem, point, problem.move(point, step)))

    jumps = np.zeros(known.size)
    for step in steps:
        near = np.nan_to_num(misses(step), posinf=0)
        if (near > np.maximum(NOISE_MARGIN * known, jumps)).any():
            jumps = np.maximum(jumps, near * (misses(2 * step) < GROWTH * near))
    return jumps
