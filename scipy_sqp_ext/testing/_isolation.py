"""Calling a program's functions without the program noticing.

A forked copy of the process does that best: counters, caches and generators all stay as they were.
Where a fork is unsafe the work is done in place, and what can be put back is put back.
"""

import gc
import io
import logging
import os
import pickle
import random
import selectors
import signal
import stat
import sys
import threading
import warnings
from collections.abc import Callable
from contextlib import redirect_stderr, redirect_stdout, suppress
from typing import Any, NoReturn, TypeVar

import numpy as np

T = TypeVar("T")

HANG_AFTER_FORK = ("jax", "tensorflow")  # They compute in threads, which a fork does not copy.
SQLITE_FILES = ("-journal", "-wal", "-shm")

_in_place_lock = threading.Lock()  # The streams and generators are the whole process's.


def can_fork() -> bool:
    """Return whether a copy of this process can be expected to work."""
    return sys.platform == "linux" and not any(name in sys.modules for name in HANG_AFTER_FORK)


def unnoticed(work: Callable[[], T], seconds: float) -> T:
    """Return ``work()``. Raise an `OSError` if a copy dies, or after a wait of `seconds`."""
    if can_fork():
        return _in_a_copy(work, seconds)
    if not _in_place_lock.acquire(timeout=seconds):
        raise TimeoutError("another thread's check did not end")
    try:
        return _in_place(work)
    finally:
        _in_place_lock.release()


def _in_place(work: Callable[[], T]) -> T:
    pythons, numpys = random.getstate(), np.random.get_state(legacy=False)  # noqa: NPY002
    disabled, sink = logging.root.manager.disable, io.StringIO()
    logging.disable()
    try:
        with redirect_stdout(sink), redirect_stderr(sink):
            return _without_warnings(work)
    finally:
        logging.disable(disabled)
        random.setstate(pythons)
        np.random.set_state(numpys)  # noqa: NPY002


def _without_warnings(work: Callable[[], T]) -> T:
    """After `catch_warnings`, each warning that the program has shown once would be shown again."""
    filters: Any = warnings.filters
    ignore = ("ignore", None, Warning, None, 0)
    filters.insert(0, ignore)
    try:
        return work()
    finally:
        with suppress(ValueError):
            filters.remove(ignore)


def _in_a_copy(work: Callable[[], T], seconds: float) -> T:
    reader, writer = os.pipe()
    with open(reader, "rb") as answers, open(writer, "wb") as answer:
        child = _without_warnings(os.fork)  # Python warns of a fork beside threads.
        if child == 0:
            _serve(work, answer)
        try:
            answer.close()
            with selectors.DefaultSelector() as selector:
                selector.register(answers, selectors.EVENT_READ)
                if not selector.select(seconds):
                    raise ChildProcessError("the functions did not return in a copy of the process")
            return pickle.load(answers)
        except EOFError:
            raise ChildProcessError("the functions ended a copy of the process") from None
        finally:
            with suppress(ProcessLookupError, ChildProcessError):  # The program may reap children.
                os.kill(child, signal.SIGKILL)
                os.waitpid(child, 0)


def _serve(work: Callable[[], object], answer: io.BufferedWriter) -> NoReturn:
    try:
        gc.freeze()  # The program's garbage may have finalisers, which it must run itself.
        _detach_files(answer.fileno())
        if (torch := sys.modules.get("torch")) is not None:
            torch.set_num_threads(1)  # Its pool of threads is not copied.
        pickle.dump(_without_warnings(work), answer)
        answer.flush()
    finally:
        os._exit(0)


def _detach_files(kept: int) -> None:
    """Leave the program's terminal, logs, pipes and places in its input files alone."""
    numbers = {int(name) for name in os.listdir("/proc/self/fd")}
    for number in numbers - {kept}:
        with suppress(OSError):  # One of them was the listing's own.
            substitute = _substitute_for(number)
            os.dup2(substitute, number)
            os.close(substitute)


def _substitute_for(number: int) -> int:
    import fcntl

    link, mode = f"/proc/self/fd/{number}", fcntl.fcntl(number, fcntl.F_GETFL) & os.O_ACCMODE
    if mode != os.O_WRONLY and stat.S_ISREG(os.fstat(number).st_mode):
        if os.readlink(link).endswith(SQLITE_FILES) or os.pread(number, 6, 0) == b"SQLite":
            # It must fail. If it seemed to work, it would change memory that it shares with the
            # program's connection, and so corrupt the database.
            return os.open(os.devnull, os.O_PATH)
        if mode == os.O_RDONLY:
            own = os.open(link, os.O_RDONLY)
            os.lseek(own, os.lseek(number, 0, os.SEEK_CUR), os.SEEK_SET)
            return own
    return os.open(os.devnull, os.O_RDWR)
