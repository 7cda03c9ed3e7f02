"""Choosing difference steps by experiment, when the usual ones have failed."""

from __future__ import annotations

import numpy as np

from scipy_sqp_ext import linalg
from scipy_sqp_ext._kernels.points import largest
from scipy_sqp_ext._typing import Matrix, Vector
from scipy_sqp_ext.loop.case import Case
from scipy_sqp_ext.loop.remedies.central import is_blind
from scipy_sqp_ext.loop.start import MOST_RESTARTS, restart
from scipy_sqp_ext.loop.verdicts.precision import LONG_WAY
from scipy_sqp_ext.problem.differences.probing import probe_sizes
from scipy_sqp_ext.problem.point import Point
from scipy_sqp_ext.problem.problem import Problem

LARGE_X = 100.0  # in the user's units: above this, x may carry an offset
PROBE_TURN = 1e-3  # the change in the gradient over one probe, relative to the steepest slope
LADDER = 16.0 ** np.arange(-4, 4)  # the factors on the step that are compared
NOISY_LADDER = 8.0 ** np.arange(6)  # shorter steps are no use against noise
IDLE_ROW_WEIGHT = 1e-3  # stands in for the multiplier of a row that has none


def calibrate_steps(case: Case) -> bool:
    """Choose each variable's difference step by experiment, and restart.

    Evidence: central differences are stuck even after a restart, or the iterate has passed on
    probes that are too short or too long to be believed.
    """
    problem, run = case.problem, case.run
    if not problem.differenced or run.is_at_kink or run.restarts >= MOST_RESTARTS:
        return False
    if problem.differences.is_noisy:  # It moves the point a little at every restart.
        is_due = case.is_stuck and run.is_away_from(run.calibration_x, LONG_WAY)
    elif case.has_passed:
        is_due = _are_in_doubt(case)
    else:
        is_due = case.is_stuck and not run.is_away_from(run.restart_x)
    return is_due and run.is_away_from(run.calibration_x) and calibrate(case)


def calibrate(case: Case) -> bool:
    """The remedy itself, whatever the evidence."""
    problem, run, point = case.problem, case.run, case.point
    restart(case, _calibrated(problem, point, case.residuals.multipliers) or point)
    run.calibration_x = point.raw_x
    return True


def _are_in_doubt(case: Case) -> bool:
    """Whether the point may have passed the test only because the probes misjudge it."""
    problem, point, test = case.problem, case.point, case.run.test
    # Too short: f cannot resolve them.
    if is_blind(case) and point.f != 0 and problem.objective in problem.differenced:
        return True
    # Too long: x is large because of an offset, and they overshoot all detail.
    step = problem.differences.precision ** (1 / 3)
    return step * test.curvature > PROBE_TURN * test.steepest and largest(point.raw_x) >= LARGE_X


def _calibrated(problem: Problem, point: Point, multipliers: Vector) -> Point | None:
    """Find each variable's best step, and the error that is left, by trying a ladder of steps.

    Noise falls along the ladder and truncation rises, so the best rung is the one that agrees
    best with the next. This copes alike with noisy functions and with misjudged sizes.
    """
    differences, n = problem.differences, problem.n
    ladder = NOISY_LADDER if differences.is_noisy else LADDER
    slopes = np.full((ladder.size, n), np.nan)
    row_gaps, last = np.zeros((ladder.size, n)), point.jacobian
    for rung, differences.stretch in enumerate(ladder.tolist()):
        if (probed := problem.redifferentiated(point)) is not None:
            slopes[rung] = probed.gradient - linalg.transposed_times(
                probed.jacobian, multipliers[n:]
            )
            # A step so short that f does not change at all agrees with the next by accident.
            slopes[rung, (probed.gradient == 0) & (rung < ladder.size - 2)] += np.nan
            row_gaps[rung] = linalg.column_maxima(probed.jacobian - last)
            last = probed.jacobian
    ratio = ladder[1] / ladder[0]
    errors = _errors(np.abs(np.diff(slopes, axis=0)), ratio)
    if differences.noise:  # Rounded values can agree by accident, and so do those between jumps.
        differences.stretch = 1.0
        usual = differences.steps(problem.differenced[0], probe_sizes(problem, point))
        least = differences.noise / problem.f_scale * problem.scale[:n] / (4 * usual)
        errors = np.maximum(errors, np.outer(1 / ladder[:-1], least))
    row_errors = _errors(row_gaps[1:], ratio)
    # A row without a multiplier may get one, so its slopes must not be ruined either.
    best = (errors + IDLE_ROW_WEIGHT * row_errors).argmin(axis=0)
    least = errors[best, np.arange(n)]
    known = least < np.inf
    differences.stretch = np.where(known, ladder[best], 1.0)
    error = np.where(known, least, 0) * problem.f_scale
    differences.error = float((error * point.sizes).max())
    differences.row_error = float(row_errors[best, np.arange(n)][known].max(initial=0))
    return problem.redifferentiated(point)


def _errors(gaps: Matrix, ratio: float) -> Matrix:
    """Each rung's gap to the next, or the noise that the rung before predicts, if that is more."""
    gaps = np.nan_to_num(gaps, nan=np.inf)
    return np.maximum(gaps, np.vstack([gaps[:1], np.where(gaps < np.inf, gaps, 0)[:-1] / ratio]))
