"""Lawrence and Tits's feasible SQP method, with the refinements of their section 4.

`FeasibleSQP` has the paper's steps, and `PrintedArc` its correction. `RepairedArc` is our
safeguard in that one's place.

The paper has inequalities only. Nonlinear equalities are linearised here as in ordinary SQP, and
an exact penalty on them is added to f in the search.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

import numpy as np

from scipy_sqp_ext import linalg
from scipy_sqp_ext._kernels.feasible import (
    bends,
    inward_push,
    least_distance,
    meets,
    narrowed,
    overshoot,
    tilt_rows,
)
from scipy_sqp_ext._kernels.penalty import penalty
from scipy_sqp_ext._kernels.points import inner, largest, masked, relative_length
from scipy_sqp_ext._typing import Mask, Vector
from scipy_sqp_ext.parts.hessian import DampedBFGS, HessianModel
from scipy_sqp_ext.parts.method import Method, State, Stop
from scipy_sqp_ext.parts.replayed import ReplayedSecant
from scipy_sqp_ext.parts.search import LONGEST_STEP, backtrack, exact_penalty
from scipy_sqp_ext.parts.subproblems import (
    Direction,
    consistent_direction,
    correction,
    least_change,
    linearised,
    rates,
)
from scipy_sqp_ext.parts.trials import allowances
from scipy_sqp_ext.problem.point import Point
from scipy_sqp_ext.problem.problem import Problem
from scipy_sqp_ext.problem.values import EPSILON
from scipy_sqp_ext.qp.active_set import solve_equalities
from scipy_sqp_ext.qp.program import QPSolver

# The paper's.
FIRST_TILT = 1e-2  # eta_0
LEAST_C, GREATEST_C, C_FACTOR = 1e-3, 1e3, 10.0
ESTIMATE_REACH = 10.0  # Dbar / epsilon_l
ROOT_EPSILON = math.sqrt(EPSILON)  # the least mu to divide by, and the gap of an active row

# Ours.
PUSH_COST = 0.25  # of the predicted decrease: the most that the push may give away
TILT_COST = 0.1  # the most that 1 / mu may exceed one
REPAIRS, MOST_REPAIRS = 3, 20  # past the first number, each repair must gain a digit
REPAIR_MARGIN = 0.1  # a repair aims this share of a violation inside


@dataclass
class FeasibleState(State):
    """Adds, for each row, the tilt eta, its scaling C, and the penalty weight of an equality.

    `pushed` is one for the curved inequalities that have an interior, and zero for other rows.
    `ng` is the paper's NG: the values of single curved rows that a run as printed has looked at.
    """

    eta: Vector
    C: Vector
    weights: Vector
    pushed: Vector
    ng: int


@dataclass(frozen=True)
class FeasibleSQP(Method[FeasibleState, Direction]):
    """Algorithm FSQP'. Every iterate satisfies the inequalities."""

    alpha: float = 0.1  # share of the predicted decrease that is required
    beta: float = 0.5  # backtracking ratio
    tau: float = 2.5  # the correction pushes inside by |d|^tau
    epsilon_l: float = 3e-4  # below this |d|, the tilt vanishes like |d|^2
    safeguards: bool = True

    stays_feasible = takes_sparse = True

    def __post_init__(self) -> None:
        self.require_between("alpha", 0, 0.5)
        self.require_between("beta", 0, 1)
        self.require_between("tau", 2, 3)
        self.require_between("epsilon_l", 0, 1)

    def quasi_newton(self, n: int) -> HessianModel:
        """Damped BFGS from H = I. Our safeguard refits that first matrix as the pairs accrue."""
        if self.safeguards:
            return ReplayedSecant.identity(n, uses_sr1=False)
        return DampedBFGS(np.eye(n), unscaled=False)

    def start(self, problem: Problem, state: State) -> FeasibleState:
        """Bounds and linear rows need no tilt, and rows without an interior can take none."""
        pushed = (problem.curved & ~(problem.equal | problem.pinned))[problem.n :].astype(float)
        # Safeguard: where normals are nearly opposed, a tilt leaves almost no step. Repairs keep
        # most trials feasible without one, so a row has none until it has rejected a trial.
        C = np.zeros(problem.m) if self.safeguards else pushed * problem.kept.all()
        return FeasibleState(
            **vars(state), eta=FIRST_TILT * C, C=C, weights=np.zeros(problem.m),
            pushed=pushed, ng=int(np.count_nonzero(problem.curved)),
        )  # fmt: skip

    def direction(self, problem: Problem, state: FeasibleState) -> Direction | Stop:
        """Step 1(i): the SQP direction, tilted into the feasible set.

        Putting gamma = Df'd makes the paper's QP strictly convex, and then mu = 1 - eta'lambda.
        """
        point = state.point
        qp = state.subproblem(problem)
        if is_tilted := bool(largest(state.eta)):
            qp.rows, tilts = tilt_rows(point, state.eta)
        tilted = consistent_direction(self.qp, problem, point, qp, state.working_set, problem.kept)
        if tilted is None:
            return Stop.QP_FAILED
        if is_tilted and (mu := 1 - inner(tilts, tilted.multipliers)) > ROOT_EPSILON:
            tilted.multipliers = tilted.multipliers / mu
        return tilted

    def step(self, problem: Problem, state: FeasibleState, direction: Direction) -> Stop | None:
        """Steps 1(ii) to 3."""
        point, length = state.point, math.sqrt(inner(direction.d, direction.d))
        if not self.safeguards and length <= self.epsilon_l**2:  # the paper's epsilon
            return Stop.STALLED
        merit = exact_penalty(problem, point, direction, state.weights)
        merit.weights = masked(merit.weights, problem.kept, keep=False)
        if direction.relaxed and merit.slope >= 0:
            return Stop.INFEASIBLE

        # Step 1(ii). Bend the path, so that full steps survive the constraints' curvature.
        kind = RepairedArc if self.safeguards else PrintedArc
        arc = kind(self.qp, problem, state, direction, self.tau, -merit.slope)

        # Step 2. Constraints come first, because f may be undefined outside them.
        def value(trial: Point, t: float) -> float:
            return merit(trial) if arc.admits(trial) else math.inf

        slack = arc.cost_of(arc.rounding) + arc.resolution * largest(arc.forces)
        found = backtrack(
            problem, point, direction.d, value, merit(point), merit.slope, fraction=self.alpha,
            ratio=self.beta, path=arc.at, slack=slack, safeguards=self.safeguards,
        )  # fmt: skip
        if found is None:
            return Stop.STALLED
        trial, t = found

        # Step 3. Update the curvature and the tilts. A relaxed QP's multipliers are of no use.
        if not direction.relaxed:
            state.weights, state.multipliers = merit.weights, direction.multipliers
        state.move(problem, trial, state.multipliers, direction.solution.working_set)
        # The tilt is in proportion to Df'd, which may be positive while an equality is violated.
        # And it would fill every sparse row. There the push of step 1(ii) does its work alone.
        if t < 1 and problem.kept.all() and not problem.storage.is_sparse:
            state.C = next_scaling(state.C, arc) * state.pushed
        if largest(state.C):
            # Safeguard: multipliers this large come from opposed normals, where a tilt stifles d.
            if self.safeguards and penalty(arc.forces, state.eta, False) > TILT_COST:
                state.C = np.zeros(problem.m)
            state.eta = state.C * self._tilt_length(problem, state, length) ** 2
        return None

    def _tilt_length(self, problem: Problem, state: FeasibleState, length: float) -> float:
        """The length whose square sets the next tilt: near the end, that of the next SQP step."""
        if length >= self.epsilon_l:
            return self.epsilon_l
        qp = linearised(problem, state.point, state.hessian.matrix)
        estimate = solve_equalities(qp, state.working_set)
        wrong_sign = (estimate.working_set * estimate.multipliers < 0) & ~problem.equal
        estimated = math.sqrt(inner(estimate.x, estimate.x))
        is_usable = estimate.solved and 0 < estimated <= ESTIMATE_REACH * self.epsilon_l
        return estimated if is_usable and not wrong_sign.any() else length


