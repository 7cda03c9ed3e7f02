from typing import Any

from scipy_sqp_ext._typing import Vector

def kkt_errors(qp: Any, point: Vector, multipliers: Vector) -> tuple[float, float]: ...
