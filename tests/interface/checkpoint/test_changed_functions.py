"""A resumed run's success rests on the functions as they are now, and no paid call is lost."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.optimize import minimize, rosen, rosen_der

import scipy_sqp_ext
from scipy_sqp_ext import sqp


@pytest.fixture
def options(tmp_path):
    return {"checkpoint": tmp_path / "run.npz"}


def cost(x, price):
    return (x[0] - 1) ** 2 + (x[1] - 2) ** 2 + price * x[0]


def slopes(x, price):
    return 2 * (x - [1, 2]) + [price, 0]


@pytest.mark.parametrize("is_upgraded", [False, True])
@pytest.mark.parametrize("jac", [None, slopes])
def test_a_new_price_for_a_variable_that_was_zero(method, jac, is_upgraded, options, monkeypatch):
    call = {"jac": jac, "bounds": [(0, None), (None, None)], "method": method, "options": options}
    assert minimize(cost, [3, 3], (5,), **call).x[0] == 0
    if is_upgraded:
        monkeypatch.setattr(scipy_sqp_ext, "__version__", "99")
    result = minimize(cost, [3, 3], (0.5,), **call)
    assert result.success
    assert_allclose(result.x, [0.75, 2], atol=1e-5)


@pytest.mark.parametrize("has_jac", [False, True])
def test_a_constraint_that_has_turned_about_the_last_iterate(has_jac, options):
    def solve(tilt):
        row = {"type": "ineq", "fun": lambda x: -x[1] + tilt * x[0]}
        if has_jac:
            row["jac"] = lambda x: [tilt, -1]
        bounds = [(0, None), (None, None)]
        return minimize(cost, [3, -3], (5,), sqp, bounds=bounds, constraints=row, options=options)

    assert_allclose(solve(0).x, 0, atol=1e-8)
    assert_allclose(solve(2).x, [0.5, 1], atol=1e-5)


def test_a_corrected_jac(method, options):
    call = {"fun": rosen, "x0": [-1.2, 1], "method": method, "options": options}
    minimize(**call, jac=lambda x: rosen_der(x) + np.array([0.5, 0]))
    options["maxiter"] = 2000
    result = minimize(**call, jac=rosen_der)
    assert result.success
    assert_allclose(result.x, 1, atol=1e-5)


@pytest.mark.parametrize("last_call", [1, 4, 25], ids=["x0", "first gradient", "later"])
@pytest.mark.parametrize("ending", ["maxfev", RuntimeError, KeyboardInterrupt])
def test_every_evaluation_is_kept(method, ending, last_call, options):
    calls = []

    def fun(x, limit):
        if len(calls) == limit:
            raise ending
        calls.append(x.tobytes())
        return rosen(x)

    whole = minimize(rosen, np.zeros(6), method=method)
    if ending == "maxfev":
        minimize(fun, np.zeros(6), (-1,), method, options=options | {"maxfev": last_call})
    else:
        with pytest.raises(ending):
            minimize(fun, np.zeros(6), (last_call,), method, options=options)
    with np.load(options["checkpoint"]) as file:
        assert file["objective.count"] == len(calls) == last_call
    resumed = minimize(fun, np.zeros(6), (-1,), method, options=options)
    assert_array_equal(resumed.x, whole.x)
    # The check that `fun` is unchanged repeats a point for each variable that none has moved with.
    assert len(calls) - whole.nfev <= min(last_call, 3)
