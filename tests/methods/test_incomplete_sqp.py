"""What Murray and Prieto's paper says must be observable."""

from dataclasses import replace
from functools import partial
from statistics import geometric_mean

import numpy as np
import pytest
from scipy.optimize import Bounds, minimize

from scipy_sqp_ext import QP, ActiveSetSolver, QPSolution, QPStatus, incomplete_sqp
from scipy_sqp_ext.methods.incomplete_sqp import MERITS, IncompleteSQP, step_off
from scipy_sqp_ext.testing import Problem, assert_solved, problems
from step_records import long_steps, record_steps, solve_checked, watch

WATCHED = ["HS39", "HS71", "HS72", "HS101", "HS117", "truss-10"]


@pytest.fixture
def steps(monkeypatch):
    return watch(monkeypatch, IncompleteSQP, searches=True)


solve = partial(solve_checked, incomplete_sqp)


@pytest.mark.parametrize("merit", MERITS)
@pytest.mark.parametrize("name", WATCHED)
def test_the_slope_is_at_most_minus_half_the_curvature(name, merit, steps):
    solve(name, merit=merit)
    for step in long_steps(steps):
        assert step.slope <= -step.curvature / 2 * (1 - 1e-9)
        # Reset slacks, and the kinks of section 5, can only make the true slope steeper.
        assert step.measured <= step.slope + step.error
        if merit == "lagrangian" and step.after.rho == 0:
            assert step.measured >= step.slope - step.error


@pytest.mark.parametrize("merit", MERITS)
def test_rho_at_least_doubles_when_it_changes(merit, steps):
    for name in WATCHED:
        solve(name, merit=merit)
    changes = [(s.before.rho, s.after.rho) for s in steps if s.after.rho != s.before.rho]
    assert any(old > 0 for old, _ in changes)
    assert all(new >= 2 * old for old, new in changes)


def test_rho_hat_gives_descent_however_poor_the_direction():
    """(3.6). Its beta is zero at a QP's minimiser."""
    gaps, mu, xi = np.random.default_rng(0).normal(size=(3, 4))
    for objective in (-1, 10, 1000):
        rho = IncompleteSQP(None)._rho_hat(gaps, mu, xi, objective)
        assert objective + (mu - 2 * xi) @ gaps - rho * gaps @ gaps <= 0


def test_the_multipliers_take_the_same_step_as_x(steps):
    solve("truss-10")
    assert any(step.t < 1 for step in steps)
    for step in steps:
        mu, old = step.direction.multipliers[10:], step.before.estimates
        assert step.after.estimates == pytest.approx(old + step.t * (mu - old))


@pytest.mark.parametrize("name", ["truss-25", "wide-500"])
def test_qps_are_cut_short_at_feasible_points_near_their_minimisers(name, steps):
    solve(name)
    early = [s for s in steps if s.direction.solution.status == QPStatus.INCOMPLETE]
    assert early
    for step in early:
        qp, p = replace(step.direction.qp, hessian=step.before.hessian.matrix), step.direction.d
        values = np.concatenate([p, qp.rows @ p])
        assert np.all((qp.lower - 1e-9 <= values) & (values <= qp.upper + 1e-9))
        price = abs(step.before.multipliers[p.size :]) @ step.before.point.excess
        assert qp.gradient @ p + step.curvature / 2 <= price
        miss = ActiveSetSolver().solve(qp).x - p
        assert 0 < miss @ qp.hessian @ miss < step.curvature / 4


def test_a_qp_may_be_cut_short_above_zero_where_the_point_is_infeasible(steps):
    solve("truss-50")
    early = [s for s in steps if s.direction.solution.status == QPStatus.INCOMPLETE]
    assert any(s.direction.qp.gradient @ s.direction.d + s.curvature / 2 > 0 for s in early)


def from_a_vertex(gradient, upper):
    """The first direction as printed for H = I and 0 <= p <= upper, from the working set p = 0."""
    n = len(gradient)
    problem = Problem(
        "bowl", lambda x: x @ x / 2 + gradient @ x, np.zeros(n), jac=lambda x: x + gradient,
        bounds=Bounds(0, upper),
    )  # fmt: skip
    start = problem.solve(incomplete_sqp, maxiter=0, safeguards=False)
    start.working_set = np.ones(n, np.int8)
    return record_steps(
        IncompleteSQP, lambda: problem.solve(incomplete_sqp, safeguards=False, warm_start=start)
    )[1][0].direction


def test_as_printed_one_step_leaves_the_members_whose_multipliers_are_most_wrong():
    # The multipliers are the gradient. The third is too small for (6.2), and (2.9) gives 6 / 2.
    gradient = np.array([-4, -2, -1e-3, 5])
    direction = from_a_vertex(gradient, np.inf)
    assert direction.d == pytest.approx([3, 3, 0, 0])
    assert direction.multipliers == pytest.approx([0, 0, -1e-3, 5])
    blocked = from_a_vertex(gradient, [9, 1, 9, 9])
    assert blocked.d == pytest.approx([1, 1, 0, 0])
    assert blocked.solution.working_set.tolist() == [0, -1, 1, 1]
    assert np.count_nonzero(from_a_vertex(-np.linspace(1, 2, 60), np.inf).d) == 50


