"""What Boggs, Tolle and Kearsley's paper says must be observable."""

import math
from functools import partial
from itertools import pairwise
from types import SimpleNamespace

import numpy as np
import pytest
from numpy.testing import assert_allclose

from scipy_sqp_ext import merit_sqp
from scipy_sqp_ext.methods.merit_sqp import FrozenMerit, MeritSQP, first_gaps
from scipy_sqp_ext.parts.slacks import SlackPath
from scipy_sqp_ext.testing import Problem, assert_solved, problems, variations
from scipy_sqp_ext.testing._cli import main
from step_records import H, long_steps, solve_checked, watch, without_hessians

WATCHED = ["HS39", "HS71", "HS72", "HS100", "HS106", "truss-10"]
TABLE = problems.names("boggs-tolle-kearsley")


@pytest.fixture
def steps(monkeypatch):
    return watch(monkeypatch, MeritSQP, searches=True)


solve = partial(solve_checked, merit_sqp)


def point_with(lower, upper, rows, gradient):
    """A point at zero whose constraints have these distances to their limits."""
    arrays = {"lower": lower, "upper": upper, "jacobian": rows, "gradient": gradient}
    arrays = {name: np.array(values, float) for name, values in arrays.items()}
    return SimpleNamespace(x=np.zeros(len(gradient)), **arrays)


def test_the_merit_function_is_the_papers_with_a_row_of_a_for_each_side():
    rng, inf = np.random.default_rng(0), math.inf
    rows, gradient, gaps = rng.normal(size=(4, 3)), rng.normal(size=3), rng.uniform(-0.3, 0.3, 4)
    lower = np.array([-1, -inf, -2, -0.5, -inf, -1, -0.7])
    upper = np.array([inf, inf, 0.5, inf, 2, 3, inf])
    normals, all_gaps = np.vstack([np.eye(3), rows]), np.append(np.zeros(3), gaps)
    g = np.append(lower, -upper)
    finite = np.isfinite(g)
    jacobian, c = np.vstack([-normals, normals])[finite], np.append(-all_gaps, all_gaps)[finite]
    a = jacobian @ jacobian.T + np.diag(c - g[finite])
    expected = 5 - np.linalg.solve(a, jacobian @ gradient) @ c + c @ np.linalg.solve(a, c) / 0.1
    psi = FrozenMerit(point_with(lower, upper, rows, gradient), gaps)
    assert psi(5, gaps, 0.1) == pytest.approx(expected, rel=1e-12)


def test_dependent_active_rows_share_their_multiplier():
    lower, upper = [-math.inf, -math.inf, 0, 0], [math.inf] * 4
    psi = FrozenMerit(point_with(lower, upper, [[1, 1], [1, 1]], [3, 3]), np.zeros(2))
    assert_allclose(psi.multipliers, [1.5, 1.5], rtol=1e-6)
    assert psi.distance(np.array([2.0, 2.0])) == pytest.approx(2, rel=1e-6)


def test_the_first_slacks():
    # Rows that hold strictly, are active, are violated, are narrow, and are equalities.
    lower, upper = [-1, -2, 0, -math.inf, 3, 4], [1, math.inf, math.inf, -5, 3.5, 4]
    gaps = first_gaps(point_with(lower, upper, np.ones((5, 1)), [1]))
    assert gaps.tolist() == [0, -1, 6, -3.25, -4]


@pytest.mark.parametrize("name", WATCHED)
def test_slacks_stay_nonnegative(name, steps):
    solve(name)
    for state in (step.after for step in steps):
        n = state.point.x.size
        slacks = [-state.point.lower[n:] - state.gaps, state.point.upper[n:] + state.gaps]
        assert np.min(slacks) > -1e-9


@pytest.mark.parametrize("name", WATCHED)
def test_proposition_4(name, steps):
    solve(name)
    infeasible = [step for step in steps if np.linalg.norm(step.before.gaps) > 1e-3]
    assert infeasible
    for step in infeasible:
        point, c, delta = step.before.point, step.before.gaps, step.direction.d
        moved = SlackPath(step.problem, point, delta, c)(step.problem.move(point, delta, H), H)
        assert (moved @ moved - c @ c) / H == pytest.approx(-2 * c @ c, rel=1e-2)


@pytest.mark.parametrize("d", [None, 1e-3])
@pytest.mark.parametrize("name", WATCHED)
def test_proposition_8_the_frozen_function_descends_for_small_d(name, d, steps):
    solve(name, d=d)
    for step in long_steps(steps):
        assert step.slope < 0
        assert step.measured == pytest.approx(step.slope, abs=step.error)


