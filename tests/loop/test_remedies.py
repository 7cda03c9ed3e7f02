"""The remedies and verdicts that all methods share."""

import math

import numpy as np
import pytest
from scipy.optimize import (
    LinearConstraint,
    NonlinearConstraint,
    approx_fprime,
    minimize,
    rosen,
    rosen_der,
)

from scipy_sqp_ext import eqp_sqp, fsqp, sqp


def test_noise_in_f_does_not_stop_exact_derivatives(method):
    def noisy(x):
        return rosen(x) + 1 + 1e-10 * np.sin(1e13 * x.sum())

    result = minimize(noisy, [-1.2, 1.0], method=method, jac=rosen_der)
    assert result.success
    np.testing.assert_allclose(result.x, 1, atol=1e-4)


def test_a_kink_is_no_success_short_of_the_minimum(method):
    result = minimize(
        lambda x: 10 * abs(x[0] - x[1]) + (x[0] + x[1] - 4) ** 2, [0, 0.5], method=method
    )
    assert not result.success or result.fun < 1e-6


def test_a_minimum_far_beyond_the_start_is_not_called_unbounded(method):
    ball = NonlinearConstraint(lambda x: x @ x, 0, 2e20, jac=lambda x: 2 * x)
    result = minimize(
        lambda x: -x.sum(), [1, 1], method=method, jac=lambda x: -np.ones(2), constraints=ball
    )
    assert result.status != 12


@pytest.mark.parametrize("walls", [[1.0], [0.2, 5.0], [8.0, 0.5, 1.5]], ids=len)
def test_a_zigzag_down_a_trough_is_called_unbounded_long_before_overflow(method, walls):
    x0 = np.arange(1.0, len(walls) + 2)
    result = minimize(lambda x: walls @ x[:-1] ** 2 - x[-1], x0, method=method)
    assert result.status == 12
    assert result.fun > -1e50


@pytest.mark.parametrize("offset", [1e3, 1e6])
def test_differences_resolve_small_detail_at_a_large_offset(method, offset):
    def fun(x):
        with np.errstate(over="ignore"):
            return np.sum(np.exp(x - offset) - 2 * (x - offset)) + (x[0] - x[1]) ** 2

    result = minimize(fun, offset + np.array([2.0, -1.0]), method=method)
    assert result.success
    np.testing.assert_allclose(result.x - offset, np.log(2), atol=1e-4)


@pytest.mark.parametrize("n", [10, 14])
def test_an_oscillation_is_not_called_unbounded(method, n):
    # INDEFM of CUTEst: sines and cosines alone, whose first steps are very long.
    def fun(x):
        return 100 * np.sin(x / 100).sum() + np.cos(2 * x[1:-1] - x[0] - x[-1]).sum() / 2

    def jac(x):
        slopes, pulls = np.cos(x / 100), np.sin(2 * x[1:-1] - x[0] - x[-1])
        slopes[1:-1] -= pulls
        slopes[[0, -1]] += pulls.sum() / 2
        return slopes

    x0 = np.arange(1, n + 1) / (n + 1)
    assert minimize(fun, x0, method=method, jac=jac, options={"maxiter": 100}).status != 12


@pytest.mark.parametrize("feasible", [fsqp, eqp_sqp])
@pytest.mark.parametrize("seed", range(8))
def test_a_repeated_row_without_interior_does_not_block_the_way(feasible, seed):
    normal, target = np.random.default_rng(seed).normal(size=(2, 3)) * [[1], [3]]
    rows = [
        {"type": "ineq", "fun": lambda x, a=k * normal: a @ x, "jac": lambda x, a=k * normal: a}
        for k in (1, -1, 0.37)
    ]
    result = minimize(
        lambda x: np.cosh(x - target).sum(),
        np.zeros(3),
        method=feasible,
        jac=lambda x: np.sinh(x - target),
        constraints=rows,
    )
    assert result.success
    assert normal @ result.x == pytest.approx(0, abs=1e-10)
    np.testing.assert_allclose(np.cross(np.sinh(result.x - target), normal), 0, atol=1e-4)


