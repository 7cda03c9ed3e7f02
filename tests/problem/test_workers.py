import multiprocessing
import os
import subprocess
import sys
import threading
import time
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from functools import partial

import numpy as np
import pytest
from scipy.optimize import NonlinearConstraint, minimize, rosen

from scipy_sqp_ext import fsqp, sqp

pytestmark = pytest.mark.filterwarnings("ignore:.*multi-threaded.*fork:DeprecationWarning")

BALL = NonlinearConstraint(np.linalg.norm, -np.inf, 1.5)


def solve(method, fun=rosen, constraints=BALL, **options):
    return minimize(fun, [0.5, 0.4, 0.3], method=method, constraints=constraints, options=options)


def assert_as_serial(method, workers, **arguments):
    shared, serial = solve(method, workers=workers, **arguments), solve(method, **arguments)
    assert serial.success
    np.testing.assert_equal(shared, serial)


def signed(folder, fun, x):
    """Leave this process's number in the folder."""
    (folder / str(os.getpid())).touch()
    return fun(x)


def squares(x):
    return np.sum(x * x)


def test_processes_give_the_serial_result_and_are_stopped(method):
    assert_as_serial(method, 2)
    assert not multiprocessing.active_children()


def test_threads_give_the_serial_result(method):
    with ThreadPoolExecutor(2) as pool:
        assert_as_serial(method, pool.map)


@pytest.mark.parametrize("scheme", ["2-point", "3-point", "cs"])
def test_every_scheme_is_shared_out(scheme):
    threads = set()

    def ball(x):
        threads.add(threading.get_ident())
        return 2 - squares(x)

    problem = {"fun": lambda x: squares(x - 1), "constraints": {"type": "ineq", "fun": ball}}
    with ThreadPoolExecutor(2) as pool:
        assert_as_serial(sqp, pool.map, finite_diff=scheme, **problem)
    assert len(threads) > 1


@pytest.mark.parametrize("workers", [2, -1])
def test_objective_and_constraints_both_leave_this_process(tmp_path, workers):
    folders = [tmp_path / "fun", tmp_path / "constraint"]
    for folder in folders:
        folder.mkdir()
    ball = NonlinearConstraint(partial(signed, folders[1], np.linalg.norm), -np.inf, 1.5)
    solve(fsqp, partial(signed, folders[0], rosen), ball, workers=workers, maxiter=2)
    assert all(len(os.listdir(folder)) > 1 for folder in folders)


@pytest.mark.parametrize("kind", [multiprocessing.Pool, ProcessPoolExecutor])
def test_a_pool_of_the_users_with_a_constraint_that_it_cannot_receive(kind):
    ball = {"type": "ineq", "fun": lambda x, _: 2 - x @ x, "args": [threading.Lock()]}
    with kind(2) as pool:
        assert_as_serial(sqp, pool.map, constraints=ball)


def test_an_objective_that_cannot_be_sent_gets_a_warning():
    with pytest.warns(RuntimeWarning, match="cannot be sent to the workers") as caught:
        assert_as_serial(sqp, 2, fun=lambda x, lock=threading.Lock(): rosen(x))  # noqa: B008
    assert caught[0].filename == __file__


def fails_in_a_worker(x):
    if multiprocessing.parent_process():
        raise ZeroDivisionError("the mesh collapsed")
    return rosen(x)


def test_an_exception_in_a_worker_propagates():
    with pytest.raises(ZeroDivisionError, match="the mesh collapsed"):
        solve(sqp, fails_in_a_worker, workers=2)
    assert not multiprocessing.active_children()


def test_maxfev_holds_with_workers():
    calls = []
    with ThreadPoolExecutor(2) as pool:
        result = solve(sqp, lambda x: calls.append(x) or rosen(x), workers=pool.map, maxfev=14)
    assert result.status == 10
    assert result.nfev == len(calls) <= 14


def sleeps_in_a_worker(x):
    if multiprocessing.parent_process():
        time.sleep(60)
    return rosen(x)


def test_max_time_does_not_wait_for_the_workers():
    started = time.monotonic()
    assert solve(sqp, sleeps_in_a_worker, workers=2, max_time=0.3).status == 11
    assert time.monotonic() - started < 1.3
    assert not multiprocessing.active_children()


def test_a_map_that_insists_on_arrays():
    assert_as_serial(sqp, lambda task, points: np.array([task(x.copy()) for x in points]))


SCRIPT = """
import multiprocessing, os
from scipy.optimize import minimize
from scipy_sqp_ext import sqp

if __name__ == "__main__":
    def fun(x):  # A spawned process imports the script, and does not get this far.
        os.write(1, b"here " if multiprocessing.parent_process() is None else b"there ")
        return (x[0] - 1) ** 2

    multiprocessing.set_start_method("spawn")
    assert minimize(fun, [0.0], method=sqp, options={"workers": 2}).success
"""


def test_spawned_processes_get_a_function_that_they_cannot_import(tmp_path):
    (tmp_path / "script.py").write_text(SCRIPT)
    command = [sys.executable, "-W", "error", tmp_path / "script.py"]
    done = subprocess.run(command, capture_output=True, text=True, timeout=60)
    assert (done.returncode, done.stderr) == (0, "")
    assert set(done.stdout.split()) == {"here", "there"}


def test_a_map_that_drops_results_is_named():
    with pytest.raises(ValueError, match="workers must work like map"):
        solve(sqp, workers=lambda task, points: [task(points[0])])


@pytest.mark.skipif(multiprocessing.get_start_method() != "fork", reason="needs inherited pipes")
def test_workers_do_not_outlive_a_killed_run():
    reader, writer = multiprocessing.Pipe(duplex=False)

    def wait(x):
        writer.send("iterated")
        time.sleep(60)

    options = {"method": sqp, "callback": wait, "options": {"workers": 2}}
    run = multiprocessing.Process(target=minimize, args=(rosen, [0, 0]), kwargs=options)
    run.start()
    writer.close()
    assert reader.recv() == "iterated"
    run.kill()
    run.join()
    # The pipe ends only when the last process that inherited it has gone.
    assert reader.poll(20)
    with pytest.raises(EOFError):
        reader.recv()


@pytest.mark.filterwarnings("ignore::DeprecationWarning", "ignore::ResourceWarning")
def test_a_dask_cluster_gives_the_serial_result(tmp_path):
    distributed = pytest.importorskip("distributed")
    folder, here = tmp_path / "signatures", os.getpid()
    folder.mkdir()

    def fun(x):  # dask can send closures.
        (folder / str(os.getpid())).touch()
        return (x[0] - 2) ** 2 + np.sum(np.diff(x) ** 2)

    cluster = distributed.LocalCluster(
        n_workers=2,
        threads_per_worker=1,
        host="127.0.0.1",
        dashboard_address=None,
        local_directory=str(tmp_path),
        scheduler_kwargs={"dashboard": False, "dashboard_address": "127.0.0.1:0"},
    )
    with cluster, distributed.Client(cluster) as client:
        assert_as_serial(sqp, client.map, fun=fun)
    assert set(os.listdir(folder)) - {str(here)}
