"""The one loop. It owns the start, the limits, the remedies for a stall, and the verdict."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from scipy_sqp_ext._kernels.points import largest, relative_length
from scipy_sqp_ext._typing import Matrix, Sides, Vector
from scipy_sqp_ext.engine.exact_hessian import ExactHessian
from scipy_sqp_ext.engine.kkt import (
    ACCEPTABLE,
    KKTTest,
    Residuals,
    is_nearly_feasible,
    passes_at_limit_of_precision,
    relative_violation,
)
from scipy_sqp_ext.engine.method import Method, State, Stop
from scipy_sqp_ext.engine.restoration import Restoration, find_pinned
from scipy_sqp_ext.engine.search import keeps_inequalities
from scipy_sqp_ext.engine.subproblems import fitted_multipliers
from scipy_sqp_ext.problem.functions import OutOfEvaluationsError, OutOfTimeError
from scipy_sqp_ext.problem.point import UNKNOWN, Point
from scipy_sqp_ext.problem.probing import calibrate, probe_sizes, redifferentiated
from scipy_sqp_ext.problem.problem import Problem

CENTRAL_BELOW = 1e-4  # the KKT error at which forward differences stop being enough
IDLE_ITERATIONS = 8  # this many without progress are a stall
CRAWL = 1e-9  # a step this short, relative to x, is no progress
MOST_RESTARTS = 20
MOVED = 1e-7  # a restart that got no further than this, relative to x, is not repeated
USABLE_VIOLATION = 1e-6  # below this, the better of two points is the one with less f
FAR, BOTTOMLESS = 1e13, 1e30  # sizes of x and of -f that only an unbounded problem reaches
MISJUDGED = 64.0  # differences are taken again if a variable proves this much smaller
SADDLE_PROBES = (0.01, 0.3)


@dataclass(frozen=True)
class WarmStart:
    """What an earlier run had learnt, in the user's units."""

    hessian: Matrix
    multipliers: Vector
    working_set: Sides


@dataclass
class Run:
    """All that the loop carries from one iteration to the next."""

    state: State
    best: Point
    test: KKTTest = field(default_factory=KKTTest)
    nit: int = 0
    restarts: int = 0
    restart_x: Vector = field(default_factory=lambda: UNKNOWN)
    calibration_x: Vector = field(default_factory=lambda: UNKNOWN)
    idle: int = 0
    least_error: float = math.inf
    least_violation: float = math.inf
    infeasible_for: int = 0


@dataclass(frozen=True)
class Outcome:
    """How a run ended. `residuals` is None if the point's derivatives are not known."""

    stop: Stop
    point: Point
    residuals: Residuals | None


