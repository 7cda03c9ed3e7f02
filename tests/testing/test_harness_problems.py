"""The problems are the published ones, and their derivatives and optima are right."""

import sys

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import Bounds, LinearConstraint, NonlinearConstraint, minimize

from scipy_sqp_ext.testing import Problem, problems

STANDARD = list(dict.fromkeys(problems.names() + problems.names("boggs-tolle-kearsley")))
# Burke and Han's examples are made to defeat SLSQP, and their answers are plain to see.
WITH_OPTIMUM = [n for n in STANDARD if "burke" not in n and problems.load(n).optimum is not None]
# Older SLSQPs step an ulp outside the bounds and say so.
pytestmark = pytest.mark.filterwarnings("ignore:Values in x were outside bounds")


def near_start(problem, seed):
    rng = np.random.default_rng(seed)
    x = problem.x0 + rng.uniform(-0.2, 0.2, problem.n) * (0.1 + np.abs(problem.x0))
    return x if problem.bounds is None else x.clip(problem.bounds.lb, problem.bounds.ub)


def complex_step(fun, x):
    return np.array([np.imag(fun(x + 1e-30j * e)) / 1e-30 for e in np.eye(x.size)]).T


def excesses(problem, x):
    """Every finite side of every constraint as g <= 0, equalities once and unsigned."""
    found = []
    for each in problem.constraints:
        values = each.A @ x if isinstance(each, LinearConstraint) else each.fun(x)
        if np.all(each.lb == each.ub):
            found.extend(np.abs(values - each.lb))
        else:
            found.extend([*(each.lb - values), *(values - each.ub)])
    return np.sort([value for value in found if value > -np.inf])


@pytest.mark.parametrize("name", [*STANDARD, "convex-20", "wide-50"])
def test_derivatives_match_complex_steps(name):
    problem = problems.load(name)
    assert problem.name == name
    assert problem.source
    x = near_start(problem, 0)
    for each in [problem, *problem.constraints]:
        if not isinstance(each, LinearConstraint):
            expected = complex_step(each.fun, x)
            assert each.jac(x).shape == expected.shape
            assert_allclose(each.jac(x), expected, rtol=1e-9, atol=1e-12 * np.abs(expected).max())


@pytest.mark.parametrize("name", [name for name in problems.names("hs") if name != "HS110"])
def test_hock_schittkowski_data_match_cutest(name):
    pytest.importorskip("optiprofiler")
    ours, theirs = problems.load(name), problems.cutest(name)
    assert_allclose(ours.x0, theirs.x0)
    assert (ours.bounds is None) == (theirs.bounds is None)
    if ours.bounds is not None:
        assert_allclose([ours.bounds.lb, ours.bounds.ub], [theirs.bounds.lb, theirs.bounds.ub])
    linear = [
        sum(len(each.A) for each in problem.constraints if isinstance(each, LinearConstraint))
        for problem in (ours, theirs)
    ]
    assert linear[0] == linear[1]
    for seed in range(2):
        x = near_start(ours, seed)
        assert ours.fun(x) == pytest.approx(theirs.fun(x), rel=1e-7)
        expected = excesses(theirs, x)
        if name == "HS101":  # This edition of CUTEst leaves out the book's f >= 100.
            expected = np.sort([*expected, 100 - theirs.fun(x)])
        assert_allclose(excesses(ours, x), expected, rtol=1e-7, atol=1e-9)


@pytest.mark.parametrize("name", WITH_OPTIMUM)
def test_slsqp_confirms_the_optimum(name):
    problem = problems.load(name)
    # From the book's start, HS33 leads to another KKT point.
    start = problem.solution + 0.1 if name == "HS33" else problem.x0
    scale = abs(problem.optimum) or 1
    result = minimize(
        lambda x: problem.fun(x) / scale,
        start,
        jac=lambda x: problem.jac(x) / scale,
        bounds=problem.bounds,
        constraints=problem.constraints,
        method="SLSQP",
        options={"ftol": 1e-14, "maxiter": 1000},
    )
    assert excesses(problem, result.x).max(initial=0) < 1e-5
    known = np.array([problem.optimum, *problem.local_optima])
    assert np.abs(problem.fun(result.x) - known).min() < 1e-6 * scale


