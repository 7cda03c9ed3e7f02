"""A quick slice of the generated problems, and checks of their generator and judge."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import OptimizeResult, approx_fprime, minimize

import scipy_sqp_ext
from generated_problems import Generated, judge

SEEDS = range(40)
SOLVABLE = [seed for seed in range(120) if Generated(seed).kind == "solvable"]


def test_no_promise_is_broken_and_most_problems_are_solved(method):
    judgements = [judge(seed, method) for seed in SEEDS]
    assert [str(judgement) for judgement in judgements if judgement.is_forbidden] == []
    failures = [str(judgement) for judgement in judgements if judgement.verdict != "solved"]
    assert len(failures) <= len(SEEDS) // 10, "\n".join(failures)


def test_the_known_solution_is_a_kkt_point_and_the_inner_point_is_feasible():
    for problem in map(Generated, SOLVABLE):
        origin = np.zeros(problem.n)
        assert problem.is_solution(problem.x_of(origin))
        assert problem.is_stationary(origin)
        assert all(block.excess(problem.inside).max() < 1e-12 for block in problem.constraints)


def test_the_derivatives_are_right():
    for problem in map(Generated, SEEDS[:30]):
        for block in (problem.objective, *problem.constraints):
            d, ones = problem.inside / 2, np.ones(len(block.slopes))
            slopes = approx_fprime(d, block.value).reshape(block.slopes.shape)
            assert_allclose(block.jacobian(d), slopes, rtol=1e-4, atol=1e-4)
            bends = approx_fprime(d, lambda d, block=block: block.jacobian(d).sum(axis=0))
            assert_allclose(block.hessian(d, ones).ravel(), bends.ravel(), rtol=1e-4, atol=1e-4)


@pytest.mark.filterwarnings("ignore")
def test_slsqp_finds_the_known_solutions_of_the_plainer_problems():
    awkward = {"x units", "mixed x units", "f units", "row units", "NaN region", "far start", "log"}
    plain = [p for p in map(Generated, SOLVABLE) if not awkward.intersection(p.traits)]
    results = [minimize(method="SLSQP", tol=1e-10, **problem.arguments()) for problem in plain]
    found = sum(p.is_solution(result.x) for p, result in zip(plain, results, strict=True))
    assert found >= 0.75 * len(plain) > 5


def test_the_judge_sees_through_a_method_that_claims_success_at_the_start():
    def fsqp(fun, x0, **_):
        fun(x0)
        return OptimizeResult(x=x0, success=True, status=0, nit=0, nfev=1)

    judgements = [judge(seed, fsqp) for seed in SEEDS]
    assert sum(j.verdict == "false success" for j in judgements) >= 0.95 * len(SEEDS)
    assert {b for j in judgements for b in j.breaches} == {"left the bounds", "infeasible call"}


HARD = {
    "a narrow endless valley": [3041, 3644, 4369, 8484],
    "a valley narrower than the probes": [1945, 4157, 6840],
    "redundant differenced rows with an offset": [9096],
    "redundant rows under very short probes": [8885],
    "inequalities that equalities shut in": [16843],
    "a row whose unit came from overshooting probes": [29329],
    "a false minimum far along an endless path": [30806, 34042, 34508, 38767, 40367],
    "an endless path with no slopes further on": [1000627, 1002151],
    "rows whose differenced slopes overflow": [24819],
    "rounding under a very long direction": [6721],
}


@pytest.mark.parametrize(("kind", "seed"), [(kind, seed) for kind in HARD for seed in HARD[kind]])
def test_no_promise_is_broken_on_the_hardest_kinds(method, kind, seed):
    judgement = judge(seed, method)
    assert not judgement.is_forbidden, f"{kind}: {judgement}"


@pytest.mark.parametrize(("name", "seed"), [("sqp", 2001328), ("incomplete_sqp", 2000619)])
def test_a_smooth_row_that_is_taken_for_a_norm_brings_no_false_success(name, seed):
    assert judge(seed, getattr(scipy_sqp_ext, name)).verdict == "solved"


def test_huge_multipliers_of_a_repeated_row_do_not_swallow_the_gradient():
    assert not judge(3001916, scipy_sqp_ext.eqp_sqp).is_forbidden


def test_calibration_does_not_ruin_the_slopes_of_an_idle_row():
    assert judge(3000729, scipy_sqp_ext.sqp).verdict == "solved"
