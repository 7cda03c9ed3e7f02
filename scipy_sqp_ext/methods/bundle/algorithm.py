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
from scipy_sqp_ext._kernels.points import largest
from scipy_sqp_ext._typing import Mask, Vector
from scipy_sqp_ext.methods.bundle.cuts import Cuts
from scipy_sqp_ext.methods.bundle.model import SAME_SLOPE, BundleState, add_cuts, subproblem
from scipy_sqp_ext.methods.bundle.sampling import sample_near
from scipy_sqp_ext.methods.bundle.touching import Touching
from scipy_sqp_ext.parts.feasibility import relative_violation
from scipy_sqp_ext.parts.method import Method, State, Stop
from scipy_sqp_ext.parts.search import WEIGHT_MARGIN
from scipy_sqp_ext.parts.subproblems import (
    RELAXED_SHARE,
    Direction,
    admitting,
    least_squares_step,
    residuals,
)
from scipy_sqp_ext.parts.trials import may_call, values_at
from scipy_sqp_ext.problem.point import UNKNOWN, Point
from scipy_sqp_ext.problem.problem import Problem
from scipy_sqp_ext.qp.program import QPSolution

FIRST_RADIUS = 0.1  # relative to x: the first step, if only one cut bounds it
SERIOUS, WELL_PREDICTED, EXACTLY_PREDICTED = 0.1, 0.5, 1e-3  # shares of the predicted decrease
PRICED_CURVATURE = 1e-2  # relative to the slopes: the one at which a residual slope is priced
LOCALITY = 0.1  # the curvature, likewise, that a distant cut is suspected of hiding
IDLE_STEPS = 20  # steps without progress, besides two for each variable
NARROWING = 30.0  # of the tube, each time that the error has fallen below its radius


@dataclass(kw_only=True)
class BundleDirection(Direction):
    """Adds each cut's share in the combination that balances the constraints, and its residuals.

    `error` is the decrease that the model still predicts, and `remoteness` what distant cuts may
    hide. Both are relative to `slope`, the steepness of the objective's cuts. `forces` are the
    multipliers of the rows as the model sees them.
    """

    shares: Vector
    opposed: Mask
    forces: Vector
    lagrangian_gradient: Vector
    slope: float
    error: float
    remoteness: float
    infeasibility: float


