"""Burke and Han, "A robust sequential quadratic programming method": the algorithm of section 4.

The violation phi is a norm of the rows' violations, and the merit function is f + alpha phi.
Bounds are never relaxed, since nothing may be evaluated outside them.
"""

from __future__ import annotations

import math
import numbers
from dataclasses import dataclass

import numpy as np
from scipy.linalg import eigh, norm
from scipy.linalg.blas import dnrm2
from scipy.linalg.lapack import dpotrf

from scipy_sqp_ext._kernels.points import largest, relative_length
from scipy_sqp_ext._typing import Matrix, Vector
from scipy_sqp_ext.methods.robust_sqp.fritz_john import lacks_multipliers
from scipy_sqp_ext.methods.robust_sqp.residual_step import least_residual_step, violation_after
from scipy_sqp_ext.parts.feasibility import is_nearly_feasible
from scipy_sqp_ext.parts.hessian import DampedBFGS, HessianModel
from scipy_sqp_ext.parts.method import Method, State, Stop
from scipy_sqp_ext.parts.search import backtrack
from scipy_sqp_ext.parts.subproblems import (
    RELAXED_SHARE,
    Direction,
    admitting,
    boxed,
    correction,
    linearised,
    shortest_step,
)
from scipy_sqp_ext.problem.point import Point
from scipy_sqp_ext.problem.problem import Problem
from scipy_sqp_ext.problem.values import EPSILON

FIRST_ALPHA = 1.0
RELIEF, MOST_RELIEFS = 10.0, 5  # a lowered alpha is this multiple of what is needed
LEAST_REMOVABLE = 1e-6  # phi is stationary if no more than this share of it can be removed
CUSP_FALL = 1e4  # the fall in the multipliers that suggests a cusp
CUSP_MULTIPLIER, CUSP_STEP = 1e6, 1e-6  # as do multipliers this large with a step this short
LEAST_EIGENVALUE, GREATEST_EIGENVALUE = 1e-14, 1e12  # of H
WIDEST_SPREAD = 1e-14  # the least ratio of two eigenvalues that rounding leaves meaningful


@dataclass
class RobustState(State):
    """Adds the penalty parameter, and the number of times that it has been lowered."""

    alpha: float
    reliefs: int = 0


@dataclass
class RobustDirection(Direction):
    """Adds Delta, the change in phi that the linearisation predicts."""

    delta: float = 0.0


