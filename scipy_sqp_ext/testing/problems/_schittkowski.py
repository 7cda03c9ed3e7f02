"""Problems from Schittkowski, More Test Examples for Nonlinear Programming Codes (1987).

They are those in Boggs, Tolle and Kearsley's table, from the standard starts.
"""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
from numpy import array, inf
from scipy.optimize import Bounds, LinearConstraint

from .._problem import Array, Problem
from ._hock_schittkowski import hs43
from ._rows import nonnegative


def _named(number: int) -> dict[str, Any]:
    return {"name": f"S{number}", "source": f"Schittkowski (1987), problem {number}"}


def s264() -> Problem:
    """Rosen and Suzuki's problem, with its slack row tightened until it is active."""
    problem = hs43()
    (rows,) = problem.constraints
    tightened = nonnegative(lambda x: rows.fun(x) - [0, 1, 0], rows.jac)
    return replace(problem, constraints=tightened, **_named(264))


def s339() -> Problem:
    def cost(x: Array) -> Any:
        return 0.2 / x.prod() + 4 / x[0] + 3 / x[2]

    area = nonnegative(
        lambda x: array([10 - x[0] * (x[1] + 2 * x[2])]),
        lambda x: -array([[x[1] + 2 * x[2], x[0], 2 * x[0]]]),
    )
    return Problem(
        fun=cost,
        x0=[1, 1, 1],
        jac=lambda x: -(0.2 / x.prod() + array([4, 0, 3]) / x) / x,
        bounds=Bounds(1e-8, inf),  # The book's zero would be a pole.
        constraints=area,
        optimum=3.36168,
        **_named(339),
    )


def s346() -> Problem:
    limits = nonnegative(
        lambda x: [675, 0.419] - x[0] ** 2 * array([x[1], 1e-7 * x[2] ** 2]),
        lambda x: -x[0] * array([[2 * x[1], x[0], 0], [2e-7 * x[2] ** 2, 0, 2e-7 * x[0] * x[2]]]),
    )

    def gradient(x: Array) -> Array:
        a, b, c = x
        return -2.01e-9 * a**3 * c * array([4 * b * c, a * c, 2 * a * b])

    return Problem(
        fun=lambda x: -2.01e-9 * x[0] ** 4 * x[1] * x[2] ** 2,
        x0=[22.3, 0.5, 125],
        jac=gradient,
        bounds=Bounds(0, [36, 5, 125]),
        constraints=limits,
        optimum=-5.6847825,
        **_named(346),
    )


def s354() -> Problem:
    """Powell's singular function, with its minimiser cut off."""
    forms = array([[1, 10, 0, 0], [0, 0, 1, -1], [0, 1, -2, 0], [1, 0, 0, -1]])
    weights, powers = array([1, 5, 1, 10]), array([2, 2, 4, 4])
    return Problem(
        fun=lambda x: weights @ (forms @ x) ** powers,
        x0=[3, -1, 0, 1],
        jac=lambda x: (weights * powers * (forms @ x) ** (powers - 1)) @ forms,
        bounds=Bounds(-inf, 20),
        constraints=LinearConstraint(np.ones((1, 4)), 1, inf),
        optimum=0.11378385,
        **_named(354),
    )


def s387() -> Problem:
    squares = array(
        [
            [100, 100, 10, 5, 10, 0, 0, 25, 0, 10, 55, 5, 45, 20, 0],
            [90, 100, 10, 35, 20, 5, 0, 35, 55, 25, 20, 0, 40, 25, 10],
            [70, 50, 0, 55, 25, 100, 40, 50, 0, 30, 60, 10, 30, 0, 40],
            [50, 0, 0, 65, 35, 100, 35, 60, 0, 15, 0, 75, 35, 30, 65],
            [50, 10, 70, 60, 45, 45, 0, 35, 65, 5, 75, 100, 75, 10, 0],
            [40, 0, 50, 95, 50, 35, 10, 60, 0, 45, 15, 20, 0, 5, 5],
            [30, 60, 30, 90, 0, 30, 5, 25, 0, 70, 20, 25, 70, 15, 15],
            [20, 30, 40, 25, 40, 25, 15, 10, 80, 20, 30, 30, 5, 65, 20],
            [10, 70, 10, 35, 25, 65, 0, 30, 0, 0, 25, 0, 15, 50, 55],
            [5, 10, 100, 5, 20, 5, 10, 35, 95, 70, 20, 10, 35, 10, 30],
        ]
    )
    limits = array([385, 470, 560, 565, 645, 430, 485, 455, 390, 460])
    gains = array([486.0, 640, 758, 776, 477, 707, 175, 619, 627, 614, 475, 377, 524, 468, 529])
    k = np.arange(1, 16)
    rows = nonnegative(
        lambda x: np.append(limits - squares @ x**2, k @ (x - 2) ** 2 / 2 - 61),
        lambda x: np.vstack([-2 * squares * x, k * (x - 2)]),
    )
    return Problem(
        fun=lambda x: -gains @ x,
        x0=np.zeros(15),
        jac=lambda x: -gains,
        constraints=rows,
        optimum=-8250.1417,
        **_named(387),
    )


BUILDERS: dict[str, Callable[[], Problem]] = {
    build.__name__.upper(): build for build in (s264, s339, s346, s354, s387)
}
