"""What a few evaluations round a doubtful point can tell."""

from __future__ import annotations

import math
from collections.abc import Iterator

import numpy as np

from scipy_sqp_ext.engine.kkt import Residuals
from scipy_sqp_ext.engine.search import may_call
from scipy_sqp_ext.problem.point import Point
from scipy_sqp_ext.problem.problem import Problem

# Distances relative to x.
SADDLE_PROBES = (0.01, 0.3)
NOISE_PROBES = (1e-12, 1e-11)
NOISE_MARGIN = 2.0
NOISIEST = 1e-6  # a greater jump, relative to f and its slopes, is a discontinuity


def _probes(problem: Problem, point: Point, lengths: tuple[float, ...]) -> Iterator[Point]:
    """Points at these distances where the objective may be called."""
    random = np.random.default_rng(0)
    for length in lengths:
        jump = length * point.sizes * random.uniform(0.5, 1, problem.n)
        for signs in (1, -1, np.resize([1, -1], problem.n)):
            trial = problem.move(point, signs * jump)
            if may_call(problem, point, trial):
                yield trial


def downhill(problem: Problem, point: Point) -> Point | None:
    """A point with less f and no more violation, if the probes find one."""
    for trial in _probes(problem, point, SADDLE_PROBES):
        if (
            trial.violation <= point.violation
            and problem.evaluate(trial) < point.f - problem.f_noise(point)
            and problem.differentiate(trial)
        ):
            return trial
    return None


def measure_noise(problem: Problem, point: Point, residuals: Residuals) -> bool:
    """Find the noise in the Lagrangian's value. True if searches must now allow for more."""
    n, noise = problem.n, 0.0
    weights = np.abs(residuals.multipliers[n:])
    for trial in _probes(problem, point, NOISE_PROBES):
        if problem.evaluate(trial) < math.inf:
            step = trial.x - point.x
            rows = (trial.raw - point.raw)[n:] / problem.scale[n:] - point.jacobian @ step
            jump = abs(trial.f - point.f - point.gradient @ step) + weights @ np.abs(rows)
            noise = max(noise, NOISE_MARGIN * float(jump))
    ceiling = NOISIEST * max(abs(point.f), residuals.reference)
    if not NOISE_MARGIN * problem.f_noise(point) < noise < ceiling:
        return False
    problem.differences.noise = noise * problem.f_scale
    return True
