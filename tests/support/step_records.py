"""Running a method while recording what each of its steps saw and did, in scaled units."""

import sys
from copy import deepcopy
from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest

from scipy_sqp_ext.parts.search import backtrack
from scipy_sqp_ext.testing import assert_solved, problems

H = 1e-6  # the step of a measured slope, as a share of the direction


def watch(monkeypatch, kind, searches=False):
    """A list that gains a record of each step that the class `kind` completes.

    With `searches`, only steps that search count, and the first search's merit function is
    measured from outside, at the cost of further evaluations.
    """
    steps, searched, step = [], [], kind.step

    def search(problem, point, d, merit, start, slope, **options):
        first, second = (merit(problem.move(point, d, t), t) - start for t in (H, 2 * H))
        found = backtrack(problem, point, d, merit, start, slope, **options)
        measured = (4 * first - second) / (2 * H)
        error = 1e-3 * abs(slope) + 4 * problem.f_noise(point) / H
        t = found and found[1]
        searched.append({"slope": slope, "measured": measured, "error": error, "t": t})
        return found

    def watched(self, problem, state, direction):
        record = SimpleNamespace(problem=problem, direction=direction, before=deepcopy(state))
        record.curvature = direction.d @ direction.qp.hessian @ direction.d
        searched.clear()
        stop = step(self, problem, state, direction)
        if stop is None and (searched or not searches):
            record.after = deepcopy(state)
            record.moved = np.linalg.norm(state.point.x - record.before.point.x)
            vars(record).update(*searched[:1])
            steps.append(record)
        return stop

    if searches:
        monkeypatch.setattr(sys.modules[kind.__module__], "backtrack", search)
    monkeypatch.setattr(kind, "step", watched)
    return steps


def record_steps(kind, run):
    """The result of `run()`, and the records of `watch`."""
    with pytest.MonkeyPatch.context() as patch:
        steps = watch(patch, kind)
        return run(), steps


def without_hessians(name):
    return replace(problems.load(name), hess=None)


def solve_checked(method, name, **options):
    problem = without_hessians(name)
    result = problem.solve(method, **options)
    assert_solved(problem, result)
    return result


def long_steps(steps):
    """Those whose slopes stand clear of rounding."""
    found = [step for step in steps if step.curvature > 1e-4]
    assert found
    return found


def is_superlinear(errors):
    """Whether an iteration gains 1.5 digits at the end, and a third more than at the start.

    No linear rate does the second, however fast it is.
    """
    digits = -np.log10(np.maximum.accumulate(errors[::-1])[::-1].clip(1e-17))
    first, early, late, last = np.interp([1, 4, 8, 11], digits, np.arange(digits.size))
    return digits[-1] >= 11 and last - late < min(2, 0.75 * (early - first))


def assert_superlinear(name, method, x0=None, **options):
    problem = without_hessians(name)
    if x0 is not None:
        problem = replace(problem, x0=x0)
    iterates = [problem.x0]
    assert_solved(problem, problem.solve(method, callback=iterates.append, tol=1e-12, **options))
    errors = np.linalg.norm(np.array(iterates) - problem.solution, axis=1)
    assert is_superlinear(errors), errors
