"""The option ``check_derivatives``: the user's first derivatives against differences."""

from __future__ import annotations

from copy import copy

import numpy as np

from scipy_sqp_ext import linalg
from scipy_sqp_ext._kernels.calls import OutOfEvaluationsError
from scipy_sqp_ext._kernels.interrupts import OutOfTimeError
from scipy_sqp_ext._typing import Mask, Matrix
from scipy_sqp_ext.interface.bisection import wrong_entry
from scipy_sqp_ext.interface.messages import SUSPECT_DERIVATIVES
from scipy_sqp_ext.loop.case import Outcome
from scipy_sqp_ext.parts.restoration import find_pinned
from scipy_sqp_ext.problem.differences.probing import estimate, probe_sizes
from scipy_sqp_ext.problem.differences.scheme import Differences
from scipy_sqp_ext.problem.functions import Group
from scipy_sqp_ext.problem.point import UNKNOWN, Point
from scipy_sqp_ext.problem.problem import Problem

STRETCHES = (1.0, 1 / 16, 16.0, 256.0)  # factors on the usual step, in the order tried
ENTRY_SHARE, ROW_SHARE = 1e-4, 1e-7  # an entry may be off by these shares of itself and its row
ROUNDING = 100.0  # the error of a difference, in rounding units of the value
CONFIDENCE = 10.0  # a fault is this many times the error of the differences
SHOWN = 8  # entries of x in a message
MOST_COMPARED = 10**5  # entries of a sparse problem that are differenced one by one


def check_derivatives(problem: Problem, point: Point) -> None:
    """Raise an error if a derivative is wrong at the point."""
    if fault := _wrong_derivative(problem, point):
        raise ValueError(fault)


def explain_failure(problem: Problem, outcome: Outcome, message: str, nit: int) -> str:
    """The message of a failed run, with the verdict on the derivatives at its last point."""
    try:
        fault = _wrong_derivative(problem, outcome.point)
    except (OutOfEvaluationsError, OutOfTimeError):
        return message
    if fault and nit == 0:  # Later, an error would throw away the work done.
        raise ValueError(fault)
    verdict = fault or "No given derivative disagrees with differences here."
    return f"{message.replace(SUSPECT_DERIVATIVES, '')} {verdict}"


def _wrong_derivative(problem: Problem, point: Point) -> str | None:
    """A sentence that names the worst wrong entry at the point, if there is one."""
    n = problem.n
    if problem.storage.is_sparse and n * (n + problem.m) > MOST_COMPARED:
        return _wrong_in_large_problem(problem, point)
    for group in (problem.objective, *problem.groups):
        is_objective = group is problem.objective
        if group.scheme != "given" or point.jacobian is UNKNOWN:
            continue
        if not is_objective:
            given = (linalg.as_array(point.jacobian) * problem.scale[n:, None] / problem.scale[:n])[
                group.rows
            ]
        elif point.gradient is not UNKNOWN:
            given = np.where(problem.equal[:n], 0.0, point.raw_gradient)[None]
        else:
            continue
        wrong, slopes = _compare(problem, group, point, given)
        if not wrong.any():
            continue
        errors = np.where(wrong, np.abs(given - slopes) * probe_sizes(problem, point), -1)
        j, i = divmod(int(errors.argmax()), n)
        name = "`fun`" if is_objective else problem.describe(np.arange(problem.m)[group.rows][j])
        others = f" It is the worst of {wrong.sum()} wrong entries." if wrong.sum() > 1 else ""
        return _sentence(name, i, given[j, i], slopes[j, i], point) + others
    return None


def _wrong_in_large_problem(problem: Problem, point: Point) -> str | None:
    if point.gradient is UNKNOWN or (fault := wrong_entry(problem, point)) is None:
        return None
    j, i, given, found = fault
    return _sentence(problem.describe(j - 1) if j else "`fun`", i, given, found, point)


def _sentence(name: str, i: int, given: float, found: float, point: Point) -> str:
    x = ", ".join(f"{value:.6g}" for value in point.raw_x[:SHOWN]) + ", ..." * (
        point.x.size > SHOWN
    )
    return (
        f"The derivative of {name} with respect to x[{i}] is wrong: its `jac` gives "
        f"{given:.6g}, but differences give {found:.6g}, at x = [{x}]."
    )


def _compare(problem: Problem, group: Group, point: Point, given: Matrix) -> tuple[Mask, Matrix]:
    """The wrong entries, and what they should be.

    Noise and poor steps must not get a right entry blamed, so its misfit has to stand well clear
    of the error of the differences themselves.
    """
    is_objective = group is problem.objective
    values = np.array([point.raw_f]) if is_objective else point.raw[problem.n :][group.rows]
    precision, sizes = problem.differences.precision, probe_sizes(problem, point)
    suspect, found = np.ones(given.shape, bool), {}
    for stretch in STRETCHES:
        found[stretch] = slopes = _differences(problem, group, point, stretch)
        steepest = np.fmax.reduce(np.abs(slopes) * sizes, axis=1)
        floor = ROW_SHARE * steepest + ROUNDING * precision ** (2 / 3) * np.abs(values)
        allowed = ENTRY_SHARE * np.abs(slopes) + floor[:, None] / sizes
        suspect &= ~(np.abs(given - slopes) <= allowed)
        if not suspect.any():
            return suspect, slopes
    stretches = np.sort(STRETCHES)
    ladder = np.array([found[stretch] for stretch in stretches])
    gaps = np.abs(np.diff(ladder, axis=0))
    # Two steps may agree by luck. The shortest shows a row's noise, which falls as steps grow.
    noise = stretches[0] * np.fmax.reduce(gaps[0] * sizes, axis=1, keepdims=True)
    errors = np.nan_to_num(np.maximum(gaps, noise / sizes / stretches[:-1, None, None]), nan=np.inf)
    best = np.take_along_axis(ladder, errors.argmin(axis=0)[None], axis=0)[0]
    return suspect & (np.abs(given - best) / CONFIDENCE > errors.min(axis=0)), best


def _differences(problem: Problem, group: Group, point: Point, stretch: float) -> Matrix:
    """The Jacobian that the run would estimate, so the probes keep its promises and budgets."""
    stand_in, twin, model = copy(group), copy(problem), copy(problem.model)
    stand_in.scheme, stand_in.memory, twin.model = "3-point", {}, model
    twin.differences = Differences(precision=problem.differences.precision, stretch=stretch)
    twin.groups = model.groups = [stand_in if g is group else g for g in problem.groups]
    if group is problem.objective:
        twin.objective = model.objective = stand_in
        twin.differenced = [*problem.differenced, stand_in]
        if problem.stays_feasible:
            find_pinned(twin, point)
    elif model.shares_state is None and model.objective_first:
        model.shares_state = True  # Assuming it is cheaper than starting the run again.
    try:
        return estimate(twin, [stand_in], point, point.jacobian)[stand_in]
    finally:
        group.count, group.last = stand_in.count, stand_in.last
