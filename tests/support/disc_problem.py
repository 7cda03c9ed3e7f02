"""One small problem with every kind of constraint active, and tools for watching a run.

Minimise the squared distance to (3, 4, 2, -3), with (x0, x1) in the unit disc, x2 + x3 = 1 and
x3 >= 0. The first pair ends on the ray to (3, 4), and the second at the end of its half-line.
"""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

TARGET = np.array([3.0, 4.0, 2.0, -3.0])
SOLUTION, LEAST = np.array([0.6, 0.8, 1.0, 0.0]), 26.0
MULTIPLIERS, BOUND_MULTIPLIERS = [-2.0, 4.0], [0.0, 0.0, 0.0, 8.0]
LINE = np.array([0.0, 0.0, 1.0, 1.0])
PAIR = np.array([1.0, 1.0, 0.0, 0.0])


def distance(x):
    return (x - TARGET) @ (x - TARGET)


def distance_gradient(x):
    return 2 * (x - TARGET)


def disc(x):
    return 1 - x[0] ** 2 - x[1] ** 2


def disc_gradient(x):
    return -2 * PAIR * x


def line(x):
    return x[2] + x[3] - 1


def line_gradient(x):
    return LINE.copy()


def disc_problem(wrap=lambda function: function, derivatives=True, **changes):
    """Arguments for `minimize`, with `wrap` applied to every function."""

    def pair(fun, jac):
        return {"fun": wrap(fun), "jac": wrap(jac) if derivatives else None}

    return {
        **pair(distance, distance_gradient),
        "x0": np.array([-0.5, 0.25, -1.0, 2.0]),
        "bounds": [(None, None), (-2, None), (None, 5), (0, 4)],
        "constraints": [
            {"type": "ineq", **pair(disc, disc_gradient)},
            {"type": "eq", **pair(line, line_gradient)},
        ],
    } | changes


def cases(name, table):
    return pytest.mark.parametrize(name, table.values(), ids=table)


def assert_solved(result, x=SOLUTION, atol=1e-5):
    assert result.success, result.message
    assert_allclose(result.x, x, rtol=0, atol=atol)


def assert_same_run(result, expected):
    assert expected.success
    assert (result.status, result.nit, result.nfev) == (0, expected.nit, expected.nfev)
    assert_array_equal(result.x, expected.x)
    assert_array_equal(result.multipliers, expected.multipliers)


class Spy:
    """A function that keeps the points at which it is called."""

    def __init__(self, function):
        self.function, self.points = function, []

    def __call__(self, x, *args):
        self.points.append(np.array(x))
        return self.function(x, *args)

    @property
    def repeats(self):
        return len(self.points) - len({x.tobytes() for x in self.points})


class Spies(list):
    """A `wrap` that makes spies and keeps them."""

    def __call__(self, function):
        self.append(Spy(function))
        return self[-1]

    @property
    def points(self):
        return np.array([x for spy in self for x in spy.points])
