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

from scipy_sqp_ext._kernels.estimates import is_clear, nearer_limits
from scipy_sqp_ext._kernels.feasible import inward_push, narrowed
from scipy_sqp_ext._kernels.points import inner, largest, multiply
from scipy_sqp_ext._typing import Mask, Sides, Vector
from scipy_sqp_ext.methods.eqp_sqp.equalities import Projection, exchanged, solve_on
from scipy_sqp_ext.parts.hessian import DampedBFGS, HessianModel
from scipy_sqp_ext.parts.method import Method, State, Stop
from scipy_sqp_ext.parts.replayed import ReplayedSecant
from scipy_sqp_ext.parts.search import backtrack
from scipy_sqp_ext.parts.subproblems import Direction, correction, least_change, linearised, rates
from scipy_sqp_ext.parts.trials import LINEAR_ROUNDING, may_call
from scipy_sqp_ext.problem.point import Point
from scipy_sqp_ext.problem.problem import Problem
from scipy_sqp_ext.problem.values import EPSILON
from scipy_sqp_ext.qp.program import QP, QPSolution

# The paper's, chosen within its ranges.
C_MARGIN, C_STEP = 1.0, 0.1  # c_0 and epsilon of step 1
XI, DELTA = 0.5, 2.1

# Ours.
C_GROWTH = 2.0
MOST_FALLBACKS = 10  # in a row; with exchanges, more than this means that H is ruined
XI_DESCENT, XI_FORCE, XI_SIGN = 1e-6, 1e6, 1.0  # no single xi suits both (2.11) and (2.12)
INSIDE_COST = 0.1  # the share of the predicted decrease that lying inside the members may cost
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
    """Adds the estimate, and the set J that it chose. d is zero if (2.6) has no solution."""

    estimate: Estimate
    guess: Mask
    is_promising: bool


