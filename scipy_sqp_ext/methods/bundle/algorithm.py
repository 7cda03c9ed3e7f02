"""A proximal bundle method (Kiwiel 1990), for functions with kinks.

The model of f is the largest of its cuts, and a row with a kink must satisfy all of its own. A
trial that gains a share of the predicted decrease in an exact penalty is the next iterate. Any
other is a null step, whose cuts improve the model.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

import numpy as np

from scipy_sqp_ext._kernels.feasible import narrowed
from scipy_sqp_ext._kernels.penalty import raised_weights
from scipy_sqp_ext._kernels.points import largest, relative_length
from scipy_sqp_ext._typing import Mask, Vector
from scipy_sqp_ext.methods.bundle.cuts import Cuts, rooted, values_of
from scipy_sqp_ext.methods.bundle.sampling import sample_near
from scipy_sqp_ext.parts.method import Method, State, Stop
from scipy_sqp_ext.parts.search import FRACTION, WEIGHT_MARGIN, may_call
from scipy_sqp_ext.parts.subproblems import (
    RELAXED_SHARE,
    Direction,
    admitting,
    least_squares_step,
    residuals,
)
from scipy_sqp_ext.problem.point import UNKNOWN, Point
from scipy_sqp_ext.problem.problem import Problem
from scipy_sqp_ext.qp.program import QP, QPSolution

FIRST_RADIUS = 0.1  # relative to x: the first step, if only one cut bounds it
SERIOUS, GOOD, EXACT = 0.1, 0.5, 1e-3  # shares of the predicted decrease
SHARP = 10.0  # a row whose normal turns faster than this, per relative change in x, has a kink
FLATTEST = 1e-2  # the curvature, relative to the slopes, at which a residual slope is priced
LOCALITY = 0.1  # the curvature, likewise, that a distant cut is suspected of hiding
MARGIN = 0.1  # of the predicted decrease: what a feasible method pays to stay inside curved rows
PATIENCE = 20  # steps without progress, besides two for each variable


@dataclass
class BundleState(State):
    """Adds the cuts, the rows that have shown a kink, and their penalty weights.

    `proximity` weighs the squared relative length of a step. `idle` counts the steps since the
    error last fell to half of `least_error`, or f fell by more than it.
    """

    cuts: Cuts
    kinked: Mask
    squared: Mask
    weights: Vector
    proximity: float
    idle: int = 0
    least_error: float = math.inf


@dataclass(kw_only=True)
class BundleDirection(Direction):
    """Adds each cut's share in the combination that balances the constraints, and its residuals.

    `error` is the decrease that the model still predicts, and `remoteness` what distant cuts may
    hide. Both are relative to `slope`, the steepness of the objective's cuts.
    """

    shares: Vector
    lagrangian_gradient: Vector
    slope: float
    error: float
    remoteness: float


@dataclass(frozen=True)
class ProximalBundle(Method[BundleState, BundleDirection]):
    """`tolerance` is the error below which it turns to checking its distant cuts."""

    tolerance: float = 0.0

    def take_over(self, problem: Problem, state: State, squared: Mask) -> BundleState:
        """The iterate's own differences may straddle the kink, so the first cut is a sample."""
        point, n = state.point, problem.n
        sample, noise = sample_near(problem, point, point, math.inf, True, squared.any())
        sample = sample or point
        cuts = Cuts.at(problem, rooted(problem, sample, squared), np.append(True, squared), noise)
        proximity = (cuts.steepness(point)[0] or 1.0) / FIRST_RADIUS
        weights = WEIGHT_MARGIN * np.abs(state.multipliers[n:]) * ~squared
        fields = _with_slopes(point, sample), state.hessian, state.multipliers, state.working_set
        return BundleState(*fields, cuts, squared.copy(), squared, weights, proximity)

    def direction(self, problem: Problem, state: BundleState) -> BundleDirection | Stop:
        """Minimise the model, plus the proximal term, in d and the model's change v."""
        point, cuts, n = state.point, state.cuts, problem.n
        qp, plain = _subproblem(problem, state), (~state.kinked).nonzero()[0]
        solution = self.qp.solve(qp)
        if relaxed := not solution.solved:
            qp = admitting(qp, RELAXED_SHARE * least_squares_step(self.qp, qp))
            solution = self.qp.solve(qp)
        of_cuts, of_f = solution.multipliers[n + 1 + plain.size :], cuts.owners == 0
        total = -of_cuts[of_f].sum()
        if not (solution.solved and total > 0):
            return Stop.STALLED
        found, of_cuts = solution.multipliers / total, of_cuts / total
        by_function = np.bincount(cuts.owners, of_cuts, problem.m + 1)
        by_function[1 + plain] = found[n + 1 : n + 1 + plain.size]
        multipliers = np.append(found[:n], by_function[1:])

        free = (found[:n] == 0) * point.sizes  # A steep variable on its bound must mask nothing.
        slope = -float(of_cuts[of_f] @ np.abs(cuts.slopes[of_f] * free).max(axis=1))
        slope = slope or float(cuts.steepness(point)[of_f].max()) or 1.0
        gradient = -found[:n] - found[n + 1 :] @ qp.rows[:, :n]
        gaps = np.where(found > 0, qp.lower, qp.upper)[found != 0]
        forces = np.abs(of_cuts) * cuts.steepness(point) / slope
        unbalanced = largest(gradient * point.sizes)
        predicted = np.abs(found[found != 0] * gaps).sum()
        predicted += unbalanced**2 / min(state.proximity, FLATTEST * slope)
        return BundleDirection(
            solution.x[:n], multipliers, qp, solution, relaxed,
            shares=forces, lagrangian_gradient=gradient, slope=slope, error=predicted / slope,
            remoteness=LOCALITY * float(forces @ cuts.distances(point) ** 2),
        )  # fmt: skip

    def step(self, problem: Problem, state: BundleState, direction: BundleDirection) -> Stop | None:
        """A serious step, a null step, or a check of the cuts that would end the run."""
        point, n = state.point, problem.n
        state.idle += 1
        if direction.error < state.least_error / 2:
            state.idle, state.least_error = 0, direction.error
        if state.idle > PATIENCE + 2 * n:
            return Stop.STALLED
        state.multipliers = direction.multipliers
        state.working_set = np.sign(direction.multipliers).astype(np.int8)
        if direction.error <= self.tolerance < direction.remoteness:
            self._check_distant_cuts(problem, state, direction)
            return None

        weights = raised_weights(state.weights, direction.multipliers, WEIGHT_MARGIN)
        penalty = float(weights @ rooted(problem, point, state.squared).excess)
        solution = direction.solution
        predicted = penalty - solution.x[n]
        if problem.stays_feasible:
            solution = self._inside(problem, state, direction, predicted)
            predicted = penalty - solution.x[n]
        d = solution.x[:n]
        trial = problem.move(point, d)
        has_f = trial.violation < math.inf and may_call(problem, point, trial)
        gain = point.f + penalty - float(weights @ rooted(problem, trial, state.squared).excess) - problem.evaluate(trial) if has_f else -math.inf
        is_serious = gain >= SERIOUS * predicted - problem.f_noise(point) and d.any()
        is_exact = abs(gain - predicted) <= EXACT * predicted and _rows_follow(problem, state, trial)

        sample: Point | None = point
        if not (is_exact and problem.differenced):
            reach = abs(predicted) / direction.slope
            sample, noise = sample_near(problem, point, trial, reach, has_f, (state.kinked & problem.equal[n:]).any())
            if sample is not None:
                _add_cuts(problem, state, direction, trial, sample, noise)
        if is_serious and sample is not None and sample.gradient is not UNKNOWN:
            state.point, state.weights = _with_slopes(trial, sample), weights
            state.proximity /= 10 if is_exact else 2 if gain >= GOOD * predicted else 1
            if gain > SERIOUS * direction.slope * max(state.least_error, self.tolerance):
                state.idle = 0
        elif sample is None or not _is_cut_off(problem, state, trial, solution.x[n], weights, predicted):
            state.proximity *= 4
        elif gain < -10 * predicted:
            state.proximity *= 2
        return None

    def _inside(
        self, problem: Problem, state: BundleState, direction: BundleDirection, decrease: float
    ) -> QPSolution:
        """The step with a margin inside the curved inequalities, whose cuts lie outside them."""
        qp, n = direction.qp, problem.n
        has_inside = (problem.curved & ~(problem.equal | problem.pinned))[n:]
        rows = np.append(has_inside[~state.kinked], np.append(False, has_inside)[state.cuts.owners])
        cost = max(np.abs(direction.multipliers[n:]) @ has_inside, direction.slope)
        margins = (MARGIN * max(decrease, 0) / cost + problem.resolution(state.point)) * rows
        lower, upper = narrowed(qp.lower, qp.upper, margins)
        inside = self.qp.solve(replace(qp, lower=lower, upper=upper), direction.solution.working_set)
        return inside if inside.solved else direction.solution

    def _check_distant_cuts(
        self, problem: Problem, state: BundleState, direction: BundleDirection
    ) -> None:
        """Move each distant cut in use to the iterate, or drop it if it does not hold there.

        If it belongs to a piece that adjoins the iterate, it gives the function's value on the
        way to where it was taken. One value checks that, where a new cut would cost a gradient.
        """
        point, cuts = rooted(problem, state.point, state.squared), state.cuts
        distances, kept = cuts.distances(point), np.ones(cuts.owners.size, bool)
        radius = math.sqrt(self.tolerance / max(direction.shares.sum(), 1))
        allowed = cuts.errors(problem, point) + FLATTEST * radius * cuts.steepness(point)
        for k in ((direction.shares > 0) & (distances > 2 * radius)).nonzero()[0]:
            probe = problem.move(point, cuts.places[k] - point.x, radius / distances[k])
            if cuts.owners[k] == 0 and may_call(problem, point, probe):
                problem.evaluate(probe)
            probe = rooted(problem, probe, state.squared)
            prediction = cuts.predictions(probe.x)[k]
            kept[k] = abs(values_of(problem, probe)[cuts.owners[k]] - prediction) <= allowed[k]
            value = values_of(problem, point)[cuts.owners[k]]
            near = cuts.predictions(point.x)[k]
            error = math.copysign(cuts.errors(problem, point)[k], near - value)
            cuts.places[k], cuts.values[k] = probe.x, prediction - near + value + error
        if not kept.all():
            state.cuts, state.proximity = cuts[kept], 4 * state.proximity
            sample, noise = sample_near(problem, state.point, state.point, radius, True, True)
            if sample is not None:
                state.cuts += Cuts.at(problem, rooted(problem, sample, state.squared), np.append(True, state.kinked), noise)


