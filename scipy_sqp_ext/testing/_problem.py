"""A test problem: the arguments of `minimize`, and what is known of the answer."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from copy import copy, deepcopy
from dataclasses import KW_ONLY, dataclass, field, replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy.optimize import (
    BFGS,
    Bounds,
    LinearConstraint,
    NonlinearConstraint,
    OptimizeResult,
    minimize,
)

Array = NDArray[Any]  # Real, or complex under a complex step.
Function = Callable[[Array], Any]
Method = str | Callable[..., Any]
Wrapper = Callable[[Callable[..., Any], int, int | None], Callable[..., Any] | None]

IMAGINARY_ROUNDING = 1e-12


@dataclass(frozen=True, eq=False, repr=False)
class Problem:
    """A problem for `scipy.optimize.minimize`, and what is known of its answer.

    Parameters
    ----------
    name : str
        Labels the problem in tables.
    fun : callable
        The objective, ``fun(x) -> float``.
    x0 : array_like
        The start.
    jac, hess : callable, optional
        The gradient and Hessian of `fun`.
    bounds, constraints : optional
        In any form that `minimize` takes. They are stored as `Bounds` (or None) and as a
        tuple of `LinearConstraint` and `NonlinearConstraint`.
    optimum : float, optional
        The least value of `fun` on the feasible set.
    local_optima : sequence of float, optional
        Its values at other KKT points.
    solution : array_like, optional
        A point where `optimum` is reached.
    accuracy : float, optional
        Give this to have a point judged by `optimum` alone, and never by derivatives, as kinks
        and noise require. It is the relative error of the functions' values: 0 if they are exact.
    feasible : bool
        False if no point satisfies the constraints, so that the right answer is a failure.
    source : str
        Where the problem and its optimum come from.

    Examples
    --------
    >>> problem = Problem("bowl", lambda x: x @ x, [3, 4], bounds=[(1, None)] * 2, optimum=2)
    >>> problem.solve("SLSQP").x.round(6)
    array([1., 1.])
    """

    name: str
    fun: Function
    x0: Any
    _: KW_ONLY
    jac: Function | None = None
    hess: Function | None = None
    bounds: Any = None
    constraints: Any = ()
    optimum: float | None = None
    local_optima: tuple[float, ...] = ()
    solution: Any = None
    accuracy: float | None = None
    feasible: bool = True
    source: str = ""
    # A variation is judged on the problem it came from, at x times these units.
    _origin: tuple[Problem, Array] | None = field(default=None)

    def __post_init__(self) -> None:
        if not callable(self.fun):
            raise TypeError(f"`fun` of {self.name!r} must be callable, not {self.fun!r}.")
        for name in ("jac", "hess"):
            if not (getattr(self, name) is None or callable(getattr(self, name))):
                raise TypeError(f"`{name}` of {self.name!r} must be callable or None.")
        x0 = np.array(self.x0, dtype=float, ndmin=1)
        if x0.ndim != 1 or not x0.size or not np.isfinite(x0).all():
            raise ValueError(f"`x0` of {self.name!r} must be a vector of finite numbers.")
        if self.accuracy is not None and (self.optimum is None or not 0 <= self.accuracy < 1):
            raise ValueError(f"`accuracy` of {self.name!r} needs `optimum`, and must be in [0, 1).")
        standard = {
            "x0": x0,
            "bounds": _as_bounds(self.bounds, x0.size),
            "constraints": _as_constraints(self.constraints),
            "local_optima": tuple(self.local_optima),
            "solution": None if self.solution is None else np.array(self.solution, float, ndmin=1),
        }
        for name, value in standard.items():
            object.__setattr__(self, name, value)

    def __repr__(self) -> str:
        return f"<Problem {self.name} in {self.n} variables>"

    @property
    def n(self) -> int:
        """The number of variables."""
        return self.x0.size

    def arguments(self) -> dict[str, Any]:
        """Return keywords for ``minimize(**arguments, method=...)``."""
        return {
            "fun": self.fun,
            "x0": self.x0.copy(),
            "jac": self.jac,
            "hess": self.hess,
            "bounds": self.bounds and Bounds(self.bounds.lb.copy(), self.bounds.ub.copy()),
            "constraints": list(self.constraints),
        }

    def solve(
        self, method: Method, *, callback: Callable[..., Any] | None = None, **options: Any
    ) -> OptimizeResult:
        """Call `minimize` on the problem with this method, callback and options."""
        return minimize(**self.arguments(), method=method, callback=callback, options=options)


def box(problem: Problem) -> tuple[Array, Array]:
    """Return the lower and upper bounds, infinite where there are none."""
    if problem.bounds is None:
        return np.full(problem.n, -np.inf), np.full(problem.n, np.inf)
    return problem.bounds.lb, problem.bounds.ub


def wrapped(problem: Problem, wrap: Wrapper) -> Problem:
    """Return the problem with ``wrap(function, order, index)`` in place of each function.

    `order` is that of the derivative. `index` is the constraint's, or None for the objective.
    A wrapper that returns None removes a derivative.
    """

    def functions(owner: Any, index: int | None) -> list[Any]:
        given = enumerate([owner.fun, owner.jac, owner.hess])
        return [wrap(each, order, index) if callable(each) else None for order, each in given]

    def constraint(index: int, given: Any) -> Any:
        if isinstance(given, LinearConstraint):
            return given
        made = copy(given)
        made.fun, jac, hess = functions(given, index)
        made.jac = jac or ("2-point" if callable(given.jac) else given.jac)
        # A quasi-Newton Hessian has state, which two constraints must not share.
        made.hess = hess or (BFGS() if callable(given.hess) else deepcopy(given.hess))
        return made

    fun, jac, hess = functions(problem, None)
    constraints = [constraint(*each) for each in enumerate(problem.constraints)]
    return replace(problem, fun=fun, jac=jac, hess=hess, constraints=constraints)


def row_values(constraint: Any, x: Array) -> Array:
    """Return the values of a linear or nonlinear constraint, as a vector."""
    linear = isinstance(constraint, LinearConstraint)
    return real(constraint.A @ x if linear else constraint.fun(x.copy())).ravel()


def real(value: ArrayLike) -> Array:
    """Return a function's value as floats: NaN if it is more than rounding away from real."""
    array = np.asarray(value)
    if np.iscomplexobj(array):
        is_real = np.abs(array.imag) <= IMAGINARY_ROUNDING * np.maximum(1, np.abs(array.real))
        return np.where(is_real, array.real, np.nan)
    return array.astype(float)


