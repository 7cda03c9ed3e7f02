"""A point and all that is known there."""

from __future__ import annotations

import math
from dataclasses import dataclass, field
from itertools import repeat

import numpy as np

from scipy_sqp_ext._typing import Matrix, Vector

UNKNOWN: Vector = np.empty(0)
_unknown = repeat(UNKNOWN).__next__


@dataclass(slots=True, eq=False)
class Point:
    """A point inside the bounds. All but the `raw` fields are in scaled units.

    Constraints are numbered as in a `QP`: n bounds, then m rows. The constraints' values are
    always known. The objective and the derivatives are filled in by the `Problem` on request.

    Attributes
    ----------
    raw : ndarray, shape (n + m,)
        x and then the rows' values, in the user's units.
    lower, upper : ndarray, shape (n + m,)
        Each limit minus the value, which makes them the limits of the linearisation:
        ``lower <= [d, jacobian @ d] <= upper``. In the papers' form g <= 0, the functions g are
        `lower` and ``-upper``.
    excess : ndarray, shape (m,)
        Each row's violation, and infinity where its value is not finite.
    violation : float
        The largest of `excess`.
    size : float
        The largest of `sizes`.
    units : ndarray, shape (n + m,)
        The problem's `scale` when the point was made.
    f : float
        NaN until evaluated; infinity if the user's value is not finite.
    fixed_slopes : ndarray
        The Jacobian's columns for fixed variables, in the user's units. In `jacobian` and
        `gradient` they are zero, because nothing but the result depends on them.
    central : bool
        Whether its derivatives were taken after the change to central differences.
    """

    raw: Vector
    raw_x: Vector
    x: Vector
    lower: Vector
    upper: Vector
    excess: Vector
    violation: float
    size: float
    units: Vector
    f: float = math.nan
    raw_f: float = math.nan
    gradient: Vector = field(default_factory=_unknown)
    raw_gradient: Vector = field(default_factory=_unknown)
    jacobian: Matrix = field(default_factory=_unknown)
    fixed_slopes: Matrix = field(default_factory=_unknown)
    central: bool = False

    @property
    def sizes(self) -> Vector:
        """What a change in each variable is measured against."""
        return np.maximum(np.abs(self.x), 1.0)
