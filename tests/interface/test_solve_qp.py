"""`solve_qp`, judged by the KKT conditions, by known answers and by independent solvers."""

import copy
from concurrent.futures import ThreadPoolExecutor

import cvxopt
import numpy as np
import pandas as pd
import pytest
from hypothesis import example, given, settings
from numpy import inf, nan
from numpy.testing import assert_allclose, assert_array_equal, assert_equal
from scipy.linalg import hilbert
from scipy.optimize import Bounds, linprog
from scipy.sparse import csr_array

from random_qps import DEFINITE, SINGULAR, Known, Recipe, recipes
from scipy_sqp_ext import solve_qp

LARGE = (60, 110)  # enough variables for the blocked factorisations and exchanges


def solve(qp, working_set=None):
    n = qp.gradient.size
    return solve_qp(
        qp.hessian,
        qp.gradient,
        qp.rows,
        qp.lower[n:],
        qp.upper[n:],
        bounds=(qp.lower[:n], qp.upper[:n]),
        warm_start=None if working_set is None else {"working_set": working_set},
    )


def check_cold_and_warm(recipe):
    known = Known(recipe)
    qp, n = known.qp, recipe.n
    for result in (solve(qp), solve(qp, known.guess())):
        assert result.success, result.message
        multipliers = np.r_[result.bound_multipliers, result.multipliers]
        assert known.error(result.x, multipliers) < 1e-8
        assert result.fun / known.f_unit == pytest.approx(known.objective(known.x), 1e-7, 1e-7)
        assert not multipliers[result.working_set == 0].any()
        held = np.where(result.working_set > 0, qp.lower, qp.upper)[:n]
        assert_array_equal(result.x[result.working_set[:n] != 0], held[result.working_set[:n] != 0])
        if recipe.hessian in ("dense", "diagonal"):
            assert_allclose(result.x / known.units[:n], known.x, atol=1e-7)


@settings(max_examples=250)
@given(recipes(DEFINITE))
@example(Recipe(1560, 11, 18, "dense", "integer", degenerate=True))  # a crowded vertex at x = 0
def test_definite_qps(recipe):
    check_cold_and_warm(recipe)


@settings(max_examples=150)
@given(recipes(SINGULAR))
def test_singular_qps_and_lps(recipe):
    check_cold_and_warm(recipe)


@settings(max_examples=40)
@given(recipes(DEFINITE + SINGULAR, LARGE))
def test_large_qps(recipe):
    check_cold_and_warm(recipe)


@settings(max_examples=120)
@given(
    recipes(DEFINITE + SINGULAR, outcome="infeasible")
    | recipes(DEFINITE + SINGULAR, outcome="unbounded")
    | recipes(DEFINITE + SINGULAR, (60, 70), outcome="infeasible")
    | recipes(SINGULAR, (60, 70), outcome="unbounded")
)
@example(Recipe(21, 87, 115, "dense", "low rank", False, 2, "infeasible"))
@example(Recipe(22, 85, 179, "diagonal", "low rank", True, 5, "infeasible"))
@example(Recipe(49, 76, 225, "ill-conditioned", "low rank", True, 5, "infeasible"))
def test_qps_without_a_solution(recipe):
    known = Known(recipe)
    for result in (solve(known.qp), solve(known.qp, known.guess())):
        assert not result.success
        assert result.status == {"infeasible": 2, "unbounded": 3}[recipe.outcome]
        assert recipe.outcome in result.message


def one_sided(qp):
    normals = np.vstack([np.eye(qp.gradient.size), qp.rows])
    rows, limits = np.vstack([-normals, normals]), np.r_[-qp.lower, qp.upper]
    return rows[limits < inf], limits[limits < inf]


@settings(max_examples=60)
@given(recipes(["zero"], spread=0))
def test_lps_agree_with_highs(recipe):
    known = Known(recipe)
    qp = known.plain
    qp.gradient = known.random.normal(size=recipe.n)
    theirs = linprog(qp.gradient, *one_sided(qp), bounds=(None, None), options={"presolve": False})
    ours = solve(qp)
    assert ours.status == theirs.status
    assert not ours.success or ours.fun == pytest.approx(theirs.fun, 1e-6, 1e-6)