def largest_excess(problem: Problem, x: Array) -> float:
    """Return the most by which x breaks a bound or a constraint, in their own units."""
    lower, upper = box(problem)
    excesses = [lower - x, x - upper]
    for each in problem.constraints:
        values = row_values(each, x)
        excesses += [each.lb - values, values - each.ub]
    return float(np.concatenate(excesses).max(initial=0))


def dense(matrix: ArrayLike) -> Array:
    """Return a vector, a matrix or a sparse matrix as a two-dimensional array."""
    return np.atleast_2d(matrix.toarray() if hasattr(matrix, "toarray") else matrix)


def _as_bounds(bounds: Any, n: int) -> Bounds | None:
    if bounds is None:
        return None
    try:
        if isinstance(bounds, Bounds):
            lower, upper = bounds.lb, bounds.ub
        else:
            pairs = list(bounds)
            lower = [-np.inf if low is None else low for low, _ in pairs]
            upper = [np.inf if high is None else high for _, high in pairs]
        lower, upper = (np.broadcast_to(side, n).astype(float) for side in (lower, upper))
    except (TypeError, ValueError) as error:
        raise ValueError(f"`bounds` must be a Bounds or (low, high) pairs, {n} long.") from error
    if not (lower <= upper).all():
        raise ValueError("`bounds` has a NaN, or a lower bound above its upper bound.")
    return Bounds(lower, upper)


def _as_constraints(constraints: Any) -> tuple[Any, ...]:
    if constraints is None:
        return ()
    if isinstance(constraints, dict) or not isinstance(constraints, Iterable):
        constraints = [constraints]
    return tuple(_as_constraint(given, index) for index, given in enumerate(constraints))


def _as_constraint(given: Any, index: int) -> LinearConstraint | NonlinearConstraint:
    if isinstance(given, LinearConstraint | NonlinearConstraint):
        return given
    kind = str(given.get("type")).lower() if isinstance(given, dict) else None
    if kind not in ("eq", "ineq") or not callable(given.get("fun")):
        raise ValueError(
            f"`constraints[{index}]` must be a LinearConstraint, a NonlinearConstraint, or a "
            "dict with a callable 'fun' and a 'type' of 'eq' or 'ineq'."
        )
    fun, jac, args = given["fun"], given.get("jac"), given.get("args", ())
    return NonlinearConstraint(
        lambda x: fun(x, *args),
        0,
        0 if kind == "eq" else np.inf,
        (lambda x: jac(x, *args)) if callable(jac) else "2-point",
    )
