from scipy_sqp_ext._kernels.point import Point
from scipy_sqp_ext._typing import Vector

def infeasibility(point: Point, least_slope: float, in_both_units: bool) -> float: ...
def stationarity(
    point: Point, multipliers: Vector, noise: float, f_scale: float
) -> tuple[Vector, Vector, float, float, float, float]: ...