def down_a_tube(method, width, slant, pull):
    """Whether an unbounded run succeeds, and the least room at which it calls f."""
    rooms = []

    def room(x):
        with np.errstate(over="ignore", invalid="ignore"):
            return width - (x[0] - slant * x[1]) ** 2

    def fun(x):
        rooms.append(room(x))
        return -x[0] - pull * x[1]

    result = minimize(fun, [0, 0], method=method, constraints={"type": "ineq", "fun": room})
    return result.success, np.min(rooms)


@pytest.mark.parametrize("feasible", [fsqp, eqp_sqp])
def test_probes_stay_inside_a_tube_that_is_narrower_than_they_are(feasible):
    for pull in np.linspace(2, 3, 5):
        success, room = down_a_tube(feasible, 1, 1, pull)
        assert not success
        assert room >= 0


@pytest.mark.parametrize("method", [sqp, fsqp])
def test_a_tube_that_the_probes_have_outgrown_holds_no_minimum(method):
    for shape in np.random.default_rng(0).uniform(0.5, 2, (80, 3)):
        assert not down_a_tube(method, *shape)[0], shape


@pytest.mark.parametrize("feasible", [fsqp, eqp_sqp])
def test_probes_may_leave_a_row_that_has_no_inside(feasible):
    line = {"type": "ineq", "fun": lambda x: -(x[0] ** 2), "jac": lambda x: [-2 * x[0], 0]}
    result = minimize(lambda x: (x[1] - 1) ** 2, [0, 0], method=feasible, constraints=line)
    assert result.success
    np.testing.assert_allclose(result.x, [0, 1], atol=1e-6)


def test_central_differences_end_with_the_trouble_that_called_for_them():
    # At the start the gradient vanishes and f is greatest, so the run must look closely there.
    n, counts = 9, []
    result = minimize(
        lambda x: math.fsum(np.arange(1, n + 1) * (x**2 - 1) ** 2),  # the same with any BLAS
        np.zeros(n),
        method=sqp,
        callback=lambda intermediate_result: counts.append(intermediate_result.nfev),
    )
    assert result.fun == pytest.approx(0, abs=1e-12)
    assert "central_differences" in result.remedies
    assert np.diff(counts).min() < 2 * n


@pytest.mark.parametrize("has_jac", [False, True])
@pytest.mark.parametrize("n", [2, 5])
def test_a_variable_that_starts_on_a_ridge_does_not_stay_there(method, n, has_jac):
    # The first variable converges to 2, while the others have no slope at zero.
    def fun(x):
        return np.cosh(x[0] - 2) + np.sum((x[1:] ** 2 - 1) ** 2)

    def jac(x):
        return np.append(np.sinh(x[0] - 2), 4 * x[1:] * (x[1:] ** 2 - 1))

    result = minimize(fun, np.zeros(n), method=method, jac=jac if has_jac else None)
    assert result.success
    np.testing.assert_allclose(np.abs(result.x), [2] + [1] * (n - 1), atol=1e-4)


def test_a_variable_that_starts_at_its_minimum_is_not_probed_far_from_it(method):
    def fun(x):
        return math.cosh(x[0] - 2) - math.sqrt(0.01 - x[1] ** 2)

    def jac(x):
        return [math.sinh(x[0] - 2), x[1] / math.sqrt(0.01 - x[1] ** 2)]

    result = minimize(fun, [0, 0], method=method, jac=jac)
    assert result.success
    np.testing.assert_allclose(result.x, [2, 0], atol=1e-5)


