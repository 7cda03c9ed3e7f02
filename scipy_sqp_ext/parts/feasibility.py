"""How far a point is from feasible, in terms that do not depend on the rows' units."""

from __future__ import annotations

import numpy as np

from scipy_sqp_ext._kernels.optimality import relative_violation
from scipy_sqp_ext.problem.point import Point
from scipy_sqp_ext.problem.problem import Problem

__all__ = ["FEASIBLE_ENOUGH", "is_nearly_feasible", "relative_violation"]

FEASIBLE_ENOUGH = 1e-7  # the violation that is excused when no step can reduce it


def is_nearly_feasible(problem: Problem, point: Point) -> bool:
    """Whether the violation is one that rounding or the rows' measured noise can excuse."""
    if problem.differences.is_noisy:
        point = point.replace(excess=np.maximum(point.excess - problem.rounding(point), 0))
    tolerance = max(FEASIBLE_ENOUGH, problem.resolution(point) / point.size)
    return relative_violation(point, in_both_units=False) <= tolerance
