"""The audit of SLSQP: its verdicts, what the program notices, and its two commands."""

import logging
import os
import random
import re
import sqlite3
import subprocess
import sys
import time
import tomllib
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from pathlib import Path

import numpy as np
import pytest
from scipy.optimize import LinearConstraint, fmin_slsqp, minimize, rosen, shgo

from scipy_sqp_ext.testing import _audit, _isolation
from scipy_sqp_ext.testing._audit import Audit, summary
from scipy_sqp_ext.testing._cli import main
from scipy_sqp_ext.testing._refute import _Search

ROOT = Path(__file__).parents[2]
needs_fork = pytest.mark.skipif(not _isolation.can_fork(), reason="no fork")

HEAD = """
import math, numpy as np
from scipy.optimize import LinearConstraint, fmin_slsqp, minimize, rosen
def slsqp(fun, x0, **given): assert minimize(fun, x0, method="SLSQP", **given).success
"""
WRONG = """
minimize(lambda x: 1e-8 * (1 + (x[0] - 3) ** 2), [0], method="SLSQP")
minimize(lambda x: (x[0] / 1e6 - 3) ** 2 + 1, [1e6], method="SLSQP")
minimize(lambda x: -x.prod(), [1e-3] * 3, bounds=[(0, 3)] * 3, constraints=LinearConstraint([1] * 3, ub=3))
minimize(lambda x: x @ x / 1e8, [9], constraints={"type": "eq", "fun": lambda x: 1e-9 * (x @ x - 1)})
minimize(lambda x: (x[0] - 1) ** 2 + (x[1] - 2) ** 2, [0, 0], jac=lambda x: 2 * (x - [1, 0]), method="SLSQP")
minimize(lambda x, a: (a * (x[0] - 3) ** 2, 2 * a * (x - 3)), [0], 1e-9, "SLSQP", True)
fmin_slsqp(lambda x: 1e-8 * (x[0] - math.log(x[0])), [9], disp=0)
"""  # noqa: E501
RIGHT = """
slsqp(rosen, [-1.2, 1])
slsqp(rosen, [1 + 1e-5, 1])
slsqp(lambda x: x @ x, [1e-5, 1e-5])
slsqp(lambda x: (x[0] - 1) ** 4, [0])
slsqp(lambda x: (x[0] + x[1] - 1) ** 2 + 5, [0, 0])
slsqp(lambda x: 0, [0, 0], constraints={"type": "eq", "fun": lambda x: x[0] + x[1] - 1})
slsqp(rosen, [0, 0], constraints=iter([{"type": "ineq", "fun": lambda x: 1 - x @ x}]))
slsqp(rosen, [0, 0], bounds=zip([0, 0], [0.5, None]))
slsqp(rosen, [-1.2, 1], tol=1e-2)
slsqp(lambda x: x[0] ** 3 / 30 - x[0], [3])
for start in range(1, 5): slsqp(lambda x: x @ x - 10 * np.cos(2 * np.pi * x).sum(), [start, 1])
"""


def tiny(x):
    return 1e-8 * (1 + (x[0] - 3) ** 2)


@pytest.fixture(params=[pytest.param("in a copy", marks=needs_fork), "in place"])
def _either_way(request, monkeypatch):
    if request.param == "in place":
        monkeypatch.setattr(_isolation, "can_fork", lambda: False)


def audited(work):
    audit = Audit()
    with audit.watching():
        return work(), audit.entries


@pytest.fixture
def audit_script(tmp_path, monkeypatch, capsys):
    def run(text, *arguments):
        monkeypatch.chdir(tmp_path)
        Path("script.py").write_text(text)
        try:
            status = main(["audit", "script.py", *arguments])
        except SystemExit as ending:
            status = ending.code
        return status, *capsys.readouterr()

    return run


@pytest.mark.usefixtures("_either_way")
def test_a_script_that_slsqp_gets_wrong(audit_script):
    status, _, report = audit_script(HEAD + WRONG)
    assert status == 0
    assert re.findall(r"script.py:(\d+): 1 call, 1 false", report) == list(map(str, range(6, 13)))
    for finding in (
        "f = 1e-07, but 1e-08 is feasible: better by 9e-08",
        "but -1 is feasible",
        "; a feasible point has f = 1e-08\n",
        "better by 4\n",
    ):
        assert finding in report


def test_a_script_that_slsqp_gets_right(audit_script):
    status, _, report = audit_script(HEAD + RIGHT)
    assert status == 0
    assert report.startswith("SLSQP was called from 1 place: 14 calls, 0 false successes.\n")


def test_the_manuals_example(audit_script):
    page = (ROOT / "docs" / "audit.md").read_text("utf-8")
    script, shown = re.findall(r"```(?:python|console)\n(.*?)```", page, re.DOTALL)
    assert audit_script(script) == (0, "", shown)


