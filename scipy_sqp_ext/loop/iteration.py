"""The one loop. It owns the limits, the test of each point, and who is told of it."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from scipy_sqp_ext._kernels.calls import OutOfEvaluationsError
from scipy_sqp_ext._kernels.interrupts import OutOfTimeError
from scipy_sqp_ext.loop.as_printed import TIGHTENING, verdict_as_printed
from scipy_sqp_ext.loop.case import Case, Outcome, WarmStart
from scipy_sqp_ext.loop.remedies import REMEDIES
from scipy_sqp_ext.loop.run import Run
from scipy_sqp_ext.loop.start import begin
from scipy_sqp_ext.loop.verdicts.ending import (
    at_iteration_limit,
    best_so_far,
    cut_short,
    diagnosis,
    verdict,
)
from scipy_sqp_ext.loop.verdicts.optimal import TIGHTEST_AT_KINK, Residuals
from scipy_sqp_ext.loop.verdicts.unbounded import is_unbounded
from scipy_sqp_ext.methods.bundle.algorithm import ProximalBundle
from scipy_sqp_ext.parts.method import Method, Stop
from scipy_sqp_ext.parts.sparse_hessian import SparseModel
from scipy_sqp_ext.problem.order import WrongOrderError
from scipy_sqp_ext.problem.problem import Problem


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
            if self.run is None:
                started = begin(self.problem, self.method, self.warm_start)
                if isinstance(started, Outcome):
                    return started
                self.run = started
                if self.observer is not None:
                    self.observer(started)
            elif self.run.nit and self.run.needs_review:  # A checkpoint is saved before that.
                self._review(self.run, None, self._measure(self.run))
            while (outcome := self._iterate(self.run)) is None:
                pass
            return outcome
        except WrongOrderError:  # It comes at most once.
            self.run = None
            self.problem.forget()
            return self.solve()
        except OutOfEvaluationsError:
            return cut_short(self.problem, self.run, Stop.EVALUATION_LIMIT)
        except OutOfTimeError:
            return cut_short(self.problem, self.run, Stop.TIME_LIMIT)

    def _iterate(self, run: Run) -> Outcome | None:
        problem, state, point = self.problem, run.state, run.state.point
        method, tolerance = self._at_kink() if run.is_at_kink else (self.method, self.tolerance)

        direction = method.direction(problem, state)
        if isinstance(direction, Stop):
            run.consider(point)
            return self._review(run, direction, self._measure(run))
        residuals = run.test.measure_with(problem, point, direction)
        run.consider(point, residuals.infeasibility)
        if residuals.is_within(problem, tolerance, direction.d, point):
            run.note_solution(direction)
            return self._review(run, Stop.SUCCESS, residuals)
        if is_unbounded(problem, run, residuals):
            return Outcome(Stop.UNBOUNDED, point, residuals)
        if run.nit >= self.maxiter:
            return at_iteration_limit(problem, run, tolerance)

        if isinstance(state.hessian, SparseModel):
            state.hessian.expect(direction)
        is_stalled = run.progress.is_stalled and method.safeguards
        stop = Stop.STALLED if is_stalled else method.step(problem, state, direction)
        if stop:
            run.progress.note_failure(point, direction.d)
            return self._review(run, stop, residuals)
        if state.point is point:  # A null step of the bundle method is no iteration.
            return None
        run.note_step(problem, point, direction.d, residuals)
        if self.observer is not None and self.observer(run):
            run.consider(state.point)
            return best_so_far(problem, run, Stop.CALLBACK)
        return self._review(run, None, residuals) if run.needs_review else None

    def _review(self, run: Run, stop: Stop | None, residuals: Residuals) -> Outcome | None:
        """Apply the first remedy that the evidence calls for, or else give the verdict."""
        case = Case(self.problem, self.method, run, self.tolerance, stop, residuals)
        if not self.method.safeguards:
            outcome = None if stop is None else verdict_as_printed(case)
            if case.has_passed and outcome is None:
                self.tolerance *= TIGHTENING
            return outcome
        if stop:
            case = diagnosis(case)
        for remedy in REMEDIES:
            if remedy(case):
                run.remedies.append(remedy.__name__)
                return None
        return None if stop is None else verdict(case)

    def _measure(self, run: Run) -> Residuals:
        return run.test.measure(self.problem, run.state.point, run.state.multipliers)

    def _at_kink(self) -> tuple[Method[Any, Any], float]:
        tolerance = max(self.tolerance, TIGHTEST_AT_KINK)
        return ProximalBundle(self.method.qp, tolerance), tolerance