def next_scaling(C: Vector, arc: Arc) -> Vector:
    """C grows for a row that rejected a trial, and shrinks for the others if f rejected one."""
    shrunk = np.maximum(C / C_FACTOR, LEAST_C) * (C > 0) if arc.admitted > 1 else C
    grown = np.minimum(np.maximum(C * C_FACTOR, LEAST_C), GREATEST_C)
    return np.where(arc.offenders, grown, shrunk)


class Arc:
    """The path x + t d + t^2 d_c of step 2, and what its trials have shown.

    `offenders` marks the rows that rejected a trial, and `admitted` counts the feasible trials.
    """

    def __init__(
        self,
        solver: QPSolver,
        problem: Problem,
        state: FeasibleState,
        direction: Direction,
        tau: float,
        decrease: float,
    ) -> None:
        self.solver, self.problem, self.state, self.direction = solver, problem, state, direction
        self.point, self.tau, self.decrease = state.point, tau, decrease
        self.length = math.sqrt(inner(direction.d, direction.d))
        self.resolution = problem.resolution(state.point)
        self.rounding = problem.rounding(state.point) * state.pushed
        self.forces = direction.multipliers[problem.n :]
        self.allowed = allowances(problem, state.point, direction.d)
        self.offenders: Mask = np.zeros(problem.m, bool)
        self.admitted, self.first_checked = 0, 0

        self.full: Point | None = None  # x + d
        self.d_c = self.correction() if problem.groups and not direction.relaxed else None

    def correction(self) -> Vector | None:
        """d_c, if there is one that is no longer than d."""
        raise NotImplementedError

    def blame(self, violated: Mask) -> None:
        """Note the rows that have rejected a trial."""
        raise NotImplementedError

    def at(self, t: float) -> Point:
        """The point at t."""
        if self.full and self.d_c is None and t == 1:
            return self.full
        return self.problem.move(self.point, self.direction.d, t, self.d_c)

    def admits(self, trial: Point) -> bool:
        """Whether the objective may be called at the trial."""
        if trial.violation and overshoot(trial.excess, self.allowed):
            self.blame(trial.excess > self.allowed)
            return False
        self.admitted += 1
        return True

    def cost_of(self, margins: Vector) -> float:
        """The rise in f for keeping these distances from the constraints."""
        return penalty(self.forces, margins, False)


