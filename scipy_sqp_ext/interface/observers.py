"""Who is told of each iterate: the callback, the iteration table and the history."""

from __future__ import annotations

import inspect
from collections.abc import Callable
from typing import Any

from scipy.optimize import OptimizeResult

from scipy_sqp_ext.engine.loop import Run
from scipy_sqp_ext.interface.result import violation_of
from scipy_sqp_ext.problem.problem import Problem

Listener = Callable[[OptimizeResult], bool | None]
"""Receives an iterate, and returns true to end the run."""

HEADER = f"{'iter':>5} {'nfev':>7} {'objective':>16} {'violation':>10} {'optimality':>10}"


def iterate_of(problem: Problem, run: Run) -> OptimizeResult:
    """The present iterate. Its optimality rests on the multipliers of the step that led to it."""
    point = run.state.point
    return OptimizeResult(
        x=point.raw_x.copy(),
        fun=point.raw_f,
        nit=run.nit,
        nfev=problem.objective.count,
        njev=problem.njev,
        constr_violation=violation_of(problem, point),
        optimality=run.test.measure(problem, point, run.state.multipliers).optimality,
    )


def listener_for(callback: Any) -> Listener:
    """Call `callback` in whichever of SciPy's three conventions its signature asks for."""
    if not callable(callback):
        raise TypeError(f"callback must be callable, not {type(callback).__name__}.")
    try:
        parameters = inspect.signature(callback).parameters
    except (TypeError, ValueError):  # Some built-in functions have no signature.
        parameters = inspect.Signature().parameters
    required = [
        p for p in parameters.values()
        if p.default is p.empty and p.kind in (p.POSITIONAL_ONLY, p.POSITIONAL_OR_KEYWORD)
    ]  # fmt: skip

    def listen(iterate: OptimizeResult) -> bool:
        try:
            if set(parameters) == {"intermediate_result"}:
                callback(intermediate_result=iterate)
            elif len(required) == 2:
                return bool(callback(iterate.x.copy(), iterate))
            else:
                callback(iterate.x)
        except StopIteration:
            return True
        return False

    return listen


def print_row(iterate: OptimizeResult) -> None:
    """One line of the iteration table."""
    print(
        f"{iterate.nit:5d} {iterate.nfev:7d} {iterate.fun:16.8e} "
        f"{iterate.constr_violation:10.2e} {iterate.optimality:10.2e}",
        flush=True,
    )


def print_summary(result: OptimizeResult) -> None:
    """The lines that end the display."""
    print(f"{result.message} (status {result.status})")
    for label, value in (
        ("Current function value", result.fun),
        ("Constraint violation", f"{result.constr_violation:.2e}"),
        ("Optimality", f"{result.optimality:.2e}"),
        ("Iterations", result.nit),
        ("Function evaluations", result.nfev),
        ("Gradient evaluations", result.njev),
    ):
        print(f"    {label}: {value}")
