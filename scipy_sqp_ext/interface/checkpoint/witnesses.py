"""Whether the functions are still those that a checkpoint knew. Only calls can show it.

These calls are not counted, so that a resumed run reports what an unbroken one would.
"""

from __future__ import annotations

import math

import numpy as np

from scipy_sqp_ext import linalg
from scipy_sqp_ext._typing import Vector
from scipy_sqp_ext.interface.checkpoint.archive import Arrays
from scipy_sqp_ext.problem.functions import Group, Job
from scipy_sqp_ext.problem.point import Point
from scipy_sqp_ext.problem.problem import Problem

# A value may change by this share of itself and of its unit, as on another machine.
SAME_VALUE, SAME_ZERO = 1e-9, 1e-13


def change_at_iterate(problem: Problem, arrays: Arrays) -> str | None:
    """A function whose value at the last iterate has changed, in words.

    That point tells more than x0, where many different functions are zero.
    """
    then = np.append(arrays["fun"], arrays["constr"])
    allowed = SAME_VALUE * np.abs(then) + SAME_ZERO * arrays["units"]
    # A feasible method may not have called the objective yet.
    for group in [problem.objective] * (not math.isnan(then[0])) + problem.groups:
        is_objective = group is problem.objective
        numbers = [0] if is_objective else np.arange(1, then.size)[group.rows]
        for j, now in zip(numbers, _call(group, arrays["x"]), strict=True):
            if not (abs(now - then[j]) <= allowed[j] or not math.isfinite(then[j])):
                name = "fun" if is_objective else problem.describe(j - 1)
                return f"at its last iterate {name} was {then[j]:.12g}, and is now {now:.12g}"
    return None


def vouch_for(problem: Problem, x: Vector, point: Point) -> bool:
    """Whether the remembered values, and the derivatives at the iterate, are still right.

    The value at x says nothing of a slope: a price may have changed for a variable that is zero.
    """
    groups = [problem.objective, *problem.groups]
    given = [group for group in groups if group.scheme == "given"]
    for key in _witnesses([group for group in groups if group not in given], x, bool(given)):
        for group in groups:
            if key in group.memory and not _same(
                _call(group, np.frombuffer(key)), group.memory[key]
            ):
                return False
    # One product with a vector in no special direction stands for a whole Jacobian.
    way = np.random.default_rng(0).uniform(1, 2, x.size) * ~problem.equal[: x.size]
    raw_way, row_units = way * point.units[: x.size], point.units[x.size :]
    for group in given:
        slopes = group.fresh_slopes(x)
        if group is problem.objective:
            then = point.raw_gradient @ raw_way
        else:
            then = (linalg.times(point.jacobian, way) * row_units)[group.rows]
        allowed = SAME_VALUE * linalg.absolute_times(slopes, raw_way)
        if not (np.abs(linalg.times(slopes, raw_way) - then) <= allowed).all():
            return False
    return True


def _witnesses(groups: list[Group], x: Vector, with_x: bool) -> list[bytes]:
    """A few remembered points, such that each group has one that differs from x in each variable.

    One earlier iterate usually serves. A variable that has stayed on a bound needs its probe.
    """
    chosen: list[bytes] = []
    for group in groups:
        keys = list(reversed(group.memory))
        differs = np.frombuffer(b"".join(keys)).reshape(-1, x.size) != x
        left = differs.any(axis=0) & ~differs[[key in chosen for key in keys]].any(axis=0)
        while left.any():
            best = int(differs[:, left].sum(axis=1).argmax())
            chosen.append(keys[best])
            left &= ~differs[best]
    return chosen + [x.tobytes()] * (with_x or not chosen)  # The model must be left at x for jac.


def _call(group: Group, x: Vector) -> Vector:
    values = group.as_caller(Job((group,)).task, x)
    group.last = x.tobytes()
    return values


def _same(now: Vector, then: Vector) -> bool:
    """Exactly, since a probe's value differs from the iterate's only in its last digits."""
    return np.array_equal(now, then, equal_nan=True)
