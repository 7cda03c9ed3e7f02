"""The everyday problems' optima are right, and their judge is fair. No method is tested here."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.optimize import OptimizeResult, minimize

from scipy_sqp_ext.testing import Problem, assert_solved, assess, compare, problems, variations
from scipy_sqp_ext.testing._cli import main
from scipy_sqp_ext.testing._problem import box

NAMES = problems.names("everyday")


@pytest.fixture(params=NAMES)
def problem(request):
    return problems.load(request.param)


def test_the_set_stands_apart(capsys):
    assert len(NAMES) == 18
    assert not set(NAMES) & set(problems.names())
    assert main(["list", "everyday"]) == 0
    assert "stored-results" in capsys.readouterr().out


def test_the_solution_has_the_optimal_value(problem):
    found, error = assess(problem, problem.solution), max(problem.accuracy, 1e-12)
    assert found.fun == pytest.approx(problem.optimum, rel=error)
    assert found.violation <= error
    assert_solved(problem, OptimizeResult(x=problem.solution, fun=found.fun, success=True))


def test_a_direct_search_finds_nothing_lower(problem):
    power = 0.5 if problem.name == "equality-squared" else 1

    def penalised(x):
        found = assess(problem, x.clip(*box(problem)))
        return found.fun + 100 * found.violation**power

    steps = np.random.default_rng(0).normal(size=(problem.n + 1, problem.n))
    options = {"initial_simplex": problem.solution + 0.3 * steps, "maxfev": 60 * problem.n}
    least = minimize(penalised, problem.solution, method="Nelder-Mead", options=options).fun
    assert least >= problem.optimum - max(problem.accuracy, 1e-9) * abs(problem.optimum)


def test_near_points_pass_and_far_ones_fail(problem):
    assert not assess(problem, problem.x0).solved
    for step in np.random.default_rng(0).choice([-1, 1], (8, problem.n)):
        step = step * np.linspace(1, 2, problem.n) ** 2 * np.maximum(1, np.abs(problem.solution))
        near, far = ((problem.solution + t * step).clip(*box(problem)) for t in (1e-9, 0.1))
        assert assess(problem, near).solved
        assert not assess(problem, far).solved


def test_a_variation_is_judged_in_the_same_way(problem):
    varied = variations.vary(problem, "objective=1e6,constraints=1e-6,variables=1e3")
    assert assess(varied, varied.solution).solved
    assert not assess(varied, varied.x0).solved


@pytest.mark.parametrize(
    ("name", "x"), [("flat-product", np.zeros(5)), ("noise-rounded", [3.3, 10, 1.4])]
)
def test_a_point_that_only_looks_stationary_is_no_solution(name, x):
    problem = problems.load(name)
    assert not assess(problem, x).solved
    if name == "flat-product":
        assert assess(replace(problem, accuracy=None), x).solved


def test_a_stored_constraint_is_read_at_the_point_that_is_judged():
    problem = problems.load("stored-results")
    assert assess(problem, 0.9 * problem.solution).violation == pytest.approx(0.9**-3 - 1)
    assert compare(["SLSQP"], ["stored-results"], workers=0).runs[0].outcome == "solved"


def test_only_rounding_is_dropped_from_a_complex_value():
    values = [problems.load("complex-value").fun(np.array([r, 1.0])) for r in np.arange(1, 2, 0.1)]
    assert 0 < np.abs(np.imag(values)).max() < 1e-14
    assert not assess(Problem("p", lambda x: 1j, [0], optimum=0, accuracy=0), [0]).solved


def test_accuracy_loosens_both_tolerances_and_needs_an_optimum():
    floor = {"type": "ineq", "fun": lambda x: x[0] - 1}
    exact = Problem("p", lambda x: x[0], [5], constraints=floor, optimum=1, accuracy=0)
    rough = replace(exact, accuracy=1e-2)
    for x in (0.995, 1.005):
        assert assess(rough, [x]).solved
        assert not assess(exact, [x]).solved
    assert not any(assess(rough, [x]).solved for x in (0.98, 1.02, np.nan))
    for changes in ({"optimum": None}, {"accuracy": -1}):
        with pytest.raises(ValueError, match="`accuracy` of 'p'"):
            replace(exact, **changes)
