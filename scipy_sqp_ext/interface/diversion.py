"""Catching the calls that are meant for SLSQP, under whatever name they are made.

A library that ran ``from scipy.optimize import minimize`` holds the function itself, so nothing is
gained by rebinding a name. While a block is open, `minimize` and `fmin_slsqp` therefore carry other
code, which passes each call to a handler or to a copy of the function as it was. Handlers see the
arguments before SciPy has converted them, and no private name of SciPy's is needed.
"""

from __future__ import annotations

import inspect
import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass
from types import FrameType, FunctionType
from typing import Any

import numpy as np
import scipy
from scipy.optimize import OptimizeResult, fmin_slsqp, minimize

FULL_OUTPUT = ("x", "fun", "nit", "status", "message")
FMIN_OPTIONS = {"iter": "maxiter", "acc": "ftol", "epsilon": "eps"}


@dataclass
class Call:
    """A call of `minimize` that is meant for SLSQP.

    `function` is SciPy's own, `given` holds the arguments by name, and `caller` is the frame that
    made the call.
    """

    function: Callable[..., Any]
    given: dict[str, Any]
    caller: FrameType

    @property
    def is_for_slsqp(self) -> bool:
        """Whether SciPy would choose it, by name or by default."""
        method = self.given.get("method")
        return bool(self.given.get("constraints")) if method is None else names_slsqp(method)

    def arguments(self) -> dict[str, Any]:
        """The keywords of `minimize` without `method`, and with `tol` as SLSQP reads it."""
        arguments = {name: value for name, value in self.given.items() if name != "method"}
        arguments["options"] = dict(arguments.get("options") or {})
        if (tol := arguments.pop("tol", None)) is not None:
            arguments["options"].setdefault("ftol", tol)
        return arguments

    def run_slsqp(self) -> OptimizeResult:
        """Make the call as it was written."""
        return called_from(self.caller, self.function, (), self.given)

    def answer(self, result: OptimizeResult) -> Any:
        """The result in the form that the caller expects."""
        return result


class FminCall(Call):
    """A call of `fmin_slsqp`."""

    @property
    def is_for_slsqp(self) -> bool:
        """It always is."""
        return True

    def arguments(self) -> dict[str, Any]:
        """The keywords of `minimize` that say the same."""
        get = self.given.get
        args, bounds = tuple(get("args", ())), get("bounds")
        constraints = []
        for kind, name in (("eq", "eqcons"), ("ineq", "ieqcons")):
            constraints += [{"type": kind, "fun": fun, "args": args} for fun in get(name, ())]
            if fun := get(f"f_{name}"):
                constraints += [
                    {"type": kind, "fun": fun, "jac": get(f"fprime_{name}"), "args": args}
                ]
        iprint = get("iprint", 1) if get("disp") is None else get("disp")
        options = {new: get(old) for old, new in FMIN_OPTIONS.items() if old in self.given}
        return {
            "fun": get("func"),
            "x0": np.ravel(self.given["x0"]),
            "args": args,
            "jac": get("fprime"),
            "bounds": bounds if bounds is not None and len(bounds) else None,
            "constraints": constraints,
            "callback": get("callback"),
            "options": options | {"disp": iprint != 0, "iprint": iprint},
        }

    def run_slsqp(self) -> OptimizeResult:
        """Make the call, and ask for all that it can tell."""
        output = called_from(self.caller, self.function, (), self.given | {"full_output": True})
        result = OptimizeResult(zip(FULL_OUTPUT, output, strict=True))
        result.success = result.status == 0
        return result

    def answer(self, result: OptimizeResult) -> Any:
        """The point, or the tuple of `full_output`."""
        if self.given.get("full_output"):
            return tuple(result[name] for name in FULL_OUTPUT)
        return result.x


Handler = Callable[[Call], OptimizeResult]


def names_slsqp(method: Any) -> bool:
    """Whether this `method` is SLSQP's name, in any case."""
    return isinstance(method, str) and method.lower() == "slsqp"


_RELAY = (lambda function, args, keywords: function(*args, **keywords)).__code__


