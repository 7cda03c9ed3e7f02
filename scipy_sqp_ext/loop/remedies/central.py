"""When forward differences must give way to central ones, and when they need not."""

from __future__ import annotations

import math

import numpy as np

from scipy_sqp_ext._kernels.points import largest, relative_length
from scipy_sqp_ext.loop.progress import Progress
from scipy_sqp_ext.loop.run import Case, Run
from scipy_sqp_ext.loop.verdicts.optimal import DEFAULT_TOLERANCE, MOST_EXCUSED, Residuals
from scipy_sqp_ext.parts.search import may_call
from scipy_sqp_ext.parts.feasibility import is_nearly_feasible
from scipy_sqp_ext.problem.differences.probing import probe_sizes
from scipy_sqp_ext.problem.problem import Problem

STRIDE = 1e-2  # a step this long, relative to x, shows that the end is not near
CLEAR = 1e3


def central_differences(case: Case) -> bool:
    """Replace forward differences by central ones.

    Evidence: the method is stuck, or the iterate has passed on forward differences that one more
    probe shows to be too rough for that.
    """
    problem, run, old = case.problem, case.run, case.point
    if old.central or case.is_at_kink or not any(group.scheme is None for group in problem.differenced):
        return False
    if case.has_passed and case.tolerance >= DEFAULT_TOLERANCE and _are_accurate(case):
        return False
    problem.differences.central = True
    run.state.point = new = problem.redifferentiated(old) or old
    new.central, run.progress = True, Progress(last_step=run.progress.last_step)
    # The two schemes disagree by no more than the gradient changes over the longer probe.
    change = largest((new.gradient - old.gradient) * new.sizes) * problem.f_scale
    run.test.curvature = max(run.test.curvature, change / problem.differences.precision ** (1 / 3))
    run.consider(problem, new)
    return True


def _are_accurate(case: Case) -> bool:
    """Whether the slopes predict the Lagrangian at a probe in no special direction.

    Truncation, noise and kinks all show there, as does a row that is no longer linear.
    """
    problem, point, residuals, n = case.problem, case.point, case.residuals, case.problem.n
    broad = max(residuals.reference, 100 * case.run.test.floor(problem))
    if not point.gradient.any() or problem.gradient_noise(point) > 1e-4 * broad:
        return False
    steps = problem.differences.steps(problem.differenced[0], probe_sizes(problem, point))
    for attempt in range(4):
        probe = problem.at(problem.beside(point.raw_x, steps, attempt))
        if may_call(problem, point, probe):
            break
    else:
        return False
    step = probe.x - point.x
    rows = (probe.raw - point.raw)[n:] / problem.scale[n:] - point.jacobian @ step
    miss = abs(problem.evaluate(probe) - point.f - point.gradient @ step)
    miss += np.abs(residuals.multipliers[n:]) @ np.abs(rows)
    return bool(miss <= MOST_EXCUSED * broad * np.abs(step / point.sizes).sum())


def back_to_forward(problem: Problem, run: Run, residuals: Residuals) -> None:
    """Go back to forward differences, at half the cost, if a step has left the trouble behind.

    Trouble that has come twice, or that a calibration has measured, is not left behind.
    """
    differences = problem.differences
    if not residuals.reference: return
    forward_blur = problem.gradient_noise(run.state.point) / residuals.reference / differences.precision ** (2 / 3 - 1 / 2)
    if (
        run.remedies.count(central_differences.__name__) < 2
        and not differences.error
        and residuals.error >= max(1e-4, 10 * forward_blur)
        and run.progress.last_step > STRIDE
    ):
        differences.central, differences.stretch = False, 1.0