@settings(max_examples=40)
@given(recipes(["dense", "diagonal"], spread=0) | recipes(["dense"], (60, 64), spread=0))
def test_qps_agree_with_cvxopt(recipe):
    known = Known(recipe)
    qp = known.plain
    qp.gradient = 3 * known.random.normal(size=recipe.n)
    qp.lower, qp.upper = qp.lower - 0.1, qp.upper + 0.1  # cvxopt needs an interior.
    data = map(cvxopt.matrix, (qp.hessian, qp.gradient, *one_sided(qp)))
    theirs = cvxopt.solvers.qp(*data, options={"show_progress": False, "reltol": 1e-8})
    assert theirs["status"] == "optimal"
    assert solve(qp).fun == pytest.approx(theirs["primal objective"], 1e-6, 1e-6)


@settings(max_examples=40)
@given(recipes(["dense"], rows="dense", degenerate=False) | recipes(["dense"], LARGE, rows="dense"))
def test_the_right_working_set_needs_almost_no_changes(recipe):
    known = Known(recipe)
    qp = known.qp
    cold = solve(qp)
    warm = solve(qp, cold.working_set)
    assert warm.fun == pytest.approx(cold.fun, 1e-9, 1e-9 * known.f_unit)
    assert recipe.degenerate or warm.nit <= 1 + cold.nit // 4


def test_beales_cycling_example():
    rows = [[0.25, -60, -0.04, 9], [0.5, -90, -0.02, 3], [0, 0, 1, 0]]
    cost = [-0.75, 150, -0.02, 6]
    result = solve_qp(np.zeros((4, 4)), cost, rows, upper=[0, 0, 1], bounds=(0, None))
    assert_allclose(result.x, [0.04, 0, 1, 0], atol=1e-12)


def test_a_hilbert_matrix():
    matrix = hilbert(12)
    result = solve_qp(matrix, -matrix.sum(axis=1), bounds=(0, None))
    assert result.success
    assert result.fun == pytest.approx(-matrix.sum() / 2, rel=1e-9)


@pytest.mark.parametrize(
    "hessian",
    [[[1, 2], [2, 1]], [[-1, 0], [0, 1]], [[0, 1], [1, 0]], [[1e8, 0], [0, -1e-4]], -np.eye(2)],
)
def test_a_negative_eigenvalue_is_reported(hessian):
    result = solve_qp(hessian, [1, 1], bounds=(-1, 1))
    assert (result.success, result.status) == (False, 4)


def example_qp(**changes):
    """The nearest point to (3, 4, -5) with x0 + x1 <= 3 and x2 >= 0 is (1, 2, 0)."""
    return {
        "hessian": np.eye(3),
        "gradient": np.array([-3.0, -4.0, 5.0]),
        "rows": np.array([[1.0, 1.0, 0.0], [1.0, -1.0, 1.0]]),
        "lower": np.array([-inf, -9.0]),
        "upper": np.array([3.0, inf]),
        "bounds": (np.zeros(3), np.full(3, inf)),
    } | changes


def test_the_fields_of_the_result():
    arguments = example_qp()
    before = copy.deepcopy(arguments)
    result = solve_qp(**arguments)
    assert (result.success, result.status, result.fun) == (True, 0, pytest.approx(-8.5))
    assert_allclose(result.x, [1, 2, 0])
    assert_allclose(result.multipliers, [-2, 0])
    assert_allclose(result.bound_multipliers, [0, 0, 5])
    assert_array_equal(result.working_set, [0, 0, 1, -1, 0])
    assert solve_qp(**arguments, warm_start=result).nit == 1 < result.nit
    assert_equal(arguments, before)


@pytest.mark.parametrize(
    "convert",
    [
        np.ndarray.tolist,
        np.float32,
        np.asfortranarray,
        lambda a: a.astype(">f8"),
        lambda a: np.repeat(a, 2, axis=-1)[..., ::2],
        lambda a: np.broadcast_to(a, a.shape),
        lambda a: pd.DataFrame(a) if a.ndim == 2 else pd.Series(a),
        lambda a: csr_array(a) if a.ndim == 2 else a[:, None],
    ],
)
@pytest.mark.parametrize("name", ["hessian", "gradient", "rows", "lower", "upper"])
def test_forms_of_arrays(name, convert):
    arguments = example_qp()
    arguments[name] = convert(arguments[name])
    assert_allclose(solve_qp(**arguments).x, [1, 2, 0])


