"""The sparse families, and judging an answer to them without dense matrices."""

import tracemalloc
from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose

from scipy_sqp_ext.testing import assess, problems


@pytest.mark.parametrize("name", ["catenary-5", "isotonic-6", "film-4"])
def test_the_derivatives(name):
    problem, random = problems.load(name), np.random.default_rng(0)
    x, way = problem.x0 + random.normal(0, 0.1, problem.n), random.normal(0, 1e-6, problem.n)

    def assert_derivative(function, derivative):
        assert_allclose(function(x + way) - function(x - way), 2 * derivative(x) @ way, 1e-5, 1e-14)

    assert_derivative(problem.fun, problem.jac)
    assert_derivative(problem.jac, problem.hess)
    for rows in (each for each in problem.constraints if hasattr(each, "fun")):
        weights = random.normal(size=rows.fun(x).size)
        assert_derivative(rows.fun, rows.jac)
        assert_derivative(
            lambda z, c=rows, v=weights: v @ c.jac(z), lambda z, c=rows, v=weights: c.hess(z, v)
        )


@pytest.mark.parametrize("name", ["catenary-2000", "isotonic-4000"])
def test_the_known_solution_passes_without_its_value(name):
    problem = problems.load(name)
    tracemalloc.start()
    found = assess(replace(problem, optimum=None), problem.solution)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert found.solved
    assert peak < 8 * problem.n**2 / 20


def test_a_feasible_point_that_is_not_optimal_fails():
    problem = problems.isotonic(4000)
    flat = np.full(problem.n, problem.solution.mean())  # Its multipliers exist, but are negative.
    found = assess(problem, flat)
    assert found.violation == 0
    assert found.optimality > 0.1
    assert not found.solved
