"""The public methods. Each loads its code when it is first taken from the package.

So the import pays only for the methods that are used, and no solve or forked worker pays at all.
"""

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


CLASS_NAMES: dict[str, str] = {}
METHODS: dict[str, Callable[..., OptimizeResult]] = {}


@cache
def _load(name: str, class_name: str) -> tuple[Callable[..., OptimizeResult], type]:
    from scipy_sqp_ext.interface.driver import solve

    return solve, getattr(import_module(f"scipy_sqp_ext.methods.{name}"), class_name)


def kind_of(method: Any) -> tuple[str, Any]:
    """The name and the class of one of our methods, given it or its name."""
    is_ours = getattr(method, "__module__", None) == "scipy_sqp_ext"
    name = getattr(method, "__name__", None) if is_ours else method
    if not (isinstance(name, str) and name in CLASS_NAMES):
        raise ValueError(f"method must be one of {', '.join(CLASS_NAMES)}, not {method!r}.")
    return name, _load(name, CLASS_NAMES[name])[1]


def loaded(name: str) -> Callable[..., OptimizeResult]:
    """The method of this name, ready to run. It is the package's `__getattr__`."""
    if name not in METHODS:
        raise AttributeError(f"module 'scipy_sqp_ext' has no attribute {name!r}")
    _load(name, CLASS_NAMES[name])
    return METHODS[name]


def declare(name: str, class_name: str, summary: str) -> None:
    """Make the callable that `minimize` takes as `method`, for a class in ``methods/<name>.py``."""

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

    CLASS_NAMES[name], METHODS[name] = class_name, method
    # With these, the method pickles by its public name.
    method.__name__ = method.__qualname__ = name
    method.__module__ = "scipy_sqp_ext"
    method.__doc__ = DOCSTRING.format(summary=summary, name=name)
