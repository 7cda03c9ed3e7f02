"""A variation changes what it says, and keeps the answer."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import approx_fprime

from scipy_sqp_ext.testing import Problem, assert_solved, assess, problems, variations
from scipy_sqp_ext.testing.variations import vary

pytestmark = pytest.mark.filterwarnings("ignore:Values in x were outside bounds")


@pytest.mark.parametrize(
    "recipe",
    [
        "objective=0.1",
        "constraints=3",
        "variables=3",
        "moved=1",
        "no-derivatives",
        "noise=1e-13",
        "nan=100",
        "duplicated",
        "variables=4,objective=0.5,variables=0.5,no-derivatives",
    ],
)
def test_mild_variations_keep_the_answer(recipe):
    problem = vary(problems.load("HS113"), recipe)
    assert problem.name == f"HS113 {recipe}"
    result = problem.solve("SLSQP")
    assert_solved(problem, result)
    assert assess(problem, result).fun == pytest.approx(24.3062091, rel=1e-5)


def test_scalings_apply_to_values_limits_and_derivatives():
    plain = problems.load("HS106")
    factors = np.logspace(-1, 1, 8)
    varied = variations.scaled_variables(vary(plain, "objective=2,constraints=5"), factors)
    x, y = plain.x0, varied.x0
    assert_allclose([y, varied.bounds.ub], [x * factors, plain.bounds.ub * factors])
    assert varied.fun(y) == pytest.approx(2 * plain.fun(x))
    (linear, curved), (new_linear, new_curved) = plain.constraints, varied.constraints
    assert_allclose(new_linear.residual(y), 5 * np.array(linear.residual(x)))
    assert_allclose(new_curved.fun(y), 5 * curved.fun(x))
    for each in (varied, new_curved):
        assert_allclose(each.jac(y), approx_fprime(y, each.fun, 1e-3), rtol=1e-6, atol=1e-6)


def test_scaled_variables_scale_the_hessian():
    bowl = Problem("bowl", lambda x: x @ x, [1, 1], hess=lambda x: 2 * np.eye(2))
    varied = variations.scaled_variables(bowl, [1, 10])
    assert_allclose(varied.hess(varied.x0), np.diag([2, 0.02]))


def test_a_moved_start_is_seeded_and_within_the_bounds():
    problem = problems.load("HS71")
    first, again, other = (variations.moved_start(problem, seed).x0 for seed in (0, 0, 1))
    assert (first == again).all()
    assert (first != other).any()
    assert ((first >= 1) & (first <= 5)).all()


def test_derivatives_are_withheld():
    varied = vary(problems.load("HS71"), "no-derivatives")
    assert not any(callable(each.jac) for each in (varied, *varied.constraints))


def test_noise_is_bounded_repeatable_and_unseen_by_the_check():
    plain = problems.load("HS12")
    varied, x = variations.noisy(plain, 1e-3), plain.solution
    assert 0 < abs(varied.fun(x) + 30) <= 31e-3
    assert 0 < abs(varied.constraints[0].fun(x)[0]) <= 1e-3
    assert varied.fun(x) == varied.fun(x)
    assert assess(varied, x).fun == -30


@pytest.mark.parametrize("name", ["HS6", "HS12", "HS39", "HS71", "maratos"])
def test_nan_regions_spare_the_start_and_the_solution(name):
    varied = vary(problems.load(name), "nan")
    for each in (varied, varied.constraints[0]):
        for function in (each.fun, each.jac):
            assert np.isfinite([function(varied.x0), function(varied.solution)]).all()
            assert np.isnan(function(varied.x0 + 20)).all()


def test_constraints_are_duplicated():
    first, second = vary(problems.load("HS12"), "duplicated").constraints
    assert first.fun(np.ones(2)) == second.fun(np.ones(2)) == 20


@pytest.mark.parametrize(
    ("recipe", "message"),
    [
        ("objectiv=2", "Did you mean 'objective'"),
        ("objective=big", "'objective=big' cannot be applied"),
        ("variables=0", "`factor` must be positive"),
        ("duplicated=2", "takes no value"),
    ],
)
def test_a_bad_recipe_is_explained(recipe, message):
    with pytest.raises(ValueError, match=message):
        vary(problems.load("HS12"), recipe)
