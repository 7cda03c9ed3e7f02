"""Reading `x0`, `bounds`, `constraints` and derivatives in every form that SciPy accepts."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping
from functools import partial
from typing import Any

import numpy as np
from scipy.optimize import Bounds, HessianUpdateStrategy, LinearConstraint, NonlinearConstraint
from scipy.sparse import issparse
from scipy.sparse.linalg import LinearOperator

from scipy_sqp_ext import linalg
from scipy_sqp_ext._kernels.checks import is_finite, ordered_limits
from scipy_sqp_ext._kernels.limits import spread
from scipy_sqp_ext._typing import Vector
from scipy_sqp_ext.linalg.sparse import Sparse, as_csr, diagonal_matrix
from scipy_sqp_ext.problem.functions import Function
from scipy_sqp_ext.problem.values import as_real, as_stored, as_vector

SCHEMES = ("2-point", "3-point", "cs")
OBJECTS = (LinearConstraint, NonlinearConstraint, Bounds)


def read_x0(x0: Any) -> Vector:
    """A float64 copy of the start."""
    x = as_real(x0, "x0")
    if x.size == 0 or (x.ndim > 1 and x.size != max(x.shape)):
        raise ValueError(
            f"x0 must be a vector with at least one entry, but its shape is {x.shape}."
        )
    x = x.flatten()
    if not is_finite(x):
        i = int(np.isfinite(x).argmin())
        raise ValueError(f"x0 must be finite, but x0[{i}] is {x[i]}.")
    return x


def read_bounds(bounds: Any, n: int) -> tuple[Vector, Vector]:
    """The lower and upper bounds. None and NaN mean no bound, as they do for SLSQP."""
    if bounds is None:
        sides: Any = -math.inf, math.inf
    elif isinstance(bounds, Bounds):
        sides = bounds.lb, bounds.ub
    else:
        try:
            # A DataFrame iterates over its column names. A tensor's `values` is a method.
            table = getattr(bounds, "values", bounds)
            pairs = [tuple(pair) for pair in (bounds if callable(table) else table)]
        except TypeError:
            raise ValueError(
                "bounds must be a Bounds object or a sequence of (min, max) pairs."
            ) from None
        if set(map(len, pairs)) - {2}:
            raise ValueError("Each entry of bounds must be a (min, max) pair.")
        limits = [_one_bound(limit) for pair in pairs for limit in pair]
        sides = as_real(limits, "bounds").reshape(-1, 2).T
    lower, upper = _spread(sides[0], n), _spread(sides[1], n)
    if ordered_limits(lower, upper) < n:
        lower, upper = np.fmax(lower, -math.inf), np.fmin(upper, math.inf)
        _check_order(lower, upper, "bounds")
    return lower, upper


def _one_bound(value: Any) -> float:
    if isinstance(value, float | int):
        return value
    return math.nan if value is None else as_vector(value, 1, "Each limit in bounds").item()


def _spread(side: Any, n: int) -> Vector:
    values = as_vector(side, None, "bounds")
    if values.size not in (1, n):
        raise ValueError(f"bounds has {values.size} entries, but x0 has {n}.")
    return spread(n, [(0, n, values)])


def _check_order(lower: Vector, upper: Vector, name: str) -> None:
    size = upper.size if lower.size == 1 else lower.size
    lower, upper = _spread(lower, size), _spread(upper, size)
    if (i := ordered_limits(lower, upper)) < lower.size:
        crossed = lower[i] > upper[i]
        fault = "a lower limit above its upper limit" if crossed else "limits that no number meets"
        raise ValueError(f"{name} has {fault} at index {i}: lb = {lower[i]}, ub = {upper[i]}.")


def read_objective(
    fun: Any, args: Any, jac: Any, hess: Any, hessp: Any, scheme: str | None
) -> Function:
    """The objective, with `hessp` turned into a `hess`."""
    _require_callable(fun, "fun")
    if jac is True:
        raise ValueError("jac=True works only through scipy.optimize.minimize.")
    hess = _second_derivative(hess, "hess")
    if hess is None and hessp is not None:
        _require_callable(hessp, "hessp")
        hess = partial(_from_products, hessp)
    args = args if isinstance(args, tuple) else (args,)
    return Function("fun", fun, _derivative(jac, scheme, "jac"), hess, args)


def _from_products(hessp: Callable[..., Any], x: Vector, *args: Any) -> LinearOperator:
    def product(p: Vector) -> Vector:
        return as_vector(hessp(x.copy(), p, *args), x.size, "The value of hessp").copy()

    return LinearOperator((x.size, x.size), product, dtype=float)


def read_constraints(constraints: Any, n: int, scheme: str | None) -> list[Function]:
    """One `Function` for each constraint object, in order."""
    if constraints is None:
        return []
    if type(constraints) is not list and isinstance(constraints, (*OBJECTS, Mapping)):
        constraints = [constraints]
    if not np.iterable(constraints):
        raise TypeError(
            f"constraints must be a constraint or a sequence of them, not {constraints!r}."
        )
    items = list(constraints)
    return [_read_constraint(item, f"constraints[{i}]", n, scheme) for i, item in enumerate(items)]


def _read_constraint(item: Any, name: str, n: int, scheme: str | None) -> Function:
    if type(item) is dict or isinstance(item, Mapping):
        return _read_dict(item, name, scheme)
    if not isinstance(item, OBJECTS):
        kinds = "a dict, a LinearConstraint or a NonlinearConstraint"
        raise TypeError(f"{name} must be {kinds}, not {type(item).__name__}.")
    lower, upper = as_vector(item.lb, None, f"{name}.lb"), as_vector(item.ub, None, f"{name}.ub")
    if lower.size != upper.size and 1 not in (lower.size, upper.size):
        raise ValueError(f"{name} has {lower.size} entries in lb, but {upper.size} in ub.")
    _check_order(lower, upper, name)
    keep = _keeps_an_inequality(item.keep_feasible, lower, upper)
    if isinstance(item, NonlinearConstraint):
        _require_callable(item.fun, f"{name}.fun")
        # "2-point" is SciPy's default, so it expresses no wish.
        jac = None if isinstance(item.jac, str) and item.jac == "2-point" else item.jac
        hess = _second_derivative(item.hess, f"{name}.hess")
        step = item.finite_diff_rel_step
        step = None if step is None else read_steps(step, n, f"{name}.finite_diff_rel_step")
        jac = _derivative(jac, scheme, f"{name}.jac")
        sparsity = None if callable(jac) else _read_sparsity(item.finite_diff_jac_sparsity, n, name)
        return Function(name, item.fun, jac, hess, (), lower, upper, None, step, keep, sparsity)
    matrix = diagonal_matrix(np.ones(n)) if isinstance(item, Bounds) else item.A
    if issparse(matrix) and matrix.ndim == 2:
        matrix = as_stored(matrix, matrix.shape, f"{name}.A")
    else:
        matrix = np.ascontiguousarray(np.atleast_2d(as_real(matrix, f"{name}.A")))
    if matrix.ndim != 2 or matrix.shape[1] != n:
        raise ValueError(
            f"{name}.A must have {n} columns, as x0 has, but its shape is {matrix.shape}."
        )
    if not is_finite(linalg.entries(matrix)):
        raise ValueError(f"{name}.A must be finite.")
    return Function(
        name, lower=lower, upper=upper, matrix=matrix, keep_feasible=keep, size=matrix.shape[0]
    )


def _read_sparsity(pattern: Any, n: int, name: str) -> Sparse | None:
    """A zero that a sparse pattern stores counts as an entry, as in a Jacobian taken at x0."""
    if pattern is None:
        return None
    name = f"{name}.finite_diff_jac_sparsity"
    if not (issparse(pattern) and pattern.ndim == 2):
        pattern = np.atleast_2d(as_real(pattern, name))
    return as_csr(as_stored(pattern, (pattern.shape[0], n), name))


def _keeps_an_inequality(wish: Any, lower: Vector, upper: Vector) -> bool:
    """SciPy's `keep_feasible` has no effect on an equality."""
    if wish is False or not np.any(wish):
        return False
    wishes, is_inequality = np.ravel(wish).astype(bool), lower != upper
    return bool(
        (is_inequality[wishes] if wishes.size == is_inequality.size else is_inequality).any()
    )