def test_a_lower_valley_is_no_refutation():
    def wells(x):
        return (x[0] ** 2 - 1) ** 2 - x[0] / 4

    problem = _audit._as_problem({"fun": wells, "x0": [-2]})
    upper, ridge, lower = sorted(np.roots([4, 0, -4, -1 / 4]))
    for x, is_refuted in ((upper, False), (upper + 1e-4, False), (ridge + 0.1, True)):
        search = _Search(problem, np.array([x]), 1e-3, 0.1, time.monotonic() + 60)
        search.best = search._at(np.array([lower]))  # As if its first step had crossed the ridge.
        assert bool(search.verdict()) == is_refuted


def test_a_script_runs_as_python_runs_it(audit_script, tmp_path):
    (tmp_path / "its_neighbour.py").write_text("STATUS = 7")
    text = "import sys, its_neighbour\nprint(__name__, __file__, sys.argv)\n"
    text += "sys.exit(its_neighbour.STATUS)"
    argv = sys.argv
    printed = f"__main__ {tmp_path / 'script.py'} ['script.py', '-h', '--tol', 'a']\n"
    assert audit_script(text, "-h", "--tol", "a") == (7, printed, "SLSQP was not called.\n")
    assert sys.argv is argv


def test_a_scripts_error_is_shown_with_the_report(audit_script):
    status, _, printed = audit_script(HEAD + "slsqp(rosen, [0, 0])\nraise ValueError('mine')")
    assert status == 1
    assert re.match(r'Traceback.*\n  File ".+script.py", line 6', printed)
    assert "ValueError: mine\nSLSQP was called from 1 place" in printed


def test_a_missing_script(capsys):
    with pytest.raises(SystemExit, match="2"):
        main(["audit", "no such script.py"])
    assert "is not a file" in capsys.readouterr().err


class Model:
    """Its constraint reads what its objective stored, and it leaves traces of every kind."""

    def __init__(self, path):
        self.path, self.calls, self.rng = path, 0, np.random.default_rng(0)

    def objective(self, x):
        self.x, self.calls = x.copy(), self.calls + 1
        self.path.write_text(repr(x.tolist()))
        print(random.random(), np.random.random())  # noqa: NPY002
        logging.getLogger(__name__).warning("%s", self.rng.random())
        return 1e-8 * ((x[0] - 3) ** 2 + (x[1] - 4) ** 2)

    def solve(self):
        random.seed(0), np.random.seed(0)  # noqa: NPY002
        self.x = np.zeros(2)
        disc = {"type": "ineq", "fun": lambda x: 1 - self.x @ self.x}
        result = minimize(self.objective, [0, 0], constraints=disc, callback=print)
        draws = random.random(), np.random.random()  # noqa: NPY002
        return str(result), self.x.tolist(), self.path.read_text(), draws


@pytest.mark.usefixtures("_either_way")
def test_the_program_notices_nothing(tmp_path, capfd, caplog):
    plain, watched = Model(tmp_path / "a"), Model(tmp_path / "b")
    expected, printed, logged = plain.solve(), capfd.readouterr(), caplog.messages
    caplog.clear()
    found, [entry] = audited(watched.solve)
    assert (found, capfd.readouterr(), caplog.messages) == (expected, printed, logged)
    assert "but 1.6e-07 is feasible" in entry.remark
    if _isolation.can_fork():
        assert (watched.calls, watched.rng.random()) == (plain.calls, plain.rng.random())


@needs_fork
def test_open_files_are_left_alone(tmp_path):
    (tmp_path / "in").write_bytes(bytes(range(256)) * 100)
    with open(tmp_path / "in", "rb", 0) as source, open(tmp_path / "out", "wb", 0) as log:

        def fun(x):
            log.write(bytes([source.read(1)[0]]))
            return tiny(x)

        result, [entry] = audited(lambda: minimize(fun, [0], method="SLSQP"))
        assert source.tell() == log.tell() == result.nfev
    assert entry.outcome == "false"


@needs_fork
@pytest.mark.parametrize("journal", ["DELETE", "WAL"])
def test_an_open_database_is_left_alone(journal, tmp_path):
    with closing(sqlite3.connect(tmp_path / "log.db")) as log:
        log.execute(f"PRAGMA journal_mode={journal}")
        log.execute("PRAGMA synchronous=OFF")
        log.execute("CREATE TABLE calls (x)")

        def fun(x):
            with log:
                log.execute("INSERT INTO calls VALUES (?)", x.tolist())
            return tiny(x)

        result, [entry] = audited(lambda: minimize(fun, [0], method="SLSQP"))
        fun(result.x)
    with closing(sqlite3.connect(tmp_path / "log.db")) as log:
        assert log.execute("SELECT count(*) FROM calls").fetchall() == [(result.nfev + 1,)]
    assert entry.outcome == "unchecked"


