from scipy_sqp_ext._typing import Matrix, Sides, Vector

class Factor:
    x_array: Vector
    multiplier_array: Vector
    side_array: Sides
    changes: int
    least_pivot: float
    def __init__(
        self,
        hessian: Matrix,
        gradient: Vector,
        rows: Matrix,
        lower: Vector,
        upper: Vector,
        working_set: Sides | None,
        noise: float,
    ) -> None: ...
    def solve_equalities(self) -> int: ...
    def solve_again(self, gradient: Vector, lower: Vector, upper: Vector) -> Vector: ...
