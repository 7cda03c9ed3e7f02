from scipy_sqp_ext._typing import Mask, Vector

def kinds(
    lower: Vector, upper: Vector, n: int, curved_rows: list[tuple[int, int]]
) -> tuple[Mask, Mask, Mask, list[int]]: ...
def sides_in_turn(
    lower: Vector, upper: Vector, n: int, sizes: list[int]
) -> list[tuple[int, int]]: ...
