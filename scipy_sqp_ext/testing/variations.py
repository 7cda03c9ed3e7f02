"""Harder forms of a problem that have the same answer.

Each function takes a `Problem` and returns a new one, so they compose. `assess` judges a
variation on the problem it came from, and `optimum` stays in that problem's units.
"""

import zlib
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.optimize import Bounds, LinearConstraint, NonlinearConstraint

from ._names import unknown
from ._problem import Array, Function, Problem, box, dense, largest_excess, wrapped

__all__ = [
    "duplicated_constraints",
    "moved_start",
    "noisy",
    "scaled_constraints",
    "scaled_objective",
    "scaled_variables",
    "vary",
    "with_nan_regions",
    "without_derivatives",
]


def _derived(problem: Problem, label: str, units: Any = 1.0, **changes: Any) -> Problem:
    origin, earlier = problem._origin or (problem, np.ones(problem.n))
    name = f"{problem.name}{',' if problem._origin else ' '}{label}"
    return replace(problem, name=name, _origin=(origin, earlier * units), **changes)


def _require_positive(name: str, value: ArrayLike) -> None:
    if not (np.isfinite(value) & np.greater(value, 0)).all():
        raise ValueError(f"`{name}` must be positive and finite, not {value!r}.")


def _times(factor: float, function: Callable[..., Any]) -> Callable[..., Any]:
    def scaled(*args: Any) -> Any:
        value = function(*args)
        return factor * (np.array(value) if isinstance(value, list | tuple) else value)

    return scaled


def scaled_objective(problem: Problem, factor: float = 1e6) -> Problem:
    """Multiply the objective by `factor`."""
    _require_positive("factor", factor)
    varied = _derived(problem, f"objective={factor:g}")
    return wrapped(varied, lambda f, _, index: _times(factor, f) if index is None else f)


def scaled_constraints(problem: Problem, factor: float = 1e6) -> Problem:
    """Multiply every linear and nonlinear constraint, and its limits, by `factor`."""
    _require_positive("factor", factor)

    def scaled(each: Any) -> Any:
        lower, upper = factor * np.asarray(each.lb), factor * np.asarray(each.ub)
        if isinstance(each, LinearConstraint):
            return LinearConstraint(factor * each.A, lower, upper)
        return NonlinearConstraint(each.fun, lower, upper, each.jac, each.hess)

    constraints = [scaled(each) for each in problem.constraints]
    varied = _derived(problem, f"constraints={factor:g}", constraints=constraints)
    return wrapped(varied, lambda f, _, index: f if index is None else _times(factor, f))


def scaled_variables(problem: Problem, factor: ArrayLike = 1e6) -> Problem:
    """Work in the variables ``factor * x``. `factor` is one number, or one per variable."""
    factor = np.asarray(factor, dtype=float)
    _require_positive("factor", factor)
    if factor.shape not in ((), (problem.n,)):
        raise ValueError(f"`factor` must be one number or {problem.n}, not {factor.size}.")
    units = np.ones(problem.n) / factor
    lower, upper = box(problem)

    def original(y: Array) -> Array:
        # Rounding must not carry a point on a bound across it.
        x = y * units
        inside = (lower / units <= y.real) & (y.real <= upper / units)
        return x if np.iscomplexobj(x) else np.where(inside, x.clip(lower, upper), x)

    def wrap(function: Callable[..., Any], order: int, index: int | None) -> Callable[..., Any]:
        if order == 0:
            return lambda y: function(original(y))
        if order == 2:
            return lambda y, *v: units[:, None] * dense(function(original(y), *v)) * units
        shape = (problem.n,) if index is None else (-1, problem.n)
        return lambda y: dense(function(original(y))).reshape(shape) * units

    varied = _derived(
        problem,
        "variables" if factor.ndim else f"variables={factor:g}",
        units,
        x0=problem.x0 / units,
        bounds=problem.bounds and Bounds(lower / units, upper / units),
        solution=None if problem.solution is None else problem.solution / units,
        constraints=[
            LinearConstraint(dense(each.A) * units, each.lb, each.ub)
            if isinstance(each, LinearConstraint)
            else each
            for each in problem.constraints
        ],
    )
    return wrapped(varied, wrap)


