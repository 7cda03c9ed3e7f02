"""Diagnosing a specification that cannot be met.

A can must hold a litre, fit a shelf and fit a hand. The result names the requirement that
fails and the limits that it presses against. Relaxing one of those gives a design.
"""

import numpy as np
from scipy.optimize import NonlinearConstraint, minimize

from scipy_sqp_ext import report, sqp


def area(x):
    radius, height = x
    return 2 * np.pi * radius * (radius + height)


def volume(x):
    radius, height = x
    return np.pi * radius**2 * height


def design(shelf):
    return minimize(
        area,
        [3, 10],
        method=sqp,
        bounds=[(1, 4), (1, shelf)],  # in centimetres
        constraints=[
            NonlinearConstraint(lambda x: x[1] / x[0], 1, 6),
            NonlinearConstraint(volume, 1000, np.inf),
        ],
    )


impossible, possible = design(shelf=15), design(shelf=22)
print("With a shelf of 15 cm:", report(impossible), sep="\n")
print("\nWith a shelf of 22 cm:", report(possible), sep="\n")