def _subproblem(problem: Problem, state: BundleState) -> QP:
    """The rows without kinks, and then the cuts. A cut's limits are eased by its error.

    The small curvature in v makes the QP strictly convex, and only rescales the proximal term.
    """
    point, cuts, n = rooted(problem, state.point, state.squared), state.cuts, problem.n
    plain, of_f, errors = ~state.kinked, cuts.owners == 0, cuts.errors(problem, point)
    slope = float(np.linalg.norm(cuts.slopes[of_f] * point.sizes, axis=1).max(initial=0)) or 1.0
    hessian = np.diag(state.proximity * np.append(1 / point.sizes**2, 0.5 / slope**2))
    rows = np.zeros((plain.sum() + of_f.size, n + 1))
    rows[:, :n] = np.vstack([point.jacobian[plain], cuts.slopes])
    rows[plain.sum() :, n] = -1.0 * of_f
    lower, upper = (
        np.concatenate([side[:n], [free], side[n:][plain], np.append(own, side[n:])[cuts.owners] + sign * errors])
        for side, free, own, sign in ((point.lower, -math.inf, -math.inf, -1), (point.upper, math.inf, 0, 1))
    )
    noise = (cuts.noise / cuts.steepness(point))[~of_f]
    noise = max(problem.row_noise, min(float(np.nan_to_num(noise).max(initial=0)), 1e-4))
    return QP(hessian, np.eye(n + 1)[n], rows, lower, upper, noise, problem.resolution(point))


