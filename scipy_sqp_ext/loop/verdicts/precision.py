"""The test of a point that no step can leave, with allowance for the functions' errors."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from scipy_sqp_ext._kernels.points import largest
from scipy_sqp_ext.loop.run import Case
from scipy_sqp_ext.loop.verdicts.optimal import ACCEPTABLE, Basis, Residuals
from scipy_sqp_ext.parts.feasibility import is_nearly_feasible
from scipy_sqp_ext.parts.search import may_call

PROBE_LENGTH = 1e-3  # relative to x
RESOLVED_DISTANCE = 1e-7  # a minimiser this near, relative to x, cannot be told from the point
NOISE_MARGIN = 5.0
NOISIEST = 1e-2  # no noise excuses a relative residual above this
LONG_WAY = 0.1  # relative to x


def at_limit_of_precision(case: Case) -> Residuals | None:
    """The residuals, relative to the curvature, if the errors of the functions explain them.

    A gradient r promises a decrease of r^2 / (2 curvature), which no search can see once it is
    below the noise in f. The curvature along r is measured, so that a kink or a wrong derivative
    earns no allowance worth having.
    """
    problem, point, residuals = case.problem, case.point, case.residuals
    if _is_in_valley(case) or not is_nearly_feasible(problem, point):
        return None
    curvature = _curvature_along(case)
    inexact = NOISE_MARGIN * (
        problem.differences.error / problem.f_scale
        + math.sqrt(2 * curvature * problem.f_noise(point))
    )
    reference = max(residuals.reference, curvature)
    allowed = max(
        ACCEPTABLE * residuals.reference,
        RESOLVED_DISTANCE * curvature,
        min(inexact, NOISIEST * reference),
    )
    if not residuals.imbalance <= allowed:
        return None
    optimality = residuals.imbalance / reference if reference else 0.0
    return replace(residuals, optimality=optimality, basis=Basis.NOISE)


def _is_in_valley(case: Case) -> bool:
    """Whether the run has come far and is as steep as ever, which no curvature excuses."""
    run = case.run
    is_steep = case.residuals.imbalance * case.problem.f_scale > NOISIEST * run.test.steepest
    return is_steep and run.is_away_from(run.first_x, LONG_WAY)


def _curvature_along(case: Case) -> float:
    """The second derivative of the Lagrangian along its gradient, per relative change in x."""
    problem, point, residuals = case.problem, case.point, case.residuals
    sizes, gradient = point.sizes, residuals.lagrangian_gradient
    steepest = largest(gradient * sizes)
    if not 0 < steepest < math.inf:
        return 0.0
    weights = residuals.multipliers[problem.n :] / problem.scale[problem.n :]
    curvatures = []
    for sign in (-1, 1):
        probe = problem.move(point, sign * PROBE_LENGTH / steepest * gradient * sizes**2)
        step = probe.x - point.x
        if may_call(problem, point, probe) and step.any() and problem.evaluate(probe) < math.inf:
            change = probe.f - point.f - weights @ (probe.raw - point.raw)[problem.n :]
            curvatures.append(2 * (change - gradient @ step) / np.sum((step / sizes) ** 2))
    return max(float(min(curvatures, default=0)), 0.0)
