"""Seeing what happened: the history, the plot, the report and the check of derivatives."""

import pickle
import re
import subprocess
import sys

import numpy as np
import pytest
from scipy.optimize import LinearConstraint, NonlinearConstraint, minimize, rosen, rosen_der

from scipy_sqp_ext import plot_convergence, report, sqp
from scipy_sqp_ext.testing import problems, variations

HS71 = problems.load("HS71")


def test_the_history_runs_from_the_start_to_the_end(method):
    seen, problem = [], problems.load("HS43")
    result = problem.solve(
        method, history=True, callback=lambda x: (seen.append(x.copy()), x.fill(0))
    )
    assert [iterate.nit for iterate in result.history] == list(range(result.nit + 1))
    np.testing.assert_array_equal([iterate.x for iterate in result.history], [problem.x0, *seen])
    assert all(iterate.fun == problem.fun(iterate.x) for iterate in result.history)
    assert result.history[-1].optimality < 1e-3 < result.history[0].optimality


def test_watching_does_not_change_the_run(method):
    plain, watched = HS71.solve(method), HS71.solve(method, history=True, check_derivatives=True)
    assert "history" not in plain
    assert (watched.x.tobytes(), watched.nit) == (plain.x.tobytes(), plain.nit)


def test_the_plot_shows_the_history(tmp_path):
    result = HS71.solve(sqp, history=True)
    figure = plot_convergence(result)
    (objective,), (optimality, violation) = (axes.lines for axes in figure.axes)
    assert list(objective.get_ydata()) == [iterate.fun for iterate in result.history]
    assert optimality.get_ydata()[1] == result.history[1].optimality
    assert violation.get_ydata()[0] == 12  # 52 - 40, at the start
    figure.savefig(tmp_path / "run.png")


@pytest.mark.parametrize("fun", [lambda x: 0.0, lambda x: np.nan])
def test_a_run_without_iterations_can_be_plotted_and_reported(fun, tmp_path):
    for bounds in ([(0, 2)], [(1, 1)]):
        result = minimize(fun, [1], method=sqp, bounds=bounds, options={"history": True})
        plot_convergence(result).savefig(tmp_path / "run.svg")
        assert report(result).startswith(f"Status {result.status}")


def test_the_plot_says_what_it_lacks(monkeypatch):
    with pytest.raises(ValueError, match="history=True"):
        plot_convergence(HS71.solve(sqp))
    monkeypatch.setitem(sys.modules, "matplotlib.figure", None)
    with pytest.raises(ImportError, match="pip install"):
        plot_convergence(HS71.solve(sqp, history=True))


def test_extras_and_rare_options_are_not_imported_with_the_package():
    code = "import sys, scipy_sqp_ext; print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", code], text=True).split()
    assert not {"matplotlib", "cvxopt", "scipy_sqp_ext.interface.checkpoint"} & set(loaded)


def test_a_method_is_loaded_when_it_is_named():
    code = "import sys; from scipy_sqp_ext import sqp; print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", code], text=True).split()
    assert "scipy_sqp_ext.methods.sqp" in loaded
    assert "scipy_sqp_ext.methods.merit_sqp" not in loaded


def table(text):
    rows = (re.split(r"\s{2,}", line) for line in text.splitlines())
    return {row[0]: row[1:] for row in rows if len(row) == 5 and row[0]}


@pytest.mark.parametrize("unit", [1, 1e-6, 1e6])
def test_the_report_gives_shadow_prices_by_the_users_numbering(method, unit):
    # Separable: holding x[i] at the limit b costs (b - centre)^2, so its price is 2 (b - centre).
    centre = np.array([-1, 5, 0, 7, 0, 0.5])
    result = minimize(
        lambda x: np.sum((x - centre) ** 2),
        np.ones(6),
        method=method,
        bounds=[(0, 9), *[(None, None)] * 4, (0, 9)],
        constraints=[
            {"type": "ineq", "fun": lambda x: unit * (20 - x[0])},
            NonlinearConstraint(lambda x: unit * x[[5, 1, 2]], unit * np.r_[0, 0, 2], unit * 3),
            LinearConstraint(np.eye(6)[3], 4, 4),
            {"type": "ineq", "fun": lambda x: unit * (x[4] - 0.5)},
        ],
    )
    expected = {
        "x[0]": ("at lower", 0, 2),
        "constraints[1] (row 1)": ("at upper", 3 * unit, -4 / unit),
        "constraints[1] (row 2)": ("at lower", 2 * unit, 4 / unit),
        "constraints[2]": ("equality", 4, -6),
        "constraints[3]": ("at lower", 0, 1 / unit),
    }
    text = report(pickle.loads(pickle.dumps(result)))
    assert "0 violated, 5 active, 3 slack" in text
    assert list(table(text)) == list(expected)
    for name, (state, _, limit, price) in table(text).items():
        assert state == expected[name][0]
        assert (float(limit), float(price)) == pytest.approx(expected[name][1:], rel=1e-4)
    assert result.shadow_prices[1] * unit == pytest.approx([0, -4, 4], abs=1e-4)


