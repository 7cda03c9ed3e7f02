from scipy_sqp_ext._typing import Matrix, Vector

def variable_reaches(
    x: Vector,
    gradient: Vector,
    level: float,
    jacobian: Matrix,
    lower: Vector,
    upper: Vector,
    units: Vector,
    widths: Vector,
    weakest: float,
) -> tuple[list[float], list[float]]: ...
def function_units(
    x: Vector,
    gradient: Vector,
    level: float,
    jacobian: Matrix,
    lower: Vector,
    upper: Vector,
    units: Vector,
    variables: Vector,
    slack_share: float,
) -> tuple[Vector, float]: ...
