from collections.abc import Sequence

from scipy_sqp_ext._kernels.calls import Caller
from scipy_sqp_ext._kernels.point import Point
from scipy_sqp_ext._typing import Matrix, Vector

CENTRAL: float
ONE_SIDED: float

def probe_sizes(raw_x: Vector, units: Vector) -> Vector: ...
def binary_steps(sizes: Vector, share: float) -> Vector: ...
def coordinate_steps(
    steps: Vector, raw_x: Vector, lower: Vector, upper: Vector, three_points: bool
) -> tuple[Vector, Vector | None]: ...
def probes_along(raw_x: Vector, directions: Matrix, second: Vector | None) -> Matrix: ...
def combine(probed: Matrix, values: Vector, second: Vector | None) -> tuple[Matrix, bool]: ...
def strays(probes: Matrix, lower: Vector, upper: Vector) -> list[int]: ...
def values_of(point: Point, groups: Sequence[Caller], objective: Caller) -> Vector: ...
def jump_inside(
    raw_x: Vector, distances: Vector, draws: bytes, lower: Vector, upper: Vector
) -> Vector: ...

class Stencil:
    directions: Matrix
    second: Vector | None

    def __init__(
        self,
        steps: Vector,
        second: Vector | None,
        tilts: Vector | None = None,
        v: Vector | None = None,
    ) -> None: ...
    def slopes(self, changes: Matrix) -> Matrix: ...
