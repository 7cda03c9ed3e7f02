"""The built-in QP solver by itself."""

from __future__ import annotations

import math
import warnings
from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.optimize import Bounds, OptimizeResult, OptimizeWarning
from scipy.sparse import issparse

from scipy_sqp_ext import linalg
from scipy_sqp_ext._kernels.checks import limits_if_clean, ordered_limits, quadratic
from scipy_sqp_ext._typing import Matrix, Sides, Vector
from scipy_sqp_ext.linalg.sparse import SMALL, THIN, compressed, symmetric_part
from scipy_sqp_ext.problem.values import as_real, as_stored, as_vector
from scipy_sqp_ext.qp.choice import solve_either_way
from scipy_sqp_ext.qp.program import QP, QPStatus

HUGE = 1e100  # the solver squares products of the data, which must not overflow
CALLER = 3  # the stack level of the user's call, from a function that `solve_qp` calls
PAIRS = (
    "solve_qp reads bounds as (lb, ub): the lower bounds of both variables, then their upper "
    "bounds. These look like one (min, max) pair for each variable, as minimize takes them. "
    "Pass Bounds(lb, ub) to say which is meant."
)
MESSAGES = {
    QPStatus.SOLVED: "Optimization terminated successfully",
    QPStatus.ITERATION_LIMIT: "Iteration limit reached.",
    QPStatus.INFEASIBLE: "The constraints are infeasible.",
    QPStatus.UNBOUNDED: "The problem is unbounded.",
    QPStatus.NOT_CONVEX: "The problem is not convex: hessian has a negative eigenvalue.",
    QPStatus.FAILED: (
        "No point was found that passes the test of optimality. Try units in which the variables "
        "and the rows are of similar size, and infinity for limits that are not meant."
    ),
    QPStatus.INCOMPLETE: "Stopped early, as asked, at a feasible point short of the minimiser.",
}


def solve_qp(
    hessian: ArrayLike,
    gradient: ArrayLike,
    rows: ArrayLike | None = None,
    lower: ArrayLike | None = None,
    upper: ArrayLike | None = None,
    *,
    bounds: tuple[ArrayLike | None, ArrayLike | None] | Bounds | None = None,
    warm_start: Mapping[str, Any] | None = None,
    incomplete: bool = False,
    sparse: bool | None = None,
) -> OptimizeResult:
    """Minimise ``x @ hessian @ x / 2 + gradient @ x`` with ``lower <= rows @ x <= upper``.

    Parameters
    ----------
    hessian : array_like or sparse matrix, shape (n, n)
        Positive semidefinite, to six digits. Only its symmetric part counts.
    gradient : array_like, shape (n,)
    rows : array_like or sparse matrix, shape (m, n), optional
        They may be dependent.
    lower, upper : float or array_like, shape (m,), optional
        Equal limits make an equality. None or infinity means no limit.
    bounds : (lb, ub) or Bounds, optional
        The lower and the upper bounds on x, each a number, an array or None. Unlike
        `minimize`, it does not take a (min, max) pair for each variable.
    warm_start : OptimizeResult, optional
        The result for a similar problem of the same size, whose working set is tried first.
    incomplete : bool
        Stop one step after the first feasible stationary point, as Murray and Prieto do. Unless
        that point is the minimiser, `status` is 6, `success` is false, and the multipliers are
        least-squares estimates. A singular `hessian` may need a complete solution.
    sparse : bool, optional
        Whether to use the sparse solver. By default the size and the nonzeros decide.

    Returns
    -------
    OptimizeResult
        `x`, `fun`, `success`, `message`, and

        status
            0 solved, 1 iteration limit, 2 infeasible, 3 unbounded, 4 not convex, 5 inaccurate,
            6 incomplete. It is 0 only where the KKT conditions hold for the data as given.
        multipliers, bound_multipliers
            With ``hessian @ x + gradient = rows.T @ multipliers + bound_multipliers``: positive
            at a lower limit, negative at an upper one.
        working_set
            For the n bounds and then the m rows: +1 if held at the lower limit, -1 if at the
            upper, 0 otherwise.
        nit
            One more than the number of changes to the working set, or the steps if `incomplete`.
            For the sparse solver, the number of factorisations.

    Examples
    --------
    >>> solve_qp([[2, 0], [0, 2]], [-2, -5], [[1, 1]], upper=2).x.round(6)
    array([0.25, 1.75])
    """
    if sparse is not None and not isinstance(sparse, int | np.bool_):
        raise ValueError(f"sparse must be None, true or false, not {sparse!r}.")
    if sparse is None and type(hessian) is np.ndarray and hessian.size > SMALL**2:
        hessian, rows = _thinned(hessian, rows)
    qp = _read_qp(hessian, gradient, rows, lower, upper, *_read_bounds(bounds))
    working_set = _read_working_set(warm_start, qp.lower.size)
    solution = solve_either_way(qp, working_set, incomplete, sparse)
    x, status, n = solution.x, solution.status, qp.gradient.size
    return OptimizeResult(
        x=x,
        fun=_value(qp, x),
        success=not status,
        status=int(status),
        message=MESSAGES[status],
        multipliers=solution.multipliers[n:],
        bound_multipliers=solution.multipliers[:n],
        working_set=solution.working_set,
        nit=solution.iterations,
    )


