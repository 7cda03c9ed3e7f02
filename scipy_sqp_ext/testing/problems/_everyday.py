"""Small problems as people write them for SLSQP, with dicts, lambdas and mostly no derivatives.

Each could be restated as a smooth and well-scaled problem. They are not, because users do not.
All are judged by their optimal value, to the `accuracy` that their functions have.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy.integrate import solve_ivp
from scipy.optimize import linprog

from .._problem import Array, Function, Problem

BUILDERS: dict[str, Callable[[], Problem]] = {}
CLOSED_FORM, LINPROG = "closed form", "linprog on the smooth form"
ODE_TOLERANCE = 1e-5


def _named(builder: Callable[[], dict[str, Any]]) -> None:
    """List a problem under the name of the function that gives its arguments."""
    name = builder.__name__.replace("_", "-")
    BUILDERS[name] = lambda: Problem(name, **{"accuracy": 0, "source": CLOSED_FORM, **builder()})


def _eq(fun: Function) -> dict[str, Any]:
    return {"type": "eq", "fun": fun}


def _ineq(fun: Function) -> dict[str, Any]:
    return {"type": "ineq", "fun": fun}


@_named
def kink_abs() -> dict[str, Any]:
    """Denoise a step by its total variation. Each half becomes flat, and the step shrinks."""
    signal, weight = np.array([0.1, -0.1, 0.0, 1.1, 0.9, 1.0]), 0.45
    shift = weight / 3
    return {
        "fun": lambda x: np.sum((x - signal) ** 2) / 2 + weight * np.abs(np.diff(x)).sum(),
        "x0": signal,
        "optimum": 0.02 + 3 * shift**2 + weight * (1 - 2 * shift),
        "solution": np.repeat([shift, 1 - shift], 3),
    }


@_named
def kink_max() -> dict[str, Any]:
    """Split a job among machines so that the last ends early. All then end together."""
    speeds, setups, job = np.array([1.0, 2.5, 4.0, 0.5]), np.array([0.5, 1.0, 2.0, 0.2]), 20
    end = (job + speeds @ setups) / speeds.sum()
    return {
        "fun": lambda x: max(setups + x / speeds),
        "x0": [5, 5, 5, 5],
        "bounds": [(0, None)] * 4,
        "constraints": _eq(lambda x: sum(x) - job),
        "optimum": end,
        "solution": speeds * (end - setups),
    }


@_named
def kink_norm() -> dict[str, Any]:
    """Place a depot. One town outweighs the others together, so it goes there."""
    towns, loads = np.array([[1.0, 2], [4, 6], [-4, 14], [9, -4]]), np.array([7.0, 3, 1, 2])
    return {
        "fun": lambda x: loads @ np.linalg.norm(towns - x, axis=1),
        "x0": towns.mean(axis=0),
        "optimum": 3 * 5 + 1 * 13 + 2 * 10,
        "solution": towns[0],
    }


@_named
def kink_abs_constraint() -> dict[str, Any]:
    """The nearest thrust that the fuel allows: each entry shrinks by 1, but not past zero."""
    wanted = np.array([3.0, -2.0, 0.5, -0.2])
    return {
        "fun": lambda x: np.sum((x - wanted) ** 2),
        "x0": np.zeros(4),
        "constraints": _ineq(lambda x: 3 - np.abs(x).sum()),
        "optimum": 1 + 1 + 0.5**2 + 0.2**2,
        "solution": [2, -1, 0, 0],
    }


@_named
def kink_sort_constraint() -> dict[str, Any]:
    """Sell the most, if the two largest orders may together be at most 10."""
    margins = np.array([5.0, 4.0, 3.0, 1.0, 0.5])
    bounds = [(0, 8), (0, 8), (0, 8), (0, 3), (0, 8)]
    pairs = np.eye(5)[np.array(np.triu_indices(5, 1))].sum(axis=0)
    smooth = linprog(-margins, pairs, np.full(len(pairs), 10), bounds=bounds)
    return {
        "fun": lambda x: -margins @ x,
        "x0": [1, 2, 3, 1, 2],
        "bounds": bounds,
        "constraints": _ineq(lambda x: 10 - sum(sorted(x)[-2:])),
        "optimum": smooth.fun,
        "solution": smooth.x,
        "source": LINPROG,
    }


@_named
def kink_table_constraint() -> dict[str, Any]:
    """The most power, flow times head, under a pump's tabulated curve. It is at a knot."""
    flows, heads = [0, 2, 4, 6, 8], [10, 9.5, 8, 3.5, 0]
    return {
        "fun": lambda x: -x[0] * x[1],
        "x0": [1, 1],
        "bounds": [(0, 8), (0, None)],
        "constraints": _ineq(lambda x: np.interp(x[0], flows, heads) - x[1]),
        "optimum": -4 * 8,
        "solution": [4, 8],
    }


