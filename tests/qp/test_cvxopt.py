"""QP solvers other than the built-in one: cvxopt, and an object of the user's."""

import sys
from dataclasses import replace

import cvxopt
import numpy as np
import pytest
from hypothesis import given, settings
from numpy.testing import assert_allclose
from scipy.optimize import Bounds, minimize

from disc_problem import MULTIPLIERS, assert_same_run, assert_solved, disc_problem
from random_qps import Known, Recipe, recipes
from scipy_sqp_ext import ActiveSetSolver, QPSolution, QPStatus, sqp
from scipy_sqp_ext.qp.cvxopt_solver import CvxoptSolver

CVXOPT = {"qp_solver": "cvxopt"}


@settings(max_examples=120)
@given(recipes() | recipes(sizes=(20, 30), degenerate=True))
def test_awkward_qps_are_solved(recipe):
    known = Known(recipe)
    found = CvxoptSolver().solve(known.qp)
    assert found.solved
    assert known.error(found.x, found.multipliers) < 1e-8


@settings(max_examples=40)
@given(recipes(outcome="infeasible"))
def test_infeasible_qps_are_called_infeasible(recipe):
    assert CvxoptSolver().solve(Known(recipe).qp).status == QPStatus.INFEASIBLE


@pytest.mark.parametrize("step", [1e-4, 1e-9])
def test_a_tiny_step_is_found_to_its_own_precision(step):
    known = Known(Recipe(3, 8, 12, degenerate=True))
    qp, x = known.plain, known.x
    move = step * known.random.normal(size=8)
    origin = np.r_[x - move, qp.rows @ (x - move)]
    gradient = qp.gradient + qp.hessian @ (x - move)
    near = replace(qp, gradient=gradient, lower=qp.lower - origin, upper=qp.upper - origin)
    found = CvxoptSolver().solve(replace(near, resolution=1e-15))
    assert found.iterations > 1
    assert_allclose(found.x, move, rtol=0, atol=1e-4 * step)


def test_methods_converge_as_fast_with_cvxopt(method):
    built_in = minimize(method=method, tol=1e-10, **disc_problem())
    result = minimize(method=method, tol=1e-10, options=CVXOPT, **disc_problem())
    assert_solved(result, atol=1e-9)
    assert_allclose(result.multipliers, MULTIPLIERS, atol=1e-8)
    assert result.nit <= built_in.nit + 2


def test_methods_recognise_infeasibility_with_cvxopt(method):
    assert minimize(method=method, options=CVXOPT, **disc_problem(bounds=Bounds(1, 2))).status == 4


@pytest.mark.parametrize("error", [ValueError("domain error"), ZeroDivisionError()])
def test_an_exception_in_cvxopt_becomes_a_status(monkeypatch, error):
    def raising(*args, **kwargs):
        raise error

    monkeypatch.setattr(cvxopt.solvers, "qp", raising)
    assert CvxoptSolver().solve(Known(Recipe(3, 8, 12)).qp).status == QPStatus.FAILED
    result = minimize(method=sqp, options=CVXOPT, **disc_problem())
    assert (result.success, result.status) == (False, 14)
    assert "qp_solver" in result.message


def test_cvxopts_global_options_are_neither_read_nor_changed(monkeypatch, capfd):
    theirs = {"maxiters": 1, "show_progress": True}
    monkeypatch.setattr(cvxopt.solvers, "options", dict(theirs))
    assert CvxoptSolver().solve(Known(Recipe(3, 8, 12)).qp).solved
    assert (cvxopt.solvers.options, capfd.readouterr().out) == (theirs, "")


def test_without_cvxopt_the_error_says_how_to_get_it(method, monkeypatch):
    monkeypatch.setitem(sys.modules, "cvxopt", None)
    assert_solved(minimize(method=method, **disc_problem()))
    with pytest.raises(ImportError, match="pip install cvxopt"):
        minimize(method=method, options=CVXOPT, **disc_problem(fun=lambda x: 1 / 0))


class Own:
    """A user's solver: the built-in one without its extras, and with `change` made to answers."""

    def __init__(self, change=lambda found: found):
        self.change, self.calls = change, 0

    def solve(self, qp, working_set=None):
        self.calls += 1
        found = ActiveSetSolver().solve(qp)
        return self.change(QPSolution(found.status, found.x, found.multipliers, found.working_set))


def run(method, solver):
    return minimize(method=method, options={"qp_solver": solver}, **disc_problem())


def test_a_users_own_solver(method):
    solver = Own()
    assert_solved(run(method, solver))
    # That method is defined by solving linear systems instead of QPs.
    assert solver.calls > 0 or method.__name__ == "eqp_sqp"


def test_a_users_solver_may_reuse_its_arrays_and_use_other_types(method):
    buffers = {}

    def untidy(found):
        x = buffers.setdefault(found.x.size, np.empty(2 * found.x.size))[::2]
        x[:] = found.x
        return replace(found, status=int(found.status), x=x, working_set=found.working_set * 1.0)

    assert_same_run(run(method, Own(untidy)), run(method, Own()))


@pytest.mark.parametrize(
    ("change", "error", "message"),
    [
        (lambda s: s.x, TypeError, "qp_solver must return a QPSolution, not ndarray"),
        (lambda s: replace(s, status="optimal"), ValueError, "must be a QPStatus, not 'optimal'"),
        (lambda s: replace(s, x=list(s.x)), TypeError, "x from qp_solver must be .* not list"),
        (lambda s: replace(s, x=s.x[:, None]), ValueError, r"shape \(4,\), not \(4, 1\)"),
        (lambda s: replace(s, multipliers=s.multipliers[4:]), ValueError, "variables, then the"),
        (lambda s: replace(s, working_set=None), TypeError, "working_set from qp_solver"),
        (lambda s: replace(s, working_set=np.arange(6)), ValueError, r"-1, 0 and \+1"),
    ],
)
def test_an_answer_of_the_wrong_form_is_named(change, error, message):
    with pytest.raises(error, match=message):
        run(sqp, Own(change))


@pytest.mark.parametrize(
    "change",
    [
        lambda s: replace(s, x=s.x * np.nan),
        lambda s: replace(s, status=QPStatus.FAILED),
        lambda s: replace(s, x=0 * s.x, multipliers=0 * s.multipliers),
    ],
)
def test_a_broken_solver_cannot_cause_a_false_success(method, change):
    options = {"qp_solver": Own(change), "maxiter": 30}
    result = minimize(method=method, options=options, **disc_problem())
    if result.success:
        assert_solved(result)


def test_a_class_in_place_of_an_object_is_refused():
    with pytest.raises(ValueError, match=r"qp_solver must be .* an object"):
        run(sqp, Own)