@dataclass(frozen=True)
class EqualitySQP(Method[EqualityState, EqualityDirection]):
    """Guesses the active set from multiplier estimates, and holds it as equalities."""

    sigma: float = 0.9  # a constraint within sigma |pi| of its limit is taken as active
    alpha: float = 0.1  # share of the predicted decrease that is required; also the paper's nu
    tau: float = 2.5  # the correction pushes inside by |d0|^tau
    exchange: bool = True  # whether to mend a wrong guess by further linear systems
    safeguards: bool = True

    stays_feasible = True

    def __post_init__(self) -> None:
        self.require_between("sigma", 0)
        self.require_between("alpha", 0, 0.5)
        self.require_between("tau", 2, 3)

    def quasi_newton(self, n: int) -> HessianModel:
        """The paper leaves the update open. Our safeguard refits the first matrix of BFGS."""
        if self.safeguards:
            return ReplayedSecant.identity(n, uses_sr1=False)
        return DampedBFGS(np.eye(n), unscaled=False)

    def start(self, problem: Problem, state: State) -> EqualityState:
        """Each nonlinear equality keeps the side that it starts on."""
        nearer = nearer_limits(state.point, np.zeros(problem.n + problem.m, np.int8))[0]
        kept_sides = nearer * (problem.curved & problem.equal)
        return EqualityState(**vars(state), c=0.0, kept_sides=kept_sides)

    def direction(self, problem: Problem, state: EqualityState) -> EqualityDirection | Stop:
        """Steps 1 to 3."""
        point, kept = state.point, state.kept_sides
        qp = linearised(problem, point, state.hessian.matrix)
        estimate = estimate_at(problem, state, qp, self.safeguards)
        pi, sides = estimate.pi, estimate.sides

        # (2.5) and (2.6)
        guess = problem.equal | (estimate.g >= -self.sigma * np.abs(pi))
        qp.gradient, (qp.lower, qp.upper) = estimate.gradient, one_sided(point, kept)
        if self.safeguards and self.exchange:
            solution, is_good = self._mended(problem, state, qp, estimate, guess)
        else:
            shift = sides * np.minimum(pi, 0) * ~problem.equal
            shifted = replace(qp, lower=qp.lower + shift, upper=qp.upper + shift)
            solution = solve_on(self.qp, shifted, sides * guess)
            is_good = self._is_promising(problem, point, qp, estimate, solution)

        if not solution.solved:
            solution = replace(solution, x=np.zeros(problem.n), multipliers=sides * pi)
        multipliers = solution.multipliers - estimate.c * kept
        return EqualityDirection(
            solution.x, multipliers, qp, solution,
            estimate=estimate, guess=guess, is_promising=is_good,
        )  # fmt: skip

    def _mended(
        self, problem: Problem, state: EqualityState, qp: QP, estimate: Estimate, guess: Mask
    ) -> tuple[QPSolution, bool]:
        """Safeguard: (2.6) without the members that pull outward, and exchanges if that fails."""
        point, members = state.point, guess & (problem.equal | (estimate.pi >= 0))
        if np.count_nonzero(members) <= problem.n:
            sides = estimate.sides * members
            solution = solve_on(self.qp, qp, sides)
            is_free = is_clear(qp.rows, qp.lower, qp.upper, sides, solution.x)
            if is_free and self._is_promising(problem, point, qp, estimate, solution):
                return solution, True
        else:  # too many to be independent
            sides = estimate.sides * (problem.equal | (state.working_set == estimate.sides))
        solution = exchanged(self.qp, qp, sides)
        return solution, self._is_promising(problem, point, qp, estimate, solution)

    def _is_promising(
        self, problem: Problem, point: Point, qp: QP, estimate: Estimate, solution: QPSolution
    ) -> bool:
        """(2.11) and (2.12): d0 descends, and its multipliers are nearly of the right sign."""
        if not solution.solved:
            return False
        d, noise = solution.x, problem.resolution(point) * largest(solution.multipliers)
        if self.safeguards:
            sizes = point.sizes
            length, xi_sign = dnrm2(d / sizes), XI_SIGN
            least = XI_DESCENT * largest(estimate.projected * sizes) * min(length, 1) ** DELTA
            xi_force = XI_FORCE * max(largest(estimate.gradient), 1)
        else:
            length, xi_sign, xi_force = dnrm2(d), XI, XI
            least = XI * np.float64(length) ** DELTA
        u = solution.working_set * solution.multipliers * (qp.lower != qp.upper)
        return bool(
            inner(estimate.gradient, d) <= noise - least
            and dnrm2(multiply(qp.hessian, d)) <= xi_force * math.sqrt(length)
            and u.min() >= -xi_sign * length
        )

    def step(
        self, problem: Problem, state: EqualityState, direction: EqualityDirection
    ) -> Stop | None:
        """Steps 4 to 6."""
        point, estimate, n = state.point, direction.estimate, problem.n
        if direction.is_promising and largest(direction.d) <= problem.resolution(point):
            return Stop.STALLED  # Step 3's d0 = 0.
        state.c, penalised = estimate.c, state.kept_sides[n:] != 0
        penalties, rounding = state.c * penalised, problem.rounding(point)
        slack = inner(np.abs(direction.multipliers[n:]) + penalties, rounding)
        start = point.f + inner(point.excess, penalties)

        def f_c(trial: Point, t: float = 0.0) -> float:
            if t and not is_inside(problem, state, trial):  # (2.14) and (2.16)
                return math.inf
            return problem.evaluate(trial) + inner(trial.excess, penalties)

        def search(d: Vector, path: Callable[[float], Point] | None) -> tuple[Point, float] | None:
            return backtrack(
                problem, point, d, f_c, start, min(inner(estimate.gradient, d), 0.0),
                fraction=self.alpha, ratio=0.5, path=path, slack=slack, safeguards=self.safeguards,
            )  # fmt: skip

        # Step 4. The paper tries t = 1 alone, and so crawls on its fallback until near the end.
        found, fallback = None, None
        if direction.is_promising and self.safeguards:
            found = search(direction.d, partial(self._arc, problem, state, direction, rounding))
        elif direction.is_promising and (
            trial := self._corrected(problem, point, direction, rounding)
        ):
            wanted = start + self.alpha * inner(estimate.gradient, direction.d)  # (2.13)
            if f_c(trial, 1) <= wanted + slack + problem.f_noise(point):
                found = (trial, 1.0) if problem.differentiate(trial) else None

        # Step 5. Safeguard: q is cubic in the projected gradient, and q / rho only linear.
        if found is None or found[1] < SHORTEST_ARC:
            q, rho = fallback_direction(problem, point, estimate)
            fallback = search(q if self.safeguards else rho * q, None)
            if fallback and (found is None or f_c(fallback[0]) < f_c(found[0])):
                found = fallback
        state.fallbacks = state.fallbacks + 1 if found is fallback else 0
        if found is None or (
            self.safeguards and self.exchange and state.fallbacks > MOST_FALLBACKS
        ):
            return Stop.STALLED

        # Step 6.
        multipliers = direction.multipliers
        if found is fallback:
            multipliers = estimate.sides * estimate.pi - state.c * state.kept_sides
        working_set = direction.solution.working_set
        if self.safeguards and np.count_nonzero(penalised & (working_set[n:] == 0)):
            state.c *= C_GROWTH  # It was too small to hold an equality in the QP.
        state.move(problem, found[0], multipliers, working_set)
        return None

    def _corrected(
        self, problem: Problem, point: Point, direction: EqualityDirection, rounding: Vector
    ) -> Point | None:
        """(2.10): x + d0 + d1, unless it fails (2.11), or a point on the way breaks a bound."""
        estimate, d0, n = direction.estimate, direction.d, problem.n

        def is_in_bounds(d: Vector) -> bool:
            room = problem.resolution(point)
            return bool(((point.lower[:n] - room <= d) & (d <= point.upper[:n] + room)).all())

        if not is_in_bounds(d0) or (full := problem.move(point, d0)).violation == math.inf:
            return None
        G = np.where(direction.guess, np.where(estimate.sides > 0, full.lower, -full.upper), 0)
        # A push that rounding hides would leave it to chance whether a short step is feasible.
        push = np.maximum(dnrm2(d0) ** self.tau, np.append(np.zeros(n), rounding))
        v = estimate.sides * (push + G) * pushable(problem, estimate)
        d = d0 + estimate.projection.solve(np.zeros(n), v)
        noise = problem.resolution(point) * largest(direction.solution.multipliers)
        descends = inner(estimate.gradient, d0) <= noise - XI * np.float64(dnrm2(d)) ** DELTA
        return problem.move(point, d) if descends and is_in_bounds(d) else None

    def _arc(
        self,
        problem: Problem,
        state: EqualityState,
        direction: EqualityDirection,
        rounding: Vector,
        t: float,
    ) -> Point:
        """Safeguard: x + t d0, bent back to just inside the members' linearised values.

        The paper corrects once. Doing so again costs only values of the constraints, since the
        factors are in hand, and lets far longer steps pass.
        """
        point, solution, step = state.point, direction.solution, t * direction.d
        trial, length, sides = problem.move(point, step), dnrm2(step), solution.working_set
        if trial.violation == math.inf or not problem.groups:
            return trial
        predicted = rates(point.jacobian, step)
        negligible = max(-INSIDE_COST * inner(direction.estimate.gradient, step), 0.0)
        prices = np.abs(solution.multipliers)

        def bend(trial: Point) -> Vector:
            return (trial.raw - point.raw) / problem.scale - predicted

        # A row that does not bend needs no push, and may have no room for one.
        bent = bend(trial)
        push = np.minimum(np.abs(bent), inward_push(length, self.tau))
        if (cost := inner(prices, push)) > negligible:
            push *= negligible / cost
        push[problem.n :] += rounding * problem.kept
        push *= problem.curved & ~problem.pinned

        longest, aim = length, sides * push
        for count in range(MOST_CORRECTIONS if np.count_nonzero(problem.curved * sides) else 0):
            miss = aim - (bend(trial) if count else bent)
            if trial.violation == math.inf or (count and inner(prices, np.abs(miss)) <= negligible):
                break
            d1 = correction(direction, miss, miss)
            if not EPSILON * largest(point.x) < dnrm2(d1) <= longest:
                break
            trial, longest = problem.move(trial, d1), CONTRACTION * dnrm2(d1)

        # A constraint that is still violated may not be a member, so this takes exchanges.
        for _ in range(MOST_CORRECTIONS if self.exchange else 0):
            if trial.violation == math.inf or is_inside(problem, state, trial):
                break
            lower, upper = narrowed(*one_sided(trial, state.kept_sides), push[problem.n :])
            inside = exchanged(self.qp, least_change(direction, lower, upper), sides)
            if not (inside.solved and 0 < dnrm2(inside.x) <= length):
                break
            trial, length = problem.move(trial, inside.x), CONTRACTION * dnrm2(inside.x)
        return trial


