import numpy as np
from numpy.typing import NDArray

from scipy_sqp_ext._kernels.point import Point
from scipy_sqp_ext._typing import Mask, Matrix, Vector

def near_sides(
    point: Point, jacobian: Matrix, norms: Vector, among: Mask, radius: float
) -> tuple[NDArray[np.intp], Matrix, Vector]: ...
def clear_steps(
    normals: Matrix, distances: Vector, is_curved: Mask, steps: Vector, three_points: bool
) -> tuple[Vector, Vector | None, Vector | None]: ...
def tilt_blocked(
    normals: Matrix, closed: Mask, v: Vector, speeds: Vector, blocked: Vector, chosen: Vector
) -> Vector: ...
def probe_limits(
    point: Point,
    jacobian: Matrix,
    kept: Mask,
    curved: Mask,
    lower: Vector,
    upper: Vector,
    resolution: float,
) -> tuple[Vector, Vector]: ...
