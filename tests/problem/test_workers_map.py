"""`Workers` by itself: what reaches the workers, and what an early end keeps."""

import multiprocessing
import os
import signal
import subprocess
import sys
import threading
import time
import types
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from concurrent.futures.process import BrokenProcessPool
from contextlib import ExitStack, closing
from dataclasses import dataclass
from functools import partial
from pathlib import Path

import pytest

from scipy_sqp_ext._kernels.interrupts import OutOfTimeError
from scipy_sqp_ext.problem.workers import Workers

pytestmark = [
    pytest.mark.filterwarnings("ignore:.*multi-threaded.*fork:DeprecationWarning"),
    pytest.mark.skipif(multiprocessing.get_start_method() != "fork", reason="slow without fork"),
]

PATIENCE = 20  # seconds after which a test fails, and does not hang
IN_PROCESSES = ["ours", "Pool", "ProcessPoolExecutor", "wrapped Pool"]
IN_THREADS = ["ThreadPoolExecutor", "wrapped threads", "futures"]
STREAMING = [kind for kind in IN_PROCESSES + IN_THREADS if kind != "wrapped Pool"]


@dataclass(eq=False)
class Work:
    task: object


def option(kind, stack):
    if kind == "ours":
        return 2
    if kind.endswith("Pool"):
        pool = stack.enter_context(multiprocessing.Pool(2))
        return pool.map if kind == "Pool" else lambda *arguments: pool.map(*arguments)
    executor = ProcessPoolExecutor if kind == "ProcessPoolExecutor" else ThreadPoolExecutor
    pool = stack.enter_context(executor(2))
    if kind == "futures":
        return lambda task, points: [pool.submit(task, point) for point in points]
    return (lambda *arguments: list(pool.map(*arguments))) if "wrapped" in kind else pool.map


@pytest.fixture
def workers(request, tmp_path):
    """Two workers that are already running."""
    with ExitStack() as stack:
        workers = stack.enter_context(closing(Workers(option(request.param, stack))))
        assert workers.map(abs, [-1, -2]) == [1, 2]
        stack.callback((tmp_path / "released").touch)
        yield workers


def on(kinds):
    return pytest.mark.parametrize("workers", kinds, indirect=True)


def soon():
    return time.monotonic() + PATIENCE


def define(monkeypatch, name, source):
    """A module that exists in this process only, as a later cell of a notebook does."""
    module = sys.modules.get(name) or types.ModuleType(name)
    monkeypatch.setitem(sys.modules, name, module)
    namespace = {"__name__": name, "os": os}
    exec(source, namespace)
    for key in namespace.keys() - {"__name__", "__builtins__", "os"}:
        monkeypatch.setattr(module, key, namespace[key], raising=False)
    return module


WHERE = "def where(point): return point, os.getpid()"


@on(IN_PROCESSES)
def test_lambdas_and_functions_of_a_later_cell_run_in_the_workers(workers, monkeypatch):
    for task in (define(monkeypatch, "__main__", WHERE).where, lambda point: (point, os.getpid())):
        assert workers.accept(Work(task), soon())
        points, processes = zip(*workers.map(task, range(5), soon()), strict=True)
        assert points == (0, 1, 2, 3, 4)
        assert os.getpid() not in processes


@on(IN_PROCESSES)
def test_a_function_that_the_workers_cannot_import_runs_here(workers, monkeypatch):
    task = define(monkeypatch, "only_in_this_process", WHERE).where
    assert not workers.accept(Work(task), soon())
    assert workers.map(task, [7, 8], soon()) == [(7, os.getpid()), (8, os.getpid())]


@on(IN_THREADS)
def test_threads_take_what_cannot_be_pickled(workers):
    lock = threading.Lock()
    assert workers.accept(Work(lambda _: lock))
    assert threading.get_ident() not in workers.map(lambda _: lock and threading.get_ident(), [0])


def model(folder, point):
    """Points 1 to 3 are quick, 4 may fail, and the others last until they are released."""
    (folder / f"began {point}").touch()
    if point == 4 and (folder / "fail").exists():
        raise ZeroDivisionError("the mesh collapsed")
    end = soon()
    while point not in (1, 2, 3) and not (folder / "released").exists() and time.monotonic() < end:
        time.sleep(0.01)
    return -point


