from scipy_sqp_ext._typing import Matrix, Vector

def is_finite(values: Vector | Matrix) -> bool: ...
def ordered_limits(lower: Vector, upper: Vector) -> int: ...
def limits_if_clean(
    hessian: object,
    gradient: object,
    rows: object,
    lower: object,
    upper: object,
    lb: object,
    ub: object,
    huge: float,
) -> tuple[Vector, Vector] | None: ...
def quadratic(hessian: Matrix, gradient: Vector, x: Vector) -> float: ...
