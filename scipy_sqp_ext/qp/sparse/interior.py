"""Mehrotra's primal-dual interior-point method, for a QP whose working set is not known."""

from __future__ import annotations

import math
from functools import partial

import numpy as np

from scipy_sqp_ext._kernels.barrier import Iterate
from scipy_sqp_ext._kernels.csr import product
from scipy_sqp_ext._kernels.points import largest
from scipy_sqp_ext._typing import Vector
from scipy_sqp_ext.qp.program import QPStatus
from scipy_sqp_ext.qp.sparse.exchanges import solve_again
from scipy_sqp_ext.qp.sparse.kkt import KKTSystem
from scipy_sqp_ext.qp.sparse.program import SparseSolution
from scipy_sqp_ext.qp.sparse.tolerances import TINY, Tolerances

MOST_ITERATIONS = 200
PATIENCE = 25  # iterations without halving any residual
BRIEF_PATIENCE = 4  # likewise, at a point that is good enough
DIVERGED = 1e15
INSIDE = 0.1  # a start lies this share of the likely distance, or of the gain, inside the limits
START_ACCURACY = 1e-4
TO_BOUNDARY = 0.995
LINEAR_SHARE = 0.05  # of a residual: the error that is left in the step that removes it
TOLERANCE_SHARE = 0.3  # nor need that be less than this share of the tolerance
LEAST_GAP = 0.01  # of the tolerance: aiming lower only spoils the matrix
SHORT = 0.1  # a step that is cut to this share shows the iterate to be too near the limits
MOST_SHORT_STEPS = 3  # in a row, before a QP that `is_impatient` is given up
MOST_LEAPS, LEAPS_UNTIL = 2, 5  # early short steps that are replaced by a new start


