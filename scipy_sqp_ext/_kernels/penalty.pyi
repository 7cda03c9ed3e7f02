from collections.abc import Callable

from scipy_sqp_ext._kernels.point import Point
from scipy_sqp_ext._typing import Vector

class Merit:
    weights: Vector
    euclidean: bool
    slope: float
    noise: float

    def __init__(
        self,
        evaluate: Callable[[Point], float],
        weights: Vector,
        euclidean: bool,
        slope: float,
        resolution: float,
    ) -> None: ...
    def __call__(self, point: Point, t: float = 0.0) -> float: ...
    def term(self, excess: Vector) -> float: ...

def penalty(weights: Vector, excess: Vector, euclidean: bool) -> float: ...
def raised_weights(weights: Vector, multipliers: Vector, margin: float) -> Vector: ...
