"""Running every method on every problem."""

import os
import sys
import time
import warnings
from collections import Counter
from collections.abc import Callable, Iterable, Mapping
from contextlib import closing
from dataclasses import dataclass, replace
from functools import partial
from numbers import Integral
from typing import Any

import numpy as np

from ._assess import FEASIBILITY_TOL, TOL, Assessment, assess
from ._comparison import Comparison, Run
from ._names import find_method
from ._problem import Array, Method, Problem
from ._progress import with_progress
from ._watch import OutOfTime, watched
from ._workers import run_jobs
from .problems._catalogue import expand, load
from .variations import vary

GRACE_SECONDS = 1.0  # Past its limit, a run has this long to stop itself and report its counts.


@dataclass(frozen=True)
class _Job:
    """One method on one problem. A problem given by name is loaded where the job runs."""

    problem: Problem | str
    variation: str
    label: str
    method: Method
    options: Mapping[str, Any]
    seconds: float

    def __call__(self) -> Callable[[], tuple[Run, Array | None]]:
        return partial(self.solve, _built(self.problem, self.variation))

    def solve(self, problem: Problem) -> tuple[Run, Array | None]:
        """Return the run as the solver reports it, and its last point if there is one."""
        calls: Counter[tuple[int, bool]] = Counter()

        def count(_: Array, order: int, index: int | None) -> None:
            calls[order, index is None] += 1

        start, x = time.perf_counter(), None
        run = partial(Run, problem.name, self.label, problem.n)
        try:
            with warnings.catch_warnings(action="ignore"), np.errstate(all="ignore"):
                result = watched(problem, self.seconds, count).solve(self.method, **self.options)
            counts: Any = {k: int(result[k]) for k in ("nit", "qp_iterations") if k in result}
            outcome = "solved" if result.success else "failed"
            said = run(outcome, message=str(result.get("message", "")), **counts)
            x = np.array(result.x, dtype=float)
        except OutOfTime:
            said = run("timed out")
        except (Exception, SystemExit) as error:
            said = run("raised", message=repr(error))
        seconds = time.perf_counter() - start
        if x is not None and seconds > self.seconds:
            said, x = run("timed out"), None
        nfev, njev, ncev = calls[0, True], calls[1, True], calls[0, False]
        return replace(said, seconds=seconds, nfev=nfev, njev=njev, ncev=ncev), x


def _built(problem: Problem | str, variation: str) -> Problem:
    return vary(problem if isinstance(problem, Problem) else load(problem), variation)


def _judged(problem: Problem, job: _Job, answer: Any, judge: Callable[..., Assessment]) -> Run:
    """Replace the solver's word by what holds at its last point."""
    if isinstance(answer, TimeoutError):
        return Run(problem.name, job.label, problem.n, "timed out", seconds=job.seconds)
    if isinstance(answer, ChildProcessError):
        return Run(problem.name, job.label, problem.n, "raised", message=str(answer))
    run, x = answer
    if x is None:
        return run
    claimed = run.outcome == "solved"
    try:
        with warnings.catch_warnings(action="ignore"):
            found = judge(problem, x)
    except Exception as error:
        outcome = "false success" if claimed else "failed"
        return replace(run, outcome=outcome, message=f"x cannot be assessed: {error!r}")
    if claimed:
        outcome = "solved" if found.solved and problem.feasible else "false success"
    else:
        outcome = "failed" if problem.feasible else "solved"
    return replace(
        run, outcome=outcome, fun=found.fun, violation=found.violation, optimality=found.optimality
    )


def _listed(name: str, given: Any) -> list[Any]:
    items = list(given) if isinstance(given, Iterable) and not isinstance(given, str) else [given]
    if not items:
        raise ValueError(f"`{name}` is empty.")
    return items


def _labelled(methods: Any) -> dict[str, tuple[Method, Mapping[str, Any]]]:
    entries = _listed("methods", methods.items() if isinstance(methods, Mapping) else methods)
    labelled = {}
    for entry in entries:
        label, entry = entry if isinstance(methods, Mapping) else (None, entry)
        method, options = entry if isinstance(entry, tuple) and len(entry) == 2 else (entry, {})
        if not isinstance(options, Mapping):
            raise TypeError(f"`methods` has the pair {entry!r}, which is not (method, options).")
        name = getattr(method, "__name__", str(method))
        label = str(label or ",".join([name, *(f"{k}={v}" for k, v in options.items())]))
        if label in labelled:
            raise ValueError(f"`methods` has two named {label!r}. Label them in a dict.")
        labelled[label] = find_method(method), options
    return labelled


def compare(
    methods: Iterable[Any] | Mapping[str, Any],
    problems: Iterable[Problem | str] | Problem | str = "standard",
    *,
    variations: Iterable[str] | str = "plain",
    options: Mapping[str, Any] | None = None,
    time_limit: float = 60,
    workers: int = 1,
    progress: bool | None = None,
    tol: float = TOL,
    feasibility_tol: float = FEASIBILITY_TOL,
) -> Comparison:
    """Run every method on every problem, and judge each answer with `assess`.

    Parameters
    ----------
    methods : list or dict
        Each is a callable, a name (``"fsqp"``, ``"SLSQP"``, ``"module:callable"``) or a pair
        ``(method, options)``. The keys of a dict are labels.
    problems : list
        Each is a `Problem`, the name of one, or the name of a set; see `problems.names`.
    variations : list of str
        Recipes for `variations.vary`. Every problem is run once under each.
    options : dict, optional
        Options for all the methods. A method's own take precedence.
    time_limit : float
        Seconds for one run.
    workers : int
        The number of processes, or -1 for one per processor. A run that hangs or crashes costs
        only that run. With 0, runs stay in this process, where a debugger can reach them, and
        the time limit acts only when a function is called.
    progress : bool, optional
        Whether to draw a progress bar. By default, only on a terminal.
    tol, feasibility_tol : float
        As for `assess`.

    Returns
    -------
    Comparison

    Examples
    --------
    >>> [run.outcome for run in compare(["SLSQP"], ["HS71", "truss-10"]).runs]
    ['solved', 'solved']
    """
    if not isinstance(workers, Integral) or workers < -1:
        raise ValueError(f"`workers` must be an integer of at least -1, not {workers!r}.")
    limits = {"time_limit": time_limit, "tol": tol, "feasibility_tol": feasibility_tol}
    for name, value in limits.items():
        if not value > 0:
            raise ValueError(f"`{name}` must be positive, not {value!r}.")
    labelled, recipes = _labelled(methods), _listed("variations", variations)
    chosen = expand(_listed("problems", problems))
    built = {(each, recipe): _built(each, recipe) for each in chosen for recipe in recipes}
    [(commonest, count)] = Counter(problem.name for problem in built.values()).most_common(1)
    if count > 1:
        raise ValueError(f"`problems` has {count} named {commonest!r}.")

    jobs = [
        _Job(each, recipe, label, method, {**(options or {}), **own}, time_limit)
        for each, recipe in built
        for label, (method, own) in labelled.items()
    ]
    processes = (os.cpu_count() or 1) if workers == -1 else workers
    shown = sys.stderr.isatty() if progress is None else progress
    judge, runs = partial(assess, tol=tol, feasibility_tol=feasibility_tol), {}
    with closing(run_jobs(jobs, processes, time_limit + GRACE_SECONDS)) as answers:
        for index, answer in with_progress(answers, len(jobs)) if shown else answers:
            job = jobs[index]
            runs[index] = _judged(built[job.problem, job.variation], job, answer, judge)
    return Comparison(tuple(runs[index] for index in range(len(jobs))))
