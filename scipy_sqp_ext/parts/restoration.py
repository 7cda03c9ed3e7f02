"""Finding a feasible point by calling the constraints alone."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from scipy_sqp_ext import linalg
from scipy_sqp_ext._kernels.checks import has_any
from scipy_sqp_ext._kernels.feasible import narrowed
from scipy_sqp_ext._kernels.points import relative_length
from scipy_sqp_ext._kernels.secant import damped_bfgs
from scipy_sqp_ext._typing import Mask, Matrix, Vector
from scipy_sqp_ext.parts.feasibility import relative_violation
from scipy_sqp_ext.parts.hessian import DAMPING
from scipy_sqp_ext.parts.subproblems import least_squares_step, linearised, residuals, shortest_step
from scipy_sqp_ext.parts.trials import allowances
from scipy_sqp_ext.problem.differences.interior import Edge
from scipy_sqp_ext.problem.point import UNKNOWN, Point
from scipy_sqp_ext.problem.problem import Problem
from scipy_sqp_ext.qp.builtin import BUILT_IN
from scipy_sqp_ext.qp.program import QP

MOST_DESCENT_STEPS = 100
MARGIN = 1e-2  # steps aim this share of the violation inside each curved inequality
LONGEST_NEWTON_STEP = 10.0  # relative to x
GOOD = 0.75  # one that removes this share of the violation is followed by Newton's step
DAMPING_GROWTH = 3.0
NO_REDUCTION = 1e-9  # a predicted reduction below this share of the violation is none
SLOW_GAIN, SLOW_STEPS = 1e-3, 5  # a descent ends after this many steps that each gain less
RESTORED = 1e-11  # the relative violation at which an equality counts as restored
ESCAPES = (0.01, 0.3, 1.0, 3.0)  # lengths, relative to x, of jumps from a stationary point
MOST_RESCALINGS, STALE = 5, 8.0  # a descent is repeated if units are off by this factor
PINNED_RADIUS = 1e3  # in multiples of the resolution
OPPOSED = 0.1  # a row that falls this far short of unit speed is held back by others


def find_pinned(problem: Problem, point: Point) -> None:
    """Mark the inequalities that leave no interior. They are active at any feasible point."""
    n = problem.n
    problem.pinned = np.zeros(n + problem.m, bool)
    inequalities = ~problem.equal
    if not ((problem.differenced or problem.groups) and has_any(inequalities, n)):
        return
    radius = PINNED_RADIUS * problem.resolution(point)
    if problem.storage.is_sparse:
        problem.pinned[n:] = _cannot_be_left(problem, point, radius)
        return
    edge = Edge.near(point, point.jacobian, inequalities, radius)
    if max(edge.index.tolist(), default=0) >= n:
        linear_equalities = point.jacobian[(problem.equal & ~problem.curved)[n:]]
        held = linalg.stacked([linalg.unit_rows(problem.fixed, point.jacobian), linear_equalities])
        problem.pinned[edge.index[edge.inward(held)[1]]] = True


def _cannot_be_left(problem: Problem, point: Point, radius: float) -> Mask:
    """The sparse rows within `radius` that a least-squares step fails to leave at unit speed.

    Its residuals are a positive combination of their normals that vanishes (Gordan's alternative).
    """
    n = problem.n
    lengths = np.append(np.ones(n), linalg.row_norms(point.jacobian))
    at_lower, at_upper = (slack < radius * lengths for slack in (-point.lower, point.upper))
    is_near = (at_lower | at_upper) & ~problem.equal & (lengths > 0)
    is_near[:n] = False
    if not is_near.any():
        return is_near[n:]
    is_shut, is_dropped = is_near & at_lower & at_upper, problem.equal & problem.curved
    speeds = np.where(is_near & ~is_shut, lengths, 0)
    lower = np.where(at_lower & ~is_dropped, speeds, -math.inf)
    upper = np.where(at_upper & ~is_dropped, -speeds, math.inf)
    qp = replace(linearised(problem, point, UNKNOWN), lower=lower, upper=upper)
    misses = residuals(qp, least_squares_step(BUILT_IN, qp, speeds[n:] == 0))
    return is_shut[n:] | (is_near[n:] & (np.abs(misses) > OPPOSED * lengths[n:]))


def neighbours(problem: Problem, point: Point, lengths: Sequence[float]) -> Iterator[Point]:
    """Linearised points at about these relative distances, in repeatable random directions."""
    random, n = np.random.default_rng(0), problem.n
    for length in lengths:
        jump = length * point.sizes * random.standard_normal(n)
        outside = (jump < point.lower[:n]) | (jump > point.upper[:n])
        trial = problem.move(point, np.where(outside, -jump, jump))
        if trial.violation < math.inf and problem.linearise(trial):
            yield trial


@dataclass
class Restoration:
    """Gauss-Newton steps on the squared violations of the rows `wanted`.

    Once a step has failed, a BFGS model supplies the curvature that Gauss-Newton leaves out.
    A sparse problem gets a multiple of the identity instead, as from Levenberg and Marquardt.
    `best` is the least violated point so far. If `rescales`, the problem's units may change.
    """

    problem: Problem
    wanted: Mask
    best: Point
    rescales: bool = True

    def run(self, escapes: Sequence[float] = ESCAPES) -> bool:
        """Search, jumping away from stationary points of the violation. True on success."""
        problem = self.problem
        if self._descend(self.best):
            return True
        if not problem.curved[problem.n :][self.wanted].any():
            return False  # The violation is convex, so there is nowhere better.
        scale, f_scale = problem.scale, problem.f_scale
        if (self.rescales and self._descend_in_new_units()) or self._jump(escapes):
            return True
        # At a stationary point near zero the units shrink with x, and the jumps with them.
        if not (problem.scale * STALE < scale)[: problem.n].any():
            return False
        problem.set_units(scale, f_scale)
        self.best = problem.convert(self.best)
        return self._jump(escapes)

    def _descend_in_new_units(self) -> bool:
        """Units chosen far away can make the row that is left look as if it were stationary."""
        for _ in range(MOST_RESCALINGS):
            before = self.problem.scale
            self.best = self.problem.rescale(self.best)
            if np.abs(np.log(self.problem.scale / before)).max() < math.log(STALE):
                break
            if self._descend(self.best):
                return True
        return False

    def _jump(self, lengths: Sequence[float]) -> bool:
        return any(map(self._descend, neighbours(self.problem, self.best, lengths)))

    def _descend(self, point: Point) -> bool:
        problem = self.problem
        point, hard = self._onto_linear_rows(point)
        slow, aims_inside = 0, problem.stays_feasible
        curvature: Matrix | None = None  # of the violation's norm; None while Newton steps work
        for _ in range(MOST_DESCENT_STEPS):
            size = self._size(point)
            if self._is_restored(point, strictly=aims_inside and size > problem.resolution(point)):
                self.best = point
                return True
            if size < self._size(self.best):
                self.best = problem.latest = point
            plain = self._linearised(point, self.wanted)
            qp = self._pulled_inside(plain, point, MARGIN * min(size, 1)) if aims_inside else plain
            d = self._step(point, qp, hard, None if curvature is None else size * curvature)
            misses = residuals(plain, d)
            predicted = size - float(np.linalg.norm(misses))
            if not predicted > NO_REDUCTION * size or slow >= SLOW_STEPS:
                if not aims_inside:
                    break
                # The margin may be all that is in the way.
                aims_inside, slow, curvature = False, 0, None
                continue

            trial = problem.move(point, d)
            achieved = size - self._size(trial) if trial.violation < math.inf else -math.inf
            if not (achieved > 0 and problem.linearise(trial)):
                level = predicted / float(d @ d)  # It would about halve d.
                halving = linalg.diagonal(np.full(problem.n, level), point.jacobian)
                curvature = (
                    halving if curvature is None else DAMPING_GROWTH * curvature + halving / 10
                )
                continue
            if achieved >= GOOD * size:
                curvature = None
            elif curvature is not None and linalg.is_sparse(curvature):
                curvature = curvature / (DAMPING_GROWTH if achieved >= GOOD * predicted else 1)
            elif curvature is not None:
                weights = residuals(plain, np.zeros(problem.n)) / size
                change = linalg.transposed_times(trial.jacobian - point.jacobian, weights)
                damped_bfgs(curvature, trial.x - point.x, change, DAMPING)
            point, slow = trial, slow + 1 if achieved < SLOW_GAIN * size else 0
        return False

    def _step(self, point: Point, qp: QP, hard: Mask, curvature: Matrix | None) -> Vector:
        """Newton's step if there is one of a believable length, or else the least-squares step."""
        longest = LONGEST_NEWTON_STEP if self.problem.groups else math.inf
        d = shortest_step(BUILT_IN, qp) if curvature is None else None
        if d is None or relative_length(d, point.x) > longest:
            d = least_squares_step(BUILT_IN, qp, hard, curvature)
        length = relative_length(d, point.x)
        return d * (longest / length) if length > longest else d

    def _onto_linear_rows(self, point: Point) -> tuple[Point, Mask]:
        """The nearest point that satisfies the linear rows, and the rows that now stay so."""
        problem = self.problem
        linear = ~problem.curved[problem.n :]
        if not point.excess[linear].any():
            return point, linear
        d = shortest_step(BUILT_IN, self._linearised(point, linear))
        if d is not None:
            trial = problem.move(point, d)
            if trial.violation < math.inf and problem.linearise(trial):
                return trial, linear
        return point, np.zeros(problem.m, bool)

    def _size(self, point: Point) -> float:
        return float(np.linalg.norm(point.excess[self.wanted]))

    def _is_restored(self, point: Point, strictly: bool) -> bool:
        problem = self.problem
        counted = point.replace(excess=np.where(self.wanted, point.excess, 0))
        if relative_violation(counted) > max(RESTORED, problem.resolution(point)):
            return False
        if not problem.stays_feasible:
            return True
        if not strictly:
            find_pinned(problem, point)
        return bool((point.excess <= allowances(problem, point)).all())

    def _linearised(self, point: Point, rows: Mask) -> QP:
        """The constraints of a QP, on these rows alone."""
        problem, lower, upper = self.problem, point.lower.copy(), point.upper.copy()
        lower[problem.n :][~rows], upper[problem.n :][~rows] = -math.inf, math.inf
        return replace(linearised(problem, point, UNKNOWN), lower=lower, upper=upper)

    def _pulled_inside(self, qp: QP, point: Point, margin: float) -> QP:
        """Newton's method would approach a convex set from outside, and never get in."""
        problem = self.problem
        margins = (margin + 4 * problem.rounding(point)) * problem.curved[problem.n :]
        lower, upper = narrowed(qp.lower, qp.upper, margins)
        return replace(qp, lower=lower, upper=upper)
