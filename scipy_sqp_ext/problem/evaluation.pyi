from typing import Any

from scipy_sqp_ext._typing import Matrix, Vector
from scipy_sqp_ext.problem.differences.scheme import Differences
from scipy_sqp_ext.problem.functions import Group
from scipy_sqp_ext.problem.model import Model
from scipy_sqp_ext.problem.point import Point

ROUNDING: float
JACOBIAN_ERROR: float

class Evaluator:
    model: Model
    n: int
    m: int
    njev: int
    linear: list[tuple[slice, Matrix]]
    fixed: list[int]
    lower: Vector
    upper: Vector
    scale: Vector
    columns: Vector
    differences: Differences
    constant_jacobian: tuple[Matrix, Matrix] | None
    f_scale: float
    row_offset: float
    differenced_rows: list[Group]
    lowest: Point | None
    latest: Point | None

    def at(self, raw_x: Vector) -> Point: ...
    def move(
        self, point: Point, step: Vector, t: float = 1.0, bend: Vector | None = None
    ) -> Point: ...
    def evaluate(self, point: Point) -> float: ...
    def linearise(self, point: Point) -> bool: ...
    def differentiate(self, point: Point) -> bool: ...
    def resolution(self, point: Point) -> float: ...
    def f_noise(self, point: Point) -> float: ...
    def slope_to_balance(self, point: Point, multipliers: Vector, of_f: float) -> float: ...
    @property
    def jacobian_error(self) -> float: ...
    def jacobian_blocks(
        self, point: Point, with_objective: bool, near: Point | None
    ) -> list[tuple[Any, Matrix]]: ...
    def rounding(self, point: Point) -> Vector: ...
