from scipy_sqp_ext._typing import Vector
from scipy_sqp_ext.problem.point import Point

def choose_units(
    point: Point, gradient: Vector, level: float, noise: float, is_start: bool
) -> tuple[Vector, float]: ...