@dataclass(frozen=True)
class RobustSQP(Method[RobustState, RobustDirection]):
    """The QP asks only for as much feasibility as a short step can give, so it has a solution."""

    norm: float = 2  # of the violations: 1, 2 or infinity
    sigma: float = 1.0  # the box, relative to x, in which the violation is reduced
    beta: float = 2.0  # the box of the step itself
    mu: float = 0.1  # share of the predicted decrease that is required
    correct: bool = True  # whether a rejected step is bent along the constraints
    safeguards: bool = True

    def __post_init__(self) -> None:
        if not (isinstance(self.norm, numbers.Real) and self.norm in (1, 2, math.inf)):
            raise ValueError(f"The option norm must be 1, 2 or numpy.inf, not {self.norm!r}.")
        self.require_between("sigma", 0)
        self.require_between("beta", self.sigma)
        self.require_between("mu", 0, 1)

    def quasi_newton(self, n: int) -> HessianModel:
        """The paper leaves the update open. Our safeguard scales the first matrix."""
        return DampedBFGS(np.eye(n), unscaled=self.safeguards)

    def _sizes(self, point: Point) -> Vector:
        """What the boxes are relative to. Our safeguard lets them grow with x."""
        return point.sizes if self.safeguards else np.ones(point.x.size)

    def phi(self, point: Point) -> float:
        """The distance of the rows' values from their limits."""
        return float(norm(point.excess, self.norm, check_finite=False)) if point.violation else 0.0

    def start(self, problem: Problem, state: State) -> RobustState:
        """In scaled units, a first alpha of one weighs f and phi alike."""
        return RobustState(**vars(state), alpha=FIRST_ALPHA)

    def direction(self, problem: Problem, state: RobustState) -> RobustDirection | Stop:
        """Steps 1 and 2: the least residual r, and the QP whose limits are moved by r."""
        point, phi, sizes = state.point, self.phi(state.point), self._sizes(state.point)
        usual = linearised(problem, point, state.hessian.matrix)
        near, qp = boxed(usual, self.sigma * sizes), boxed(usual, self.beta * sizes)

        # Most often r = 0, and the usual QP's own solution proves it.
        solution = self.qp.solve(qp, state.working_set)
        short = solution.solved and largest(solution.x / sizes) <= self.sigma
        if short or (solution.solved and (not phi or shortest_step(self.qp, near) is not None)):
            return RobustDirection(solution.x, solution.multipliers, qp, solution, False, -phi)

        d_star = least_residual_step(self.qp, near, self.norm)
        stationary = violation_after(near, d_star, self.norm) >= (1 - LEAST_REMOVABLE) * phi
        if stationary and not is_nearly_feasible(problem, point):
            return Stop.INFEASIBLE
        # Safeguard: the least residual leaves no interior. If the solver fails, ask for less.
        for target in (d_star, RELAXED_SHARE * d_star) if self.safeguards else (d_star,):
            relaxed = admitting(qp, target)
            solution = self.qp.solve(relaxed, state.working_set)
            if solution.solved:
                delta = min(violation_after(near, target, self.norm) - phi, 0.0)
                d, multipliers = solution.x, solution.multipliers
                return RobustDirection(d, multipliers, relaxed, solution, True, delta)
        return Stop.QP_FAILED

    def step(self, problem: Problem, state: RobustState, direction: RobustDirection) -> Stop | None:
        """Steps 3 to 5."""
        point, d, delta = state.point, direction.d, direction.delta

        if self.safeguards and is_at_cusp(problem, state, direction):
            return Stop.FRITZ_JOHN
        if relative_length(d, point.x) < EPSILON:
            return Stop.STALLED

        # Safeguard: an alpha left from far away shortens every later step. It is lowered
        # only finitely often, so Theorem 6.1 applies from the last time on.
        forces = float(np.abs(direction.multipliers[problem.n :]).sum())
        ample = RELIEF * max(forces, largest(point.gradient))
        excessive = 0 < RELIEF * ample < state.alpha and not direction.relaxed
        if self.safeguards and excessive and state.reliefs < MOST_RELIEFS:
            state.alpha, state.reliefs = ample, state.reliefs + 1

        # Step 3. Make the slope of the merit function at most -d'Hd, as in (3.2).
        descent, curvature = float(point.gradient @ d), float(d @ state.hessian.matrix @ d)
        if descent + state.alpha * delta > -curvature and -delta > problem.resolution(point):
            state.alpha = max((descent + curvature) / -delta, 2 * state.alpha)

        # Step 4, with the Armijo rule of section 8.
        def merit(trial: Point, t: float = 0.0) -> float:
            return problem.evaluate(trial) + state.alpha * self.phi(trial)

        slope = min(descent + state.alpha * delta, 0.0)
        slack = state.alpha * problem.resolution(point) if direction.multipliers.any() else 0.0
        start, full = merit(point), problem.move(point, d)
        bend = np.zeros(problem.n)
        if self.safeguards and self.correct and not merit(full) <= start + slack + self.mu * slope:
            bend = second_order_correction(problem, direction, full)

        def arc(t: float) -> Point:
            return full if t == 1 and not bend.any() else problem.move(point, d + t * bend, t)

        found = backtrack(
            problem, point, d, merit, start, slope, fraction=self.mu, path=arc, slack=slack,
            ratio=None if self.safeguards else 0.5, safeguards=self.safeguards,
        )  # fmt: skip
        if found is None:
            return Stop.STALLED

        # Step 5. The box is no constraint of the problem, and the multipliers of a relaxed QP
        # may be of any size, so H learns from neither.
        sides = direction.solution.working_set
        limits = np.where(sides > 0, -point.lower, point.upper)[: problem.n]
        real = np.append(limits <= self.beta * self._sizes(point), np.ones(problem.m, bool))
        multipliers = state.multipliers if direction.relaxed else direction.multipliers * real
        state.move(problem, found[0], multipliers, sides * real)
        state.hessian.matrix = confined(state.hessian.matrix, state.point)
        return None

    def is_fritz_john(
        self, problem: Problem, point: Point, multipliers: Vector, has_square: bool
    ) -> bool:
        """The second of the three kinds of cluster point in Corollary 6.3."""
        return has_square or lacks_multipliers(problem, point, multipliers)


def is_at_cusp(problem: Problem, state: RobustState, direction: Direction) -> bool:
    """Whether the multipliers have diverged for as long as rounding lets them.

    Then the steps have all but ceased, or the multipliers collapse because the QP can no
    longer tell the gradients apart. Going on would only wander in the noise.
    """
    point, before, now = state.point, largest(state.multipliers), largest(direction.multipliers)
    collapsed = before > CUSP_FALL * max(now, 1)
    arrived = now > CUSP_MULTIPLIER and relative_length(direction.d, point.x) <= CUSP_STEP
    multipliers = state.multipliers if collapsed else direction.multipliers
    return (
        (collapsed or arrived)
        and is_nearly_feasible(problem, point)
        and lacks_multipliers(problem, point, multipliers)
    )


def second_order_correction(problem: Problem, direction: Direction, full: Point) -> Vector:
    """The step from x + d back to the working set, or zero where that cannot be trusted.

    A safeguard: the paper's search crawls along curved constraints once alpha is large.
    """
    zero, curved = np.zeros(problem.n), problem.curved & (direction.solution.working_set != 0)
    if direction.relaxed or full.violation == math.inf or not curved.any():
        return zero
    bend = correction(direction, np.where(curved, full.lower, 0), np.where(curved, full.upper, 0))
    usable = problem.resolution(full) < dnrm2(bend) <= dnrm2(direction.d)
    return bend if usable else zero


def confined(hessian: Matrix, point: Point) -> Matrix:
    """The nearest matrix in step 5's compact set of positive definite ones.

    The least curvature falls as x grows, so that an unbounded problem is soon seen to be one.
    """
    least = LEAST_EIGENVALUE / point.size / point.size
    if (
        hessian.trace() <= GREATEST_EIGENVALUE
        and dpotrf(hessian - least * np.eye(len(hessian)))[1] == 0
    ):
        return hessian
    if not np.isfinite(hessian).all():  # The update overflowed, and no matrix is nearest.
        return np.eye(len(hessian))
    values, vectors = eigh(hessian)
    values = values.clip(
        max(least, WIDEST_SPREAD * min(values[-1], GREATEST_EIGENVALUE)), GREATEST_EIGENVALUE
    )
    matrix = vectors * values @ vectors.T
    return np.ascontiguousarray((matrix + matrix.T) / 2)
