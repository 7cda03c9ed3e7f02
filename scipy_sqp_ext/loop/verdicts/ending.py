"""The outcome of a run that no remedy can take further."""

from __future__ import annotations

import math
import time
from dataclasses import replace

import numpy as np

from scipy_sqp_ext._kernels.interrupts import Deadline, OutOfTimeError
from scipy_sqp_ext.loop.case import Case, Outcome
from scipy_sqp_ext.loop.progress import SIGNIFICANT
from scipy_sqp_ext.loop.run import Run, rank
from scipy_sqp_ext.loop.verdicts.infeasible import is_infeasible
from scipy_sqp_ext.loop.verdicts.optimal import (
    ACCEPTABLE,
    DEFAULT_TOLERANCE,
    FEASIBILITY_SHARE,
    ROUGH_TOLERANCE,
    Basis,
    Residuals,
)
from scipy_sqp_ext.loop.verdicts.precision import at_limit_of_precision
from scipy_sqp_ext.loop.verdicts.unbounded import further_downhill, is_unbounded
from scipy_sqp_ext.methods.bundle.model import BundleState
from scipy_sqp_ext.parts.feasibility import is_nearly_feasible
from scipy_sqp_ext.parts.method import Stop
from scipy_sqp_ext.problem.point import UNKNOWN, Point
from scipy_sqp_ext.problem.problem import Problem

GRACE = 0.3  # seconds for the QPs that fit multipliers to the last point, once time is up


def diagnosis(case: Case) -> Case:
    """A closer look at a run whose method has complained. The iterate may pass after all."""
    problem, run, stop = case.problem, case.run, case.stop
    enough = max(case.tolerance, ACCEPTABLE)
    residuals = run.test.measure(problem, case.point, run.state.multipliers)
    if residuals.error > enough:  # Fitting multipliers can cost a large problem more than its run.
        residuals = run.test.measure_afresh(problem, case.point, run.state.multipliers)
    if stop == Stop.FRITZ_JOHN:
        if problem.differenced and not case.point.central:
            stop = Stop.STALLED  # Forward differences are too rough to show it.
    elif residuals.error <= enough or (case.point.central and residuals.rough <= ROUGH_TOLERANCE):
        stop = Stop.SUCCESS
    elif _has_measured_noise(problem) and (
        within_noise := at_limit_of_precision(replace(case, residuals=residuals))
    ):
        stop, residuals = Stop.SUCCESS, within_noise
    elif run.restarts and is_unbounded(problem, run, residuals, is_stuck=True):
        stop = Stop.UNBOUNDED
    elif stop != Stop.QP_FAILED or run.progress.least_error < math.inf:
        stop = Stop.STALLED  # The QP solver is not to blame if it worked until now.
    return replace(case, stop=stop, residuals=residuals)


def verdict(case: Case) -> Outcome:
    """Success at the iterate, or else the reason for failure and the best point."""
    problem, run = case.problem, case.run
    if case.stop in (Stop.UNBOUNDED, Stop.FRITZ_JOHN):
        return Outcome(case.stop, case.point, case.residuals)
    residuals = case.residuals if case.has_passed else at_limit_of_precision(case)
    if residuals is not None and not (is_beaten(case) or further_downhill(problem, run)):
        outcome = Outcome(Stop.SUCCESS, _point_to_return(case, residuals), residuals)
    elif is_infeasible(problem, run):
        return best_so_far(problem, run, Stop.INFEASIBLE)
    else:
        stop = Stop.QP_FAILED if case.stop == Stop.QP_FAILED else Stop.STALLED
        outcome = best_so_far(problem, run, stop)
    assert outcome.residuals is not None
    has_square = isinstance(run.state, BundleState) and bool((run.state.touching.power == 2).any())
    if is_nearly_feasible(problem, outcome.point) and case.method.is_fritz_john(
        problem, outcome.point, outcome.residuals.multipliers, has_square
    ):
        outcome.stop = Stop.FRITZ_JOHN
    return outcome


def _point_to_return(case: Case, residuals: Residuals) -> Point:
    """The best iterate, if a search that allows for noise has gone uphill from it.

    It is as good as the point that passed, to that noise. Its own slopes may straddle a jump.
    """
    problem, run = case.problem, case.run
    if residuals.basis is Basis.NOISE and run.best_rank < rank(case.point):
        return problem.convert(run.best)
    return case.point


def _has_measured_noise(problem: Problem) -> bool:
    """Whether the errors of both the values and the derivatives are known."""
    differences = problem.differences
    has_slopes = not problem.differenced or (differences.central and not differences.grain)
    return differences.is_noisy and (has_slopes or differences.error > 0)


def is_beaten(case: Case) -> bool:
    """Whether f was lower at a feasible point, by more than the iterate's accuracy explains."""
    problem, point, residuals = case.problem, case.point, case.residuals
    lowest = problem.lowest
    if lowest is None or lowest.raw_f >= point.raw_f:
        return False
    excess = lowest.excess * (lowest.units / problem.scale)[problem.n :]
    margin = (
        2 * np.abs(residuals.multipliers[problem.n :]) @ (excess + point.excess)
        + SIGNIFICANT * problem.f_noise(point)
        + max(case.tolerance * residuals.reference, residuals.imbalance)
        + FEASIBILITY_SHARE * DEFAULT_TOLERANCE * abs(point.f)
    )
    return bool(lowest.raw_f / problem.f_scale < point.f - margin)


def at_iteration_limit(problem: Problem, run: Run, tolerance: float) -> Outcome:
    """Asking for more digits than the iterations allow must not spoil a right answer."""
    outcome = best_so_far(problem, run, Stop.ITERATION_LIMIT)
    assert outcome.residuals is not None
    is_accurate = outcome.point.central or not problem.differenced
    if is_accurate and tolerance < outcome.residuals.error <= DEFAULT_TOLERANCE:
        outcome.stop = Stop.SUCCESS
    return outcome


def cut_short(problem: Problem, run: Run | None, stop: Stop) -> Outcome:
    """The outcome when a budget has run out, perhaps among the differences at a better point."""
    latest = problem.latest
    assert latest is not None
    if run is None:
        return Outcome(stop, latest, None)
    best = problem.convert(run.best)
    is_unfinished = latest.gradient is UNKNOWN and np.array_equal(latest.units, problem.scale)
    if is_unfinished and latest.f < math.inf and rank(latest) < rank(best):
        return Outcome(stop, latest, None)
    try:
        with Deadline(max(problem.objective.deadline, time.monotonic() + GRACE)):
            return best_so_far(problem, run, stop)
    except OutOfTimeError:
        return Outcome(stop, best, run.test.measure(problem, best, run.state.multipliers))


def best_so_far(problem: Problem, run: Run, stop: Stop) -> Outcome:
    """A failure, at the best point so far."""
    best = problem.convert(run.best)
    return Outcome(stop, best, run.test.measure_afresh(problem, best, run.state.multipliers))
