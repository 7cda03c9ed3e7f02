"""A minimax problem goes in as its epigraph, and the answer comes back without t."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping
from functools import partial
from typing import Any

import numpy as np
from scipy.optimize import Bounds, LinearConstraint, NonlinearConstraint, OptimizeResult

from scipy_sqp_ext._typing import Mask, Matrix, Vector
from scipy_sqp_ext.interface import arguments
from scipy_sqp_ext.interface.callbacks import listener_for
from scipy_sqp_ext.interface.driver import solve
from scipy_sqp_ext.interface.entry import kind_of
from scipy_sqp_ext.interface.multipliers import slsqp_order
from scipy_sqp_ext.interface.options import read_options
from scipy_sqp_ext.interface.report import NEAR
from scipy_sqp_ext.problem.epigraph import Epigraph, Gaps
from scipy_sqp_ext.problem.functions import Function
from scipy_sqp_ext.problem.values import as_matrix, as_real, as_vector

SHARED_FIELDS = (
    "fun", "success", "status", "message", "nit", "nfev", "njev", "nhev", "qp_iterations",
    "remedies", "optimality", "constr_violation",
)  # fmt: skip


def solve_minimax(
    method: Any,
    fun: Any,
    x0: Any,
    args: Any,
    jac: Any,
    hess: Any,
    hessp: Any,
    bounds: Any,
    constraints: Any,
    callback: Any,
    given: dict[str, Any],
    absolute: Any,
) -> OptimizeResult:
    """Restate each argument in (x, t), and run the method on that."""
    name, kind = kind_of(method)
    known = read_options({key: given.get(key) for key in ("maxfev", "finite_diff")}, kind)[0]
    x0 = arguments.read_x0(x0)
    if jac is True and callable(fun):
        fun = _Pair(fun)
        jac = fun.jacobian
    function = arguments.read_objective(fun, args, jac, hess, hessp, known.finite_diff)
    others = arguments.read_constraints(constraints, x0.size, known.finite_diff)
    lower, upper = arguments.read_bounds(bounds, x0.size)
    x0 = np.clip(x0, lower, upper)

    gaps = Gaps(function, np.zeros(0, bool))
    gaps.mirrored = _read_absolute(absolute, as_vector(gaps.hold(x0), None, "The value of fun"))
    made: list[Epigraph] = []

    def make_problem(*parts: Any) -> Epigraph:
        made.append(Epigraph(*parts, gaps=gaps, maxfev=known.maxfev))
        return made[0]

    given |= {"maxfev": None, "warm_start": _whole(given.get("warm_start"))}
    for steps in ("eps", "finite_diff_rel_step"):
        given[steps] = _with_a_step_in_t(given.get(steps), x0.size, steps)
    result = solve(
        kind, name, _level, np.append(x0, gaps.level()), (), _slope_of_level,
        function.hess and _curvature_of_level, None,
        Bounds(np.append(lower, -math.inf), np.append(upper, math.inf)),
        [*(_in_x_and_t(other, x0.size) for other in others), _as_constraint(gaps)],
        callback if callback is None else _told_of_x(callback), given, make_problem,
    )  # fmt: skip
    return _without_t(result, made[0])


class _Pair:
    """A function that returns its values and their Jacobian, as two functions."""

    def __init__(self, both: Callable[..., Any]) -> None:
        self.both, self.slopes = both, None

    def __call__(self, x: Vector, *args: Any) -> Any:
        pair = self.both(x, *args)
        if not (isinstance(pair, tuple | list) and len(pair) == 2):
            raise ValueError("With jac=True, fun must return its values and their Jacobian.")
        values, self.slopes = pair
        return values

    def jacobian(self, x: Vector, *args: Any) -> Any:
        """A run asks for slopes only where it last asked for values."""
        return self.slopes


def _read_absolute(absolute: Any, values: Vector) -> Mask:
    if not values.size:
        raise ValueError("fun must return at least one value.")
    marks = np.asarray(absolute)
    if marks.dtype != bool or marks.size not in (1, values.size):
        raise ValueError(
            f"absolute must be True, False, or one of them for each of the {values.size} values "
            f"of fun, not {absolute!r}."
        )
    return np.broadcast_to(marks.ravel(), values.size)


def _whole(earlier: Any) -> Any:
    if isinstance(earlier, Mapping) and "epigraph" not in earlier:
        raise ValueError("warm_start must be a result of minimax.")
    return earlier["epigraph"] if isinstance(earlier, Mapping) else earlier


def _with_a_step_in_t(steps: Any, n: int, name: str) -> Vector | None:
    if steps is None:
        return None
    steps = arguments.read_steps(steps, n, name)
    return steps if steps.size == 1 else np.append(steps, steps.max())


def _level(z: Vector) -> float:
    return z[-1]


def _slope_of_level(z: Vector) -> Vector:
    return np.eye(1, z.size, z.size - 1)[0]


def _curvature_of_level(z: Vector) -> Matrix:
    return np.zeros((z.size, z.size))


def _bordered(hessian: Any, n: int, name: str) -> Matrix:
    return np.pad(as_matrix(hessian, (n, n), name), (0, 1))


def _as_constraint(gaps: Gaps) -> NonlinearConstraint:
    function = gaps.function

    def hess(z: Vector, weights: Vector) -> Matrix:
        assert function.hess is not None
        hessian = function.hess(z[:-1], -gaps.by_value(weights), *function.args)
        return _bordered(hessian, z.size - 1, "The value of hess")

    jac = gaps.jacobian if callable(function.jac) else function.jac
    return NonlinearConstraint(gaps, 0, math.inf, jac, function.hess and hess)


def _in_x_and_t(function: Function, n: int) -> LinearConstraint | NonlinearConstraint:
    """The user's constraint, on variables that have t at their end."""
    name, limits, keep = function.name, (function.lower, function.upper), function.keep_feasible
    if function.matrix is not None:
        return LinearConstraint(np.pad(function.matrix, [(0, 0), (0, 1)]), *limits, keep)

    def jac(z: Vector) -> Matrix:
        assert callable(function.jac)
        label = f"The Jacobian of {name}"
        slopes = np.atleast_2d(as_real(function.jac(z[:-1], *function.args), label))
        slopes = as_matrix(slopes, (max(slopes.size // n, 1), n), label)
        return np.pad(slopes, [(0, 0), (0, 1)])

    def hess(z: Vector, weights: Vector) -> Matrix:
        assert function.hess is not None
        return _bordered(function.hess(z[:-1], weights), n, f"The Hessian of {name}")

    return NonlinearConstraint(
        partial(_at_x, function.fun, function.args), *limits,
        jac if callable(function.jac) else function.jac, function.hess and hess, keep,
        _with_a_step_in_t(function.relative_step, n, name),
    )  # fmt: skip


def _at_x(fun: Any, args: tuple[Any, ...], z: Vector) -> Any:
    return fun(z[:-1], *args)


def _told_of_x(callback: Callable[..., Any]) -> Callable[..., None]:
    listener = listener_for(callback)

    def tell(intermediate_result: OptimizeResult) -> None:
        iterate = _iterate_without_t(intermediate_result)
        if listener(iterate.x, lambda: iterate):
            raise StopIteration

    return tell


def _iterate_without_t(iterate: OptimizeResult) -> OptimizeResult:
    shared = {key: iterate[key] for key in SHARED_FIELDS if key in iterate}
    return OptimizeResult(shared, x=iterate.x[:-1].copy())


def _without_t(whole: OptimizeResult, problem: Epigraph) -> OptimizeResult:
    """The result in the user's terms. `epigraph` keeps the whole of it, for a warm start."""
    gaps, t, result = problem.gaps, problem.n - 1, _iterate_without_t(whole)
    signed = whole.x[t] - whole.constr[-1]
    values = signed[: gaps.mirrored.size]
    sizes = np.where(gaps.mirrored, np.abs(values), values)
    weights = np.maximum(whole.shadow_prices[-1], 0)
    weights[: values.size][gaps.mirrored] += weights[values.size :]
    weights = weights[: values.size] / (weights[: values.size].sum() or math.nan)
    is_near = sizes >= sizes.max() - NEAR * whole.scale[t]
    is_users = np.delete(np.arange(problem.n + problem.rows.start), t)
    result.update(
        fun=sizes.max(),
        fun_values=values,
        active=np.flatnonzero(is_near | ((weights > 0) & whole.success)),
        weights=weights,
        constr=whole.constr[:-1],
        shadow_prices=whole.shadow_prices[:-1],
        bound_multipliers=whole.bound_multipliers[:t],
        multipliers=whole.multipliers[slsqp_order(problem)[0] < problem.rows.start],
        limits=tuple(limit[is_users] for limit in whole.limits),
        scale=whole.scale[is_users],
        epigraph=whole,
    )
    if "history" in whole:
        result.history = [_iterate_without_t(iterate) for iterate in whole.history]
    return result
