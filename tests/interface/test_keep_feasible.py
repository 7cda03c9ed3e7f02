"""`keep_feasible` on an inequality is honoured, or else the user is told."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import LinearConstraint, NonlinearConstraint, OptimizeWarning, minimize

from scipy_sqp_ext import eqp_sqp, fsqp, incomplete_sqp, merit_sqp, robust_sqp, sqp

TARGET = np.array([3.0, 4.0])
DISC = NonlinearConstraint(lambda x: x @ x, -np.inf, 1, keep_feasible=True)
HALF_PLANE = LinearConstraint(TARGET, ub=5, keep_feasible=True)


def solve(method, constraint, calls):
    def fun(x):
        calls.append(x.copy())
        return (x - TARGET) @ (x - TARGET)

    result = minimize(fun, [0.1, 0.1], constraints=constraint, method=method)
    assert result.success
    assert_allclose(result.x, TARGET / 5, atol=1e-6)


@pytest.mark.parametrize("method", [sqp, fsqp, eqp_sqp])
def test_the_objective_is_called_only_inside(method):
    solve(method, DISC, in_disc := [])
    assert max(x @ x for x in in_disc) <= 1
    solve(method, HALF_PLANE, in_half_plane := [])
    assert max(TARGET @ x for x in in_half_plane) <= 5 + 1e-12


@pytest.mark.parametrize("method", [merit_sqp, incomplete_sqp, robust_sqp])
@pytest.mark.parametrize("constraint", [DISC, HALF_PLANE], ids=["curved", "linear"])
def test_a_method_that_cannot_keep_it_says_which_can(method, constraint):
    with pytest.warns(OptimizeWarning, match="ignores keep_feasible.*sqp and fsqp") as said:
        solve(method, constraint, [])
    assert said[0].filename == __file__
