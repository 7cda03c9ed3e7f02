"""What happens when a point passes the test, or the method can do no more."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from scipy_sqp_ext._kernels.points import largest, relative_length
from scipy_sqp_ext._typing import Vector
from scipy_sqp_ext.engine import differencing
from scipy_sqp_ext.engine.exact_hessian import ExactHessian
from scipy_sqp_ext.engine.kkt import (
    ACCEPTABLE,
    DEFAULT_TOLERANCE,
    NOISIEST,
    Residuals,
    at_limit_of_precision,
    is_nearly_feasible,
)
from scipy_sqp_ext.engine.method import Method, Stop
from scipy_sqp_ext.engine.nearby import downhill, measure_noise
from scipy_sqp_ext.engine.progress import Progress
from scipy_sqp_ext.engine.restoration import Restoration
from scipy_sqp_ext.engine.run import Outcome, Run, rank
from scipy_sqp_ext.engine.search import may_call
from scipy_sqp_ext.engine.start import fresh_state, rescaled
from scipy_sqp_ext.engine.unbounded import is_unbounded, onward
from scipy_sqp_ext.problem.calibration import calibrate
from scipy_sqp_ext.problem.point import UNKNOWN, Point
from scipy_sqp_ext.problem.problem import Problem

MOST_RESTARTS = 20
MOST_FAILED_RESTORATIONS = 2
TINY_VIOLATION = 1e-10  # in both the user's units and those of the start
OUTGROWN = 1e4  # a change in x, relative to its size when the units were chosen
INFLATED = 1e12  # a fall in a row's unit that no move of x explains
MOVED = 1e-7  # a remedy is not repeated within this distance, relative to x
LONG_WAY = 0.1  # relative to x


@dataclass(slots=True)
class Judge:
    """Gives a run its `Outcome`, or else None after a remedy that lets it go on."""

    problem: Problem
    method: Method[Any, Any]
    run: Run
    tolerance: float

    def confirm(self, residuals: Residuals) -> Outcome | None:
        """The point has passed: success, unless the differences are in doubt."""
        problem, run = self.problem, self.run
        if problem.differenced:
            if differencing.sharpen(problem, run):
                return None
            if differencing.are_in_doubt(problem, run, residuals):
                if self._calibrate(residuals):
                    return None
                slope = max(residuals.reference * problem.f_scale, run.test.steepest)
                if problem.differences.error > NOISIEST * slope:
                    return self.give_up(Stop.STALLED)
        return self._succeed(residuals)

    def recover(self, stop: Stop) -> Outcome | None:
        """The method is stuck. Try each remedy in turn, and then judge the point."""
        problem, run, point = self.problem, self.run, self.run.state.point
        if stop == Stop.QP_FAILED and run.progress.least_error < math.inf:
            stop = Stop.STALLED  # The solver worked until the model broke down.
        run.progress = Progress()
        if differencing.sharpen(problem, run):
            return None
        residuals = run.test.measure_afresh(problem, point, run.state.multipliers)
        if stop == Stop.FRITZ_JOHN:
            return Outcome(stop, point, residuals)
        if residuals.error <= max(self.tolerance, ACCEPTABLE):
            return self.confirm(residuals)
        if run.restarts and is_unbounded(problem, run, residuals, is_stuck=True):
            return Outcome(Stop.UNBOUNDED, point, residuals)
        if run.restarts < MOST_RESTARTS:
            if not is_nearly_feasible(problem, point):
                return self._restore()
            if self._try_afresh(residuals):
                return None
        if not self._is_in_valley(residuals) and (
            passed := at_limit_of_precision(problem, point, residuals)
        ):
            return self._succeed(passed)
        return self.give_up(Stop.STALLED if stop == Stop.INFEASIBLE else stop)

    def renew_units(self) -> bool:
        """Restart if x has outgrown a small unit, which may have come from noise at the start."""
        run, point = self.run, self.run.state.point
        unit = point.units[: point.x.size]
        then = (run.restart_x if run.restarts else run.first_x) / unit
        is_outgrown = relative_length((point.x - then) * (unit < 1), then) > OUTGROWN
        # New units would make a runaway violation look small.
        if is_outgrown and run.restarts < MOST_RESTARTS and is_nearly_feasible(self.problem, point):
            self._restart(point)
            return True
        return False

    def give_up(self, stop: Stop) -> Outcome:
        """End at the best point so far."""
        problem, run, latest = self.problem, self.run, self.problem.latest
        run.adopt_units(problem)
        # A budget may have run out among the differences at a better point.
        if (
            latest is not None
            and latest.gradient is UNKNOWN
            and np.array_equal(latest.units, problem.scale)
        ):
            is_cut_short = stop in (Stop.EVALUATION_LIMIT, Stop.TIME_LIMIT)
            if is_cut_short and latest.f < math.inf and rank(problem, latest) < run.best_rank:
                return Outcome(stop, latest, None)
        residuals = run.test.measure_afresh(problem, run.best, run.state.multipliers)
        # Asking for more digits than the iterations allow must not spoil a right answer.
        is_right = self.tolerance < residuals.error <= DEFAULT_TOLERANCE
        if (
            stop == Stop.ITERATION_LIMIT
            and is_right
            and (run.best.central or not problem.differenced)
        ):
            stop = Stop.SUCCESS
        return Outcome(stop, run.best, residuals)

    def _succeed(self, residuals: Residuals) -> Outcome | None:
        """Success, unless a lower point lies further along the path, or beside a flat start."""
        problem, run, point = self.problem, self.run, self.run.state.point
        if lower := onward(problem, run):
            if run.restarts >= MOST_RESTARTS or not problem.differentiate(lower):
                return self.give_up(Stop.STALLED)
            self._restart(lower)
            return None
        is_suspect = not largest(residuals.multipliers) and run.restarts < MOST_RESTARTS
        if (
            is_suspect
            and not self._is_away_from(run.first_x)
            and (lower := downhill(problem, point))
        ):
            self._restart(lower)
            return None
        return Outcome(Stop.FRITZ_JOHN if run.test.is_singular else Stop.SUCCESS, point, residuals)

    def _try_afresh(self, residuals: Residuals) -> bool:
        """Restart from a feasible point, if anything would be different this time."""
        problem, run, point = self.problem, self.run, self.run.state.point
        # Noise moves the point a little at every restart, which must not put calibration off.
        if problem.differenced and run.restarts >= 2 and self._calibrate(residuals):
            return True
        is_noisier = not problem.differenced and measure_noise(problem, point, residuals)
        if is_noisier or self._is_away_from(run.restart_x):
            self._restart(point)
            return True
        if isinstance(run.state.hessian, ExactHessian):
            self._restart(point, exact=False)
            return True
        return bool(problem.differenced) and self._calibrate(residuals)

    def _is_in_valley(self, residuals: Residuals) -> bool:
        """Whether the run has come far and is as steep as ever, which no curvature excuses."""
        is_steep = residuals.imbalance * self.problem.f_scale > NOISIEST * self.run.test.steepest
        return is_steep and self._is_away_from(self.run.first_x, LONG_WAY)

    def _restore(self) -> Outcome | None:
        problem, run = self.problem, self.run
        restoration = Restoration(problem, np.ones(problem.m, bool), run.state.point)
        restored = restoration.run()
        point = restoration.best
        run.adopt_units(problem)
        run.state.point = stuck = problem.convert(run.state.point)
        if (restored or may_call(problem, stuck, point)) and problem.differentiate(point):
            run.consider(problem, point)
            if restored or is_nearly_feasible(problem, point):
                self._restart(point)
                return None
        run.failed_restorations += 1
        if not (restored or self._is_only_degenerate(run.best)):
            return self.give_up(Stop.INFEASIBLE)
        if run.failed_restorations > MOST_FAILED_RESTORATIONS:
            return self.give_up(Stop.STALLED)
        self._restart(run.best)
        return None

    def _is_only_degenerate(self, point: Point) -> bool:
        """Whether a violation looks large only because its row's gradient is vanishing too."""
        n = self.problem.n
        raw = point.excess * point.units[n:]
        is_tiny = (raw <= TINY_VIOLATION * np.minimum(self.run.first_units[n:], 1)).all()
        return bool(is_tiny) or is_nearly_feasible(self.problem, point)

    def _restart(self, point: Point, exact: bool = True) -> None:
        """Start the method again from a point, in new units and with a new Hessian model."""
        problem, run = self.problem, self.run
        run.consider(problem, point)
        point = rescaled(problem, point)
        run.adopt_units(problem)
        run.state = fresh_state(problem, self.method, point, exact=exact)
        run.restarts, run.restart_x, run.progress = run.restarts + 1, point.raw_x, Progress()

    def _is_away_from(self, raw_x: Vector, distance: float = MOVED) -> bool:
        x, unit = self.run.state.point.x, self.problem.scale[: self.problem.n]
        return raw_x is UNKNOWN or relative_length(raw_x / unit - x, x) > distance

    def _calibrate(self, residuals: Residuals) -> bool:
        run, point = self.run, self.run.state.point
        if not self._is_away_from(run.calibration_x) or run.restarts >= MOST_RESTARTS:
            return False
        self._restart(calibrate(self.problem, point, residuals.multipliers) or point)
        # A row's unit that came from overshooting probes has hidden their errors. Look again.
        shrinkage = (point.units / self.problem.scale)[self.problem.n :]
        run.calibration_x = UNKNOWN if (shrinkage > INFLATED).any() else point.raw_x
        return True
