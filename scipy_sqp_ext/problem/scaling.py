"""Choosing the units in which the methods see a problem.

In them a typical variable is about one, and so is the largest entry of each gradient. The
methods can then use their papers' constants whatever units the user chose.
"""

from __future__ import annotations

import math

import numpy as np

from scipy_sqp_ext import linalg
from scipy_sqp_ext._kernels.units import function_units, variable_reaches
from scipy_sqp_ext._typing import Vector
from scipy_sqp_ext.problem.point import Point

# All in powers of two.
NEAR_ONE = 5.0  # variables that are this close to one, on the whole, keep the user's unit
NEAR_COMMON = 4.0  # a variable this close to the others shares their unit
WEAKEST = 6.0  # how far the functions that hardly depend on a variable can lengthen its reach
CREDIBLE = 10.0  # a value further below the variable's reach may be a stand-in for zero
TYPICAL = 2.0  # how far a variable usually lies below its reach
UNREACHABLE = 26.0  # a longer reach at zero means only that the slopes vanish there
SHRINKAGE = 10.0  # the most that a restart lowers a unit
WIDEST = 200.0

FELT = 1e-8  # nor is a unit lowered until it changes f by less than this share
SLACK_SHARE = 1e-2  # a row's unit is at least this share of its distance from its limit


def choose_units(
    point: Point, gradient: Vector, level: float, noise: float, is_start: bool
) -> tuple[Vector, float]:
    """The units of the variables and rows, and that of the objective.

    `gradient`, `level` and `noise` are the objective's gradient in the point's units of x, its
    magnitude and its measured error, all in the user's unit of f.
    """
    values, reaches = variable_reaches(point, gradient, level, WEAKEST)
    exponents = _exponents(values, reaches, is_start, linalg.is_sparse(point.jacobian))
    if not is_start:
        felt = FELT * level + noise / math.sqrt(FELT)
        exponents = np.maximum(exponents, _lowest(point, gradient, felt)).tolist()
    # Powers of two, so that scaling x is exact and a bound is met to the last bit.
    variables = [2.0 ** round(min(max(e, -WIDEST), WIDEST)) if e else 1.0 for e in exponents]
    return function_units(point, gradient, level, variables, SLACK_SHARE)


def _lowest(point: Point, gradient: Vector, change: float) -> Vector:
    """The least exponents at a restart. x may be on its way to zero, and no unit should follow."""
    present = np.log2(point.units[: point.x.size])
    felt = np.where(gradient != 0, present + np.log2(change / np.abs(gradient)), -math.inf)
    return np.clip(felt, np.minimum(present, 0) - SHRINKAGE, np.minimum(present, 0))


def _exponents(
    values: list[float], reaches: list[float], is_start: bool, is_sparse: bool
) -> list[float]:
    """The logarithm of each variable's unit, from those of its value and its reach.

    A value tells little if it is zero or merely small. The reach is the change in the variable
    that would alter the functions by their own size. A unit departs from the common one only as
    far as both agree. In a sparse problem a reach as short as 1 / n means nothing: the rows of a
    fine mesh are differences of neighbours, which move together.
    """
    pairs = list(zip(values, reaches, strict=True))
    votes = [value for value, reach in pairs if reach - value < CREDIBLE]
    if not votes and is_start:
        votes = [reach - TYPICAL for reach in reaches if -math.inf < reach < UNREACHABLE]
    common = sum(votes) / len(votes) if votes else 0.0
    if abs(common) <= NEAR_ONE:
        common = 0.0
    exponents = []
    for value, reach in pairs:
        if abs(value - common) <= NEAR_COMMON:
            exponents.append(common)
            continue
        # A small variable among large ones shares their unit only if the functions feel it so.
        if reach > common + NEAR_COMMON and -math.inf < value < common > 0:
            exponents.append(max(value, 0.0))
            continue
        at_zero = is_start and value == -math.inf and reach < common + UNREACHABLE
        own = min(max(common, reach - CREDIBLE if at_zero else value), reach)
        if is_sparse and (value == -math.inf or own > common - NEAR_COMMON - math.log2(len(pairs))):
            own = max(own, common)
        exponents.append(own if NEAR_COMMON < abs(own - common) < math.inf else common)
    return exponents
