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

from scipy_sqp_ext._kernels.calls import slopes_at, values_at
from scipy_sqp_ext._kernels.interrupts import OutOfTimeError
from scipy_sqp_ext._typing import Matrix, Vector
from scipy_sqp_ext.problem.values import as_matrix, as_vector, precision_of
from scipy_sqp_ext.problem.workers import Workers

REMEMBERED_TRIALS = 64
REMEMBERED_PROBES = 18  # per variable: enough for every step length tried at one point
REMEMBERED_NUMBERS = 500_000  # a cap on either, for large problems
REMEMBERED_SLOPES = 4096
SETTINGS_ARE_CONTEXT = np.lib.NumpyVersion(np.__version__).major >= 2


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
    def rows(self) -> slice:
        """Its place among all rows."""
        return slice(self.start, self.start + self.size)


class OutOfEvaluationsError(Exception):
    """Raised instead of an evaluation that `maxfev` does not allow."""


Call = tuple[Callable[..., Any], tuple[Any, ...], int, str]
"""A function, its further arguments, its number of values, and their name in a message."""


def _clean_slopes(value: Any, shape: tuple[int, int], name: str) -> Matrix:
    return as_vector(value, shape[1], name) if shape[0] == 1 else as_matrix(value, shape, name)


def callers_settings() -> Callable[..., Any]:
    """A way to call the user's code later under the floating-point settings that hold now."""
    if SETTINGS_ARE_CONTEXT:
        return copy_context().run
    settings: dict[str, Any] = dict(np.geterr())

    def run(function: Callable[..., Any], *arguments: Any) -> Any:
        with np.errstate(**settings):
            return function(*arguments)

    return run


def _evaluate_remotely(calls: Sequence[Call], size: int, x: Vector) -> Vector:
    # An array that has crossed a network may not be aligned.
    return values_at(calls, size, as_vector, np.array(x))


def _evaluate_complex(calls: Sequence[Call], x: Vector) -> Vector:
    parts = []
    for fun, args, _, name in calls:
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
        self._jac_calls: list[Call] = []
        for member in members:
            assert member.fun is not None
            name = f"The value of {member.name}"
            self._calls.append((member.fun, member.args, member.size, name))
            if callable(member.jac):
                name = (
                    "The value of jac" if member.name == "fun" else f"The Jacobian of {member.name}"
                )
                self._jac_calls.append((member.jac, member.args, member.size, name))
            self.size += member.size
        first = members[0].start
        self.rows: slice | list[int] = slice(first, first + self.size)
        if members[-1].start + members[-1].size != first + self.size:
            self.rows = [j for member in members for j in range(member.start, member.rows.stop)]

        self.as_caller = callers_settings()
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
            jacobian = self.as_caller(slopes_at, self._jac_calls, self.size, _clean_slopes, x)
            self._slopes[key] = jacobian
            if len(self._slopes) > self._slope_capacity:
                del self._slopes[next(iter(self._slopes))]
        return jacobian

    def at(self, x: Vector) -> Vector:
        """The values at x, which the caller must not change."""
        key = x.tobytes()
        values = self.memory.get(key)
        if values is None:
            if self.count + 1 > self.most_calls or self.deadline < math.inf:
                self._check_budget(1)
            self.count += 1
            values = self.as_caller(values_at, self._calls, self.size, as_vector, x)
            self.remember(key, values)
        return values

    def measure_precision(self, x: Vector) -> float:
        """Make the first call of a lone function, and note the type that it computes in."""
        ((fun, args, size, name),) = self._calls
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
        return partial(_evaluate_remotely, self._calls, self.size)

    def remember(self, key: bytes, values: Vector) -> None:
        """Keep `values` for the point with the bytes `key`, in place of the oldest."""
        self.memory[key] = values
        if len(self.memory) > self._capacity:
            del self.memory[next(iter(self.memory))]

    def _spend(self, calls: int) -> None:
        self._check_budget(calls)
        self.count += calls

    def _check_budget(self, calls: int) -> None:
        if self.count + calls > self.most_calls:
            raise OutOfEvaluationsError
        # The first call is always made, so that there is something to return.
        if self.deadline < math.inf and self.count and time.monotonic() > self.deadline:
            raise OutOfTimeError