@pytest.mark.parametrize("unit", [1, 1e-9])
def test_the_report_blames_the_rows_in_conflict(method, unit):
    rows = LinearConstraint(unit * np.eye(3), unit * np.r_[-5, 2, -5], unit * 9)
    result = minimize(np.sum, np.zeros(3), method=method, bounds=[(-1, 1)] * 3, constraints=rows)
    rows = table(report(result))
    assert [name for name in rows if rows[name][0] == "VIOLATED"] == ["constraints[0] (row 1)"]
    assert rows["x[1]"] == ["at upper", "1", "1", "-"]


def test_a_long_report_keeps_the_highest_prices():
    slopes = np.arange(1.0, 51)
    result = minimize(lambda x: slopes @ x, np.ones(50), method=sqp, bounds=[(0, 2)] * 50)
    text = report(result, max_rows=3)
    assert list(table(text)) == ["x[47]", "x[48]", "x[49]"]
    assert "and 47 more" in text
    with pytest.raises(ValueError, match="max_rows"):
        report(result, max_rows=-1)
    with pytest.raises(ValueError, match="one of the methods"):
        report(HS71.solve("SLSQP"))


CHECK = {"check_derivatives": True}


def test_a_wrong_gradient_entry_is_named(method):
    with pytest.raises(ValueError, match=r"`fun` with respect to x\[1\] .* gives 99, .* give 100,"):
        minimize(
            rosen, [0, 0.5], jac=lambda x: rosen_der(x) * [1, 0.99], method=method, options=CHECK
        )


@pytest.mark.parametrize("x0", [[0.5, 0.5], [3, 3]])
def test_a_wrong_jacobian_entry_is_named(method, x0):
    constraints = [
        LinearConstraint([1, 1], -9),
        NonlinearConstraint(lambda x: x**2, -np.inf, 1, jac=lambda x: np.diag(x * [2, -2])),
    ]
    with pytest.raises(ValueError, match=r"constraints\[1\] \(row 1\) with respect to x\[1\]"):
        minimize(rosen, x0, method=method, constraints=constraints, options=CHECK)


def test_a_formula_that_is_right_at_the_start_is_caught(method):
    with pytest.raises(ValueError, match=r"x\[0\] is wrong"):
        minimize(lambda x: x @ x - 3 * x[0], [0], jac=lambda x: x - 3, method=method, options=CHECK)


def test_a_stall_suggests_the_check_which_then_names_the_entry(method):
    def jac(x):  # wrong only near the solution
        return rosen_der(x) + np.array([0, 5 * (x[0] > 0.9)])

    problem = {"fun": rosen, "x0": [-1.2, 1], "jac": jac, "method": method}
    result = minimize(**problem)
    assert result.status == 8
    assert "check_derivatives=True" in result.message
    result = minimize(**problem, options=CHECK)
    assert "x[1] is wrong" in result.message
    assert "check_derivatives=True" not in result.message


@pytest.mark.parametrize(
    "recipe", ["plain", "objective=1e6", "constraints=1e-6", "variables=1e-6", "noise=1e-6"]
)
def test_right_derivatives_are_never_blamed(recipe):
    for name in problems.names("standard"):
        problem = variations.vary(problems.load(name), recipe)
        assert "is wrong" not in problem.solve(sqp, maxiter=1, **CHECK).message


def test_the_check_keeps_the_promises_and_counts_its_calls(feasible_method):
    calls = []

    def fun(x):
        assert x @ x <= 1
        assert x[1] >= 0
        calls.append(x)
        return rosen(x)

    disc = {"type": "ineq", "fun": lambda x: 1 - x @ x, "jac": lambda x: -2 * x}
    problem = {"jac": rosen_der, "bounds": [(None, None), (0, None)], "constraints": disc}
    result = minimize(fun, [1, 0], **problem, method=feasible_method, options=CHECK)
    assert result.success
    assert result.nfev == len(calls)
    cut = minimize(fun, [1, 0], **problem, method=feasible_method, options={**CHECK, "maxfev": 3})
    assert cut.status == 10
    assert len(calls) - result.nfev <= 3
