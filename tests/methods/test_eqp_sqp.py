"""What the equality-QP paper proves of its method."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.optimize import minimize

from scipy_sqp_ext import QP, eqp_sqp
from scipy_sqp_ext.methods.eqp_sqp.algorithm import EqualitySQP, fallback_direction
from scipy_sqp_ext.methods.eqp_sqp.equalities import Projection
from scipy_sqp_ext.parts.subproblems import rates
from scipy_sqp_ext.qp import active_set
from scipy_sqp_ext.testing import assert_solved
from scipy_sqp_ext.testing.problems import load
from step_records import record_steps

NAMES = ["HS12", "HS29", "HS43", "HS100", "HS6", "HS7", "HS39", "HS71"]


def solve(name, **options):
    problem = replace(load(name), hess=None)
    result, steps = record_steps(EqualitySQP, lambda: problem.solve(eqp_sqp, **options))
    assert_solved(problem, result)
    return result, steps


@pytest.mark.parametrize("exchange", [True, False])
@pytest.mark.parametrize("name", NAMES)
def test_iterates_keep_every_g_and_lower_f_c_while_c_settles(name, exchange, qp_solver):
    result, steps = solve(name, exchange=exchange, qp_solver=qp_solver, tol=1e-10)
    assert result.nit <= (25 if exchange else 60)
    for step in steps:
        old, new, c = step.before.point, step.after.point, step.direction.estimate.c
        n, kept = old.x.size, step.before.kept_sides
        equalities = kept[n:] != 0
        assert not new.excess[~equalities].any()
        assert ((kept[n:] * new.lower[n:].clip(-9, 9)) <= 1e-11).all()
        assert new.f + c * new.excess.sum() <= old.f + c * old.excess.sum() + 1e-12
        assert step.after.c >= step.before.c
        assert (step.direction.estimate.pi[kept != 0] > 0).all()  # Lemma 2.2
    assert len({step.after.c for step in steps[-2:]}) == 1


@pytest.mark.parametrize("exchange", [True, False])
@pytest.mark.parametrize("name", [*NAMES, "maratos"])
def test_in_the_end_j_is_the_active_set_and_steps_are_full(name, exchange):
    _, steps = solve(name, exchange=exchange, tol=1e-9)
    for step in steps[-2:]:
        guess, point = step.direction.guess, steps[-1].after.point
        assert (guess == (np.minimum(-point.lower, point.upper) < 1e-7)).all()
        assert step.after.fallbacks == 0
        assert step.moved == pytest.approx(np.linalg.norm(step.direction.d), rel=0.05, abs=1e-13)


def test_a_direction_whose_multipliers_are_negative_is_not_tried():
    """The second half of (2.12)."""
    last = solve("HS12", safeguards=False)[1][-1]
    method, direction = EqualitySQP(None, safeguards=False), last.direction
    for sign in (1, -1):
        solution = replace(direction.solution, multipliers=sign * direction.solution.multipliers)
        arguments = last.problem, last.before.point, direction.qp, direction.estimate, solution
        assert method._is_promising(*arguments) == (sign > 0)


def test_the_maratos_example_takes_only_unit_steps():
    _, steps = solve("maratos")
    assert all(step.moved > 0.95 * np.linalg.norm(step.direction.d) for step in steps[1:])


@pytest.mark.parametrize("name", NAMES)
def test_the_fallback_descends_and_points_inside(name):
    """(2.9), for q / rho."""
    for step in solve(name)[1][:4]:
        point, estimate = step.before.point, step.direction.estimate
        q, _ = fallback_direction(step.problem, point, estimate)
        finite = np.isfinite(estimate.g)
        g, pi, equal = estimate.g[finite], estimate.pi[finite], step.problem.equal[finite]
        omega = np.where(equal, -pi * g, np.maximum(-pi, pi * g**2)).sum()
        rho = (estimate.projected @ estimate.projected + omega) / (1 + 2 * abs(pi.sum()))
        assert estimate.gradient @ q <= -rho / 2 < 0
        inward = (estimate.sides * rates(point.jacobian, q))[estimate.g == 0]
        if inward.size <= q.size:  # HS71 starts where the paper's H 2.1 fails.
            assert (inward >= rho / 2).all()


def test_the_fallback_takes_over_when_the_guess_points_outward():
    result, steps = record_steps(
        EqualitySQP,
        lambda: minimize(
            lambda x: (x[0] - 2) ** 2, [0], method=eqp_sqp, bounds=[(0, None)],
            options={"exchange": False},
        ),
    )  # fmt: skip
    assert steps[0].direction.d[0] < 0
    assert steps[0].after.fallbacks == 1
    assert result.x == pytest.approx([2])


@pytest.fixture
def subproblems(monkeypatch):
    """For each QP that any part of a run gives the active-set kernel: whether it may pivot."""
    seen, kernel = [], active_set.DualActiveSet

    def spy(hessian, gradient, rows, lower, upper, *others):
        seen.append(((lower != upper) & (np.isfinite(lower) | np.isfinite(upper))).any())
        return kernel(hessian, gradient, rows, lower, upper, *others)

    monkeypatch.setattr(active_set, "DualActiveSet", spy)
    return seen


@pytest.mark.parametrize("options", [{"exchange": False}, {"safeguards": False}])
@pytest.mark.parametrize("name", ["HS12", "HS43", "HS7"])
def test_from_a_feasible_start_only_linear_systems_are_solved(name, options, subproblems):
    counts = []  # The verdict on the last point may solve QPs of any kind.
    result, _ = solve(name, callback=lambda x: counts.append(len(subproblems)), **options)
    assert counts[-1] >= result.nit
    assert not any(subproblems[: counts[-1]])


def test_an_infeasible_start_takes_qps_with_inequalities(subproblems):
    replace(load("HS43"), x0=[3, 3, 3, 3]).solve(eqp_sqp, exchange=False, maxiter=0)
    assert any(subproblems)


def test_by_default_most_iterations_make_no_exchange(subproblems):
    iterations = sum(solve(name)[0].nit for name in ("HS12", "HS29", "HS43", "HS7", "HS39"))
    assert 0 < sum(subproblems) < iterations / 2


def random_qp(seed, n=4, m=9):
    random = np.random.default_rng(seed)
    root, gaps = random.normal(size=(n, n)), random.uniform(size=(2, n + m))
    gaps[0, n : n + 6] = 0  # a degenerate vertex
    gradient, rows = 5 * random.normal(size=n), random.normal(size=(m, n))
    return QP(
        root @ root.T + np.eye(n), gradient, rows, -gaps[0], gaps[1], resolution=1e-15
    ), random


def test_the_projection_is_that_of_the_papers_formulas():
    qp, random = random_qp(0)
    gaps, v = random.uniform(0.1, 2, 13), random.normal(size=13)
    gaps[[1, 6]] = 0
    N = np.vstack([np.eye(4), qp.rows]).T
    B = np.linalg.solve(N.T @ N + np.diag(gaps**2), N.T)
    projection = Projection.of(qp, gaps)
    assert projection.fit()[0] == pytest.approx(B @ qp.gradient)
    expected = B.T @ v - (qp.gradient - N @ B @ qp.gradient)
    assert projection.solve(qp.gradient, v) == pytest.approx(expected)


@pytest.mark.parametrize("name", ["HS30", "HS108"])
def test_degenerate_problems(name):
    assert solve(name)[0].success


@pytest.mark.parametrize(
    ("name", "value"), [("sigma", 0), ("alpha", 0.5), ("tau", 2), ("exchange", "no")]
)
def test_a_bad_parameter_is_refused_by_name(name, value):
    with pytest.raises(ValueError, match=f"option {name} must"):
        solve("HS12", **{name: value})
