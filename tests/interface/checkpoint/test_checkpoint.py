import hashlib
import json
import multiprocessing
import os
import runpy
import shutil
import signal
import time
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pytest
from scipy.optimize import LinearConstraint, minimize, rosen, rosen_der, rosen_hess

import scipy_sqp_ext
from scipy_sqp_ext import fsqp, sqp
from scipy_sqp_ext.interface.checkpoint import archive, core, npz, snapshot
from scipy_sqp_ext.testing import problems, variations

DATA = Path(__file__).parents[2] / "data"
SAMPLE = runpy.run_path(str(DATA / "make_checkpoint.py"))
HS71_OPTIMUM = 17.0140173  # Hock and Schittkowski
FIELDS = [
    "x",
    "fun",
    "jac",
    "status",
    "nit",
    "nfev",
    "njev",
    "nhev",
    "qp_iterations",
    "multipliers",
    "hess",
    "working_set",
]


@pytest.fixture
def path(tmp_path):
    return tmp_path / "run.npz"


def bits(result):
    return {name: np.asarray(result[name]).tobytes() for name in FIELDS}


def stop(x):
    raise StopIteration


def counted(fun, calls):
    return lambda x, *args: (calls.append(x.tobytes()), fun(x, *args))[1]


def bowl(x, centre=2.0):
    return np.sum((x - centre) ** 4 + x**2) + x[0] * x[1]


BOWL = {
    "fun": bowl,
    "x0": [0.0, 0.5, 0.0],
    "bounds": [(-3, 3)] * 3,
    "constraints": [
        {"type": "ineq", "fun": lambda x: 2 - x @ x},
        LinearConstraint([1, 2, 3], ub=4),
    ],
}
CASES = {
    "derivatives": problems.load("HS71").arguments(),
    "differences": variations.without_derivatives(problems.load("HS71")).arguments(),
    "small units": variations.vary(problems.load("HS43"), "variables=1e-6").arguments(),
    "infeasible": problems.load("burke-han-infeasible").arguments(),
    "unbounded": {"fun": lambda x: x[1] ** 2 - x[0], "x0": [0, 1], "bounds": [(0, None)] * 2},
    "hessian": {"fun": rosen, "x0": [0.5, 0.5], "jac": rosen_der, "hess": rosen_hess},
    "float32, fixed": {
        **BOWL,
        "fun": lambda x: np.float32(bowl(x)),
        "bounds": [(-3, 3), (-3, 3), (0, 0)],
    },
}


@pytest.mark.parametrize("case", CASES)
def test_a_run_stopped_after_each_iteration_ends_at_the_same_bits(method, case, path):
    whole = minimize(**CASES[case], method=method, options={"history": True})
    options = {"checkpoint": path, "history": True}
    for nit in range(1, min(whole.nit, 7) + 1):
        assert minimize(**CASES[case], method=method, callback=stop, options=options).nit == nit
    resumed = minimize(**CASES[case], method=method, options=options)
    assert bits(resumed) == bits(whole)
    np.testing.assert_equal(resumed.history, whole.history)


def test_resuming_costs_one_call_even_after_a_budget_ends_mid_iteration(method, path):
    whole, calls = minimize(**BOWL, method=method), []
    problem = {**BOWL, "fun": counted(bowl, calls), "method": method}
    cut = minimize(**problem, options={"checkpoint": path, "maxfev": whole.nfev - 2})
    assert cut.status == 10
    assert bits(minimize(**problem, options={"checkpoint": path})) == bits(whole)
    assert len(calls) == whole.nfev + 1
    # The file of a finished run gives its result again.
    assert bits(minimize(**problem, options={"checkpoint": path})) == bits(whole)
    assert len(calls) == whole.nfev + 2


def test_a_crash_in_the_model_loses_no_evaluation(path):
    whole, calls = minimize(**BOWL, method=sqp, options={"history": True}), []

    def fragile(x):
        calls.append(x)
        if len(calls) == whole.history[3].nfev + 2:
            raise MemoryError
        return bowl(x)

    problem = {**BOWL, "fun": fragile, "method": sqp, "options": {"checkpoint": path}}
    with pytest.raises(MemoryError):
        minimize(**problem)
    assert bits(minimize(**problem)) == bits(whole)
    assert len(calls) == whole.nfev + 2  # the call that crashed, and the check on resuming


