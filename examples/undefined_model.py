"""A model that cannot be evaluated outside its constraints.

Traffic is split among three servers, whose queues are finite only while each is served faster
than it fills. The speed of a server grows with the square root of its share of a power budget.
SLSQP asks for the delay of overloaded queues. `fsqp` never does, even from an overloaded start,
and even for its finite differences.
"""

import numpy as np
from scipy.optimize import LinearConstraint, minimize

from scipy_sqp_ext import fsqp

EFFICIENCY = np.array([9.0, 10.0, 11.0])
TRAFFIC, LEAST_HEADROOM = 16.0, 0.01


def headroom(x):
    arrivals, power = np.split(x, 2)
    return EFFICIENCY * np.sqrt(power) - arrivals


def mean_delay(x):
    if headroom(x).min() <= 0:
        raise OverflowError("a queue grows without limit")
    return np.sum(x[:3] / headroom(x)) / TRAFFIC


problem = {
    "fun": mean_delay,
    "x0": [6, 5, 5, 0.33, 0.33, 0.33],
    "bounds": [(0, 7)] * 3 + [(0.01, 1)] * 3,
    "constraints": [
        LinearConstraint([1, 1, 1, 0, 0, 0], TRAFFIC, TRAFFIC),
        LinearConstraint([0, 0, 0, 1, 1, 1], ub=1),
        {"type": "ineq", "fun": lambda x: headroom(x) - LEAST_HEADROOM},
    ],
}

for name, method in (("SLSQP", "SLSQP"), ("fsqp", fsqp)):
    try:
        result = minimize(**problem, method=method)
    except OverflowError as error:
        print(f"{name}: crashed, because {error}")
    else:
        arrivals, power = np.split(result.x.round(3), 2)
        print(f"{name}: mean delay {result.fun:.4f}, with traffic {arrivals} and power {power}")