class PrintedArc(Arc):
    """The correction and the order of the checks in section 4."""

    def correction(self) -> Vector | None:
        """Minimise the QP's objective at d + d_c, with the active rows pushed inside."""
        problem, qp, d, n = self.problem, self.direction.qp, self.direction.d, self.problem.n
        values = rates(qp.rows, d)
        sides = np.where(values - qp.lower <= qp.upper - values, 1, -1).astype(np.int8)
        sides *= np.minimum(values - qp.lower, qp.upper - values) < ROOT_EPSILON
        sides[:n] *= self.direction.multipliers[:n] != 0
        if not (count := int(problem.curved[sides != 0].sum())):
            return None
        self.state.ng += count
        self.full = full = problem.move(self.point, d)
        if full.violation == math.inf:
            return None
        lower, upper = narrowed(
            full.lower, full.upper, inward_push(self.length, self.tau) * self.state.pushed
        )
        gradient = qp.gradient + linalg.times(qp.hessian, d)
        qp = replace(qp, gradient=gradient, rows=self.point.jacobian, lower=lower, upper=upper)
        found = solve_equalities(qp, sides)
        is_regular = found.solved and found.working_set[sides != 0].all()
        is_short = inner(found.x, found.x) <= self.length**2
        return np.clip(found.x, lower[:n], upper[:n]) if is_regular and is_short else None

    def admits(self, trial: Point) -> bool:
        """A feasible trial has had all its rows looked at."""
        is_feasible = super().admits(trial)
        self.state.ng += is_feasible * int(self.problem.curved.sum())
        return is_feasible

    def blame(self, violated: Mask) -> None:
        """Only the first: linear rows are checked, then the last offender, and then the others."""
        curved = self.problem.curved[self.problem.n :]
        if not violated[~curved].any():
            rows = np.flatnonzero(curved)
            rows = np.roll(rows, -np.searchsorted(rows, self.first_checked))
            passed = int(violated[rows].argmax())
            self.first_checked = int(rows[passed])
            self.offenders[self.first_checked] = True
            self.state.ng += passed + 1


