"""One live run to a path."""

import errno
import multiprocessing
import os
import time
from concurrent.futures import ThreadPoolExecutor

import pytest
from scipy.optimize import minimize, rosen

from scipy_sqp_ext import sqp
from scipy_sqp_ext.interface.checkpoint import lock

pytestmark = pytest.mark.filterwarnings("ignore:.*multi-threaded.*fork:DeprecationWarning")
needs_fork = pytest.mark.skipif(os.name != "posix", reason="needs fork")


@pytest.fixture
def path(tmp_path):
    return tmp_path / "run.npz"


def solve(path, fun=rosen, callback=None, **options):
    options = {"checkpoint": path, "maxiter": 3, **options}
    return minimize(fun, [-1.2, 1], method=sqp, callback=callback, options=options)


def assert_in_use(path):
    with pytest.raises(ValueError, match=r"run\.npz is in use by another run"):
        solve(path, pytest.fail)


def in_a_fork(action, *arguments):
    child = multiprocessing.get_context("fork").Process(target=action, args=arguments)
    child.start()
    return child


def test_another_thread_is_refused_under_any_spelling(path, monkeypatch):
    monkeypatch.chdir(path.parent)

    def intrude(x):
        with ThreadPoolExecutor(1) as pool:
            pool.submit(assert_in_use, path.name).result()
        solve(path.with_name("other.npz"))

    assert solve(path, callback=intrude).nit == 3
    assert solve(path, maxiter=4).nit == 4
    assert sorted(os.listdir(path.parent)) == ["other.npz", path.name]


@needs_fork
def test_another_process_is_refused_even_after_a_thread_was(path):
    def intrude(x):
        assert_in_use(path)
        child = in_a_fork(assert_in_use, path)
        child.join()
        assert child.exitcode == 0

    assert solve(path, callback=intrude).nit == 3


@needs_fork
def test_a_killed_run_leaves_no_lock_though_its_fork_lives_on(path):
    reader, writer = multiprocessing.Pipe(duplex=False)

    def fork_and_wait(x):
        if orphan := os.fork():
            writer.send(orphan)
        time.sleep(60)
        os._exit(0)

    run = in_a_fork(solve, path, rosen, fork_and_wait)
    assert reader.poll(20)
    orphan = reader.recv()
    try:
        assert_in_use(path)
        run.kill()
        os.waitid(os.P_PID, run.pid, os.WEXITED | os.WNOWAIT)
        assert solve(path).nit == 3
    finally:
        run.kill()
        os.kill(orphan, 9)
        run.join()
    assert os.listdir(path.parent) == [path.name]


@needs_fork
def test_processes_that_race_for_the_lock_never_share_it(path):
    def contend():
        for _ in range(500):
            try:
                with lock.sole_use(path):
                    path.mkdir()
                    path.rmdir()
            except ValueError:
                pass

    children = [in_a_fork(contend) for _ in range(3)]
    for child in children:
        child.join()
    assert [child.exitcode for child in children] == [0, 0, 0]


@pytest.mark.parametrize("error", [ZeroDivisionError, KeyboardInterrupt])
def test_an_exception_frees_the_path(path, error):
    def fail(x):
        raise error

    with pytest.raises(error):
        solve(path, callback=fail)
    assert set(os.listdir(path.parent)) <= {path.name}
    assert solve(path).nit == 3


def test_a_file_system_without_locks_does_not_cost_the_run(path, monkeypatch):
    def unsupported(descriptor):
        raise OSError(errno.ENOLCK, "No locks available")

    monkeypatch.setattr(lock, "_lock", unsupported)
    assert solve(path, callback=lambda x: assert_in_use(path)).nit == 3
    assert os.listdir(path.parent) == [path.name]


@needs_fork
def test_the_last_run_may_remove_the_marker_just_as_it_is_locked(path, monkeypatch):
    real = lock._lock

    def too_late(descriptor):
        monkeypatch.setattr(lock, "_lock", real)
        os.unlink(f"{path}{lock.SUFFIX}")
        real(descriptor)

    monkeypatch.setattr(lock, "_lock", too_late)
    with lock.sole_use(path):
        child = in_a_fork(assert_in_use, path)
        child.join()
    assert child.exitcode == 0
