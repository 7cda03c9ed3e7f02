"""Code as people write it: kinks, noise, degenerate equalities, flat points and far starts."""

import warnings

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import linprog, minimize, rosen, rosen_der

from scipy_sqp_ext import fsqp, robust_sqp, sqp
from scipy_sqp_ext.testing import assert_solved, assess, problems

TARGET = np.array([0.3, -1.2, 2.0])


def eq(fun):
    return {"type": "eq", "fun": fun}


def ineq(fun):
    return {"type": "ineq", "fun": fun}


def hashed(x):
    """Noise in [-1, 1] that is the same whenever x is."""
    return np.random.default_rng(x.view(np.uint64)).uniform(-1, 1)


@pytest.mark.parametrize("name", problems.names("everyday"))
def test_the_everyday_set(method, name):
    problem = problems.load(name)
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "The constraints' values depend")
        result = problem.solve(method)
    if method is robust_sqp and name == "equality-squared":  # It truly has no multipliers.
        assert result.status == 15
        assert assess(problem, result).solved
    else:
        assert_solved(problem, result)


def least_absolute(seed):
    random = np.random.default_rng(seed)
    A, b = random.normal(size=(15, 3)), random.normal(size=15)
    rows = np.block([[A, -np.eye(15)], [-A, -np.eye(15)]])
    least = linprog(np.r_[0, 0, 0, np.ones(15)], rows, np.r_[b, -b], bounds=(None, None)).fun
    return A, b, least


@pytest.mark.parametrize("has_jac", [False, True])
@pytest.mark.parametrize("seed", range(3))
def test_a_success_at_a_kink_says_so(method, seed, has_jac):
    A, b, least = least_absolute(seed)
    jac = (lambda x: np.sign(A @ x - b) @ A) if has_jac else None
    result = minimize(lambda x: np.abs(A @ x - b).sum(), np.zeros(3), jac=jac, method=method)
    assert result.success
    assert "at a kink" in result.message
    assert "sample_gradients" in result.remedies
    assert result.fun == pytest.approx(least, rel=1e-6)


@pytest.mark.parametrize("fault", ["sign", "factor", "shift", "order"])
@pytest.mark.parametrize("is_smooth", [False, True])
def test_a_wrong_jac_passes_neither_for_a_kink_nor_for_noise(method, is_smooth, fault):
    A, b, least = least_absolute(0)
    slopes = (lambda r: 2 * r) if is_smooth else np.sign
    if is_smooth:
        least = np.linalg.lstsq(A, b, rcond=None)[1][0]
    wrong = {
        "sign": lambda x: -slopes(A @ x - b) @ A,
        "factor": lambda x: (slopes(A @ x - b) * np.linspace(1, 3, 15)) @ A,
        "shift": lambda x: slopes(A @ x - b) @ A + [4, 0, 0],
        "order": lambda x: slopes(A @ x[::-1] - b) @ A,
    }[fault]

    def fun(x):
        return np.sum(np.abs(A @ x - b) ** (2 if is_smooth else 1))

    result = minimize(fun, np.ones(3), jac=wrong, method=method)
    assert not result.success or result.fun == pytest.approx(least, rel=1e-4)


@pytest.mark.parametrize("size", [1e-9, 1e-6, 1e-4])
@pytest.mark.parametrize("kind", ["random", "rounded"])
def test_noise_is_measured_and_the_run_stops_at_it(method, kind, size):
    def smooth(x):
        return np.cosh(x - TARGET).sum()

    def fun(x):
        return smooth(x) + size * hashed(x) if kind == "random" else round(smooth(x) / size) * size

    result = minimize(fun, np.zeros(3), method=method)
    assert result.success
    assert smooth(result.x) - 3 < 30 * size
    assert result.nit < 50
    assert result.remedies.count("allow_for_noise") <= 2


@pytest.mark.parametrize("height", [1e-6, 1e-3])
def test_jumps_like_an_adaptive_integrators_do_not_bar_the_way(method, height):
    def fun(x):  # The smooth minimum is beyond a wall.
        return np.cosh(x - TARGET).sum() + height * (x[2] > TARGET[2] - height**0.5 / 2)

    result = minimize(fun, np.zeros(3), method=method)
    assert result.success
    assert result.fun <= 3 + 1.01 * height


def test_a_success_that_rests_on_noise_gives_its_size(method):
    result = minimize(
        lambda x: np.cosh(x - TARGET).sum() + 1e-5 * hashed(x), np.zeros(3), method=method
    )
    assert result.success
    assert 1e-6 <= float(result.message.split("noise of about ")[1].split()[0]) <= 1e-4


@pytest.mark.parametrize("x0", [TARGET, np.zeros(3)], ids=["at the minimum", "away"])
def test_a_jac_that_is_itself_a_difference(method, x0):
    def fun(x):
        return 1 + 50 * (x - TARGET) @ (x - TARGET)

    def jac(x):
        return np.array([fun(x + step) - fun(x) for step in 1e-6 * np.eye(3)]) / 1e-6

    result = minimize(fun, x0, jac=jac, method=method)
    assert result.success
    assert_allclose(result.x, TARGET, atol=2e-6)


