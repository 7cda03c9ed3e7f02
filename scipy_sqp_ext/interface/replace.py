"""`replace_slsqp`: one of our methods in SLSQP's place, in code that cannot be changed."""

from __future__ import annotations

from collections.abc import Callable
from contextlib import AbstractContextManager
from contextvars import ContextVar
from typing import Any

from scipy.optimize import OptimizeResult, minimize

from scipy_sqp_ext.interface.callbacks import as_for_slsqp
from scipy_sqp_ext.interface.diversion import Call, Handler, called_from, diverted, names_slsqp
from scipy_sqp_ext.interface.entry import loaded

_solving: ContextVar[Any] = ContextVar("solving", default=None)


def replace_slsqp(
    method: Callable[..., OptimizeResult] | str | None = None, **options: Any
) -> AbstractContextManager[None]:
    """Send every call that is meant for SLSQP to `method`, inside a ``with`` block.

    That covers `scipy.optimize.minimize` with SLSQP by name or by default, and `fmin_slsqp`,
    whenever they were imported. The innermost block decides. Other threads are left alone.

    Parameters
    ----------
    method : callable or "SLSQP", optional
        By default `sqp`. "SLSQP" brings SLSQP back within another block.
    **options
        Options for the method. They override those of each call.

    Returns
    -------
    context manager
        It also serves as a decorator.

    Examples
    --------
    >>> from scipy.optimize import minimize
    >>> with replace_slsqp():
    ...     minimize(lambda x: 1e-8 * (x[0] - 3) ** 2, [0], method="SLSQP").x.round(4)
    array([3.])
    """
    return diverted(replacement(method, options))


def replacement(method: Any, options: dict[str, Any]) -> Handler:
    """The handler that runs a call by `method`."""
    if method is None:
        method = loaded("sqp")
    if not (callable(method) or names_slsqp(method)):
        raise TypeError(f"replace_slsqp needs a method such as scipy_sqp_ext.sqp, not {method!r}.")
    if not callable(method):
        if options:
            raise TypeError(
                'replace_slsqp("SLSQP") leaves each call as it is, and takes no options.'
            )
        return lambda call: call.run_slsqp()
    is_ours = getattr(method, "__module__", None) == "scipy_sqp_ext"

    def run(call: Call) -> OptimizeResult:
        arguments = call.arguments()
        if not is_ours and arguments["fun"] is _solving.get():  # The method builds on SLSQP.
            return call.run_slsqp()
        arguments["options"] = _implied(arguments) | arguments["options"] | options
        arguments["callback"] = as_for_slsqp(arguments.get("callback"))

        def solve(fun: Callable[..., Any], *args: Any, **keywords: Any) -> OptimizeResult:
            token = _solving.set(fun)
            try:
                return method(fun, *args, **keywords)
            finally:
                _solving.reset(token)

        return called_from(
            call.caller, minimize, (), arguments | {"method": method if is_ours else solve}
        )

    return run


def _implied(arguments: dict[str, Any]) -> dict[str, Any]:
    """The options that a call of SLSQP means without giving them."""
    implied: dict[str, Any] = {"iprint": 1} if arguments["options"].get("disp") else {}
    jac = arguments.get("jac")
    if isinstance(jac, str) and jac in ("3-point", "cs"):
        implied["finite_diff"] = jac
    return implied