def _rows_follow(problem: Problem, state: BundleState, trial: Point) -> bool:
    """Whether the rows' slopes at the iterate, or their cuts, still serve at the trial."""
    point, n = state.point, problem.n
    step = trial.x - point.x
    misses = np.abs((trial.raw - point.raw)[n:] / problem.scale[n:] - point.jacobian @ step)
    misses = np.where(state.kinked, trial.excess, misses)
    return bool((misses <= 1e-6 * largest(step) + problem.rounding(point)).all())


def _add_cuts(
    problem: Problem,
    state: BundleState,
    direction: BundleDirection,
    trial: Point,
    sample: Point,
    noise: float,
) -> None:
    """Add the sample's cuts, in place of those that they repeat and of the oldest idle ones."""
    point, cuts, n = state.point, state.cuts, problem.n
    turns = np.abs((sample.jacobian - point.jacobian) * point.sizes).max(axis=1)
    slopes = np.abs(point.jacobian * point.sizes).max(axis=1)
    distance = relative_length(sample.x - point.x, point.x)
    # Cuts help any inequality, but would stop a step along a smooth equality.
    sharpness = np.where(problem.equal[n:], SHARP * distance, 0) + 1e-4
    matters = (trial.excess > 0) | (direction.multipliers[n:] != 0)
    newly = matters & ~state.kinked & (turns > sharpness * slopes)
    added = np.append(sample.gradient is not UNKNOWN, state.kinked | newly)
    new = Cuts.at(problem, rooted(problem, sample, state.squared), added, noise)

    is_repeated = np.zeros(cuts.owners.size, bool)
    nearer = cuts.distances(point) >= distance
    for owner, slope, error in zip(new.owners, new.slopes, new.noise, strict=True):
        gaps = np.abs((cuts.slopes - slope) * point.sizes).max(axis=1)
        is_repeated |= (cuts.owners == owner) & (gaps <= error + cuts.noise) & nearer
    is_idle = direction.shares == 0
    surplus = cuts.owners.size - 4 * (n + 2)
    is_spare = is_idle & added[cuts.owners] & (np.cumsum(is_idle) <= surplus)
    state.cuts = cuts[~(is_repeated | is_spare)]
    if newly.any():
        state.cuts += Cuts.at(problem, point, np.append(False, newly), noise)
    state.cuts += new
    state.kinked |= newly


def _is_cut_off(
    problem: Problem, state: BundleState, trial: Point, v: float, weights: Vector, predicted: float
) -> bool:
    """Whether the model has learnt enough from a null step not to propose it again."""
    qp, n = _subproblem(problem, state), problem.n
    misses = np.abs(residuals(qp, np.append(trial.x - state.point.x, v)))
    prices = np.append(weights[~state.kinked], np.append(1.0, weights)[state.cuts.owners])
    if math.isnan(trial.f):
        return bool(largest(misses) >= GOOD * trial.violation)
    return bool(largest(prices * misses) >= GOOD * predicted)


def _with_slopes(point: Point, sample: Point) -> Point:
    """The point, with a sample's derivatives standing in for those that it may lack."""
    names = "gradient", "raw_gradient", "jacobian", "fixed_slopes"
    return replace(point, central=False, **{name: getattr(sample, name) for name in names})
