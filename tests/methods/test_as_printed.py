"""With ``safeguards=False`` each method takes its paper's steps, and no others."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.optimize import minimize, rosen, rosen_der, rosen_hess

import scipy_sqp_ext
import textbook
from scipy_sqp_ext import eqp_sqp, fsqp, incomplete_sqp, merit_sqp, robust_sqp
from scipy_sqp_ext.testing import papers
from step_records import assert_superlinear, is_superlinear, without_hessians

PAPERS = {
    fsqp: textbook.lawrence_tits,
    eqp_sqp: textbook.equality_qp_paper,
    merit_sqp: textbook.boggs_tolle_kearsley,
    robust_sqp: textbook.burke_han,
    incomplete_sqp: textbook.murray_prieto,
}
RUNS = [  # A method, its parameters, and Hock and Schittkowski's problems.
    (fsqp, {}, [12, 29, 43, 100, 113]),
    (fsqp, {"epsilon_l": 0.1}, [29, 43, 100, 113]),
    (fsqp, {"epsilon_l": 0.05, "alpha": 0.4, "beta": 0.7, "tau": 2.1}, [12, 29, 43]),
    (eqp_sqp, {}, [6, 7, 12, 29, 39, 43, 100]),
    (eqp_sqp, {"sigma": 0.1, "alpha": 0.45, "tau": 2.1}, [6, 7, 29]),
    (merit_sqp, {"d": 1}, [6, 7, 12, 29, 39, 43, 100, 113]),
    (merit_sqp, {"d": 0.01}, [6, 29, 43]),
    (merit_sqp, {"d": 100}, [6, 7, 12, 39]),
    (robust_sqp, {}, [6, 7, 12, 29, 43]),
    (robust_sqp, {"sigma": 0.1, "beta": 0.3, "mu": 0.4}, [6, 7, 39, 43]),
    (incomplete_sqp, {}, [6, 7, 12, 29, 39, 43, 100, 113]),
]
every_paper = pytest.mark.parametrize("paper", PAPERS, ids=lambda paper: paper.__name__)


def assert_follows(method, problem, **parameters):
    """Up to thirty iterates agree with the formulas, for as long as rounding does not matter."""
    options = {"safeguards": False, "maxiter": 30, **parameters}
    options |= {"incomplete": False} if method is incomplete_sqp else {}
    iterates = [problem.x0]
    problem.solve(method, callback=iterates.append, **options)
    lengths = np.linalg.norm(np.diff(iterates, axis=0), axis=1)
    lengths = lengths[np.logical_and.accumulate(lengths > 1e-5)]
    assert lengths.size > 3
    expected = PAPERS[method](textbook.Model(problem), **parameters)
    for k, length in enumerate(lengths, 1):
        assert np.linalg.norm(iterates[k] - next(expected)) < 1e-4 * length, k


@pytest.mark.parametrize(
    ("paper", "parameters", "number"),
    [(method, parameters, number) for method, parameters, numbers in RUNS for number in numbers],
    ids=lambda value: getattr(value, "__name__", str(value)),
)
def test_the_iterates_are_those_of_the_papers_formulas(paper, parameters, number):
    assert_follows(paper, without_hessians(f"HS{number}"), **parameters)


@pytest.mark.parametrize(
    ("paper", "name", "x0", "parameters"),
    [
        pytest.param(eqp_sqp, "HS29", [-0.5, -0.5, -0.3], {}, id="eqp_sqp (2.11)"),
        pytest.param(merit_sqp, "HS7", [-0.5, 1.6], {"d": 1}, id="merit_sqp first eta"),
        pytest.param(incomplete_sqp, "HS43", [0.2, 1.1, 2, -2.1], {}, id="incomplete_sqp reset"),
        pytest.param(incomplete_sqp, "HS39", [0.4, 1.5, 0.1, -0.4], {}, id="incomplete_sqp (2.5b)"),
    ],
)
def test_so_are_those_from_starts_that_reach_the_rarer_steps(paper, name, x0, parameters):
    assert_follows(paper, replace(without_hessians(name), x0=x0), **parameters)


def test_lawrence_and_titss_table_1():
    ours, theirs = [], []
    for name, (epsilon, *counts) in papers.LAWRENCE_TITS.items():
        result, ng = papers.fsqp_as_printed(without_hessians(name), epsilon)
        ours.append([result.nit + 1, result.history[-1].nfev, ng])
        theirs.append(counts)
    assert np.sum(ours, axis=0) == pytest.approx(np.sum(theirs, axis=0), rel=0.1)
    assert sum(a == b for a, b in zip(ours, theirs, strict=True)) >= 8


@pytest.mark.parametrize("name", ["HS12", "HS43", "HS100"])
@pytest.mark.parametrize("paper", [fsqp, eqp_sqp, merit_sqp], ids=lambda paper: paper.__name__)
def test_there_is_one_subproblem_an_iteration_and_no_remedy(paper, name):
    solved = []

    class Counting(scipy_sqp_ext.ActiveSetSolver):
        def solve(self, qp, working_set=None):
            solved.append(qp)
            return super().solve(qp, working_set)

    problem = without_hessians(name)
    result = problem.solve(paper, safeguards=False, qp_solver=Counting(), maxiter=20)
    assert (len(solved), result.remedies) == (result.nit + 1, [])


@every_paper
@pytest.mark.parametrize("name", ["HS7", "HS29", "HS43", "maratos"])
def test_convergence_is_superlinear_by_default(paper, name):
    assert_superlinear(name, paper)


@pytest.mark.parametrize("name", ["HS7", "HS29", "HS43", "maratos"])
@pytest.mark.parametrize("paper", [fsqp, eqp_sqp, robust_sqp, incomplete_sqp])
def test_and_as_printed_unless_the_paper_stops_too_soon_to_tell(paper, name):
    options = {"epsilon_l": 1e-6} if paper is fsqp else {}
    assert_superlinear(name, paper, safeguards=False, **options)


def test_the_push_of_eqp_sqp_outlasts_rounding_from_any_start():
    x0 = without_hessians("HS29").x0
    for shift in np.random.default_rng(0).normal(0, 1e-9, (20, x0.size)):
        assert_superlinear("HS29", eqp_sqp, x0=x0 + shift, safeguards=False)


@pytest.mark.parametrize("rate", [0.5, 0.1, 0.01, 0.001])
def test_no_linear_rate_passes_for_superlinear(rate):
    assert not is_superlinear(rate ** np.arange(50))
    assert is_superlinear(rate ** (1.5 ** np.arange(-3, 10)))


@every_paper
def test_a_success_is_still_true_where_the_users_units_are_poor(paper):
    result = minimize(
        lambda x: 1e-9 * rosen(x), [-1.2, 1], jac=lambda x: 1e-9 * rosen_der(x), method=paper,
        options={"safeguards": False, "maxiter": 50},
    )  # fmt: skip
    assert not result.success or result.x == pytest.approx([1, 1], abs=1e-4)


def test_burke_and_hans_examples_end_as_they_prove():
    """In the 1-norm the second passes the test in the user's units one iteration too soon."""
    assert papers.FAILED not in str(papers.TABLES["burke-han"]())


@every_paper
def test_what_the_papers_cannot_use_is_not_dropped_in_silence(paper):
    given = {"fun": rosen, "x0": [1, 1], "jac": rosen_der, "method": paper}
    with pytest.warns(RuntimeWarning, match="safeguards=False does not use Hessian"):
        minimize(**given, hess=rosen_hess, options={"safeguards": False})
    with pytest.raises(ValueError, match="keeps dense matrices"):
        minimize(**given, options={"safeguards": False, "sparse": True})
    with pytest.raises(ValueError, match="option safeguards"):
        minimize(**given, options={"safeguards": "no"})