def moved_start(problem: Problem, seed: int = 0, *, distance: float = 0.5) -> Problem:
    """Move each entry of the start by about ``distance * (1 + |x0|)``, within the bounds."""
    _require_positive("distance", distance)
    origin, units = problem._origin or (problem, 1.0)
    rng = np.random.default_rng([seed, zlib.crc32(origin.name.encode())])
    moves = distance * (1 / units + np.abs(problem.x0)) * rng.standard_normal(problem.n)
    return _derived(problem, f"moved={seed}", x0=(problem.x0 + moves).clip(*box(problem)))


def without_derivatives(problem: Problem) -> Problem:
    """Withhold every gradient, Jacobian and Hessian."""
    return wrapped(_derived(problem, "no-derivatives"), lambda f, order, _: None if order else f)


def noisy(problem: Problem, level: float = 1e-10) -> Problem:
    """Disturb each value v of the nonlinear functions by up to ``level * (1 + |v|)``.

    The noise is a fixed function of x, as that of an inner iteration is. Derivatives stay
    exact, so combine this with `without_derivatives` to test finite differences.
    """
    _require_positive("level", level)

    def disturbed(function: Function, index: int | None) -> Function:
        def call(x: Array) -> Any:
            value = np.asarray(function(x))
            stream = 0 if index is None else 1 + index
            rng = np.random.default_rng([stream, zlib.crc32(x.tobytes())])
            return value + level * (1 + np.abs(value)) * rng.uniform(-1, 1, value.shape)

        return call

    varied = _derived(problem, f"noise={level:g}")
    return wrapped(varied, lambda f, order, index: f if order else disturbed(f, index))


def with_nan_regions(problem: Problem, margin: float = 0.1) -> Problem:
    """Make every function NaN wherever the point is clearly worse than the start.

    That is where the violation exceeds the start's, v, by ``margin * (1 + v)``, or where it is
    no less than v and the objective exceeds the start's likewise. So the start and the optimum
    stay defined, and a step that overshoots lands on NaN.
    """
    _require_positive("margin", margin)
    start = problem.x0.clip(*box(problem))
    excess0, f0 = largest_excess(problem, start), problem.fun(start.copy())

    def undefined(x: Array) -> bool:
        excess = largest_excess(problem, x)
        if excess > excess0 + margin * (1 + excess0):
            return True
        return excess >= excess0 and problem.fun(x.copy()) > f0 + margin * (1 + abs(f0))

    def holed(function: Callable[..., Any], *_: Any) -> Callable[..., Any]:
        poisoned = _times(np.nan, function)
        return lambda x, *rest: (poisoned if undefined(x.real) else function)(x, *rest)

    return wrapped(_derived(problem, f"nan={margin:g}"), holed)


def duplicated_constraints(problem: Problem) -> Problem:
    """State every constraint twice, so that the active gradients are linearly dependent."""
    varied = _derived(problem, "duplicated", constraints=2 * problem.constraints)
    return wrapped(varied, lambda f, *_: f)  # Copies must not share a quasi-Newton Hessian.


_BY_NAME: dict[str, tuple[Callable[..., Problem], type | None]] = {
    "plain": (lambda problem: problem, None),
    "objective": (scaled_objective, float),
    "constraints": (scaled_constraints, float),
    "variables": (scaled_variables, float),
    "moved": (moved_start, int),
    "no-derivatives": (without_derivatives, None),
    "noise": (noisy, float),
    "nan": (with_nan_regions, float),
    "duplicated": (duplicated_constraints, None),
}


def vary(problem: Problem, recipe: str) -> Problem:
    """Apply variations by name.

    Parameters
    ----------
    problem : Problem
    recipe : str
        Any of ``objective=FACTOR``, ``constraints=FACTOR``, ``variables=FACTOR``,
        ``moved=SEED``, ``no-derivatives``, ``noise=LEVEL``, ``nan=MARGIN``, ``duplicated`` and
        ``plain``, joined by commas. A value left out takes its function's default.

    Returns
    -------
    Problem
    """
    for item in recipe.split(","):
        name, given, text = item.strip().partition("=")
        if name not in _BY_NAME:
            raise unknown("variation", name, _BY_NAME)
        function, kind = _BY_NAME[name]
        if given and kind is None:
            raise ValueError(f"The variation {name!r} takes no value.")
        try:
            problem = function(problem, kind(text)) if given and kind else function(problem)
        except ValueError as error:
            raise ValueError(f"The variation {item!r} cannot be applied: {error}") from error
    return problem
