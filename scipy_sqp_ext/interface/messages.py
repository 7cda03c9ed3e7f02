"""The result's `message`: what happened, and what to try."""

from __future__ import annotations

import math

import numpy as np

from scipy_sqp_ext import linalg
from scipy_sqp_ext.loop.case import Outcome
from scipy_sqp_ext.loop.verdicts.optimal import Basis
from scipy_sqp_ext.parts.method import Stop
from scipy_sqp_ext.problem.functions import Group
from scipy_sqp_ext.problem.point import UNKNOWN, Point
from scipy_sqp_ext.problem.problem import Problem

NOTEWORTHY = 1e-14  # of f: less noise than this is only rounding
MOST_BLAMED = 5
BLAME_SHARE = 1e-3  # rows violated by less than this share of the worst are not named

BEST = "The best point so far is returned."
SUSPECT_DERIVATIVES = " A derivative may be wrong: try `check_derivatives=True`."
RESUME = "or pass this result as `warm_start` and its x as x0 to go on."
MESSAGES = {
    Stop.SUCCESS: "Optimization terminated successfully",
    Stop.ITERATION_LIMIT: f"Iteration limit reached. {BEST} Raise `maxiter`, {RESUME}",
    Stop.EVALUATION_LIMIT: f"Evaluation limit reached. {BEST} Raise `maxfev`, {RESUME}",
    Stop.TIME_LIMIT: f"Time limit reached. {BEST} Raise `max_time`, {RESUME}",
    Stop.CALLBACK: "`callback` raised `StopIteration`.",
    Stop.UNBOUNDED: (
        "The problem appears to be unbounded: the objective falls without limit at feasible "
        "points. Check its sign, and look for a missing bound or constraint."
    ),
    Stop.QP_FAILED: (
        f"The QP subproblem could not be solved. {BEST} Try another `qp_solver` or another x0."
    ),
    Stop.FRITZ_JOHN: (
        "Stopped at a Fritz John point: it is feasible, but the active constraints' gradients are "
        "dependent and no multipliers exist. It may be a minimum; restating the constraints "
        "without the cusp would tell."
    ),
}


def message_for(problem: Problem, outcome: Outcome) -> str:
    """The message for an outcome."""
    if outcome.stop == Stop.SUCCESS:
        return MESSAGES[outcome.stop] + _accuracy(problem, outcome)
    if outcome.stop == Stop.INFEASIBLE:
        return _infeasible(problem, outcome.point) + _suspicion(*problem.groups)
    if outcome.stop == Stop.NOT_FINITE:
        return _not_finite(problem, outcome.point)
    if outcome.stop == Stop.STALLED:
        return _stalled(problem) + _suspicion(problem.objective, *problem.groups)
    if outcome.stop == Stop.QP_FAILED:
        return MESSAGES[outcome.stop] + _suspicion(problem.objective, *problem.groups)
    return MESSAGES[outcome.stop]


def blamed(problem: Problem, point: Point) -> str:
    """The most violated constraints, each with its violation."""
    rows = np.argsort(-point.excess, kind="stable")
    rows = rows[point.excess[rows] >= BLAME_SHARE * point.violation]
    raw = point.excess * problem.scale[problem.n :]
    named = ", ".join(f"{problem.describe(j)} by {raw[j]:.3g}" for j in rows[:MOST_BLAMED])
    return named + (f", and {rows.size - MOST_BLAMED} more" if rows.size > MOST_BLAMED else "")


def _accuracy(problem: Problem, outcome: Outcome) -> str:
    """What a success rests on, if not on the plain KKT test."""
    basis = Basis.GRADIENTS if outcome.residuals is None else outcome.residuals.basis
    if basis == Basis.SAMPLES:
        return " at a kink, where the gradients sampled around x prove it optimal"
    if basis == Basis.INEXACT_JAC:
        return ", to the accuracy of `jac`, which is slightly off, as a finite difference is"
    differences = problem.differences
    if basis == Basis.GRADIENTS:
        return ""
    if differences.noise > NOTEWORTHY * abs(outcome.point.raw_f):
        return f", to the accuracy that noise of about {differences.noise:.0e} in `fun` allows"
    if differences.is_noisy:
        return ", to the accuracy that noise in the constraints allows"
    return ""


def _suspicion(*groups: Group) -> str:
    return SUSPECT_DERIVATIVES if any(group.scheme == "given" for group in groups) else ""


def _infeasible(problem: Problem, point: Point) -> str:
    advice = ", or try another x0, since the search is local" if problem.groups else ""
    return (
        "The problem appears to be infeasible. The point of least violation found misses "
        f"{blamed(problem, point)}. Relax these constraints or the bounds{advice}."
    )


def _not_finite(problem: Problem, point: Point) -> str:
    if point.violation == math.inf:
        j = int(point.excess.argmax())
        fault = f"{problem.describe(j)} is {point.raw[problem.n + j]}"
    elif point.jacobian is UNKNOWN:
        j = int(linalg.finite_rows(problem.raw_jacobian(point)).argmin())
        fault = f"The Jacobian of {problem.describe(j)} is not finite"
    elif not math.isfinite(point.raw_f):
        fault = f"The objective `fun` is {point.raw_f}"
    else:
        i = int(np.isfinite(point.raw_gradient).argmin())
        source = "`jac`" if problem.objective.scheme == "given" else "of `fun`, by differences,"
        fault = f"Entry {i} of the gradient {source} is {point.raw_gradient[i]}"
    moved = not np.array_equal(point.raw_x, problem.x0)
    where = "the first feasible point found" if moved else "x0"
    return f"{fault} at {where}. Start where all functions and their derivatives are finite."


def _stalled(problem: Problem) -> str:
    advice = "The functions may be noisy or not smooth here"
    advice += ": try giving derivatives, or a larger `eps`." if problem.differenced else "."
    return f"The search stalled at a point that fails the optimality test. {BEST} {advice}"
