"""The remedy for values that are noisier than their type suggests."""

from __future__ import annotations

import numpy as np

from scipy_sqp_ext import linalg
from scipy_sqp_ext._kernels.points import largest, relative_length
from scipy_sqp_ext._typing import Vector
from scipy_sqp_ext.loop.progress import Progress
from scipy_sqp_ext.loop.run import Case
from scipy_sqp_ext.loop.verdicts.precision import NOISIEST
from scipy_sqp_ext.parts.search import misses_at
from scipy_sqp_ext.problem.point import UNKNOWN

NOISE_PROBES = (1e-12, 1e-11, 1e-10, 1e-8)  # relative to x
NOISE_MARGIN = 2.0  # a few probes seldom meet the largest error
STEEPEST_KINK = 100.0  # relative to the slopes: a faster change is a jump


def allow_for_noise(case: Case) -> bool:
    """Measure the error of each function's value, which the searches and the tests allow for.

    Evidence: the method has failed, and the values jump between points too near for any slope to
    explain it.
    """
    problem, point, differences = case.problem, case.point, case.problem.differences
    if not case.has_failed:
        return False
    slopes = np.append(
        np.abs(point.gradient) @ point.sizes, linalg.absolute_times(point.jacobian, point.sizes)
    )
    noise = NOISE_MARGIN * _jumps(case, np.maximum(slopes, 1))
    # A greater jump is a step in the function, and no optimum can be proved beside it.
    noise[noise > NOISIEST * np.maximum(np.abs(problem.values(point)), 1)] = 0
    matters = np.append(True, (case.residuals.multipliers[problem.n :] != 0) | (point.excess > 0))
    known = np.append(problem.f_noise(point), problem.rounding(point))
    is_news = matters & (noise > NOISE_MARGIN**2 * known)
    if not is_news.any():
        return False
    noise = np.where(is_news, noise, 0) * np.append(problem.f_scale, problem.scale[problem.n :])
    differences.noise = max(differences.noise, float(noise[0]))
    earlier = differences.row_noise
    differences.row_noise = np.maximum(noise[1:], 0 if earlier is None else earlier)
    if not problem.differenced:  # Differences are stuck until their steps are calibrated.
        case.run.progress = Progress()
    return True


def _jumps(case: Case, slopes: Vector) -> Vector:
    """Each function's largest, along the step that failed and in random directions."""
    problem, point, trouble = case.problem, case.point, case.run.progress.trouble
    probes = [problem.step_beside(point, length, k) for k, length in enumerate(NOISE_PROBES[:-1])]
    if trouble is not UNKNOWN and largest(trouble):
        way = trouble / relative_length(trouble, point.x)
        probes += [problem.move(point, way, length) for length in NOISE_PROBES]
    jumps = np.zeros(slopes.size)
    for probe in probes:
        misses = np.nan_to_num(np.abs(misses_at(problem, point, probe)), posinf=0)
        is_jump = misses > STEEPEST_KINK * slopes * relative_length(probe.x - point.x, point.x)
        jumps = np.maximum(jumps, misses * is_jump)
    return jumps
