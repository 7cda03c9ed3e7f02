"""The user's own workers, which can be left but not stopped."""

from __future__ import annotations

import math
import multiprocessing.pool
from collections import deque
from collections.abc import Callable
from concurrent.futures import Executor, Future, ProcessPoolExecutor
from contextlib import suppress
from contextvars import copy_context
from functools import partial
from queue import Empty, SimpleQueue
from threading import Thread
from typing import Any

from scipy_sqp_ext.problem.workers.batch import Batch, Map
from scipy_sqp_ext.problem.workers.parcel import Parcel

Submit = Callable[[Parcel, Any], Any]


def pool_behind(users_map: Map) -> StandardPool | AnyMap:
    """The best way to use a map-like callable."""
    method = getattr(users_map, "__func__", None)
    pool: Any = getattr(users_map, "__self__", None)
    # Neither kind of pool publishes its size. Without it, all points are queued at once.
    if method in (Executor.map, ProcessPoolExecutor.map):
        return StandardPool(pool.submit, getattr(pool, "_max_workers", math.inf))
    if method is multiprocessing.pool.Pool.map:
        return StandardPool(partial(_apply, pool), getattr(pool, "_processes", math.inf))
    return AnyMap(users_map)


class StandardPool:
    """A pool of the standard library, given a point only when it has a worker free.

    Its `map` would hold results back, and leave a queue running after an early end.
    """

    def __init__(self, submit: Submit, size: float) -> None:
        self._submit, self._size = submit, size

    def run(self, parcel: Parcel, batch: Batch) -> None:
        """Evaluate the batch's missing points."""
        waiting, futures = deque(batch.missing()), _Futures(batch)
        try:
            while waiting or futures.pending:
                seconds = batch.check()
                while waiting and len(futures.pending) < self._size:
                    index = waiting.popleft()
                    futures.add(index, self._submit(parcel, batch.points[index]))
                futures.collect(seconds)
        finally:
            parcel.is_withdrawn = True
            futures.abandon()

    def close(self) -> None:
        """The pool is the user's to close."""


class AnyMap:
    """Any other map, called once with all points. It gives results, or futures as dask's does."""

    def __init__(self, users_map: Map) -> None:
        self._map = users_map

    def run(self, parcel: Parcel, batch: Batch) -> None:
        """Evaluate the batch's missing points."""
        indices, futures = batch.missing(), _Futures(batch)
        points = [batch.points[index] for index in indices]
        # The built-in map asks for this thread, and gives way between evaluations.
        is_here = batch.deadline == math.inf or self._map is map
        mapped: Future[None] = Future()

        def feed() -> None:
            count = 0
            for count, item in enumerate(self._map(parcel, points), 1):
                if count <= len(indices):
                    futures.add(indices[count - 1], _as_future(item))
                if is_here and count < len(indices):
                    futures.collect(0)
                    batch.check()
            if count != len(indices):
                raise ValueError(
                    f"workers must work like map, but it gave {count} results for "
                    f"{len(indices)} points."
                )

        try:
            if is_here:
                _settle(mapped, feed)
            else:  # A map that blocks can be left at the deadline only from another thread.
                mapped.add_done_callback(futures.wake)
                Thread(target=copy_context().run, args=(_settle, mapped, feed), daemon=True).start()
            while not mapped.done():
                futures.collect(batch.check())
            mapped.result()
            futures.collect(0)
            while futures.pending:
                futures.collect(batch.check())
        except BaseException:
            parcel.is_withdrawn = True
            futures.abandon()
            # Threads may have finished points that their map still holds back.
            index_of = dict(zip(map(id, points), indices, strict=True))
            for point, result in parcel.finished.copy():
                if id(point) in index_of:
                    batch.receive(index_of[id(point)], result)
            raise

    def close(self) -> None:
        """The workers are the user's to close."""


class _Futures:
    """Passes the results of futures to a batch as they finish, in the thread that collects."""

    def __init__(self, batch: Batch) -> None:
        self.pending: dict[int, Any] = {}
        self._batch = batch
        self._done: SimpleQueue[int | None] = SimpleQueue()

    def add(self, index: int, future: Any) -> None:
        self.pending[index] = future
        future.add_done_callback(lambda _: self._done.put(index))

    def wake(self, _: object) -> None:
        self._done.put(None)

    def collect(self, seconds: float) -> None:
        """Wait so long for one result, and take any others that are ready."""
        while True:
            try:
                index = self._done.get(timeout=seconds)
            except Empty:
                return
            if index is not None:
                self._batch.receive(index, self.pending[index].result())
                del self.pending[index]
            seconds = 0

    def abandon(self) -> None:
        """Keep what is finished, and cancel the rest."""
        for index, future in self.pending.copy().items():
            with suppress(Exception):  # Another exception is already on its way.
                if future.done():
                    self._batch.receive(index, future.result())
                else:
                    future.cancel()


def _apply(pool: multiprocessing.pool.Pool, parcel: Parcel, point: Any) -> Future[Any]:
    future: Future[Any] = Future()
    future.set_running_or_notify_cancel()  # The pool cannot take a point back.
    pool.apply_async(parcel, (point,), {}, future.set_result, future.set_exception)
    return future


def _as_future(item: Any) -> Any:
    if hasattr(item, "add_done_callback"):
        return item
    future: Future[Any] = Future()
    future.set_result(item.result() if hasattr(item, "result") else item)
    return future


def _settle(future: Future[None], action: Callable[[], None]) -> None:
    try:
        action()
        future.set_result(None)
    except BaseException as error:
        future.set_exception(error)
