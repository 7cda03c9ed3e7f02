"""When forward differences must give way to central ones, and when they need not."""

from __future__ import annotations

import numpy as np

from scipy_sqp_ext._kernels.penalty import penalty
from scipy_sqp_ext._kernels.points import largest
from scipy_sqp_ext.loop.case import Case
from scipy_sqp_ext.loop.progress import SHORT_STEP, Progress
from scipy_sqp_ext.loop.verdicts.optimal import DEFAULT_TOLERANCE, ROUGH_TOLERANCE
from scipy_sqp_ext.parts.trials import ATTEMPTS, may_call, misses_at
from scipy_sqp_ext.problem.differences.probing import probe_sizes

BLIND = 1e-4  # of the reference gradient: the most that rounding may do to a difference


def central_differences(case: Case) -> bool:
    """Replace forward differences by central ones.

    Evidence: the method is stuck, or the iterate has passed on forward differences that one more
    probe shows to be too rough for that.
    """
    problem, run, old = case.problem, case.run, case.point
    if not problem.differenced or old.central or run.is_at_kink:
        return False
    if not (case.has_passed or case.has_failed) or all(g.scheme for g in problem.differenced):
        return False
    if case.has_passed and case.tolerance >= DEFAULT_TOLERANCE and _are_accurate(case):
        return False
    problem.differences.central = True
    run.state.point = new = problem.redifferentiated(old) or old
    new.central, run.progress = True, Progress(is_converging=run.progress.is_converging)
    # The two schemes disagree by no more than the gradient changes over the longer probe.
    change = largest((new.gradient - old.gradient) * new.sizes) * problem.f_scale
    run.test.curvature = max(run.test.curvature, change / problem.differences.precision ** (1 / 3))
    run.progress.suspects_noise = change >= BLIND * run.test.steepest
    run.consider(new)
    return True


def is_blind(case: Case) -> bool:
    """Whether rounding in f hides the slopes from the probes."""
    problem, point = case.problem, case.point
    reference = case.run.test.broad_reference(problem, case.residuals.reference)
    return not largest(point.gradient) or problem.gradient_noise(point) > BLIND * reference


def _are_accurate(case: Case) -> bool:
    """Whether the slopes predict the Lagrangian at a probe in no special direction.

    Truncation, noise and kinks all show there, as does a row that is no longer linear.
    """
    problem, point, residuals, n = case.problem, case.point, case.residuals, case.problem.n
    if is_blind(case):
        return False
    reference = case.run.test.broad_reference(problem, residuals.reference)
    steps = problem.differences.steps(problem.differenced[0], probe_sizes(problem, point))
    for attempt in range(ATTEMPTS):
        probe = problem.at(problem.beside(point.raw_x, steps, attempt))
        if may_call(problem, point, probe):
            weights = np.concatenate([[1.0], residuals.multipliers[n:]])
            length = penalty(1 / point.sizes, probe.x - point.x, False)
            miss = penalty(weights, misses_at(problem, point, probe), False)
            return miss <= ROUGH_TOLERANCE * reference * length
    return False


def forward_differences(case: Case) -> bool:
    """Go back to forward differences, at half the cost.

    Evidence: a long step has left the trouble behind. Trouble that has come twice, or that a
    calibration has measured, is not left behind.
    """
    problem, run, residuals = case.problem, case.run, case.residuals
    differences = problem.differences
    if case.stop is not None or not differences.central or differences.error:
        return False
    if run.remedies.count(central_differences.__name__) > 1:
        return False
    noise = problem.gradient_noise(case.point) / differences.precision ** (2 / 3 - 1 / 2)
    is_clear = residuals.error >= BLIND and residuals.error * residuals.reference >= 10 * noise
    if not (is_clear and run.progress.last_step > SHORT_STEP):
        return False
    differences.central, differences.stretch = False, 1.0
    return True
