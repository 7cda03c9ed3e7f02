"""A run's peak memory is within `max_memory`, and never in proportion to m squared."""

import numpy as np
import pytest
from scipy.optimize import Bounds, LinearConstraint, NonlinearConstraint, minimize

from allocations import peak_of
from scipy_sqp_ext import eqp_sqp, incomplete_sqp, robust_sqp, solve_qp, sqp

TALL, WIDE = (3, 1500), (160, 3)
AMPLE = 12 * 2**20  # bytes for either shape, where one m-by-m matrix of the first takes 17 MiB
GIB = 2**30
INFEASIBLE, FRITZ_JOHN = 4, 15
every_shape = pytest.mark.parametrize("shape", [TALL, WIDE], ids=["tall", "wide"])


def normals(n, m):
    return np.random.default_rng(0).normal(size=(m, n))


def balls(n, m, upper=1.0):
    rows = normals(n, m)
    within = NonlinearConstraint(lambda x: rows @ x + x @ x, -np.inf, upper, lambda x: rows + 2 * x)
    return {"fun": lambda x: (x - 3) @ (x - 3), "jac": lambda x: 2 * (x - 3), "constraints": within}


def disjoint_balls(n, m):
    return balls(n, m, -2.0 * n)


def differenced_balls(n, m):
    problem = balls(n, m)
    rows = NonlinearConstraint(problem["constraints"].fun, -np.inf, 1)
    return problem | {"jac": None, "constraints": rows}


def concave_with_equalities(n, m):
    rows = normals(n, m)
    return {
        "fun": lambda x: -x @ x,
        "jac": lambda x: -2 * x,
        "hess": lambda x: -2 * np.eye(n),
        "bounds": Bounds(-5, 5),
        "constraints": LinearConstraint(rows, rows.sum(axis=1), rows.sum(axis=1)),
    }


def cusp(n, m):
    """All the rows meet the bound on x[1] at the solution, zero, which has no multipliers."""
    widths, axes = np.linspace(1, 3, m), np.eye(n)
    rows = NonlinearConstraint(
        lambda x: widths * x[0] ** 3 - x[1],
        0,
        np.inf,
        lambda x: np.outer(3 * widths * x[0] ** 2, axes[0]) - axes[1],
    )
    return {
        "fun": lambda x: x[0],
        "jac": lambda x: axes[0],
        "x0": axes[0],
        "bounds": Bounds(np.where(axes[1], 0, -np.inf), np.inf),
        "constraints": rows,
    }


def solve_within_max_memory(family, shape, method, **options):
    """An ample limit admits the problem, and no limit that the run would exceed does."""
    problem = {"x0": np.zeros(shape[0])} | family(*shape)

    def solve(limit):
        limited = {"maxiter": 8, "max_memory": limit / GIB} | options
        return minimize(**problem, method=method, options=limited)

    result, peak = peak_of(lambda: solve(AMPLE))
    with pytest.raises(ValueError, match="max_memory"):
        solve(peak)
    return result


@every_shape
@pytest.mark.parametrize(
    "family", [balls, disjoint_balls, differenced_balls, concave_with_equalities]
)
def test_every_method(family, shape, method):
    result = solve_within_max_memory(family, shape, method)
    assert result.nit or result.success or result.status == INFEASIBLE


@every_shape
def test_the_diagnosis_of_a_cusp(shape):
    result = solve_within_max_memory(cusp, shape, robust_sqp, maxiter=200)
    assert result.status == FRITZ_JOHN
    assert result.fun == pytest.approx(0, abs=1e-3)


@every_shape
@pytest.mark.parametrize(
    ("family", "solver", "options"),
    [
        (balls, sqp, {"qp_solver": "cvxopt", "maxiter": 2}),
        (disjoint_balls, sqp, {"qp_solver": "cvxopt", "maxiter": 1}),
        (balls, sqp, {"history": True, "check_derivatives": True}),
        (differenced_balls, sqp, {"finite_diff": "3-point"}),
        (differenced_balls, sqp, {"finite_diff": "cs"}),
        (differenced_balls, sqp, {"workers": map}),
        (disjoint_balls, robust_sqp, {"norm": 1, "maxiter": 2}),
        (disjoint_balls, robust_sqp, {"norm": np.inf, "maxiter": 2}),
        (balls, eqp_sqp, {"exchange": False}),
        (balls, incomplete_sqp, {"incomplete": False}),
    ],
    ids=lambda value: getattr(value, "__name__", None) or next(iter(value)),
)
def test_the_options_that_change_the_linear_algebra(family, shape, solver, options):
    if "qp_solver" in options:
        pytest.importorskip("cvxopt")  # Importing it is no part of the peak.
    solve_within_max_memory(family, shape, solver, **options)


@every_shape
@pytest.mark.parametrize("curvature", [0, 1e-30, 1])
def test_solve_qp(shape, curvature):
    n, rows = shape[0], normals(*shape)
    hessian = curvature * np.eye(n)
    result, peak = peak_of(lambda: solve_qp(hessian, np.ones(n), rows, upper=1, bounds=(-1, 1)))
    assert result.success
    assert peak <= 8 * (15 * n + 80) * sum(shape)
