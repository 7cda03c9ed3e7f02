"""`solve_qp` says success at the minimiser and nowhere else, however awkward the numbers."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy import inf, nan
from numpy.testing import assert_allclose
from scipy.optimize import Bounds, OptimizeWarning, linprog
from test_solve_qp import solve

from random_qps import DEFINITE, SINGULAR, Known, Recipe, recipes
from scipy_sqp_ext import QP, QPSolution, QPStatus, solve_qp
from scipy_sqp_ext.qp import refinement, verified

INFEASIBLE, NOT_CONVEX, INACCURATE = 2, 4, 5
HUGE = st.sampled_from([1e12, 1e20, 1e30, 1e300])


def assert_right(known, result):
    """Variables after those of `known` are not judged."""
    n = known.x.size
    assert result.success, result.message
    assert known.error(result.x[:n], np.r_[result.bound_multipliers[:n], result.multipliers]) < 1e-6


def clipped(qp, huge):
    return replace(qp, lower=np.maximum(qp.lower, -huge), upper=np.minimum(qp.upper, huge))


def with_variable(qp, cost, column, upper):
    n = qp.gradient.size
    return QP(
        np.pad(qp.hessian, (0, 1)),
        np.append(qp.gradient, cost),
        np.column_stack([qp.rows, column]),
        np.insert(qp.lower, n, 0),
        np.insert(qp.upper, n, upper),
    )


@settings(max_examples=100)
@given(recipes(DEFINITE + SINGULAR), HUGE)
def test_huge_limits_for_infinite_ones(recipe, huge):
    known = Known(recipe)
    for guess in (None, known.guess()):
        assert_right(known, solve(clipped(known.qp, huge), guess))


@settings(max_examples=50)
@given(recipes(SINGULAR, outcome="infeasible"), HUGE)
def test_huge_limits_do_not_hide_infeasibility(recipe, huge):
    assert solve(clipped(Known(recipe).qp, huge)).status == INFEASIBLE


@pytest.mark.parametrize("lower", [0, -1e-17])
@pytest.mark.parametrize("upper", [inf, 1e20])
@pytest.mark.parametrize("seed", range(5))
def test_lps_with_limits_that_stand_for_zero_or_infinity(seed, lower, upper):
    random = np.random.default_rng(seed)
    rows, cost = random.uniform(0.1, 1, (4, 9)), random.normal(size=9)
    limits = rows @ random.uniform(0, 50, 9)
    result = solve_qp(np.zeros((9, 9)), cost, rows, limits, limits, bounds=(lower, upper))
    assert result.success
    assert result.fun == pytest.approx(linprog(cost, A_eq=rows, b_eq=limits).fun)


@settings(max_examples=100)
@given(recipes(DEFINITE + SINGULAR, spread=0), st.sampled_from([1e6, 1e12, 1e20]))
def test_one_huge_cost_does_not_blur_the_others(recipe, cost):
    known = Known(recipe)
    result = solve(with_variable(known.qp, cost, known.random.integers(-1, 2, recipe.m), inf))
    assert result.success
    assert result.x[-1] == pytest.approx(0, abs=1e-12)
    assert known.objective(result.x[:-1]) == pytest.approx(known.objective(known.x), abs=1e-6)


@settings(max_examples=60)
@given(recipes(DEFINITE, spread=0), st.sampled_from([1e9, 1e20]))
def test_one_huge_variable_does_not_blur_the_others(recipe, size):
    known = Known(recipe)
    result = solve(with_variable(known.qp, -1, np.zeros(recipe.m), size))
    assert_right(known, result)
    assert result.x[-1] == size


@settings(max_examples=60)
@given(recipes(["zero"]), st.sampled_from([1e-14, 1e-30]))
def test_a_definite_hessian_that_is_next_to_nothing(recipe, curvature):
    known = Known(recipe)
    hessian = curvature * np.diag(known.f_unit / known.units[: recipe.n] ** 2)
    assert_right(known, solve(replace(known.qp, hessian=hessian)))


@pytest.mark.parametrize("seed", [21, 85, 682])
def test_a_ray_is_found_before_rounding_hides_its_slope(seed):
    recipe = Recipe(seed, 22, 47, "zeros on the diagonal", "repeated", True, 2, "unbounded")
    assert solve(Known(recipe).qp).status == QPStatus.UNBOUNDED


@pytest.mark.parametrize("shorten", [np.float32, np.vectorize(lambda v: float(f"{v:g}"))])
@pytest.mark.parametrize("seed", range(5))
def test_a_covariance_that_is_indefinite_only_by_its_rounding(seed, shorten):
    random = np.random.default_rng(seed)
    exact, returns = np.cov(random.normal(size=(30, 8))), random.normal(0, 0.1, 30)
    hessian = shorten(exact).astype(float)
    assert np.linalg.eigvalsh(hessian)[0] < -1e-9
    result = solve_qp(hessian, -returns, np.ones(30), 1, 1, bounds=(0, None))
    assert result.success
    # On the simplex, this gap bounds the distance from the least value of the exact problem.
    slopes = exact @ result.x - returns
    assert slopes @ result.x - slopes.min() < 1e-5


@pytest.mark.parametrize("incomplete", [False, True])
@pytest.mark.parametrize("hessian", [-3 * np.eye(2), [[1, -5], [-5, 1]], [[1, 1.001], [1.001, 1]]])
def test_a_warm_start_does_not_hide_negative_curvature(hessian, incomplete):
    start = {"working_set": [1, 1]}
    result = solve_qp(hessian, [1, 1], bounds=(0, 2), warm_start=start, incomplete=incomplete)
    assert (result.success, result.status) == (False, NOT_CONVEX)


def nearest_qp():
    """The nearest point to (3, 4) with x0 + x1 <= 3 is (1, 2), with the multiplier -2."""
    lower, upper = np.array([0, 0, -inf]), np.array([1e20, 1e20, 3])
    return QP(np.eye(2), np.array([-3.0, -4]), np.ones((1, 2)), lower, upper)


@pytest.mark.parametrize(
    ("x", "multipliers"),
    [
        ([3, 4], [0, 0, 0]),
        ([1.0001, 1.9999], [0, 0, -2]),
        ([0.5, 1.5], [0, 0, -2.5]),
        ([0, 0], [-3, -4, 0]),
        ([1, nan], [0, 0, -2]),
        ([1, 2], [0, 0, -inf]),
    ],
    ids=["infeasible", "not stationary", "not complementary", "wrong sign", "nan", "inf"],
)
def test_no_solver_is_believed(x, multipliers, monkeypatch):
    def claim(qp, working_set):
        sides = np.zeros(3, np.int8)
        return QPSolution(QPStatus.SOLVED, np.array(x, float), np.array(multipliers, float), sides)

    monkeypatch.setattr(verified, "solve_convex", claim)
    if np.isfinite([*x, *multipliers]).all():
        assert_allclose(solve(nearest_qp()).x, [1, 2])
    monkeypatch.setattr(refinement, "MOST_ROUNDS", 0)
    result = solve(nearest_qp())
    assert (result.success, result.status) == (False, INACCURATE)
    assert "test of optimality" in result.message


@pytest.mark.parametrize("form", [lambda b: b, tuple, np.array, lambda b: list(map(list, b))])
def test_two_pairs_of_bounds_are_read_as_lb_and_ub_with_a_warning(form):
    with pytest.warns(OptimizeWarning, match=r"reads bounds as \(lb, ub\)") as caught:
        result = solve_qp(np.eye(2), [-2, -2], bounds=form([(0, 3), (1, 4)]))
    assert_allclose(result.x, [1, 3])
    assert caught[0].filename == __file__


@pytest.mark.parametrize(
    "bounds",
    [
        Bounds([0, 3], [1, 4]),
        ([0, 3], [1, 4]),
        (np.array([0, 3]), np.array([1, 4])),
        [np.array([0, 3]), np.array([1, 4])],
        [(1, 1), (1, 3)],  # Both readings agree.
    ],
)
def test_plain_lb_and_ub_give_no_warning(bounds):
    assert_allclose(solve_qp(np.eye(2), [-2, -3], bounds=bounds).x, [1, 3])