class Loop:
    """Runs a method on a problem.

    `observer` is told of each iterate, and ends the run by returning true. `run` may be set
    beforehand, to go on from a checkpoint.
    """

    def __init__(
        self,
        problem: Problem,
        method: Method[Any, Any],
        tolerance: float,
        maxiter: float,
        observer: Callable[[Run], bool] | None = None,
        warm_start: WarmStart | None = None,
    ) -> None:
        self.problem, self.method = problem, method
        self.tolerance, self.maxiter = tolerance, maxiter
        self.observer, self.warm_start = observer, warm_start
        self.run: Run | None = None
        self._start = problem.at(problem.x0)
        self._restoration: Restoration | None = None

    def solve(self) -> Outcome:
        """Iterate to the end."""
        try:
            if self.run is None and (failure := self._begin()):
                return failure
            assert self.run is not None
            while (outcome := self._iterate(self.run)) is None:
                pass
        except OutOfEvaluationsError:
            return self._give_up(Stop.EVALUATION_LIMIT)
        except OutOfTimeError:
            return self._give_up(Stop.TIME_LIMIT)
        point, residuals = outcome.point, outcome.residuals
        if (
            outcome.stop in (Stop.SUCCESS, Stop.STALLED, Stop.QP_FAILED)
            and residuals is not None
            and self.method.is_fritz_john(self.problem, point, residuals.multipliers)
            and is_nearly_feasible(self.problem, point)
        ):
            return Outcome(Stop.FRITZ_JOHN, point, residuals)
        return outcome

    def _iterate(self, run: Run) -> Outcome | None:
        problem, state, point = self.problem, run.state, run.state.point
        direction = self.method.direction(problem, state)
        if isinstance(direction, Stop):
            return self._recover(run, direction)

        residuals = run.test.measure(problem, point, direction.multipliers)
        if residuals.error <= self.tolerance:
            state.working_set = direction.solution.working_set
            return self._confirm(run, residuals)
        if run.nit >= self.maxiter:
            return self._give_up(Stop.ITERATION_LIMIT)
        if self._is_idle(run, residuals):
            return self._recover(run, Stop.STALLED)
        if residuals.error < CENTRAL_BELOW:
            problem.differences.central = True

        if stop := self.method.step(problem, state, direction):
            return self._recover(run, stop)
        run.nit += 1
        self._note_step(run, point)
        if self.observer is not None and self.observer(run):
            return self._give_up(Stop.CALLBACK)
        if self._is_unbounded(state.point):
            return Outcome(Stop.UNBOUNDED, state.point, residuals)
        return None

    # Starting

    def _begin(self) -> Outcome | None:
        problem, point = self.problem, self._start
        if not (point.violation < math.inf and problem.linearise(point)):
            return Outcome(Stop.NOT_FINITE, point, None)
        if (
            problem.stays_feasible
            and point.excess[~(problem.curved & problem.equal)[problem.n :]].any()
        ):
            point, restored = self._restore(
                self._rescaled(point), ~(problem.curved & problem.equal)[problem.n :]
            )
            if not restored:
                return Outcome(Stop.INFEASIBLE, point, None)
        self._start = point
        if problem.stays_feasible and problem.differenced:
            find_pinned(problem, point)
        if not problem.differentiate(point):
            return Outcome(Stop.NOT_FINITE, point, None)
        point = self._start = self._rescaled(point)
        self.run = run = Run(self.fresh_state(point, self.warm_start), point)
        run.restart_x = point.raw_x
        if self.warm_start is not None:
            # The start is near a solution, so its gradient says little about the problem's slopes.
            run.test.steepest = float(run.state.hessian.matrix.diagonal().min()) * problem.f_scale
        return None

    def _rescaled(self, point: Point) -> Point:
        """The point in units that suit it, with its differences taken in them."""
        problem = self.problem
        for _ in range(3):
            before, old_scale = (
                probe_sizes(problem, point) if problem.differenced else None,
                problem.scale,
            )
            point = problem.rescale(point)
            if self.run is not None:
                self.run.best = problem.convert(self.run.best, old_scale)
            if before is None or (before < MISJUDGED * probe_sizes(problem, point)).all():
                break
            point = redifferentiated(problem, point) or point
        return point

    def fresh_state(self, point: Point, warm: WarmStart | None = None) -> State:
        """The method's state at a point, with nothing learnt unless `warm` is given."""
        problem, method = self.problem, self.method
        total = problem.n + problem.m
        state = State(
            point, method.quasi_newton(problem.n), np.zeros(total), np.zeros(total, np.int8)
        )
        if warm is not None:
            unit = problem.scale[: problem.n]
            state.hessian.adopt(warm.hessian * np.outer(unit, unit) / problem.f_scale)
            state.multipliers = warm.multipliers * problem.scale / problem.f_scale
            state.working_set = warm.working_set
        if method.uses_hessians and problem.has_hessians:
            if warm is None:
                fit = fitted_multipliers(problem, point)
                state.multipliers, state.working_set = fit.multipliers, fit.working_set
            state.hessian = ExactHessian(np.eye(problem.n))
            state.hessian.update(problem, point, point, state.multipliers, state.working_set)
        if problem.stays_feasible:
            find_pinned(problem, point)
        return method.start(problem, state)

    def _restore(self, point: Point, rows: np.typing.NDArray[np.bool_]) -> tuple[Point, bool]:
        self._restoration = restoration = Restoration(self.problem, rows, point)
        restored = restoration.run()
        self._restoration = None
        return restoration.best, restored

    # Watching

    def _note_step(self, run: Run, old: Point) -> None:
        problem, new = self.problem, run.state.point
        run.test.note_step(problem, old, new, run.state.multipliers)
        if self._rank(new) <= self._rank(run.best):
            run.best = new
        changed = abs(new.f - old.f) > 10 * problem.f_noise(new)
        if changed and relative_length(new.x - old.x, new.x) > CRAWL:
            run.idle = 0

    def _rank(self, point: Point) -> tuple[float, float]:
        """Feasible points come first, in order of f, and then the others, in order of violation."""
        usable = relative_violation(self.problem, point) <= USABLE_VIOLATION
        return 0.0 if usable else point.violation, point.f

    def _is_idle(self, run: Run, residuals: Residuals) -> bool:
        run.idle += 1
        if residuals.error < run.least_error / 2:
            run.idle, run.least_error = 0, residuals.error
        violation = run.state.point.violation
        run.infeasible_for += 1
        if residuals.infeasibility < 1e-4 or violation < run.least_violation / 2:
            run.infeasible_for, run.least_violation = (
                0,
                violation if residuals.infeasibility >= 1e-4 else math.inf,
            )
        return run.idle > IDLE_ITERATIONS or run.infeasible_for > 40

    def _is_unbounded(self, point: Point) -> bool:
        problem = self.problem
        if not point.f < min(self._start.f, 0) - 1:
            return False
        far = largest(point.raw_x) > FAR * max(largest(problem.x0), 1.0)
        return (
            far or point.raw_f < -BOTTOMLESS * max(abs(self._start.raw_f), 1)
        ) and is_nearly_feasible(problem, point)

    # Ending

    def _confirm(self, run: Run, residuals: Residuals) -> Outcome | None:
        """Success, unless the test was passed on doubtful differences or at a saddle."""
        point = run.state.point
        if self._sharpen_differences(run):
            return None
        if (
            self.problem.differenced
            and self._differences_are_lost(point, residuals)
            and self._calibrate(run, residuals)
        ):
            return None
        if (
            run.nit == run.restarts == 0
            and not residuals.multipliers.any()
            and (lower := self._downhill_of(point))
        ):
            self._restart(run, lower)
            return None
        return Outcome(Stop.SUCCESS, point, residuals)

    def _differences_are_lost(self, point: Point, residuals: Residuals) -> bool:
        problem = self.problem
        if problem.objective not in problem.differenced:
            return False
        step = problem.differences.precision ** (1 / 3)
        return (not point.gradient.any() and point.f != 0) or problem.f_noise(
            point
        ) / step > 1e-4 * residuals.reference

    def _downhill_of(self, point: Point) -> Point | None:
        """A better point near one where the gradient vanishes, which may well be a maximum."""
        problem, random = self.problem, np.random.default_rng(0)
        for length in SADDLE_PROBES:
            jump = length * point.sizes * random.uniform(0.5, 1, problem.n)
            for signs in (1, -1, np.resize([1, -1], problem.n)):
                trial = problem.move(point, signs * jump)
                if (
                    trial.violation <= point.violation
                    and keeps_inequalities(problem, point, trial)
                    and problem.evaluate(trial) < point.f - problem.f_noise(point)
                    and problem.differentiate(trial)
                ):
                    return trial
        return None

    def _recover(self, run: Run, stop: Stop) -> Outcome | None:
        """The method can do no more. Try each remedy in turn, and then judge the point."""
        problem, point = self.problem, run.state.point
        run.idle = run.infeasible_for = 0
        if self._sharpen_differences(run):
            return None
        residuals = run.test.measure_afresh(problem, point, run.state.multipliers)
        if stop == Stop.FRITZ_JOHN:
            return Outcome(stop, point, residuals)
        if residuals.error <= max(self.tolerance, ACCEPTABLE):
            return self._confirm(run, residuals)
        if run.restarts < MOST_RESTARTS:
            if not is_nearly_feasible(problem, point):
                point, restored = self._restore(point, np.ones(problem.m, bool))
                usable = (
                    not problem.stays_feasible
                    or keeps_inequalities(problem, run.state.point, point)
                    or restored
                )
                if usable and problem.differentiate(point):
                    if restored or is_nearly_feasible(problem, point):
                        return self._restart(run, point)
                    run.best = min(run.best, point, key=self._rank)
                if not is_nearly_feasible(problem, run.best):
                    return self._give_up(stop if restored else Stop.INFEASIBLE)
                return self._restart(run, run.best)
            if self._has_moved(point, run.restart_x):
                return self._restart(run, point)
            if problem.differenced and self._calibrate(run, residuals):
                return None
        if passes_at_limit_of_precision(problem, point, residuals):
            if (
                run.nit == 0
                and run.restarts < MOST_RESTARTS
                and (lower := self._downhill_of(point))
            ):
                return self._restart(run, lower)
            return Outcome(Stop.SUCCESS, point, residuals)
        return self._give_up(Stop.STALLED if stop == Stop.INFEASIBLE else stop)

    def _has_moved(self, point: Point, raw_x: Vector) -> bool:
        return (
            raw_x is UNKNOWN
            or relative_length(raw_x / self.problem.scale[: self.problem.n] - point.x, point.x)
            > MOVED
        )

    def _sharpen_differences(self, run: Run) -> bool:
        """Replace forward differences at the point by central ones, if it still has them."""
        problem, point = self.problem, run.state.point
        if point.central or not any(group.scheme is None for group in problem.differenced):
            return False
        problem.differences.central = point.central = True
        run.state.point = redifferentiated(problem, point) or point
        run.least_error = math.inf
        return True

    def _calibrate(self, run: Run, residuals: Residuals) -> bool:
        point = run.state.point
        if not self._has_moved(point, run.calibration_x) or run.restarts >= MOST_RESTARTS:
            return False
        run.calibration_x = point.raw_x
        self._restart(run, calibrate(self.problem, point, residuals.multipliers) or point)
        return True

    def _restart(self, run: Run, point: Point) -> None:
        """Start the method again from a point, in new units and with a new Hessian model."""
        run.best = min(run.best, point, key=self._rank)
        point = self._rescaled(point)
        run.state = self.fresh_state(point)
        run.restarts, run.restart_x = run.restarts + 1, point.raw_x
        run.idle, run.least_error, run.least_violation = 0, math.inf, math.inf

    def _give_up(self, stop: Stop) -> Outcome:
        """End at the best point so far."""
        problem, run = self.problem, self.run
        if run is None:
            return Outcome(stop, self._restoration.best if self._restoration else self._start, None)
        residuals = run.test.measure_afresh(problem, run.best, run.state.multipliers)
        # Asking for more digits than the iterations allow must not spoil a right answer.
        if (
            stop == Stop.ITERATION_LIMIT
            and self.tolerance < residuals.error <= 1e-7
            and (run.best.central or not problem.differenced)
        ):
            stop = Stop.SUCCESS
        return Outcome(stop, run.best, residuals)
