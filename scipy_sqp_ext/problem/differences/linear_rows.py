"""Sparing the probes of a constraint that has proved linear, as many that come as functions are.

Every later value checks the proof for nothing. Only forward differences rely on it, so the
check before a success, and the first remedy of a run that is stuck, look again.
"""

from __future__ import annotations

import numpy as np

from scipy_sqp_ext._typing import Matrix, Vector
from scipy_sqp_ext.problem.differences.scheme import Tangent

APART = 1e-3  # relative to x: nearer points would show any smooth function as linear
AGREEMENT = 8.0  # in multiples of a forward difference's rounding error


def holds(tangent: Tangent, x: Vector, values: Vector, sizes: Vector, precision: float) -> bool:
    """Whether the tangent gives these values at x, to within the error of its slopes."""
    step = x - tangent.x
    moved = np.abs(step / sizes).sum() + precision**0.5
    miss = np.abs(values - tangent.values - tangent.slopes @ step)
    return bool((miss <= _slope_errors(tangent, sizes, precision) * moved).all())


def next_tangent(
    last: Tangent | None, x: Vector, values: Vector, slopes: Matrix, sizes: Vector, precision: float
) -> Tangent:
    """The tangent at x, which is linear if it is the `last` one over again."""
    is_linear = (
        last is not None
        and np.abs((x - last.x) / sizes).max() > APART
        and (np.abs(slopes - last.slopes) * sizes).max(axis=1).max()
        <= _slope_errors(last, sizes, precision).max()
        and holds(last, x, values, sizes, precision)
        and slopes.any(axis=1).all()
    )
    return Tangent(x, values, slopes, bool(is_linear))


def _slope_errors(tangent: Tangent, sizes: Vector, precision: float) -> Vector:
    return AGREEMENT * precision**0.5 * (np.abs(tangent.slopes) @ sizes + np.abs(tangent.values))
