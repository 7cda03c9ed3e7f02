"""Derivatives that the user did not give: where to probe, and with how long a step."""

from __future__ import annotations

from collections.abc import Sequence
from functools import partial

import numpy as np

from scipy_sqp_ext import linalg
from scipy_sqp_ext._kernels import stencils
from scipy_sqp_ext._kernels.checks import has_any, is_finite
from scipy_sqp_ext._kernels.edges import probe_limits
from scipy_sqp_ext._kernels.points import largest
from scipy_sqp_ext._kernels.stencils import Stencil, values_of
from scipy_sqp_ext._typing import Mask, Matrix, Vector
from scipy_sqp_ext.problem.differences import linear_rows
from scipy_sqp_ext.problem.differences.colouring import coloured_slopes
from scipy_sqp_ext.problem.differences.interior import Edge, feasible_stencil
from scipy_sqp_ext.problem.differences.scheme import changes_along
from scipy_sqp_ext.problem.functions import Group
from scipy_sqp_ext.problem.model import Limits
from scipy_sqp_ext.problem.point import Point
from scipy_sqp_ext.problem.scaled import ScaledModel
from scipy_sqp_ext.problem.storage import LARGE

EDGE_RADIUS = 16.0  # constraints within this many steps of a point shape its probes
COMPLEX_STEP = 1e-30
ORDER_PROBE = 1e-4  # relative to x: far enough to change what a model stores

Slopes = dict[Group, Matrix]


def probe_sizes(problem: ScaledModel, point: Point) -> Vector:
    """What a relative step is relative to, in the user's units.

    A large unit may only reflect a distant start, so it counts while x itself is large.
    """
    return stencils.probe_sizes(point.raw_x, problem.scale)


def inward_steps(problem: ScaledModel, x: Vector, lengths: Vector) -> Vector:
    """Steps from x of about these lengths, signed and shortened to stay in the bounds."""
    return stencils.coordinate_steps(lengths, x, problem.lower, problem.upper, False)[0]


def estimate(
    problem: ScaledModel,
    groups: Sequence[Group],
    point: Point,
    jacobian: Matrix,
    afresh: bool = False,
) -> Slopes:
    """The groups' Jacobians in the user's units, with zeros for the fixed variables.

    Groups with the same steps share their probes, but one with a pattern has its own, and gets
    a sparse result. `jacobian` is the best guess at the scaled
    one, from which a feasible method chooses its probes. Unless `afresh`, a constraint that has
    proved linear keeps its slopes.
    """
    differences, sizes = problem.differences, probe_sizes(problem, point)
    tangents, precision = differences.tangents, differences.precision
    found: Slopes = {}
    alike: dict[object, list[Group]] = {}
    watched, may_watch = {}, not (differences.central or _is_large(problem))
    for group in groups:
        if group.members[0].sparsity is not None:
            found[group] = _probe(problem, [group], point, sizes, jacobian)
            continue
        if group.scheme is None and group is not problem.objective and may_watch:
            tangent, values = tangents[group.number], values_of(point, [group], problem.objective)
            if (
                tangent is not None
                and tangent.is_linear
                and not afresh
                and linear_rows.holds(tangent, point.raw_x, values, sizes, precision)
            ):
                found[group] = tangent.slopes
                continue
            watched[group] = values
        alike.setdefault((group.scheme, id(group.members[0].relative_step)), []).append(group)
    for members in alike.values():
        slopes, start = _probe(problem, members, point, sizes, jacobian), 0
        for group in members:
            found[group], start = slopes[start : start + group.size], start + group.size
    for group, values in watched.items():
        at = point.raw_x, values, found[group].copy()
        tangents[group.number] = linear_rows.next_tangent(
            tangents[group.number], *at, sizes, precision
        )
    if problem.objective in found:
        found[problem.objective] = linalg.as_array(found[problem.objective])
    return found


def _is_large(problem: ScaledModel) -> bool:
    """Whether there is no room for all the probes at once."""
    return problem.storage.is_sparse and problem.n > LARGE


