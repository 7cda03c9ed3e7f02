from typing import Any, ClassVar

from scipy_sqp_ext._typing import Matrix, Vector

UNKNOWN: Vector

class Point:
    FIELDS: ClassVar[tuple[str, ...]]
    raw: Vector
    raw_x: Vector
    x: Vector
    lower: Vector
    upper: Vector
    excess: Vector
    violation: float
    size: float
    units: Vector
    f: float
    raw_f: float
    gradient: Vector
    raw_gradient: Vector
    jacobian: Matrix
    fixed_slopes: Matrix
    central: bool

    def __init__(
        self, raw_x: Vector, values: Vector, units: Vector, lower: Vector, upper: Vector
    ) -> None: ...
    @property
    def sizes(self) -> Vector: ...
    def replace(self, **changes: Any) -> Point: ...
