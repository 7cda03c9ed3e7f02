"""Processes that last for one solve.

The standard library's pools will not do: `ProcessPoolExecutor` cannot stop an evaluation that is
under way, and `multiprocessing.Pool` waits for ever for a process that has crashed.
"""

from __future__ import annotations

import multiprocessing
import os
import signal
import sys
import time
from collections import deque
from concurrent.futures.process import BrokenProcessPool
from contextlib import suppress
from multiprocessing.connection import wait
from threading import Thread
from typing import Any

import numpy as np

from scipy_sqp_ext.problem.workers.batch import Batch
from scipy_sqp_ext.problem.workers.parcel import Parcel

# The seconds that a process has to end by itself, before it is killed.
GRACE_WHEN_BUSY, GRACE_WHEN_IDLE = 0.3, 5.0


class Processes:
    """Starts processes as they are needed, and gives each one point at a time."""

    def __init__(self, count: int) -> None:
        self._count = _cores() if count == -1 else count
        self._workers: list[_Worker] = []
        self._settings: dict[str, Any] = dict(np.geterr())

    def run(self, parcel: Parcel, batch: Batch) -> None:
        """Evaluate the batch's missing points. If it ends early, so do the processes."""
        waiting = deque(batch.missing() if parcel.pickled else ())
        try:
            while len(self._workers) < min(self._count, len(waiting)):
                batch.check()
                with np.errstate(**self._settings):  # A fork inherits the caller's, not ours.
                    self._workers.append(_Worker())
            while waiting or any(worker.index is not None for worker in self._workers):
                seconds = batch.check()
                for worker in self._workers:
                    if waiting and worker.is_idle:
                        index = waiting.popleft()
                        worker.begin(index, parcel, batch.points[index])
                wait([worker.pipe for worker in self._workers], seconds)
                for worker in self._workers:
                    worker.collect(batch)
        except BaseException:
            try:
                for worker in self._workers:
                    with suppress(BrokenProcessPool):
                        worker.collect(batch)
            finally:
                self.close()
            raise

    def close(self) -> None:
        """Stop all processes."""
        workers, self._workers = self._workers, []
        is_busy = any(worker.index is not None for worker in workers)
        end = time.monotonic() + (GRACE_WHEN_BUSY if is_busy else GRACE_WHEN_IDLE)
        try:
            for worker in workers:
                worker.dismiss()
            for worker in workers:
                worker.process.join(max(end - time.monotonic(), 0))
        finally:
            for worker in workers:
                worker.process.kill()
                worker.process.join()
                worker.pipe.close()


class _Worker:
    """One process. While it is starting, it is neither idle nor has it a point's `index`."""

    def __init__(self) -> None:
        self.index: int | None = None
        self.is_idle = self._is_reading = False
        self.pipe, far_end = multiprocessing.Pipe()
        with far_end:
            self.process = multiprocessing.Process(target=_serve, args=(far_end,))
            self.process.start()

    def begin(self, index: int, parcel: Parcel, point: Any) -> None:
        self.index, self.is_idle = index, False
        with suppress(ConnectionError):  # `collect` reports a process that has died.
            self.pipe.send((parcel, point))

    def collect(self, batch: Batch) -> None:
        """Pass on the reply, if there is one."""
        if self._is_reading:  # Ctrl-C cut the last message short.
            return
        try:
            # A child of the process may hold the pipe open after its death.
            if not self.pipe.poll() and self.process.is_alive():
                return
            if not self.pipe.poll():
                raise EOFError
            self._is_reading = True
            reply = self.pipe.recv()
        except (EOFError, OSError):
            self.process.join(GRACE_WHEN_BUSY)
            raise BrokenProcessPool(
                f"A process of `workers` died with exit code {self.process.exitcode}. Either a "
                'function crashed it, or the script lacks `if __name__ == "__main__":`.'
            ) from None
        index, self.index, self.is_idle, self._is_reading = self.index, None, True, False
        if index is not None:
            batch.receive(index, reply)

    def dismiss(self) -> None:
        if self.is_idle:
            with suppress(ConnectionError):
                self.pipe.send(None)
        else:
            self.process.terminate()


def _cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def _serve(pipe: Any) -> None:
    """Say that the process is ready, and then answer each request."""
    is_dismissed = False

    def unwind(*_: object) -> None:
        # As an exception, so that the model can stop its own programs and remove its files.
        nonlocal is_dismissed
        is_dismissed = True
        sys.exit()

    # Ctrl-C is the parent's to handle. With SIG_IGN, programs that the model runs would miss it.
    signal.signal(signal.SIGINT, lambda *_: None)
    signal.signal(signal.SIGTERM, unwind)
    Thread(target=_end_with_parent, daemon=True).start()
    with suppress(EOFError, ConnectionError):
        pipe.send(None)
        while not is_dismissed and (request := pipe.recv()):
            task, point = request
            pipe.send(task(point))


def _end_with_parent() -> None:
    """A process would otherwise wait for ever for work from a run that was killed."""
    if parent := multiprocessing.parent_process():
        parent.join()
        os._exit(1)
