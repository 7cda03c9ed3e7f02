"""The remedy for values that are noisier than their type suggests."""

from __future__ import annotations

import numpy as np

from scipy_sqp_ext._kernels.points import largest, relative_length
from scipy_sqp_ext._typing import Vector
from scipy_sqp_ext.loop.progress import Progress
from scipy_sqp_ext.loop.run import Case
from scipy_sqp_ext.loop.verdicts.precision import NOISIEST
from scipy_sqp_ext.parts.search import misses_at
from scipy_sqp_ext.problem.point import UNKNOWN

NOISE_PROBES = (1e-12, 1e-11, 1e-10, 1e-8)  # relative to x
NOISE_MARGIN = 2.0  # a few probes seldom meet the largest error
GROWTH = 1.5  # at twice the distance a miss doubles with a slope or a kink, but not with noise


def allow_for_noise(case: Case) -> bool:
    """Measure the error of each function's value, which the searches and the tests allow for.

    Evidence: the method has failed, and the values jump between very near points, by amounts
    that do not grow with the distance.
    """
    problem, point, differences = case.problem, case.point, case.problem.differences
    if not case.has_failed:
        return False
    known = np.append(problem.f_noise(point), problem.rounding(point))
    noise = NOISE_MARGIN * _jumps(case, known)
    # A greater jump is a step in the function, and no optimum can be proved beside it.
    noise[noise > NOISIEST * np.maximum(np.abs(problem.values(point)), 1)] = 0
    matters = np.append(True, (case.residuals.multipliers[problem.n :] != 0) | (point.excess > 0))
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


def _jumps(case: Case, known: Vector) -> Vector:
    """Each function's largest, along the step that failed and in random directions."""
    problem, point, trouble = case.problem, case.point, case.run.progress.trouble
    steps = [problem.step_beside(point, NOISE_PROBES[k], k).x - point.x for k in range(2)]
    if trouble is not UNKNOWN and largest(trouble):
        steps += [trouble * (length / relative_length(trouble, point.x)) for length in NOISE_PROBES]

    def misses(step: Vector) -> Vector:
        return np.abs(misses_at(problem, point, problem.move(point, step)))

    jumps = np.zeros(known.size)
    for step in steps:
        near = np.nan_to_num(misses(step), posinf=0)
        if (near > np.maximum(NOISE_MARGIN * known, jumps)).any():
            jumps = np.maximum(jumps, near * (misses(2 * step) < GROWTH * near))
    return jumps