def _probe(
    problem: ScaledModel, groups: list[Group], point: Point, sizes: Vector, jacobian: Matrix
) -> Matrix:
    """The Jacobians, one below another, of groups that share their steps."""
    n, x, model = problem.n, point.raw_x, problem.model
    if model.shares_state is None and model.objective_first and groups[0] is not problem.objective:
        model.test_order(problem.beside(x, ORDER_PROBE * sizes)[None])
    pattern, size = groups[0].members[0].sparsity, sum([group.size for group in groups])
    is_coloured = pattern is not None or _is_large(problem)
    if groups[0].scheme == "cs":
        steps = COMPLEX_STEP * sizes
        if is_coloured:
            return coloured_slopes(
                lambda ways, _: model.imaginary_parts(groups, x + 1j * ways),
                size,
                pattern,
                steps,
                None,
            )
        return np.ascontiguousarray(
            model.imaginary_parts(groups, x + 1j * np.diag(steps)).T / steps
        )
    three_points = problem.differences.uses_three_points(groups[0])
    steps = problem.differences.steps(groups[0], sizes)
    steps, second = stencils.coordinate_steps(steps, x, problem.lower, problem.upper, three_points)
    if groups[0] is problem.objective and problem.stays_feasible:
        lengths = np.abs(steps) / problem.scale[:n]
        if linalg.is_sparse(jacobian):  # The way inside is found with dense matrices.
            is_own, jacobian = jacobian is point.jacobian, linalg.as_array(jacobian)
            point = point.replace(jacobian=jacobian) if is_own else point
        kept = _kept(problem, point, jacobian, EDGE_RADIUS * largest(lengths))
        if has_any(kept, n):
            return _probe_inside(problem, groups, point, jacobian, kept, lengths, three_points)

    def evaluate(probes: Matrix) -> Matrix:
        outside = stencils.strays(probes, problem.lower, problem.upper)
        return _except_at(problem, groups, probes, outside, None)

    along = partial(changes_along, evaluate, x, values_of(point, groups, problem.objective))
    if is_coloured:
        return coloured_slopes(along, size, pattern, steps, second)
    stencil = Stencil(steps, second)
    return stencil.slopes(along(stencil.directions, stencil.second))


def _except_at(
    problem: ScaledModel,
    groups: list[Group],
    probes: Matrix,
    barred: list[int],
    limits: Limits | None,
) -> Matrix:
    """The values at the probes, and NaN without a call at those that are barred."""
    if not barred:
        return problem.model.at_each(groups, probes, limits)
    allowed = np.ones(len(probes), bool)
    allowed[barred] = False
    values = np.full((len(probes), sum(group.size for group in groups)), np.nan)
    values[allowed] = problem.model.at_each(groups, probes[allowed], limits)
    return values


def _kept(problem: ScaledModel, point: Point, jacobian: Matrix, radius: float) -> Mask:
    """The constraints that a probe of the objective must satisfy. It cannot keep an equality."""
    n, kept, given_up = problem.n, ~problem.equal, problem.pinned
    if not has_any(given_up, n):
        return kept
    if has_any(problem.equal, n):
        # A row that only an equality shuts in has room beside it, where the probes go anyway.
        edge, given_up = Edge.near(point, jacobian, given_up, radius), np.zeros_like(given_up)
        given_up[edge.index[edge.inward()[1]]] = True
    kept[n:] &= ~given_up[n:]
    return kept


def _probe_inside(
    problem: ScaledModel,
    groups: list[Group],
    point: Point,
    jacobian: Matrix,
    kept: Mask,
    steps: Vector,
    three_points: bool,
) -> Matrix:
    """The Jacobians from feasible probes of the scaled lengths `steps`.

    The objective's is NaN where there are none.
    """
    n, curved, resolution = problem.n, problem.curved, problem.resolution(point)
    edge = Edge.near(point, jacobian, kept, EDGE_RADIUS * largest(steps))
    stencil = feasible_stencil(edge, curved, steps, problem.scale[:n], three_points)
    lowest, highest = probe_limits(
        point, jacobian, kept, curved, problem.lower, problem.upper, resolution
    )
    guards = [group for group in problem.groups if has_any(kept[n:][group.rows])]
    called = groups + [group for group in guards if group not in groups]
    values = values_of(point, groups, problem.objective)

    def evaluate(probes: Matrix) -> Matrix:
        barred = stencils.strays(probes, problem.lower, problem.upper)
        for rows, matrix in problem.linear:
            barred += stencils.strays(
                np.ascontiguousarray(probes @ matrix.T), lowest[rows], highest[rows]
            )
        limits = {group: (lowest[group.rows], highest[group.rows]) for group in guards}
        found = _except_at(problem, called, probes, barred, limits)
        return np.ascontiguousarray(found[:, : values.size])

    along = partial(
        changes_along, evaluate, point.raw_x, values, stencil.directions, stencil.second
    )
    changes = along()
    if is_finite(changes):
        problem.differences.has_room = True
    elif jacobian is point.jacobian and not problem.differences.has_room:
        # A curved row that is on its limit may have no inside.
        is_tight = (curved & ((point.lower >= 0) | (point.upper <= 0)))[n:]
        if is_tight.any():
            lowest[is_tight], highest[is_tight] = -np.inf, np.inf
            changes = np.where(np.isfinite(changes), changes, along())
    return stencil.slopes(changes)
