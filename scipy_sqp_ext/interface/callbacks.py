"""Calling a callback as its author expects, though nothing says which method it was written for.

SLSQP passes x, and ignores what comes back. trust-constr passes x and its state, and stops if the
answer is true. Both pass the state alone to a sole parameter named `intermediate_result`.
"""

from __future__ import annotations

import inspect
from collections.abc import Callable
from inspect import Parameter
from typing import Any

import numpy as np
from scipy.optimize import OptimizeResult

from scipy_sqp_ext._typing import Vector

Describe = Callable[[], OptimizeResult]
Listener = Callable[[Vector, Describe], bool]
"""Receives x and a way to get the whole iterate, and returns true to end the run."""

STATE_WORDS = frozenset({"state", "status", "res", "result", "info", "s", "st"})
MISSED_STATE = (IndexError, ValueError, TypeError, AttributeError)  # from reading absent `*args`


def listener_for(callback: Any) -> Listener:
    """Call `callback` in whichever of SciPy's conventions its signature asks for."""
    if not callable(callback):
        raise TypeError(f"callback must be callable, not {type(callback).__name__}.")
    tell = _convention(callback)

    def listen(x: Vector, describe: Describe) -> bool:
        try:
            return tell(x, describe)
        except StopIteration:
            return True

    return listen


def as_for_slsqp(callback: Any) -> Any:
    """A callback that is known to be SLSQP's, in a form that cannot be taken for another."""
    if not callable(callback):
        return callback

    def with_iterate(intermediate_result: OptimizeResult) -> None:
        callback(intermediate_result=intermediate_result)

    def with_x(x: Vector) -> None:
        callback(x)

    return with_iterate if _wants_iterate(_parameters(callback)) else with_x


def _parameters(callback: Callable[..., Any]) -> list[Parameter]:
    try:
        return list(inspect.signature(callback).parameters.values())
    except (TypeError, ValueError):  # Some built-in functions have no signature.
        return []


def _wants_iterate(parameters: list[Parameter]) -> bool:
    return [parameter.name for parameter in parameters] == ["intermediate_result"]


def _convention(callback: Callable[..., Any]) -> Listener:
    parameters = _parameters(callback)
    if _wants_iterate(parameters):
        return lambda x, describe: _is_true(callback(intermediate_result=describe()))
    positional = [p for p in parameters if p.kind in (p.POSITIONAL_ONLY, p.POSITIONAL_OR_KEYWORD)]
    if len(positional) >= 2:
        if _is_state(positional[1]):
            return lambda x, describe: bool(callback(x.copy(), describe()))
        return lambda x, describe: _is_true(callback(x.copy()))
    if any(p.kind is p.VAR_POSITIONAL for p in parameters):
        return _OpenEnded(callback)

    def with_x(x: Vector, describe: Describe) -> bool:
        callback(x.copy())
        return False

    return with_x


def _is_state(second: Parameter) -> bool:
    """An optional one may be SLSQP's way to carry data, as in ``lambda x, log=log: ...``."""
    words = second.name.lower().split("_")
    return second.default is second.empty or (
        second.default is None and not STATE_WORDS.isdisjoint(words)
    )


def _is_true(answer: Any) -> bool:
    """Under SLSQP a callback may return anything by chance, such as a count from `write`."""
    return answer is True or answer is np.True_


class _OpenEnded:
    """A callback with `*args`. It gets x alone, until it fails for want of the state."""

    def __init__(self, callback: Callable[..., Any]) -> None:
        self.callback, self.needs_state = callback, False

    def __call__(self, x: Vector, describe: Describe) -> bool:
        if self.needs_state:
            return bool(self.callback(x.copy(), describe()))
        try:
            return _is_true(self.callback(x.copy()))
        except MISSED_STATE as error:
            failure = error
        try:
            answer = self.callback(x.copy(), describe())
        except TypeError:  # It cannot take the state, so the first error was its own.
            pass
        else:
            self.needs_state = True
            return bool(answer)
        raise failure
