"""Where difference probes are evaluated."""

from __future__ import annotations

import os
import pickle
from collections.abc import Callable, Iterable
from functools import partial
from typing import TYPE_CHECKING, Any, Protocol

if TYPE_CHECKING:
    from concurrent.futures import Executor

Map = Callable[[Callable[[Any], Any], Iterable[Any]], Iterable[Any]]


class HasTask(Protocol):
    """Something with work to share out."""

    @property
    def task(self) -> Callable[[Any], Any]:
        """The function that the workers would call."""
        ...


class Workers:
    """The option ``workers``: nothing, a number of processes, or a map-like callable."""

    def __init__(self, workers: int | Map | None = None) -> None:
        self._workers = None if workers == 1 else workers
        self._pool: Executor | None = None
        self._accepted: dict[HasTask, bool] = {}
        self.is_serial = self._workers is None

    def accept(self, work: HasTask) -> bool:
        """Whether the workers can run this task.

        SLSQP shares out only the objective, so working code may have lambdas that no process
        pool can receive. Those run here instead.
        """
        if self._workers is None:
            return False
        if work not in self._accepted:
            task = work.task
            self._accepted[work] = _succeeds(lambda: pickle.dumps(task)) or (
                # Threads need no pickle and dask has its own, so send the task without running it.
                callable(self._workers) and _succeeds(lambda: self.map(partial(_hold, task), [0]))
            )
        return self._accepted[work]

    def map(self, task: Callable[[Any], Any], points: Iterable[Any]) -> list[Any]:
        """The results in order."""
        points = list(points)
        if not callable(self._workers):
            self._pool = self._pool or _start_processes(self._workers)
            return list(self._pool.map(task, points))
        results = list(self._workers(task, points)) if points else []
        if len(results) != len(points):
            raise ValueError(
                f"workers must work like map, but it gave {len(results)} results for "
                f"{len(points)} points."
            )
        # dask's Client.map gives futures.
        return [item.result() if hasattr(item, "result") else item for item in results]

    def close(self) -> None:
        """Stop the processes that were started here."""
        if self._pool is not None:
            self._pool.shutdown(cancel_futures=True)


def _start_processes(count: int | None) -> Executor:
    from concurrent.futures import ProcessPoolExecutor

    if count == -1:
        count = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else None
    return ProcessPoolExecutor(count, initializer=_end_with_parent)


def _end_with_parent() -> None:
    """A pool's processes would otherwise wait for ever for work from a run that was killed."""
    from multiprocessing import parent_process
    from threading import Thread

    def watch() -> None:
        if parent := parent_process():
            parent.join()
            os._exit(1)

    Thread(target=watch, daemon=True).start()


def _hold(task: object, point: object) -> None:
    """Do nothing, in a worker that has received the task."""


def _succeeds(action: Callable[[], object]) -> bool:
    try:
        action()
    except Exception:  # Serialisers raise all kinds.
        return False
    return True