@pytest.mark.parametrize("name", [n for n in STANDARD if problems.load(n).solution is not None])
def test_the_solution_is_feasible_and_reaches_the_optimum(name):
    problem = problems.load(name)
    assert problem.fun(problem.solution) == pytest.approx(problem.optimum, rel=1e-7, abs=1e-14)
    assert excesses(problem, problem.solution).max(initial=0) < 1e-6


@pytest.mark.parametrize(
    "name", [*problems.names("lawrence-tits"), *problems.names("trusses"), "discretised-1000"]
)
def test_starts_for_feasible_methods_are_feasible(name):
    problem = problems.load(name)
    assert excesses(problem, problem.x0).max() <= 0


def test_the_published_ten_bar_design_is_on_its_limits():
    # The published areas, reordered bay by bay: top, bottom, post and the two diagonals.
    areas = np.array([30.522, 23.200, 0.1, 7.457, 21.036, 0.1, 15.223, 0.551, 21.528, 0.1])
    problem = problems.truss(10)
    usage = np.abs(problem.constraints[0].fun(areas))
    assert problem.fun(areas) == pytest.approx(5060.85, abs=0.1)
    assert_allclose([usage[:10].max(), usage[10:].max()], 1, atol=1e-3)


def test_control_agrees_with_single_shooting():
    steps = 20
    h = 5 / steps

    def cost(forces):
        y, v, total = 1.0, 0.0, 0.0
        for u in forces:
            y, v = y + h * v, v + h * ((1 - y**2) * v - y + u)
            total += h * (y**2 + v**2 + u**2)
        return total

    shooting = minimize(cost, np.zeros(steps), bounds=Bounds(-0.3, 1), tol=1e-12)
    result = problems.control(steps).solve("SLSQP", ftol=1e-12)
    assert result.fun == pytest.approx(shooting.fun, rel=1e-6)


def test_most_of_a_portfolio_ends_at_its_bounds():
    problem = problems.portfolio(40, seed=3)
    result = problem.solve("SLSQP", ftol=1e-14)
    assert_allclose(result.x, problem.solution, atol=1e-5)
    assert np.count_nonzero(result.x < 1e-9) == 36


def test_a_users_problem_takes_every_form_of_constraint():
    problem = Problem(
        "mine",
        lambda x: x @ x,
        [3, 3, 3],
        bounds=[(None, 5), (2, None), (None, None)],
        constraints=(
            each
            for each in [
                {"type": "INEQ", "fun": lambda x, low: x[0] - low, "args": [1]},
                NonlinearConstraint(lambda x: x[2], 3, 3),
            ]
        ),
    )
    assert_allclose(problem.solve("SLSQP").x, [1, 2, 3], atol=1e-6)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: problems.load("hs71"), "Did you mean 'HS71'"),
        (lambda: problems.load("truss-12"), "multiple of 5"),
        (lambda: problems.load(71), "must be a string"),
        (lambda: problems.names("truses"), "Did you mean 'trusses'"),
        (lambda: problems.portfolio(2.5), "`assets` must be an integer"),
        (lambda: Problem("p", None, [1]), "`fun`"),
        (lambda: Problem("p", sum, [1], jac=True), "`jac`"),
        (lambda: Problem("p", sum, [np.nan]), "`x0`"),
        (lambda: Problem("p", sum, [1, 2], bounds=[(0, 1)] * 3), "`bounds`"),
        (lambda: Problem("p", sum, [1], bounds=[(1, 0)]), "lower bound above"),
        (lambda: Problem("p", sum, [1], constraints={"fun": sum}), r"constraints\[0\]"),
    ],
)
def test_bad_input_is_named(call, message):
    with pytest.raises((TypeError, ValueError), match=message):
        call()


def test_cutest_gives_hessians_and_recorded_values():
    pytest.importorskip("optiprofiler")
    problem = problems.cutest("HS71", hessians=True)
    assert problem.local_optima == (17.0140173,)
    sphere = problem.constraints[0]
    assert_allclose(sphere.hess(problem.x0, [3.0]), 6 * np.eye(4))
    assert problem.hess(problem.x0)[0, 0] == 2 * problem.x0[3]
    assert "cutest:HS71" in problems.names("cutest-hs")
    with pytest.raises(ValueError, match="no problem 'HS0'"):
        problems.load("cutest:HS0")


def test_cutest_says_how_to_install_optiprofiler(monkeypatch):
    monkeypatch.setitem(sys.modules, "optiprofiler.problem_libs.s2mpj", None)
    with pytest.raises(ImportError, match="pip install optiprofiler"):
        problems.cutest("HS71")