@pytest.mark.parametrize("method", [sqp, fsqp])
@pytest.mark.parametrize(
    "form", [lambda r: r @ r, lambda r: np.abs(r).sum(), np.linalg.norm], ids=["r@r", "abs", "norm"]
)
def test_equalities_that_only_touch_zero(method, form):
    A, b = np.array([[1.0, 1, 1], [1, -2, 0]]), np.array([2.0, 0.5])
    nearest = TARGET - np.linalg.pinv(A) @ (A @ TARGET - b)
    result = minimize(
        lambda x: (x - TARGET) @ (x - TARGET),
        np.ones(3),
        constraints=eq(lambda x: form(A @ x - b)),
        method=method,
    )
    assert result.success
    assert_allclose(result.x, nearest, atol=1e-3)


@pytest.mark.parametrize("level", [0, 1.0])
def test_a_constant_objective_solves_equations(method, level):
    rows = eq(lambda x: [x @ x - 5, x[0] * x[1] - 2])
    result = minimize(lambda x: level, [3.0, 0.5], constraints=rows, method=method)
    assert result.success
    assert_allclose(np.sort(np.abs(result.x)), [1, 2], atol=1e-6)


@pytest.mark.parametrize("n", [3, 5, 7])
@pytest.mark.parametrize("start", [0.0, 1.0, 4.0])
def test_a_product_does_not_end_at_zero(method, n, start):
    prices = np.arange(1.0, n + 1)
    budget = ineq(lambda x: 2 * n - prices @ x)
    result = minimize(
        lambda x: -x.prod(),
        np.full(n, start),
        bounds=[(0, None)] * n,
        constraints=budget,
        method=method,
    )
    assert result.success
    assert_allclose(result.x, 2 / prices, rtol=1e-3)  # Each good gets the same share.


@pytest.mark.parametrize("has_jac", [False, True])
def test_one_far_variable_does_not_loosen_the_test_for_the_others(method, has_jac):
    result = minimize(
        lambda x: rosen(x[:2]) + x[2] ** 2,
        [-1.2, 1, 1e10],
        jac=(lambda x: np.append(rosen_der(x[:2]), 2 * x[2])) if has_jac else None,
        method=method,
        options={"maxiter": 500},
    )
    assert result.success
    assert result.fun < 1e-6


@pytest.mark.parametrize("seed", range(6))
def test_a_success_is_no_worse_than_any_point_that_the_run_saw(method, seed):
    random, seen = np.random.default_rng(seed), []
    centres, depths = random.uniform(-3, 3, (5, 2)), random.uniform(0.5, 2, 5)

    def wells(x):
        seen.append(-depths @ np.exp(-4 * ((x - centres) ** 2).sum(axis=1)))
        return seen[-1]

    result = minimize(wells, centres[0] + 0.3, method=method)
    assert result.success
    assert result.fun <= min(seen) + 1e-6


def test_rounding_is_no_violation_when_every_variable_is_fixed(method):
    shares = [0.1, 0.2, 0.7 + 1e-16]
    call = {"fun": np.sum, "x0": shares, "bounds": [(v, v) for v in shares], "method": method}
    assert sum(shares[:2]) != 0.3
    assert minimize(**call, constraints=eq(lambda x: x[0] + x[1] - 0.3)).success
    assert not minimize(**call, constraints=eq(lambda x: x[0] + x[1] - 0.3001)).success


@pytest.mark.parametrize("size", [1e8, 1e12])
def test_rounding_in_large_terms_is_no_violation(method, size):
    rows = eq(lambda x: size * (x**2 - [2, 3]))  # No float is a root.
    result = minimize(lambda x: 0, [1.0, 1.0], constraints=rows, method=method)
    assert result.success
    assert_allclose(result.x, np.sqrt([2, 3]), rtol=1e-8)


def test_a_narrow_curved_valley_gets_a_differenced_hessian(method):
    def fun(x):
        return 1e4 * (x[1] - x[0] ** 2) ** 2 + (1 - x[0]) ** 2

    def jac(x):
        gap = 2e4 * (x[1] - x[0] ** 2)
        return np.array([-2 * x[0] * gap - 2 * (1 - x[0]), gap])

    result = minimize(fun, [-1.2, 1], jac=jac, method=method, options={"maxiter": 600})
    assert result.success
    assert result.remedies.count("difference_the_hessian") == 1
    assert_allclose(result.x, 1, atol=1e-4)


@pytest.mark.parametrize(("method", "most"), [(sqp, 1.2), (fsqp, 1.5)])
def test_calls_without_derivatives_are_about_slsqps(method, most):
    def calls(method, seed):
        made, prices = [], np.random.default_rng(seed).uniform(1, 3, 6)
        result = minimize(
            lambda x: made.append(1) or -np.sqrt(x).sum(),
            np.full(6, 0.1),
            bounds=[(1e-6, None)] * 6,
            constraints=ineq(lambda x: made.append(1) or 5 - prices @ x),
            method=method,
        )
        assert result.fun == pytest.approx(-np.sqrt(5 * np.sum(1 / prices)), rel=1e-5)
        return len(made)

    ratios = [calls(method, seed) / calls("SLSQP", seed) for seed in range(5)]
    assert np.exp(np.log(ratios).mean()) < most
