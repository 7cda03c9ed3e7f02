"""The remedy for a kink: hand the run over to the bundle method."""

from __future__ import annotations

import math

import numpy as np

from scipy_sqp_ext._kernels.points import relative_length
from scipy_sqp_ext._typing import Mask, Vector
from scipy_sqp_ext.loop.progress import Progress
from scipy_sqp_ext.loop.run import Case
from scipy_sqp_ext.methods.bundle.algorithm import BundleState, ProximalBundle
from scipy_sqp_ext.methods.bundle.cuts import values_of
from scipy_sqp_ext.parts.search import may_call
from scipy_sqp_ext.problem.point import UNKNOWN
from scipy_sqp_ext.qp.active_set import ActiveSetSolver

NEAREST, FARTHEST = 1e-5, 1e-2  # relative to x: where the far side of a kink is looked for
SPACING = 1e-9  # times that distance, it is the squared spacing of the probes there
STRAIGHT = 0.05  # the curvature there, as a share of the mean curvature on the way
LEAST_JUMP = 1e-3  # in a function's slope, relative to it
MOST_HANDOVERS = 3


def sample_gradients(case: Case) -> bool:
    """Go on with gradients sampled round the iterate.

    Evidence: a short way along a troubled step, a function has another slope, although it is
    straight there.
    """
    problem, run = case.problem, case.run
    if case.has_passed or isinstance(run.state, BundleState) or run.progress.trouble is UNKNOWN:
        return False
    if run.remedies.count(sample_gradients.__name__) >= MOST_HANDOVERS:
        return False
    squared = _squared_rows(case)
    if not (squared.any() or _has_kink(case, run.progress.trouble)):
        return False
    run.state = ProximalBundle(ActiveSetSolver()).take_over(problem, run.state, squared)
    run.progress = Progress()
    return True


def _squared_rows(case: Case) -> Mask:
    """The violated rows that Newton's step, however short, cannot bring below a quarter."""
    problem, point, n = case.problem, case.point, case.problem.n
    squared = np.zeros(problem.m, bool)
    slopes = np.linalg.norm(point.jacobian * point.sizes, axis=1)
    is_near = (0 < point.excess) & (point.excess < FARTHEST * slopes)
    for j in (is_near & (slopes < 0.1) & (case.residuals.multipliers[n:] != 0)).nonzero()[0]:
        gap = point.lower[n + j] if point.lower[n + j] > 0 else point.upper[n + j]
        probe = problem.move(point, point.jacobian[j] * point.sizes**2, gap / slopes[j] ** 2)
        left = (probe.lower if gap > 0 else probe.upper)[n + j] / gap
        squared[j] = 0.2 < left < math.inf and point.excess[j] > 100 * problem.rounding(point)[j]
    return squared


def _has_kink(case: Case, step: Vector) -> bool:
    """Three probes close together give each function's slope and curvature beyond the step.

    Noise would show as curvature, since they are so close.
    """
    problem, point, n = case.problem, case.point, case.problem.n
    if not 0 < (length := relative_length(step, point.x)) < math.inf:
        return False
    way, distance = step / length, min(max(length, NEAREST), FARTHEST)
    spacing = math.sqrt(SPACING * distance)
    values = []
    for along in (distance - 2 * spacing, distance - spacing, distance):
        probe = problem.move(point, way, along)
        if may_call(problem, point, probe):
            problem.evaluate(probe)
        values.append(values_of(problem, probe))
    if relative_length(probe.x - point.x - distance * way, point.x) > STRAIGHT * spacing:
        return False  # A bound has bent the line.
    slopes = np.vstack([point.gradient, point.jacobian])
    beyond = (values[2] - values[0]) / (2 * spacing)
    jumps = np.abs(beyond - slopes @ way)
    curvatures = np.abs(values[0] - 2 * values[1] + values[2]) / spacing**2
    rounding = 30 * problem.differences.precision**0.5 * np.abs(values[0])
    is_kink = (
        (curvatures < STRAIGHT * jumps / distance)
        & (jumps > LEAST_JUMP * np.abs(slopes) @ np.abs(way) + rounding)
        & (beyond != 0)
    )
    matters = (case.residuals.multipliers[n:] != 0) | (point.excess > 0) | (probe.excess > 0)
    return bool((is_kink & np.append(True, matters)).any())
