"""Gradients beside a kink. A difference that straddles one is the slope of neither side."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from scipy_sqp_ext.parts.subproblems import admitting, linearised
from scipy_sqp_ext.parts.trials import ATTEMPTS, may_call
from scipy_sqp_ext.problem.point import Point
from scipy_sqp_ext.problem.problem import Problem
from scipy_sqp_ext.qp.builtin import BUILT_IN

SHIFT = 0.03  # of the distance that matters: how far from a trial its gradient is taken
SHIFT_IN_PROBES = 100.0  # that shift over the length of a probe
SHORTEST = 2.0**-7  # the least factor on the usual probe


def sample_near(
    problem: Problem,
    iterate: Point,
    trial: Point,
    reach: float,
    with_objective: bool,
    central: bool,
) -> tuple[Point | None, float]:
    """A point beside the trial with its derivatives, and their error relative to their terms.

    `reach` is the distance, relative to x, within which the model must be right. With `central`,
    the slopes are good enough to tell which of them are dependent, as cuts of an equality must be.
    """
    differences = problem.differences
    take = problem.differentiate if with_objective else problem.linearise
    if trial.violation == math.inf:
        return None, 0.0
    if not problem.differenced and take(trial):
        return trial, differences.precision
    usual = math.sqrt(differences.precision)
    shift = min(max(SHIFT * reach, SHIFT_IN_PROBES * SHORTEST * usual), SHIFT_IN_PROBES**2 * usual)
    stretch = 2.0 ** min(math.floor(math.log2(shift / SHIFT_IN_PROBES / usual)), 0)
    for attempt in range(ATTEMPTS):
        sample = _shifted(problem, iterate, trial, shift, problem.njev + attempt)
        if not with_objective or may_call(problem, iterate, sample):
            break
    else:
        sample = problem.at(trial.raw_x)
    before = differences.central, differences.stretch
    # Central differences get the forward ones' steps, since the kink is as near for them.
    shortening = differences.precision ** (1 / 2 - 1 / 3) if central else 1.0
    differences.central = central
    differences.stretch = differences.stretch * stretch * 2.0 ** round(math.log2(shortening))
    try:
        is_finite = sample.violation < math.inf and take(sample)
    finally:
        differences.central, differences.stretch = before
    return sample if is_finite else None, 4 * usual / stretch


def _shifted(problem: Problem, iterate: Point, trial: Point, shift: float, seed: int) -> Point:
    """A point at random near the trial. For a feasible method it keeps the linear rows."""
    n = problem.n
    raw_x = problem.beside(trial.raw_x, shift * trial.sizes * problem.scale[:n], seed)
    if not (problem.stays_feasible and problem.linear):
        return problem.at(raw_x)
    free = problem.curved
    qp = replace(
        linearised(problem, iterate, np.eye(n)),
        gradient=trial.x - raw_x / problem.scale[:n],
        lower=np.where(free, -math.inf, trial.lower),
        upper=np.where(free, math.inf, trial.upper),
    )
    return problem.move(trial, BUILT_IN.solve(admitting(qp, np.zeros(n))).x)
