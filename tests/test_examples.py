"""Each example runs, and what it claims is so."""

import runpy
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
from scipy.optimize import linprog, minimize
from scipy.signal import freqz

EXAMPLES = Path(__file__).parents[1] / "examples"
TIGHT = {"method": "SLSQP", "options": {"ftol": 1e-13, "maxiter": 500}}


def run(name):
    return SimpleNamespace(**runpy.run_path(str(EXAMPLES / f"{name}.py"), run_name="__main__"))


def test_every_example_has_a_test():
    assert all(f"test_{path.stem}" in globals() for path in EXAMPLES.glob("*.py"))


def test_frontier():
    example = run("frontier")
    assert all(result.success for result in example.frontier.values())
    level, result = list(example.frontier.items())[7]
    start = np.full(example.ASSETS, 1 / example.ASSETS)
    below, at, above = (
        minimize(x0=start, **example.problem(level + change), **TIGHT).fun
        for change in (-1e-4, 0, 1e-4)
    )
    assert result.fun == pytest.approx(at, rel=1e-6)
    assert result.shadow_prices[1][0] == pytest.approx((above - below) / 2e-4, rel=1e-2)


def test_truss():
    example = run("truss")
    assert example.result.success
    # The two published local minima.
    assert round(example.result.fun, 2) in (5060.85, 5076.67)
    assert max(abs(example.deflections(x)).max() for x in example.designs) <= 2
    assert max(abs(example.stresses(x)).max() for x in example.designs) <= 25


def test_undefined_model(capsys):
    example = run("undefined_model")
    assert "SLSQP: crashed" in capsys.readouterr().out
    assert example.result.success
    # SLSQP copes from a feasible start if it is told that overload is very bad.
    guarded = {
        "fun": lambda x: example.mean_delay(x) if example.headroom(x).min() > 0 else 1e3,
        "x0": [4.8, 5.3, 5.9, 0.33, 0.33, 0.33],
    }
    assert example.result.fun == pytest.approx(minimize(**example.problem | guarded, **TIGHT).fun)


def test_infeasible():
    example = run("infeasible")
    assert example.impossible.status == 4
    assert example.impossible.constr_violation == pytest.approx(1000 - np.pi * 4**2 * 15)
    assert example.possible.x == pytest.approx([4, 1000 / (np.pi * 4**2)])


def test_predictive_control():
    (cold_state, cold), (warm_state, warm) = run("predictive_control").runs.values()
    assert warm_state == pytest.approx(cold_state, abs=1e-4)
    assert abs(warm_state[0]) < 0.01
    assert warm <= cold / 2


def test_large_control():
    example = run("large_control")
    assert example.result.success
    # SLSQP on two coarse grids, extrapolated: the rule's error goes as the step squared.
    coarse, finer = (minimize(**example.problem(times), **TIGHT).fun for times in (21, 41))
    assert example.result.fun == pytest.approx(finer + (finer - coarse) / 3, rel=1e-2)


def test_filter_design():
    example = run("filter_design")
    _, response = freqz(example.taps, worN=[*example.grid, example.HUM], fs=example.RATE)
    assert abs(response[-1]) < 1e-12
    # The same design as a linear program in the coefficients and the ripple.
    rows = np.vstack([example.basis, -example.basis])
    least = linprog(
        np.eye(17)[16],
        np.column_stack([rows, -np.ones(len(rows))]),
        np.append(example.wanted, -1.0 * example.wanted),
        np.column_stack([example.cosines([example.HUM]), 0]),
        0,
        bounds=(None, None),
    )
    assert abs(abs(response[:-1]) - example.wanted).max() == pytest.approx(least.fun, rel=1e-5)
