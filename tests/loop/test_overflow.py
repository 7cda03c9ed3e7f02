"""Finite values whose products overflow are the solver's trouble, and never the caller's."""

import numpy as np
import pytest
from scipy.optimize import NonlinearConstraint, minimize, rosen

# Overflow in the Hessian model, in the constraints' forces, and in a change of units.
RARE_SEEDS = [789, 819, 857, 1357, 1741, 2202, 2551]


def steep_function(random, n):
    """An exponential and a quadratic, of any magnitude, that may jump across a plane."""
    rate, centre, plane = random.normal(size=(3, n))
    rate *= random.choice([0, 1, 30, 300])
    magnitude = 10.0 ** random.choice([0, 0, 160, 300, -160, -300])
    jump, bend = 10.0 ** random.choice([0, 160, 250]), random.choice([0, 1, -1])

    def both(x):
        with np.errstate(all="ignore"):
            factor, growth = magnitude * (jump if plane @ x > 1 else 1), np.exp(rate @ x)
            value = growth + bend * (x - centre) @ (x - centre) + centre @ x - 1
            return factor * value, factor * (growth * rate + 2 * bend * (x - centre) + centre)

    return lambda x: both(x)[0], lambda x: both(x)[1]


@pytest.mark.parametrize("seed", [*range(40), *RARE_SEEDS])
def test_huge_values_neither_raise_nor_warn(method, seed):
    random = np.random.default_rng(seed)
    n, has_slopes = 3, seed % 3 > 0
    (fun, jac), *rows = (steep_function(random, n) for _ in range(random.integers(1, 4)))
    constraints = [
        NonlinearConstraint(row, -np.inf, 0, jac=slopes if has_slopes else "2-point")
        for row, slopes in rows
    ]
    result = minimize(
        fun,
        random.normal(size=n),
        method=method,
        jac=jac if has_slopes else None,
        constraints=constraints,
        options={"maxiter": 20, "history": True},
    )
    assert np.isfinite(result.x).all()


def test_a_callback_runs_under_the_callers_settings(method):
    with np.errstate(over="raise"), pytest.raises(FloatingPointError):
        minimize(rosen, [0.0, 0.0], method=method, callback=lambda x: np.exp(1e4 + x))
