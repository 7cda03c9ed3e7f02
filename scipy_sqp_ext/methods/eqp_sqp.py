"""The equality-QP paper: a feasible method whose iteration solves only linear systems.

Each nonlinear equality is kept on one side of its limit, as an inequality g <= 0, and
F_c = f - c sum(g) presses it against that limit: problem (2.2). Of a two-sided constraint, g
is the nearer side. The paper's pi and u are `sides` times our multipliers.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

import numpy as np
from scipy.linalg.blas import dnrm2

from scipy_sqp_ext._kernels.points import largest, multiply
from scipy_sqp_ext._typing import Mask, Sides, Vector
from scipy_sqp_ext.engine.equalities import Projection, rates, solve_by_exchange, solve_on
from scipy_sqp_ext.engine.method import Method, State, Stop
from scipy_sqp_ext.engine.search import LINEAR_ROUNDING, backtrack, keeps_inequalities
from scipy_sqp_ext.engine.subproblems import Direction, admitting, linearised
from scipy_sqp_ext.problem.point import Point
from scipy_sqp_ext.problem.problem import Problem
from scipy_sqp_ext.qp.active_set import solve_equalities
from scipy_sqp_ext.qp.program import QP

C_MARGIN, C_STEP = 1.0, 0.1  # c_0 and epsilon of step 1
C_GROWTH = 2.0
DELTA = 2.1
XI_DESCENT, XI_FORCE, XI_SIGN = 1e-6, 1e6, 1.0  # no single xi suits both (2.11) and (2.12)
PUSH_SHARE = 1e-2  # of |d0|: the most that the correction pushes inside a constraint
PUSH_COST = 0.1  # the share of the predicted decrease that this push may cost
MOST_CORRECTIONS = 8


@dataclass
class EqualityState(State):
    """Adds the penalty parameter, and the side (+1 above) that each nonlinear equality keeps."""

    c: float
    kept_sides: Sides


@dataclass
class Estimate:
    """What steps 1 and 2 find at a point. `gradient` is that of F_c, and `pi` is pi(x; c)."""

    sides: Sides
    g: Vector
    projection: Projection
    projected: Vector
    c: float
    gradient: Vector
    pi: Vector


@dataclass(kw_only=True)
class EqualityDirection(Direction):
    """Adds the estimate that chose the constraints. d is zero if (2.6) has no solution."""

    estimate: Estimate


@dataclass(frozen=True)
class EqualitySQP(Method[EqualityState, EqualityDirection]):
    """Guesses the active set from multiplier estimates, and holds it as equalities."""

    sigma: float = 0.9  # a constraint within sigma |pi| of its limit is taken as active
    alpha: float = 0.1  # share of the predicted decrease that is required; also the paper's nu
    tau: float = 2.5  # the correction pushes inside by |d0|^tau
    exchange: bool = True  # whether to mend a wrong guess by further linear systems

    stays_feasible = True

    def __post_init__(self) -> None:
        self.require_between("sigma", 0)
        self.require_between("alpha", 0, 0.5)
        self.require_between("tau", 2, 3)
        if not isinstance(self.exchange, bool | np.bool_):
            raise ValueError(f"The option exchange must be True or False, not {self.exchange!r}.")

    def start(self, problem: Problem, state: State) -> EqualityState:
        """Each nonlinear equality keeps the side that it starts on."""
        kept_sides = nearer_sides(state.point) * (problem.curved & problem.equal)
        return EqualityState(**vars(state), c=0.0, kept_sides=kept_sides)

    def direction(self, problem: Problem, state: EqualityState) -> EqualityDirection | Stop:
        """Steps 1 to 3."""
        point, kept = state.point, state.kept_sides
        qp = linearised(problem, point, state.hessian.matrix)
        estimate = estimate_at(problem, state, qp)
        pi, sides = estimate.pi, estimate.sides

        # (2.5) and (2.6)
        members = problem.equal | (estimate.g >= -self.sigma * np.abs(pi))
        lower = np.where(kept < 0, -math.inf, qp.lower)
        upper = np.where(kept > 0, math.inf, qp.upper)
        qp = replace(qp, gradient=estimate.gradient, lower=lower, upper=upper)
        if self.exchange:
            members &= problem.equal | (pi >= 0)
            merits = np.where(problem.equal, np.abs(pi) + largest(pi), pi)
            solution = solve_by_exchange(self.qp, qp, sides * members, merits)
        else:
            shift = sides * np.minimum(pi, 0) * ~problem.equal
            shifted = replace(qp, lower=lower - shift, upper=upper - shift)
            solution = solve_on(self.qp, shifted, sides * members)

        if not solution.solved:
            solution = replace(solution, x=np.zeros(problem.n), multipliers=sides * pi)
        multipliers = solution.multipliers - estimate.c * kept
        return EqualityDirection(solution.x, multipliers, qp, solution, estimate=estimate)

    def step(
        self, problem: Problem, state: EqualityState, direction: EqualityDirection
    ) -> Stop | None:
        """Steps 4 to 6."""
        estimate, multipliers = direction.estimate, direction.multipliers
        state.c = estimate.c
        trial = None
        if is_promising(problem, state.point, direction):
            trial = self.search(problem, state, direction, direction.d, bent=True)
        if trial is None:
            q = fallback_direction(problem, state.point, estimate)
            trial = self.search(problem, state, direction, q, bent=False)
            multipliers = estimate.sides * estimate.pi - state.c * state.kept_sides
        if trial is None:
            return Stop.STALLED
        if (state.kept_sides * (direction.solution.working_set == 0)).any():
            state.c *= C_GROWTH  # It was too small to hold an equality in the QP.
        state.move(problem, trial, multipliers, direction.solution.working_set)
        return None

    def search(
        self,
        problem: Problem,
        state: EqualityState,
        direction: EqualityDirection,
        d: Vector,
        bent: bool,
    ) -> Point | None:
        """(2.13) and (2.14) along the corrected arc if `bent`, or else (2.15) and (2.16)."""
        point, n = state.point, problem.n
        penalised = state.kept_sides[n:] != 0
        slope = float(direction.estimate.gradient @ d)
        noise = problem.rounding(point)
        slack = float((np.abs(direction.multipliers[n:]) + state.c * penalised) @ noise)
        if not slope < slack:
            return None

        def merit(trial: Point, t: float = 0.0) -> float:
            if t and outside(problem, state, trial).any():
                return math.inf
            return problem.evaluate(trial) + state.c * float(trial.excess @ penalised)

        def arc(t: float) -> Point:
            return self.corrected(problem, state, direction, t)

        found = backtrack(
            problem, point, d, merit, merit(point), min(slope, 0.0),
            fraction=self.alpha, ratio=0.5, path=arc if bent else None, slack=slack,
        )  # fmt: skip
        return found and found[0]

    def corrected(
        self, problem: Problem, state: EqualityState, direction: EqualityDirection, t: float
    ) -> Point:
        """(2.10): x + t d0, bent back to just inside the linearisations of the members.

        The paper corrects once. Here that is repeated while it is needed and converges, at the
        price of constraint values only.
        """
        point, n, step = state.point, problem.n, t * direction.d
        trial, length = problem.move(point, step), dnrm2(step)
        sides = direction.solution.working_set.copy()
        predicted, push, last = rates(point.jacobian, step), None, length
        for count in range(MOST_CORRECTIONS):
            if trial.violation == math.inf:
                break
            crossed = outside(problem, state, trial)
            if not (crossed.any() or (count == 0 and problem.curved[sides != 0].any())):
                break
            sides = np.where(crossed & (sides == 0), nearer_sides(trial), sides)
            error = (trial.raw - point.raw) / problem.scale - predicted
            if push is None:
                # A row that does not bend needs no room, and may have none.
                push = np.minimum(
                    np.abs(error), min(PUSH_SHARE * length, min(length, 1) ** self.tau)
                )
                cost = np.abs(direction.solution.multipliers) @ push
                gain = -PUSH_COST * float(direction.estimate.gradient @ step)
                if cost > gain:
                    push *= max(gain, 0) / cost if cost else 0
                push[n:] += problem.rounding(point) * ~problem.equal[n:]
                push *= problem.curved & ~problem.pinned
            limit = np.where(sides > 0, trial.lower, trial.upper)
            inward = np.where(direction.solution.working_set != 0, -error, limit)
            target = sides * (np.maximum(sides * inward, sides * limit) + push)
            qp = replace(direction.qp, gradient=np.zeros(n), lower=target, upper=target)
            d1 = solve_equalities(qp, sides).x
            if not 0 < dnrm2(d1) <= last:
                break
            trial, last = problem.move(trial, d1), dnrm2(d1)
        return trial


def nearer_sides(point: Point) -> Sides:
    """+1 where the lower limit is the nearer, or an equality's value is too high; else -1."""
    above = np.where(point.lower == point.upper, point.lower <= 0, point.lower >= -point.upper)
    return np.where(above, 1, -1).astype(np.int8)


