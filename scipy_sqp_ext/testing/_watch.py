"""Seeing what a solver asks of a problem, and stopping it when its time is up."""

import time
from collections.abc import Callable
from typing import Any

from ._problem import Array, Problem, wrapped


class OutOfTime(BaseException):
    """Ends a run from inside a function. No solver's ``except Exception`` can swallow it."""


def watched(
    problem: Problem, seconds: float, see: Callable[[Array, int, int | None], None]
) -> Problem:
    """Call ``see(x, order, index)`` before each evaluation; raise OutOfTime after `seconds`."""
    deadline = time.perf_counter() + seconds

    def wrap(function: Callable[..., Any], order: int, index: int | None) -> Callable[..., Any]:
        def call(x: Array, *rest: Any) -> Any:
            if time.perf_counter() > deadline:
                raise OutOfTime
            see(x, order, index)
            return function(x, *rest)

        return call

    return wrapped(problem, wrap)
