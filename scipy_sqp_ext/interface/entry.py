"""The public methods. Each loads its code when first called, which keeps the import quick."""

from __future__ import annotations

from collections.abc import Callable
from functools import cache
from importlib import import_module
from typing import Any

from scipy.optimize import OptimizeResult

DOCSTRING = """{summary}

Use it as ``scipy.optimize.minimize(fun, x0, method={name}, ...)``.

Parameters
----------
fun, x0, args, jac, hess, hessp, bounds, constraints, callback
    As for `scipy.optimize.minimize` with SLSQP or trust-constr.
**options
    SLSQP's options, those in ``docs/options.md``, and those in ``docs/methods/{name}.md``.

Returns
-------
OptimizeResult
    With SLSQP's fields and those in ``docs/results.md``. `success` is true only at a point that
    passes the KKT test.
"""


@cache
def _load(name: str, class_name: str) -> tuple[Callable[..., OptimizeResult], type]:
    from scipy_sqp_ext.interface.driver import solve

    return solve, getattr(import_module(f"scipy_sqp_ext.methods.{name}"), class_name)


def as_minimize_method(name: str, class_name: str, summary: str) -> Callable[..., OptimizeResult]:
    """The callable that `minimize` takes as `method`, for a class in ``methods/<name>.py``."""

    def method(
        fun: Callable[..., Any],
        x0: Any,
        args: Any = (),
        jac: Any = None,
        hess: Any = None,
        hessp: Any = None,
        bounds: Any = None,
        constraints: Any = (),
        callback: Callable[..., Any] | None = None,
        **options: Any,
    ) -> OptimizeResult:
        solve, kind = _load(name, class_name)
        return solve(
            kind, name, fun, x0, args, jac, hess, hessp, bounds, constraints, callback, options
        )

    # With these, the method pickles by its public name.
    method.__name__ = method.__qualname__ = name
    method.__module__ = "scipy_sqp_ext"
    method.__doc__ = DOCSTRING.format(summary=summary, name=name)
    return method