@_named
def kink_table() -> dict[str, Any]:
    """Share water among fields with tabulated yields. The steepest segments fill first."""
    water = [0, 1, 2, 3, 4]
    yields = [[0, 5, 8, 9, 9.5], [0, 4, 7.5, 10, 10.4], [0, 6, 7.5, 8.2, 8.4]]
    return {
        "fun": lambda x: -sum(np.interp(x[i], water, yields[i]) for i in range(3)),
        "x0": [0.5, 0.5, 3.5],
        "bounds": [(0, 4)] * 3,
        "constraints": _ineq(lambda x: 6 - sum(x)),
        "optimum": -(8 + 10 + 6),
        "solution": [2, 3, 1],
    }


def _final_state(rates: Callable[[float, Array], Any], time: float, start: list[float]) -> Array:
    return solve_ivp(rates, (0, time), start, rtol=ODE_TOLERANCE, atol=1e-8).y[:, -1]


@_named
def noise_ode() -> dict[str, Any]:
    """The time and first rate that give the most B in A -> B -> C, whose second rate is 1."""

    def product(x: Array) -> float:
        return _final_state(lambda _, y: [-x[1] * y[0], x[1] * y[0] - y[1]], x[0], [1, 0])[1]

    return {
        "fun": lambda x: -product(x),
        "x0": [3, 0.5],
        "bounds": [(0.05, 10), (0.1, 4)],
        "optimum": -(4 ** (-1 / 3)),
        "solution": [np.log(4) / 3, 4],
        "accuracy": 10 * ODE_TOLERANCE,
    }


@_named
def noise_ode_constraint() -> dict[str, Any]:
    """The cheapest canopy, length by width, whose drag limits the speed after a second's fall."""
    gravity, least_area = 9.81, 1.0
    limit = np.sqrt(gravity / least_area) * np.tanh(np.sqrt(gravity * least_area))

    def speed(x: Array) -> float:
        return _final_state(lambda _, v: gravity - x[0] * x[1] * v**2, 1, [0])[0]

    return {
        "fun": lambda x: x[0] + 4 * x[1],
        "x0": [3, 3],
        "bounds": [(0.1, 5)] * 2,
        "constraints": _ineq(lambda x: 1 - speed(x) / limit),
        "optimum": 4,
        "solution": [2, 0.5],
        "accuracy": 10 * ODE_TOLERANCE,
    }


@_named
def noise_rounded() -> dict[str, Any]:
    """Order quantities, with the cost read from a program that prints six decimals."""
    ordering, holding = np.array([18.0, 50.0, 8.0]), np.array([2.0, 0.5, 4.0])
    return {
        "fun": lambda x: float(f"{np.sum(ordering / x + holding * x):.6f}"),
        "x0": [1, 1, 1],
        "bounds": [(0.1, 50)] * 3,
        "optimum": 2 * np.sqrt(ordering * holding).sum(),
        "solution": np.sqrt(ordering / holding),
        "accuracy": 1e-6,
    }


@_named
def equality_squared() -> dict[str, Any]:
    """The least change to metered flows that balances two junctions."""
    metered, junctions = np.array([10.0, 6.5, 4.4, 5.9]), np.array([[1, -1, -1, 0], [0, 1, 0, -1]])
    change = np.linalg.pinv(junctions) @ junctions @ metered
    return {
        "fun": lambda x: np.sum((x - metered) ** 2),
        "x0": metered,
        "constraints": _eq(lambda x: np.sum((junctions @ x) ** 2)),
        "optimum": change @ change,
        "solution": metered - change,
    }


