"""Watching a method's line searches, so that its merit function can be measured from outside."""

import sys
from dataclasses import replace
from types import SimpleNamespace

import numpy as np

from scipy_sqp_ext.engine.search import backtrack
from scipy_sqp_ext.testing import assert_solved, problems

H = 1e-6  # the step of a measured slope, as a share of the direction


def without_hessians(name):
    return replace(problems.load(name), hess=None)


def watch(monkeypatch, kind):
    """Record each first search of `kind.step`, with the state before and after the step."""
    steps, searches, step = [], [], kind.step

    def search(problem, point, d, merit, start, slope, **options):
        first, second = (merit(problem.move(point, d, t), t) - start for t in (H, 2 * H))
        found = backtrack(problem, point, d, merit, start, slope, **options)
        measured = (4 * first - second) / (2 * H)
        error = 1e-3 * abs(slope) + 4 * problem.f_noise(point) / H
        t = found and found[1]
        searches.append({"slope": slope, "measured": measured, "error": error, "t": t})
        return found

    def watched(self, problem, state, direction):
        before, p = replace(state), direction.d
        curvature = p @ direction.qp.hessian @ p
        searches.clear()
        stop = step(self, problem, state, direction)
        facts = {"before": before, "after": replace(state), "curvature": curvature}
        if searches and stop is None:
            steps.append(
                SimpleNamespace(problem=problem, direction=direction, **facts, **searches[0])
            )
        return stop

    monkeypatch.setattr(sys.modules[kind.__module__], "backtrack", search)
    monkeypatch.setattr(kind, "step", watched)
    return steps


def long_steps(steps):
    """Those whose slopes stand clear of rounding."""
    found = [step for step in steps if step.curvature > 1e-4]
    assert found
    return found


def last_error_ratios(problem, method, **options):
    """The factors by which the last three iterations above rounding cut the error in x."""
    iterates = [problem.x0]
    assert_solved(problem, problem.solve(method, callback=iterates.append, tol=1e-11, **options))
    errors = np.linalg.norm(np.array(iterates) - problem.solution, axis=1)
    return (errors[1:] / errors[:-1].clip(1e-300))[errors[:-1] > 1e-9][-3:]
