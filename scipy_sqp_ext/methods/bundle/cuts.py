"""The bundle: linearisations of the functions at points round the iterate."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from scipy_sqp_ext._typing import Mask, Matrix, Vector
from scipy_sqp_ext.problem.point import Point
from scipy_sqp_ext.problem.problem import Problem

SHARPEST_PIECE = 10.0  # the greatest curvature of a smooth piece, relative to its slope and to x
NEAREST = 1e-5  # relative to x: the least distance over which a curvature or a kink shows


@dataclass
class Cuts:
    """Function ``owners[k]`` has the value ``values[k]`` and ``slopes[k]`` at ``places[k]``.

    `noise` is each slope's error per relative change in x. `bending` is the curvature by which a
    cut's function has been seen to fall away from its cuts. The oldest cut is the first.
    """

    owners: NDArray[np.intp]
    places: Matrix
    values: Vector
    slopes: Matrix
    noise: Vector
    bending: Vector

    @classmethod
    def at(cls, problem: Problem, sample: Point, functions: Mask, noise: float) -> Cuts:
        """Those of the chosen functions at a sample, whose slopes have this relative error."""
        owners, values = functions.nonzero()[0], problem.values(sample)[functions]
        slopes = sample.jacobian[functions[1:]]
        if functions[0]:
            slopes = np.vstack([sample.gradient, slopes])
        terms = np.abs(values) + np.abs(slopes) @ np.abs(sample.x)
        places = np.tile(sample.x, (owners.size, 1))
        return cls(owners, places, values, slopes, noise * terms, np.zeros(owners.size))

    def __getitem__(self, chosen: Mask) -> Cuts:
        return Cuts(*(array[chosen] for array in vars(self).values()))

    def __add__(self, other: Cuts) -> Cuts:
        pairs = zip(vars(self).values(), vars(other).values(), strict=True)
        return Cuts(*(np.concatenate(pair) for pair in pairs))

    def distances(self, point: Point) -> Vector:
        """How far each was taken from the point, relative to x."""
        return np.abs((self.places - point.x) / point.sizes).max(axis=1)

    def steepness(self, point: Point) -> Vector:
        """Each one's largest slope, per relative change in x."""
        return np.abs(self.slopes * point.sizes).max(axis=1)

    def predictions(self, x: Vector) -> Vector:
        """Each one's value at x."""
        return self.values + ((x - self.places) * self.slopes).sum(axis=1)

    def errors(self, problem: Problem, point: Point) -> Vector:
        """By how much each misses its function at the point, beyond what its noise explains.

        The absolute value, and the bending, keep the cuts of a function that is not convex from
        barring the way.
        """
        misses = np.abs(problem.values(point)[self.owners] - self.predictions(point.x))
        distances = self.distances(point)
        return np.maximum(misses - self.noise * distances, self.bending * distances**2)

    def note_bending(self, problem: Problem, sample: Point, sides: Vector) -> None:
        """Learn from the sample's values. `sides` is 1 where a function should exceed its cuts."""
        distances = self.distances(sample)
        values = problem.values(sample)[self.owners]
        falls = sides[self.owners] * (self.predictions(sample.x) - values) - self.noise * distances
        seen = np.where((falls > 0) & (distances > NEAREST), 2 * falls / distances**2, 0)
        greatest = np.zeros(sides.size)
        np.maximum.at(greatest, self.owners, np.maximum(seen, self.bending))
        self.bending = np.minimum(greatest[self.owners], SHARPEST_PIECE * self.steepness(sample))
