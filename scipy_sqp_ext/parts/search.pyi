from collections.abc import Callable

from scipy_sqp_ext._typing import Vector
from scipy_sqp_ext.parts.subproblems import Direction
from scipy_sqp_ext.problem.point import Point
from scipy_sqp_ext.problem.problem import Problem

LONGEST_STEP: float
FRACTION: float
MOST_TRIALS: int
WEIGHT_MARGIN: float

def backtrack(
    problem: Problem,
    point: Point,
    d: Vector,
    merit: Callable[[Point, float], float],
    start: float,
    slope: float,
    *,
    fraction: float = ...,
    ratio: float | None = None,
    path: Callable[[float], Point] | None = None,
    slack: float = 0.0,
    safeguards: bool = True,
) -> tuple[Point, float] | None: ...

class Merit:
    weights: Vector
    euclidean: bool
    slope: float
    noise: float

    def __call__(self, point: Point, t: float = 0.0) -> float: ...
    def term(self, excess: Vector) -> float: ...

def exact_penalty(
    problem: Problem, point: Point, direction: Direction, weights: Vector
) -> Merit: ...
