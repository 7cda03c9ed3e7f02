"""The independent check accepts solutions and nothing else, whatever the units."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.optimize import Bounds, LinearConstraint, NonlinearConstraint, OptimizeResult, rosen
from scipy.sparse import csr_array

from scipy_sqp_ext.testing import Problem, assert_solved, assess, problems, variations

REGULAR = [
    name
    for name in problems.names()
    if problems.load(name).solution is not None and name != "burke-han-cusp"
]


def anonymous(problem):
    """The problem as a user would bring it, with nothing known of the answer."""
    return replace(problem, optimum=None, local_optima=(), _origin=None)


@pytest.mark.parametrize("name", REGULAR)
@pytest.mark.parametrize(
    "recipe",
    ["plain", "no-derivatives", "objective=1e9,constraints=1e-9", "objective=1e-9,constraints=1e9"],
)
def test_the_kkt_residual_tells_the_solution_from_the_start(name, recipe):
    problem = anonymous(variations.vary(problems.load(name), recipe))
    found = assess(problem, problem.solution)
    assert found.solved
    assert found.optimality < 1e-4
    assert not assess(problem, problem.x0).solved


def test_measures_match_closed_forms():
    # At (1, 0) only the bound is active, and it cannot balance the second entry of (2, 1).
    problem = Problem(
        "tilted",
        lambda x: 2 * x[0] + x[1],
        [1, 0],
        bounds=[(1, None), (None, None)],
        constraints=LinearConstraint(csr_array([[0, 100.0]]), -50, 50),
    )
    assert assess(problem, [1, 0]).optimality == pytest.approx(0.5)
    assert assess(problem, [1, -0.75]).violation == pytest.approx(0.25)
    assert assess(problem, [1, -0.5]).solved
    assert not assess(problem, [1, 0.5]).solved, "a multiplier of the wrong sign"
    assert not assess(problem, [1, -0.499]).solved, "a multiplier on an inactive row"


def test_a_solution_without_multipliers_is_known_by_its_value():
    cusp = problems.load("burke-han-cusp")
    assert assess(cusp, [0, 0]).optimality == pytest.approx(1)
    assert assess(cusp, [0, 0]).solved
    assert not assess(anonymous(cusp), [0, 0]).solved


def test_a_stiff_problem_is_judged_by_what_is_left_to_gain():
    weights = np.array([1e3, 1e-2])
    bowl = Problem("bowl", lambda x: weights @ x**2, [1, 1], jac=lambda x: 2 * weights * x)
    stiff, slack = assess(bowl, [1e-5, 0]), assess(bowl, [0, 1])
    assert stiff.optimality == pytest.approx(slack.optimality)
    assert stiff.solved
    assert not slack.solved
    assert not assess(replace(bowl, fun=lambda x: 1e9 + weights @ x**2), [0, 10]).solved


def test_a_slope_near_a_saddle_is_not_a_solution():
    saddle = Problem("saddle", lambda x: x[0] ** 2 - x[1] ** 2, [2, 0])
    assert not assess(saddle, [0, 1e-3]).solved


def test_differences_stay_within_the_bounds():
    def fun(x):
        assert (x >= [0, 2, 0]).all()
        assert (x <= [1, 2, 1e-7]).all()
        return x[0] - x[1] - x[2]

    problem = Problem("boxed", fun, [0.5, 2, 0], bounds=Bounds([0, 2, 0], [1, 2, 1e-7]))
    assert assess(problem, [0, 2, 1e-7]).solved
    assert not assess(problem, [1, 2, 1e-7]).solved


def test_nan_is_never_a_solution():
    flat = Problem("flat", lambda x: 0.0, [0])
    assert assess(flat, [0]).solved
    assert not assess(flat, [np.nan]).solved
    assert not assess(replace(flat, fun=lambda x: np.nan), [0]).solved
    assert not assess(replace(flat, jac=lambda x: [np.nan]), [0]).solved
    undefined = NonlinearConstraint(lambda x: np.nan, 0, np.inf)
    assert not assess(replace(flat, constraints=undefined), [0]).solved


def test_a_vertex_needs_its_bounds_and_rows_fitted_together():
    # No variable is free, and only a multiplier between 1 and 2 on the row suits both bounds.
    row = LinearConstraint([[1, 1]], 1, 1)
    problem = Problem("vertex", lambda x: x @ [1, 2], [0, 0], bounds=Bounds(0, 1), constraints=row)
    assert assess(problem, [1, 0]).optimality < 1e-9
    assert assess(problem, [0, 1]).optimality == pytest.approx(0.25)


@pytest.mark.parametrize("name", ["discretised-50000", "portfolio-1000"])
def test_large_problems(name):
    problem = anonymous(problems.load(name))
    assert assess(problem, problem.solution).optimality < 1e-8


def test_assert_solved_reads_the_claim_and_the_point():
    problem = Problem("valley", rosen, [-1.2, 1])
    right = OptimizeResult(x=np.ones(2), fun=0.0, success=True, message="done")
    assert_solved(problem, right)
    for changes, complaint in [
        ({"x": np.zeros(2)}, "at no solution.*KKT residual"),
        ({"success": False}, "success=False.*at a solution"),
        ({"fun": -1.0}, r"but f\(x\) = 0"),
    ]:
        with pytest.raises(AssertionError, match=complaint):
            assert_solved(problem, OptimizeResult(right | changes))
    with pytest.raises(AssertionError, match="infeasible"):
        assert_solved(replace(problem, feasible=False), right)
    with pytest.raises(ValueError, match="has 2 variables"):
        assess(problem, [1, 1, 1])
