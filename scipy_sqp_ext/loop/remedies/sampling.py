"""The remedy for a kink: hand the run over to the bundle method."""

from __future__ import annotations

import math

import numpy as np

from scipy_sqp_ext import linalg
from scipy_sqp_ext._kernels.points import largest, relative_length
from scipy_sqp_ext._typing import Vector
from scipy_sqp_ext.loop.case import Case
from scipy_sqp_ext.loop.progress import SHORT_STEP, Progress
from scipy_sqp_ext.loop.remedies.calibration import LARGE_X
from scipy_sqp_ext.loop.run import RUNAWAY
from scipy_sqp_ext.methods.bundle.algorithm import ProximalBundle
from scipy_sqp_ext.methods.bundle.cuts import NEAREST
from scipy_sqp_ext.methods.bundle.sampling import SHORTEST
from scipy_sqp_ext.methods.bundle.touching import Touching
from scipy_sqp_ext.parts.trials import slopes_along, values_at
from scipy_sqp_ext.problem.evaluation import JACOBIAN_ERROR

SPACING = 1e-9  # the probes' spacing is the geometric mean of this and their distance
STRAIGHT = 0.05  # the curvature there, as a share of the mean curvature on the way
LEAST_JUMP = 1e-3  # in a function's slope, relative to it


def sample_gradients(case: Case) -> bool:
    """Go on with gradients sampled round the iterate.

    Evidence: a short way along a troubled step, a function has another slope, although it is
    straight there. Or a violated row only touches its limit.
    """
    problem, run, trouble = case.problem, case.run, case.run.progress.trouble
    is_due = case.has_failed or (case.stop is None and run.progress.suspects_kink)
    if (
        not is_due
        or run.is_at_kink
        or problem.storage.is_sparse
        or not run.is_away_from(run.kink_x, SHORT_STEP)
    ):
        return False
    # Any valley looks like a kink in units that x has outgrown, or if x carries a large offset.
    has_offset = largest(case.point.raw_x) >= LARGE_X and np.min(problem.differences.stretch) < 1
    if case.point.size > RUNAWAY or has_offset:
        return False
    touching = Touching.find(problem, case.point)
    if not (touching.tube or (trouble is not None and _has_kink(case, trouble))):
        return False
    run.kink_x = case.point.raw_x
    run.state, run.progress = ProximalBundle.take_over(problem, run.state, touching), Progress()
    return True


def _has_kink(case: Case, step: Vector) -> bool:
    """Three probes close together give each function's slope and curvature beyond the step.

    Noise would show as curvature, since they are so close.
    """
    problem, point, n = case.problem, case.point, case.problem.n
    if not 0 < (length := relative_length(step, point.x)) < math.inf:
        return False
    way, distance = step / length, min(max(length, NEAREST), SHORT_STEP)
    spacing = math.sqrt(SPACING * distance)
    values = []
    for along in (distance - 2 * spacing, distance - spacing, distance):
        probe = problem.move(point, way, along)
        values.append(values_at(problem, point, probe))
    if relative_length(probe.x - point.x - distance * way, point.x) > STRAIGHT * spacing:
        return False  # A bound has bent the line.
    slopes = slopes_along(point, way)
    terms = np.append(
        np.abs(point.gradient) @ np.abs(way), linalg.absolute_times(point.jacobian, way)
    )
    beyond = (values[2] - values[0]) / (2 * spacing)
    jumps = np.abs(beyond - slopes)
    curvatures = np.abs(values[0] - 2 * values[1] + values[2]) / spacing**2
    rounding = JACOBIAN_ERROR * problem.differences.precision**0.5 * np.abs(values[0])
    if problem.differences.is_noisy:  # It would hide the kink, or swamp the samples' slopes.
        is_swamped = problem.differenced and problem.differences.grain
        length = SHORTEST * problem.differences.precision**0.5 if is_swamped else NEAREST
        rounding += np.append(problem.f_noise(point), problem.rounding(point)) / length
    is_kink = (
        (curvatures < STRAIGHT * jumps / distance)
        & (jumps > LEAST_JUMP * terms + rounding)
        & (beyond != 0)
    )
    matters = (case.residuals.multipliers[n:] != 0) | (point.excess > 0) | (probe.excess > 0)
    return bool((is_kink & np.append(True, matters)).any())
