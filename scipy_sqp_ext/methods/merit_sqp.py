"""Boggs, Tolle and Kearsley: SQP on a smooth exact merit function for inequalities.

Their c = g + z is held as the gaps of `parts.slacks`, and their lambda-bar as multipliers with
the QP's signs. An equality is a row whose slack has no room to move.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.linalg.blas import dsyrk
from scipy.linalg.lapack import dpotrf, dpotrs

from scipy_sqp_ext._kernels.points import largest, multiply
from scipy_sqp_ext._typing import Vector
from scipy_sqp_ext.parts.hessian import DampedBFGS, HessianModel
from scipy_sqp_ext.parts.method import Method, State, Stop
from scipy_sqp_ext.parts.search import MOST_TRIALS, backtrack
from scipy_sqp_ext.parts.slacks import SlackPath, is_wild, relaxed_step
from scipy_sqp_ext.parts.subproblems import (
    Direction,
    consistent_direction,
    linearised,
    usual_direction,
)
from scipy_sqp_ext.problem.point import Point
from scipy_sqp_ext.problem.problem import Problem

# The paper's.
ZETA = 0.1  # the threshold of Powell's damping
FIRST_SLACK = 1.0
FINAL_STEP = 1e-8  # (3.2)
HALVINGS = 10  # its counts of calls rise by ten with each search that fails

# Ours.
LEAST_FIRST_ETA = 1.0  # the paper's is zero at a start that satisfies equalities alone
LARGEST_D, D_MARGIN, D_RECOVERY = 1.0, 2.0, 2.0
LEAST_SLACK = 1e-8  # times the squared normal; it keeps A regular when normals are dependent
SHORTEST_NORMAL = 1e-2  # a row whose gradient vanishes gets the least slack of one this long

Found = tuple[Point, float] | None


class FrozenMerit:
    """psi_d^k = f + lambda-bar'c + c' inverse(A) c / d, with A and lambda-bar taken at one point.

    A = GG' + Z has a row for each side of every constraint, so it is applied through the n by n
    matrix I + G' inverse(Z) G. There the two sides of a row add up to one term, and a bound,
    whose c is always zero, only adds to the diagonal.
    """

    def __init__(self, point: Point, gaps: Vector) -> None:
        n, rows = point.x.size, point.jacobian
        squares = np.maximum(np.einsum("ij,ij->i", rows, rows), SHORTEST_NORMAL**2)
        least = LEAST_SLACK * np.concatenate([np.ones(n), squares])
        gaps = np.concatenate([np.zeros(n), gaps])
        below, above = -point.lower - gaps, point.upper + gaps
        inverse_slacks = 1 / np.maximum(below, least) + 1 / np.maximum(above, least)
        self.rows, self.diagonal, self.weights = rows, 1 + inverse_slacks[:n], inverse_slacks[n:]
        matrix = np.diag(self.diagonal)
        if len(rows):
            matrix += dsyrk(1.0, rows.T * np.sqrt(self.weights))
        self.factor = dpotrf(matrix)[0]
        self.multipliers = self.weights * multiply(rows, dpotrs(self.factor, point.gradient)[0])

    def distance(self, gaps: Vector) -> float:
        """The term c' inverse(A) c, as the least of |u|^2 + (c - Gu)' inverse(Z) (c - Gu)."""
        u = dpotrs(self.factor, self.weights * gaps @ self.rows)[0]
        return float(self.diagonal @ u**2 + self.weights @ (gaps - multiply(self.rows, u)) ** 2)

    def __call__(self, f: float, gaps: Vector, d: float) -> float:
        """The merit function's value."""
        return f - float(self.multipliers @ gaps) + self.distance(gaps) / d


@dataclass
class MeritState(State):
    """Adds c, eta and d, and for step 6 the values of psi_d and |c| at the last iterate."""

    gaps: Vector
    eta: float
    d: float
    last_psi: float = math.inf
    last_norm: float = math.inf


