"""QPs that are mostly equalities, each built around its minimiser."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from scipy_sqp_ext import QP, ActiveSetSolver, QPStatus
from scipy_sqp_ext._kernels.null_space import solve_reduced

SEEDS = st.integers(0, 10**6)


def known_qp(seed, n=30, equalities=18, inequalities=6, density=1.0):
    """The QP, its minimiser, its multipliers and its working set. Rows are in mixed order."""
    rng = np.random.default_rng(seed)
    m, units = equalities + inequalities, 10.0 ** rng.integers(-2, 3, n)
    root = rng.normal(size=(n, n))
    hessian = (root @ root.T + n * np.eye(n)) / np.outer(units, units)
    rows = rng.normal(size=(m, n)) * (rng.random((m, n)) < density) + 3 * np.eye(m, n)
    rows = rows.take(rng.permutation(n), axis=1) / units * 10.0 ** rng.integers(-3, 4, (m, 1))
    x, normals = rng.normal(size=n) * units, np.vstack([np.eye(n), rows])
    sizes, values = np.linalg.norm(normals * units, axis=1), normals @ x
    equal = np.append(np.zeros(n, bool), rng.permutation(m) < equalities)
    active = np.zeros(n + m, bool)
    while not active.any() or np.linalg.cond((normals * units / sizes[:, None])[active]) > 100:
        active = equal | (rng.random(n + m) < 0.3 * (n - equalities) / n)
    sides = np.where(equal, 1, rng.choice([-1, 1], n + m) * active).astype(np.int8)
    below, above = rng.choice([0.1, 1, np.inf], (2, n + m)) * sizes
    lower = np.where(sides > 0, values, values - below)
    upper = np.where(equal | (sides < 0), values, values + above)
    multipliers = np.where(equal, rng.normal(size=n + m), sides) / sizes
    return (
        QP(hessian, multipliers @ normals - hessian @ x, rows, lower, upper),
        x,
        multipliers,
        sides,
    )


def reduced(qp, guess=None):
    return solve_reduced(qp.hessian, qp.gradient, qp.rows, qp.lower, qp.upper, guess, qp.noise, 0)


def assert_finds(qp, x, multipliers, sides, guess=None):
    found = reduced(qp, guess)
    assert_allclose(found.x_array, x, rtol=1e-7)
    assert_allclose(found.multiplier_array, multipliers, rtol=1e-6)
    assert (found.side_array == sides).all()
    on_bound = sides[: x.size] != 0
    assert (found.x_array[on_bound] == x[on_bound]).all()
    return found


@settings(max_examples=60)
@given(SEEDS, st.sampled_from([0.05, 1.0]), st.sampled_from([0, 6]))
def test_it_finds_the_minimiser_from_any_guess(seed, density, inequalities):
    qp, *answer = known_qp(seed, density=density, inequalities=inequalities)
    guess = np.random.default_rng(seed).integers(-1, 2, qp.lower.size).astype(np.int8)
    assert_finds(qp, *answer)
    assert_finds(qp, *answer, guess)
    assert assert_finds(qp, *answer, answer[-1]).changes == 0


def test_a_large_one_is_factorised_in_blocks():
    assert_finds(*known_qp(0, n=220, equalities=150, inequalities=20))


@given(SEEDS)
def test_the_factors_serve_other_data(seed):
    qp, x, _, sides = known_qp(seed)
    rng, normals = np.random.default_rng(seed), np.vstack([np.eye(x.size), qp.rows])
    other = x * rng.uniform(1, 2, x.size)
    gradient = (sides / np.linalg.norm(normals, axis=1)) @ normals - qp.hessian @ other
    found = ActiveSetSolver().solve(qp)
    assert_allclose(found.solve_again(gradient, normals @ other, normals @ other), other, rtol=1e-6)
    assert_allclose(found.x, x, rtol=1e-7)


@pytest.mark.parametrize("noise", [0, 1e-6])
@given(SEEDS)
def test_dependent_equalities_are_left_to_the_full_method(noise, seed):
    qp, x, *_ = known_qp(seed, inequalities=0)
    errors = 0.1 * noise * np.random.default_rng(seed).uniform(-1, 1, x.size)
    again = qp.rows[0] * (1 + errors)
    limits = (np.append(side, again @ x) for side in (qp.lower, qp.upper))
    qp = QP(qp.hessian, qp.gradient, np.vstack([qp.rows, again]), *limits, noise)
    assert reduced(qp) is None
    found = ActiveSetSolver().solve(qp)
    assert found.solved
    assert_allclose(found.x, x, rtol=1e-7)


@given(SEEDS, st.sampled_from([0, 1]))
def test_an_inequality_that_the_equalities_decide(seed, gap):
    # Its reduced normal is only rounding, and must neither move x nor pass for a way to meet it.
    qp, x, *_ = known_qp(seed, inequalities=0)
    weights = 1 / np.linalg.norm(qp.rows, axis=1)
    row = weights @ qp.rows
    lower, upper = np.append(qp.lower, row @ x + gap), np.append(qp.upper, np.inf)
    qp = QP(qp.hessian, qp.gradient, np.vstack([qp.rows, row]), lower, upper)
    found = ActiveSetSolver().solve(qp)
    assert found.status == (QPStatus.INFEASIBLE if gap else QPStatus.SOLVED)
    if not gap:
        assert_allclose(found.x, x, rtol=1e-6)


def test_an_unstable_recurrence_is_not_eliminated_through_its_growth():
    # Each variable is tied to the sum of all later ones, so the entries of Z would double in turn.
    n = 22
    rows = np.ascontiguousarray((np.eye(n) - 0.999 * np.triu(np.ones((n, n)), 1))[:-1])
    x = np.cos(np.arange(n))
    lower, upper = (np.append(np.full(n, end), rows @ x) for end in (-np.inf, np.inf))
    found = ActiveSetSolver().solve(QP(np.eye(n), rows.sum(axis=0) - x, rows, lower, upper))
    assert_allclose(found.x, x, rtol=0, atol=1e-12)
