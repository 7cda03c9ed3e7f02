"""Choosing difference steps by experiment, when the usual ones have failed."""

from __future__ import annotations

import numpy as np

from scipy_sqp_ext._typing import Matrix, Vector
from scipy_sqp_ext.problem.point import Point
from scipy_sqp_ext.problem.probing import probe_sizes, redifferentiated
from scipy_sqp_ext.problem.problem import Problem

RUNG = 16.0
LADDER = RUNG ** np.arange(-4, 4)  # the factors on the step that `calibrate` compares
IDLE_ROW_WEIGHT = 1e-3  # stands in for the multiplier of a row that has none


def calibrate(problem: Problem, point: Point, multipliers: Vector) -> Point | None:
    """Find each variable's best step, and the error that is left, by trying a ladder of steps.

    Noise falls along the ladder and truncation rises, so the best rung is the one that agrees
    best with the next. This copes alike with noisy functions and with misjudged sizes.
    """
    differences, n = problem.differences, problem.n
    slopes = np.full((LADDER.size, n), np.nan)
    row_gaps, last = np.zeros((LADDER.size, n)), point.jacobian
    for rung, differences.stretch in enumerate(LADDER.tolist()):
        if (probed := redifferentiated(problem, point)) is not None:
            slopes[rung] = probed.gradient - multipliers[n:] @ probed.jacobian
            # A step so short that f does not change at all agrees with the next by accident.
            slopes[rung, (probed.gradient == 0) & (rung < LADDER.size - 2)] += np.nan
            row_gaps[rung] = np.abs(probed.jacobian - last).max(axis=0, initial=0)
            last = probed.jacobian
    errors, row_errors = _errors(np.abs(np.diff(slopes, axis=0))), _errors(row_gaps[1:])
    # A row without a multiplier may get one, so its slopes must not be ruined either.
    best = (errors + IDLE_ROW_WEIGHT * row_errors).argmin(axis=0)
    least = errors[best, np.arange(n)]
    known = least < np.inf
    differences.stretch = np.where(known, LADDER[best], 1.0)
    error = np.where(known, least, 0) * problem.f_scale
    steps = differences.steps(problem.differenced[0], probe_sizes(problem, point))
    differences.error = float((error * point.sizes).max())
    differences.noise = float(np.median(error * steps / problem.scale[:n]))
    differences.row_error = float(row_errors[best, np.arange(n)][known].max(initial=0))
    return redifferentiated(problem, point)


def _errors(gaps: Matrix) -> Matrix:
    """Each rung's gap to the next, or the noise that the rung before predicts, if that is more."""
    gaps = np.nan_to_num(gaps, nan=np.inf)
    return np.maximum(gaps, np.vstack([gaps[:1], np.where(gaps < np.inf, gaps, 0)[:-1] / RUNG]))
