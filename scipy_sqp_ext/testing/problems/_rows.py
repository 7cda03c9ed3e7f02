"""Short ways to state constraints and their derivatives."""

from collections.abc import Sequence

import numpy as np
from scipy.optimize import NonlinearConstraint

from .._problem import Array, Function

Term = tuple[float, dict[int, float]]


def nonnegative(fun: Function, jac: Function) -> NonlinearConstraint:
    """State ``fun(x) >= 0``."""
    return NonlinearConstraint(fun, 0, np.inf, jac)


def zero(fun: Function, jac: Function) -> NonlinearConstraint:
    """State ``fun(x) == 0``."""
    return NonlinearConstraint(fun, 0, 0, jac)


class Signomials:
    """Sums of terms c * x1**a1 * x2**a2 * ... in n positive variables, one sum to a row.

    A term is written ``(c, {1: a1, 2: a2})``, counting variables from 1 as the books do.
    """

    def __init__(self, n: int, *rows: Sequence[Term]) -> None:
        terms = [(row, *term) for row, terms in enumerate(rows) for term in terms]
        self.coefficients = np.zeros((len(rows), len(terms)))
        self.exponents = np.zeros((len(terms), n))
        for column, (row, coefficient, powers) in enumerate(terms):
            self.coefficients[row, column] = coefficient
            self.exponents[column, [i - 1 for i in powers]] = list(powers.values())

    def values(self, x: Array) -> Array:
        return self.coefficients @ (x**self.exponents).prod(axis=1)

    def jacobian(self, x: Array) -> Array:
        return (self.coefficients * (x**self.exponents).prod(axis=1)) @ self.exponents / x

    def value(self, x: Array) -> float:
        """Return the first row, as an objective."""
        return self.values(x)[0]

    def gradient(self, x: Array) -> Array:
        """Return the gradient of the first row."""
        return self.jacobian(x)[0]
