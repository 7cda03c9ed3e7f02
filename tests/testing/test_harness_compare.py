"""The runner, its reports and its command line."""

import csv
import json
import multiprocessing
import os
import subprocess
import sys
import time

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import OptimizeResult

from scipy_sqp_ext.testing import Comparison, Problem, Run, _runner, _workers, compare
from scipy_sqp_ext.testing._cli import main

forking = pytest.mark.skipif(_workers.START_METHOD != "fork", reason="passes local functions")
BOWL = Problem("bowl", lambda x: x @ x, [3, 4], bounds=[(1, None)] * 2)


def liar(fun, x0, **_):
    return OptimizeResult(x=x0, fun=fun(x0), success=True)


def quitter(fun, x0, **_):
    return OptimizeResult(x=x0, success=False, message="gave up")


def thrower(fun, x0, **_):
    raise RuntimeError("broken")


def dawdler(fun, x0, **_):
    while True:
        try:
            fun(x0)
        except Exception:
            continue


def outcomes(comparison):
    return [run.outcome for run in comparison.runs]


@pytest.mark.parametrize("workers", [0, pytest.param(2, marks=forking)])
def test_every_outcome_is_told_apart(workers):
    methods = {
        "right": "SLSQP",
        "liar": liar,
        "quitter": quitter,
        "dawdler": dawdler,
        "thrower": thrower,
        "no result": lambda *_, **__: None,
        "wrong shape": lambda *_, **__: OptimizeResult(x=[1], success=True),
    }
    comparison = compare(methods, BOWL, time_limit=0.3, workers=workers)
    assert outcomes(comparison) == [
        *("solved", "false success", "failed", "timed out"),
        *("raised", "raised", "false success"),
    ]
    _, lie, _, slow, thrown, *_ = comparison.runs
    assert (lie.nfev, lie.njev, lie.fun, lie.violation) == (1, 0, 25, 0)
    assert slow.nfev > 1
    assert thrown.message == "RuntimeError('broken')"


@forking
def test_a_hang_or_a_crash_costs_only_its_own_run(monkeypatch):
    monkeypatch.setattr(_runner, "GRACE_SECONDS", 0.1)
    methods = {
        "hang": lambda *_, **__: time.sleep(600),
        "crash": lambda *_, **__: os._exit(7),
        "right": "SLSQP",
    }
    comparison = compare(methods, BOWL, time_limit=0.4)
    assert outcomes(comparison) == ["timed out", "raised", "solved"]
    assert "exit code 7" in comparison.runs[1].message
    assert not multiprocessing.active_children()


def test_without_fork_names_work_and_lambdas_are_explained(monkeypatch):
    monkeypatch.setattr(_workers, "START_METHOD", "spawn")
    assert outcomes(compare(["SLSQP"], "HS71", variations="moved")) == ["solved"]
    with pytest.raises(ValueError, match="workers=0"):
        compare(["SLSQP"], BOWL)


def test_failure_is_the_right_answer_to_an_infeasible_problem():
    comparison = compare([quitter, liar], "burke-han-infeasible", workers=0)
    assert outcomes(comparison) == ["solved", "false success"]


def test_options_variations_and_progress(capsys):
    comparison = compare(
        ["SLSQP", ("SLSQP", {"maxiter": 50})],
        ["HS71", "HS71"],
        variations=["plain", "no-derivatives"],
        options={"maxiter": 1},
        workers=0,
        progress=True,
    )
    assert outcomes(comparison) == ["failed", "solved"] * 2
    last = comparison.runs[-1]
    assert (last.problem, last.method, last.njev) == ("HS71 no-derivatives", "SLSQP,maxiter=50", 0)
    assert "4/4" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"methods": ["SLSPQ"]}, "Did you mean 'SLSQP'"),
        ({"methods": ["no_such_module:f"]}, "cannot be imported"),
        ({"methods": []}, "`methods` is empty"),
        ({"methods": [3]}, "a name or a callable"),
        ({"methods": [liar, liar]}, "two named 'liar'"),
        ({"problems": ["HS71", "HS1000"]}, "no problem named 'HS1000'"),
        ({"problems": [BOWL, Problem("bowl", sum, [1])]}, "2 named 'bowl'"),
        ({"problems": [sum]}, "must hold Problems"),
        ({"time_limit": 0}, "`time_limit`"),
        ({"workers": 1.5}, "`workers`"),
    ],
)
def test_bad_arguments_are_refused_before_any_run(arguments, message):
    with pytest.raises((TypeError, ValueError), match=message):
        compare(**{"methods": [thrower], "problems": "HS71"} | arguments)


