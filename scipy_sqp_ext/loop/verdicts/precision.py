"""The test of a point that no step can leave, with allowance for the functions' errors."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from scipy_sqp_ext._kernels.points import largest
from scipy_sqp_ext.loop.case import Case
from scipy_sqp_ext.loop.verdicts.optimal import ACCEPTABLE, Basis, Residuals
from scipy_sqp_ext.parts.feasibility import is_nearly_feasible
from scipy_sqp_ext.parts.trials import misses_at

PROBE_LENGTHS = (1e-3, 1e-2, 1e-1)  # relative to x: the first whose change is clear of the noise
SLOPE_PROBE = 1e-5  # relative to x: short enough for a central difference to be the true slope
RESOLVED_DISTANCE = 1e-7  # a minimiser this near, relative to x, cannot be told from the point
LONGEST_DIFFERENCE = 1e-4  # relative to x: the step of a `jac` that is itself a difference
NOISE_MARGIN = 5.0
NOISIEST = 5e-2  # no noise excuses a relative residual above this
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
    weights = np.abs(residuals.multipliers[problem.n :])
    noise = problem.f_noise(point)
    if problem.differences.is_noisy:
        noise += float(weights @ problem.rounding(point))
    for length in PROBE_LENGTHS:
        curvature = _along_gradient(case, length)[0]
        if curvature * length**2 >= NOISE_MARGIN * noise:
            break
    reference = max(residuals.reference, curvature)
    error = problem.differences.error / problem.f_scale + math.sqrt(2 * curvature * noise)
    allowed = max(
        ACCEPTABLE * residuals.reference,
        RESOLVED_DISTANCE * curvature,
        min(NOISE_MARGIN * error, NOISIEST * reference),
    )
    basis = Basis.NOISE
    if not residuals.imbalance <= allowed:
        if not _jac_is_a_difference(case, curvature):
            return None
        basis = Basis.INEXACT_JAC
    optimality = residuals.imbalance / reference if reference else 0.0
    return replace(residuals, optimality=optimality, basis=basis)


def _is_in_valley(case: Case) -> bool:
    """Whether the run has come far and is as steep as on its way, which no curvature excuses."""
    run = case.run
    fall = run.first_f - case.point.raw_f
    slope = min(run.test.steepest, fall if fall > 0 else math.inf)
    of_noise = case.problem.differences.noise / PROBE_LENGTHS[0]
    is_steep = case.residuals.imbalance * case.problem.f_scale > NOISIEST * slope + of_noise
    return is_steep and run.is_away_from(run.first_x, LONG_WAY)


def _jac_is_a_difference(case: Case, curvature: float) -> bool:
    """Whether the values show the residual to be an error of `jac`, as small as a difference's."""
    problem, imbalance = case.problem, case.residuals.imbalance
    if len(problem.differenced) > len(problem.groups) or imbalance > LONGEST_DIFFERENCE * curvature:
        return False
    nearer, error = _along_gradient(case, SLOPE_PROBE)
    is_smooth = nearer < 2 * curvature  # At a kink it would grow as the probes shorten.
    return is_smooth and imbalance / NOISE_MARGIN <= error <= LONGEST_DIFFERENCE * curvature


def _along_gradient(case: Case, length: float) -> tuple[float, float]:
    """The Lagrangian's curvature along its gradient, and the error of that gradient.

    Both are per relative change in x, from a probe to either side.
    """
    problem, point, residuals = case.problem, case.point, case.residuals
    sizes, gradient = point.sizes, residuals.lagrangian_gradient
    steepest = largest(gradient * sizes)
    if not 0 < steepest < math.inf:
        return 0.0, 0.0
    weights = np.append(1, -residuals.multipliers[problem.n :])
    curvatures, slopes = [], []
    for sign in (-1, 1):
        probe = problem.move(point, sign * length / steepest * gradient * sizes**2)
        distance = float(np.linalg.norm((probe.x - point.x) / sizes))
        misses = misses_at(problem, point, probe)
        if distance and np.isfinite(misses).all():
            curvatures.append(2 * (weights @ misses) / distance**2)
            slopes.append(sign * (weights @ misses) / distance)
    curvature = max(float(min(curvatures, default=0)), 0.0)
    return curvature, abs(sum(slopes)) / 2 if len(slopes) == 2 else 0.0