def one_sided(point: Point, kept_sides: Sides) -> tuple[Vector, Vector]:
    """The limits of the linearisation of (2.2)."""
    if not np.count_nonzero(kept_sides):
        return point.lower, point.upper
    return (
        np.where(kept_sides < 0, -math.inf, point.lower),
        np.where(kept_sides > 0, math.inf, point.upper),
    )


def estimate_at(problem: Problem, state: EqualityState, qp: QP, is_scaled: bool) -> Estimate:
    """Steps 1 and 2: the multiplier estimates (2.4), and a c above those of the equalities."""
    point, kept, n = state.point, state.kept_sides, problem.n
    sides, g, gaps = nearer_limits(point, kept)
    projection = Projection.of(qp, gaps)
    multipliers, projected = projection.fit()
    pi, c, gradient = sides * multipliers, state.c, point.gradient
    if np.count_nonzero(kept):
        unit = min(largest(point.gradient), 1.0) * is_scaled or 1.0
        needed = largest(pi * kept) + C_MARGIN * unit
        if c < needed:
            c = max(needed, c + C_STEP * unit)
        pressure = c * kept
        pi, gradient = pi + pressure * kept, gradient + pressure[n:] @ point.jacobian
    return Estimate(sides, g, projection, projected, c, gradient, pi)


