"""The equality-QP paper: a feasible method whose iteration solves only linear systems.

Each nonlinear equality is kept on one side of its limit, as an inequality g <= 0, and
F_c = f - c sum(g) presses it against that limit: problem (2.2). Of a two-sided constraint, g
is the nearer side. The paper's pi and u are `sides` times our multipliers.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from scipy.linalg.blas import dnrm2

from scipy_sqp_ext._kernels.points import largest, multiply
from scipy_sqp_ext._typing import Sides, Vector
from scipy_sqp_ext.methods.eqp_sqp.equalities import (
    Projection,
    solve_by_exchange,
    solve_on,
    step_inside,
)
from scipy_sqp_ext.parts.method import Method, State, Stop
from scipy_sqp_ext.parts.search import LINEAR_ROUNDING, backtrack, may_call
from scipy_sqp_ext.parts.subproblems import Direction, linearised, rates
from scipy_sqp_ext.problem.point import Point
from scipy_sqp_ext.problem.problem import Problem
from scipy_sqp_ext.problem.values import EPSILON
from scipy_sqp_ext.qp.active_set import solve_equalities
from scipy_sqp_ext.qp.program import QP

C_MARGIN, C_STEP = 1.0, 0.1  # c_0 and epsilon of step 1
C_GROWTH = 2.0
MOST_FALLBACKS = 10  # in a row; with exchanges, more than this means that H is ruined
UNTRUSTED = 1e4  # QP multipliers this much larger than pi come from nearly dependent members
DELTA = 2.1
XI_DESCENT, XI_FORCE, XI_SIGN = 1e-6, 1e6, 1.0  # no single xi suits both (2.11) and (2.12)
PUSH_SHARE = 1e-2  # of |d0|: the most that the correction pushes inside a constraint
NEGLIGIBLE = 0.1  # the share of the predicted decrease that lying inside the members may cost
MOST_CORRECTIONS, CONTRACTION = 6, 0.7  # each must be this much shorter than the last
SHORTEST_ARC = 2.0**-10  # below this t, the fallback is tried too


@dataclass
class EqualityState(State):
    """Adds c, the side (+1 above) that each nonlinear equality keeps, and fallbacks in a row."""

    c: float
    kept_sides: Sides
    fallbacks: int = 0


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
        lower, upper = one_sided(point, kept)
        qp = replace(qp, gradient=estimate.gradient, lower=lower, upper=upper)
        if self.exchange:
            members &= problem.equal | (pi >= 0)
            merits = np.where(problem.equal, np.abs(pi) + largest(pi), pi)
            if members.sum() > problem.n:  # too many to be independent
                members = problem.equal | (state.working_set == sides)
            solution = solve_by_exchange(self.qp, qp, sides * members, merits)
        else:
            shift = sides * np.minimum(pi, 0) * ~problem.equal
            shifted = replace(qp, lower=lower + shift, upper=upper + shift)
            solution = solve_on(self.qp, shifted, sides * members)

        if not solution.solved:
            solution = replace(solution, x=np.zeros(problem.n), multipliers=sides * pi)
        multipliers = solution.multipliers - estimate.c * kept
        return EqualityDirection(solution.x, multipliers, qp, solution, estimate=estimate)

    def step(
        self, problem: Problem, state: EqualityState, direction: EqualityDirection
    ) -> Stop | None:
        """Steps 4 to 6."""
        point, estimate, n = state.point, direction.estimate, problem.n
        state.c, penalised = estimate.c, state.kept_sides[n:] != 0
        weights = np.abs(direction.multipliers[n:]) + state.c * penalised
        slack = float(weights @ problem.rounding(point))

        def f_c(trial: Point, t: float = 0.0) -> float:
            if t and not is_inside(problem, state, trial):
                return math.inf
            return problem.evaluate(trial) + state.c * float(trial.excess @ penalised)

        def search(d: Vector, path: Callable[[float], Point] | None) -> tuple[Point, float] | None:
            slope = min(float(estimate.gradient @ d), 0.0)
            return backtrack(
                problem, point, d, f_c, f_c(point), slope,
                fraction=self.alpha, ratio=0.5, path=path, slack=slack,
            )  # fmt: skip

        # Step 4. The paper tries t = 1 alone, and so crawls on its fallback until near the end.
        found, fallback = None, None
        if is_promising(problem, point, direction):
            found = search(direction.d, partial(self.arc, problem, state, direction))

        # Step 5.
        if found is None or found[1] < SHORTEST_ARC:
            fallback = search(fallback_direction(problem, point, estimate), None)
            if fallback and (found is None or f_c(fallback[0]) < f_c(found[0])):
                found = fallback
        state.fallbacks = state.fallbacks + 1 if found is fallback else 0
        if found is None or (self.exchange and state.fallbacks > MOST_FALLBACKS):
            return Stop.STALLED

        # Step 6.
        multipliers = direction.multipliers
        fitted = estimate.sides * estimate.pi - state.c * state.kept_sides
        if found is fallback or largest(multipliers) > UNTRUSTED * max(largest(fitted), 1):
            multipliers = fitted
        working_set = direction.solution.working_set
        if (penalised & (working_set[n:] == 0)).any():
            state.c *= C_GROWTH  # It was too small to hold an equality in the QP.
        state.move(problem, found[0], multipliers, working_set)
        return None

    def arc(
        self, problem: Problem, state: EqualityState, direction: EqualityDirection, t: float
    ) -> Point:
        """(2.10): x + t d0, bent back to just inside the members' linearised values.

        The paper corrects once. Doing so again costs only values of the constraints, and lets
        far longer steps pass.
        """
        point, solution, step = state.point, direction.solution, t * direction.d
        trial, length, sides = problem.move(point, step), dnrm2(step), solution.working_set
        if trial.violation == math.inf or not problem.groups:
            return trial
        predicted, prices = rates(point.jacobian, step), np.abs(solution.multipliers)
        negligible = max(-NEGLIGIBLE * float(direction.estimate.gradient @ step), 0.0)

        def bend(trial: Point) -> Vector:
            return (trial.raw - point.raw) / problem.scale - predicted

        # A row that does not bend needs no push, and may have no room for one.
        push = np.abs(bend(trial)).clip(0, min(PUSH_SHARE * length, min(length, 1) ** self.tau))
        if prices @ push > negligible:
            push *= negligible / (prices @ push)
        push[problem.n :] += problem.rounding(point) * ~problem.equal[problem.n :]
        push *= problem.curved & ~problem.pinned

        qp, longest = replace(direction.qp, gradient=np.zeros(problem.n)), length
        for count in range(MOST_CORRECTIONS if problem.curved[sides != 0].any() else 0):
            miss = sides * push - bend(trial)
            if trial.violation == math.inf or (count and prices @ np.abs(miss) <= negligible):
                break
            d1 = solve_equalities(replace(qp, lower=miss, upper=miss), sides).x
            if not EPSILON * largest(point.x) < dnrm2(d1) <= longest:
                break
            trial, longest = problem.move(trial, d1), CONTRACTION * dnrm2(d1)

        # A constraint that is still violated may not be a member, so this takes exchanges.
        for _ in range(MOST_CORRECTIONS if self.exchange else 0):
            if trial.violation == math.inf or is_inside(problem, state, trial):
                break
            lower, upper = one_sided(trial, state.kept_sides)
            margin = np.minimum(push, (upper - lower) / 4)
            d1 = step_inside(
                self.qp, replace(qp, lower=lower + margin, upper=upper - margin), sides
            )
            if not 0 < dnrm2(d1) <= length:
                break
            trial, length = problem.move(trial, d1), CONTRACTION * dnrm2(d1)
        return trial


def one_sided(point: Point, kept_sides: Sides) -> tuple[Vector, Vector]:
    """The limits of the linearisation of (2.2)."""
    return (
        np.where(kept_sides < 0, -math.inf, point.lower),
        np.where(kept_sides > 0, math.inf, point.upper),
    )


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
    if kept.any():
        unit = min(largest(point.gradient), 1.0) or 1.0
        needed = largest(pi[kept != 0]) + C_MARGIN * unit
        if c < needed:
            c = max(needed, c + C_STEP * unit)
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
        and dnrm2(multiply(direction.qp.hessian, d))
        <= XI_FORCE * max(largest(estimate.gradient), 1) * math.sqrt(length)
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


def is_inside(problem: Problem, state: EqualityState, trial: Point) -> bool:
    """(2.14): whether a trial satisfies the constraints of (2.2), equalities to rounding."""
    point, kept = state.point, state.kept_sides[problem.n :]
    if not may_call(problem, point, trial):
        return False
    rows = kept.nonzero()[0]
    before, after = (kept[rows] * at.lower[problem.n + rows] for at in (point, trial))
    slopes = np.abs(point.jacobian[rows]).sum(axis=1)
    allowed = np.maximum(LINEAR_ROUNDING * problem.resolution(trial) * slopes, before)
    return bool((after <= allowed).all())
