"""Finding a feasible point by calling the constraints alone."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

import numpy as np

from scipy_sqp_ext._kernels.points import relative_length
from scipy_sqp_ext._typing import Mask, Vector
from scipy_sqp_ext.engine.kkt import relative_violation
from scipy_sqp_ext.engine.search import allowances
from scipy_sqp_ext.engine.subproblems import least_squares_step, residuals, shortest_step
from scipy_sqp_ext.problem.interior import Edge
from scipy_sqp_ext.problem.point import UNKNOWN, Point
from scipy_sqp_ext.problem.problem import Problem
from scipy_sqp_ext.qp.active_set import ActiveSetSolver
from scipy_sqp_ext.qp.program import QP

MOST_ITERATIONS = 200
MARGIN = 1e-2  # steps aim this share of the violation inside each curved inequality
LONGEST_NEWTON_STEP = 10.0  # relative to x
ACCEPTED, GOOD = 1e-3, 0.5  # shares of the predicted reduction
DAMPING_FACTOR = 6.0
STATIONARY = 1e-9  # a predicted reduction below this share of the violation is none
SLOW, MOST_SLOW_STEPS = 1e-4, 8
FEASIBLE = 1e-11  # the relative violation at which an equality counts as restored
ESCAPES = (0.01, 0.3, 1.0, 1.0, 3.0)  # lengths, relative to x, of jumps from a stationary point
PINNED_RADIUS = 1e3  # in multiples of the resolution

SOLVER = ActiveSetSolver()


def find_pinned(problem: Problem, point: Point) -> None:
    """Mark the inequalities that leave no interior. They are active at any feasible point."""
    n = problem.n
    problem.pinned = np.zeros(n + problem.m, bool)
    edge = Edge.near(point, ~problem.equal, PINNED_RADIUS * problem.resolution(point))
    if problem.curved[edge.index].any() or (problem.differenced and (edge.index >= n).any()):
        held = np.concatenate(
            [np.eye(n)[problem.equal[:n]], point.jacobian[(problem.equal & ~problem.curved)[n:]]]
        )
        problem.pinned[edge.index[edge.inward(held)[1]]] = True


@dataclass
class Restoration:
    """Levenberg and Marquardt's method on the squared violations of the rows `wanted`.

    `best` is the least violated point so far, which survives an exhausted budget.
    """

    problem: Problem
    wanted: Mask
    best: Point

    def run(self) -> bool:
        """Search, jumping away from stationary points of the violation. True on success."""
        problem, random = self.problem, np.random.default_rng(0)
        if self._descend(self.best):
            return True
        # Linear rows give a convex violation, with nowhere better to jump to.
        for length in ESCAPES if problem.curved[problem.n :][self.wanted].any() else ():
            point = self.best
            jump = length * point.sizes * random.standard_normal(problem.n)
            outside = (jump < point.lower[: problem.n]) | (jump > point.upper[: problem.n])
            trial = problem.move(point, np.where(outside, -jump, jump))
            if trial.violation < math.inf and problem.linearise(trial) and self._descend(trial):
                return True
        return False

    def _size(self, point: Point) -> float:
        return math.hypot(*point.excess[self.wanted])

    def _is_restored(self, point: Point, exactly: bool) -> bool:
        problem = self.problem
        if not exactly and problem.stays_feasible:
            find_pinned(problem, point)
        if problem.stays_feasible and not (point.excess <= allowances(problem, point)).all():
            return False
        counted = replace(point, excess=np.where(self.wanted, point.excess, 0))
        return relative_violation(problem, counted) <= max(FEASIBLE, problem.resolution(point))

    def _linearised(self, point: Point, margin: float, rows: Mask) -> QP:
        """The linearisation of `rows`, with curved inequalities pulled inwards by `margin`."""
        problem, n = self.problem, self.problem.n
        lower, upper = point.lower.copy(), point.upper.copy()
        if margin:
            pull = np.minimum(margin + 4 * problem.rounding(point), (upper - lower)[n:] / 4)
            lower[n:] += pull * problem.curved[n:]
            upper[n:] -= pull * problem.curved[n:]
        lower[n:][~rows], upper[n:][~rows] = -math.inf, math.inf
        return QP(
            UNKNOWN,
            UNKNOWN,
            point.jacobian,
            lower,
            upper,
            problem.row_noise,
            problem.resolution(point),
        )

    def _descend(self, point: Point) -> bool:
        problem = self.problem
        hard = ~problem.curved[problem.n :]
        if point.excess[hard].any():
            d = shortest_step(SOLVER, self._linearised(point, 0, hard))
            trial = point if d is None else problem.move(point, d)
            if d is not None and trial.violation < math.inf and problem.linearise(trial):
                point = trial
            else:
                hard = np.zeros(problem.m, bool)

        damping, slow, aims_inside = 0.0, 0, problem.stays_feasible
        for _ in range(MOST_ITERATIONS):
            size = self._size(point)
            if self._is_restored(point, exactly=aims_inside and size > problem.resolution(point)):
                self.best = point
                return True
            if size < self._size(self.best):
                self.best = point
            qp = self._linearised(point, MARGIN * min(size, 1.0) if aims_inside else 0, self.wanted)
            d = None if damping else shortest_step(SOLVER, qp)
            if d is None or (problem.groups and relative_length(d, point.x) > LONGEST_NEWTON_STEP):
                d = least_squares_step(SOLVER, qp, hard, damping)
            predicted = size - math.hypot(*residuals(self._linearised(point, 0, self.wanted), d))
            if predicted <= STATIONARY * size or slow > MOST_SLOW_STEPS:
                if not aims_inside:
                    break
                aims_inside, slow, damping = (
                    False,
                    0,
                    0.0,
                )  # The margin may be all that is in the way.
                continue
            trial = (
                problem.move(point, d)
                if relative_length(d, point.x) <= LONGEST_NEWTON_STEP or not problem.groups
                else point
            )
            achieved = size - self._size(trial) if trial.violation < math.inf else -math.inf
            natural = _natural_damping(size, predicted, d)
            if achieved >= ACCEPTED * predicted and problem.linearise(trial):
                point, slow = trial, slow + 1 if achieved < SLOW * size else 0
                if achieved >= GOOD * predicted:
                    damping = damping / DAMPING_FACTOR if damping > 1e-3 * natural else 0.0
            else:
                damping = max(DAMPING_FACTOR * damping, natural)
        return False


def _natural_damping(size: float, predicted: float, d: Vector) -> float:
    """The damping that would about halve the step d."""
    return size * predicted / float(d @ d)
