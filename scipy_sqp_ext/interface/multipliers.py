"""SLSQP's order and sign of multipliers, which count each side of a row separately."""

from __future__ import annotations

import numpy as np

from scipy_sqp_ext._kernels.limits import sides_in_turn
from scipy_sqp_ext._typing import Vector
from scipy_sqp_ext.problem.problem import Problem


def slsqp_order(problem: Problem) -> list[tuple[int, int]]:
    """For each entry of `multipliers`, its row and its side: 0 equal, +1 lower or -1 upper.

    Equalities come first. Each constraint object then gives its lower sides and its upper
    sides, except that one which also has equalities gives them after all others.
    """
    sizes = [function.size for function in problem.constraints]
    return sides_in_turn(problem.lower, problem.upper, problem.n, sizes)


def to_slsqp(problem: Problem, by_row: Vector) -> Vector:
    """SLSQP's multipliers from one for each row."""
    values = by_row.tolist()
    entries = slsqp_order(problem)
    return np.array(
        [max(side * values[j], 0.0) + 0.0 if side else values[j] for j, side in entries]
    )


def from_slsqp(problem: Problem, multipliers: Vector) -> Vector:
    """One multiplier for each row from SLSQP's."""
    by_row = np.zeros(problem.m)
    for (j, side), value in zip(slsqp_order(problem), multipliers.tolist(), strict=True):
        by_row[j] += (side or 1) * value
    return by_row