def estimate_at(problem: Problem, state: EqualityState, qp: QP) -> Estimate:
    """Steps 1 and 2: the multiplier estimates (2.4), and a c above those of the equalities."""
    point, kept, n = state.point, state.kept_sides, problem.n
    sides = np.where(kept != 0, kept, nearer_sides(point))
    g = np.minimum(np.where(sides > 0, point.lower, -point.upper), 0)
    projection = Projection.of(qp, np.where(problem.equal, 0, -g))
    fit = projection.solve(point.gradient, np.zeros(g.size))
    pi, c = sides * fit.multipliers, state.c
    if kept.any() and c < (needed := largest(pi[kept != 0]) + C_MARGIN):
        c = max(needed, c + C_STEP)
    gradient = point.gradient + c * (kept[n:] @ point.jacobian)
    return Estimate(sides, g, projection, -fit.x, c, gradient, pi + c * (kept != 0))


def is_promising(problem: Problem, point: Point, direction: EqualityDirection) -> bool:
    """(2.11) and (2.12): d0 descends, and its multipliers are nearly of the right sign."""
    d, estimate, solution = direction.d, direction.estimate, direction.solution
    length = dnrm2(d / point.sizes)
    steepness = largest(estimate.projected * point.sizes)
    u = (solution.working_set * solution.multipliers)[direction.qp.lower != direction.qp.upper]
    noise = problem.resolution(point) * largest(solution.multipliers)
    return bool(
        solution.solved
        and estimate.gradient @ d <= noise - XI_DESCENT * steepness * min(length, 1) ** DELTA
        and dnrm2(multiply(direction.qp.hessian, d)) <= XI_FORCE * math.sqrt(length)
        and u.min(initial=0) >= -XI_SIGN * length
    )


