"""SLSQP's order and sign of multipliers, which count each side of a row separately."""

from __future__ import annotations

import math
from itertools import repeat

import numpy as np

from scipy_sqp_ext._typing import Vector
from scipy_sqp_ext.problem.problem import Problem

Entry = tuple[int, int]  # a row and its side: 0 equal, +1 lower or -1 upper


def slsqp_order(problem: Problem) -> tuple[list[int], list[int]]:
    """For each entry of `multipliers`, its row and its side.

    Equalities come first. Each constraint object then gives its lower sides and its upper
    sides, except that one which also has equalities gives them after all others.
    """
    lower, upper = problem.lower[problem.n :].tolist(), problem.upper[problem.n :].tolist()
    equalities: list[Entry] = []
    plain: list[Entry] = []
    mixed: list[Entry] = []
    for function in problem.constraints:
        rows = range(function.start, function.start + function.size)
        if type(function.upper) is float:  # A dict's rows are all alike.
            side = 0 if function.upper == function.lower else 1
            (plain if side else equalities).extend(zip(rows, repeat(side)))
            continue
        equal = [(j, 0) for j in rows if lower[j] == upper[j]]
        sides = mixed if equal else plain
        equalities += equal
        sides += [(j, 1) for j in rows if -math.inf < lower[j] < upper[j]]
        sides += [(j, -1) for j in rows if lower[j] < upper[j] < math.inf]
    entries = equalities + plain + mixed
    return [row for row, _ in entries], [side for _, side in entries]


def to_slsqp(problem: Problem, by_row: Vector) -> Vector:
    """SLSQP's multipliers from one for each row."""
    values = by_row.tolist()
    entries = zip(*slsqp_order(problem), strict=True)
    return np.array(
        [max(side * values[j], 0.0) + 0.0 if side else values[j] for j, side in entries]
    )


def from_slsqp(problem: Problem, multipliers: Vector) -> Vector:
    """One multiplier for each row from SLSQP's."""
    rows, sides = slsqp_order(problem)
    by_row = np.zeros(problem.m)
    np.add.at(by_row, rows, multipliers * [side or 1 for side in sides])
    return by_row