def test_fmin_slsqp_returns_and_prints_the_same(capsys):
    def work():
        return repr([fmin_slsqp(rosen, [0, 0], full_output=full) for full in (0, 1)])

    expected, printed = work(), capsys.readouterr()
    assert (audited(work)[0], capsys.readouterr()) == (expected, printed)


@needs_fork
def test_a_model_that_answers_otherwise_in_a_copy_is_not_accused():
    home = os.getpid()

    def fun(x):
        return rosen(x) if os.getpid() == home else np.nan

    assert audited(lambda: minimize(fun, [0, 0], method="SLSQP"))[1][0].outcome == "unchecked"


def test_failures_and_random_functions_are_not_accused():
    rng = np.random.default_rng(0)

    def work():
        minimize(rosen, [0, 0], method="SLSQP", options={"maxiter": 1})
        minimize(lambda x: rng.random(), [0], jac=lambda x: 0 * x, method="SLSQP")

    report = summary(audited(work)[1])
    assert "2 calls, 0 false successes, 1 reported failure, 1 not checked." in report
    assert "different values at the same point" in report


@needs_fork
@pytest.mark.parametrize("fault", [lambda: os._exit(1), lambda: time.sleep(60)])
def test_a_model_that_cannot_run_in_a_copy(fault, monkeypatch):
    monkeypatch.setattr(_audit, "LEAST_SECONDS", 0.1)
    home = os.getpid()

    def fun(x):
        return tiny(x) if os.getpid() == home else fault()

    _, entries = audited(lambda: [minimize(fun, [0], method="SLSQP") for _ in range(2)])
    assert [entry.outcome for entry in entries] == ["unchecked"] * 2
    assert "a copy of the process" in summary(entries)


@pytest.mark.usefixtures("_either_way")
def test_threads_and_nested_calls_are_counted_once():
    def outer(y):
        return y @ y + minimize(rosen, [1, 1], constraints=LinearConstraint([1, 1], ub=9)).fun

    def work():
        with ThreadPoolExecutor(1) as pool:
            return pool.submit(lambda: minimize(outer, [1], method="SLSQP")).result()

    result, entries = audited(work)
    assert [entry.outcome for entry in entries] == ["stands"] * (result.nfev + 1)


def test_a_librarys_call_is_traced_to_the_users_line():
    _, entries = audited(lambda: shgo(rosen, [(-2, 2)] * 2))
    assert re.search(r"_shgo.py:\d+, from .*test_harness_audit.py:\d+$", entries[0].place)


def test_the_worst_calls_of_a_place_are_shown():
    _, entries = audited(lambda: [minimize(tiny, [k], method="SLSQP") for k in (3, 2, -9, 0, 1)])
    report = summary(entries)
    assert re.findall(r"call (\d):", report) == ["3", "4", "5"]
    assert report.endswith("and 1 more")


# pytest's flags

SUITE = """
from scipy.optimize import minimize

def test_it():
    assert minimize(lambda x: 1e-8 * (x[0] - 3) ** 2, [0], method="SLSQP").x[0] < 1
"""


def run_pytest(folder, suite, *flags):
    (folder / "test_theirs.py").write_text(suite)
    (folder / "pytest.ini").write_text("[pytest]\nfilterwarnings = error")
    project = tomllib.loads((ROOT / "pyproject.toml").read_text("utf-8"))["project"]
    [plugin] = project["entry-points"]["pytest11"].values()
    command = [sys.executable, "-m", "pytest", "-p", plugin, *flags]
    settings = os.environ | {"PYTEST_DISABLE_PLUGIN_AUTOLOAD": "1"}
    done = subprocess.run(command, cwd=folder, env=settings, capture_output=True, text=True)
    return done.returncode, done.stdout + done.stderr


@pytest.mark.parametrize("flags", [[], ["-p", "xdist.plugin", "-n", "1"]])
def test_pytest_audits(flags, tmp_path):
    if flags:
        pytest.importorskip("xdist")
    status, printed = run_pytest(tmp_path, SUITE, "--audit-slsqp", *flags)
    assert status == 0, printed
    assert "\ntest_theirs.py:5: 1 call, 1 false success\n" in printed


def test_pytest_replaces(tmp_path):
    status, printed = run_pytest(tmp_path, SUITE.replace("< 1", "> 2.999"), "--replace-slsqp")
    assert status == 0, printed
    assert "went to sqp: 1\n" in printed


def test_pytest_without_a_flag_loads_nothing(tmp_path):
    suite = "import sys\ndef test_it(): assert not {'numpy', 'scipy_sqp_ext'} & set(sys.modules)"
    status, printed = run_pytest(tmp_path, suite)
    assert status == 0, printed
    assert "SLSQP" not in printed


def test_pytest_refuses_both_flags(tmp_path):
    status, printed = run_pytest(tmp_path, "", "--audit-slsqp", "--replace-slsqp")
    assert status == pytest.ExitCode.USAGE_ERROR
    assert "not both" in printed
