"""Rows that touch their limit and never cross it: ``abs(r)``, ``norm(r)`` or ``sum(r**2)`` = 0.

Such a row has a kink or no slope where it holds, and so no multiplier. The bundle method sees it
as the distance from where it holds, and keeps that within a tube whose radius shrinks.
"""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from scipy_sqp_ext import linalg
from scipy_sqp_ext._kernels.points import largest, relative_length
from scipy_sqp_ext._typing import Mask, Vector
from scipy_sqp_ext.parts.feasibility import relative_violation
from scipy_sqp_ext.problem.point import UNKNOWN, Point
from scipy_sqp_ext.problem.problem import Problem

JUDGED_WITHIN = 1e-2  # relative to x: the longest Newton step over which a row's form is judged
NEWTON_STEPS = 8.0  # in Newton steps: far enough for the form to show, whatever the row's shape
SQUARE_GROWTH = 3.0  # from there to twice as far, a norm doubles and a square quadruples
SURVEY = (0.3, -1.0, 3.0, -10.0)  # relative to x: where the row must not cross its limit either
FLATTER = 10.0  # a true norm keeps its slope to within this factor
WIDEST_TUBE = 1e-3  # relative to x


@dataclass
class Touching:
    """Each row's `power`: 2 for a square, 1 for a norm, and 0 if it does not touch.

    The distance is ``(side * (value - limit)) ** (1 / power) / slope``, relative to x.
    """

    power: Vector
    side: Vector
    slope: Vector
    tube: float

    @classmethod
    def find(cls, problem: Problem, point: Point) -> Touching:
        """The violated rows that are on the same side again, well beyond Newton's step."""
        n = problem.n
        power, side = np.zeros(problem.m), np.where(point.upper[n:] < 0, 1.0, -1.0)
        slopes = linalg.row_norms(point.jacobian, point.sizes)
        is_near = (point.excess > problem.rounding(point)) & (point.excess < JUDGED_WITHIN * slopes)
        for j in (is_near & _is_one_sided(problem, side)).nonzero()[0]:
            newton = (
                -side[j] * point.excess[j] / slopes[j] ** 2 * point.jacobian[j] * point.sizes**2
            )
            beyond = _gaps(problem.move(point, newton, NEWTON_STEPS), side)[j]
            if point.excess[j] < beyond < math.inf:
                further = _gaps(problem.move(point, newton, 2 * NEWTON_STEPS), side)[j]
                power[j] = 2 if further > SQUARE_GROWTH * beyond else 1
        if power.any():
            # A row that is a square only near here has a regular solution elsewhere.
            away = linalg.transposed_times(point.jacobian, (power > 0) / np.where(power, slopes, 1))
            away *= point.sizes**2
            for distance in SURVEY:
                problem.move(point, away, distance / (relative_length(away, point.x) or 1))
            power *= _is_one_sided(problem, side)
        is_square = power == 2
        slopes[is_square] /= 2 * np.sqrt(point.excess[is_square])
        return cls(power, side, np.where(power, slopes, 1.0), WIDEST_TUBE if power.any() else 0.0)

    @property
    def rows(self) -> Mask:
        """Those that touch."""
        return self.power > 0

    def width(self, point: Point) -> float:
        """The tube's radius, or more if a norm is far flatter at the point than `slope` says."""
        if not self.tube:
            return 0.0
        of_norms = point.replace(excess=point.excess * (self.power == 1))
        return max(self.tube, relative_violation(of_norms, in_both_units=False) / FLATTER)

    def rates(self, point: Point) -> Vector:
        """The derivative of what each row is seen as, with respect to the row."""
        roots = np.sqrt(np.abs(_gaps(point, self.side)))
        rates = self.side / self.slope / np.where((self.power == 2) & (roots > 0), 2 * roots, 1)
        return np.where(self.rows, rates, 1.0)

    def view(self, point: Point) -> Point:
        """The point with each touching row replaced by ``distance <= tube``."""
        if not self.tube:
            return point
        n, gaps = point.x.size, _gaps(point, self.side)
        roots = np.where(self.power == 2, np.copysign(np.sqrt(np.abs(gaps)), gaps), gaps)
        distances, numbers = (roots / self.slope)[self.rows], n + self.rows.nonzero()[0]
        raw, lower, upper, excess = (
            part.copy() for part in (point.raw, point.lower, point.upper, point.excess)
        )
        raw[numbers] = distances * point.units[numbers]
        lower[numbers], upper[numbers] = -math.inf, self.tube - distances
        excess[self.rows] = np.nan_to_num(np.maximum(distances - self.tube, 0), nan=math.inf)
        seen = point.replace(raw=raw, lower=lower, upper=upper, excess=excess)
        seen.violation = largest(excess)
        if point.jacobian is not UNKNOWN:
            seen.jacobian = linalg.scaled(point.jacobian, self.rates(point), np.ones(n))
        return seen


def _is_one_sided(problem: Problem, side: Vector) -> Mask:
    """The curved rows that no remembered value has shown across their limit on that side."""
    limits = np.where(side > 0, problem.upper[problem.n :], problem.lower[problem.n :])
    is_one_sided = np.zeros(problem.m, bool)
    for group in problem.groups:
        gaps = (np.array(list(group.memory.values())) - limits[group.rows]) * side[group.rows]
        is_one_sided[group.rows] = ~(gaps < 0).any(axis=0)
    return is_one_sided


def _gaps(point: Point, side: Vector) -> Vector:
    """How far each row lies beyond its limit on that side."""
    return np.where(side > 0, -point.upper[point.x.size :], point.lower[point.x.size :])
