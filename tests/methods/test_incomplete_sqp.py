"""What Murray and Prieto's paper says must be observable."""

from functools import partial
from statistics import geometric_mean

import numpy as np
import pytest
from scipy.optimize import minimize

from scipy_sqp_ext import ActiveSetSolver, QPStatus, incomplete_sqp
from scipy_sqp_ext.methods.incomplete_sqp import MERITS, IncompleteSQP
from scipy_sqp_ext.testing import assert_solved, problems
from step_records import last_error_ratios, long_steps, solve_checked, watch, without_hessians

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


def test_the_multipliers_take_the_same_step_as_x(steps):
    solve("truss-10")
    assert any(step.t < 1 for step in steps)
    for step in steps:
        mu, old = step.direction.multipliers[10:], step.before.estimates
        assert step.after.estimates == pytest.approx(old + step.t * (mu - old))


@pytest.mark.parametrize("name", ["HS117", "truss-25"])
def test_qps_are_cut_short_at_feasible_points_that_the_penalty_pays_for(name, steps):
    solve(name)
    early = [s for s in steps if s.direction.solution.status == QPStatus.INCOMPLETE]
    assert early
    for step in early:
        qp, p = step.direction.qp, step.direction.d
        values = np.concatenate([p, qp.rows @ p])
        assert np.all((qp.lower - 1e-9 <= values) & (values <= qp.upper + 1e-9))
        # c - s after the slacks' reset, which is only the violation while rho is zero.
        rho, rows = step.before.rho, slice(p.size, None)
        gaps = np.clip(step.before.estimates / rho if rho else 0, -qp.upper[rows], -qp.lower[rows])
        assert qp.gradient @ p + step.curvature / 2 <= rho * (gaps @ gaps)


def test_a_qp_may_be_cut_short_above_zero_once_there_is_a_penalty(steps):
    for name in WATCHED:
        solve(name)
    early = [s for s in steps if s.direction.solution.status == QPStatus.INCOMPLETE]
    assert any(s.direction.qp.gradient @ s.direction.d + s.curvature / 2 > 0 for s in early)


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


@pytest.mark.parametrize("name", ["HS12", "HS29", "HS43", "maratos"])
def test_convergence_is_superlinear(name):
    assert last_error_ratios(without_hessians(name), incomplete_sqp).prod() < 1e-3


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


@pytest.mark.parametrize(("collection", "saving"), [("trusses", 1.2)])
def test_stopping_early_saves_qp_iterations_at_no_cost_in_outer_ones(collection, saving):
    pairs = [(solve(name, incomplete=False), solve(name)) for name in problems.names(collection)]
    assert geometric_mean(a.qp_iterations / b.qp_iterations for a, b in pairs) > saving
    assert geometric_mean(a.nit / b.nit for a, b in pairs) == pytest.approx(1, abs=0.1)


@pytest.mark.parametrize("options", [{"merit": "l2"}, {"merit": 1}, {"incomplete": "no"}])
def test_bad_options_are_refused_by_name(options):
    with pytest.raises(ValueError, match=next(iter(options))):
        solve("HS71", **options)
