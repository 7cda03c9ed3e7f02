"""From the arguments that `minimize` passes, through the loop, to the result."""

from __future__ import annotations

import math
import os
import time
import warnings
from collections.abc import Callable
from contextlib import AbstractContextManager, nullcontext, suppress
from typing import Any

import numpy as np
from scipy.optimize import OptimizeResult, OptimizeWarning

from scipy_sqp_ext._kernels.calls import OutOfEvaluationsError
from scipy_sqp_ext._kernels.interrupts import Deadline, OutOfTimeError
from scipy_sqp_ext._kernels.limits import clipped
from scipy_sqp_ext.interface import arguments, observers
from scipy_sqp_ext.interface.callbacks import Listener, listener_for
from scipy_sqp_ext.interface.options import CALLER, LOOSEST_FROM_FTOL, Options, read_options
from scipy_sqp_ext.interface.result import all_fixed_result, make_result, read_warm_start
from scipy_sqp_ext.interface.storage import choose_storage, need_for_dense, too_much_fill
from scipy_sqp_ext.interface.trust_constr import relax_after_short_steps
from scipy_sqp_ext.linalg.sparse import SMALL
from scipy_sqp_ext.loop.case import Outcome
from scipy_sqp_ext.loop.iteration import Loop
from scipy_sqp_ext.loop.run import Run
from scipy_sqp_ext.parts.method import Method, Stop
from scipy_sqp_ext.problem.differences.scheme import Differences
from scipy_sqp_ext.problem.functions import Function
from scipy_sqp_ext.problem.model import Model
from scipy_sqp_ext.problem.problem import Problem
from scipy_sqp_ext.problem.workers import Workers
from scipy_sqp_ext.qp.counting import CountingSolver
from scipy_sqp_ext.qp.sparse.fill import TooMuchFillError

SUSPICIOUS = (Stop.STALLED, Stop.QP_FAILED, Stop.INFEASIBLE)  # what a wrong derivative leads to
NO_LOCK, UNLESS_SPENT = nullcontext(), suppress(OutOfEvaluationsError, OutOfTimeError)
CHANGED_ORDER = (
    "The constraints' values depend on the last call of `fun`. So `fun` was called before them at "
    "each point, as SLSQP does, and therefore also where they are violated."
)
DROPPED_PRODUCTS = (
    "The Hessian that hessp or a LinearOperator gives is not sparse, and is too large to be dense. "
    "A quasi-Newton model was used instead."
)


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
    make_problem: Callable[..., Problem] = Problem,
) -> OptimizeResult:
    """Check every argument, and only then call the user's functions."""
    started = time.monotonic()
    options, parameters = read_options(given, kind)
    solver = CountingSolver(options.make_qp_solver())
    x0 = arguments.read_x0(x0)
    n = x0.size
    objective = arguments.read_objective(fun, args, jac, hess, hessp, options.finite_diff)
    functions = arguments.read_constraints(constraints, n, options.finite_diff)
    method = _keeping_feasible(kind, name, functions)(solver, **parameters)
    obstacle = need_for_dense(method, name, options, objective, n, make_problem is Problem)
    if n > SMALL or "max_memory" in given or "sparse" in given:  # It may refuse before any call.
        choose_storage(options, objective, functions, n, obstacle)
    limits = arguments.read_bounds(bounds, n)
    listener = None if callback is None else listener_for(callback)
    differences = _differences(options, n)
    x0 = clipped(x0, *limits)

    with _sole_use(options), Workers(options.workers) as workers:
        resuming = options.checkpoint is not None and os.path.exists(options.checkpoint)
        model = Model(objective, functions, x0, workers, not method.stays_feasible, resuming)
        storage = choose_storage(options, objective, functions, n, obstacle)
        problem = make_problem(model, x0, limits, differences, method.stays_feasible, storage)
        problem.has_bounds = bounds is not None
        _set_budgets(problem, options, started)
        _warn_of_unused_hessians(problem, method.safeguards)
        if not workers.is_serial:
            _warn_of_idle_workers(problem)
        if len(problem.fixed) == n:
            result = all_fixed_result(problem)
            if options.history:
                result.history = []
        else:
            # Overflow in our own arithmetic shows up as a rejected step, and is no news to the
            # user. The user's code still runs under the caller's settings.
            try:
                with np.errstate(all="ignore"):
                    result = _run(problem, name, method, solver, options, listener)
            except TooMuchFillError as error:
                raise too_much_fill(error, problem, options) from None
            if problem.storage.drops_products:
                warnings.warn(DROPPED_PRODUCTS, RuntimeWarning, CALLER - 1)
    result["niter"] = result["nit"]
    if model.shares_state and method.stays_feasible:
        warnings.warn(CHANGED_ORDER, RuntimeWarning, CALLER - 1)
    if options.disp and options.iprint >= 1:
        observers.print_summary(result)
    return result