class InteriorPoint:
    """`run` may be called again with a smaller accuracy."""

    def __init__(self, system: KKTSystem) -> None:
        self.system, self.qp = system, system.qp
        qp = system.qp
        self.compliance = np.zeros(qp.lower.size) if qp.compliance is None else qp.compliance
        limits = qp.lower, qp.upper
        self.point = Iterate(qp.gradient, qp.rows, *limits, self.compliance, qp.resolution)
        self.iterations = self.leaps = self.short_steps = 0

    def run(self, accuracy: float, enough: float = 0.0) -> QPStatus:
        """Iterate until the residuals are within `accuracy`, or it is clear that they won't be.

        If progress stops, the accuracy `enough` will do.
        """
        qp, point = self.qp, self.point
        if not self.iterations and not self._start():
            return QPStatus.FAILED
        tolerances, idle, least, most = Tolerances(qp, accuracy), 0, [math.inf] * 3, 0.0
        while point.gap < math.inf and point.mu < math.inf and point.length < math.inf:
            primal, dual, gap = allowed = self._allowed(tolerances)
            if self.iterations and self._is_within(allowed):
                return QPStatus.SOLVED
            if point.violation > primal and point.demand > qp.reach * point.pull:
                return QPStatus.INFEASIBLE
            if point.length > DIVERGED * max(1, tolerances.shortfall):
                return QPStatus.UNBOUNDED
            idle += 1
            for k, residual in enumerate((point.violation, point.imbalance, point.gap)):
                if allowed[k] < residual < least[k] / 2:
                    least[k], idle = residual, 0
            if qp.is_convex and point.gain > 2 * most:  # It is still on its way out.
                most, idle = point.gain, 0
            is_slow = enough and idle > BRIEF_PATIENCE
            if is_slow and self._is_within(self._allowed(Tolerances(qp, enough))):
                return QPStatus.SOLVED
            is_blocked = point.violation > primal and self.short_steps >= MOST_SHORT_STEPS
            if idle > PATIENCE or (qp.is_impatient and is_blocked):
                break
            if self.iterations >= MOST_ITERATIONS:
                return QPStatus.ITERATION_LIMIT
            # A violation adds to the gap, in proportion to its multiplier.
            primal = TOLERANCE_SHARE * min(primal, gap / (point.strongest or 1))
            primal = max(primal, LINEAR_SHARE * point.violation)
            if not self._step(
                max(TOLERANCE_SHARE * dual, LINEAR_SHARE * point.imbalance), primal, gap
            ):
                break
        return QPStatus.FAILED

    def solution(self, status: QPStatus) -> SparseSolution:
        """The present point."""
        qp, system, point = self.qp, self.system, self.point
        x, y = point.x.copy(), point.multipliers.copy()
        values, is_equal = np.concatenate([x, product(qp.rows, x)]), qp.lower == qp.upper
        slacks = np.where(is_equal, 0, values - np.where(y > 0, qp.lower, qp.upper))
        again = partial(solve_again, system, np.where(is_equal, 1.0, y), slacks)
        return SparseSolution(
            status, x, y, point.working_set(), system.factorisations, again, system.shift
        )

    def _allowed(self, tolerances: Tolerances) -> tuple[float, float, float]:
        point = self.point
        force = max(point.bending, point.gain / (point.spread or math.inf))
        return tolerances.primal(point.length), tolerances.dual(force), tolerances.gap(point.gain)

    def _is_within(self, allowed: tuple[float, float, float]) -> bool:
        point, (primal, dual, gap) = self.point, allowed
        return point.violation <= primal and point.imbalance <= dual and point.gap <= gap

    def _measure(self) -> None:
        self.point.measure(self.qp.curved(self.point.x, self.system.shift))

    def _start(self) -> bool:
        if self.qp.guess is not None:
            self._start_warm(self.qp.guess)
        elif not self._start_cold():
            return False
        self._measure()
        return True

    def _start_cold(self) -> bool:
        """From the minimiser with a unit spring in place of each inequality."""
        qp, system, point, n = self.qp, self.system, self.point, self.system.n
        springs = np.where(np.isfinite(qp.lower) | np.isfinite(qp.upper), 1.0, 0.0)
        springs[qp.lower == qp.upper] = math.inf
        springs[n:] = 1 / springs[n:] + self.compliance[n:]
        if not (system.factorise(springs) or system.convexify()):
            return False
        targets = np.clip(0, qp.lower, qp.upper)
        error = START_ACCURACY * max(largest(targets), largest(qp.gradient), TINY)
        x, y, _ = system.minimiser(qp.gradient, targets, error, error)
        multipliers = np.concatenate([targets[:n] - x, y])
        point.place(x, multipliers)
        self._measure()
        distance = max(point.violation, INSIDE * point.length, TINY)
        force = max(largest(multipliers * (qp.lower != qp.upper)), point.imbalance, TINY)
        point.centre(distance * force, force / distance)
        return True

    def _start_warm(self, guess: Vector) -> None:
        """From x = 0, as far inside as the residuals there suggest that the solution is away."""
        qp, point = self.qp, self.point
        point.place(np.zeros(self.system.n), guess)
        self._measure()
        residual = np.abs(point.lagrangian_gradient())
        curvature = np.abs(qp.base.diagonal()) + self.system.shift
        gain = point.gain + float(residual @ (residual / (curvature + residual + TINY)))
        mu = INSIDE * gain / max(point.count, 1)
        force = np.abs(guess[qp.lower != qp.upper]).sum() / max((qp.lower != qp.upper).sum(), 1)
        stiffness = max(force, mu, residual.mean(), curvature.mean(), TINY)
        point.centre(max(mu, stiffness * (INSIDE * point.violation) ** 2, TINY), stiffness)

    def _step(self, dual: float, primal: float, gap: float) -> bool:
        """A predictor and a corrector, whose residuals may be `dual` and `primal`."""
        system, point = self.system, self.point
        self.iterations += 1
        if not system.factorise(point.diagonal()):
            if not system.convexify():
                return False
            self._measure()
        target = second_order = 0.0
        if point.count:
            longest = point.aim(system.rough_solution(point.right_side(0.0, 0.0)))
            lengths = min(longest[0], 1.0), min(longest[1], 1.0)
            centring = min(point.mu_after(*lengths) / point.mu, 1.0) ** 3
            # A predictor is cut short where s z has fallen ahead of the other residuals.
            level = max(point.mu, point.gap / point.count) if min(lengths) < SHORT else point.mu
            target = max(centring * level, min(LEAST_GAP * gap / point.count, point.mu))
            # The products of a predictor that was cut short would only mislead.
            second_order = min(min(lengths) / SHORT, 1.0)
        step, error = system.solve(point.right_side(target, second_order), dual, primal)
        if error == math.inf:
            return False
        of_x, of_y = (min(TO_BOUNDARY * longest, 1.0) for longest in point.aim(step))
        if self.qp.compliance is not None:  # It ties the rows' values to their multipliers.
            of_x = of_y = min(of_x, of_y)
        self.short_steps = self.short_steps + 1 if of_x < SHORT else 0
        if min(of_x, of_y) < SHORT and self.leaps < MOST_LEAPS and self.iterations <= LEAPS_UNTIL:
            self.leaps += 1
            point.leap(INSIDE)
        else:
            point.advance(of_x, of_y)
        self._measure()
        return True
