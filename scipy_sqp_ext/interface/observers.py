"""Who is told of each iterate: the history, the checkpoint, the table and the callback."""

from __future__ import annotations

import time
from collections.abc import Callable
from dataclasses import replace

import numpy as np
from scipy.optimize import OptimizeResult

from scipy_sqp_ext.interface.callbacks import Listener
from scipy_sqp_ext.interface.options import Options
from scipy_sqp_ext.interface.result import derivatives_at, violation_of
from scipy_sqp_ext.interface.trust_constr import ABSENT_PARTS, constraint_fields, first_order_fields
from scipy_sqp_ext.loop.run import Run
from scipy_sqp_ext.problem.problem import Problem

HEADER = f"{'iter':>5} {'nfev':>7} {'objective':>16} {'violation':>10} {'optimality':>10}"


class Observers:
    """The loop's observer. It is called for the start, and then after each iteration.

    Attributes
    ----------
    save : callable or None
        Writes the checkpoint.
    started : bool
        Whether the start is past, as it is for a run that resumes exactly.
    earlier_iterations : int
        Those made before the start, by a run that resumes from a checkpoint's core.
    """

    def __init__(self, problem: Problem, options: Options, listener: Listener | None) -> None:
        self.problem, self.options, self.listener = problem, options, listener
        self.history: list[OptimizeResult] = []
        self.save: Callable[[Run], None] | None = None
        self.started, self.earlier_iterations = False, 0
        self.start_time = time.monotonic()
        self.prints = options.disp and options.iprint >= 2
        if self.prints:
            print(HEADER)

    @property
    def if_needed(self) -> Observers | None:
        """None when nobody is watching, which spares the loop a call per iteration."""
        options = self.options
        wanted = self.listener or self.prints or options.history or options.check_derivatives
        return self if wanted or options.checkpoint is not None else None

    def __call__(self, run: Run) -> bool:
        """Tell everyone. True ends the run."""
        problem, is_start = self.problem, not self.started
        if is_start:
            self.started, run.nit = True, self.earlier_iterations
        if self.options.history and not (is_start and self.history):
            self.history.append(iterate_of(problem, run))
        # Many wrong formulas are right at a start of zeros or ones, so look twice.
        if self.options.check_derivatives and run.nit <= 1:
            from scipy_sqp_ext.interface.derivative_check import check_derivatives

            check_derivatives(problem, run.state.point)
        if self.save is not None:
            self.save(run)
        if is_start:
            return False
        if self.prints:
            print_row(iterate_of(problem, run))
        if self.listener is None:
            return False

        def describe() -> OptimizeResult:
            with np.errstate(all="ignore"):
                return state_of(problem, run, time.monotonic() - self.start_time)

        return bool(problem.objective.as_caller(self.listener, run.state.point.raw_x, describe))


def iterate_of(problem: Problem, run: Run) -> OptimizeResult:
    """The present iterate. Its optimality rests on the multipliers of the step that led to it."""
    # Measuring changes what a test remembers, and watching a run must not change it.
    point, test = run.state.point, replace(run.test)
    return OptimizeResult(
        x=point.raw_x.copy(),
        fun=point.raw_f,
        nit=run.nit,
        nfev=problem.nfev,
        njev=problem.njev,
        constr_violation=violation_of(problem, point),
        optimality=test.measure(problem, point, run.state.multipliers).optimality,
    )


def state_of(problem: Problem, run: Run, seconds: float) -> OptimizeResult:
    """The iterate for a callback, with all that trust-constr's state has."""
    point = run.state.point
    residuals = replace(run.test).measure(problem, point, run.state.multipliers)
    return OptimizeResult(
        iterate_of(problem, run),
        **first_order_fields(problem, *derivatives_at(problem, point, residuals), residuals),
        **constraint_fields(problem, point),
        **ABSENT_PARTS,
        niter=run.nit,
        nhev=problem.nhev,
        status=None,
        method="sqp",
        execution_time=seconds,
    )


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
    if result.remedies:
        print(f"    Remedies: {', '.join(result.remedies)}")
