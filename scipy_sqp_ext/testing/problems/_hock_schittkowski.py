"""Problems from Hock and Schittkowski, Test Examples for Nonlinear Programming Codes (1981).

Each has the book's start and order of constraints. Variables count from 1, as there.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy import array, exp, inf, log, sqrt
from scipy.optimize import Bounds, LinearConstraint, NonlinearConstraint

from .._problem import Array, Function, Problem
from ._rows import Signomials, Term, nonnegative, zero


def _problem(
    number: int, fun: Function, jac: Function, x0: Any, optimum: float, *rows: Any, **known: Any
) -> Problem:
    source = f"Hock and Schittkowski (1981), problem {number}"
    return Problem(
        f"HS{number}", fun, x0, jac=jac, constraints=rows, optimum=optimum, source=source, **known
    )


def hs6() -> Problem:
    return _problem(
        6,
        lambda x: (1 - x[0]) ** 2,
        lambda x: array([2 * (x[0] - 1), 0]),
        [-1.2, 1],
        0,
        zero(lambda x: array([10 * (x[1] - x[0] ** 2)]), lambda x: array([[-20 * x[0], 10]])),
        solution=[1, 1],
    )


def hs7() -> Problem:
    curve = zero(
        lambda x: array([(1 + x[0] ** 2) ** 2 + x[1] ** 2 - 4]),
        lambda x: array([[4 * x[0] * (1 + x[0] ** 2), 2 * x[1]]]),
    )
    return _problem(
        7,
        lambda x: log(1 + x[0] ** 2) - x[1],
        lambda x: array([2 * x[0] / (1 + x[0] ** 2), -1]),
        [2, 2],
        -sqrt(3),
        curve,
        solution=[0, sqrt(3)],
    )


def _ellipsoid(weights: list[float], size: float) -> NonlinearConstraint:
    w = array([weights], dtype=float)
    return nonnegative(lambda x: size - w @ (x * x), lambda x: -2 * w * x)


def hs12() -> Problem:
    return _problem(
        12,
        lambda x: x[0] ** 2 / 2 + x[1] ** 2 - x[0] * x[1] - 7 * x[0] - 7 * x[1],
        lambda x: array([x[0] - x[1] - 7, 2 * x[1] - x[0] - 7]),
        [0, 0],
        -30,
        _ellipsoid([4, 1], 25),
        solution=[2, 3],
    )


def hs29() -> Problem:
    return _problem(
        29,
        lambda x: -x[0] * x[1] * x[2],
        lambda x: array([-x[1] * x[2], -x[0] * x[2], -x[0] * x[1]]),
        [1, 1, 1],
        -16 * sqrt(2),
        _ellipsoid([1, 2, 4], 48),
        solution=[4, 2 * sqrt(2), 2],
    )


def hs30() -> Problem:
    return _problem(
        30,
        lambda x: x @ x,
        lambda x: 2 * x,
        [1, 1, 1],
        1,
        _ellipsoid([-1, -1, 0], -1),
        bounds=Bounds([1, -10, -10], 10),
        solution=[1, 0, 0],
    )


def hs31() -> Problem:
    weights = array([9.0, 1, 9])
    return _problem(
        31,
        lambda x: weights @ (x * x),
        lambda x: 2 * weights * x,
        [1, 1, 1],
        6,
        nonnegative(lambda x: array([x[0] * x[1] - 1]), lambda x: array([[x[1], x[0], 0]])),
        bounds=Bounds([-10, 1, -10], [10, 10, 1]),
        solution=[1 / sqrt(3), sqrt(3), 0],
    )


def hs33() -> Problem:
    signs, radii = array([[-1.0, -1, 1], [1, 1, 1]]), array([0.0, 4])
    return _problem(
        33,
        lambda x: (x[0] - 1) * (x[0] - 2) * (x[0] - 3) + x[2],
        lambda x: array([3 * x[0] ** 2 - 12 * x[0] + 11, 0, 1]),
        [0, 0, 3],
        sqrt(2) - 6,
        nonnegative(lambda x: signs @ (x * x) - radii, lambda x: 2 * signs * x),
        bounds=Bounds(0, [inf, inf, 5]),
        local_optima=(-4,),
        solution=[0, sqrt(2), sqrt(2)],
    )


def _exponential_chain(number: int, costs: Array, optimum: float, solution: Any) -> Problem:
    chain = nonnegative(
        lambda x: x[1:] - exp(x[:2]), lambda x: array([[-exp(x[0]), 1, 0], [0, -exp(x[1]), 1]])
    )
    return _problem(
        number,
        lambda x: costs @ x,
        lambda x: costs.copy(),
        [0, 1.05, 2.9],
        optimum,
        chain,
        bounds=Bounds(0, [100, 100, 10]),
        solution=solution,
    )


def hs34() -> Problem:
    return _exponential_chain(34, array([-1.0, 0, 0]), -log(log(10)), [log(log(10)), log(10), 10])


def hs39() -> Problem:
    curves = zero(
        lambda x: array([x[1] - x[0] ** 3 - x[2] ** 2, x[0] ** 2 - x[1] - x[3] ** 2]),
        lambda x: array([[-3 * x[0] ** 2, 1, -2 * x[2], 0], [2 * x[0], -1, 0, -2 * x[3]]]),
    )
    return _problem(
        39,
        lambda x: -x[0],
        lambda x: array([-1.0, 0, 0, 0]),
        [2, 2, 2, 2],
        -1,
        curves,
        solution=[1, 1, 0, 0],
    )


def hs43() -> Problem:
    weights, costs = array([1.0, 1, 2, 1]), array([-5.0, -5, -21, 7])
    squares = array([[1.0, 1, 1, 1], [1, 2, 1, 2], [2, 1, 1, 0]])
    slopes = array([[1.0, -1, 1, -1], [-1, 0, 0, -1], [2, -1, 0, -1]])
    limits = array([8.0, 10, 5])
    return _problem(
        43,
        lambda x: (weights * x + costs) @ x,
        lambda x: 2 * weights * x + costs,
        [0, 0, 0, 0],
        -44,
        nonnegative(
            lambda x: limits - (squares * x + slopes) @ x, lambda x: -2 * squares * x - slopes
        ),
        solution=[0, 1, 2, -1],
    )


def hs66() -> Problem:
    solution = [0.1841264879, 1.202167873, 3.327322322]
    return _exponential_chain(66, array([-0.8, 0, 0.2]), 0.5181632741, solution)


def hs71() -> Problem:
    def gradient(x: Array) -> Array:
        x1, x2, x3, x4 = x
        return array([x4 * (2 * x1 + x2 + x3), x1 * x4, x1 * x4 + 1, x1 * (x1 + x2 + x3)])

    def product_jacobian(x: Array) -> Array:
        x1, x2, x3, x4 = x
        return array([[x2 * x3 * x4, x1 * x3 * x4, x1 * x2 * x4, x1 * x2 * x3]])

    return _problem(
        71,
        lambda x: x[0] * x[3] * (x[0] + x[1] + x[2]) + x[2],
        gradient,
        [1, 5, 5, 1],
        17.0140173,
        nonnegative(lambda x: array([x[0] * x[1] * x[2] * x[3] - 25]), product_jacobian),
        zero(lambda x: array([x @ x - 40]), lambda x: 2 * x[None]),
        bounds=Bounds(1, 5),
        solution=[1, 4.7429996, 3.8211500, 1.3794083],
    )


def hs72() -> Problem:
    variances = array([[4, 2.25, 1, 0.25], [0.16, 0.36, 0.64, 0.64]])
    limits = array([0.0401, 0.010085])
    return _problem(
        72,
        lambda x: 1 + x.sum(),
        lambda x: np.ones(4),
        [1, 1, 1, 1],
        727.67936,
        nonnegative(lambda x: limits - variances @ (1 / x), lambda x: variances / (x * x)),
        bounds=Bounds(0.001, [4e5, 3e5, 2e5, 1e5]),
    )


def hs84() -> Problem:
    # The objective and each constraint are x1 times an affine function of the other variables.
    cost = -array([-8720288.849, 150512.5253, -156.6950325, 476470.3222, 729482.8271])
    rows = array(
        [
            [-145421.402, 2931.1506, -40.427932, 5106.192, 15711.36],
            [-155011.1084, 4360.53352, 12.9492344, 10236.884, 13176.786],
            [-326669.5104, 7390.68412, -27.8986976, 16643.076, 30988.146],
        ]
    )

    def values(a: Array, x: Array) -> Array:
        return x[0] * (a[..., 0] + a[..., 1:] @ x[1:])

    def slopes(a: Array, x: Array) -> Array:
        result = x[0] * a
        result[..., 0] = a[..., 0] + a[..., 1:] @ x[1:]
        return result

    return _problem(
        84,
        lambda x: 24345 + values(cost, x),
        lambda x: slopes(cost, x),
        [2.52, 2, 37.5, 9.25, 6.8],
        -5280335.133,
        NonlinearConstraint(
            lambda x: values(rows, x), 0, array([294e3, 294e3, 277.2e3]), lambda x: slopes(rows, x)
        ),
        bounds=Bounds([0, 1.2, 20, 9, 6.5], [1000, 2.4, 60, 9.3, 7]),
    )


def hs93() -> Problem:
    # The cost and the loss of the transformer are both (a + b x5^2) u + (c + d x6^2) v.
    cost, loss = (0.0204, 0.0607, 0.0187, 0.0437), (0, 0.00062, 0, 0.00058)

    def value(x: Array, a: float, b: float, c: float, d: float) -> float:
        x1, x2, x3, x4, x5, x6 = x
        u, v = x1 * x4 * (x1 + x2 + x3), x2 * x3 * (x1 + 1.57 * x2 + x4)
        return (a + b * x5**2) * u + (c + d * x6**2) * v

    def gradient(x: Array, a: float, b: float, c: float, d: float) -> list[float]:
        x1, x2, x3, x4, x5, x6 = x
        s, t, p, q = x1 + x2 + x3, x1 + 1.57 * x2 + x4, a + b * x5**2, c + d * x6**2
        return [
            p * x4 * (s + x1) + q * x2 * x3,
            p * x1 * x4 + q * x3 * (t + 1.57 * x2),
            p * x1 * x4 + q * x2 * t,
            p * x1 * s + q * x2 * x3,
            2 * b * x5 * x1 * x4 * s,
            2 * d * x6 * x2 * x3 * t,
        ]

    others = array([np.delete(np.arange(6), i) for i in range(6)])
    return _problem(
        93,
        lambda x: value(x, *cost),
        lambda x: array(gradient(x, *cost)),
        [5.54, 4.4, 12.02, 11.82, 0.702, 0.852],
        135.075961,
        nonnegative(
            lambda x: array([0.001 * x.prod() - 2.07, 1 - value(x, *loss)]),
            lambda x: array([0.001 * x[others].prod(axis=1), -array(gradient(x, *loss))]),
        ),
        bounds=Bounds(0, inf),
    )


def hs100() -> Problem:
    def fun(x: Array) -> float:
        x1, x2, x3, x4, x5, x6, x7 = x
        first = (x1 - 10) ** 2 + 5 * (x2 - 12) ** 2 + x3**4 + 3 * (x4 - 11) ** 2
        return first + 10 * x5**6 + 7 * x6**2 + x7**4 - 4 * x6 * x7 - 10 * x6 - 8 * x7

    def gradient(x: Array) -> Array:
        x1, x2, x3, x4, x5, x6, x7 = x
        first = 2 * (x1 - 10), 10 * (x2 - 12), 4 * x3**3, 6 * (x4 - 11)
        return array([*first, 60 * x5**5, 14 * x6 - 4 * x7 - 10, 4 * x7**3 - 4 * x6 - 8])

    def rows(x: Array) -> Array:
        x1, x2, x3, x4, x5, x6, x7 = x
        return array(
            [
                127 - 2 * x1**2 - 3 * x2**4 - x3 - 4 * x4**2 - 5 * x5,
                282 - 7 * x1 - 3 * x2 - 10 * x3**2 - x4 + x5,
                196 - 23 * x1 - x2**2 - 6 * x6**2 + 8 * x7,
                -4 * x1**2 - x2**2 + 3 * x1 * x2 - 2 * x3**2 - 5 * x6 + 11 * x7,
            ]
        )

    def jacobian(x: Array) -> Array:
        x1, x2, x3, x4, _, x6, _ = x
        return array(
            [
                [-4 * x1, -12 * x2**3, -1, -8 * x4, -5, 0, 0],
                [-7, -3, -20 * x3, -1, 1, 0, 0],
                [-23, -2 * x2, 0, 0, 0, -12 * x6, 8],
                [3 * x2 - 8 * x1, 3 * x1 - 2 * x2, -4 * x3, 0, 0, -5, 11],
            ]
        )

    x0 = [1, 2, 0, 4, 0, 1, 1]
    return _problem(100, fun, gradient, x0, 680.6300573, nonnegative(rows, jacobian))


def _geometric_program(
    number: int,
    x0: list[float],
    optimum: float,
    bounds: Bounds,
    cost: list[Term],
    cost_range: tuple[float, float],
    *at_most_one: list[Term],
) -> Problem:
    objective, rows = Signomials(len(x0), cost), Signomials(len(x0), *at_most_one, cost)
    lower, upper = array([(-inf, 1)] * len(at_most_one) + [cost_range]).T
    limits = NonlinearConstraint(rows.values, lower, upper, rows.jacobian)
    return _problem(number, objective.value, objective.gradient, x0, optimum, limits, bounds=bounds)


def hs101() -> Problem:
    cost: list[Term] = [
        (10, {1: 1, 2: -1, 4: 2, 6: -3, 7: -0.25}),
        (15, {1: -1, 2: -2, 3: 1, 4: 1, 5: -1, 7: -0.5}),
        (20, {1: -2, 2: 1, 4: -1, 5: -2, 6: 1}),
        (25, {1: 2, 2: 2, 3: -1, 5: 0.5, 6: -2, 7: 1}),
    ]
    return _geometric_program(
        101,
        [6] * 7,
        1809.76476,
        Bounds([0.1] * 6 + [0.01], 10),
        cost,
        (100, 3000),
        [
            (0.5, {1: 0.5, 3: -1, 6: -2, 7: 1}),
            (0.7, {1: 3, 2: 1, 3: -2, 6: 1, 7: 0.5}),
            (0.2, {2: -1, 3: 1, 4: -0.5, 6: 2 / 3, 7: 0.25}),
        ],
        [
            (1.3, {1: -0.5, 2: 1, 3: -1, 5: -1, 6: 1}),
            (0.8, {3: 1, 4: -1, 5: -1, 6: 2}),
            (3.1, {1: -1, 2: 0.5, 4: -2, 5: -1, 6: 1 / 3}),
        ],
        [
            (2, {1: 1, 3: -1.5, 5: 1, 6: -1, 7: 1 / 3}),
            (0.1, {2: 1, 3: -0.5, 5: 1, 6: -1, 7: -0.5}),
            (1, {1: -1, 2: 1, 3: 0.5, 5: 1}),
            (0.65, {2: -2, 3: 1, 5: 1, 6: -1, 7: 1}),
        ],
        [
            (0.2, {1: -2, 2: 1, 4: -1, 5: 0.5, 7: 1 / 3}),
            (0.3, {1: 0.5, 2: 2, 3: 1, 4: 1 / 3, 5: -2 / 3, 7: 0.25}),
            (0.4, {1: -3, 2: -2, 3: 1, 5: 1, 7: 0.75}),
            (0.5, {3: -2, 4: 1, 7: 0.5}),
        ],
    )


def hs104() -> Problem:
    reactors: list[Term] = [(0.4, {1: 0.67, 7: -0.67}), (0.4, {2: 0.67, 8: -0.67})]
    return _geometric_program(
        104,
        [6, 3, 0.4, 0.2, 6, 6, 1, 0.5],
        3.9511634396,
        Bounds(0.1, 10),
        [*reactors, (10, {}), (-1, {1: 1}), (-1, {2: 1})],
        (1, 4.2),
        [(0.0588, {5: 1, 7: 1}), (0.1, {1: 1})],
        [(0.0588, {6: 1, 8: 1}), (0.1, {1: 1}), (0.1, {2: 1})],
        [(4, {3: 1, 5: -1}), (2, {3: -0.71, 5: -1}), (0.0588, {3: -1.3, 7: 1})],
        [(4, {4: 1, 6: -1}), (2, {4: -0.71, 6: -1}), (0.0588, {4: -1.3, 8: 1})],
    )


def hs106() -> Problem:
    costs = array([1.0, 1, 1, 0, 0, 0, 0, 0])
    temperatures = array(
        [
            [0, 0, 0, 0.0025, 0, 0.0025, 0, 0],
            [0, 0, 0, -0.0025, 0.0025, 0, 0.0025, 0],
            [0, 0, 0, 0, -0.01, 0, 0, 0.01],
        ]
    )

    def rows(x: Array) -> Array:
        x1, x2, x3, x4, x5, x6, x7, x8 = x
        return array(
            [
                x1 * x6 - 833.33252 * x4 - 100 * x1 + 83333.333,
                x2 * x7 - 1250 * x5 - x2 * x4 + 1250 * x4,
                x3 * x8 - 1250000 - x3 * x5 + 2500 * x5,
            ]
        )

    def jacobian(x: Array) -> Array:
        x1, x2, x3, x4, x5, x6, x7, x8 = x
        return array(
            [
                [x6 - 100, 0, 0, -833.33252, 0, x1, 0, 0],
                [0, x7 - x4, 0, 1250 - x2, -1250, 0, x2, 0],
                [0, 0, x8 - x5, 0, 2500 - x3, 0, 0, x3],
            ]
        )

    return _problem(
        106,
        lambda x: costs @ x,
        lambda x: costs.copy(),
        [5000, 5000, 5000, 200, 350, 150, 225, 425],
        7049.248021,  # The 7049.330923 usually quoted from the book is short of convergence.
        LinearConstraint(temperatures, -inf, 1),
        nonnegative(rows, jacobian),
        bounds=Bounds([100, 1000, 1000] + [10] * 5, [10000] * 3 + [1000] * 5),
    )


def hs108() -> Problem:
    # A hexagon of diameter 1 with most area. Its corners are the origin o, t = (0, x9) and four
    # free points; every function is a quadratic form in their coordinates.
    unit = np.eye(10)[:, 1:]  # Row i picks x_i, and row 0 the constant zero.
    o, t, p, q, r, s = unit[array([(0, 0), (0, 9), (1, 2), (3, 4), (5, 6), (7, 8)])]

    def cross(a: Array, b: Array) -> Array:
        form = np.outer(a[0], b[1]) - np.outer(a[1], b[0])
        return (form + form.T) / 2

    pairs = (q, o), (t, o), (r, o), (p, t), (p, r), (p, s), (q, r), (q, s), (s, t)
    triangles = [cross(p, q), cross(q, t), cross(t, r), cross(r, s)]
    forms = array([-(a - b).T @ (a - b) for a, b in pairs] + triangles)
    constants = array([1.0] * len(pairs) + [0] * len(triangles))
    area = np.sum(triangles, axis=0) / 2
    return _problem(
        108,
        lambda x: -x @ area @ x,
        lambda x: -2 * area @ x,
        [1] * 9,
        -sqrt(3) / 2,
        nonnegative(lambda x: constants + forms @ x @ x, lambda x: 2 * (forms @ x)),
        bounds=Bounds([-inf] * 8 + [0], inf),
        local_optima=(-0.6749814, -0.5),
    )


def hs110() -> Problem:
    return _problem(
        110,
        lambda x: (log(x - 2) ** 2 + log(10 - x) ** 2).sum() - x.prod() ** 0.2,
        lambda x: 2 * (log(x - 2) / (x - 2) - log(10 - x) / (10 - x)) - 0.2 * x.prod() ** 0.2 / x,
        [9] * 10,
        -45.77846971,
        bounds=Bounds(2.001, 9.999),
        solution=[9.35026583] * 10,
    )


def hs113() -> Problem:
    weights = array([1.0, 1, 1, 4, 1, 2, 5, 7, 2, 1])
    centre = array([7.0, 8, 10, 5, 3, 1, 0, 11, 10, 7])
    linear = array(
        [
            [-4.0, -5, 0, 0, 0, 0, 3, -9, 0, 0],
            [-10, 8, 0, 0, 0, 0, 17, -2, 0, 0],
            [8, -2, 0, 0, 0, 0, 0, 0, -5, 2],
        ]
    )

    def gradient(x: Array) -> Array:
        result = 2 * weights * (x - centre)
        result[:2] += x[1], x[0]
        return result

    def rows(x: Array) -> Array:
        x1, x2, x3, x4, x5, x6, _, _, x9, x10 = x
        return array(
            [
                120 - 3 * (x1 - 2) ** 2 - 4 * (x2 - 3) ** 2 - 2 * x3**2 + 7 * x4,
                40 - 5 * x1**2 - 8 * x2 - (x3 - 6) ** 2 + 2 * x4,
                30 - (x1 - 8) ** 2 / 2 - 2 * (x2 - 4) ** 2 - 3 * x5**2 + x6,
                -(x1**2) - 2 * (x2 - 2) ** 2 + 2 * x1 * x2 - 14 * x5 + 6 * x6,
                3 * x1 - 6 * x2 - 12 * (x9 - 8) ** 2 + 7 * x10,
            ]
        )

    def jacobian(x: Array) -> Array:
        x1, x2, x3, _, x5, _, _, _, x9, _ = x
        return array(
            [
                [12 - 6 * x1, 24 - 8 * x2, -4 * x3, 7, 0, 0, 0, 0, 0, 0],
                [-10 * x1, -8, 12 - 2 * x3, 2, 0, 0, 0, 0, 0, 0],
                [8 - x1, 16 - 4 * x2, 0, 0, -6 * x5, 1, 0, 0, 0, 0],
                [2 * (x2 - x1), 8 - 4 * x2 + 2 * x1, 0, 0, -14, 6, 0, 0, 0, 0],
                [3, -6, 0, 0, 0, 0, 0, 0, 192 - 24 * x9, 7],
            ]
        )

    return _problem(
        113,
        lambda x: weights @ (x - centre) ** 2 + x[0] * x[1] - 68,
        gradient,
        [2, 3, 5, 5, 1, 2, 7, 3, 6, 10],
        24.3062091,
        LinearConstraint(linear, [-105, 0, -12], inf),
        nonnegative(rows, jacobian),
    )


def hs117() -> Problem:
    a = array(
        [
            [-16, 0, -3.5, 0, 0, 2, -1, -1, 1, 1],
            [2, -2, 0, -2, -9, 0, -1, -2, 2, 1],
            [0, 0, 2, 0, -2, -4, -1, -3, 3, 1],
            [1, 4, 0, -4, 1, 0, -1, -2, 4, 1],
            [0, 2, 0, -1, -2.8, 0, -1, -1, 5, 1],
        ]
    )
    b = array([-40, -2, -0.25, -4, -4, -1, -40, -60, 5, 1])
    c = array(
        [
            [30.0, -20, -10, 32, -10],
            [-20, 39, -6, -31, 32],
            [-10, -6, 10, -6, -10],
            [32, -31, -6, 39, -20],
            [-10, 32, -10, -20, 30],
        ]
    )
    d, e = array([4.0, 8, 10, 6, 2]), array([-15.0, -27, -36, -18, -12])
    return _problem(
        117,
        lambda x: x[10:] @ c @ x[10:] + 2 * d @ x[10:] ** 3 - b @ x[:10],
        lambda x: np.concatenate([-b, 2 * c @ x[10:] + 6 * d * x[10:] ** 2]),
        [0.001] * 6 + [60] + [0.001] * 8,
        32.348679,
        nonnegative(
            lambda x: 2 * c @ x[10:] + 3 * d * x[10:] ** 2 + e - a @ x[:10],
            lambda x: np.hstack([-a, 2 * c + np.diag(6 * d * x[10:])]),
        ),
        bounds=Bounds(0, inf),
    )


BUILDERS: dict[str, Callable[[], Problem]] = {
    build.__name__.upper(): build
    for build in (
        *(hs6, hs7, hs12, hs29, hs30, hs31, hs33, hs34, hs39, hs43, hs66, hs71, hs72, hs84),
        *(hs93, hs100, hs101, hs104, hs106, hs108, hs110, hs113, hs117),
    )
}
