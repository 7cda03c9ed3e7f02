"""`minimax` against closed forms, published optima and SciPy's Remez exchange."""

from itertools import pairwise

import numpy as np
import pytest
from numpy.polynomial import chebyshev
from numpy.testing import assert_allclose
from scipy.optimize import LinearConstraint, NonlinearConstraint, OptimizeWarning, minimize
from scipy.signal import remez

from minimax_problems import CLASSICS, cb2
from scipy_sqp_ext import fsqp, minimax, report, sqp

CORNERS = np.array([[0.0, 0], [4, 0], [1, 3], [2, 1]])


def distances(x, corners=CORNERS):
    """The least circle round the corners is that of the first three: centre (2, 1), r^2 = 5."""
    return ((x - corners) ** 2).sum(axis=1)


def slopes(x, corners=CORNERS):
    return 2 * (x - corners)


@pytest.mark.parametrize("name", CLASSICS)
def test_the_published_optima(name, method):
    fun, x0, absolute, optimum = CLASSICS[name]
    result = minimax(fun, x0, method=method, absolute=absolute, tol=1e-9)
    assert result.success
    assert result.fun == pytest.approx(optimum, rel=1e-7, abs=1e-8)


@pytest.mark.parametrize("method", [sqp, fsqp])
def test_chebyshevs_polynomial_on_10000_points(method):
    t = np.cos(np.linspace(0, np.pi, 10_000))  # Every 1111th point is an extremum of T_9.
    powers = np.vander(t, 9, increasing=True)
    arguments = {"jac": lambda c: powers, "absolute": True, "method": method}
    result = minimax(lambda c: t**9 + powers @ c, np.zeros(9), **arguments)
    assert result.success
    assert result.fun == pytest.approx(2.0**-8, rel=1e-7)
    assert_allclose(result.x, chebyshev.cheb2poly(np.eye(10)[9])[:9] / 2**8, atol=1e-6)
    assert set(range(0, 10_000, 1111)) <= set(result.active)


def test_a_low_pass_filter_is_that_of_remez():
    frequencies = np.append(np.linspace(0, 0.2, 1000), np.linspace(0.26, 0.5, 1200))
    cosines = np.cos(2 * np.pi * np.outer(frequencies, np.arange(16)))
    result = minimax(lambda a: cosines @ a - (frequencies <= 0.2), np.zeros(16), absolute=True)
    taps = remez(31, [0, 0.2, 0.26, 0.5], [1, 0], grid_density=256)
    assert result.success
    assert_allclose(result.x, np.append(taps[15], 2 * taps[16:]), atol=1e-6)


@pytest.mark.parametrize("jac", [None, slopes, "3-point", "cs"])
def test_the_values_the_active_ones_and_their_weights(jac, method):
    result = minimax(distances, [9, 9], method=method, jac=jac)
    assert result.success
    assert_allclose(result.x, [2, 1], atol=1e-6)
    assert_allclose(result.fun_values, [5, 5, 5, 0], atol=1e-5)
    assert result.active.tolist() == [0, 1, 2]
    # The centre's barycentric coordinates.
    assert_allclose(result.weights, [1 / 4, 5 / 12, 1 / 3, 0], atol=1e-5)


@pytest.mark.parametrize(("size", "unit"), [(1e6, 1), (1e-6, 1), (1, 1e6), (1, 1e-6)])
def test_units_do_not_matter_even_from_far_up_an_exponential(size, unit, method):
    fun = CLASSICS["Polak 1"][0]
    with np.errstate(over="ignore"):
        result = minimax(lambda x: size * fun(x / unit), [50 * unit, 3 * unit], method=method)
    assert result.success
    assert result.fun == pytest.approx(size * np.e, rel=1e-5)


@pytest.mark.parametrize("name", ["CB2", "Wong 1", "Davidon 2", "OET5"])
def test_with_fsqp_iterates_are_feasible_and_the_largest_value_falls(name):
    fun, x0, absolute, _ = CLASSICS[name]
    ball = {"type": "ineq", "fun": lambda x: 0.5 - (x - x0) @ (x - x0)}
    iterates = [np.array(x0, float)]
    result = minimax(
        fun, x0, method=fsqp, absolute=absolute, constraints=ball, callback=iterates.append
    )
    assert result.success
    assert result.multipliers[0] > 0
    assert min(map(ball["fun"], iterates)) >= 0
    levels = [np.max(np.abs(fun(x)) if absolute else fun(x)) for x in iterates]
    assert all(new <= old + 1e-14 * abs(old) for old, new in pairwise(levels))


def test_constraints_of_every_kind_and_their_prices(method):
    # On x + y = 5 and with z <= -1, the farthest corner of a box is the origin.
    rows = [
        NonlinearConstraint(lambda x: x @ x, 0, 99, lambda x: 2 * x),
        {"type": "ineq", "fun": lambda x, top: top - x[1], "args": [2]},
        LinearConstraint([1, 1, 0], 5, 5),
    ]
    bounds = [(None, None), (None, None), (None, -1)]
    result = minimax(
        lambda x: [x @ x, x[0]], [0, 0, 0], (), method, bounds=bounds, constraints=rows
    )
    assert result.success
    assert_allclose(result.x, [3, 2, -1], atol=1e-6)
    assert_allclose(np.concatenate(result.shadow_prices), [0, 2, 6], atol=1e-4)
    assert_allclose(result.multipliers, [6, 0, 0, 2], atol=1e-4)
    assert_allclose(result.bound_multipliers, [0, 0, -2], atol=1e-4)
    assert "3 active, 1 slack" in report(result)


