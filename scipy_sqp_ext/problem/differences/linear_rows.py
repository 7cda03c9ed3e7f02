"""Sparing the probes of a constraint that has proved linear, as many that come as functions are.

Every later value checks the proof for nothing. Only forward differences rely on it, so the
check before a success, and the first remedy of a run that is stuck, look again.
"""

from __future__ import annotations

from scipy_sqp_ext._kernels.points import largest
from scipy_sqp_ext._kernels.tangents import are_parallel, predicts
from scipy_sqp_ext._typing import Matrix, Vector
from scipy_sqp_ext.problem.differences.scheme import Tangent

APART = 1e-3  # relative to x: nearer points would show any smooth function as linear
AGREEMENT = 8.0  # in multiples of a forward difference's rounding error


def holds(tangent: Tangent, x: Vector, values: Vector, sizes: Vector, precision: float) -> bool:
    """Whether the tangent gives these values at x, to within the error of its slopes."""
    step = precision**0.5
    return predicts(
        tangent.x, tangent.values, tangent.slopes, x, values, sizes, AGREEMENT * step, step
    )


def next_tangent(
    last: Tangent | None, x: Vector, values: Vector, slopes: Matrix, sizes: Vector, precision: float
) -> Tangent:
    """The tangent at x, which is linear if it is the `last` one over again."""
    is_linear = (
        last is not None
        and are_parallel(last.values, last.slopes, slopes, sizes, AGREEMENT * precision**0.5)
        and largest((x - last.x) / sizes) > APART
        and holds(last, x, values, sizes, precision)
    )
    return Tangent(x, values, slopes, is_linear)