@dataclass(frozen=True)
class MeritSQP(Method[MeritState, Direction]):
    """The algorithm of the paper's section 3."""

    d: float | None = None
    safeguards: bool = True

    def __post_init__(self) -> None:
        if self.d is not None:
            self.require_between("d", 0)

    def quasi_newton(self, n: int) -> HessianModel:
        """Powell's update, scaled before its first use."""
        return DampedBFGS(np.eye(n), threshold=ZETA)

    def start(self, problem: Problem, state: State) -> MeritState:
        """Step 1."""
        point = state.point
        g = np.concatenate([point.lower, point.upper])
        size = math.hypot(*g[np.isfinite(g)])
        eta = max(2 * size * size, LEAST_FIRST_ETA * self.safeguards)
        return MeritState(**vars(state), gaps=first_gaps(point), eta=eta, d=self.d or LARGEST_D)

    def direction(self, problem: Problem, state: MeritState) -> Direction | Stop:
        """Step 2. Our safeguard relaxes an inconsistent QP, as Remark 1 asks."""
        qp = linearised(problem, state.point, state.hessian.matrix)
        if self.safeguards:
            direction = consistent_direction(self.qp, problem, state.point, qp, state.working_set)
        else:
            direction = usual_direction(self.qp, qp, state.working_set)
        return direction or Stop.QP_FAILED

    def step(self, problem: Problem, state: MeritState, direction: Direction) -> Stop | None:
        """Steps 3 to 8."""
        if direction.relaxed:
            stop = relaxed_step(problem, state, direction)
            state.gaps, state.last_psi = first_gaps(state.point), math.inf
            return stop
        point, gaps = state.point, state.gaps
        psi, norm = FrozenMerit(point, gaps), float(np.linalg.norm(gaps))
        noise = problem.resolution(point) * largest(psi.multipliers) + problem.f_noise(point)

        # Step 6 of the last iteration, put off until psi_d^k is psi_d. Safeguard: the old |c|
        # may be zero.
        if psi(point.f, gaps, state.d) > state.last_psi + noise:
            state.eta = max(state.last_norm, norm * self.safeguards) / 2

        # Steps 3 to 5.
        moved = SlackPath(problem, point, direction.d, gaps)
        search = self._guarded_search if self.safeguards else self._printed_search
        found = search(problem, state, direction, psi, moved)
        if found is None:
            return Stop.STALLED

        # Steps 7 and 8.
        state.gaps, state.last_psi, state.last_norm = (
            moved(*found),
            psi(point.f, gaps, state.d),
            norm,
        )
        state.move(problem, found[0], direction.multipliers, direction.solution.working_set)
        return None

    def _printed_search(
        self,
        problem: Problem,
        state: MeritState,
        direction: Direction,
        psi: FrozenMerit,
        moved: SlackPath,
    ) -> Found:
        """Steps 4 and 5. The paper does not say how it shortens a step, so this halves it."""
        point, delta = state.point, direction.d
        if np.linalg.norm(delta) <= FINAL_STEP * np.linalg.norm(point.x):  # (3.2)
            return None
        start, norm = psi(point.f, state.gaps, state.d), np.linalg.norm(state.gaps)

        def first(lengths: Vector, passes: Callable[[Point, Vector], bool]) -> Found:
            for t in lengths.tolist():
                trial = problem.move(point, delta, t)
                if trial.violation < math.inf and passes(trial, moved(trial, t)):
                    return trial, t
            return None

        def lowers_psi(trial: Point, gaps: Vector) -> bool:
            return psi(problem.evaluate(trial), gaps, state.d) < start

        def lowers_c(trial: Point, gaps: Vector) -> bool:
            return bool(np.linalg.norm(gaps) < norm)

        lengths = np.ldexp(1.0, -np.arange(MOST_TRIALS))
        found = first(lengths[:HALVINGS], lowers_psi)
        if found is None or norm > state.eta:
            found = first(lengths[:HALVINGS] * (found[1] if found else 1), lowers_c) or found
        found = found or first(lengths[HALVINGS:], lowers_psi)  # where c is zero already
        return found if found and problem.differentiate(found[0]) else None

    def _guarded_search(
        self,
        problem: Problem,
        state: MeritState,
        direction: Direction,
        psi: FrozenMerit,
        moved: SlackPath,
    ) -> Found:
        """Steps 4 and 5 with our safeguards: d adapts, and a decrease must be sufficient."""
        point, delta, gaps = state.point, direction.d, state.gaps
        resolution, norm = problem.resolution(point), float(np.linalg.norm(gaps))
        slack, is_off_surface = resolution * largest(psi.multipliers), largest(gaps) > resolution
        noise = slack + problem.f_noise(point)

        # Proposition 8, with the 2 that it drops. Remark 5: d lets the model accept a unit step.
        unpenalised = float(point.gradient @ delta + psi.multipliers @ gaps)
        distance = psi.distance(gaps)
        if self.d is None:
            state.d = min(D_RECOVERY * state.d, LARGEST_D)
            rise = unpenalised + float(delta @ multiply(direction.qp.hessian, delta)) / 2
            if is_off_surface and 0 < distance < rise * state.d < math.inf:
                state.d = distance / rise / D_MARGIN
        start, slope = psi(point.f, gaps, state.d), unpenalised - 2 * distance / state.d

        def infeasibility(trial: Point, t: float) -> float:
            return math.inf if is_wild(point, trial) else float(np.linalg.norm(moved(trial, t)))

        def merit(trial: Point, t: float) -> float:
            limit = norm if is_off_surface and norm > state.eta else math.inf
            if infeasibility(trial, t) >= limit:
                return math.inf
            value = psi(problem.evaluate(trial), moved(trial, t), state.d)
            # A very short step gets no allowance for rounding.
            return math.inf if t < 0.5**HALVINGS and start <= value <= start + noise else value

        found = None
        if slope < 0 or not is_off_surface:
            found = backtrack(problem, point, delta, merit, start, min(slope, 0), slack=slack)
        if found is None and is_off_surface:
            found = backtrack(problem, point, delta, infeasibility, norm, -norm)
        return found


def first_gaps(point: Point) -> Vector:
    """Step 1: z = -g for a row that holds strictly, and otherwise one, if the row has room."""
    n = point.x.size
    lower, upper = point.lower[n:], point.upper[n:]
    z = np.minimum(FIRST_SLACK, (upper - lower) / 2)
    return -np.where(lower >= 0, lower + z, np.where(upper <= 0, upper - z, 0))