def _sole_use(options: Options) -> AbstractContextManager[Any]:
    """The lock on the checkpoint, if there is one."""
    if options.checkpoint is None:
        return NO_LOCK
    from scipy_sqp_ext.interface.checkpoint.lock import sole_use

    # Resolved now, because a simulation may change the working directory.
    options.checkpoint = os.path.realpath(options.checkpoint)
    return sole_use(options.checkpoint)


def _run(
    problem: Problem,
    name: str,
    method: Method[Any, Any],
    solver: CountingSolver,
    options: Options,
    listener: Listener | None,
) -> OptimizeResult:
    """Run the loop with the observers that the options ask for."""
    warm = None if options.warm_start is None else read_warm_start(options.warm_start, problem)
    watch = observers.Observers(problem, options, listener)
    loop = Loop(problem, method, options.tolerance, options.maxiter, watch.if_needed, warm)
    if options.xtol:
        relax_after_short_steps(loop, options.xtol, LOOSEST_FROM_FTOL)
    with Deadline(problem.objective.deadline):
        is_saved = options.checkpoint is not None
        outcome = _solve_saving(loop, name, solver, watch) if is_saved else loop.solve()

    result = make_result(problem, outcome, loop.run, solver.iterations)
    if loop.run is None:
        result.nit = watch.earlier_iterations
    if options.history:
        result.history = watch.history
    if options.check_derivatives and outcome.stop in SUSPICIOUS:
        from scipy_sqp_ext.interface.derivative_check import explain_failure

        result.message = explain_failure(problem, outcome, result.message, result.nit)
    # Frameworks read the answer from the model, where SLSQP leaves it if it has derivatives.
    if problem.objective.scheme == "given" and not math.isnan(outcome.point.raw_f):
        with UNLESS_SPENT:
            problem.model.visit(outcome.point.raw_x)
    result["nfev"] = problem.nfev
    return result


def _solve_saving(
    loop: Loop, name: str, solver: CountingSolver, watch: observers.Observers
) -> Outcome:
    """Resume from the checkpoint if it exists, and keep every evaluation however the run ends."""
    from scipy_sqp_ext.interface.checkpoint.resuming import Checkpoint

    path = watch.options.checkpoint
    assert path is not None
    checkpoint = Checkpoint(path, name, loop.method, loop.problem, solver, watch.history)
    watch.save = checkpoint.save
    if checkpoint.saved is not None:
        resumed = checkpoint.resume()
        if isinstance(resumed, Run):
            loop.run, watch.started = resumed, True
        else:
            warm, watch.earlier_iterations = resumed
            loop.warm_start = warm or loop.warm_start
    try:
        return loop.solve()
    finally:
        checkpoint.save_evaluations()


def _keeping_feasible(
    kind: type[Method[Any, Any]], name: str, functions: list[Function]
) -> type[Method[Any, Any]]:
    """The method to run. `sqp` stands for no paper, so it can honour `keep_feasible`."""
    wishes = [function.name for function in functions if function.keep_feasible]
    if not wishes or kind.stays_feasible:
        return kind
    if name == "sqp":
        from scipy_sqp_ext.methods.fsqp import FeasibleSQP

        return FeasibleSQP
    reason = f"{name} ignores keep_feasible of {wishes[0]}. The methods sqp and fsqp honour it."
    warnings.warn(reason, OptimizeWarning, CALLER)
    return kind


def _differences(options: Options, n: int) -> Differences:
    absolute, relative = options.eps, options.finite_diff_rel_step
    return Differences(
        None if absolute is None else arguments.read_steps(absolute, n, "eps"),
        None if relative is None else arguments.read_steps(relative, n, "finite_diff_rel_step"),
    )


def _set_budgets(problem: Problem, options: Options, started: float) -> None:
    problem.objective.most_calls = options.maxfev
    if options.max_time < math.inf:
        for group in (problem.objective, *problem.groups):
            group.deadline = started + options.max_time


def _warn_of_unused_hessians(problem: Problem, safeguards: bool) -> None:
    functions = (problem.objective.members[0], *problem.constraints)
    if not [f for f in functions if f.hess is not None]:
        return
    if not problem.has_hessians:
        lacking = next(f.name for f in functions if f.hess is None and f.matrix is None)
        reason = f"This call does not use Hessian information (hess), because {lacking} has none."
        warnings.warn(reason, RuntimeWarning, CALLER)
    elif not safeguards:
        reason = "safeguards=False does not use Hessian information (hess), but the paper's update."
        warnings.warn(reason, RuntimeWarning, CALLER)


def _warn_of_idle_workers(problem: Problem) -> None:
    if problem.objective.scheme != "given" and not problem.model.is_parallel([problem.objective]):
        reason = (
            "`fun` and its `args` cannot be sent to the workers, so it is evaluated in this "
            "process. Leave out what cannot be pickled, such as locks and files, or use threads."
        )
        warnings.warn(reason, RuntimeWarning, CALLER)