@pytest.mark.skipif(os.name != "posix", reason="needs fork and SIGKILL")
@pytest.mark.filterwarnings("ignore:.*multi-threaded.*fork:DeprecationWarning")
def test_sigkill_at_random_moments(method, path):
    problem = {**BOWL, "fun": rosen, "x0": [-1.2, 0.5, 0.1], "method": method}
    random, context = np.random.default_rng(0), multiprocessing.get_context("fork")
    whole = minimize(**problem)
    reader, writer = context.Pipe(duplex=False)

    def run():
        minimize(**problem, callback=writer.send, options={"checkpoint": path})
        writer.send(None)
        time.sleep(60)

    for _ in range(6):
        child = context.Process(target=run)
        child.start()
        alive = reader.poll(60)
        time.sleep(random.uniform(0, 0.01))  # Most of an iteration here is spent writing.
        child.kill()
        child.join()
        assert alive
        assert child.exitcode == -signal.SIGKILL
        while reader.poll():
            reader.recv()
    assert bits(minimize(**problem, options={"checkpoint": path})) == bits(whole)
    assert os.listdir(path.parent) == [path.name]


def test_a_write_that_fails_half_way_spares_the_last_file_and_the_run(path, monkeypatch):
    minimize(**BOWL, method=sqp, options={"checkpoint": path, "maxiter": 2})
    before = path.read_bytes()

    def disk_full(file, arrays):
        file.write(b"PK")
        raise OSError("No space left on device")

    monkeypatch.setattr(npz, "write", disk_full)
    with pytest.warns(RuntimeWarning, match="could not be written: No space"):
        assert minimize(**BOWL, method=sqp, options={"checkpoint": path}).success
    assert path.read_bytes() == before
    assert os.listdir(path.parent) == [path.name]


def assert_refused(path, reason, **changes):
    before = path.read_bytes()
    with pytest.raises(ValueError, match=reason):
        minimize(**{**BOWL, "method": sqp, **changes}, options={"checkpoint": path})
    assert path.read_bytes() == before


CIRCLE, PLANE = BOWL["constraints"]


@pytest.mark.parametrize(
    ("changes", "reason"),
    [
        ({"method": fsqp}, "by the method sqp, not fsqp"),
        ({"x0": [0, 0], "bounds": None, "constraints": ()}, "number of variables"),
        ({"x0": [0.1, 0.5, 0]}, "differs in x0"),
        ({"bounds": [(-3, 4)] * 3}, "the bounds"),
        ({"constraints": [CIRCLE]}, "constraints' sizes"),
        ({"constraints": [{**CIRCLE, "type": "eq"}, PLANE]}, "constraints' limits"),
        ({"constraints": [CIRCLE, LinearConstraint([1, 2, 2], ub=4)]}, "linear constraints"),
        ({"args": (2.000001,)}, "fun was .* and is now"),
        ({"fun": lambda x: bowl(x) + x[0]}, "fun was .* and is now"),  # the same at x0
        ({"fun": lambda x: np.nan}, "fun was .* and is now nan"),
        (
            {"constraints": [{**CIRCLE, "fun": lambda x: 2 - x @ x - x[0]}, PLANE]},
            r"constraints\[0\] was",
        ),
    ],
)
def test_another_runs_file_is_refused_and_left_alone(path, changes, reason):
    minimize(**BOWL, method=sqp, options={"checkpoint": path, "maxiter": 2})
    assert_refused(path, reason, **changes)


