from scipy_sqp_ext._typing import Matrix, Vector

def predicts(
    old_x: Vector,
    old_values: Vector,
    slopes: Matrix,
    x: Vector,
    values: Vector,
    sizes: Vector,
    error: float,
    least_move: float,
) -> bool: ...
def are_parallel(
    old_values: Vector, old_slopes: Matrix, slopes: Matrix, sizes: Vector, error: float
) -> bool: ...