def _read_dict(item: Mapping[str, Any], name: str, scheme: str | None) -> Function:
    if "type" not in item:
        raise KeyError(f"{name} has no 'type'; it must be 'eq' or 'ineq'.")
    kind = item["type"]
    if not isinstance(kind, str) or kind.lower() not in ("eq", "ineq"):
        error = ValueError if isinstance(kind, str) else TypeError
        raise error(f"{name} has the unknown type {kind!r}; it must be 'eq' or 'ineq'.")
    if "fun" not in item:
        raise ValueError(f"{name} has no 'fun'.")
    _require_callable(item["fun"], f"{name}['fun']")
    args = item.get("args", ())
    args = tuple(args) if type(args) is tuple or np.iterable(args) else (args,)
    jac = _derivative(item.get("jac"), scheme, f"{name}['jac']")
    return Function(
        name, item["fun"], jac, None, args, 0.0, 0.0 if kind.lower() == "eq" else math.inf
    )


def read_steps(steps: Any, n: int, name: str) -> Vector:
    """One positive step, or one for each variable."""
    values = np.abs(as_vector(steps, None, name))
    if values.size not in (1, n) or not (np.isfinite(values) & (values > 0)).all():
        raise ValueError(f"{name} must be one nonzero number or {n} of them, not {steps!r}.")
    return values


def _derivative(jac: Any, scheme: str | None, name: str) -> Callable[..., Any] | str | None:
    if jac is None or jac is False:
        return scheme
    if callable(jac) or (isinstance(jac, str) and jac in SCHEMES):
        return jac
    raise ValueError(f"{name} must be callable, None or one of {SCHEMES}, not {jac!r}.")


def _second_derivative(hess: Any, name: str) -> Callable[..., Any] | None:
    """A request for differences or for an update strategy leaves our own model in charge."""
    if hess is None or callable(hess):
        return hess
    if isinstance(hess, HessianUpdateStrategy) or (isinstance(hess, str) and hess in SCHEMES):
        return None
    raise ValueError(
        f"{name} must be callable, None, a HessianUpdateStrategy or one of {SCHEMES}, not {hess!r}."
    )


def _require_callable(value: Any, name: str) -> None:
    if not callable(value):
        raise TypeError(f"{name} must be callable, not {type(value).__name__}.")