class RepairedArc(Arc):
    """Our safeguard: a cheaper and gentler correction, and trials that are moved back inside."""

    def correction(self) -> Vector | None:
        """The tilted QP's factors serve again; the tilt changes d_c only to higher order."""
        point, d = self.point, self.direction.d
        if relative_length(d, point.x) > LONGEST_STEP:
            return None
        self.full = full = self.problem.move(point, d)
        if full.violation == math.inf or not self._needs_correction(full):
            return None
        d_c = correction(self.direction, *self._limits(full, 1.0, self.rounding))
        return d_c if 0 < inner(d_c, d_c) <= self.length**2 else None

    def _needs_correction(self, full: Point) -> bool:
        """Whether x + d needs a push inside, or misses a row by more than a linear one would."""
        return bool(
            self.cost_of(self.state.pushed)
            or full.violation > self.resolution
            or overshoot(full.excess, self.allowed)
        )

    def blame(self, violated: Mask) -> None:
        """All of them, since all are in hand."""
        self.offenders |= violated

    def at(self, t: float) -> Point:
        """The point at t, moved back inside the constraints if a few small steps will do it.

        The paper would shorten the step instead. That costs iterations where d_c was not enough,
        and never succeeds on rows without an interior.
        """
        trial, last = super().at(t), math.inf
        if not trial.violation:
            return trial
        for repairs in range(MOST_REPAIRS):
            most = overshoot(trial.excess, self.allowed)
            if not 0 < most < (last if repairs < REPAIRS else last / 10):
                break
            repair, last = self._repair(trial, t), most
            if repair is None or not math.sqrt(inner(repair, repair)) <= t * self.length:
                break
            trial = self.problem.move(trial, repair)
        return trial

    def _repair(self, trial: Point, t: float) -> Vector | None:
        """A short step to the inside: from the factors in hand if they give one, or else a QP."""
        problem, direction, n = self.problem, self.direction, self.problem.n
        margins = self.rounding + REPAIR_MARGIN * trial.excess * self.state.pushed
        lower, upper = self._limits(trial, t, margins)
        if t < 1 or direction.relaxed:  # Such a step is not meant to satisfy the equalities.
            lower[n:][~problem.kept] = upper[n:][~problem.kept] = 0
        sides = direction.solution.working_set
        if t == 1 and not (direction.relaxed or problem.storage.is_sparse):
            step = correction(direction, lower, upper)
            if meets(direction.qp.rows, step, lower, upper, sides):
                return step
        if least_distance(direction.qp.rows, lower, upper) > t * self.length:
            return None
        found = self.solver.solve(least_change(direction, lower, upper), sides)
        return found.x if found.solved else None

    def _limits(self, trial: Point, t: float, margins: Vector) -> tuple[Vector, Vector]:
        """The limits on a step from the trial that ends a little inside the curved rows.

        The push is the paper's, but no more than the row was seen to bend, so that a linear row
        given as a function is met to rounding; and never enough to undo the decrease in f.
        """
        push = bends(self.point, trial, self.state.pushed, inward_push(t * self.length, self.tau))
        if (cost := self.cost_of(push)) > PUSH_COST * t * self.decrease:
            push *= PUSH_COST * t * self.decrease / cost
        return narrowed(trial.lower, trial.upper, push + margins)
