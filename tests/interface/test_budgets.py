from types import SimpleNamespace

import numpy as np
import pytest
from scipy.optimize import minimize, rosen

from scipy_sqp_ext._kernels import calls as kernel
from scipy_sqp_ext.interface import driver

START = np.array([-1.0, 0.5, 0.3])


def disc(x):
    return 1.5 - x @ x


def solve(method, fun=rosen, x0=START, callback=None, **options):
    constraints = {"type": "ineq", "fun": disc}
    return minimize(
        fun, x0, method=method, constraints=constraints, callback=callback, options=options
    )


def assert_best_so_far(result):
    """No feasible iterate was better, and the fields describe the point that came back."""
    assert not result.success
    assert result.fun == rosen(result.x)
    assert result.constr_violation == pytest.approx(max(-disc(result.x), 0))
    assert result.constr_violation <= 1e-5
    assert all(result.fun <= it.fun for it in result.history if it.constr_violation == 0)


@pytest.mark.parametrize("maxfev", [1, 2, 5, 13, 30, 47])
def test_maxfev_is_never_passed(method, maxfev):
    calls = []
    result = solve(method, lambda x: calls.append(x) or rosen(x), maxfev=maxfev, history=True)
    assert result.status == 10
    assert "Raise `maxfev`" in result.message
    assert result.nfev == len(calls) <= maxfev
    assert_best_so_far(result)


def test_a_budget_that_just_suffices_changes_nothing(method):
    free = solve(method)
    tight = solve(method, maxfev=free.nfev)
    assert tight.success
    assert tight.x.tobytes() == free.x.tobytes()


def test_a_point_whose_gradient_was_cut_short_is_kept(method):
    result = minimize(
        lambda x: np.sum((x - 1) ** 2), np.zeros(50), method=method, options={"maxfev": 70}
    )
    assert result.status == 10
    assert result.fun < 50


@pytest.mark.parametrize("seconds", [0, 2.5, 30.5])
def test_no_call_begins_after_max_time(method, seconds, monkeypatch):
    calls = []  # Each takes a second on this clock.
    clock = SimpleNamespace(monotonic=lambda: float(len(calls)))
    for module in (driver, kernel):
        monkeypatch.setattr(module, "time", clock)
    result = solve(method, lambda x: calls.append(x) or rosen(x), max_time=seconds, history=True)
    assert result.status == 11
    assert "Raise `max_time`" in result.message
    assert len(calls) == int(seconds) + 1
    assert_best_so_far(result)


def test_max_time_on_the_real_clock(method):
    assert solve(method, max_time=1e-9).status == 11
    assert solve(method, max_time=1e3).success


@pytest.mark.parametrize("nit", [1, 4, 7])
def test_stop_iteration_returns_the_best_point(method, nit):
    def callback(intermediate_result):
        if intermediate_result.nit == nit:
            raise StopIteration

    result = solve(method, callback=callback, history=True)
    assert (result.status, result.nit) == (99, nit)
    assert_best_so_far(result)


@pytest.mark.parametrize("budget", [{"maxfev": 1}, {"maxfev": 6}, {"maxfev": 20}, {"maxiter": 2}])
def test_feasible_methods_return_a_feasible_point_from_an_infeasible_start(feasible_method, budget):
    result = solve(feasible_method, x0=[3, 3, 3], **budget)
    assert not result.success
    assert disc(result.x) >= 0
    assert result.fun == rosen(result.x)


@pytest.mark.parametrize("budget", [{"maxfev": 1}, {"maxfev": 25}, {"maxiter": 3}])
def test_the_advice_in_the_message_works(method, budget):
    cut = solve(method, **budget)
    assert "`warm_start`" in cut.message
    rest = solve(method, x0=cut.x, warm_start=cut)
    assert rest.success
    assert rest.fun == pytest.approx(solve("SLSQP", ftol=1e-12).fun, rel=1e-6)
