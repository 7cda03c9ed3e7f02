from scipy_sqp_ext._kernels.point import Point
from scipy_sqp_ext._typing import Vector

def variable_reaches(
    point: Point, objective_slopes: Vector, level: float, weakest: float
) -> tuple[list[float], list[float]]: ...
def function_units(
    point: Point, objective_slopes: Vector, level: float, variables: list[float], slack_share: float
) -> tuple[Vector, float]: ...
