from dataclasses import dataclass

from scipy_sqp_ext._typing import Matrix, Sides, Vector
from scipy_sqp_ext.problem.point import Point
from scipy_sqp_ext.problem.problem import Problem

def next_level(level: float, ss: float, sy: float) -> float: ...
def fitted_diagonal(pairs: Matrix, count: int, level: float, is_fitted: bool) -> Vector: ...

@dataclass
class ReplayedSecant:
    matrix: Matrix

    @staticmethod
    def identity(n: int, uses_sr1: bool = True) -> ReplayedSecant: ...
    def update(
        self, problem: Problem, old: Point, new: Point, multipliers: Vector, working_set: Sides
    ) -> None: ...
    def adopt(self, matrix: Matrix) -> None: ...