def interrupt_at(path):
    end = soon()
    while not path.exists() and time.monotonic() < end:
        time.sleep(0.01)
    signal.pthread_kill(threading.main_thread().ident, signal.SIGINT)


@on(STREAMING)
@pytest.mark.parametrize("ending", [OutOfTimeError, KeyboardInterrupt])
def test_an_early_end_is_prompt_and_keeps_what_was_finished(workers, ending, tmp_path):
    kept, started = [], time.monotonic()
    deadline = started + 0.3 if ending is OutOfTimeError else float("inf")
    if ending is KeyboardInterrupt:
        threading.Thread(target=interrupt_at, args=[tmp_path / "began 4"]).start()
    previous = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        with pytest.raises(ending):
            workers.map(partial(model, tmp_path), range(50), deadline, lambda *r: kept.append(r))
    finally:
        signal.signal(signal.SIGINT, previous)
    workers.close()
    assert time.monotonic() - started < 1.3
    assert sorted(kept) == [(1, -1), (2, -2), (3, -3)]
    (tmp_path / "released").touch()
    time.sleep(0.05)
    assert not (tmp_path / "began 5").exists()


@on(IN_PROCESSES + IN_THREADS)
def test_an_exception_keeps_what_was_finished(workers, tmp_path, request):
    kept = {}
    (tmp_path / "fail").touch()
    if "wrapped" in request.node.name:  # Such a map says nothing until its first point is done.
        threading.Timer(0.2, (tmp_path / "released").touch).start()
    started = time.monotonic()
    with pytest.raises(ZeroDivisionError, match="the mesh collapsed"):
        workers.map(partial(model, tmp_path), range(5), keep=kept.__setitem__)
    assert time.monotonic() - started < 1.3
    assert kept.items() >= {1: -1, 2: -2, 3: -3}.items()


@on(["wrapped Pool"])
def test_a_map_that_blocks_is_left_at_the_deadline(workers, tmp_path):
    started = time.monotonic()
    with pytest.raises(OutOfTimeError):
        workers.map(partial(model, tmp_path), [0, 5], started + 0.1)
    assert workers.accept(Work(abs), started + 0.2)  # The pool is still busy.
    assert time.monotonic() - started < 1.2


def test_the_built_in_map_stays_in_this_thread():
    threads = Workers(map).map(lambda _: threading.current_thread(), [0], soon())
    assert threads == [threading.current_thread()]


class MeshError(Exception):
    def __init__(self, cell, reason):  # It pickles, but does not unpickle.
        super().__init__(f"cell {cell} {reason}")


def collapse(point):
    raise MeshError(point, "collapsed")


@on(IN_PROCESSES)
def test_awkward_exceptions_arrive_as_themselves(workers, monkeypatch):
    with pytest.raises(MeshError, match="cell 3 collapsed"):
        workers.map(collapse, [3], soon())
    cell = define(monkeypatch, "__main__", "class Late(Exception): ...\ndef late(_): raise Late")
    with pytest.raises(cell.Late) as caught:
        workers.map(cell.late, [3], soon())
    assert "in late" in str(caught.value.__cause__)
    with pytest.raises(SystemExit, match="3"):
        workers.map(sys.exit, [3], soon())


@on(["ours"])
def test_a_crash_is_named(workers):
    with pytest.raises(BrokenProcessPool, match="exit code 7"):
        workers.map(os._exit, [7], soon())
    assert not multiprocessing.active_children()


def tidy(folder, point):
    try:
        subprocess.run(["sleep", str(PATIENCE)], check=True)
    finally:
        Path(folder, "tidied").touch()


def stubborn(folder, point):
    signal.signal(signal.SIGTERM, signal.SIG_IGN)  # as inside compiled code
    time.sleep(PATIENCE)


@on(["ours"])
def test_an_evaluation_may_tidy_up_but_not_go_on(workers, tmp_path):
    started = time.monotonic()
    with pytest.raises(OutOfTimeError):
        workers.map(lambda task: task(tmp_path, 0), [tidy, stubborn], started + 0.3)
    assert time.monotonic() - started < 1.3
    assert (tmp_path / "tidied").exists()
    assert not multiprocessing.active_children()
