from typing import Any

from scipy_sqp_ext._typing import Sides, Vector

class Triangle:
    indptr: Any
    indices: Any
    data: Vector
    def __init__(self, hessian: Any, rows: Any) -> None: ...
    def fits(self, hessian: Any, rows: Any) -> bool: ...
    def load(
        self, hessian: Any, rows: Any, diagonal: Vector, shift: float, full: float, slight: float
    ) -> None: ...
    def regularisation(self) -> Vector: ...
    def residual(
        self, right: Vector, solution: Vector, dual_weight: float, primal_weight: float
    ) -> tuple[Vector, float]: ...

def exchange(
    sides: Sides,
    values: Vector,
    multipliers: Vector,
    lower: Vector,
    upper: Vector,
    allowed: float,
    force: float,
) -> tuple[Sides, int, int]: ...
