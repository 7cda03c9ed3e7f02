"""A minimax problem as a smooth one: minimise a level t subject to t >= each value.

The variables are x and then t. The gaps t - value, and t + value where the magnitude counts, are
the last constraint.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from scipy_sqp_ext import linalg
from scipy_sqp_ext._kernels.points import displace
from scipy_sqp_ext._typing import Mask, Matrix, Vector
from scipy_sqp_ext.problem.functions import Function
from scipy_sqp_ext.problem.point import Point
from scipy_sqp_ext.problem.problem import Problem
from scipy_sqp_ext.problem.scaling import choose_units
from scipy_sqp_ext.problem.values import SHORT_PRECISIONS, as_matrix, as_vector


@dataclass
class Gaps:
    """The gaps, from the user's `function`. `mirrored` marks the values whose magnitudes count.

    `held` is what the function returned at the x whose bytes are `key`, so that a change in t
    alone costs no call. `spared` is the number of requests that it has served.
    """

    function: Function
    mirrored: Mask
    held: Any = None
    key: bytes = b""
    spared: int = 0

    def call(self, x: Vector) -> Any:
        """What the function returns."""
        assert self.function.fun is not None
        return self.function.fun(x.copy(), *self.function.args)

    def hold(self, x: Vector) -> Any:
        """Call the function, and keep the answer."""
        self.held, self.key = np.array(self.call(x)), x.tobytes()
        return self.held

    def level(self) -> float:
        """The largest value held, or zero if that is not finite, which the gaps will then show."""
        level = float(self._signed(self.held).max())
        return level if math.isfinite(level) else 0.0

    def __call__(self, z: Vector) -> Vector:
        """The gaps at (x, t), in the type that tells the run of the function's precision."""
        x, is_given = z[:-1], callable(self.function.jac)
        if x.tobytes() == self.key:
            values, self.spared = self.held, self.spared + 1
        else:  # A given Jacobian may rest on the last call, so then nothing older is held.
            values = self.hold(x) if is_given else self.call(x)
        if np.iscomplexobj(z):
            values = np.ravel(values)
            if not np.iscomplexobj(values):
                return np.zeros(0)  # The run refuses a real answer by name.
            return z[-1] - np.concatenate([values, -values[self.mirrored]])
        kind = getattr(values, "dtype", None)
        is_short = kind is not None and kind.kind == "f" and kind in SHORT_PRECISIONS
        with np.errstate(all="ignore"):
            return (z[-1] - self._signed(values)).astype(kind if is_short else float, copy=False)

    def jacobian(self, z: Vector) -> Matrix:
        """Their Jacobian."""
        function, x = self.function, z[:-1].copy()
        assert callable(function.jac)
        shape = self.mirrored.size, x.size
        slopes = as_matrix(function.jac(x, *function.args), shape, "The value of jac")
        slopes = np.concatenate([-slopes, slopes[self.mirrored]])
        return np.column_stack([slopes, np.ones(len(slopes))])

    def by_value(self, by_row: Vector) -> Vector:
        """One signed weight for each value, from one weight for each gap."""
        weights = by_row[: self.mirrored.size].copy()
        weights[self.mirrored] -= by_row[self.mirrored.size :]
        return weights

    def _signed(self, values: Any) -> Vector:
        values = as_vector(values, self.mirrored.size, "The value of fun")
        return np.concatenate([values, -values[self.mirrored]])


class Epigraph(Problem):
    """The problem in (x, t), whose every trial point has t at the largest value.

    So a search compares the largest values themselves, and never violates a gap.
    """

    def __init__(self, *arguments: Any, gaps: Gaps, maxfev: float) -> None:
        super().__init__(*arguments)
        self.gaps, self.maxfev, self.rows = gaps, maxfev, self.constraints[-1].rows
        self._group = next(g for g in self.groups if g.members[-1] is self.constraints[-1])
        self._own_calls, gaps.spared = 1, 0  # The first was made to find t.
        self.model.shares_state = False  # The objective is only t, and stores nothing.

    @property
    def nfev(self) -> int:
        """The calls of the user's function."""
        return self._group.count - self.gaps.spared + self._own_calls

    def describe(self, j: int) -> str:
        """A gap goes by the name of its value."""
        if j < self.rows.start:
            return super().describe(j)
        numbers = np.arange(self.gaps.mirrored.size)
        number = np.append(numbers, numbers[self.gaps.mirrored])[j - self.rows.start]
        return f"the level minus value {number} of `fun`"

    def at(self, raw_x: Vector) -> Point:
        """The point. One at the x whose values are held is free, even once `maxfev` is spent."""
        self._allow(raw_x[:-1].tobytes() == self.gaps.key)
        point = super().at(raw_x)
        self._allow(0)
        return point

    def _allow(self, spared: int) -> None:
        """Put what is left of `maxfev` in the terms of the group's own count."""
        self._group.most_calls = self._group.count + self.maxfev - self.nfev + spared

    def move(self, point: Point, step: Vector, t: float = 1.0, bend: Vector | None = None) -> Point:
        """The point x + t step + t^2 bend, with the level put at the largest value there."""
        raw_x, gaps = displace(point, step, t, bend, self.lower, self.upper), self.gaps
        if raw_x[:-1].tobytes() != gaps.key:
            self._allow(0)
            self._group.check_budget(1)
            self._own_calls += 1
            self._group.as_caller(gaps.hold, raw_x[:-1])
        raw_x[-1] = gaps.level()
        return self.at(raw_x)

    def slope_to_balance(self, point: Point, multipliers: Vector, of_f: float) -> float:
        """That of the weighted values, in the variables that no bound holds."""
        weights = multipliers[self.n :][self.rows]
        held = np.flatnonzero(weights)
        sizes = point.sizes * (multipliers[: self.n] == 0)
        forces = linalg.scaled(point.jacobian[self.rows.start + held], weights[held], sizes)
        return float(linalg.column_maxima(forces)[:-1].max())

    def rescale(self, point: Point) -> Point:
        """Choose the units of x as if the largest value were the objective. t takes that one's."""
        n = t = self.n - 1
        units, lower, upper = (np.delete(a, t) for a in (point.units, self.lower, self.upper))
        values = point.raw[self.n :]
        without_t = Point(point.raw_x[:n].copy(), values, units, lower, upper)
        without_t.jacobian = np.ascontiguousarray(point.jacobian[:, :n])
        top = self.rows.start + int(values[self.rows].argmin())
        gradient = without_t.jacobian[top] * units[n + top]
        level, noise = abs(point.raw_x[t]), self.differences.noise
        units, unit = choose_units(without_t, gradient, level, noise, self.njev <= 1)
        # The largest value may happen to be flat here.
        of_gaps = units[n:][self.rows]
        unit = 2.0 ** round(math.log2(max(unit, np.median(of_gaps))))
        np.maximum(of_gaps, unit, out=of_gaps)
        self.set_units(np.insert(units, t, unit), unit)
        return self.convert(point)
