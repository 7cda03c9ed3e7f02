"""Small problems on which the textbook SQP iteration breaks down.

Burke and Han's are from A robust sequential quadratic programming method (1989). They leave
the starts open, and the objective of the first two, so those are chosen here. Their linear rows
are not declared linear, or a solver could satisfy those first and never meet the difficulty.
"""

from collections.abc import Callable

from numpy import array, cos, exp, sin

from .._problem import Problem
from ._rows import nonnegative, zero


def infeasible() -> Problem:
    """x^2 + 1 <= 0 and x <= 0. The violation is least, 1, at x = 0."""
    return Problem(
        "burke-han-infeasible",
        lambda x: (x[0] - 1) ** 2,
        [2],
        jac=lambda x: 2 * (x - 1),
        constraints=nonnegative(
            lambda x: array([-1 - x[0] ** 2, -x[0]]), lambda x: array([[-2 * x[0]], [-1]])
        ),
        feasible=False,
        source="Burke and Han (1989), section 2, example 1",
    )


def inconsistent() -> Problem:
    """1 - e^x = 0 and x = 0, whose linearisations disagree everywhere but at the solution."""
    return Problem(
        "burke-han-inconsistent",
        lambda x: (x[0] - 1) ** 2,
        [2],
        jac=lambda x: 2 * (x - 1),
        constraints=zero(
            lambda x: array([1 - exp(x[0]), x[0]]), lambda x: array([[-exp(x[0])], [1]])
        ),
        optimum=1,
        solution=[0],
        source="Burke and Han (1989), section 2, example 2",
    )


def penalty() -> Problem:
    """Minimise -w(x) x at x = 0, with w = 2 + x + x^3: every penalty function is unbounded."""
    return Problem(
        "burke-han-penalty",
        lambda x: -(2 + x[0] + x[0] ** 3) * x[0],
        [5],
        jac=lambda x: -(2 + 2 * x + 4 * x**3),
        constraints=zero(lambda x: x.copy(), lambda x: array([[1.0]])),
        optimum=0,
        solution=[0],
        source="Burke and Han (1989), (8.1)",
    )


def cusp() -> Problem:
    """Minimise x1 where |x2| <= x1^3. The solution has no multipliers."""
    return Problem(
        "burke-han-cusp",
        lambda x: x[0],
        [1, 0],
        jac=lambda x: array([1.0, 0]),
        constraints=nonnegative(
            lambda x: array([x[0] ** 3 - x[1], x[0] ** 3 + x[1]]),
            lambda x: array([[3 * x[0] ** 2, -1], [3 * x[0] ** 2, 1]]),
        ),
        optimum=0,
        solution=[0, 0],
        source="Burke and Han (1989), section 8",
    )


def maratos() -> Problem:
    """On the unit circle, the full step raises both the objective and the violation."""
    angle = 0.5
    return Problem(
        "maratos",
        lambda x: 2 * (x @ x - 1) - x[0],
        [cos(angle), sin(angle)],
        jac=lambda x: array([4 * x[0] - 1, 4 * x[1]]),
        constraints=zero(lambda x: array([x @ x - 1]), lambda x: 2 * x[None]),
        optimum=-1,
        solution=[1, 0],
        source="Powell's example of the Maratos effect; the optimum is in closed form",
    )


BUILDERS: dict[str, Callable[[], Problem]] = {
    "burke-han-infeasible": infeasible,
    "burke-han-inconsistent": inconsistent,
    "burke-han-penalty": penalty,
    "burke-han-cusp": cusp,
    "maratos": maratos,
}
