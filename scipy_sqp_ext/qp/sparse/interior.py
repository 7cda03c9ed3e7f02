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
from scipy_sqp_ext.qp.sparse.kkt import KKTSystem, P
from scipy_sqp_ext.qp.sparse.program import SparseSolution
from scipy_sqp_ext.qp.sparse.tolerances import TINY, Tolerances

MOST_ITERATIONS = 200
PATIENCE = int(P("IPAT", 25))  # iterations without halving any residual
TO_BOUNDARY = P("TAU", 0.995)
LINEAR_SHARE = P("LS", 0.05)  # of a residual: the error that is left in the step that removes it
DIVERGED = 1e15
V = P("V", 0)


class InteriorPoint:
    """`run` may be called again with a smaller accuracy."""

    def __init__(self, system: KKTSystem) -> None:
        self.system, self.qp = system, system.qp
        qp, self.iterations = system.qp, 0
        self.compliance = np.zeros(qp.lower.size) if qp.compliance is None else qp.compliance
        self.point = Iterate(qp.gradient, qp.rows, qp.lower, qp.upper, self.compliance)
        self.is_started = False
        self.leaps = self.short = 0

    def _measure(self) -> None:
        self.point.measure(self.qp.curved(self.point.x, self.system.shift))

    def _start_cold(self) -> bool:
        """From the minimiser with a unit spring in place of each inequality."""
        qp, system, point, n = self.qp, self.system, self.point, self.system.n
        springs = np.where(np.isfinite(qp.lower) | np.isfinite(qp.upper), 1.0, 0.0)
        springs[qp.lower == qp.upper] = math.inf
        springs[n:] = 1 / springs[n:] + self.compliance[n:]
        if not (system.factorise(springs) or system.convexify()):
            return False
        targets = np.clip(0, qp.lower, qp.upper)
        size = max(largest(targets), largest(qp.gradient), TINY) * 1e-4
        x, y, _ = system.minimiser(qp.gradient, targets, size, size)
        multipliers = np.concatenate([targets[:n] - x, y])
        point.place(x, multipliers)
        self._measure()
        free = qp.lower != qp.upper
        distance = max(point.violation, P("CD", 0.1) * point.length, TINY)
        force = max(largest(multipliers * free), point.imbalance, TINY)
        point.centre(P("CM", 1) * distance * force, force / distance)
        return True

    def _start_warm(self, guess: Vector) -> bool:
        """From x = 0, as far inside as the residuals there suggest that the solution is away."""
        qp, point = self.qp, self.point
        point.place(np.zeros(self.system.n), guess)
        self._measure()
        residual = np.abs(point.lagrangian_gradient())
        curvature = np.abs(qp.base.diagonal()) + self.system.shift
        gain = point.gain + float(residual @ (residual / (curvature + residual + TINY)))
        forces = np.abs(guess[qp.lower != qp.upper])
        mu = P("WM", 0.1) * gain / max(point.count, 1)
        ratio = max(P("WR", 1) * float(forces.mean()), mu, residual.mean(), P('WC', 1) * curvature.mean(), TINY) if forces.size else 1.0
        point.centre(max(mu, ratio * (P("WV", 0.1) * point.violation) ** 2, TINY), ratio)
        return True

    def run(self, accuracy: float) -> QPStatus:
        """Iterate until the residuals are within `accuracy`, or it is clear that they won't be."""
        qp, point = self.qp, self.point
        if not self.is_started:
            self.is_started = self._start_cold() if qp.guess is None else self._start_warm(qp.guess)
            if not self.is_started:
                return QPStatus.FAILED
            self._measure()
        tolerances, idle = Tolerances(qp, accuracy), 0
        least = [math.inf] * 3
        while True:
            primal = tolerances.primal(point.length)
            dual = tolerances.dual(max(point.bending, point.gain / (point.spread or math.inf)))
            gap = tolerances.gap(point.gain)
            if V > 1:
                print(f"      {self.iterations} p {point.violation:.1e}/{primal:.0e} d {point.imbalance:.1e}/{dual:.0e} gap {point.gap:.1e}/{gap:.0e} mu {point.mu:.1e} |x| {point.length:.1e} |y| {point.strongest:.1e} sh {self.system.shift:.0e} st {self.system.stiffening}", getattr(self, "dbg", ""))
            residuals = point.violation, point.imbalance, point.gap
            if not (point.gap < math.inf and point.mu < math.inf and point.length < math.inf):
                return QPStatus.FAILED
            if self.iterations and point.violation <= primal and point.imbalance <= dual and point.gap <= gap:
                return QPStatus.SOLVED
            if point.violation > primal and point.demand > qp.reach * point.pull:
                return QPStatus.INFEASIBLE
            if point.violation > primal and qp.is_impatient and self.short >= P('SN', 3):
                return QPStatus.ITERATION_LIMIT
            if point.length > DIVERGED * max(1, tolerances.shortfall):
                return QPStatus.UNBOUNDED
            idle += 1
            for k, (now, allowed) in enumerate(zip(residuals, (primal, dual, gap), strict=True)):
                if allowed < now < least[k] / 2:
                    least[k], idle = now, 0
            if idle > P("NP", 4) and accuracy > 1e-6:
                rough = Tolerances(qp, 0.1)
                if point.violation <= rough.primal(point.length) and point.gap <= rough.gap(point.gain) and point.imbalance <= rough.dual(max(point.bending, point.gain / (point.spread or math.inf))):
                    return QPStatus.SOLVED
            if idle > PATIENCE:
                return QPStatus.FAILED
            if self.iterations >= MOST_ITERATIONS:
                return QPStatus.ITERATION_LIMIT
            primal = max(min(primal, gap / (point.strongest or 1)) * 0.3, LINEAR_SHARE * point.violation)
            if not self._step(max(0.3 * dual, LINEAR_SHARE * point.imbalance), primal, gap):
                return QPStatus.FAILED

    def _step(self, dual: float, primal: float, gap: float) -> bool:
        system, point = self.system, self.point
        self.iterations += 1
        if not system.factorise(point.diagonal()):
            if not system.convexify():
                return False
            self._measure()
        target = share = 0.0
        if point.count:
            longest = point.aim(system.rough_solution(point.right_side(0.0, 0.0)))
            lengths = min(longest[0], 1.0), min(longest[1], 1.0)
            centring = min(point.mu_after(*lengths) / point.mu, 1.0) ** 3
            # Going far below the gap that is asked for only spoils the matrix.
            target = max(centring * point.mu, min(P("MF", 0.01) * gap / point.count, point.mu))
            share = 1.0 if min(lengths) > P("SOC", 0.1) else min(lengths) / P("SOC", 0.1)
        step, error = system.solve(point.right_side(target, share), dual, primal)
        if error == math.inf:
            return False
        lengths = self._lengths(point.aim(step))
        for _ in range(int(P("GC", 0))):
            if min(lengths) > P("GT", 0.7):
                break
            kept = point.keep_aim()
            hoped = [min(1.0, 1.5 * length + 0.2) for length in lengths]
            right = point.recentred_side(*hoped, 0.1 * target, 10 * target)
            new = self._lengths(point.aim(system.solve(right, dual, primal)[0]))
            if not sum(new) > 1.02 * sum(lengths):
                point.restore_aim(kept)
                break
            lengths = new
        self.dbg = f"a {lengths[0]:.3f} {lengths[1]:.3f} err {error:.0e}"
        is_short = min(lengths) < P("LT", 0.1) if P("LMIN", 1) else lengths[0] < P("LT", 0.1)
        self.short = self.short + 1 if lengths[0] < P("ST", 0.1) else 0
        if is_short and self.leaps < P("LN", 2) and self.iterations <= P("LI", 5):
            self.leaps += 1
            self.dbg += " LEAP"
            point.leap(P("LF", 0.1))
        else:
            point.advance(*lengths)
        self._measure()
        return True

    def _lengths(self, longest: tuple[float, float]) -> tuple[float, float]:
        primal, dual = min(TO_BOUNDARY * longest[0], 1.0), min(TO_BOUNDARY * longest[1], 1.0)
        if self.qp.compliance is not None or P("SAME", 0):
            primal = dual = min(primal, dual)
        return primal, dual

    def solution(self, status: QPStatus) -> SparseSolution:
        """The present point."""
        qp, system, point = self.qp, self.system, self.point
        x, y = point.x.copy(), point.multipliers.copy()
        values = np.concatenate([x, product(qp.rows, x)])
        signs = np.where(qp.lower == qp.upper, 1.0, y)
        slacks = np.where(qp.lower == qp.upper, 0, values - np.where(y > 0, qp.lower, qp.upper))
        again = partial(solve_again, system, signs, slacks)
        return SparseSolution(
            status, x, y, point.working_set(), system.factorisations, again, system.shift
        )
