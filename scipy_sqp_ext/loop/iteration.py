"""The one loop. It owns the limits, the test of each point, and who is told of it."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from scipy_sqp_ext._kernels.points import relative_length
from scipy_sqp_ext.loop.progress import Progress
from scipy_sqp_ext.loop.remedies import REMEDIES
from scipy_sqp_ext.loop.remedies.central import back_to_forward
from scipy_sqp_ext.loop.run import Case, Outcome, Run, WarmStart
from scipy_sqp_ext.loop.start import MOST_RESTARTS, begin, restart
from scipy_sqp_ext.loop.verdicts.ending import best_so_far, verdict
from scipy_sqp_ext.loop.verdicts.optimal import ACCEPTABLE, DEFAULT_TOLERANCE, Residuals
from scipy_sqp_ext.loop.verdicts.unbounded import is_unbounded
from scipy_sqp_ext.parts.feasibility import is_nearly_feasible, relative_violation
from scipy_sqp_ext.loop.remedies.sampling import sample_gradients
from scipy_sqp_ext.methods.bundle.algorithm import BundleState, ProximalBundle
from scipy_sqp_ext.qp.active_set import ActiveSetSolver
from scipy_sqp_ext.parts.method import Method, Stop
from scipy_sqp_ext.problem.functions import OutOfEvaluationsError, OutOfTimeError
from scipy_sqp_ext.problem.model import WrongOrderError
from scipy_sqp_ext.problem.problem import Problem

SLOW_ESCAPE = 60  # iterations after which a run that is still running away counts as stuck
RUNAWAY = 1e3  # in scaled units: below this, neither unboundedness nor the units are in question
OUTGROWN = 1e4  # a change in x, relative to its size when the units were chosen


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
            try:
                return self._solve()
            except WrongOrderError:  # It comes at most once.
                self.run = None
                self.problem.forget()
                return self._solve()
        except OutOfEvaluationsError:
            return self._cut_short(Stop.EVALUATION_LIMIT)
        except OutOfTimeError:
            return self._cut_short(Stop.TIME_LIMIT)

    def _solve(self) -> Outcome:
        if self.run is None:
            started = begin(self.problem, self.method, self.warm_start)
            if isinstance(started, Outcome):
                return started
            self.run = started
            if self.observer is not None:
                self.observer(started)
        while (outcome := self._iterate(self.run)) is None:
            pass
        return outcome

    def _iterate(self, run: Run) -> Outcome | None:
        problem, state, point = self.problem, run.state, run.state.point
        if type(state) is BundleState:
            return self._iterate_at_kink(run)
        direction = self.method.direction(problem, state)
        multipliers = state.multipliers if isinstance(direction, Stop) else direction.multipliers
        residuals = run.test.measure(problem, point, multipliers)
        run.consider(problem, point, residuals.infeasibility)
        if residuals.error <= self.tolerance and not isinstance(direction, Stop):
            state.working_set = direction.solution.working_set
            return self._halt(run, Stop.SUCCESS, residuals)
        is_suspect = run.restarts or point.size > RUNAWAY or point.f < -RUNAWAY
        if is_suspect and is_unbounded(problem, run, residuals, is_stuck=run.nit >= SLOW_ESCAPE):
            return Outcome(Stop.UNBOUNDED, point, residuals)
        if isinstance(direction, Stop):
            return self._stuck(run, direction)
        if run.nit >= self.maxiter:
            outcome = best_so_far(problem, run, Stop.ITERATION_LIMIT)
            if self.tolerance < outcome.residuals.error <= DEFAULT_TOLERANCE:
                outcome.stop = Stop.SUCCESS
            return outcome
        if point.size > RUNAWAY and self._renew_units(run, residuals):
            return None
        if run.progress.is_stalled:
            return self._stuck(run, Stop.STALLED)
        if problem.differenced:
            length = relative_length(direction.d, point.x)
            if residuals.rough <= 1e-5 and length <= 10 * self.tolerance:
                state.working_set = direction.solution.working_set
                return self._halt(run, Stop.SUCCESS, residuals)
            if run.progress.crawls >= 2:
                return self._stuck(run, Stop.STALLED)

        if stop := self.method.step(problem, state, direction):
            run.progress.trouble = direction.d * (1e-5 / (relative_length(direction.d, point.x) or 1))
            return self._stuck(run, stop)
        run.nit += 1
        run.test.note_step(problem, point, state.point, state.multipliers)
        run.progress.note_step(problem, point, state.point, residuals)
        if point.central:
            back_to_forward(problem, run, residuals)
        if self.observer is not None and self.observer(run):
            run.consider(problem, state.point)
            return best_so_far(problem, run, Stop.CALLBACK)
        is_sharp = run.test.curvature > 30 * run.test.steepest
        if run.progress.suspects_kink(point, state.point, direction.d, is_sharp):
            if sample_gradients(Case(problem, self.method, run, self.tolerance, Stop.STALLED, residuals)):
                run.remedies.append("sample_gradients")
        return None

    def _iterate_at_kink(self, run):
        problem, state, point = self.problem, run.state, run.state.point
        tolerance = max(self.tolerance, 1e-8)
        method = ProximalBundle(ActiveSetSolver(), tolerance)
        direction = method.direction(problem, state)
        run.consider(problem, point)
        if isinstance(direction, Stop):
            return self._stuck(run, direction)
        optimality = max(direction.error, direction.remoteness)
        distance = relative_violation(point)
        import os
        if os.environ.get("DBG"): print(f"   f {point.raw_f:.10g} viol {point.violation:.1e} {distance:.1e} err {direction.error:.1e} rem {direction.remoteness:.1e} mu {state.proximity:.1e} cuts {state.cuts.owners.size} d {abs(direction.d).max():.1e} nfev {problem.objective.count} {direction.relaxed}")
        residuals = Residuals(max(optimality, distance), optimality, distance, optimality * direction.slope, direction.slope, math.inf, direction.multipliers, direction.lagrangian_gradient)
        if residuals.error <= tolerance:
            return self._halt(run, Stop.SUCCESS, residuals)
        if run.nit >= self.maxiter:
            return best_so_far(problem, run, Stop.ITERATION_LIMIT)
        if stop := method.step(problem, state, direction):
            if residuals.error <= ACCEPTABLE:
                return self._halt(run, Stop.SUCCESS, residuals)
            return self._stuck(run, stop)
        if state.point is not point:
            run.nit += 1
            if self.observer is not None and self.observer(run):
                run.consider(problem, state.point)
                return best_so_far(problem, run, Stop.CALLBACK)
        return None

    def _renew_units(self, run: Run, residuals: Residuals) -> bool:
        point = run.state.point
        unit = point.units[: point.x.size]
        then = (run.restart_x if run.restarts else run.first_x) / unit
        is_outgrown = relative_length((point.x - then) * (unit < 1), then) > OUTGROWN
        case = Case(self.problem, self.method, run, self.tolerance, Stop.STALLED, residuals)
        return is_outgrown and is_nearly_feasible(self.problem, point) and restart(case, point)

    def _stuck(self, run: Run, stop: Stop) -> Outcome | None:
        problem, point = self.problem, run.state.point
        if stop == Stop.QP_FAILED and run.progress.least_error < math.inf:
            stop = Stop.STALLED  # The solver worked until the model broke down.
        residuals = run.test.measure_afresh(problem, point, run.state.multipliers)
        if stop == Stop.FRITZ_JOHN and (point.central or not problem.differenced):
            return Outcome(stop, point, residuals)
        if residuals.error <= max(self.tolerance, ACCEPTABLE) or residuals.rough <= 1e-5:
            stop = Stop.SUCCESS
        elif run.restarts and is_unbounded(problem, run, residuals, is_stuck=True):
            return Outcome(Stop.UNBOUNDED, point, residuals)
        return self._halt(run, stop, residuals)

    def _halt(self, run: Run, stop: Stop, residuals: Residuals) -> Outcome | None:
        """None if a remedy lets the run go on."""
        case = Case(self.problem, self.method, run, self.tolerance, stop, residuals)
        for remedy in REMEDIES:
            if remedy(case):
                run.remedies.append(remedy.__name__)
                return None
        return verdict(case)

    def _cut_short(self, stop: Stop) -> Outcome:
        if self.run is not None:
            return best_so_far(self.problem, self.run, stop)
        assert self.problem.latest is not None
        return Outcome(stop, self.problem.latest, None)
