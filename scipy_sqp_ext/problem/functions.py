"""The user's functions, in the user's units: guarded, remembered and counted."""

from __future__ import annotations

import math
import time
from collections.abc import Callable, Sequence
from contextvars import copy_context
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from scipy_sqp_ext._typing import Matrix, Vector
from scipy_sqp_ext.problem.values import FLOAT, as_matrix, as_vector, precision_of
from scipy_sqp_ext.problem.workers import Workers

REMEMBERED_TRIALS = 64
REMEMBERED_PROBES = 14  # per variable: enough for every step length tried at one point
REMEMBERED_NUMBERS = 500_000  # a cap on either, for large problems
REMEMBERED_SLOPES = 4096


@dataclass(slots=True)
class Function:
    """The objective, or one constraint object ``lower <= fun(x) <= upper``.

    `jac` is a callable, or names a difference scheme; None asks for the default one. A linear
    constraint has `matrix` instead of callables. `rows` is its place among all rows.
    """

    name: str
    fun: Callable[..., Any] | None = None
    jac: Callable[..., Any] | str | None = None
    hess: Callable[..., Any] | None = None
    args: tuple[Any, ...] = ()
    lower: Any = -math.inf
    upper: Any = math.inf
    matrix: Matrix | None = None
    relative_step: Any = None
    start: int = 0
    size: int = 1

    @property
    def jac_name(self) -> str:
        """Its derivative's name in a message."""
        return "The value of jac" if self.name == "fun" else f"The Jacobian of {self.name}"

    @property
    def rows(self) -> slice:
        """Its place among all rows."""
        return slice(self.start, self.start + self.size)


class OutOfEvaluationsError(Exception):
    """Raised instead of an evaluation that `maxfev` does not allow."""


class OutOfTimeError(Exception):
    """Raised instead of an evaluation after `max_time`."""


Call = tuple[Callable[..., Any], tuple[Any, ...], int, int, str]


def _evaluate(calls: Sequence[Call], size: int, x: Vector) -> Vector:
    """All values at x. Each function gets its own x, and keeps no hold on the result."""
    values = np.empty(size)
    for fun, args, start, stop, name in calls:
        value = fun(x.copy(), *args)
        if isinstance(value, float) and stop - start == 1:
            values[start] = value
        elif type(value) is np.ndarray and value.dtype is FLOAT and value.shape == (stop - start,):
            values[start:stop] = value
        else:
            values[start:stop] = as_vector(value, stop - start, name)
    return values


def _evaluate_complex(calls: Sequence[Call], x: Vector) -> Vector:
    parts = []
    for fun, args, _, _, name in calls:
        value = np.ravel(fun(x.copy(), *args))
        if not np.iscomplexobj(value):
            raise ValueError(f"{name} is real for a complex x, so the scheme 'cs' cannot be used.")
        parts.append(value.imag)
    return np.concatenate(parts)


class Group:
    """Functions that are always called together, because one scheme differentiates them all."""

    def __init__(self, members: Sequence[Function], n: int, workers: Workers) -> None:
        self.members, self.workers = members, workers
        self.scheme = "given" if callable(members[0].jac) else members[0].jac
        self.size = 0
        self._calls: list[Call] = []
        for member in members:
            assert member.fun is not None
            stop = self.size + member.size
            name = f"The value of {member.name}"
            self._calls.append((member.fun, member.args, self.size, stop, name))
            self.size = stop
        first = members[0].start
        self.rows: slice | list[int] = slice(first, first + self.size)
        if members[-1].rows.stop != first + self.size:
            self.rows = [j for member in members for j in range(member.start, member.rows.stop)]

        self.as_caller = copy_context().run  # with the caller's floating-point settings
        self.count = 0
        self.most_calls = self.deadline = math.inf
        self.memory: dict[bytes, Vector] = {}
        wanted = REMEMBERED_TRIALS + (0 if self.scheme == "given" else REMEMBERED_PROBES * n)
        self._capacity = 4 + min(wanted, REMEMBERED_NUMBERS // (n + self.size))
        self._slopes: dict[bytes, Matrix] = {}
        self._slope_capacity = min(REMEMBERED_TRIALS, REMEMBERED_SLOPES // (n * self.size))

    def slopes_at(self, x: Vector) -> Matrix:
        """The Jacobian that the user gives, which the caller must not change."""
        key = x.tobytes()
        jacobian = self._slopes.get(key)
        if jacobian is None:
            jacobian = self._slopes[key] = np.empty((self.size, x.size))
            for member, (_, args, start, stop, _) in zip(self.members, self._calls, strict=True):
                assert callable(member.jac)
                value, shape = self.as_caller(member.jac, x.copy(), *args), (member.size, x.size)
                if not (
                    type(value) is np.ndarray and value.dtype is FLOAT and value.shape == shape
                ):
                    value = as_matrix(value, shape, member.jac_name)
                jacobian[start:stop] = value
            if len(self._slopes) > self._slope_capacity:
                del self._slopes[next(iter(self._slopes))]
        return jacobian

    def at(self, x: Vector) -> Vector:
        """The values at x, which the caller must not change."""
        key = x.tobytes()
        values = self.memory.get(key)
        if values is None:
            self._spend(1)
            values = self.as_caller(_evaluate, self._calls, self.size, x)
            self.remember(key, values)
        return values

    def measure_precision(self, x: Vector) -> float:
        """Make the first call of a lone function, and note the type that it computes in."""
        ((fun, args, _, size, name),) = self._calls
        self._spend(1)
        value = self.as_caller(fun, x.copy(), *args)
        self.remember(x.tobytes(), as_vector(value, size, name).copy())
        return precision_of(value)

    def at_each(self, points: Matrix) -> Matrix:
        """The values at each row of `points`, shared out among the workers."""
        if not self.workers.accept(self):
            return np.array([self.at(x) for x in points]).reshape(len(points), self.size)
        keys = [x.tobytes() for x in points]
        found = {key: self.memory[key] for key in keys if key in self.memory}
        missing = {key: x for key, x in zip(keys, points, strict=True) if key not in found}
        self._spend(len(missing))
        results = self.as_caller(self.workers.map, self.task, list(missing.values()))
        for key, values in zip(missing, results, strict=True):
            found[key] = values
            self.remember(key, values)
        return np.array([found[key] for key in keys]).reshape(len(points), self.size)

    def imaginary_parts(self, points: Matrix) -> Matrix:
        """The imaginary parts of the values at each row of complex `points`."""
        self._spend(len(points))
        apply = self.workers.map if self.workers.accept(self) else map
        parts = self.as_caller(lambda: list(apply(partial(_evaluate_complex, self._calls), points)))
        return np.array(parts).reshape(len(points), self.size)

    @property
    def task(self) -> Callable[[Vector], Vector]:
        """The evaluation alone, in a form that can be sent to another process."""
        return partial(_evaluate, self._calls, self.size)

    def remember(self, key: bytes, values: Vector) -> None:
        """Keep `values` for the point with the bytes `key`, in place of the oldest."""
        self.memory[key] = values
        if len(self.memory) > self._capacity:
            del self.memory[next(iter(self.memory))]

    def _spend(self, calls: int) -> None:
        if self.count + calls > self.most_calls:
            raise OutOfEvaluationsError
        # The first call is always made, so that there is something to return.
        if self.deadline < math.inf and self.count and time.monotonic() > self.deadline:
            raise OutOfTimeError
        self.count += calls