def test_d_adapts_unless_it_is_given(steps):
    solve("HS72")
    assert min(step.after.d for step in steps) < 0.5
    steps.clear()
    solve("HS72", d=0.7)
    assert {step.after.d for step in steps} == {0.7}


def test_without_descent_the_step_reduces_c(steps):
    solve("HS72", d=1e6)
    fallbacks = [s for s in steps if s.slope == -np.linalg.norm(s.before.gaps)]
    assert fallbacks
    for step in fallbacks:
        assert np.linalg.norm(step.after.gaps) < np.linalg.norm(step.before.gaps)


def test_eta_is_cut_when_the_true_function_rises_and_then_c_must_fall(steps):
    def psi(state, d):
        return FrozenMerit(state.point, state.gaps)(state.point.f, state.gaps, d)

    for name in ("HS72", "HS101", "HS106", "truss-10"):
        solve(name, d=1)
    cuts = 0
    for last, step in pairwise(steps):
        if np.array_equal(last.after.point.x, step.before.point.x):
            rise = psi(last.after, 1) - psi(last.before, 1)
            norms = [np.linalg.norm(s.gaps) for s in (last.before, step.before, step.after)]
            if rise > 1e-10:
                cuts += 1
                assert step.after.eta == pytest.approx(max(norms[:2]) / 2)
            elif rise < 0:
                assert step.after.eta == step.before.eta
            assert norms[1] <= max(step.after.eta, 1e-12) or norms[2] < norms[1]
    assert cuts


def test_lambda_bar_is_the_multiplier_at_the_solution(steps):
    solve("HS43", tol=1e-10)
    problem, state = steps[-1].problem, steps[-1].after
    multipliers = FrozenMerit(state.point, state.gaps).multipliers
    # Rosen and Suzuki's multipliers.
    assert_allclose(abs(multipliers) * problem.f_scale / problem.scale[4:], [1, 0, 2], atol=1e-6)


@pytest.mark.parametrize("name", [*WATCHED, "maratos"])
def test_proposition_7_unit_steps_near_the_solution(name, steps):
    solve(name)
    assert [step.t for step in steps[-3:]] == [1, 1, 1]


def test_as_printed_a_short_step_ends_the_run(monkeypatch):
    """(3.2)"""
    steps = watch(monkeypatch, MeritSQP)
    solve("HS29", safeguards=False, tol=0)
    shortest = min(np.linalg.norm(s.direction.d) / np.linalg.norm(s.before.point.x) for s in steps)
    assert 1e-8 < shortest < 1e-5


def test_the_first_step_scales_the_model():
    # The first step measures the curvature of a round bowl exactly, in every direction.
    bowl = Problem("bowl", lambda x: 7 * x @ x, [1, 2, 3])
    assert_allclose(bowl.solve(merit_sqp, maxiter=1).hess, 14 * np.eye(3), atol=1e-5)


@pytest.mark.parametrize("factor", [1, 1000])
@pytest.mark.parametrize("name", TABLE)
def test_the_papers_problems(name, factor, qp_solver):
    problem = variations.scaled_objective(without_hessians(name), factor)
    result = problem.solve(merit_sqp, qp_solver=qp_solver)
    assert_solved(problem, result)
    assert result.nit <= 64  # the most that the paper needed


@pytest.mark.parametrize("d", [1, 0.1, 0.01, 0.001])
def test_the_papers_problems_with_its_values_of_d(d):
    for name in TABLE:
        solve(name, d=d)


@pytest.mark.parametrize("name", ["HS6", "HS71", "burke-han-inconsistent", "discretised-5000"])
def test_what_the_paper_leaves_out(name):
    problem = problems.load(name)
    assert_solved(problem, problem.solve(merit_sqp))


@pytest.mark.parametrize("d", [0, -1, math.inf, math.nan, "small"])
def test_a_bad_d_is_refused_by_name(d):
    with pytest.raises(ValueError, match="option d "):
        solve("HS71", d=d)


def test_the_harness_prints_the_papers_table_beside_ours(capsys):
    assert main(["papers", "boggs-tolle-kearsley"]) == 0
    row = next(line for line in capsys.readouterr().out.splitlines() if line.startswith("HS104"))
    assert row.split()[1:4] == ["25", "/", str(solve("HS104", d=1, safeguards=False).nit)]
    with pytest.raises(SystemExit):
        main(["papers", "boggs-tolle"])
    assert "Did you mean 'boggs-tolle-kearsley'?" in capsys.readouterr().err
