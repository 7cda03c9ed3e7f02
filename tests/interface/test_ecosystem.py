"""The methods inside the global optimisers and libraries that call `minimize`."""

import inspect
import pickle
from functools import partial

import numpy as np
import pytest
import scipy
from numpy.lib import NumpyVersion
from scipy import optimize

from scipy_sqp_ext import for_shgo, sqp

# Each variable has wells at -1 and 1, and the objective is zero only at (1, 1). The wall cuts
# that off, which leaves (0.9, 1) as the global minimum, and three local ones.
BOUNDS = [(-2, 2)] * 2
WALL = {"type": "ineq", "fun": lambda x: 0.9 - x[0]}
SOLUTION = [0.9, 1]


def wells(x):
    return np.sum((x - 1) ** 2 * ((x + 1) ** 2 + 0.1))


def seeded(function):
    name = "rng" if "rng" in inspect.signature(function).parameters else "seed"
    return partial(function, **{name: 1})


def test_basinhopping(method):
    local = {"method": method, "bounds": BOUNDS, "constraints": WALL}
    hop = seeded(optimize.basinhopping)
    result = hop(wells, [-1, -1], niter=15, stepsize=2, minimizer_kwargs=local)
    assert result.x == pytest.approx(SOLUTION, abs=1e-5)
    assert result.minimization_failures == 0
    assert "qp_iterations" in result.lowest_optimization_result


def test_dual_annealing(method):
    bounds = [(-2, 0.9), (-2, 2)]
    local = {"method": method, "bounds": bounds}
    result = seeded(optimize.dual_annealing)(wells, bounds, maxiter=150, minimizer_kwargs=local)
    assert result.x == pytest.approx(SOLUTION, abs=1e-6)


@pytest.mark.skipif(NumpyVersion(scipy.__version__) < "1.17.0", reason="polish takes no callable")
def test_differential_evolution(method):
    evolve = partial(
        seeded(optimize.differential_evolution),
        wells,
        BOUNDS,
        constraints=[optimize.LinearConstraint([1, 0], ub=0.9), optimize.Bounds(-2, [2, 1.5])],
        maxiter=6,
    )
    assert evolve(polish=False).x != pytest.approx(SOLUTION, abs=1e-4)
    polished = evolve(polish=partial(optimize.minimize, method=method))
    assert polished.x == pytest.approx(SOLUTION, abs=1e-6)


def test_shgo_runs_our_method_with_the_constraints_and_the_options(method):
    results = []

    def spy(*arguments, **keywords):
        results.append(method(*arguments, **keywords))
        return results[-1]

    local = {"method": for_shgo(spy, history=True)}
    result = optimize.shgo(
        wells, BOUNDS, constraints=WALL, n=16, sampling_method="halton", minimizer_kwargs=local
    )
    assert result.x == pytest.approx(SOLUTION, abs=1e-6)
    assert results
    assert all(local.success and local.history for local in results)


def test_only_the_adapter_answers_to_a_name(method):
    assert not hasattr(method, "lower")  # With it, lmfit would run SLSQP unnoticed.
    adapter = pickle.loads(pickle.dumps(for_shgo(method, maxiter=0)))
    assert adapter.lower() == "slsqp"
    assert optimize.minimize(wells, [0.5, 0.5], method=adapter).status == 9


def test_the_adapter_refuses_a_name():
    with pytest.raises(TypeError, match="needs a method"):
        for_shgo(sqp.__name__)


@pytest.mark.filterwarnings("ignore::DeprecationWarning")
def test_pyportfolioopt(method):
    pypfopt = pytest.importorskip("pypfopt")
    returns, variances = np.array([0.05, 0.08, 0.12, -0.02]), np.array([0.01, 0.04, 0.09, 0.02])
    frontier = pypfopt.EfficientFrontier(returns, np.diag(variances))
    weights = frontier.nonconvex_objective(
        pypfopt.objective_functions.sharpe_ratio,
        objective_args=(returns, np.diag(variances), 0.0),
        solver=method,
    )
    # With independent assets and no short sales, the best Sharpe ratio has a closed form.
    best = np.maximum(returns, 0) / variances
    assert list(weights.values()) == pytest.approx(best / best.sum(), abs=1e-5)
