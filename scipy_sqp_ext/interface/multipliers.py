"""SLSQP's order and sign of multipliers, which count each side of a row separately."""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray

from scipy_sqp_ext._kernels.limits import one_sided, sides_in_turn
from scipy_sqp_ext._typing import Vector
from scipy_sqp_ext.problem.problem import Problem


def slsqp_order(problem: Problem) -> tuple[NDArray[np.intp], Vector]:
    """For each entry of `multipliers`, its row and its side: 0 equal, +1 lower or -1 upper.

    Equalities come first. Each constraint object then gives its lower sides and its upper
    sides, except that one which also has equalities gives them after all others.
    """
    sizes = [function.size for function in problem.constraints]
    return sides_in_turn(problem.lower, problem.upper, problem.n, sizes)


def to_slsqp(problem: Problem, by_row: Vector) -> Vector:
    """SLSQP's multipliers from one for each row."""
    rows, sides = slsqp_order(problem)
    return one_sided(by_row[rows], sides)


def from_slsqp(problem: Problem, multipliers: Vector) -> Vector:
    """One multiplier for each row from SLSQP's."""
    rows, sides = slsqp_order(problem)
    by_row = np.zeros(problem.m)
    np.add.at(by_row, rows, np.where(sides < 0, -multipliers, multipliers))
    return by_row
