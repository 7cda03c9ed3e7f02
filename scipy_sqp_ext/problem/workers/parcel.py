"""A task, and its exception, in a form that cannot break the pool that carries it.

`multiprocessing.Pool` waits for ever for a task, or a reply, that fails to unpickle. So both
travel as bytes, and are unpickled where the failure can be caught.
"""

from __future__ import annotations

import pickle
import traceback
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any

Task = Callable[[Any], Any]
Dumps = Callable[[Any], bytes]


class WorkerError(Exception):
    """Shows where in a worker an exception was raised, as that exception's cause."""


@dataclass(frozen=True)
class Failure:
    """The reply in place of a result: the task's pickled exception, or nothing if it never ran."""

    pickled: bytes = b""
    where: str = ""

    def exception(self) -> BaseException | None:
        """The task's exception. Without one that can be rebuilt, the point must be tried again."""
        try:
            error = pickle.loads(self.pickled)
        except Exception:  # Serialisers raise all kinds.
            return None
        error.__cause__ = WorkerError(f"\n{self.where}")
        return error


class Parcel:
    """Calls a task. It is serialised only if it leaves the process, and then only once.

    In this process it notes what it has `finished`, and starts nothing once it `is_withdrawn`.
    """

    def __init__(self, task: Task, dumps: Dumps) -> None:
        self._task, self._dumps = task, dumps
        self.finished: list[tuple[Any, Any]] = []
        self.is_withdrawn = False

    def __call__(self, point: Any) -> Any:
        """The task's result."""
        if self.is_withdrawn:
            return Failure()
        result = self._task(point)
        self.finished.append((point, result))
        return result

    def __reduce__(self) -> tuple[Any, ...]:
        return partial, (_open_and_call, self.pickled)

    @cached_property
    def pickled(self) -> bytes:
        """The task, or nothing if it cannot be serialised."""
        return _pickled(self._task, self._dumps)


def dumps_by_value(thing: Any) -> bytes:
    """Pickle with the code of lambdas, closures and whatever a script or notebook defines."""
    import cloudpickle

    return cloudpickle.dumps(thing)


def _pickled(thing: Any, dumps: Dumps) -> bytes:
    try:
        return dumps(thing)
    except Exception:
        return b""


def _open_and_call(pickled: bytes, point: Any) -> Any:
    """What a `Parcel` does in another process."""
    try:
        task = pickle.loads(pickled)
    except (Exception, SystemExit):  # Importing a module runs it.
        return Failure()
    try:
        return task(point)
    except BaseException as error:  # A worker that exits would take the point with it.
        by_name = _pickled(error, pickle.dumps)
        return Failure(by_name or _pickled(error, dumps_by_value), traceback.format_exc())
