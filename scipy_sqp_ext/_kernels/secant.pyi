from scipy_sqp_ext._typing import Matrix, Vector

def secant_pair(
    x0: Vector,
    gradient0: Vector,
    jacobian0: Matrix,
    x1: Vector,
    gradient1: Vector,
    jacobian1: Matrix,
    multipliers: Vector,
) -> tuple[Vector, Vector, float, float, float]: ...
def damped_bfgs(hessian: Matrix, s: Vector, y: Vector, threshold: float) -> None: ...
def fit_diagonal(
    pairs: Matrix, prior: float, decay: float, sharpness: float, reach: float
) -> Vector: ...
def replay(
    hessian: Matrix,
    diagonal: Vector,
    pairs: Matrix,
    threshold: float,
    least_gain: float,
    greatest_gain: float,
) -> None: ...