@dataclass(frozen=True)
class ProximalBundle(Method[BundleState, BundleDirection]):
    """`tolerance` is the error below which it turns to checking its distant cuts."""

    tolerance: float

    @staticmethod
    def take_over(problem: Problem, state: State, touching: Touching) -> BundleState:
        """The iterate's own differences may straddle the kink, so the first cut is a sample."""
        point, n, rows = state.point, problem.n, touching.rows
        sample, noise = sample_near(problem, point, point, math.inf, True, bool(touching.tube))
        sample = sample or point
        cuts = Cuts.at(problem, touching.view(sample), np.append(True, rows), noise)
        proximity = (cuts.steepness(point)[0] or 1.0) / FIRST_RADIUS
        weights = WEIGHT_MARGIN * np.abs(state.multipliers[n:]) * ~rows
        fields = _with_slopes(point, sample), state.hessian, state.multipliers, state.working_set
        return BundleState(*fields, cuts, rows, touching, weights, proximity)

    def direction(self, problem: Problem, state: BundleState) -> BundleDirection | Stop:
        """The model's step, and the convex combination of cuts that its multipliers give."""
        point, cuts, n = state.centre, state.cuts, problem.n
        qp, plain = subproblem(problem, state), (~state.kinked).nonzero()[0]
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
        forces = np.append(found[:n], by_function[1:])
        multipliers = np.append(found[:n], by_function[1:] * state.touching.rates(state.point))

        free = (found[:n] == 0) * point.sizes  # A steep variable on its bound must mask nothing.
        slope = -float(of_cuts[of_f] @ np.abs(cuts.slopes[of_f] * free).max(axis=1))
        slope = slope or float(cuts.steepness(point)[of_f].max()) or 1.0
        gradient = -found[:n] - found[n + 1 :] @ qp.rows[:, :n]
        gaps = np.where(found > 0, qp.lower, qp.upper)[found != 0]
        predicted = np.abs(found[found != 0] * gaps).sum()
        predicted += largest(gradient * point.sizes) ** 2 / min(
            state.proximity, PRICED_CURVATURE * slope
        )
        shares = np.abs(of_cuts) * cuts.steepness(point) / slope
        # Forces of both signs on one equality are no combination of its gradients.
        has_both = np.bincount(cuts.owners, np.abs(of_cuts)) > (1 + SERIOUS) * np.abs(
            np.bincount(cuts.owners, of_cuts)
        )
        opposed = has_both[cuts.owners] & (of_cuts != 0)
        return BundleDirection(
            solution.x[:n], multipliers, qp, solution, relaxed,
            shares=shares, forces=forces, lagrangian_gradient=gradient, slope=slope,
            opposed=opposed, error=math.inf if opposed.any() else predicted / slope,
            remoteness=LOCALITY * float(shares @ cuts.distances(point) ** 2),
            infeasibility=relative_violation(point) + state.touching.width(state.point),
        )  # fmt: skip

    def step(self, problem: Problem, state: BundleState, direction: BundleDirection) -> Stop | None:
        """A serious step or a null step, unless the model has no more to offer as it is."""
        if direction.opposed.any():
            distances = np.where(direction.opposed, state.cuts.distances(state.point), -1)
            state.cuts = state.cuts[np.arange(distances.size) != distances.argmax()]
            return None
        state.idle += 1
        if direction.error < state.least_error / 2:
            state.idle, state.least_error = 0, direction.error
        if state.idle > IDLE_STEPS + 2 * problem.n:
            return Stop.STALLED
        state.multipliers = direction.multipliers
        state.working_set = np.sign(direction.multipliers).astype(np.int8)
        if max(direction.error, self.tolerance / 2) < state.touching.tube:
            state.touching.tube = max(state.touching.tube / NARROWING, self.tolerance / 2)
            state.least_error = math.inf
        elif direction.error <= self.tolerance < direction.remoteness:
            self._check_distant_cuts(problem, state, direction)
        else:
            self._try(problem, state, direction)
        return None

    def _try(self, problem: Problem, state: BundleState, direction: BundleDirection) -> None:
        point, view, n = state.point, state.touching.view, problem.n
        weights = raised_weights(state.weights, direction.forces, WEIGHT_MARGIN)
        penalty, solution = float(weights @ state.centre.excess), direction.solution
        if problem.stays_feasible:
            solution = self._inside(problem, state, direction, penalty - solution.x[n])
        d, predicted = solution.x[:n], penalty - solution.x[n]
        trial, gain = problem.move(point, d), -math.inf
        if has_f := trial.violation < math.inf and may_call(problem, point, trial):
            gain = point.f - problem.evaluate(trial) + penalty - float(weights @ view(trial).excess)
        is_serious = gain >= SERIOUS * predicted - problem.f_noise(point) and d.any()
        is_exact = abs(gain - predicted) <= EXACTLY_PREDICTED * predicted and _rows_follow(
            problem, state, trial
        )

        sample: Point | None = point
        if not (is_exact and problem.differenced):  # Or else a new cut would repeat an old one.
            reach = abs(predicted) / direction.slope
            is_thin = bool((state.kinked & problem.equal[n:]).any())
            sample, noise = sample_near(problem, point, trial, reach, has_f, is_thin)
            if sample is not None:
                matters = (trial.excess > 0) | (direction.forces[n:] != 0)
                add_cuts(problem, state, view(sample), noise, matters, direction.shares == 0)
        if is_serious and sample is not None and sample.gradient is not UNKNOWN:
            state.point, state.weights = _with_slopes(trial, sample), weights
            state.proximity /= 10 if is_exact else 2 if gain >= WELL_PREDICTED * predicted else 1
            worth = SERIOUS * direction.slope * max(state.least_error, self.tolerance)
            if gain > worth + problem.f_noise(point):
                state.idle = 0
        elif sample is None or not _is_cut_off(problem, state, trial, solution, weights, predicted):
            state.proximity *= 4
        elif gain < -predicted / SERIOUS:
            state.proximity *= 2

    def _inside(
        self, problem: Problem, state: BundleState, direction: BundleDirection, decrease: float
    ) -> QPSolution:
        """The step with a margin inside the curved inequalities, whose cuts lie outside them."""
        qp, n = direction.qp, problem.n
        has_inside = (problem.curved & ~(problem.equal | problem.pinned))[n:]
        rows = np.append(has_inside[~state.kinked], np.append(False, has_inside)[state.cuts.owners])
        cost = max(float(np.abs(direction.forces[n:]) @ has_inside), direction.slope)
        margins = (SERIOUS * max(decrease, 0) / cost + problem.resolution(state.point)) * rows
        lower, upper = narrowed(qp.lower, qp.upper, margins)
        inside = self.qp.solve(
            replace(qp, lower=lower, upper=upper), direction.solution.working_set
        )
        return inside if inside.solved else direction.solution

    def _check_distant_cuts(
        self, problem: Problem, state: BundleState, direction: BundleDirection
    ) -> None:
        """Move each distant cut in use to the iterate, or drop it if it does not hold there.

        If it belongs to a piece that adjoins the iterate, it gives the function's value on the
        way to where it was taken. One value checks that, where a new cut would cost a gradient.
        """
        point, cuts, view = state.centre, state.cuts, state.touching.view
        distances, kept = cuts.distances(point), np.ones(cuts.owners.size, bool)
        radius = math.sqrt(self.tolerance / max(direction.shares.sum(), 1))
        errors, values = cuts.errors(problem, point), problem.values(point)[cuts.owners]
        allowed = errors + PRICED_CURVATURE * radius * cuts.steepness(point)
        misses = cuts.predictions(point.x) - values
        for k in ((direction.shares > 0) & (distances > 2 * radius)).nonzero()[0]:
            probe = problem.move(point, cuts.places[k] - point.x, radius / distances[k])
            owner, prediction = cuts.owners[k], cuts.predictions(probe.x)[k]
            found = problem.values(view(probe)) if owner else values_at(problem, state.point, probe)
            kept[k] = abs(found[owner] - prediction) <= allowed[k] and not cuts.bending[k]
            cuts.places[k] = probe.x
            cuts.values[k] = prediction - misses[k] + math.copysign(errors[k], misses[k])
        if not kept.all():
            state.cuts, state.proximity = cuts[kept], 4 * state.proximity
            sample, noise = sample_near(problem, state.point, state.point, radius, True, True)
            if sample is not None:
                state.cuts += Cuts.at(problem, view(sample), np.append(True, state.kinked), noise)


