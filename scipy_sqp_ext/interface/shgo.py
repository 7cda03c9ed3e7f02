"""An adapter for `scipy.optimize.shgo`, which takes a local method only by name."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import Any

from scipy.optimize import OptimizeResult


class _NamedSLSQP(partial[OptimizeResult]):
    def lower(self) -> str:
        """The name by which shgo decides to pass on bounds, constraints and `jac`."""
        return "slsqp"


def for_shgo(
    method: Callable[..., OptimizeResult], **options: Any
) -> Callable[..., OptimizeResult]:
    """Wrap a method for ``shgo(..., minimizer_kwargs={"method": for_shgo(sqp)})``.

    Use it for shgo alone. It answers to the name "slsqp", and a library that acts on that name,
    as lmfit does, would run SLSQP itself without saying so.

    Parameters
    ----------
    method : callable
        One of this package's methods.
    **options
        Its options. They go here because shgo drops all but `ftol` from `minimizer_kwargs`.

    Returns
    -------
    callable
        The method, in a form that shgo accepts.
    """
    if not callable(method):
        raise TypeError(f"for_shgo needs a method such as scipy_sqp_ext.sqp, not {method!r}.")
    return _NamedSLSQP(method, **options)
