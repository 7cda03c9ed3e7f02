"""The model in scaled units: its limits, its points, and the accuracy of its values."""

from __future__ import annotations

import hashlib
import math
from collections.abc import Sequence

import numpy as np

from scipy_sqp_ext._kernels.limits import kinds, spread
from scipy_sqp_ext._kernels.stencils import jump_inside
from scipy_sqp_ext._typing import Mask, Vector
from scipy_sqp_ext.problem.differences.scheme import Differences
from scipy_sqp_ext.problem.evaluation import ROUNDING, Evaluator
from scipy_sqp_ext.problem.functions import Function
from scipy_sqp_ext.problem.model import Model
from scipy_sqp_ext.problem.point import UNKNOWN, Point
from scipy_sqp_ext.problem.storage import Storage


class ScaledModel(Evaluator):
    """Minimise f(x) with ``lower <= [x, c(x)] <= upper``. Nothing is evaluated outside the bounds.

    Attributes
    ----------
    n, m : int
        The numbers of variables and rows.
    lower, upper, scale : ndarray, shape (n + m,)
        The user's limits, and the size of our unit in the user's.
    equal, curved : ndarray of bool, shape (n + m,)
        The equalities (fixed variables too), and the rows not known to be linear.
    pinned : ndarray of bool, shape (n + m,)
        Inequalities that leave no interior. They are found for the feasible methods only.
    kept : ndarray of bool, shape (m,)
        The rows that a feasible method keeps: all but the nonlinear equalities.
    lowest : Point or None
        The feasible point with the least f so far, trial points included.
    stays_feasible : bool
        Whether the objective must not be called where an inequality is violated.
    storage : Storage
        Whether the matrices are dense or sparse.
    """

    def __init__(
        self,
        model: Model,
        x0: Vector,
        bounds: tuple[Vector, Vector],
        differences: Differences,
        stays_feasible: bool,
        storage: Storage,
    ) -> None:
        self.model, self.x0, self.differences = model, x0, differences
        self.objective, self.groups = model.objective, model.groups
        self.constraints: Sequence[Function] = model.constraints
        self.stays_feasible, self.storage = stays_feasible, storage
        self.n, self.m = n, m = x0.size, sum([function.size for function in self.constraints])

        lower, upper = [(0, n, bounds[0])], [(0, n, bounds[1])]
        self.linear, curved_rows = [], []
        for function in self.constraints:
            start, size = n + function.start, function.size
            lower.append((start, size, function.lower))
            upper.append((start, size, function.upper))
            if function.matrix is None:
                curved_rows.append((start, start + size))
            else:
                self.linear.append((function.rows, storage.for_now(function.matrix)))
        self.lower, self.upper = spread(n + m, lower), spread(n + m, upper)
        self.equal, self.curved, self.kept, self.fixed = kinds(
            self.lower, self.upper, n, curved_rows
        )
        self.differenced = [
            group for group in (self.objective, *self.groups) if group.scheme not in ("given", "cs")
        ]
        differences.precision = model.precision
        self.pinned = np.zeros(n + m, bool)
        self.scale, self.f_scale = np.ones(n + m), 1.0
        self._leeway: tuple[Mask | None, Vector] = None, UNKNOWN

    @property
    def nfev(self) -> int:
        """The calls of the user's `fun`."""
        return self.objective.count

    def describe(self, j: int) -> str:
        """Row j as the user numbers it."""
        function = next(f for f in self.constraints if j < f.rows.stop)
        return function.name + (f" (row {j - function.start})" if function.size > 1 else "")

    # Points

    def beside(self, raw_x: Vector, distances: Vector, seed: int = 0) -> Vector:
        """A point in the bounds, in no special direction, at most about this far from `raw_x`."""
        draws = hashlib.shake_128(str(seed).encode()).digest(4 * self.n)
        return jump_inside(raw_x, distances, draws, self.lower, self.upper)

    def step_beside(self, point: Point, distance: float, seed: int = 0) -> Point:
        """Likewise, from a point, for a distance relative to x."""
        return self.at(
            self.beside(point.raw_x, distance * point.sizes * self.scale[: self.n], seed)
        )

    def values(self, point: Point) -> Vector:
        """The objective, which is function 0, and then the rows, in scaled units."""
        return np.concatenate([[point.f], point.raw[self.n :] / self.scale[self.n :]])

    # Accuracy

    @property
    def leeway(self) -> Vector:
        """How a feasible method holds each row: 0 exactly, 1 to rounding, infinity not at all."""
        if self._leeway[0] is not self.pinned:
            rounded = (self.pinned | ~self.curved)[self.n :]
            self._leeway = self.pinned, np.where(self.kept, rounded, math.inf)
        return self._leeway[1]

    def gradient_noise(self, point: Point) -> float:
        """The error that rounding in f leaves in a differenced gradient, per relative change."""
        if self.objective not in self.differenced:
            return 0.0
        precision, scheme = self.differences.precision, self.objective.scheme
        is_central = scheme == "3-point" or (scheme is None and point.central)
        return ROUNDING * abs(point.f) * precision ** (2 / 3 if is_central else 1 / 2)
