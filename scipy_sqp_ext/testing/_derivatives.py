"""A problem's values and derivatives as arrays, by differences where none are given."""

from functools import partial
from typing import Any

import numpy as np
from scipy import sparse
from scipy.optimize import LinearConstraint

from ._problem import Array, Function, Problem, box, dense, real, row_values

STEP = 6e-6  # The cube root of the unit roundoff, for a second-order formula.
LARGEST_DENSE = 200  # Variables; past this, a Jacobian that is given sparse stays so.


def objective(problem: Problem, x: Array) -> float:
    """Return f(x)."""
    return real(problem.fun(x.copy())).item()


def gradient(problem: Problem, x: Array) -> Array:
    """Return the gradient of f."""
    if problem.jac is None:
        return differences(partial(objective, problem), x, *box(problem))[0]
    return dense(problem.jac(x.copy())).astype(float).ravel()


def rows(problem: Problem, x: Array) -> Array:
    """Return the values, lower limits and upper limits of the variables, then the constraints."""
    blocks = [np.array([x, *box(problem)])]
    for each in problem.constraints:
        blocks.append(np.array(np.broadcast_arrays(row_values(each, x), each.lb, each.ub)))
    return np.hstack(blocks)


def jacobian(problem: Problem, x: Array) -> Array:
    """Return the gradients of `rows`, as a sparse array if they are many and all sparse."""

    def block(constraint: Any) -> Array:
        if isinstance(constraint, LinearConstraint):
            return constraint.A
        if callable(constraint.jac):
            return constraint.jac(x.copy())
        return differences(partial(row_values, constraint), x, *box(problem))

    blocks = list(map(block, problem.constraints))
    if x.size > LARGEST_DENSE and all(map(sparse.issparse, blocks)):
        return sparse.csr_array(sparse.vstack([sparse.eye_array(x.size), *blocks], dtype=float))
    blocks = [dense(each).astype(float).reshape(-1, x.size) for each in blocks]
    return np.vstack([np.eye(x.size), *blocks])


def differences(fun: Function, x: Array, lower: Array, upper: Array) -> Array:
    """Return the Jacobian of `fun` to second order, without leaving the bounds."""
    centre = np.atleast_1d(fun(x))
    result = np.zeros((centre.size, x.size))
    for i, (below, above) in enumerate(zip(x - lower, upper - x, strict=True)):
        h = min(STEP * max(1, abs(x[i])), max(below, above) / 3)
        step = h * np.eye(1, x.size, i)[0]
        if 0 < h < min(below, above):
            result[:, i] = (fun(x + step) - fun(x - step)) / (2 * h)
        elif h > 0:
            sign = 1 if above > below else -1
            near, far = fun(x + sign * step), fun(x + 2 * sign * step)
            result[:, i] = sign * (4 * near - far - 3 * centre) / (2 * h)
    return result
