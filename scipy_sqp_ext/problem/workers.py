"""Where difference probes are evaluated."""

from __future__ import annotations

import os
import pickle
from collections.abc import Callable, Iterable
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
        self._accepted: dict[int, bool] = {}

    def accept(self, work: HasTask) -> bool:
        """Whether the workers can run this task.

        SLSQP shares out only the objective, so working code may have lambdas that no process
        pool can receive. Those run here instead.
        """
        if self._workers is None:
            return False
        if id(work) not in self._accepted:
            self._accepted[id(work)] = _succeeds(lambda: pickle.dumps(work.task)) or (
                callable(self._workers) and _succeeds(lambda: self.map(lambda x: x, [0]))
            )
        return self._accepted[id(work)]

    def map(self, task: Callable[[Any], Any], points: Iterable[Any]) -> list[Any]:
        """The results in order."""
        if callable(self._workers):
            results = self._workers(task, points)
            # dask's Client.map gives futures.
            return [item.result() if hasattr(item, "result") else item for item in results]
        if self._pool is None:
            from concurrent.futures import ProcessPoolExecutor

            self._pool = ProcessPoolExecutor(
                os.cpu_count() if self._workers == -1 else self._workers
            )
        return list(self._pool.map(task, points))

    def close(self) -> None:
        """Stop the processes that were started here."""
        if self._pool is not None:
            self._pool.shutdown(cancel_futures=True)


def _succeeds(action: Callable[[], object]) -> bool:
    try:
        action()
    except Exception:  # Serialisers raise all kinds.
        return False
    return True