@pytest.mark.parametrize(
    "changes",
    [
        {"bounds": (0, None)},
        {"bounds": [0.0, 1e20]},
        {"bounds": Bounds(0, inf)},
        {"bounds": ([-inf, -inf, 0], None)},
        {"rows": [1, 1, 0], "lower": None, "upper": 3},
        {"rows": [1, 1, 0], "lower": 3, "upper": np.int64(3)},
        {"rows": None, "lower": None, "upper": None, "bounds": (0, [1, 2, 3])},
        {"rows": np.empty((0, 3)), "lower": [], "upper": [], "bounds": (0, [1, 2, 3])},
        {"hessian": np.eye(3) + np.triu(np.ones(3), 1) - np.tril(np.ones(3), -1)},
    ],
)
def test_other_ways_to_say_the_same(changes):
    assert_allclose(solve_qp(**example_qp(**changes)).x, [1, 2, 0])


def test_one_variable_as_scalars():
    assert_allclose(solve_qp(2, -6).x, [3])


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"gradient": np.empty(0)}, "gradient must have at least one entry"),
        ({"gradient": np.array([1, nan, 1])}, "gradient must be finite"),
        ({"gradient": None}, "gradient .* None"),
        ({"hessian": np.eye(2)}, r"hessian must have shape \(3, 3\)"),
        ({"hessian": np.ones(3)}, r"hessian must have shape \(3, 3\)"),
        ({"hessian": np.full((3, 3), inf)}, "hessian must be finite"),
        ({"hessian": 1j * np.eye(3)}, "hessian .* complex"),
        ({"rows": np.ones((3, 2))}, r"rows must have shape \(3, 3\)"),
        ({"rows": np.full((2, 3), nan)}, "rows must be finite"),
        ({"rows": np.full((2, 3), 1e160)}, r"rows must be finite, and less than 1e\+100"),
        ({"rows": None}, "lower is given, but there are no rows"),
        ({"rows": None, "lower": None, "upper": 1.0}, "upper is given, but there are no rows"),
        ({"lower": np.zeros(3)}, "lower must have 1 or 2 entries, not 3"),
        ({"lower": 4}, r"lower and upper at index 0: \[4.0, 3.0\]"),
        ({"upper": nan}, "lower and upper at index 0"),
        ({"lower": inf, "upper": inf}, "lower and upper at index 0"),
        ({"upper": 10**400}, "upper .* too large"),
        ({"bounds": (1, [2, 0, 2])}, "bounds at index 1"),
        ({"bounds": [(0, 1)] * 3}, r"bounds must be a pair \(lb, ub\)"),
        ({"bounds": 0}, r"bounds must be a pair \(lb, ub\)"),
        ({"warm_start": np.zeros(5)}, "warm_start must be the result"),
        ({"warm_start": {"working_set": np.zeros(4)}}, "warm_start must be the result"),
        ({"warm_start": {"working_set": [nan] * 5}}, "warm_start must be the result"),
    ],
)
def test_bad_input_is_named(changes, message):
    with pytest.raises(ValueError, match=message):
        solve_qp(**example_qp(**changes))


@pytest.mark.parametrize("size", [1e-300, 1e-160, 1e-90, 1e90])
@pytest.mark.parametrize("name", ["objective", "rows", "x"])
def test_extreme_numbers_give_the_answer_or_no_success(name, size):
    arguments = example_qp()
    scaled = {"objective": ["hessian", "gradient"], "rows": ["rows"], "x": ["gradient"]}[name]
    for key in scaled + ["lower", "upper"] * (name != "objective"):
        arguments[key] = arguments[key] * size
    result = solve_qp(**arguments)
    assert not result.success or np.allclose(result.x / (size if name == "x" else 1), [1, 2, 0])
    assert result.success or size < 1e-100


def test_threads_get_the_same_bits():
    qps = [Known(Recipe(seed, 70, 90)).qp for seed in range(8)]
    with ThreadPoolExecutor(4) as pool:
        for qp, result in zip(qps, list(pool.map(solve, qps)), strict=True):
            assert_array_equal(result.x, solve(qp).x)
