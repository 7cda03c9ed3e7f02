from scipy_sqp_ext._typing import Matrix, Vector

def infeasibility(
    x: Vector,
    excess: Vector,
    jacobian: Matrix,
    scale: Vector,
    least_slope: float,
    in_both_units: bool,
) -> float: ...
def stationarity(
    x: Vector,
    gradient: Vector,
    jacobian: Matrix,
    lower: Vector,
    upper: Vector,
    estimate: Vector,
    scale: Vector,
    noise: float,
) -> tuple[Vector, Vector, float, float, float, float, float]: ...
