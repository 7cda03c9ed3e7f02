"""What Burke and Han prove of their method, and their examples."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.optimize import NonlinearConstraint, minimize

from scipy_sqp_ext import QP, ActiveSetSolver, robust_sqp
from scipy_sqp_ext.methods.robust_sqp.algorithm import GREATEST_EIGENVALUE, RobustSQP, confined
from scipy_sqp_ext.methods.robust_sqp.residual_step import least_residual_step, violation_after
from scipy_sqp_ext.testing import assert_solved
from scipy_sqp_ext.testing.problems import load
from step_records import record_steps

KKT, INFEASIBLE, FRITZ_JOHN = 0, 4, 15
every_norm = pytest.mark.parametrize("norm", [1, 2, np.inf])


def solve(name, x0=None, **options):
    problem = load(name) if x0 is None else replace(load(name), x0=x0)
    return record_steps(RobustSQP, lambda: problem.solve(robust_sqp, **options))


@every_norm
@pytest.mark.parametrize("x0", [2, -3])
def test_the_infeasible_example_ends_at_the_least_violation(x0, norm, qp_solver):
    result, _ = solve("burke-han-infeasible", [x0], norm=norm, qp_solver=qp_solver)
    assert (result.status, result.success) == (INFEASIBLE, False)
    assert result.x == pytest.approx([0], abs=1e-4)
    assert result.constr_violation == pytest.approx(1)


def test_the_least_violation_ends_the_run_although_d_does_not_vanish():
    result = minimize(
        lambda x: x[1], [0, 0], jac=lambda x: [0, 1], method=robust_sqp,
        constraints=NonlinearConstraint(lambda x: x[0] ** 2, -np.inf, -1, lambda x: [2 * x[0], 0]),
        options={"safeguards": False},
    )  # fmt: skip
    assert (result.status, result.nit) == (INFEASIBLE, 0)


@every_norm
@pytest.mark.parametrize("x0", [2, -2])
def test_the_example_whose_usual_qp_is_never_consistent(x0, norm, qp_solver):
    result, steps = solve("burke-han-inconsistent", [x0], norm=norm, qp_solver=qp_solver)
    assert result.status == KKT
    assert abs(result.x[0]) < 1e-8
    assert steps[0].direction.relaxed
    assert result.nit <= 7


@every_norm
@pytest.mark.parametrize("sigma", [1, 0.2])
def test_the_example_whose_penalty_functions_are_unbounded(sigma, norm, qp_solver):
    result, steps = solve("burke-han-penalty", norm=norm, sigma=sigma, qp_solver=qp_solver)
    assert result.status == KKT
    assert result.x == pytest.approx([0], abs=1e-14)
    assert result.multipliers == pytest.approx([-2])  # -w(0), in SLSQP's sign
    assert all(-1e-14 <= step.after.point.x[0] < step.before.point.x[0] for step in steps)


@every_norm
@pytest.mark.parametrize("x0", [[1, 0], [-1, 0.5]])
def test_the_cusp_is_a_fritz_john_point(x0, norm, qp_solver):
    result, _ = solve("burke-han-cusp", x0, norm=norm, qp_solver=qp_solver)
    assert (result.status, result.success) == (FRITZ_JOHN, False)
    assert "Fritz John" in result.message
    assert result.x == pytest.approx([0, 0], abs=1e-3)


def test_newton_steps_approach_the_cusp_by_two_thirds():
    _, steps = solve("burke-han-cusp")
    ratios = [step.after.point.x[0] / step.before.point.x[0] for step in steps[2:12]]
    assert ratios == pytest.approx([2 / 3] * 10)


def lowest(rows, x0, lower=-np.inf):
    """Minimise x[0] with rows(x) <= 0, without derivatives."""
    constraint = NonlinearConstraint(rows, lower, 0)
    return minimize(lambda x: x[0], x0, method=robust_sqp, constraints=constraint)


@pytest.mark.parametrize(
    ("rows", "x0", "lower"),
    [
        (lambda x: x[0] ** 2, [1], -np.inf),
        (lambda x: x @ x, [1, 2], 0),
        (lambda x: [x[0] ** 2 + (x[1] - 1) ** 2 - 1, x[0] ** 2 + (x[1] + 1) ** 2 - 1], [1, 1], -9),
        (lambda x: x[1] ** 2 - x[0] ** 3, [1, 0.5], -np.inf),
    ],
    ids=["vanishing gradient", "equality", "tangent discs", "Neile's parabola"],
)
def test_other_points_without_multipliers(rows, x0, lower):
    result = lowest(rows, x0, lower)
    assert result.status == FRITZ_JOHN
    assert result.x == pytest.approx(np.zeros(len(x0)), abs=1e-3)


@pytest.mark.parametrize(
    ("rows", "x0", "least"),
    [
        (lambda x: [x @ x - 1, 2 * (x @ x - 1), -1 - x[0]], [0.5, 0.5], -1),
        (lambda x: [x[1] - x[0] ** 3, -x[1] - x[0] ** 3, -x[0]], [1, 0], 0),
        (lambda x: [x[1] - 1e-5 * x[0], -x[1] - 1e-5 * x[0]], [1, 0], 0),
        (lambda x: x[0] ** 4 - 1, [300], -1),
    ],
    ids=["repeated", "cusp with a wall", "thin wedge", "distant start"],
)
def test_dependent_gradients_or_large_multipliers_alone_are_a_success(rows, x0, least):
    result = lowest(rows, x0)
    assert result.status == KKT
    assert result.fun == pytest.approx(least, abs=1e-6)


@every_norm
@pytest.mark.parametrize("name", ["HS7", "HS71"])
def test_each_step_is_as_the_paper_says(name, norm, qp_solver):
    result, steps = solve(name, norm=norm, sigma=0.05, beta=0.6, qp_solver=qp_solver)
    assert_solved(load(name), result)
    assert any(step.direction.relaxed for step in steps)
    for step in steps:
        old, new, d, alpha = step.before.point, step.after.point, step.direction.d, step.after.alpha
        n, phi = d.size, np.linalg.norm(old.excess, norm)
        assert (np.abs(d) <= 0.6 * old.sizes * (1 + 1e-9)).all()
        rates = old.jacobian @ d
        left = np.linalg.norm(rates - rates.clip(old.lower[n:], old.upper[n:]), norm)
        assert left <= phi + step.direction.delta + 1e-9 <= phi + 1e-9
        slope = old.gradient @ d + alpha * step.direction.delta
        assert slope <= -d @ step.before.hessian.matrix @ d + 1e-9  # (3.2)
        assert new.f + alpha * np.linalg.norm(new.excess, norm) <= old.f + alpha * phi + 1e-9
        if step.after.reliefs == step.before.reliefs:
            assert alpha == step.before.alpha or alpha >= 2 * step.before.alpha
    assert steps[-1].after.alpha == steps[-2].after.alpha


@pytest.mark.parametrize(
    ("norm", "best", "least"), [(1, 0.1, 0.9), (2, 0.4, 0.54**0.5), (np.inf, 0.55, 0.45)]
)
def test_the_residual_steps_are_the_median_the_mean_and_the_midrange(norm, best, least):
    for unit in (1, 1e-10):
        targets = unit * np.array([0.1, 0.1, 1])
        qp = QP(np.eye(1), np.zeros(1), np.ones((3, 1)), np.r_[-1, targets], np.r_[1, targets])
        d = least_residual_step(ActiveSetSolver(), qp, norm)
        assert d / unit == pytest.approx([best])
        assert violation_after(qp, d, norm) / unit == pytest.approx(least)


def test_the_correction_restores_the_unit_step_on_the_maratos_example():
    def shortest_step(**options):
        result, steps = solve("maratos", **options)
        assert_solved(load("maratos"), result)
        return min(step.moved / np.linalg.norm(step.direction.d) for step in steps[1:])

    assert shortest_step() > 0.95
    assert shortest_step(correct=False) < 0.7


def test_the_hessian_is_kept_in_a_compact_definite_set():
    point = solve("maratos")[1][0].before.point
    good = np.array([[2.0, 1], [1, 2]])
    assert confined(good, point) is good
    for bad in (np.diag([1.0, -1]), np.zeros((2, 2)), np.diag([1, 1e30])):
        values = np.linalg.eigvalsh(confined(bad, point))
        assert 0 < values[0] <= values[1] <= GREATEST_EIGENVALUE


def test_a_run_keeps_it_there():
    _, steps = record_steps(
        RobustSQP,
        lambda: minimize(
            lambda x: 1e14 * x @ x, [3, 4], jac=lambda x: 2e14 * x, method=robust_sqp,
            options={"safeguards": False, "maxiter": 3},
        ),
    )  # fmt: skip
    greatest = max(np.linalg.norm(step.after.hessian.matrix, 2) for step in steps)
    assert greatest == pytest.approx(GREATEST_EIGENVALUE)


def test_exact_hessians_solve_a_quadratic_in_one_step():
    hessian, solution = np.array([[100.0, 9], [9, 1]]), np.array([0.5, 0.25])
    result = minimize(
        lambda x: (x - solution) @ hessian @ (x - solution) / 2, [1, 1], method=robust_sqp,
        jac=lambda x: hessian @ (x - solution), hess=lambda x: hessian,
    )  # fmt: skip
    assert result.nit == 1
    assert result.x == pytest.approx(solution)


@pytest.mark.parametrize(
    ("name", "value"),
    [("norm", 3), ("norm", "2"), ("sigma", 0), ("beta", 1), ("mu", 1), ("correct", "no")],
)
def test_a_bad_parameter_is_refused_by_name(name, value):
    with pytest.raises(ValueError, match=f"option {name} must"):
        solve("maratos", **{name: value})