@pytest.fixture
def comparison():
    costs = {"p": (10, 20), "q": (40, 5), "r": (None, 7), "s": (None, None)}
    return Comparison(
        tuple(
            Run(problem, method, 2, "solved", nfev=cost, njev=0, seconds=cost / 10)
            if cost
            else Run(problem, method, 2, "failed", violation=np.inf)
            for problem, pair in costs.items()
            for method, cost in zip("AB", pair, strict=True)
        )
    )


def test_tables(comparison):
    lines = [line.split() for line in str(comparison).splitlines()]
    assert ["q", "2", "40", "5"] in lines
    assert ["r", "2", "failed", "7"] in lines
    assert ["B", "3", "0", "1", "0", "0", "0.50", "0.50"] in lines  # sqrt(2 / 8)


def test_profile(comparison, tmp_path):
    ratios = comparison.ratios()
    assert_allclose([ratios["A"], ratios["B"]], [[1, 8, np.inf, np.inf], [2, 1, 1, np.inf]])
    with pytest.raises(ValueError, match="A does not report its iterations"):
        comparison.ratios("iterations")
    first, second = comparison.plot_profile(tmp_path / "profile.svg").axes[0].lines
    assert_allclose(first.get_xydata(), [(1, 0.25), (8, 0.5), (12, 0.5)])
    assert_allclose(second.get_xydata(), [(1, 0.5), (2, 0.75), (12, 0.75)])
    assert (tmp_path / "profile.svg").stat().st_size


def test_files(comparison, tmp_path):
    comparison.to_json(tmp_path / "runs.json")
    comparison.to_csv(tmp_path / "runs.csv")
    records = json.loads((tmp_path / "runs.json").read_text(), parse_constant=pytest.fail)
    rows = list(csv.DictReader((tmp_path / "runs.csv").read_text().splitlines()))
    assert [record["nfev"] for record in records[:5]] == [10, 20, 40, 5, None]
    assert [row["nfev"] for row in rows[:5]] == ["10", "20", "40", "5", ""]


def test_the_command_line_takes_a_users_module(tmp_path):
    (tmp_path / "mine.py").write_text(
        "from scipy_sqp_ext.testing import Problem\n"
        "PROBLEMS = [Problem('bowl', lambda x: x @ x, [3, 4])]\n"
        "def broken(*args, **options): raise RuntimeError(options['why'])\n"
    )
    command = "compare SLSQP mine:broken,why=sorry -p mine:PROBLEMS HS71 --json runs.json"
    done = subprocess.run(
        [sys.executable, "-m", "scipy_sqp_ext.testing", *command.split()],
        cwd=tmp_path,
        capture_output=True,
        text=True,
        check=True,
    )
    assert "RuntimeError('sorry')" in done.stdout
    runs = json.loads((tmp_path / "runs.json").read_text())
    assert [run["outcome"] for run in runs] == ["solved", "raised"] * 2


def test_list_and_check_commands(capsys):
    assert main(["list", "HS113"]) == 0
    assert capsys.readouterr().out.splitlines()[2].split()[:4] == ["HS113", "10", "3", "5"]
    assert main(["check", "SLSQP"]) == 1
    assert "FAIL  objective_units" in capsys.readouterr().out


@pytest.mark.parametrize(
    ("command", "message"),
    [
        ("compare SLSQP --csv no/such/folder.csv", "folder that exists"),
        ("compare SLSQP --profile picture.txt", "--profile must end in"),
        ("compare SLSQP,ftol", "NAME=VALUE"),
        ("compare SLSQP -p no_such_module:x", "cannot be imported"),
        ("check SLSQP --skip calbacks", "Did you mean 'callbacks'"),
    ],
)
def test_command_line_mistakes_are_explained(command, message, capsys):
    with pytest.raises(SystemExit, match="2"):
        main(command.split())
    assert message in capsys.readouterr().err