def _rows_follow(problem: Problem, state: BundleState, trial: Point) -> bool:
    """Whether the rows' slopes at the iterate, or their cuts, still serve at the trial."""
    point = state.point
    step = trial.x - point.x
    misses = np.abs((problem.values(trial) - problem.values(point))[1:] - point.jacobian @ step)
    misses = np.where(state.kinked, state.touching.view(trial).excess, misses)
    return bool(
        (misses <= SAME_SLOPE * PRICED_CURVATURE * largest(step) + problem.rounding(point)).all()
    )


def _is_cut_off(
    problem: Problem,
    state: BundleState,
    trial: Point,
    proposed: QPSolution,
    weights: Vector,
    predicted: float,
) -> bool:
    """Whether the model has learnt enough from a null step not to propose it again."""
    step = np.append(trial.x - state.point.x, proposed.x[-1])
    misses = np.abs(residuals(subproblem(problem, state), step))
    if math.isnan(trial.f):
        return bool(largest(misses) >= WELL_PREDICTED * trial.violation)
    prices = np.append(weights[~state.kinked], np.append(1.0, weights)[state.cuts.owners])
    return bool(largest(prices * misses) >= WELL_PREDICTED * predicted)


def _with_slopes(point: Point, sample: Point) -> Point:
    """The point, with a sample's derivatives standing in for those that it may lack."""
    names = "gradient", "raw_gradient", "jacobian", "fixed_slopes"
    return point.replace(central=False, **{name: getattr(sample, name) for name in names})