def _thinned(hessian: Any, rows: Any) -> tuple[Any, Any]:
    """Arrays that are mostly zeros as sparse matrices, which are far quicker to check."""
    most = int(THIN * (hessian.size + (rows.size if isinstance(rows, np.ndarray) else 0)))
    if (thin := compressed(hessian, most)) is None:
        return hessian, rows
    thin_rows = compressed(rows, most - thin.nnz)
    return thin, rows if thin_rows is None else thin_rows


def _value(qp: QP, x: Vector) -> float:
    if not linalg.is_sparse(qp.hessian):
        return quadratic(qp.hessian, qp.gradient, x)
    with np.errstate(all="ignore"):
        return float(x @ (qp.gradient + qp.hessian @ x / 2))


def _read_bounds(bounds: Any) -> tuple[Any, Any]:
    if isinstance(bounds, Bounds):
        return bounds.lb, bounds.ub
    try:
        lb, ub = (None, None) if bounds is None else bounds
    except (TypeError, ValueError):
        raise ValueError("bounds must be a pair (lb, ub) or a Bounds object.") from None
    # Before the limits are checked, since this may be why they cross.
    if isinstance(lb, list | tuple | np.ndarray) and _looks_like_pairs(bounds, lb, ub):
        warnings.warn(PAIRS, OptimizeWarning, CALLER)
    return lb, ub


def _looks_like_pairs(bounds: Any, lb: Any, ub: Any) -> bool:
    """Whether `bounds` is written as `minimize` takes it for two variables, and so differs.

    A tuple of two lists or arrays is how (lb, ub) is written.
    """
    if isinstance(bounds, tuple) and not isinstance(lb, tuple):
        return False
    if isinstance(bounds, list) and isinstance(lb, np.ndarray):
        return False
    try:
        (_, first_max), (second_min, _) = lb, ub
    except (TypeError, ValueError):
        return False
    return not np.array_equal(first_max, second_min)


def _read_qp(
    hessian: Any, gradient: Any, rows: Any, lower: Any, upper: Any, lb: Any, ub: Any
) -> QP:
    if rows is None:
        if lower is not None or upper is not None:
            name = "upper" if lower is None else "lower"
            raise ValueError(f"{name} is given, but there are no rows. Limits on x go in bounds.")
        rows = np.empty((0, np.size(gradient)))
    # The conversions below take longer than a small QP does.
    if limits := limits_if_clean(hessian, gradient, rows, lower, upper, lb, ub, HUGE):
        return QP(hessian, gradient, rows, *limits)

    gradient = as_vector(gradient, None, "gradient")
    n = gradient.size
    if n == 0:
        raise ValueError("gradient must have at least one entry.")
    rows = rows if issparse(rows) and rows.ndim == 2 else as_real(rows, "rows")
    m = rows.shape[0] if rows.ndim == 2 else min(rows.size, 1)
    hessian, rows = _read_matrix(hessian, (n, n), "hessian"), _read_matrix(rows, (m, n), "rows")
    for name, array in (("hessian", hessian), ("gradient", gradient), ("rows", rows)):
        if not np.abs(linalg.entries(array)).max(initial=0) < HUGE:
            raise ValueError(f"{name} must be finite, and less than {HUGE:g} in size.")
    if linalg.is_sparse(hessian):
        hessian = symmetric_part(hessian)
    else:
        hessian = np.ascontiguousarray(hessian / 2 + hessian.T / 2)

    below, above = np.empty(n + m), np.empty(n + m)
    _fill(below[:n], lb, -math.inf, "bounds")
    _fill(above[:n], ub, math.inf, "bounds")
    _fill(below[n:], lower, -math.inf, "lower")
    _fill(above[n:], upper, math.inf, "upper")
    if (j := ordered_limits(below, above)) < n + m:
        name, i = ("bounds", j) if j < n else ("lower and upper", j - n)
        raise ValueError(f"No number lies within {name} at index {i}: [{below[j]}, {above[j]}].")
    return QP(hessian, gradient, rows, below, above)


def _read_matrix(value: Any, shape: tuple[int, int], name: str) -> Matrix:
    matrix = as_stored(value, shape, name)
    return matrix if linalg.is_sparse(matrix) else np.ascontiguousarray(matrix)


def _fill(out: Vector, limits: Any, missing: float, name: str) -> None:
    values = missing if limits is None else as_real(limits, name).ravel()
    try:
        out[:] = values
    except ValueError:
        raise ValueError(
            f"{name} must have 1 or {out.size} entries, not {np.size(values)}."
        ) from None


def _are_sides(sides: Any) -> bool:
    return getattr(sides, "dtype", None) == np.int8 or bool(np.isin(sides, (-1, 0, 1)).all())


def _read_working_set(warm_start: Any, size: int) -> Sides | None:
    if warm_start is None:
        return None
    sides = warm_start.get("working_set") if isinstance(warm_start, Mapping) else None
    if sides is None or np.shape(sides) != (size,) or not _are_sides(sides):
        raise ValueError(
            f"warm_start must be the result for a problem with {size} variables and rows in all."
        )
    return np.ascontiguousarray(sides, np.int8)
