"""The bundle method's state, the piecewise linear model that it holds, and how that learns."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from scipy_sqp_ext import linalg
from scipy_sqp_ext._kernels.points import relative_length
from scipy_sqp_ext._typing import Mask, Vector
from scipy_sqp_ext.methods.bundle.cuts import SHARPEST_PIECE, Cuts
from scipy_sqp_ext.methods.bundle.touching import Touching
from scipy_sqp_ext.parts.method import State
from scipy_sqp_ext.problem.point import UNKNOWN, Point
from scipy_sqp_ext.problem.problem import Problem
from scipy_sqp_ext.qp.program import QP

SAME_SLOPE = 1e-4  # two normals that differ by less are one, whatever their errors
CUTS_PER_VARIABLE = 4  # beyond this many, idle cuts are dropped


@dataclass
class BundleState(State):
    """Adds the cuts, the rows that have shown a kink, and their penalty weights.

    `proximity` weighs the squared relative length of a step. `idle` counts the steps since the
    error last fell to half of `least_error`, or f fell by more than it.
    """

    cuts: Cuts
    kinked: Mask
    touching: Touching
    weights: Vector
    proximity: float
    idle: int = 0
    least_error: float = math.inf

    @property
    def centre(self) -> Point:
        """The iterate as the model sees it."""
        return self.touching.view(self.point)


def subproblem(problem: Problem, state: BundleState) -> QP:
    """Minimise the model's change v plus the proximal term, in d and v.

    The rows without kinks come first, and then the cuts, whose limits are eased by their errors.
    The small curvature in v makes the QP strictly convex, and only rescales the proximal term.
    """
    point, cuts, n = state.centre, state.cuts, problem.n
    plain, of_f, errors = ~state.kinked, cuts.owners == 0, cuts.errors(problem, point)
    slope = float(np.linalg.norm(cuts.slopes[of_f] * point.sizes, axis=1).max(initial=0)) or 1.0
    hessian = np.diag(state.proximity * np.append(1 / point.sizes**2, 0.5 / slope**2))
    rows = np.zeros((plain.sum() + of_f.size, n + 1))
    rows[:, :n] = np.vstack([point.jacobian[plain], cuts.slopes])
    rows[plain.sum() :, n] = -1.0 * of_f

    def limits(side: Vector, of_v: float, of_objective: float, easing: Vector) -> Vector:
        of_cuts = np.append(of_objective, side[n:])[cuts.owners] + easing
        return np.concatenate([side[:n], [of_v], side[n:][plain], of_cuts])

    lower = limits(point.lower, -math.inf, -math.inf, -errors)
    upper = limits(point.upper, math.inf, 0.0, errors)
    noise = np.nan_to_num(cuts.noise / cuts.steepness(point))[~of_f].max(initial=0)
    noise = max(problem.jacobian_error, min(float(noise), SAME_SLOPE))
    return QP(hessian, np.eye(1, n + 1, n)[0], rows, lower, upper, noise, problem.resolution(point))


def add_cuts(
    problem: Problem, state: BundleState, sample: Point, noise: float, matters: Mask, is_idle: Mask
) -> None:
    """Add the sample's cuts, in place of those that they repeat and of the oldest idle ones.

    A row that `matters` gets cuts of its own once its slope is seen to turn.
    """
    point, cuts, n = state.centre, state.cuts, problem.n
    turns = linalg.row_maxima(sample.jacobian - point.jacobian, point.sizes)
    slopes = linalg.row_maxima(point.jacobian, point.sizes)
    distance = relative_length(sample.x - point.x, point.x)
    # Cuts help any inequality, but would stop a step along a smooth equality.
    sharpness = np.where(problem.equal[n:], SHARPEST_PIECE * distance, 0) + SAME_SLOPE
    newly = matters & ~state.kinked & (turns > sharpness * slopes)
    added = np.append(sample.gradient is not UNKNOWN, state.kinked | newly)
    new = Cuts.at(problem, sample, added, noise)

    is_repeated = np.zeros(cuts.owners.size, bool)
    is_further = cuts.distances(point) >= distance
    for owner, slope, error in zip(new.owners, new.slopes, new.noise, strict=True):
        gaps = np.abs((cuts.slopes - slope) * point.sizes).max(axis=1)
        is_repeated |= (cuts.owners == owner) & (gaps <= error + cuts.noise) & is_further
    surplus = cuts.owners.size - CUTS_PER_VARIABLE * (n + 2)
    is_spare = is_idle & added[cuts.owners] & (np.cumsum(is_idle) <= surplus)
    state.cuts = cuts[~(is_repeated | is_spare)]
    if newly.any():
        state.cuts += Cuts.at(problem, point, np.append(False, newly), noise)
    state.cuts += new
    state.kinked |= newly
    sides = np.isfinite(point.upper[n:]) * 1.0 - np.isfinite(point.lower[n:])
    state.cuts.note_bending(problem, sample, np.append(1, sides))
