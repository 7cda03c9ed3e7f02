"""Finding a wrong derivative among too many to difference one by one."""

from __future__ import annotations

from copy import copy

import numpy as np

from scipy_sqp_ext import linalg
from scipy_sqp_ext._typing import Vector
from scipy_sqp_ext.parts.trials import misses_at
from scipy_sqp_ext.problem.differences.probing import inward_steps, probe_sizes
from scipy_sqp_ext.problem.point import Point
from scipy_sqp_ext.problem.problem import Problem

FARTHER = 4.0  # the second difference is this many times as long
SHARE = 1e-4  # of a function's terms, added in squares: a smaller misfit is no fault
CONFIDENCE = 10.0  # a fault is this many times the error of the differences


def wrong_entry(problem: Problem, point: Point) -> tuple[int, int, float, float] | None:
    """A function (0 is the objective), a variable, and the given and the differenced derivative.

    The slopes are compared along one direction that moves all variables, and then along ever
    smaller halves of it. That takes a few dozen calls.
    """
    problem, n = copy(problem), problem.n  # The probes must not become the run's lowest point.
    is_given = np.zeros(1 + problem.m, bool)
    is_given[0] = problem.objective.scheme == "given"
    for group in problem.groups:
        is_given[1:][group.rows] = group.scheme == "given"
    random = np.random.default_rng(0)
    lengths = problem.differences.precision ** (1 / 3) * probe_sizes(problem, point)
    lengths *= 2 * FARTHER * random.uniform(0.5, 1, n)
    way = inward_steps(problem, point.raw_x, lengths) / (2 * FARTHER) / problem.scale[:n]
    has_room = point.lower[:n] <= -2 * FARTHER * way
    way[has_room & (way > 0) & (random.random(n) < 0.5)] *= -1

    misfits = _misfits(problem, point, way) * is_given
    if not misfits.any():
        return None
    j, suspects = int(np.abs(misfits).argmax()), np.flatnonzero(way)
    misfit = misfits[j]
    while suspects.size > 1:
        for half in np.array_split(suspects, 2):
            part = np.zeros(n)
            part[half] = way[half]
            if misfit := _misfits(problem, point, part)[j]:
                break
        else:
            return None
        suspects = half
    i = int(suspects[0])
    unit = (problem.scale[n + j - 1] if j else problem.f_scale) / problem.scale[i]
    given = point.jacobian[j - 1, i] if j else point.gradient[i]
    return j, i, given * unit, (given + misfit / way[i]) * unit


def _misfits(problem: Problem, point: Point, step: Vector) -> Vector:
    """The error of each function's slope along the step, where it stands clear of any doubt."""

    def extrapolated(length: float) -> Vector:
        near, far = (
            misses_at(problem, point, problem.move(point, step, k * length)) for k in (1, 2)
        )
        return (2 * near - far / 2) / length

    short, long = extrapolated(1), extrapolated(FARTHER)
    terms = np.append(np.linalg.norm(point.gradient * step), linalg.row_norms(point.jacobian, step))
    doubt = np.abs(short - long) + np.append(problem.f_noise(point), problem.rounding(point))
    return np.where(np.abs(long) > SHARE * terms + CONFIDENCE * doubt, long, 0.0)
