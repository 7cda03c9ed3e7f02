"""Choosing the units in which the methods see a problem.

In them a typical variable is about one, and so is the largest entry of each gradient. The
methods can then use their papers' constants whatever units the user chose.
"""

from __future__ import annotations

import numpy as np

from scipy_sqp_ext._typing import Matrix, Vector

# All in powers of two.
NEAR_ONE = 5.0  # variables this close to one keep the user's unit
NEAR_COMMON = 4.0  # those this close to the rest share their unit
CREDIBLE = 10.0  # a value this far below the variable's reach may be a stand-in for zero
ZERO_BELOW_REACH = 10.0  # the least size that a variable at zero is given, below its reach
WIDEST = 200.0

SLACK_SHARE = 1e-2  # a row's unit is at least this share of its distance from its limit


def variable_scales(x: Vector, slopes: Matrix, levels: Vector, widths: Vector) -> Vector:
    """A power of two for each variable, so that scaling x is exact.

    A start tells little about a variable that is zero or merely small. So each also has a
    reach: the change in it that would alter the functions by their own size. `slopes` holds the
    magnitudes of the functions' gradients, and `levels` those of their values.
    """
    magnitudes = np.abs(x)
    with np.errstate(all="ignore"):
        terms = np.maximum(levels, (slopes * magnitudes).sum(axis=1))
        ratios = np.log2(terms[:, None] / slopes)
        known = np.isfinite(ratios)
        reach = np.where(known, ratios, 0).sum(axis=0) / known.sum(axis=0)
        value = np.log2(magnitudes)
        reach = np.fmax(np.fmin(np.where(np.isnan(reach), np.inf, reach), np.log2(widths)), value)
        votes = value[reach - value < CREDIBLE]
    if votes.size == 0:
        votes = reach[np.isfinite(reach)] - 2
    common = float(votes.mean()) if votes.size else 0.0
    if abs(common) <= NEAR_ONE:
        common = 0.0
    least = np.where((x != 0) | (reach == np.inf), value, reach - ZERO_BELOW_REACH)
    own = np.minimum(np.maximum(common, least), reach)
    exponents = np.where((np.abs(own - common) > NEAR_COMMON) & (widths > 0), own, common)
    return np.exp2(np.rint(exponents.clip(-WIDEST, WIDEST)))


def function_scales(slopes: Matrix, levels: Vector, variables: Vector) -> Vector:
    """The unit of each function. The first is the objective, whose level says little."""
    steepest = (slopes * variables).max(axis=1)
    scales = np.maximum(steepest, SLACK_SHARE * levels)
    scales[0] = steepest[0]
    return np.where(steepest > 0, scales, np.where(levels > 0, levels, 1.0)).clip(1e-150, 1e150)
