"""What the benchmarks share. They run against old commits too, so names are looked up on use."""

import contextlib
import math
import os
import time
from importlib import import_module
from typing import ClassVar

# Everything once, on small sizes: shows that the benchmarks work, and measures nothing.
QUICK = os.environ.get("SCIPY_SQP_EXT_BENCH_QUICK") == "1"
METHODS = ["sqp", "fsqp", "robust_sqp", "incomplete_sqp", "merit_sqp", "eqp_sqp"]
LEADING_METHODS = ["sqp", "fsqp"]
QP_SOLVERS = ["active-set", "cvxopt"]
MAXITER = 1000

# asv forks each benchmark from one process, so what is imported here is imported only once.
# Without the package itself every benchmark would be skipped, so that is an error.
import_module("scipy_sqp_ext")
for module in ("scipy_sqp_ext.testing", "cvxopt"):
    with contextlib.suppress(ImportError):
        import_module(module)


def need(module, name):
    """Return `module.name`. asv skips a benchmark whose setup raises NotImplementedError."""
    try:
        return getattr(import_module(module), name)
    except AttributeError:
        raise NotImplementedError(f"{module} has no {name}") from None
    except ModuleNotFoundError as error:
        if error.name != module:  # It is there but broken, which must not pass for a skip.
            raise
        raise NotImplementedError(f"{module} is not installed") from None


def harness(name):
    return need("scipy_sqp_ext.testing", name)


def method_and_options(method, qp_solver="active-set"):
    options = {"maxiter": MAXITER}
    if qp_solver != "active-set":
        if method == "SLSQP":
            raise NotImplementedError("SLSQP has its own QP solver")
        need(qp_solver, "matrix")
        options["qp_solver"] = qp_solver
    return (method if method == "SLSQP" else need("scipy_sqp_ext", method)), options


class Case:
    """One method on one problem. Call it to solve; `check` then judges the last answer."""

    checked: ClassVar = set()

    def __init__(self, problem, method, qp_solver="active-set"):
        self.method, self.options = method_and_options(method, qp_solver)
        self.assert_solved = harness("assert_solved")
        self.problem = harness("problems").load(problem)
        self.result = None

    def __call__(self):
        self.result = self.problem.solve(self.method, **self.options)

    def check(self):
        # asv tears down after every sample, and a check can cost more than a solve.
        answer = self.problem.name, bool(self.result.success), self.result.x.tobytes()
        if answer not in self.checked:
            self.assert_solved(self.problem, self.result)
            self.checked.add(answer)

    def seconds(self):
        """Return the time of a solve, if its answer is right."""
        [seconds] = best_times(self)
        self.check()
        return seconds


def best_times(*calls, budget=0.0 if QUICK else 0.3):
    """Return the least time of each call. They take turns, so that noise falls on all alike."""
    best, end = [math.inf] * len(calls), time.perf_counter() + budget
    while True:
        for index, call in enumerate(calls):
            start = time.perf_counter()
            call()
            best[index] = min(best[index], time.perf_counter() - start)
        if time.perf_counter() > end:
            return best


def unit(name):
    """Label the values of a track_ benchmark. For all of them, lower is better."""

    def label(benchmark):
        benchmark.unit = name
        return benchmark

    return label


class Timed:
    """Sampling for time_ benchmarks: many samples of a fast call, one of a slow one."""

    rounds = 1
    min_run_count = 1
    warmup_time = 0
    repeat = (1, 10, 0.4)
