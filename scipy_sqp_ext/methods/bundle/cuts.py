"""The bundle: linearisations of the functions at points round the iterate."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from scipy_sqp_ext._typing import Mask, Matrix, Vector
from scipy_sqp_ext.problem.point import Point
from scipy_sqp_ext.problem.problem import Problem


@dataclass
class Cuts:
    """Function ``owners[k]`` has the value ``values[k]`` and ``slopes[k]`` at ``places[k]``.

    `noise` is each slope's error per relative change in x. The oldest cut is the first.
    """

    owners: NDArray[np.intp]
    places: Matrix
    values: Vector
    slopes: Matrix
    noise: Vector

    @classmethod
    def at(cls, problem: Problem, sample: Point, functions: Mask, noise: float) -> Cuts:
        """Those of the chosen functions at a sample, whose slopes have this relative error."""
        owners, values = functions.nonzero()[0], problem.values(sample)[functions]
        slopes = sample.jacobian[functions[1:]]
        if functions[0]:
            slopes = np.vstack([sample.gradient, slopes])
        terms = np.abs(values) + np.abs(slopes) @ np.abs(sample.x)
        return cls(owners, np.tile(sample.x, (owners.size, 1)), values, slopes, noise * terms)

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

        The absolute value keeps the cuts of a function that is not convex from barring the point.
        """
        misses = np.abs(problem.values(point)[self.owners] - self.predictions(point.x))
        return np.maximum(misses - self.noise * self.distances(point), 0)
