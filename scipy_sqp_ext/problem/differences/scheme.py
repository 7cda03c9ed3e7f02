"""Finite differences that stay inside the bounds and step round undefined values."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from scipy_sqp_ext._kernels.stencils import ONE_SIDED, binary_steps, combine, probes_along
from scipy_sqp_ext._typing import Matrix, Vector
from scipy_sqp_ext.problem.functions import Group
from scipy_sqp_ext.problem.values import EPSILON

Evaluate = Callable[[Matrix], Matrix]

RETRIES = (1.0, -1.0, 2.0**-3, -(2.0**-3), 2.0**-7, -(2.0**-7))  # for a step with no finite value


@dataclass(slots=True)
class Tangent:
    """A constraint's values and slopes at x, and whether they were the same at an earlier x."""

    x: Vector
    values: Vector
    slopes: Matrix
    is_linear: bool


@dataclass(slots=True)
class Differences:
    """The user's wishes for differences, and what the run has learnt about them.

    Attributes
    ----------
    absolute, relative : ndarray or None
        The options `eps` and `finite_diff_rel_step`.
    precision : float
        The rounding unit of the functions' values.
    central : bool
        Whether the default scheme has changed from two points to three.
    stretch : ndarray or float
        A factor on each step, found by the remedy `calibrate_steps`.
    error : float
        The error that this left in the gradient of the Lagrangian, in the objective's units per
        relative change in x. Zero before a calibration.
    row_error : float
        The error that it left in the scaled Jacobian.
    noise : float
        The measured error in the objective's value, in the user's units.
    row_noise : ndarray or None
        The same for each row.
    grain : float
        The part of `noise` that lies between any two near points, and so spoils differences.
    tangents : list
        The last `Tangent` of each group of constraints, or None.
    has_room : bool
        Whether a feasible method's probes have ever all fitted inside the constraints.
    """

    absolute: Vector | None = None
    relative: Vector | None = None
    precision: float = EPSILON
    central: bool = False
    stretch: Vector | float = 1.0
    error: float = 0.0
    row_error: float = 0.0
    noise: float = 0.0
    row_noise: Vector | None = None
    grain: float = 0.0
    tangents: list[Tangent | None] = field(default_factory=list)
    has_room: bool = False

    @property
    def is_noisy(self) -> bool:
        """Whether the values have been seen to jump, by more than their type explains."""
        return self.row_noise is not None

    def allow_for(self, noise: Vector) -> None:
        """Add to what is known of the errors of the objective and the rows."""
        self.noise = max(self.noise, float(noise[0]))
        self.row_noise = np.maximum(noise[1:], 0 if self.row_noise is None else self.row_noise)

    def uses_three_points(self, group: Group) -> bool:
        """Whether the group's derivatives are now of second order."""
        return group.scheme == "3-point" or (group.scheme is None and self.central)

    def steps(self, group: Group, sizes: Vector) -> Vector:
        """The length of the step in each variable."""
        three_points = self.uses_three_points(group)
        steps = binary_steps(sizes, self.precision ** (1 / 3 if three_points else 1 / 2))
        relative = group.members[0].relative_step
        relative = self.relative if relative is None else relative
        asked = self.absolute if relative is None else relative * sizes
        if asked is not None:
            # A step meant for forward differences is too short for the central ones we chose.
            steps = np.maximum(
                asked, steps if three_points and not group.scheme else EPSILON * sizes
            )
        is_plain = isinstance(self.stretch, float) and self.stretch == 1
        return steps if is_plain else steps * self.stretch


def changes_along(
    evaluate: Evaluate, x: Vector, values: Vector, directions: Matrix, second: Vector | None
) -> Matrix:
    """The derivative along each direction p, retried where `evaluate` has no finite value.

    With D(p) = F(x + p) - F(x) it is D(p), or (b^2 D(p) - D(b p)) / 2 for b in `second`.
    """
    changes, finite = combine(evaluate(probes_along(x, directions, second)), values, second)
    for factor in () if finite else RETRIES:
        bad = ~np.isfinite(changes).all(axis=1)
        if not bad.any():
            break
        one_sided = None if second is None else np.full(bad.sum(), ONE_SIDED)
        probes = probes_along(x, factor * directions[bad], one_sided)
        again = combine(evaluate(probes), values, one_sided)[0] / factor
        changes[bad] = np.where(np.isfinite(changes[bad]), changes[bad], again)
    return changes
