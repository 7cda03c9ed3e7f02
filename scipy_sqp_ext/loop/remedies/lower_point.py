"""The remedy for a stationary point that is not the lowest one about."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from scipy_sqp_ext._kernels.checks import has_any
from scipy_sqp_ext._kernels.points import largest
from scipy_sqp_ext._typing import Mask
from scipy_sqp_ext.loop.case import Case
from scipy_sqp_ext.loop.start import restart
from scipy_sqp_ext.loop.verdicts.ending import is_beaten
from scipy_sqp_ext.loop.verdicts.optimal import DEFAULT_TOLERANCE
from scipy_sqp_ext.loop.verdicts.unbounded import further_downhill
from scipy_sqp_ext.parts.subproblems import projection
from scipy_sqp_ext.parts.trials import may_call
from scipy_sqp_ext.problem.point import Point
from scipy_sqp_ext.qp.builtin import BUILT_IN

SHORT_JUMP, LONG_JUMP = 0.01, 0.3  # relative to x
UNMOVED = 1e-4  # relative to x: the errors of differences can move a variable this far


def move_to_lower_point(case: Case) -> bool:
    """Restart from a feasible point where f is less.

    Evidence: the run has already seen one, or one lies further along a long path, or beside a
    point where the gradient vanishes although the run has not converged to it in every variable.
    """
    problem = case.problem
    if not (case.has_passed or case.is_stuck):
        return False
    if is_beaten(case):
        assert problem.lowest is not None
        lower: Point | None = problem.at(problem.lowest.raw_x)
    else:
        lower = further_downhill(problem, case.run) or _beside_flat_point(case)
    return lower is not None and problem.differentiate(lower) and restart(case, lower)


def _beside_flat_point(case: Case) -> Point | None:
    """A lower point in a random direction along the constraints, if the probes find one."""
    problem, point, run, n = case.problem, case.point, case.run, case.problem.n
    forces = largest(case.residuals.multipliers) * problem.f_scale
    if forces > DEFAULT_TOLERANCE * run.test.steepest or run.is_at_kink:
        return None
    jumping, lengths = np.ones(n, bool), [SHORT_JUMP, LONG_JUMP]
    if run.progress.is_converging and run.is_away_from(run.first_x):
        # This is no plateau. A short jump shows a ridge, and is unlikely to leave f's domain.
        jumping, lengths = _perhaps_on_a_ridge(case), [SHORT_JUMP]
    if not has_any(jumping):
        return None
    qp = projection(problem, point, np.ones(n))
    random = np.random.default_rng(0)
    for length in lengths:
        jump = length * point.sizes * random.uniform(0.5, 1, n) * jumping
        for signs in (1, -1, np.resize([1, -1], n))[: 2 + (n > 1)]:
            step = signs * jump
            is_outside = (step < point.lower[:n]) | (step > point.upper[:n])
            step = np.where(is_outside, -step, step)
            trial = problem.move(point, BUILT_IN.solve(replace(qp, gradient=-step)).x)
            if may_call(problem, point, trial) and problem.evaluate(
                trial
            ) < point.f - problem.f_noise(point):
                return trial
    return None


def _perhaps_on_a_ridge(case: Case) -> Mask:
    """The free variables that never left their start, unless the run has jumped before.

    One that starts on a ridge, as zero often is, stays there while the others converge.
    """
    point, run, n = case.point, case.run, case.problem.n
    if move_to_lower_point.__name__ in run.remedies:
        return np.zeros(n, bool)
    return (run.excursions <= UNMOVED * point.sizes * point.units[:n]) & ~case.problem.equal[:n]
