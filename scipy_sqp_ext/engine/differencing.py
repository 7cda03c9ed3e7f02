"""When differences must be made more accurate, and when they need not be."""

from __future__ import annotations

from scipy_sqp_ext._kernels.points import largest, relative_length
from scipy_sqp_ext.engine.kkt import ACCEPTABLE, Residuals
from scipy_sqp_ext.engine.progress import Progress
from scipy_sqp_ext.engine.run import Run
from scipy_sqp_ext.problem.point import Point
from scipy_sqp_ext.problem.probing import redifferentiated
from scipy_sqp_ext.problem.problem import Problem

CENTRAL_BELOW = 1e-4  # the KKT error at which forward differences stop being enough
BLURRED = 10.0  # or this multiple of their rounding error
FORWARD_LIMIT = 1e-6  # and the one at which they cannot even give the next step
STRIDE = 1e-2  # a step this long, relative to x, shows that the end is not near
WANDERING = 2  # idle iterations that show an acceptable error to be noise
LARGE_X = 100.0  # in the user's units: above this, x may carry an offset
OVERSHOOT = 1e-3  # the change in the gradient over one probe, relative to the steepest slope
ROUNDING_SHARE = 1e-4  # of the reference gradient: the most that rounding may do to a difference


def anticipate(problem: Problem, run: Run, residuals: Residuals) -> bool:
    """Change to central differences as the end nears. True if the point itself needed them."""
    if run.state.point.central or residuals.error >= max(CENTRAL_BELOW, BLURRED * residuals.blur):
        return False
    problem.differences.central = True
    return residuals.error < FORWARD_LIMIT and sharpen(problem, run)


def economise(problem: Problem, run: Run, old: Point, residuals: Residuals) -> None:
    """Go back to forward differences, at half the cost, if a step has left the trouble behind.

    Trouble that has come twice, or that a calibration has measured, is not left behind.
    """
    differences, new = problem.differences, run.state.point
    forward_blur = residuals.blur / differences.precision ** (2 / 3 - 1 / 2)
    if (
        old.central
        and run.sharpenings < 2
        and not differences.error
        and residuals.error >= max(CENTRAL_BELOW, BLURRED * forward_blur)
        and relative_length(new.x - old.x, new.x) > STRIDE
    ):
        differences.central, differences.stretch = False, 1.0


def sharpen(problem: Problem, run: Run) -> bool:
    """Replace forward differences at the point by central ones, if it still has them."""
    old = run.state.point
    if old.central or not any(group.scheme is None for group in problem.differenced):
        return False
    problem.differences.central = True
    run.state.point = new = redifferentiated(problem, old) or old
    new.central, run.progress, run.sharpenings = True, Progress(), run.sharpenings + 1
    # The two schemes disagree by no more than the gradient changes over the longer probe.
    change = largest((new.gradient - old.gradient) * new.sizes) * problem.f_scale
    run.test.curvature = max(run.test.curvature, change / _central_step(problem))
    run.consider(problem, new)
    return True


def is_wandering(run: Run, residuals: Residuals) -> bool:
    """Whether further iterations would only sample the noise in central differences."""
    is_settled = run.state.point.central and residuals.error <= ACCEPTABLE
    return is_settled and run.progress.idle >= WANDERING


def are_in_doubt(problem: Problem, run: Run, residuals: Residuals) -> bool:
    """Whether the point may have passed the test only because the probes misjudge it."""
    point, test = run.state.point, run.test
    # Too short: f cannot resolve them.
    is_blind = not point.gradient.any() or residuals.blur > ROUNDING_SHARE
    if is_blind and point.f != 0 and problem.objective in problem.differenced:
        return True
    # Too long: x is large because of an offset, and they overshoot all detail.
    overshoots = _central_step(problem) * test.curvature > OVERSHOOT * test.steepest
    return overshoots and largest(point.raw_x) >= LARGE_X


def _central_step(problem: Problem) -> float:
    return problem.differences.precision ** (1 / 3)
