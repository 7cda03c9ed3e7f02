"""The remedy for values that are noisier than their type suggests."""

from __future__ import annotations

import math

import numpy as np

from scipy_sqp_ext.loop.run import Case
from scipy_sqp_ext.loop.start import restart
from scipy_sqp_ext.parts.search import may_call

NOISE_PROBES = (1e-12, 1e-11) * 3
NOISE_MARGIN = 2.0
NOISIEST = 1e-6  # a greater jump, relative to f and its slopes, is a discontinuity


def measure_noise(case: Case) -> bool:
    """Find the noise in the Lagrangian's value. True if searches must now allow for more."""
    problem, point, residuals = case.problem, case.point, case.residuals
    if not case.is_stuck or problem.differenced:
        return False
    n, noise = problem.n, 0.0
    weights = np.abs(residuals.multipliers[n:])
    for k, length in enumerate(NOISE_PROBES):
        trial = problem.at(problem.beside(point.raw_x, length * point.sizes * problem.scale[:n], k))
        if may_call(problem, point, trial) and problem.evaluate(trial) < math.inf:
            step = trial.x - point.x
            rows = (trial.raw - point.raw)[n:] / problem.scale[n:] - point.jacobian @ step
            jump = abs(trial.f - point.f - point.gradient @ step) + weights @ np.abs(rows)
            noise = max(noise, NOISE_MARGIN * float(jump))
    ceiling = NOISIEST * max(abs(point.f), residuals.reference)
    if not NOISE_MARGIN * problem.f_noise(point) < noise < ceiling:
        return False
    problem.differences.noise = noise * problem.f_scale
    return restart(case, point)
