"""The primal active-set method: complete solves, early stops, and degeneracy."""

import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from scipy_sqp_ext import QP, QPStatus, solve_qp
from scipy_sqp_ext.qp.primal import USABLE_STATUSES, solve_primal

COMPLETE, FIRST = -math.inf, math.inf


def make_qp(hessian, gradient, rows, lower, upper):
    return QP(*(np.array(part, float) for part in (hessian, gradient, rows, lower, upper)))


def known_qp(seed, n, m, degenerate):
    """A QP built around its minimiser, and a random guess at its working set."""
    rng = np.random.default_rng(seed)
    root = rng.normal(size=(n, n))
    hessian, x = root @ root.T + 0.1 * np.eye(n), rng.normal(size=n)
    rows = rng.normal(size=(m, n)) * 10.0 ** rng.integers(-3, 4, (m, 1))
    if degenerate and m:
        rows[m // 2 :] = rows[rng.integers(m, size=m - m // 2)]
    normals = np.vstack([np.eye(n), rows])
    sizes, values = np.linalg.norm(normals, axis=1), normals @ x
    active = rng.permutation(n + m) < rng.integers((3 if degenerate else 1) * n + 1)
    sides = rng.choice([-1, 1], n + m) * active
    below, above = rng.choice([0.1, 1, np.inf], (2, n + m)) * sizes
    equal = active & (rng.random(n + m) < 0.15)
    lower = np.where(equal | (sides > 0), values, values - below)
    upper = np.where(equal | (sides < 0), values, values + above)
    multipliers = sides * rng.choice([0, 1, 3] if degenerate else [1, 3], n + m) / sizes
    qp = make_qp(hessian, multipliers @ normals - hessian @ x, rows, lower, upper)
    guess = rng.integers(-1, 2, n + m).astype(np.int8) if rng.random() < 0.5 else None
    return qp, x, guess


def objective(qp, x):
    return x @ qp.hessian @ x / 2 + qp.gradient @ x


def distances(qp, x):
    """From each lower and upper limit, negative outside."""
    normals = np.vstack([np.eye(x.size), qp.rows])
    return np.array([normals @ x - qp.lower, qp.upper - normals @ x]) / np.hypot.reduce(normals.T)


known_qps = st.builds(
    known_qp, st.integers(0, 10**6), st.integers(2, 12), st.integers(0, 30), st.booleans()
)


@given(known_qps)
@settings(max_examples=150)
def test_a_complete_solve_finds_the_minimiser_and_its_multipliers(case):
    qp, x, guess = case
    solution = solve_primal(qp, guess, COMPLETE)
    assert solution.status == QPStatus.SOLVED
    assert_allclose(solution.x, x, atol=1e-7)
    forces = solution.multipliers @ np.vstack([np.eye(x.size), qp.rows])
    assert_allclose(qp.hessian @ x + qp.gradient, forces, atol=1e-6)
    assert (solution.multipliers * solution.working_set)[qp.lower < qp.upper].min(initial=0) >= 0


@pytest.mark.parametrize("seed", range(5))
def test_the_right_working_set_takes_one_step(seed):
    qp, x, _ = known_qp(seed, 10, 20, degenerate=False)
    again = solve_primal(qp, solve_primal(qp, None, COMPLETE).working_set, FIRST)
    assert (again.status, again.iterations) == (QPStatus.SOLVED, 1)
    assert_allclose(again.x, x, atol=1e-9)


@given(known_qps)
@settings(max_examples=150)
def test_an_early_stop_is_feasible_and_complementary(case):
    qp, x, guess = case
    solution = solve_primal(qp, guess, FIRST)
    assert solution.status in USABLE_STATUSES
    gaps = distances(qp, solution.x)
    assert gaps.min() > -1e-9
    assert np.abs(gaps).min(axis=0)[solution.multipliers != 0].max(initial=0) < 1e-9  # MC3
    assert solution.iterations <= solve_primal(qp, guess, COMPLETE).iterations
    if solution.solved:
        assert_allclose(solution.x, x, atol=1e-7)


@given(known_qps, st.floats(1e-3, 10))
def test_no_stop_is_made_above_the_ceiling(case, margin):
    qp, x, guess = case
    ceiling = objective(qp, x) + margin
    solution = solve_primal(qp, guess, ceiling)
    assert solution.status in USABLE_STATUSES
    assert objective(qp, solution.x) <= ceiling + 1e-9


@pytest.mark.parametrize("degenerate", [False, True])
def test_sizes_that_use_the_blocked_factorisation(degenerate):
    for seed in range(3):
        qp, x, guess = known_qp(seed, 60, 150, degenerate)
        assert_allclose(solve_primal(qp, guess, COMPLETE).x, x, atol=1e-6)


def from_the_origin(gradient, upper=np.inf, ceiling=FIRST):
    """Minimise |x|^2 / 2 + gradient'x on [0, upper], with every lower bound held at first."""
    n = len(gradient)
    qp = make_qp(np.eye(n), gradient, np.empty((0, n)), np.zeros(n), np.broadcast_to(upper, n))
    return solve_primal(qp, np.ones(n, np.int8), ceiling)


def test_one_step_leaves_every_member_with_a_wrong_multiplier_of_any_size():
    # The multipliers are the gradient. The third is under a thousandth of the worst, so it stays.
    solution = from_the_origin([-3, -1, -1e-3, 2])
    assert (solution.status, solution.iterations) == (QPStatus.INCOMPLETE, 2)
    assert_allclose(solution.x, [2, 2, 0, 0])  # (2.9) along (1, 1, 0, 0)
    assert_allclose(solution.multipliers, [0, 0, -1e-3, 2])
    assert from_the_origin([-3, -1, -1e-3, 2], ceiling=COMPLETE).iterations == 4


def test_a_step_off_one_member_needs_no_second_step_to_the_minimiser():
    solution = from_the_origin([-3, 2], ceiling=-10)  # The least objective is -4.5.
    assert (solution.status, solution.iterations) == (QPStatus.SOLVED, 2)
    assert_allclose(solution.x, [3, 0])
    assert_allclose(solution.multipliers, [0, 2])


def test_the_step_off_ends_at_the_nearest_constraint():
    solution = from_the_origin([-3, -1], upper=[5, 0.5])
    assert_allclose(solution.x, [0.5, 0.5])
    assert solution.working_set.tolist() == [0, -1]


def test_at_most_the_fifty_worst_members_leave():
    solution = from_the_origin(-np.arange(1.0, 61))
    assert solution.x.nonzero()[0].tolist() == list(range(10, 60))


def test_a_step_off_that_is_blocked_at_once_is_no_answer():
    # Zero would pass for convergence. The row x1 <= x0 / 2 blocks the direction (1, 1).
    qp = make_qp(np.eye(2), [-1, -1], [[1, -2]], [0, 0, 0], [np.inf] * 3)
    solution = solve_primal(qp, np.array([1, 1, 0], np.int8), FIRST)
    assert_allclose(solution.x, [1.2, 0.6])


@pytest.mark.parametrize("ceiling", [COMPLETE, -1.2])
def test_beales_cycling_example(ceiling):
    rows = [[0.25, -8, -1, 9], [0.5, -12, -0.5, 3]]
    lower, upper = [0, 0, 0, 0, -np.inf, -np.inf], [np.inf, np.inf, 1, np.inf, 0, 0]
    qp = make_qp(1e-6 * np.eye(4), [-0.75, 20, -0.5, 6], rows, lower, upper)
    solution = solve_primal(qp, np.array([1, 1, 1, 1, 0, 0], np.int8), ceiling)
    assert solution.status in USABLE_STATUSES
    assert_allclose(solution.x, [1, 0, 1, 0], atol=1e-9)


@pytest.mark.parametrize("seed", range(5))
def test_hundreds_of_constraints_through_the_minimiser(seed):
    rng = np.random.default_rng(seed)
    rows = rng.integers(-2, 3, (300, 10)) + np.eye(10)[0] * 3
    lower = np.concatenate([np.full(10, -np.inf), np.zeros(300)])
    qp = make_qp(np.eye(10), rng.random(300) @ rows, rows, lower, np.full(310, np.inf))
    solution = solve_primal(qp, None, FIRST)
    assert solution.solved
    assert_allclose(solution.x, 0, atol=1e-9)


def test_solve_qp_says_whether_it_stopped_early():
    start = {"working_set": [1, 1]}
    early = solve_qp(np.eye(2), [-3, -1], bounds=(0, None), warm_start=start, incomplete=True)
    assert (early.status, early.success, early.fun) == (6, False, pytest.approx(-4))
    assert "feasible" in early.message
    done = solve_qp(np.eye(2), [-3, -1], bounds=(0, None), warm_start=early, incomplete=True)
    assert (done.status, done.success, done.fun) == (0, True, pytest.approx(-5))


@pytest.mark.parametrize(
    ("arguments", "status"),
    [
        ((np.eye(2), [0, 0], [[1, 1], [1, 1]], [2, -np.inf], [np.inf, 1]), 2),
        ((np.eye(2), [0, 0], [[0, 0]], 1), 2),
        ((np.diag([1, 0]), [0, 1]), 3),
        ((np.diag([1, -1]), [0, 1]), 4),
        ((np.diag([1, 0]), [0, 1], [[0, 1]], -1), 0),
    ],
)
def test_solve_qp_diagnoses_a_qp_that_allows_no_early_stop(arguments, status):
    assert solve_qp(*arguments, incomplete=True).status == status
