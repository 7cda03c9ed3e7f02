from dataclasses import dataclass

from scipy_sqp_ext._typing import Vector
from scipy_sqp_ext.loop.verdicts.optimal import KKTTest, Residuals
from scipy_sqp_ext.problem.point import Point
from scipy_sqp_ext.problem.problem import Problem

SHORT_STEP: float
SIGNIFICANT: float

@dataclass(kw_only=True)
class Progress:
    least_error: float = ...
    last_step: float = ...
    trouble: Vector | None = ...
    suspects_kink: bool = ...
    suspects_noise: bool = ...
    is_converging: bool = ...

    @property
    def is_stalled(self) -> bool: ...
    def note_step(
        self,
        problem: Problem,
        old: Point,
        new: Point,
        d: Vector,
        residuals: Residuals,
        test: KKTTest,
    ) -> None: ...
    def note_failure(self, point: Point, d: Vector) -> None: ...
