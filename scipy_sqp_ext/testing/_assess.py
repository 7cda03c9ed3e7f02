"""Judging a point by the problem's own functions."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from ._derivatives import LARGEST_DENSE, objective
from ._kkt import Conditions
from ._problem import Array, Problem, box, largest_excess

TOL, FEASIBILITY_TOL = 1e-4, 1e-6
ESTIMATE_MARGIN = 10  # An estimate of the optimal value must agree this much better than a known.


@dataclass(frozen=True)
class Assessment:
    """What `assess` found at a point.

    Attributes
    ----------
    fun : float
        The objective.
    violation : float
        How far x is from the worst bound or constraint, to first order and relative to
        ``max(1, |x|)``.
    optimality : float
        The relative KKT residual, stationarity and complementarity together, with the
        multipliers that make it least.
    solved : bool
        Whether x is feasible, and is a KKT point, or has a known optimal value, or is so near a
        strict local minimum that a Newton step would gain next to nothing.

    Notes
    -----
    For a problem with an `accuracy`, no derivative is taken: `violation` is in the constraints'
    own units, `optimality` is NaN, and only a known optimal value counts as solved.
    """

    fun: float
    violation: float
    optimality: float
    solved: bool


def assess(
    problem: Problem, result: Any, *, tol: float = TOL, feasibility_tol: float = FEASIBILITY_TOL
) -> Assessment:
    """Recompute feasibility and the KKT residual at a point, believing nothing a solver says.

    Parameters
    ----------
    problem : Problem
        Missing derivatives are found by differences inside the bounds. A variation is judged
        on the problem it came from, in that problem's units.
    result : OptimizeResult or array_like
        A result, of which only ``x`` is read, or the point itself.
    tol : float
        The largest KKT residual, or relative distance from an optimal value.
    feasibility_tol : float
        The largest violation.

    Returns
    -------
    Assessment
    """
    x = np.array(getattr(result, "x", result), dtype=float, ndmin=1)
    if x.shape != (problem.n,):
        raise ValueError(f"`x` has shape {x.shape}, but {problem.name} has {problem.n} variables.")
    if problem._origin is not None:
        problem, units = problem._origin
        x = x * units
    if not np.isfinite(x).all():
        return Assessment(np.nan, np.inf, np.inf, False)
    with np.errstate(all="ignore"):
        start = problem.x0.clip(*box(problem))
        # The objective at x comes last, for a model that stores its constraints' values there.
        at_start, fun = objective(problem, start), objective(problem, x)
        if problem.accuracy is not None:
            limits = max(tol, problem.accuracy), max(feasibility_tol, problem.accuracy)
            return _by_value(problem, x, fun, at_start, *limits)
        conditions = Conditions(problem, x, start)
        feasible = np.isfinite(fun) and conditions.violation <= feasibility_tol
        solved = feasible and (
            conditions.optimality <= tol
            or _has_known_value(problem, fun, at_start, tol)
            or _has_little_to_gain(conditions, fun, at_start, tol)
        )
    return Assessment(fun, conditions.violation, conditions.optimality, bool(solved))


def assert_solved(
    problem: Problem, result: Any, *, tol: float = TOL, feasibility_tol: float = FEASIBILITY_TOL
) -> None:
    """Assert that a result is the right answer to a problem, and says so.

    It must report success at a point that `assess` accepts, with the objective's value there.
    If the problem is marked infeasible, it must report failure.

    Parameters
    ----------
    problem : Problem
    result : OptimizeResult
    tol, feasibility_tol : float
        As for `assess`.
    """
    __tracebackhide__ = True  # pytest then points at the caller.
    said = f"{problem.name}: success={result.success} ({result.get('message', 'no message')})"
    if not problem.feasible:
        if result.success:
            raise AssertionError(f"{said}, but the problem is infeasible.")
        return
    found = assess(problem, result, tol=tol, feasibility_tol=feasibility_tol)
    if not (result.success and found.solved):
        known = "" if problem.optimum is None else f" (optimum {problem.optimum:.9g})"
        raise AssertionError(
            f"{said} at {'a' if found.solved else 'no'} solution: f = {found.fun:.9g}{known}, "
            f"violation {found.violation:.2g} (limit {feasibility_tol:g}), "
            f"KKT residual {found.optimality:.2g} (limit {tol:g})."
        )
    actual = objective(problem, np.array(result.x, dtype=float))
    size = max(abs(actual), min(1, abs(objective(problem, problem.x0.clip(*box(problem))))))
    if not abs(result.fun - actual) <= tol * size:
        raise AssertionError(f"{said} with fun = {result.fun}, but f(x) = {actual}.")


def _by_value(
    problem: Problem, x: Array, fun: float, at_start: float, tol: float, feasibility_tol: float
) -> Assessment:
    violation = largest_excess(problem, x)
    feasible = np.isfinite(fun) and violation <= feasibility_tol
    solved = feasible and _has_known_value(problem, fun, at_start, tol)
    return Assessment(fun, np.inf if np.isnan(violation) else violation, np.nan, bool(solved))


def _has_known_value(problem: Problem, fun: float, at_start: float, tol: float) -> bool:
    def allowance(value: float) -> float:
        return tol * max(abs(value), min(1, abs(at_start - value)))

    if problem.optimum is not None and fun <= problem.optimum + allowance(problem.optimum):
        return True
    return any(abs(fun - value) <= allowance(value) for value in problem.local_optima)


def _has_little_to_gain(conditions: Conditions, fun: float, at_start: float, tol: float) -> bool:
    # Capped by the progress made, so that a constant added to f does not loosen the test.
    allowance = tol / ESTIMATE_MARGIN * min(max(1, abs(fun)), abs(at_start - fun))
    # With more variables the estimate costs more than the solve.
    return conditions.x.size <= LARGEST_DENSE and conditions.remaining_decrease() <= allowance