def pushable(problem: Problem, estimate: Estimate) -> Mask:
    """The paper's L. Linear equalities, and rows without an interior, can only be followed."""
    followed = (problem.equal & ~problem.curved) | problem.pinned
    return ~followed & (estimate.g > -math.inf)


def fallback_direction(problem: Problem, point: Point, estimate: Estimate) -> tuple[Vector, float]:
    """(2.8): q / rho, which descends and points into every active constraint (2.9); and rho."""
    counted = pushable(problem, estimate)
    g, pi = np.where(counted, estimate.g, 0), np.where(counted, estimate.pi, 0)
    v = np.where(problem.equal, -g, np.where(pi >= 0, g**2, -1))
    omega = pi @ v
    rho = (estimate.projected @ estimate.projected + omega) / (1 + 2 * abs(pi.sum()))
    return estimate.projection.solve(point.gradient, -estimate.sides * (v - rho) * counted), rho


def is_inside(problem: Problem, state: EqualityState, trial: Point) -> bool:
    """(2.14): whether a trial satisfies the constraints of (2.2), equalities to rounding."""
    point, kept = state.point, state.kept_sides[problem.n :]
    if not may_call(problem, point, trial):
        return False
    if not state.c:  # There is no nonlinear equality.
        return True
    after = kept * trial.lower[problem.n :]  # NaN for an inequality without a lower limit
    if not np.count_nonzero(after > 0):
        return True
    slopes = np.abs(point.jacobian).sum(axis=1)
    before = kept * point.lower[problem.n :]
    return not (
        after > np.maximum(LINEAR_ROUNDING * problem.resolution(trial) * slopes, before)
    ).any()
