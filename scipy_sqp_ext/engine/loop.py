"""The one loop. It owns the limits, the test of each point, and who is told of it."""

from __future__ import annotations

import time
from collections.abc import Callable
from contextlib import nullcontext
from dataclasses import dataclass
from typing import Any

from scipy_sqp_ext._kernels.interrupts import Deadline, OutOfTimeError
from scipy_sqp_ext.engine import differencing
from scipy_sqp_ext.engine.kkt import is_nearly_feasible
from scipy_sqp_ext.engine.method import Method, Stop
from scipy_sqp_ext.engine.run import Outcome, Run, WarmStart
from scipy_sqp_ext.engine.start import begin
from scipy_sqp_ext.engine.unbounded import is_unbounded
from scipy_sqp_ext.engine.verdict import Judge
from scipy_sqp_ext.problem.functions import OutOfEvaluationsError
from scipy_sqp_ext.problem.problem import Problem

SLOW_ESCAPE = 60  # iterations after which a run that is still running away counts as stuck
GRACE = 0.3  # seconds for the QPs that fit multipliers to the last point, once time is up
RUNAWAY = 1e3  # in scaled units: below this, neither unboundedness nor the units are in question


@dataclass
class Loop:
    """Runs a method on a problem.

    `observer` is told of the start and of each iterate, and ends the run by returning true.
    `run` may be set beforehand, to go on from a checkpoint.
    """

    problem: Problem
    method: Method[Any, Any]
    tolerance: float
    maxiter: float
    observer: Callable[[Run], bool] | None = None
    warm_start: WarmStart | None = None
    run: Run | None = None

    def solve(self) -> Outcome:
        """Iterate to the end."""
        try:
            return self._solve()
        except OutOfEvaluationsError:
            return self._cut_short(Stop.EVALUATION_LIMIT)
        except OutOfTimeError:
            return self._cut_short(Stop.TIME_LIMIT)

    def _solve(self) -> Outcome:
        problem, method = self.problem, self.method
        if self.run is None:
            started = begin(problem, method, self.warm_start)
            if isinstance(started, Outcome):
                return started
            self.run = started
            if self.observer is not None:
                self.observer(started)
        judge = Judge(problem, method, self.run, self.tolerance)
        while (outcome := self._iterate(self.run, judge)) is None:
            pass
        point, residuals = outcome.point, outcome.residuals
        if (
            outcome.stop in (Stop.SUCCESS, Stop.STALLED, Stop.QP_FAILED)
            and residuals is not None
            and (outcome.stop == Stop.SUCCESS or is_nearly_feasible(problem, point))
            and method.is_fritz_john(problem, point, residuals.multipliers)
        ):
            return Outcome(Stop.FRITZ_JOHN, point, residuals)
        return outcome

    def _iterate(self, run: Run, judge: Judge) -> Outcome | None:
        problem, state, point = self.problem, run.state, run.state.point
        direction = self.method.direction(problem, state)
        multipliers = state.multipliers if isinstance(direction, Stop) else direction.multipliers
        residuals = run.test.measure(problem, point, multipliers)
        run.consider(problem, point, residuals.infeasibility)
        if residuals.error <= self.tolerance and not isinstance(direction, Stop):
            state.working_set = direction.solution.working_set
            return judge.confirm(residuals)
        is_suspect = run.restarts or point.size > RUNAWAY or point.f < -RUNAWAY
        if is_suspect and is_unbounded(problem, run, residuals, is_stuck=run.nit >= SLOW_ESCAPE):
            return Outcome(Stop.UNBOUNDED, point, residuals)
        if isinstance(direction, Stop):
            return judge.recover(direction)
        if run.nit >= self.maxiter:
            return judge.give_up(Stop.ITERATION_LIMIT)
        if point.size > RUNAWAY and judge.renew_units():
            return None
        if run.progress.is_stalled:
            return judge.recover(Stop.STALLED)
        if problem.differenced:
            if differencing.is_wandering(run, residuals):
                return judge.recover(Stop.STALLED)
            if differencing.anticipate(problem, run, residuals):
                return None

        if stop := self.method.step(problem, state, direction):
            return judge.recover(stop)
        run.nit += 1
        run.test.note_step(problem, point, state.point, state.multipliers)
        run.progress.note_step(problem, point, state.point, residuals)
        if problem.differenced:
            differencing.economise(problem, run, point, residuals)
        if self.observer is not None and self.observer(run):
            run.consider(problem, state.point)
            return judge.give_up(Stop.CALLBACK)
        return None

    def _cut_short(self, stop: Stop) -> Outcome:
        if (run := self.run) is not None:
            is_late = stop == Stop.TIME_LIMIT
            try:
                with Deadline(time.monotonic() + GRACE) if is_late else nullcontext():
                    return Judge(self.problem, self.method, run, self.tolerance).give_up(stop)
            except OutOfTimeError:
                residuals = run.test.measure(self.problem, run.best, run.state.multipliers)
                return Outcome(stop, run.best, residuals)
        assert self.problem.latest is not None
        return Outcome(stop, self.problem.latest, None)
