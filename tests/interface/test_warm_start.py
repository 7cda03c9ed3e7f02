import copy
import math
import pickle
from functools import partial

import numpy as np
import pytest
from scipy.optimize import LinearConstraint, NonlinearConstraint, minimize

from scipy_sqp_ext import sqp
from scipy_sqp_ext.testing import problems

RANDOM = np.random.default_rng(0)
LOADINGS = RANDOM.normal(size=(15, 4))
COVARIANCE = LOADINGS @ LOADINGS.T / 100 + np.diag(RANDOM.uniform(0.005, 0.1, 15))
RETURNS = np.linspace(0.02, 0.12, 15)


def frontier(step):
    return {
        "fun": lambda w: w @ COVARIANCE @ w,
        "jac": lambda w: 2 * COVARIANCE @ w,
        "x0": np.full(15, 1 / 15),
        "bounds": [(0, 1)] * 15,
        "constraints": [
            LinearConstraint(np.ones(15), 1, 1),
            LinearConstraint(RETURNS, 0.09 + 0.0005 * step),
        ],
    }


def control(step, moves=15, energy=20):
    """Bring a pendulum to rest, from an angle that drifts."""

    def cost(torques):
        angle, speed, total = 1 + 0.01 * step, 0, 0
        for torque in torques.tolist():
            speed += 0.3 * (torque - math.sin(angle))
            angle += 0.3 * speed
            total += angle**2 + 0.1 * speed**2 + 0.05 * torque**2
        return total

    return {
        "fun": cost,
        "x0": np.zeros(moves),
        "bounds": [(-0.8, 0.8)] * moves,
        "constraints": NonlinearConstraint(lambda u: u @ u, -np.inf, energy, jac=lambda u: 2 * u),
    }


def iterations(method, family):
    """The totals along the family from the last x, with a warm start and without."""
    last, warm_total, cold_total = minimize(**family(0), method=method), 0, 0
    for step in range(1, 5):
        problem = {**family(step), "x0": last.x}
        cold = minimize(**problem, method=method)
        last = minimize(**problem, method=method, options={"warm_start": last})
        assert last.success
        reference = minimize(**problem, method="SLSQP", options={"ftol": 1e-14})
        assert last.fun == pytest.approx(reference.fun, rel=1e-6)
        warm_total, cold_total = warm_total + last.nit, cold_total + cold.nit
    return warm_total, cold_total


@pytest.mark.parametrize("family", [frontier, control])
def test_a_warm_start_halves_the_iterations(method, family):
    warm, cold = iterations(method, family)
    assert warm <= cold / 2


def test_it_gains_less_where_a_cold_start_needs_only_a_few_iterations(method):
    families = [partial(control, moves=moves, energy=2) for moves in (6, 8, 10)]
    warm, cold = np.sum([iterations(method, family) for family in families], axis=0)
    assert warm < 0.9 * cold


def test_a_solution_is_recognised_at_once(method):
    problem = problems.load("HS100")
    first = problem.solve(method)
    arguments = {**problem.arguments(), "x0": first.x}
    again = minimize(**arguments, method=method, options={"warm_start": first})
    assert again.success
    assert again.nit <= 1


def test_any_methods_result_serves_after_pickling_and_is_left_alone(method):
    first = pickle.loads(pickle.dumps(minimize(**frontier(0), method=sqp)))
    before = copy.deepcopy(first)
    problem = {**frontier(1), "x0": first.x}
    assert minimize(**problem, method=method, options={"warm_start": first}).success
    np.testing.assert_equal(first, before)


@pytest.mark.parametrize("factor", [-1, 0, 1e-12, 1e12])
def test_a_misleading_warm_start_costs_only_time(method, factor):
    problem = problems.load("HS43")
    first = problem.solve(method)
    first.update(hess=factor * first.hess, multipliers=first.multipliers[::-1] * abs(factor))
    first.working_set = np.ones_like(first.working_set)
    result = problem.solve(method, warm_start=first)
    assert result.success
    assert result.fun == pytest.approx(problem.optimum, rel=1e-6)


def test_a_result_that_does_not_fit_is_refused_before_any_call():
    first = minimize(**frontier(0), method=sqp)
    budget, _ = frontier(0)["constraints"]

    def refused(earlier, reason, **changes):
        problem = {**frontier(0), "fun": pytest.fail, **changes}
        with pytest.raises(ValueError, match=reason):
            minimize(**problem, method=sqp, options={"warm_start": earlier})

    refused(minimize(**control(0, moves=3), method=sqp), "does not fit .* 15 variables")
    refused(first, "does not fit", constraints=[budget])
    refused(first, "does not fit", constraints=[budget, LinearConstraint(RETURNS, 0, 1)])
    refused(minimize(**frontier(0), method="SLSQP"), "one of this package's methods")
    refused({**first, "hess": first.hess * np.nan}, "hess must be finite")
    refused(first.x, "warm_start must be an earlier result")
