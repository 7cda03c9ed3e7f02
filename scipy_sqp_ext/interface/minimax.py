"""The public `minimax`. Its code loads at the first call, which keeps the import quick."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from typing import Any

from scipy.optimize import OptimizeResult


def minimax(
    fun: Callable[..., Any],
    x0: Any,
    args: Any = (),
    method: Callable[..., OptimizeResult] | str = "sqp",
    jac: Any = None,
    hess: Any = None,
    hessp: Any = None,
    bounds: Any = None,
    constraints: Any = (),
    tol: float | None = None,
    callback: Callable[..., Any] | None = None,
    options: Mapping[str, Any] | None = None,
    *,
    absolute: Any = False,
) -> OptimizeResult:
    """Minimise the largest of the values that `fun` returns.

    Parameters
    ----------
    fun : callable
        ``fun(x, *args)`` returns k values, each a smooth function of x.
    x0, args, bounds, constraints, tol, callback, options
        As for `scipy.optimize.minimize` with this method.
    method : callable or str
        One of this package's methods, or its name. With `fsqp`, every iterate satisfies the
        inequalities, and the largest value falls from each to the next.
    jac : callable, bool or str, optional
        ``jac(x, *args)`` returns the k by n Jacobian. True means that `fun` returns it too, and a
        string names a scheme of differences.
    hess, hessp : callable, optional
        ``hess(x, weights, *args)`` returns the weighted sum of the values' Hessians, and
        ``hessp(x, p, weights, *args)`` its product with p.
    absolute : bool or array_like of bool
        Whether the magnitudes count instead: for all the values, or for each.

    Returns
    -------
    OptimizeResult
        `fun` is the largest value or magnitude. `fun_values` holds the values, `active` the
        indices of those that attain it, and `weights` each one's share in the proof that `x` is
        optimal. ``docs/minimax.md`` lists the other fields.

    Examples
    --------
    The line that is never far from three points:

    >>> import numpy as np
    >>> result = minimax(lambda c: c[0] + c[1] * np.arange(3) - [0, 1, 4], [0, 0], absolute=True)
    >>> result.x.round(6), result.weights.round(6)
    (array([-0.5,  2. ]), array([0.25, 0.5 , 0.25]))
    """
    from scipy_sqp_ext.interface.epigraph import solve_minimax

    given = {"tol": tol, **(options or {})}
    return solve_minimax(
        method, fun, x0, args, jac, hess, hessp, bounds, constraints, callback, given, absolute
    )
