"""From the arguments that `minimize` passes, through the loop, to the result."""

from __future__ import annotations

import time
import warnings
from collections.abc import Callable
from typing import Any

from scipy.optimize import OptimizeResult

from scipy_sqp_ext.engine.loop import Loop, Run
from scipy_sqp_ext.engine.method import Method
from scipy_sqp_ext.engine.subproblems import CountingSolver
from scipy_sqp_ext.interface import arguments, observers
from scipy_sqp_ext.interface.options import CALLER, Options, read_options
from scipy_sqp_ext.interface.result import all_fixed_result, make_result, read_warm_start
from scipy_sqp_ext.problem.differences import Differences
from scipy_sqp_ext.problem.problem import Problem
from scipy_sqp_ext.problem.workers import Workers

COPIES = 8  # of the Hessian and the Jacobian that a run holds at its peak
GIB = 2**30


def solve(
    kind: type[Method[Any, Any]],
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
    listeners = [] if callback is None else [observers.listener_for(callback)]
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
        _warn_of_unused_hessians(problem, kind)
        problem.objective.most_calls = options.maxfev
        if len(problem.fixed) == n:
            result = all_fixed_result(problem)
        else:
            result = _run(problem, method, solver, options, listeners, started)
    finally:
        workers.close()
    if options.disp and options.iprint >= 1:
        observers.print_summary(result)
    return result


def _run(
    problem: Problem,
    method: Method[Any, Any],
    solver: CountingSolver,
    options: Options,
    listeners: list[observers.Listener],
    started: float,
) -> OptimizeResult:
    warm = None if options.warm_start is None else read_warm_start(options.warm_start, problem)
    history: list[OptimizeResult] = []
    if options.history:
        listeners.insert(0, history.append)
    if options.disp and options.iprint >= 2:
        print(observers.HEADER)
        listeners.insert(0, observers.print_row)

    def observe(run: Run) -> bool:
        return any(listen(observers.iterate_of(problem, run)) for listen in listeners)

    loop = Loop(
        problem, method, options.tolerance, options.maxiter, observe if listeners else None, warm
    )
    for group in (problem.objective, *problem.groups):
        group.deadline = started + options.max_time
    outcome = loop.solve()
    result = make_result(problem, outcome, loop.run, solver.iterations)
    if options.history:
        result.history = history
    return result


def _check_size(n: int, m: int, options: Options) -> None:
    needed = COPIES * 8 * n * (n + m) / GIB
    if needed > options.max_memory:
        raise ValueError(
            f"The problem is too large: dense matrices for {n} variables"
            + (f" and {m} constraint rows" if m else "")
            + f" would take about {needed:,.1f} GiB of memory, and the option max_memory allows "
            f"{options.max_memory:g} GiB. Raise max_memory if the machine has that much."
        )


def _warn_of_unused_hessians(problem: Problem, kind: type[Method[Any, Any]]) -> None:
    functions = (problem.objective.members[0], *problem.constraints)
    if all(function.hess is None for function in functions):
        return
    if not kind.uses_hessians:
        reason = "This method does not use Hessian information (hess)."
    elif not problem.has_hessians:
        lacking = next(f.name for f in functions if f.hess is None and f.matrix is None)
        reason = f"This call does not use Hessian information (hess), because {lacking} has none."
    else:
        return
    warnings.warn(reason, RuntimeWarning, CALLER)


def as_minimize_method(
    kind: type[Method[Any, Any]], name: str, summary: str
) -> Callable[..., OptimizeResult]:
    """The callable that `minimize` takes as `method`."""

    def method(
        fun: Callable[..., Any],
        x0: Any,
        args: Any = (),
        jac: Any = None,
        hess: Any = None,
        hessp: Any = None,
        bounds: Any = None,
        constraints: Any = (),
        callback: Callable[..., Any] | None = None,
        **options: Any,
    ) -> OptimizeResult:
        """{summary}

        Use it as ``scipy.optimize.minimize(fun, x0, method={name}, ...)``.

        Parameters
        ----------
        fun, x0, args, jac, hess, hessp, bounds, constraints, callback
            As for `scipy.optimize.minimize` with SLSQP or trust-constr.
        **options
            SLSQP's options, those in ``docs/options.md``, and the method's own parameters.

        Returns
        -------
        OptimizeResult
            With SLSQP's fields and those in ``docs/results.md``. `success` is true only at a
            point that passes the KKT test.
        """
        return solve(kind, fun, x0, args, jac, hess, hessp, bounds, constraints, callback, options)

    # With these, the method pickles by its public name.
    method.__name__ = method.__qualname__ = name
    method.__module__ = "scipy_sqp_ext"
    method.__doc__ = (method.__doc__ or "").format(summary=summary, name=name)
    return method
