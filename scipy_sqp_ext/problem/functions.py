"""The user's functions, in the user's units: guarded, remembered and counted."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from contextvars import copy_context
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from scipy_sqp_ext._kernels.calls import Caller, values_at
from scipy_sqp_ext._typing import Mask, Matrix, Vector
from scipy_sqp_ext.linalg.sparse import Sparse, stacked
from scipy_sqp_ext.problem.values import as_matrix, as_stored, as_vector, precision_of

REMEMBERED_TRIALS = 64
REMEMBERED_PROBES = 18  # per variable: enough for every step length tried at one point
REMEMBERED_NUMBERS = 500_000  # a cap on either, for large problems
REMEMBERED_SLOPES = 4096
SETTINGS_ARE_CONTEXT = np.lib.NumpyVersion(np.__version__).major >= 2


@dataclass(slots=True)
class Function:
    """The objective, or one constraint object ``lower <= fun(x) <= upper``.

    `jac` is a callable, or names a difference scheme; None asks for the default one. A linear
    constraint has `matrix` instead of callables. `sparsity` marks the entries of a differenced
    Jacobian that may be nonzero. `rows` is its place among all rows.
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
    keep_feasible: bool = False
    sparsity: Sparse | None = None
    start: int = 0
    size: int = 1

    @property
    def rows(self) -> slice:
        """Its place among all rows."""
        return slice(self.start, self.start + self.size)

    def check_limits(self) -> None:
        """Refuse limits that are neither one for all values nor one for each."""
        if {np.size(self.lower), np.size(self.upper)} - {1, self.size}:
            shapes = f"{np.shape(self.lower)} and {np.shape(self.upper)}"
            raise ValueError(
                f"{self.name} has {self.size} values, but lb and ub have shapes {shapes}."
            )


Call = tuple[Callable[..., Any], tuple[Any, ...], int, str]
"""A function, its further arguments, its number of values, and their name in a message."""


def _clean_slopes(value: Any, shape: tuple[int, int], name: str) -> Matrix:
    return as_vector(value, shape[1], name) if shape[0] == 1 else as_matrix(value, shape, name)


def _stored_slopes(calls: Sequence[Call], x: Vector) -> Matrix | Sparse:
    """The Jacobians, one below another. They are sparse if any of them is."""
    parts = []
    for jac, args, size, name in calls:
        part = as_stored(jac(x.copy(), *args), (size, x.size), name)
        parts.append(part.copy() if isinstance(part, np.ndarray) else part)
    if all(isinstance(part, np.ndarray) for part in parts):
        return np.concatenate(parts)
    return stacked(parts, x.size)


def callers_settings() -> Callable[..., Any]:
    """A way to call the user's code later under the floating-point settings that hold now."""
    if SETTINGS_ARE_CONTEXT:
        return copy_context().run
    settings: dict[str, Any] = dict(np.geterr())

    def run(function: Callable[..., Any], *arguments: Any) -> Any:
        with np.errstate(**settings):
            return function(*arguments)

    return run


class Group(Caller):
    """Functions that are called together: all that have a `jac`, or one that has none.

    It is group `number` of the `share` groups that divide the room for remembered values.
    """

    def __init__(
        self, members: Sequence[Function], n: int, number: int = 0, share: int = 1
    ) -> None:
        calls: list[Call] = []
        jac_calls: list[Call] = []
        for member in members:
            assert member.fun is not None
            name, args, size = member.name, member.args, member.size
            calls.append((member.fun, args, size, f"The value of {name}"))
            if callable(member.jac):
                name = "The value of jac" if name == "fun" else f"The Jacobian of {name}"
                jac_calls.append((member.jac, args, size, name))
        super().__init__(calls, jac_calls, callers_settings(), as_vector, _clean_slopes)
        self.members, self.number = members, number
        self.scheme = "given" if jac_calls else members[0].jac
        first, size = members[0].start, self.size
        self.rows: slice | list[int] = slice(first, first + size)
        if member.start + member.size != first + size:
            self.rows = [j for member in members for j in range(member.start, member.rows.stop)]
        wanted = REMEMBERED_TRIALS + (0 if jac_calls else REMEMBERED_PROBES * n)
        self.capacity = 4 + min(wanted, REMEMBERED_NUMBERS // (n + share * size))
        self.slope_capacity = min(REMEMBERED_TRIALS, REMEMBERED_SLOPES // (n * size))

    def keep_sparse(self, wish: bool) -> None:
        """Say whether a sparse Jacobian is to stay so. At first it is made dense."""
        self.read_sparse, self.slopes = _stored_slopes if wish else None, {}

    def first_call(self, x: Vector, key: bytes) -> float:
        """Call a lone function, and return the rounding unit of the type that it computes in."""
        ((fun, args, size, name),) = self.calls
        value = self.as_caller(fun, x.copy(), *args)
        self.count, self.last = self.count + 1, key
        self.remember(key, as_vector(value, size, name).copy())
        return precision_of(value)

    def constant_rows(self) -> Mask:
        """The rows that have had one value at all the points that it remembers."""
        values = np.array(list(self.memory.values()))
        return (values == values[:1]).all(axis=0)


@dataclass(frozen=True)
class Job:
    """Groups whose values at one point are a unit of work for a worker."""

    groups: tuple[Group, ...]

    @property
    def task(self) -> Callable[[Vector], Vector]:
        """The evaluation alone, in a form that can be sent to another process."""
        return partial(_evaluate, [call for group in self.groups for call in group.calls])


def _evaluate(calls: Sequence[Call], x: Vector) -> Vector:
    """The values, one after another. For a complex x, their imaginary parts."""
    if not np.iscomplexobj(x):
        # An array that has crossed a network may not be aligned.
        return values_at(calls, sum(call[2] for call in calls), as_vector, np.array(x))
    parts = []
    for fun, args, _, name in calls:
        value = np.ravel(fun(x.copy(), *args))
        if not np.iscomplexobj(value):
            raise ValueError(f"{name} is real for a complex x, so the scheme 'cs' cannot be used.")
        parts.append(value.imag)
    return np.concatenate(parts)