def fallback_direction(problem: Problem, point: Point, estimate: Estimate) -> Vector:
    """(2.8): q / rho, which descends and points into every active constraint, as in (2.9)."""
    # Linear equalities, and rows without an interior, can only be followed.
    followed = (problem.equal & ~problem.curved) | problem.pinned
    counted = ~followed & (estimate.g > -math.inf)
    g, pi = np.where(counted, estimate.g, 0), np.where(counted, estimate.pi, 0)
    v = np.where(problem.equal, -g, np.where(pi >= 0, g**2, -1))
    omega = pi @ v
    rho = (estimate.projected @ estimate.projected + omega) / (1 + 2 * abs(pi.sum()))
    return estimate.projection.solve(point.gradient, -estimate.sides * (v - rho) * counted).x


def outside(problem: Problem, state: EqualityState, trial: Point) -> Mask:
    """The constraints of (2.2) that a trial violates by more than promised."""
    point, kept, n = state.point, state.kept_sides, problem.n
    crossed = np.zeros(kept.size, bool)
    if not keeps_inequalities(problem, point, trial):
        crossed[n:] = (trial.excess > 0) & (kept[n:] == 0)
    if kept.any():
        slopes = np.abs(point.jacobian).sum(axis=1)
        allowed = LINEAR_ROUNDING * problem.resolution(trial) * slopes
        crossed[n:] |= (kept * np.where(kept != 0, trial.lower, 0))[n:] > np.maximum(
            allowed, (kept * np.where(kept != 0, point.lower, 0))[n:]
        )
    return crossed
