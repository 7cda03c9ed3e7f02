from scipy_sqp_ext._kernels.point import Point
from scipy_sqp_ext._typing import Matrix, Vector

def secant(
    old: Point, new: Point, multipliers: Vector
) -> tuple[Vector, Vector, float, float, float]: ...
def damped_bfgs(hessian: Matrix, step: Vector, change: Vector, threshold: float) -> None: ...
def replay(
    hessian: Matrix,
    start: Vector,
    pairs: Matrix,
    count: int,
    threshold: float,
    least_gain: float,
    greatest_gain: float,
) -> None: ...