def test_a_unit_that_came_from_noise_is_outgrown():
    # A weight on two strings. Their differenced slopes in y are noise, which the first phase
    # turns into a tiny y. Each string is sqrt(1.5) long, and they hang 2 apart.
    def slack(p):
        return [1.5 - p @ p, 1.5 - (p[0] - 2) ** 2 - p[1] ** 2]

    strings = {"type": "ineq", "fun": slack}
    result = minimize(
        lambda p: p[1], [0.5, 0], method=fsqp, constraints=strings, options={"maxiter": 50}
    )
    assert result.success
    np.testing.assert_allclose(result.x, [1, -np.sqrt(0.5)], atol=1e-6)


@pytest.mark.parametrize("feasible_method", [fsqp, eqp_sqp])
def test_probes_keep_an_inequality_that_an_equality_shuts_in(feasible_method):
    # On the line x + y = 0, the row x + y <= 0 has no interior. Beside the line it has one.
    sums = []

    def fun(p):
        sums.append(p.sum())
        return (p[0] - 1) ** 2 + (p[1] - 3) ** 2

    rows = LinearConstraint([[1, 1], [1, 1]], [0, -np.inf], 0)
    result = minimize(fun, [0.0, 0.0], method=feasible_method, constraints=rows)
    assert result.success
    np.testing.assert_allclose(result.x, [-1, 1], atol=1e-6)
    assert max(sums) < 1e-12


@pytest.mark.parametrize("seed", range(4))
def test_a_smooth_bend_at_a_large_offset_is_not_left_as_a_kink(seed):
    random = np.random.default_rng(seed)
    offset, centre = 10 ** random.uniform(5.5, 6.5), random.normal(size=2)

    def fun(x):
        z = x - offset - centre
        with np.errstate(over="ignore"):
            return np.logaddexp(z, -z).sum() + np.exp(z[0]) - z[0]

    result = minimize(fun, np.full(2, offset), method=sqp)
    assert result.success
    np.testing.assert_allclose(result.x - offset, centre, atol=1e-3)


@pytest.mark.parametrize("level", [1e8, 1e10, 1e11])
def test_a_large_constant_in_f_does_not_hide_its_slopes(level):
    result = minimize(lambda x: level + ((x - [0.3, -1]) ** 2).sum(), [0, 0], method=sqp)
    assert result.success
    np.testing.assert_allclose(result.x, [0.3, -1], atol=2e-2)


@pytest.mark.parametrize("start", [1e4, 1e6, 1e8, 1e9])
def test_a_kink_is_resolved_in_units_that_suit_it_and_not_the_start(start):
    centre = np.array([0.4, -1.3, 0.9])
    result = minimize(lambda x: np.abs(x - centre).sum(), np.full(3, start), method=sqp)
    assert result.success
    np.testing.assert_allclose(result.x, centre, atol=1e-5)


def test_a_jac_from_differences_passes_at_the_minimum_and_says_so():
    def fun(x):
        return 1 + 1e3 * (x - 1) @ (x - 1)

    result = minimize(fun, [1, 1], jac=lambda x: approx_fprime(x, fun, 1e-6), method=sqp)
    assert result.success
    assert "accuracy of `jac`" in result.message
    np.testing.assert_allclose(result.x, 1, atol=1e-5)


@pytest.mark.parametrize("unit", [1e-3, 1, 1e3])
def test_a_sum_of_squares_from_zeros_gets_no_unit_from_truncation_error(unit):
    weights = np.arange(1.0, 5)
    far = {"type": "eq", "fun": lambda x: np.exp(x.sum()) - 5}
    result = minimize(lambda x: unit * weights @ x**2, np.zeros(4), method=sqp, constraints=far)
    np.testing.assert_allclose(result.x, np.log(5) / weights / (1 / weights).sum(), rtol=1e-5)
    assert "rescale_and_restart" not in result.remedies


def test_a_linear_objective_from_zeros_keeps_its_slopes():
    disc = {"type": "ineq", "fun": lambda x: 1 - x @ x}
    result = minimize(lambda x: 3e-9 * x[0] + 4e-9 * x[1], [0, 0], method=sqp, constraints=disc)
    np.testing.assert_allclose(result.x, [-0.6, -0.8], rtol=1e-5)
    assert not result.remedies