def called_from(
    frame: FrameType, function: Callable[..., Any], args: tuple[Any, ...], keywords: dict[str, Any]
) -> Any:
    """Call a function so that its warnings name the line of `frame`, as they would without us."""
    code = _RELAY.replace(co_filename=frame.f_code.co_filename, co_firstlineno=frame.f_lineno or 1)
    try:
        return FunctionType(code, frame.f_globals)(function, args, keywords)
    except BaseException as error:
        if error.__traceback__ and (relay := error.__traceback__.tb_next):
            error.__traceback__.tb_next = relay.tb_next  # It would show the caller's line twice.
        raise


def _stand_in(*args: Any, _route: Callable[..., Any], **keywords: Any) -> Any:
    # This runs with the globals of SciPy's module, so it may name nothing of ours.
    return _route(args, keywords)


class _Entrance:
    """One of SciPy's two ways in to SLSQP."""

    def __init__(self, function: Any, kind: type[Call], needed: set[str]) -> None:
        self.function = function = inspect.unwrap(function)
        is_plain = isinstance(function, FunctionType) and not function.__closure__
        if not (is_plain and needed <= set(inspect.signature(function).parameters)):
            raise RuntimeError(
                f"The calls of SLSQP cannot be caught in SciPy {scipy.__version__}: {function!r} "
                f"is not a plain Python function with the parameters {', '.join(sorted(needed))}. "
                "Pass method=sqp to minimize instead."
            )
        self.kind, self.signature = kind, inspect.signature(function)
        self.original = FunctionType(
            function.__code__, function.__globals__, function.__name__, function.__defaults__
        )
        self.original.__kwdefaults__ = function.__kwdefaults__

    def divert(self) -> None:
        # In this order, and back in the reverse, since other threads may call it meanwhile.
        self.function.__signature__ = self.signature
        self.function.__kwdefaults__ = (self.original.__kwdefaults__ or {}) | {"_route": self.route}
        self.function.__code__ = _stand_in.__code__

    def restore(self) -> None:
        self.function.__code__ = self.original.__code__
        self.function.__kwdefaults__ = self.original.__kwdefaults__
        del self.function.__signature__

    def route(self, args: tuple[Any, ...], keywords: dict[str, Any]) -> Any:
        stand_in = sys._getframe(1)
        caller = stand_in.f_back or stand_in
        handler = _handler()
        if handler is not None and (given := self._by_name(args, keywords)) is not None:
            call = self.kind(self.original, given, caller)
            if call.is_for_slsqp:
                return call.answer(handler(call))
        return called_from(caller, self.original, args, keywords)

    def _by_name(self, args: tuple[Any, ...], keywords: dict[str, Any]) -> dict[str, Any] | None:
        try:
            return dict(self.signature.bind(*args, **keywords).arguments)
        except TypeError:  # SciPy's own complaint is the one that the caller expects.
            return None


@dataclass(eq=False)
class _Block:
    handler: Handler
    everywhere: bool


_lock = threading.RLock()  # The collector may close a generator's block at any moment.
_entrances: list[_Entrance] = []
_open: list[_Block] = []
_entered: ContextVar[tuple[_Block, ...]] = ContextVar("entered", default=())


def _handler() -> Handler | None:
    """That of the innermost block of this thread or task, or else of one that holds everywhere."""
    blocks = [block for block in _open.copy() if block.everywhere or block in _entered.get()]
    return blocks[-1].handler if blocks else None


@contextmanager
def diverted(handler: Handler, everywhere: bool = False) -> Iterator[None]:
    """Hand the calls of SLSQP to `handler`: those of this thread or task, or of every thread.

    Blocks may end in any order and in any thread, as those inside generators do.
    """
    block = _Block(handler, everywhere)
    with _lock:
        if not _open:
            _entrances[:] = (
                _Entrance(minimize, Call, {"fun", "x0", "method", "constraints", "options"}),
                _Entrance(fmin_slsqp, FminCall, {"func", "x0", "eqcons", "full_output"}),
            )
            for entrance in _entrances:
                entrance.divert()
        _open.append(block)
    try:
        _entered.set((*(other for other in _entered.get() if other in _open), block))
        yield
    finally:
        with _lock:
            _open.remove(block)
            if not _open:
                for entrance in _entrances:
                    entrance.restore()
