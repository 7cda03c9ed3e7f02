"""How far a point is from feasible, in terms that do not depend on the rows' units."""

from __future__ import annotations

import numpy as np

from scipy_sqp_ext._kernels.optimality import infeasibility
from scipy_sqp_ext.problem.point import Point
from scipy_sqp_ext.problem.problem import Problem

LEAST_SLOPE = 1e-4  # a row whose gradient vanishes is measured as if it had this one
FEASIBLE_ENOUGH = 1e-7  # the violation that is excused when no step can reduce it


def relative_violation(point: Point, in_both_units: bool = True) -> float:
    """The largest violation as a distance in x, relative to the size of x."""
    return infeasibility(point, LEAST_SLOPE, in_both_units) if point.violation else 0.0


def is_nearly_feasible(problem: Problem, point: Point) -> bool:
    """Whether the violation is one that rounding or the rows' measured noise can excuse."""
    if problem.differences.is_noisy:
        point = point.replace(excess=np.maximum(point.excess - problem.rounding(point), 0))
    tolerance = max(FEASIBLE_ENOUGH, problem.resolution(point) / point.size)
    return relative_violation(point, in_both_units=False) <= tolerance