def test_as_printed_a_step_off_that_would_end_near_zero_is_not_taken():
    """(2.10)"""
    qp = QP(np.eye(1), np.array([-1e-3]), np.empty((0, 1)), np.array([-1.0]), np.array([np.inf]))
    stationary = QPSolution(QPStatus.INCOMPLETE, qp.lower, qp.gradient - 1, np.ones(1, np.int8), 1)
    assert step_off(qp, stationary).x == [-1]
    stationary.multipliers = np.array([-1.5])
    assert step_off(replace(qp, gradient=np.array([-0.5])), stationary).x == [0.5]


def test_as_printed_a_warm_start_that_gives_no_descent_is_dropped():
    """(2.7). From the lower bounds, one step off ends where the objective is still positive."""
    problem = Problem(
        "valley", lambda x: x @ x / 2 - x[0], [0, 0], jac=lambda x: x - [1, 0],
        bounds=Bounds([-9, -1], np.inf),
    )  # fmt: skip
    start = problem.solve(incomplete_sqp, maxiter=0, safeguards=False)
    start.working_set = np.ones(2, np.int8)
    result = problem.solve(incomplete_sqp, safeguards=False, warm_start=start)
    assert (result.nit, *result.x) == pytest.approx([1, 1, 0])


@pytest.mark.parametrize("name", WATCHED)
def test_near_the_solution_the_direction_is_the_qps_minimiser(name, monkeypatch):
    errors, step = [], IncompleteSQP.step

    def compared(self, problem, state, direction):
        best = ActiveSetSolver().solve(direction.qp).x
        errors.append(np.abs(direction.d - best).max() / np.abs(best).max())
        return step(self, problem, state, direction)

    monkeypatch.setattr(IncompleteSQP, "step", compared)
    solve(name)
    assert max(errors[-3:]) < 1e-5


@pytest.mark.parametrize("options", [{"incomplete": False}, {"qp_solver": "cvxopt"}])
def test_complete_solves_never_stop_early(options, steps):
    solve("HS117", **options)
    assert {step.direction.solution.status for step in steps} == {QPStatus.SOLVED}


def test_the_feasibility_phase_is_counted():
    # One step mends the row, and a second finds nothing to improve.
    row = {"type": "ineq", "fun": lambda x: x - 2, "jac": lambda x: np.eye(1)}
    arguments = {"jac": lambda x: np.ones(1), "constraints": row, "options": {"maxiter": 0}}
    assert minimize(np.sum, [1], method=incomplete_sqp, **arguments).qp_iterations == 2


def test_multipliers_do_not_run_away_between_two_steep_walls(steps):
    """CUTEst's POLAK2, whose least value is exp(4)."""
    weights, shifts = np.array([1e-8, 1, 1, 4, *[1] * 6]), np.outer([2, -2], np.eye(10)[1])

    def heights(x):
        return np.exp((x[:10] + shifts) ** 2 @ weights)

    def jacobian(x):
        return np.column_stack([-2 * heights(x)[:, None] * weights * (x[:10] + shifts), [1, 1]])

    walls = {"type": "ineq", "fun": lambda x: x[10] - heights(x), "jac": jacobian}
    with np.errstate(over="ignore"):
        result = minimize(
            lambda x: x[10], [100, *[0.1] * 10], jac=lambda x: np.eye(11)[10],
            method=incomplete_sqp, constraints=walls, options={"maxiter": 50},
        )  # fmt: skip
    assert result.fun == pytest.approx(np.exp(4))
    assert max(step.after.rho for step in steps) < 1e8


def test_unit_steps_on_the_maratos_example(steps):
    solve("maratos")
    assert [step.t for step in steps[1:]] == [1] * (len(steps) - 1)


@pytest.mark.parametrize("merit", MERITS)
def test_hock_schittkowski_with_each_merit_function(merit):
    for name in problems.names("hs"):
        solve(name, merit=merit)


@pytest.mark.parametrize("name", ["HS71", "HS117", "burke-han-inconsistent", "truss-10"])
def test_both_qp_solvers_with_any_hessians_that_the_problem_has(name, qp_solver):
    problem = problems.load(name)
    assert_solved(problem, problem.solve(incomplete_sqp, qp_solver=qp_solver))


@pytest.mark.parametrize(
    ("names", "saving"), [(problems.names("trusses"), 1.2), (["wide-500", "wide-1000"], 1.5)]
)
def test_stopping_early_saves_qp_iterations_at_no_cost_in_outer_ones(names, saving):
    pairs = [(solve(name, incomplete=False), solve(name)) for name in names]
    assert geometric_mean(a.qp_iterations / b.qp_iterations for a, b in pairs) > saving
    assert geometric_mean(a.nit / b.nit for a, b in pairs) == pytest.approx(1, abs=0.1)


@pytest.mark.parametrize("options", [{"merit": "l2"}, {"merit": 1}, {"incomplete": "no"}])
def test_bad_options_are_refused_by_name(options):
    with pytest.raises(ValueError, match=next(iter(options))):
        solve("HS71", **options)
