from scipy_sqp_ext._typing import Matrix, Sides, Vector

FEWEST_EQUALITIES: int

class NullSpace:
    x_array: Vector
    multiplier_array: Vector
    side_array: Sides
    changes: int
    def solve_again(self, gradient: Vector, lower: Vector, upper: Vector) -> Vector: ...

def solve_reduced(
    hessian: Matrix,
    gradient: Vector,
    rows: Matrix,
    lower: Vector,
    upper: Vector,
    working_set: Sides | None,
    noise: float,
    resolution: float,
) -> NullSpace | None: ...
