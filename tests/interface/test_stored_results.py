"""Results that users pickled with an earlier release."""

import pickle
import runpy
from pathlib import Path

import pytest
from scipy.optimize import minimize

from scipy_sqp_ext import plot_convergence, report

DATA = Path(__file__).parents[1] / "data"
PROBLEM = runpy.run_path(str(DATA / "make_results.py"))["PROBLEM"]
STORED = pickle.loads((DATA / "results-0.1.1.pickle").read_bytes())
HS71_OPTIMUM = 17.0140173  # Hock and Schittkowski


@pytest.mark.parametrize("name", STORED)
def test_they_serve_as_warm_starts(method, name):
    call = PROBLEM | {"x0": STORED[name].x, "method": method}
    result = minimize(**call, options={"warm_start": STORED[name]})
    assert result.success
    assert result.fun == pytest.approx(HS71_OPTIMUM)
    assert name != "solved" or result.nit <= 1


@pytest.mark.parametrize(("name", "status"), [("solved", 0), ("cut short", 9), ("no gradient", 10)])
def test_they_can_be_reported(name, status):
    assert "remedies" not in STORED[name]
    text = report(STORED[name])
    assert text.startswith(f"Status {status}")
    assert status or "0 violated, 3 active" in text


def test_their_history_can_be_plotted():
    pytest.importorskip("matplotlib")
    line = plot_convergence(STORED["solved"]).axes[0].lines[0]
    assert len(line.get_xdata()) == len(STORED["solved"].history)
