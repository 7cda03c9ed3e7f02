"""The points of one call of `Workers.map`, and what has come back for them."""

from __future__ import annotations

import time
from collections.abc import Callable, Iterable
from typing import Any

from scipy_sqp_ext._kernels.interrupts import OutOfTimeError
from scipy_sqp_ext.problem.workers.parcel import Failure, Task

Map = Callable[[Task, Iterable[Any]], Iterable[Any]]
Keep = Callable[[int, Any], object]

LONGEST_WAIT = 0.1  # seconds; on Windows, Ctrl-C is noticed only between waits


class Batch:
    """Collects replies, and says when to stop waiting for more."""

    def __init__(self, points: list[Any], deadline: float, keep: Keep | None = None) -> None:
        self.points, self.deadline, self._keep = points, deadline, keep
        self.results: dict[int, Any] = {}
        self._error: BaseException | None = None

    def missing(self) -> list[int]:
        """The indices of the points that have no result."""
        return [index for index in range(len(self.points)) if index not in self.results]

    def receive(self, index: int, reply: Any) -> None:
        """Take a reply. An exception waits for `check`, so that results in hand are kept first."""
        if isinstance(reply, Failure):
            if self._error is None:
                self._error = reply.exception()
        elif index not in self.results:
            self.results[index] = reply
            if self._keep is not None:
                self._keep(index, reply)

    def check(self) -> float:
        """Raise if the batch must end, or else give the seconds to wait before asking again."""
        if self._error is not None:
            raise self._error
        left = self.deadline - time.monotonic()
        if left < 0:
            raise OutOfTimeError
        return min(left, LONGEST_WAIT)
