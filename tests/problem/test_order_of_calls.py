"""Models that run in the objective, and serve the constraints from what it stored."""

import contextlib
from itertools import pairwise

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.optimize import minimize

from scipy_sqp_ext import eqp_sqp, fsqp, sqp

TARGET = np.array([3.0, 4.0])
NEAREST = TARGET / 5  # in the unit disc


class Simulation:
    """Its constraint and that one's Jacobian ignore their argument."""

    def __init__(self):
        self.x = self.slopes = np.zeros(2)

    def fun(self, x):
        self.x = x.copy()
        return (x - TARGET) @ (x - TARGET)

    def jac(self, x):
        self.slopes = -2 * self.x
        return 2 * (self.x - TARGET)

    def arguments(self, kind, derivatives):
        row = {"type": kind, "fun": lambda _: 1 - self.x @ self.x}
        if derivatives == "all":
            row["jac"] = lambda _: self.slopes
        return {"fun": self.fun, "jac": self.jac if derivatives else None, "constraints": row}


@pytest.mark.parametrize("x0", [[0.1, 0.0], [2.0, -1.0]], ids=["inside", "outside"])
@pytest.mark.parametrize("derivatives", [None, "gradient", "all"])
@pytest.mark.parametrize("kind", ["ineq", "eq"])
def test_constraints_may_read_what_the_objective_stored(method, kind, derivatives, x0):
    is_feasible = method in (fsqp, eqp_sqp)
    warns = pytest.warns(RuntimeWarning, match="depend on the last call of `fun`")
    with warns if is_feasible else contextlib.nullcontext():
        result = minimize(x0=x0, method=method, **Simulation().arguments(kind, derivatives))
    assert result.success
    assert_allclose(result.x, NEAREST, atol=1e-5)


def recorded(method, has_derivatives, x0=(0.1, 0.0)):
    calls = []

    def spy(name, function):
        return lambda x: (calls.append((name, x.tobytes())), function(x))[1]

    disc = {"type": "ineq", "fun": spy("disc", lambda x: 1 - x @ x)}
    ring = {"type": "ineq", "fun": spy("ring", lambda x: 9 - (x @ x) ** 2)}
    jac = spy("jac", lambda x: 2 * (x - TARGET)) if has_derivatives else None
    if has_derivatives:
        disc["jac"] = spy("disc jac", lambda x: -2 * x)
        ring["jac"] = spy("ring jac", lambda x: -4 * (x @ x) * x)
    fun = spy("fun", lambda x: (x - TARGET) @ (x - TARGET))
    result = minimize(fun, x0, jac=jac, constraints=[disc, ring], method=method)
    assert result.success
    return result, calls


def test_the_objective_leads_the_constraints_and_the_gradient_the_jacobians():
    last = {}
    for name, x in recorded(sqp, True)[1]:
        last[name] = x
        assert last["fun"] == x
        assert not name.endswith(" jac") or last["jac"] == x


def test_differences_visit_each_point_once():
    points = [x for _, x in recorded(sqp, False)[1]]
    runs_of_the_model = 1 + sum(a != b for a, b in pairwise(points))
    assert runs_of_the_model == len(set(points))


@pytest.mark.parametrize("x0", [(0.1, 0.0), NEAREST], ids=["away", "at the solution"])
def test_with_derivatives_the_model_is_left_at_the_result(method, x0):
    result, calls = recorded(method, True, x0)
    for name in ("fun", "disc", "ring"):
        assert_array_equal(np.frombuffer(dict(calls)[name]), result.x)
