"""The recommended method and its Hessian models."""

from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import LinearConstraint, NonlinearConstraint, minimize

from scipy_sqp_ext import sqp
from scipy_sqp_ext._kernels.points import multiply
from scipy_sqp_ext._kernels.secant import replay
from scipy_sqp_ext.methods.sqp import BlendedSQP
from scipy_sqp_ext.parts.exact_hessian import Augmentation, convexified
from scipy_sqp_ext.parts.replayed import ReplayedSecant
from scipy_sqp_ext.problem.point import Point
from scipy_sqp_ext.testing import assess
from scipy_sqp_ext.testing.problems import load
from step_records import record_steps

SEEDS = st.integers(0, 10**6)


@pytest.mark.parametrize(
    "name", ["HS6", "HS39", "HS71", "HS84", "HS101", "HS106", "HS108", "HS117"]
)
def test_hock_schittkowski(name, qp_solver):
    problem = load(name)
    result = problem.solve(sqp, qp_solver=qp_solver)
    assert result.success
    assert assess(problem, result).solved


def test_the_maratos_example_takes_unit_steps():
    problem = replace(load("maratos"), hess=None)
    result, steps = record_steps(BlendedSQP, lambda: problem.solve(sqp))
    assert result.success
    assert all(step.moved > 0.9 * np.linalg.norm(step.direction.d) for step in steps[1:])


@pytest.mark.parametrize("by_cholesky", [False, True])
@given(seed=SEEDS)
def test_convexifying_keeps_the_newton_step(seed, by_cholesky):
    rng = np.random.default_rng(seed)
    n, m = 5, 2
    rows, root = rng.normal(size=(m, n)), rng.normal(size=(n, n))
    # Definite on the rows' null space, and indefinite across them.
    hessian = root @ root.T + np.eye(n) - 1e3 * rows.T @ rows
    gradient, limits = rng.normal(size=(2, n))
    point = SimpleNamespace(x=np.zeros(n), sizes=np.ones(n), jacobian=rows, gradient=gradient)

    def newton_step(matrix):
        system = np.block([[matrix, rows.T], [rows, np.zeros((m, m))]])
        return np.linalg.solve(system, np.append(-gradient, limits[:m]))[:n]

    active = np.arange(n + m) >= n
    if by_cholesky:
        convex = Augmentation().applied(hessian, point, active, np.zeros(n + m))
    else:
        convex = convexified(hessian, point, active)
    assert np.linalg.eigvalsh(hessian)[0] < 0 < np.linalg.eigvalsh(convex)[0]
    np.testing.assert_allclose(newton_step(convex), newton_step(hessian), rtol=1e-6, atol=1e-8)


def test_many_variables_reach_the_least_eigenvalue_from_an_indefinite_hessian():
    n = 120
    root = np.random.default_rng(0).normal(size=(n, n))
    matrix = root + root.T
    sphere = NonlinearConstraint(
        lambda x: x @ x, 1, 1, jac=lambda x: 2 * x, hess=lambda x, v: 2 * v[0] * np.eye(n)
    )
    result = minimize(
        lambda x: x @ matrix @ x, np.ones(n), method=sqp, constraints=sphere,
        jac=lambda x: 2 * matrix @ x, hess=lambda x: 2 * matrix,
    )  # fmt: skip
    assert result.success
    assert not result.remedies
    assert result.fun == pytest.approx(np.linalg.eigvalsh(matrix)[0], rel=1e-8)


def test_an_indefinite_quadratic_program_takes_one_newton_step():
    hessian = np.diag([2.0, -1.0])
    result = minimize(
        lambda x: x @ hessian @ x / 2,
        [3.0, 0.0],
        method=sqp,
        jac=lambda x: hessian @ x,
        hessp=lambda x, p: hessian @ p,
        constraints=LinearConstraint([1, 1], 1, 1),
    )
    assert result.nit == 1
    np.testing.assert_allclose(result.x, [-1, 2])


@given(SEEDS)
def test_replaying_without_rank_one_is_the_bfgs_formula(seed):
    rng = np.random.default_rng(seed)
    diagonal, steps = rng.uniform(1, 2, 6), rng.normal(size=(4, 6))
    pairs = np.stack([steps, steps * rng.uniform(1, 3, 6)], axis=1)
    expected, found = np.diag(diagonal), np.empty((6, 6))
    for s, y in pairs:
        pulled = expected @ s
        expected += np.outer(y, y) / (s @ y) - np.outer(pulled, pulled) / (s @ pulled)
    replay(found, diagonal, pairs, 4, 0.01, 0, 0)
    np.testing.assert_allclose(found, expected, atol=1e-10)


@given(SEEDS)
def test_replaying_any_pairs_gives_a_definite_matrix(seed):
    rng = np.random.default_rng(seed)
    found = np.empty((5, 5))
    replay(found, np.ones(5), rng.normal(size=(8, 2, 5)), 8, 0.2, 0.1, 1e3)
    assert np.linalg.eigvalsh(found)[0] > 0


def test_a_separable_problem_needs_no_more_steps_when_it_is_large():
    curvatures = np.linspace(1, 100, 200)
    result = minimize(
        lambda x: curvatures @ (x - 1) ** 2,
        np.zeros(200),
        method=sqp,
        jac=lambda x: 2 * curvatures * (x - 1),
    )
    np.testing.assert_allclose(result.x, 1, rtol=1e-7)
    assert result.nit < 10  # Conjugate gradients would need about 80.


@pytest.mark.parametrize(
    "matrix", [np.ones((2, 4)), np.ones((2, 3), np.float32), np.ones((3, 2)).T, [[1.0] * 3]]
)
def test_a_kernel_refuses_an_array_that_it_cannot_read(matrix):
    with pytest.raises(ValueError, match="kernel"):
        multiply(matrix, np.ones(3))


def test_the_model_forgets_curvature_that_came_with_huge_multipliers():
    # f = x^2 / 2 and c = -x^2 / 2, so the Lagrangian's curvature is one plus the multiplier.
    def at(x):
        x = np.array(x, float)
        point = Point(x, np.zeros(1), np.ones(3), np.zeros(3), np.zeros(3))
        return point.replace(gradient=x, jacobian=-x[None])

    model, path = ReplayedSecant.identity(2), [at([1, 1]), at([0.5, 1]), at([0.5, 0.5])]
    model.update(None, path[0], path[1], np.array([0, 0, 1e8]), None)
    assert model.matrix[0, 0] == pytest.approx(1e8 + 1)
    model.update(None, path[1], path[2], np.zeros(3), None)
    np.testing.assert_allclose(model.matrix, np.eye(2), atol=0.5)