def test_magnitudes_may_count_for_some_values_only():
    def fun(x):
        return [x[0] - 4, x[0] - 100, 3 * x[0]]

    result = minimax(fun, [0], absolute=[True, False, False])
    assert_allclose([result.x[0], result.fun], [1, 3])
    assert_allclose(result.weights, [0.75, 0, 0.25], atol=1e-7)


@pytest.mark.parametrize(
    "second",
    [
        {"hess": lambda x, weights, _: 2 * weights.sum() * np.eye(2)},
        {"hessp": lambda x, p, weights, _: 2 * weights.sum() * p},
    ],
)
@pytest.mark.parametrize("sign", [1, -1])
def test_args_a_joint_jacobian_and_hessians(sign, second):
    def both(x, corners):
        return sign * distances(x, corners), sign * slopes(x, corners)

    second = {name: lambda *a, f=f: sign * f(*a) for name, f in second.items()}
    result = minimax(both, [9, 9], (CORNERS + 1,), jac=True, absolute=True, **second)
    assert_allclose(result.x, [3, 2], atol=1e-8)
    assert result.nhev > 0
    assert_allclose(result.epigraph.hess[:2, :2], 2 * np.eye(2), atol=1e-3)


@pytest.mark.parametrize("jac", [None, slopes])
@pytest.mark.parametrize("maxfev", [1, 2, 7, None])
def test_calls_are_counted_and_limited_and_never_repeated(maxfev, jac, method):
    calls = []

    def fun(x):
        calls.append(tuple(x))
        return distances(x) ** (1 if jac else 2)

    result = minimax(fun, [9, 9], method=method, jac=jac, options={"maxfev": maxfev})
    assert result.nfev == len(calls) <= (maxfev or np.inf)
    assert result.success or result.status == 10
    assert jac or len(set(calls)) == len(calls)
    assert result.fun == pytest.approx(fun(result.x).max())


def test_callbacks_and_the_history_see_x_and_the_largest_value():
    seen = []

    def stop_at_the_third(intermediate_result):
        seen.append(intermediate_result)
        if len(seen) == 3:
            raise StopIteration

    result = minimax(cb2, [2, 2], callback=stop_at_the_third, options={"history": True})
    assert (result.status, len(result.history)) == (99, 4)
    assert all(iterate.fun == max(cb2(iterate.x)) for iterate in seen + result.history)


def test_warm_starts_checkpoints_and_workers(tmp_path):
    cold = minimax(cb2, [2, 2])
    assert minimax(cb2, cold.x + 0.01, options={"warm_start": cold}).nit < cold.nit
    saved = {"checkpoint": tmp_path / "run.npz"}
    assert minimax(cb2, [2, 2], options=saved | {"maxiter": 3}).status == 9
    assert minimax(cb2, [2, 2], options=saved).fun == pytest.approx(cold.fun)
    shared = minimax(cb2, [2, 2], options={"workers": map, "eps": [1e-8, 1e-7]})
    assert shared.fun == pytest.approx(cold.fun)


def test_failures_are_named(method):
    apart = {"type": "ineq", "fun": lambda x: -1 - x @ x}
    assert minimax(cb2, [2, 2], method=method, constraints=apart).status == 4
    assert minimax(lambda x: [x[0], 2 * x[0]], [1], method=method).status == 12
    result = minimax(lambda x: [x[0], np.nan], [1], method=method)
    assert result.status == 13
    assert "value 1 of `fun`" in result.message


def test_nan_shortens_a_step_and_single_precision_is_noticed():
    result = minimax(lambda x: [x[0], 0.01 / x[0] if x[0] > 0 else np.nan], [3])
    assert result.x == pytest.approx([0.1])
    result = minimax(lambda x: np.float32(cb2(x)), [2, 2])
    assert result.success
    assert result.fun == pytest.approx(CLASSICS["CB2"][3], rel=1e-5)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"method": "SLSQP"}, "method must be one of sqp"),
        ({"absolute": [0, 2]}, "absolute must be"),
        ({"absolute": [True, False]}, "each of the 4 values"),
        ({"fun": lambda x: []}, "at least one value"),
        ({"fun": lambda x: np.ones(2 + (x[0] != 9))}, "value of fun must have 2 entries"),
        ({"fun": lambda x: x.real, "jac": "cs"}, "scheme 'cs' cannot be used"),
        ({"jac": lambda x: slopes(x).T}, r"jac must have shape \(4, 2\)"),
        ({"jac": True}, "With jac=True"),
        ({"jac": lambda x: -slopes(x), "options": {"check_derivatives": True}}, "of `fun`"),
        ({"bounds": [(0, 1)] * 3}, "but x0 has 2"),
        ({"options": {"maxfev": 0}}, "option maxfev"),
        ({"options": {"warm_start": minimize(np.sum, [0], bounds=[(0, 1)])}}, "result of minimax"),
    ],
)
def test_bad_input_is_named(change, message):
    with pytest.raises(ValueError, match=message):
        minimax(**{"fun": distances, "x0": [9, 9]} | change)


def test_a_warning_points_at_the_call():
    with pytest.warns(OptimizeWarning, match="maxitr") as caught:
        minimax(distances, [9, 9], options={"maxitr": 3})
    assert caught[0].filename == __file__
