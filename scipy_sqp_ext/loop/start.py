"""Getting a method under way: a usable point, units that suit it, and a first state."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from scipy_sqp_ext import linalg
from scipy_sqp_ext._kernels.points import largest, masked
from scipy_sqp_ext.loop.case import Case, Outcome, WarmStart
from scipy_sqp_ext.loop.progress import SHORT_STEP, Progress
from scipy_sqp_ext.loop.run import Run
from scipy_sqp_ext.parts.exact_hessian import ExactHessian
from scipy_sqp_ext.parts.method import Method, State, Stop
from scipy_sqp_ext.parts.restoration import Restoration, find_pinned, neighbours
from scipy_sqp_ext.parts.sparse_hessian import SparseNewton, sparse_start
from scipy_sqp_ext.parts.subproblems import fitted_multipliers
from scipy_sqp_ext.parts.trials import may_call
from scipy_sqp_ext.problem.differences.probing import inward_steps, probe_sizes
from scipy_sqp_ext.problem.point import Point
from scipy_sqp_ext.problem.problem import Problem

MISJUDGED = 64.0  # differences are taken again if a variable proves this much smaller
CURVED_GROWTH = 3.0  # between the two factors in `_has_only_curvature`
MOST_RESTARTS = 20
SEARCH_FOR_DOMAIN = (0.03, 0.1, 0.3, 0.3, 1.0, 1.0, 1.0, 3.0) * 3  # lengths of jumps


def begin(problem: Problem, method: Method[Any, Any], warm: WarmStart | None) -> Run | Outcome:
    """The run at its first iterate, or the reason why there is none."""
    point = problem.latest = problem.at(problem.x0)
    if point.violation == math.inf:
        return Outcome(Stop.NOT_FINITE, point, None)
    needs_restoring = problem.stays_feasible and largest(masked(point.excess, problem.kept, True))
    if problem.stays_feasible and not needs_restoring:
        # This tests the order of calls before any slope is trusted, and puts `jac` first.
        (problem.evaluate if problem.objective.scheme != "given" else problem.differentiate)(point)
    if not problem.linearise(point):
        return Outcome(Stop.NOT_FINITE, point, None)
    if needs_restoring:
        found = _feasible_start(problem, rescaled(problem, point))
        if isinstance(found, Outcome):
            return found
        point = found
    elif not _differentiate(problem, point):
        return Outcome(Stop.NOT_FINITE, point, None)

    point = problem.latest = _in_first_units(problem, point, method.safeguards)
    state = fresh_state(problem, method, point, warm)
    run = Run(state, point, point.raw_x, point.raw_f, point.units, np.zeros(problem.n))
    if warm is not None:
        # The start is near a solution, so its gradient says little about the problem's slopes.
        run.test.steepest = float(run.state.hessian.matrix.diagonal().min()) * problem.f_scale
    elif not isinstance(run.state.hessian, ExactHessian | SparseNewton):
        run.restart_x = point.raw_x  # A restart here would change nothing.
    return run


def _differentiate(problem: Problem, point: Point) -> bool:
    if problem.stays_feasible and problem.objective.scheme != "given":
        find_pinned(problem, point)
    return problem.differentiate(point)


def _in_first_units(problem: Problem, point: Point, safeguards: bool) -> Point:
    if not safeguards:  # A paper's first H and constants are meant for the user's units.
        problem.set_units(np.ones(problem.n + problem.m), 1.0)
        return problem.convert(point)
    point = rescaled(problem, point)
    if not _has_only_curvature(problem, point):
        return point
    problem.rescale(point.replace(gradient=np.zeros(problem.n)))
    return problem.convert(point)


def _has_only_curvature(problem: Problem, point: Point) -> bool:
    """Whether the differences of f are all truncation error, as at the zero of a sum of squares.

    Such slopes would give f a unit that is far too small. If f is about zero, one more probe tells:
    over twice the step a slope doubles the change, and curvature makes it four times as large.
    """
    objective, differences = problem.objective, problem.differences
    if objective not in problem.differenced or differences.uses_three_points(objective):
        return False
    lengths = differences.steps(objective, probe_sizes(problem, point))
    changes = point.raw_gradient * lengths
    if not abs(point.raw_f) < largest(changes):
        return False
    i, raw_x = int(np.abs(changes).argmax()), point.raw_x.copy()
    raw_x[i] += inward_steps(problem, raw_x, 2 * lengths)[i]
    probe = problem.at(raw_x)
    if not (may_call(problem, point, probe) and problem.evaluate(probe) < math.inf):
        return False
    return abs(probe.raw_f - point.raw_f) > CURVED_GROWTH * abs(changes[i])


def _feasible_start(problem: Problem, point: Point) -> Point | Outcome:
    """A point that satisfies the inequalities, with the objective defined there."""
    first = Restoration(problem, problem.kept, point)
    if not first.run():
        # The verdict should not blame equalities that were left out of the search.
        whole = Restoration(problem, np.ones(problem.m, bool), first.best)
        if problem.kept.all() or not whole.run(escapes=()):
            _rule_out_wrong_order(problem, whole.best)
            return Outcome(Stop.INFEASIBLE, whole.best, None)
        first = whole
    if _differentiate(problem, first.best):
        return first.best
    # We chose this point, so it is for us to look for one inside the objective's domain.
    for neighbour in neighbours(problem, first.best, SEARCH_FOR_DOMAIN):
        other = Restoration(problem, problem.kept, neighbour, rescales=False)
        if other.run(escapes=()) and _differentiate(problem, other.best):
            return other.best
    return Outcome(Stop.NOT_FINITE, first.best, None)


def _rule_out_wrong_order(problem: Problem, point: Point) -> None:
    """A violated row that never changed may be waiting for the objective to run the model."""
    if problem.model.shares_state is None and any(
        (group.constant_rows() & (point.excess[group.rows] > 0)).any() for group in problem.groups
    ):
        problem.model.test_order(problem.step_beside(point, SHORT_STEP).raw_x[None])


def restart(case: Case, point: Point, exact: bool = True) -> bool:
    """Start the method again from a point, in new units and with a new Hessian model.

    False, with nothing done, if the run has had all its restarts.
    """
    problem, run = case.problem, case.run
    run.consider(point)
    if run.restarts >= MOST_RESTARTS:
        return False
    point = rescaled(problem, point)
    run.adopt_units(problem)
    run.state = fresh_state(problem, case.method, point, exact=exact)
    run.restarts, run.restart_x, run.progress = run.restarts + 1, point.raw_x, Progress()
    return True


def rescaled(problem: Problem, point: Point) -> Point:
    """The point in units that suit it, with its differences taken in them."""
    if not problem.differenced:
        return problem.rescale(point)
    before = probe_sizes(problem, point)
    point = problem.rescale(point)
    if largest(before / probe_sizes(problem, point)) < MISJUDGED:
        return point
    return problem.rescale(problem.redifferentiated(point) or point)


def fresh_state(
    problem: Problem,
    method: Method[Any, Any],
    point: Point,
    warm: WarmStart | None = None,
    exact: bool = True,
) -> State:
    """The method's state at a point, with nothing learnt unless `warm` is given.

    With `exact` false, the user's second derivatives are passed over.
    """
    n, total = problem.n, problem.n + problem.m
    if problem.storage.is_sparse:
        return _fresh_sparse_state(problem, method, point, warm, exact)
    state = State(point, method.quasi_newton(n), np.zeros(total), np.zeros(total, np.int8))
    if warm is not None:
        unit = problem.scale[:n]
        state.hessian.adopt(
            linalg.scaled(linalg.as_array(warm.hessian), unit, unit / problem.f_scale)
        )
        state.multipliers = warm.multipliers * problem.scale / problem.f_scale
        state.working_set = warm.working_set
    if exact and problem.has_hessians and method.safeguards:
        if warm is None:
            fit = fitted_multipliers(problem, point)
            state.multipliers, state.working_set = fit.multipliers, fit.working_set
        state.hessian = ExactHessian(linalg.diagonal(np.ones(n), point.jacobian))
        state.hessian.update(problem, point, point, state.multipliers, state.working_set)
    if problem.stays_feasible:
        find_pinned(problem, point)
    return method.start(problem, state)


def _fresh_sparse_state(
    problem: Problem, method: Method[Any, Any], point: Point, warm: WarmStart | None, exact: bool
) -> State:
    """Likewise for a sparse problem, which is made dense if its Hessian proves to be."""
    known = None
    if warm is not None:
        known = warm.multipliers * problem.scale / problem.f_scale, warm.working_set
    started = sparse_start(problem, point, known, exact)
    if started is None:
        problem.make_dense()
        return fresh_state(problem, method, problem.convert(point), warm, exact)
    state = State(point, *started)
    if warm is not None:
        unit = problem.scale[: problem.n]
        state.hessian.adopt(
            linalg.diagonal(warm.hessian.diagonal() * unit**2 / problem.f_scale, point.jacobian)
        )
    if problem.stays_feasible:
        find_pinned(problem, point)
    return method.start(problem, state)