def test_a_damaged_file_is_refused_and_left_alone(path):
    minimize(**BOWL, method=sqp, options={"checkpoint": path, "maxiter": 2})
    good = path.read_bytes()
    with np.load(path) as file:
        arrays = dict(file)
    at = good.index(arrays["hess"].tobytes())
    flipped = good[:at] + bytes([good[at] ^ 1]) + good[at + 1 :]
    for content in (b"", b"my thesis", good[: len(good) // 2], good[:-1], flipped):
        path.write_bytes(content)
        assert_refused(path, "is damaged")
    for edited in (
        {"x": arrays["x"]},
        {**arrays, "x": arrays["x"][:2]},
        {**arrays, "x": np.array([{}])},  # It would need pickle.
        {name: array for name, array in arrays.items() if name != "digest"},
    ):
        np.savez(path, **edited)
        assert_refused(path, "is damaged")


def test_a_later_version_of_the_format_is_refused(path, monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr(core, "DENSE", 3)
        minimize(**BOWL, method=sqp, options={"checkpoint": path, "maxiter": 2})
    assert_refused(path, "version 3 .* cannot read")


def test_an_unusable_path_fails_before_the_first_call(tmp_path):
    with pytest.raises(FileNotFoundError, match="cannot be written"):
        minimize(pytest.fail, [0], method=sqp, options={"checkpoint": tmp_path / "no" / "run"})
    with pytest.raises(ValueError, match="is not a file"):
        minimize(pytest.fail, [0], method=sqp, options={"checkpoint": tmp_path})


def test_the_model_may_change_the_working_directory(tmp_path, monkeypatch):
    (tmp_path / "work").mkdir()
    monkeypatch.chdir(tmp_path)
    problem = {**BOWL, "fun": lambda x: os.chdir(tmp_path / "work") or bowl(x)}
    minimize(**problem, method=sqp, options={"checkpoint": "run.ckpt"})
    assert (tmp_path / "run.ckpt").exists()


def later_release(path, monkeypatch):
    monkeypatch.setattr(scipy_sqp_ext, "__version__", "99")


def same_version_with_other_fields(path, monkeypatch):
    monkeypatch.setattr(scipy_sqp_ext, "__version__", "0.1.0")
    header = archive.read(path)[0]
    assert "'0.1.0'" in header["settings"]
    assert '"best_f":' in json.dumps(header["snapshot"])


@pytest.mark.parametrize("change", [None, same_version_with_other_fields])
def test_the_kept_file_of_version_1_resumes(change, path, monkeypatch):
    shutil.copy(DATA / "checkpoint-1.npz", path)
    if change:
        change(path, monkeypatch)
    with np.load(path) as file:
        paid = {x.tobytes() for x in file["objective.x"]}
        iterates, count = file["history.x"], file["objective.count"]
    calls, problem = [], dict(SAMPLE["PROBLEM"])
    problem["fun"] = counted(problem["fun"], calls)
    result = minimize(**problem, options={"checkpoint": path, "history": True})
    assert result.success
    assert result.fun == pytest.approx(HS71_OPTIMUM, rel=1e-7)
    assert [iterate.nit for iterate in result.history] == list(range(result.nit + 1))
    assert result.nit > SAMPLE["ITERATIONS"] == len(iterates) - 1
    np.testing.assert_array_equal([h.x for h in result.history[: len(iterates)]], iterates)
    assert calls[0] == iterates[-1].tobytes()
    assert paid.isdisjoint(calls[1:])
    assert result.nfev == count + len(calls) - 1


def test_the_core_alone_keeps_what_was_learnt(method, path, monkeypatch):
    problem = problems.load("HS100")
    whole = problem.solve(method)
    cut = problem.solve(method, checkpoint=path, maxiter=whole.nit - 2)
    afresh = minimize(**{**problem.arguments(), "x0": np.load(path)["x"]}, method=method)
    later_release(path, monkeypatch)
    resumed = problem.solve(method, checkpoint=path)
    assert resumed.success
    assert resumed.fun == pytest.approx(problem.optimum, rel=1e-7)
    assert 0 <= resumed.nit - cut.nit < afresh.nit


def test_derivatives_may_change_between_runs(path):
    problem = {"fun": rosen, "x0": [-1.2, 1], "method": sqp}
    minimize(**problem, options={"checkpoint": path, "maxiter": 5})
    result = minimize(**problem, jac=rosen_der, options={"checkpoint": path})
    assert result.x == pytest.approx([1, 1], abs=1e-5)


def test_the_digest_is_as_documented():
    with np.load(DATA / "checkpoint-1.npz") as file:
        total = hashlib.sha256()
        for name in sorted(set(file) - {"digest"}):
            total.update(f"{name}{list(file[name].shape)}".encode() + file[name].tobytes())
        assert total.hexdigest() == file["digest"].tobytes().decode()


def test_a_snapshot_takes_only_listed_classes():
    @dataclass
    class Pair:
        first: object
        second: object

    shared = np.arange(3.0)
    tree, arrays = snapshot.freeze(Pair(shared, (shared, np.float64(2), 2.0)), {"Pair": Pair})
    pair = snapshot.thaw(json.loads(json.dumps(tree)), arrays, {"Pair": Pair})
    assert pair.first is pair.second[0]
    assert list(map(type, pair.second)) == [np.ndarray, np.float64, float]
    with pytest.raises(snapshot.OtherLayoutError):
        snapshot.thaw(tree, arrays, {})
    with pytest.raises(TypeError, match=r"cannot store state\.first"):
        snapshot.freeze(Pair(print, None), {"Pair": Pair})
