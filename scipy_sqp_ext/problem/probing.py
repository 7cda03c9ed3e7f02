"""Derivatives that the user did not give: where to probe, and with how long a step."""

from __future__ import annotations

from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from scipy_sqp_ext._kernels import stencils
from scipy_sqp_ext._typing import Mask, Matrix, Vector
from scipy_sqp_ext.problem.differences import changes_along, complex_steps
from scipy_sqp_ext.problem.functions import Group
from scipy_sqp_ext.problem.interior import Edge, feasible_probes
from scipy_sqp_ext.problem.point import UNKNOWN, Point

if TYPE_CHECKING:
    from scipy_sqp_ext.problem.problem import Problem

EDGE_RADIUS = 16.0  # constraints within this many steps of a point shape its probes


def probe_sizes(problem: Problem, point: Point) -> Vector:
    """What a relative step is relative to, in the user's units.

    A large unit may only reflect a distant start, so it counts while x itself is large.
    """
    return stencils.probe_sizes(point.raw_x, problem.scale)


def estimate(problem: Problem, group: Group, point: Point) -> Matrix:
    """The group's Jacobian in the user's units, with zeros for the fixed variables."""
    n, x, sizes = problem.n, point.raw_x, probe_sizes(problem, point)
    if group.scheme == "cs":
        return complex_steps(group, x, sizes)
    is_objective = group is problem.objective
    values = np.array([point.raw_f]) if is_objective else point.raw[n:][group.rows]
    three_points = problem.differences.uses_three_points(group)
    steps = problem.differences.steps(group, sizes)
    steps, second = stencils.coordinate_steps(steps, x, problem.lower, problem.upper, three_points)
    if is_objective and problem.stays_feasible:
        lengths = np.abs(steps) / problem.scale[:n]
        if (kept := _kept(problem, point, EDGE_RADIUS * lengths.max()))[n:].any():
            return _feasible_gradient(problem, point, kept, lengths, three_points)[None]
    evaluate = partial(_inside_bounds, problem, group)
    directions = np.zeros((n, n))
    directions.flat[:: n + 1] = steps
    if not problem.fixed:
        return changes_along(evaluate, x, values, directions, second).T / steps
    free = steps != 0
    changes = changes_along(
        evaluate, x, values, directions[free], None if second is None else second[free]
    )
    jacobian = np.zeros((group.size, n))
    jacobian[:, free] = changes.T / steps[free]
    return jacobian


def _inside_bounds(problem: Problem, group: Group, probes: Matrix) -> Matrix:
    """The values at the probes, and NaN without a call at those outside the bounds."""
    return _except_at(group, probes, stencils.strays(probes, problem.lower, problem.upper))


def _except_at(group: Group, probes: Matrix, barred: list[int]) -> Matrix:
    if not barred:
        return group.at_each(probes)
    allowed = np.ones(len(probes), bool)
    allowed[barred] = False
    values = np.full((len(probes), group.size), np.nan)
    values[allowed] = group.at_each(probes[allowed])
    return values


def _kept(problem: Problem, point: Point, radius: float) -> Mask:
    """The constraints that a probe of the objective must satisfy. It cannot keep an equality."""
    n, kept, given_up = problem.n, ~problem.equal, problem.pinned
    if given_up[n:].any() and problem.equal[n:].any():
        # A row that only an equality shuts in has room beside it, where the probes go anyway.
        edge, given_up = Edge.near(point, given_up, radius), np.zeros_like(given_up)
        given_up[edge.index[edge.inward()[1]]] = True
    kept[n:] &= ~given_up[n:]
    return kept


def _feasible_gradient(
    problem: Problem, point: Point, kept: Mask, steps: Vector, three_points: bool
) -> Vector:
    """The gradient from feasible probes of the scaled lengths `steps`, or NaN without them."""
    n, unit = problem.n, problem.scale[: problem.n]
    edge = Edge.near(point, kept, EDGE_RADIUS * steps.max())
    signed, tilts, v, second = feasible_probes(edge, problem.curved, steps, three_points)
    free = signed != 0
    directions = (np.diag(signed) + tilts[:, None] * v)[free]
    second = None if second is None else second[free]
    inward_step = tilts.max()
    if inward_step:
        directions = np.vstack([directions, inward_step * v])
        second = None if second is None else np.append(second, stencils.ONE_SIDED)
    # A linear row holds only to rounding, at the point itself too.
    rounding = np.where(problem.curved[n:], 0, problem.rounding(point) * problem.scale[n:])
    lowest = np.where(kept, np.minimum(problem.lower, point.raw), -np.inf)[n:] - rounding
    highest = np.where(kept, np.maximum(problem.upper, point.raw), np.inf)[n:] + rounding

    def evaluate(probes: Matrix) -> Matrix:
        outside = stencils.strays(probes, problem.lower, problem.upper)
        values = np.empty((len(probes), problem.m))
        for rows, matrix in problem.linear:
            values[:, rows] = probes @ matrix.T
        for group in problem.groups:
            values[:, group.rows] = _except_at(group, probes, outside)
        barred = outside + stencils.strays(values, lowest, highest)
        return _except_at(problem.objective, probes, barred)

    along = partial(changes_along, evaluate, point.raw_x, np.array([point.raw_f]))
    changes = along(directions * unit, second)[:, 0]
    # Iterates lie a little inside a curved row. If this one does not, there may be no inside.
    is_tight = (problem.curved & ((point.lower >= 0) | (point.upper <= 0)))[n:]
    if is_tight.any() and not np.isfinite(changes).all():
        lowest[is_tight], highest[is_tight] = -np.inf, np.inf
        changes = np.where(np.isfinite(changes), changes, along(directions * unit, second)[:, 0])
    if inward_step:
        changes = changes[:-1] - tilts[free] / inward_step * changes[-1]
    gradient = np.zeros(n)
    gradient[free] = changes / (signed * unit)[free]
    return gradient


def redifferentiated(problem: Problem, point: Point) -> Point | None:
    """The point with its differences taken anew, or None if they are not finite."""
    new, n = replace(point), problem.n
    problem.differences.central |= point.central  # The point must stay as accurate as it claims.
    for group in problem.differenced:
        if group is problem.objective:
            new.raw_gradient = UNKNOWN
            continue
        if new.jacobian is point.jacobian:
            new.jacobian = point.jacobian.copy()
        slopes = estimate(problem, group, point) * problem.columns
        new.jacobian[group.rows] = slopes / problem.scale[n:][group.rows, None]
    if not np.isfinite(new.jacobian).all():
        return None
    return new if point.gradient is UNKNOWN or problem.differentiate(new) else None
