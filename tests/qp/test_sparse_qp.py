"""The sparse solver behind `solve_qp`, on awkward small QPs and on large ones with closed forms."""

import numpy as np
import pytest
from hypothesis import given, settings
from numpy.testing import assert_allclose
from scipy import sparse
from scipy.optimize import isotonic_regression

from random_qps import DEFINITE, SINGULAR, Known, recipes
from scipy_sqp_ext import solve_qp

N = 5000
RISES = sparse.diags_array([-1.0, 1.0], offsets=[0, 1], shape=(N - 1, N))
DATA = np.linspace(0, 1, N) + np.random.default_rng(0).normal(0, 0.1, N)


def solve(qp, working_set=None):
    n, warm = qp.gradient.size, None if working_set is None else {"working_set": working_set}
    limits, bounds = (qp.lower[n:], qp.upper[n:]), (qp.lower[:n], qp.upper[:n])
    return solve_qp(
        qp.hessian, qp.gradient, qp.rows, *limits, bounds=bounds, warm_start=warm, sparse=True
    )


def isotonic(data=DATA, **options):
    return solve_qp(sparse.eye_array(N), -data, RISES, lower=0, **options)


@settings(max_examples=100)
@given(recipes(DEFINITE + SINGULAR, spread=0))
def test_dependent_rows_degeneracy_and_a_wrong_guess(recipe):
    known = Known(recipe)
    for result in (solve(known.qp), solve(known.qp, known.guess())):
        assert result.success, result.message
        assert known.error(result.x, np.r_[result.bound_multipliers, result.multipliers]) < 1e-6


@settings(max_examples=30)
@given(
    recipes(DEFINITE + SINGULAR, outcome="infeasible", spread=0)
    | recipes(SINGULAR, outcome="unbounded", spread=0)
)
def test_the_verdicts(recipe):
    assert solve(Known(recipe).qp).status == {"infeasible": 2, "unbounded": 3}[recipe.outcome]


def test_a_large_qp_cold_and_warm():
    cold = isotonic()
    assert cold.success
    assert_allclose(cold.x, isotonic_regression(DATA).x, atol=1e-5)
    nearby = DATA + 1e-5 * np.sin(np.arange(N))
    warm = isotonic(nearby, warm_start=cold)
    assert_allclose(warm.x, isotonic_regression(nearby).x, atol=1e-10)
    assert warm.nit < cold.nit / 3


def test_an_incomplete_solution_is_feasible_and_cheaper():
    early, whole = isotonic(incomplete=True), isotonic()
    assert (early.status, early.success) == (6, False)
    assert (RISES @ early.x).min() >= -1e-9
    assert early.nit < whole.nit


def test_a_dense_row_and_a_dense_column():
    """The nearest point of the simplex to zero, with a level t that is above every entry."""
    rows = sparse.block_array([[np.ones((1, N)), None], [sparse.eye_array(N), -np.ones((N, 1))]])
    limits = np.append(1, np.full(N, -np.inf)), np.append(1, np.zeros(N))
    result = solve_qp(sparse.eye_array(N + 1), np.zeros(N + 1), rows, *limits)
    assert result.success
    assert_allclose(result.x, 1 / N, rtol=1e-6)


@pytest.mark.parametrize(("lowered", "status"), [(0, 0), (1e-3, 4)])
def test_a_negative_eigenvalue_is_found(lowered, status):
    bends = sparse.diags_array([1.0, -2.0, 1.0], offsets=[0, 1, 2], shape=(N - 2, N))
    hessian = bends.T @ bends - lowered * sparse.eye_array(N)
    assert solve_qp(hessian, np.ones(N), bounds=(0, 1)).status == status


@pytest.mark.parametrize("layout", [np.ascontiguousarray, np.asfortranarray, lambda a: a[::-1]])
def test_arrays_that_are_mostly_zeros(layout):
    n = 301
    rises = layout(np.diff(np.eye(n), axis=0))
    result = solve_qp(np.eye(n), -DATA[:n], rises, lower=0)
    assert_allclose(result.x, isotonic_regression(DATA[:n]).x, atol=1e-5)
    assert result.nit < 30  # The dense solver would count some 300 changes.
    rises[5, -1] = np.nan
    with pytest.raises(ValueError, match="rows must be finite"):
        solve_qp(np.eye(n), -DATA[:n], rises, lower=0)


def test_a_wrong_guess_where_nothing_moves_x():
    warm = {"working_set": np.ones(3, np.int8)}
    result = solve_qp([[0.3]], [0], [[0.6], [-0.3]], -1, warm_start=warm, sparse=True)
    assert result.success
    assert_allclose(result.x, 0, atol=1e-12)


def test_bad_input():
    with pytest.raises(ValueError, match="rows must be finite"):
        solve_qp(sparse.eye_array(N), DATA, RISES * np.nan)
    with pytest.raises(ValueError, match="sparse must be"):
        isotonic(sparse="yes")
