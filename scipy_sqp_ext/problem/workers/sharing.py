"""The option ``workers``: which tasks can be shared out, and in what form."""

from __future__ import annotations

import math
import pickle
from collections.abc import Iterable
from functools import partial
from typing import Any, Protocol

from scipy_sqp_ext.problem.workers.batch import Batch, Keep, Map
from scipy_sqp_ext.problem.workers.parcel import Parcel, Task, dumps_by_value

# By name first: that copies no globals, and leaves each worker those that it has set up.
SERIALISERS = (pickle.dumps, dumps_by_value)


class HasTask(Protocol):
    """Something with work to share out."""

    @property
    def task(self) -> Task:
        """The function that the workers would call."""
        ...


class Pool(Protocol):
    """Somewhere to evaluate."""

    def run(self, parcel: Parcel, batch: Batch) -> None:
        """Give the batch a reply for each point that it lacks, unless its `check` raises first."""
        ...

    def close(self) -> None:
        """Stop what was started for this solve."""
        ...


class Workers:
    """The option ``workers``: nothing, a number of processes, or a map-like callable."""

    def __init__(self, workers: int | Map | None = None) -> None:
        self._pool = None if workers is None or workers == 1 else _pool_for(workers)
        self.is_serial = self._pool is None
        self._accepted: dict[HasTask, bool] = {}

    def __enter__(self) -> Workers:
        return self

    def __exit__(self, *raised: object) -> None:
        self.close()

    def accept(self, work: HasTask, deadline: float = math.inf) -> bool:
        """Whether the workers can run this task. It is sent to one of them once, and not run.

        SLSQP shares out only the objective, so working code may have constraints that no process
        can receive. Those run here instead.
        """
        if self._pool is None:
            return False
        if work not in self._accepted:
            batch = Batch([0], deadline)
            try:
                self._send(partial(_hold, work.task), batch)
                self._accepted[work] = not batch.missing()
            except Exception:
                # Time is up, the pool is broken, or the map takes only real points. None of that
                # speaks against the task, and `map` will report what matters.
                self._accepted[work] = True
        return self._accepted[work]

    def map(
        self,
        task: Task,
        points: Iterable[Any],
        deadline: float = math.inf,
        keep: Keep | None = None,
    ) -> list[Any]:
        """The results in order.

        ``keep(index, result)`` is called in this thread, once for each result, in order of
        arrival. It has had all that were finished when this ends with the task's exception, with
        Ctrl-C, or with `OutOfTimeError` at the `deadline` (of `time.monotonic`).
        """
        batch = Batch(list(points), deadline, keep)
        self._send(task, batch)
        for index in batch.missing():  # No worker could take these.
            batch.check()
            batch.receive(index, task(batch.points[index]))
        return [batch.results[index] for index in range(len(batch.points))]

    def close(self) -> None:
        """Stop the processes that were started here."""
        if self._pool is not None:
            self._pool.close()

    def _send(self, task: Task, batch: Batch) -> None:
        """Offer the task in one form after another, until every point has been taken."""
        for dumps in SERIALISERS:
            if self._pool is not None and batch.missing():
                batch.check()
                self._pool.run(Parcel(task, dumps), batch)
        if batch.missing():
            batch.check()


def _pool_for(workers: int | Map) -> Pool:
    # Imported on use, because multiprocessing is slow to load.
    from scipy_sqp_ext.problem.workers.processes import Processes
    from scipy_sqp_ext.problem.workers.users_map import pool_behind

    return pool_behind(workers) if callable(workers) else Processes(workers)


def _hold(task: object, point: object) -> None:
    """Do nothing, in a worker that has received the task."""
