"""From the arguments that `minimize` passes, through the loop, to the result."""

from __future__ import annotations

import math
import time
import warnings
from typing import Any

import numpy as np
from scipy.optimize import OptimizeResult

from scipy_sqp_ext._kernels.interrupts import Deadline
from scipy_sqp_ext.engine.loop import Loop
from scipy_sqp_ext.engine.method import Method, Stop
from scipy_sqp_ext.engine.run import Run
from scipy_sqp_ext.interface import arguments, observers
from scipy_sqp_ext.interface.memory import peak_bytes
from scipy_sqp_ext.interface.options import CALLER, Options, read_options
from scipy_sqp_ext.interface.result import all_fixed_result, make_result, read_warm_start
from scipy_sqp_ext.problem.differences import Differences
from scipy_sqp_ext.problem.problem import Problem
from scipy_sqp_ext.problem.workers import Workers
from scipy_sqp_ext.qp.counting import CountingSolver

GIB = 2**30
SUSPICIOUS = (Stop.STALLED, Stop.QP_FAILED, Stop.INFEASIBLE)  # what a wrong derivative leads to


def solve(
    kind: type[Method[Any, Any]],
    name: str,
    fun: Any,
    x0: Any,
    args: Any,
    jac: Any,
    hess: Any,
    hessp: Any,
    bounds: Any,
    constraints: Any,
    callback: Any,
    given: dict[str, Any],
) -> OptimizeResult:
    """Check every argument, and only then call the user's functions."""
    started = time.monotonic()
    options, parameters = read_options(given, kind)
    solver = CountingSolver(options.make_qp_solver())
    method = kind(solver, **parameters)
    x0 = arguments.read_x0(x0)
    n = x0.size
    _check_size(n, 0, options)
    objective = arguments.read_objective(fun, args, jac, hess, hessp, options.finite_diff)
    functions = arguments.read_constraints(
        constraints, n, options.finite_diff, lambda m: _check_size(n, m, options)
    )
    limits = arguments.read_bounds(bounds, n)
    listener = None if callback is None else observers.listener_for(callback)
    differences = Differences()
    if options.eps is not None:
        differences.absolute = arguments.read_steps(options.eps, n, "eps")
    if options.finite_diff_rel_step is not None:
        differences.relative = arguments.read_steps(
            options.finite_diff_rel_step, n, "finite_diff_rel_step"
        )

    workers = Workers(options.workers)
    try:
        problem = Problem(
            objective, functions, x0, limits, differences, workers, kind.stays_feasible
        )
        _check_size(n, problem.m, options)
        _warn_of_unused_hessians(problem)
        if options.workers not in (None, 1):
            _warn_of_idle_workers(problem, workers)
        problem.objective.most_calls = options.maxfev
        if len(problem.fixed) == n:
            result = all_fixed_result(problem)
            if options.history:
                result.history = []
        else:
            # Overflow in our own arithmetic shows up as a rejected step, and is no news to the
            # user. The user's code still runs under the caller's settings.
            with np.errstate(all="ignore"):
                result = _run(problem, name, method, solver, options, listener, started)
    finally:
        workers.close()
    if options.disp and options.iprint >= 1:
        observers.print_summary(result)
    return result


def _run(
    problem: Problem,
    name: str,
    method: Method[Any, Any],
    solver: CountingSolver,
    options: Options,
    listener: observers.Listener | None,
    started: float,
) -> OptimizeResult:
    """Run the loop with the observers that the options ask for."""
    warm = None if options.warm_start is None else read_warm_start(options.warm_start, problem)
    watch = observers.Observers(problem, options, listener)
    loop = Loop(problem, method, options.tolerance, options.maxiter, watch.if_needed, warm)
    checkpoint = None
    if options.checkpoint is not None:
        from scipy_sqp_ext.interface.checkpoint import Checkpoint

        checkpoint = Checkpoint(options.checkpoint, name, method, problem, solver, watch.history)
        watch.save = checkpoint.save
        if checkpoint.saved is not None:
            resumed = checkpoint.resume()
            if isinstance(resumed, Run):
                loop.run, watch.started = resumed, True
            else:
                loop.warm_start, watch.earlier_iterations = resumed
    if options.max_time < math.inf:
        for group in (problem.objective, *problem.groups):
            group.deadline = started + options.max_time

    with Deadline(started + options.max_time):
        outcome = loop.solve()
    if checkpoint is not None:
        checkpoint.save_evaluations()
    result = make_result(problem, outcome, loop.run, solver.iterations)
    if loop.run is None:
        result.nit = watch.earlier_iterations
    if options.history:
        result.history = watch.history
    if options.check_derivatives and outcome.stop in SUSPICIOUS:
        from scipy_sqp_ext.interface.derivative_check import explain_failure

        result.message = explain_failure(problem, outcome, result.message, result.nit)
        result.nfev = problem.objective.count
    return result


def _check_size(n: int, m: int, options: Options) -> None:
    needed = peak_bytes(n, m) / GIB
    if needed > options.max_memory:
        raise ValueError(
            f"The problem is too large: dense matrices for {n} variables"
            + (f" and {m} constraint rows" if m else "")
            + f" would take about {needed:,.1f} GiB of memory, and the option max_memory allows "
            f"{options.max_memory:g} GiB. Raise max_memory if the machine has that much."
        )


def _warn_of_unused_hessians(problem: Problem) -> None:
    functions = (problem.objective.members[0], *problem.constraints)
    if any(f.hess is not None for f in functions) and not problem.has_hessians:
        lacking = next(f.name for f in functions if f.hess is None and f.matrix is None)
        reason = f"This call does not use Hessian information (hess), because {lacking} has none."
        warnings.warn(reason, RuntimeWarning, CALLER)


def _warn_of_idle_workers(problem: Problem, workers: Workers) -> None:
    if problem.objective.scheme != "given" and not workers.accept(problem.objective):
        reason = (
            "`fun` and its `args` cannot be sent to the workers, so it is evaluated in this "
            "process. Define it at the top level of a module, or use threads."
        )
        warnings.warn(reason, RuntimeWarning, CALLER)