@_named
def equality_abs() -> dict[str, Any]:
    """Point a panel, whose normal has unit length, at the sun."""
    sun = np.array([2.0, -1.0, 2.0])
    return {
        "fun": lambda x: -sun @ x,
        "x0": [0.1, 0.2, 0.5],
        "constraints": _eq(lambda x: abs(x @ x - 1)),
        "optimum": -3,
        "solution": sun / 3,
    }


@_named
def equality_norm() -> dict[str, Any]:
    """The least total tension in four cables that hold a load."""
    angles, load = np.radians([20, 65, 130, 170]), np.array([1.0, 5.0])
    directions = np.array([np.cos(angles), np.sin(angles)])
    smooth = linprog(np.ones(4), A_eq=directions, b_eq=load, bounds=(0, 4))
    return {
        "fun": lambda x: sum(x),
        "x0": [1, 1, 1, 1],
        "bounds": [(0, 4)] * 4,
        "constraints": _eq(lambda x: np.linalg.norm(directions @ x - load)),
        "optimum": smooth.fun,
        "solution": smooth.x,
        "source": LINPROG,
    }


@_named
def constant_objective() -> dict[str, Any]:
    """Find the sides of a crate from its volume, surface and diagonal, longest first."""
    return {
        "fun": lambda x: 0,
        "x0": [5, 2.5, 1],
        "bounds": [(0, None)] * 3,
        "constraints": [
            _eq(lambda x: x[0] * x[1] * x[2] - 36),
            _eq(lambda x: 2 * (x[0] * x[1] + x[1] * x[2] + x[0] * x[2]) - 72),
            _eq(lambda x: np.sqrt(x @ x) - 7),
            _ineq(lambda x: -np.diff(x)),
        ],
        "optimum": 0,
        "solution": [6, 3, 2],
    }


@_named
def flat_product() -> dict[str, Any]:
    """Spend a budget on five stages that must all work. At the start, that is very unlikely."""
    return {
        "fun": lambda x: -np.prod(1 - np.exp(-x)),
        "x0": [0.02, 0.05, 0.01, 0.1, 0.8],
        "bounds": [(0, None)] * 5,
        "constraints": _ineq(lambda x: 10 - sum(x)),
        "optimum": -((1 - np.exp(-2)) ** 5),
        "solution": [2] * 5,
    }


@_named
def distant_start() -> dict[str, Any]:
    """Size a plate of given area, from a start that is in the wrong units."""
    return {
        "fun": lambda x: x[0] ** 2 + 4 * x[1] ** 2,
        "x0": [3e9, 5e8],
        "bounds": [(0, None)] * 2,
        "constraints": _ineq(lambda x: x[0] * x[1] - 2),
        "optimum": 8,
        "solution": [2, 1],
    }


@_named
def complex_value() -> dict[str, Any]:
    """Match a load to its source. The power is complex, with only rounding as imaginary part."""
    voltage, source = 6 + 8j, 5 + 3j

    def power(x: Array) -> Any:
        current = voltage / (source + x[0] + 1j * x[1])
        return current * x[0] * np.conj(current)

    return {
        "fun": lambda x: -power(x),
        "x0": [1, 1],
        "bounds": [(0, None), (None, None)],
        "optimum": -(abs(voltage) ** 2) / (4 * source.real),
        "solution": [source.real, -source.imag],
    }


@_named
def stored_results() -> dict[str, Any]:
    """The lightest stepped beam. The constraint ignores x, and reads what the objective stored."""
    moments, start = np.array([37.0, 19.0, 7.0, 1.0]), np.full(4, 5.0)
    stored: dict[str, Any] = {}

    def analyse(x: Array) -> float:
        stored["deflection"] = np.sum(moments / x**3)
        return np.sum(x)

    def differentiate(x: Array) -> Array:
        stored["slopes"] = -3 * moments / x**4
        return np.ones(4)

    analyse(start)
    differentiate(start)
    roots = moments**0.25
    return {
        "fun": analyse,
        "x0": start,
        "jac": differentiate,
        "bounds": [(0.5, 10)] * 4,
        "constraints": {
            "type": "ineq",
            "fun": lambda x: 1 - stored["deflection"],
            "jac": lambda x: -stored["slopes"],
        },
        "optimum": roots.sum() ** (4 / 3),
        "solution": roots * roots.sum() ** (1 / 3),
    }
