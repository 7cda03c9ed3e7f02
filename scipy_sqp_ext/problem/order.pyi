from collections.abc import Mapping, Sequence
from typing import Any

from scipy_sqp_ext._kernels.calls import Caller
from scipy_sqp_ext._typing import Matrix, Vector

class WrongOrderError(Exception): ...

class CallOrder:
    objective_first: bool
    shares_state: bool | None
    precision: float

    def __init__(self, objective: Caller, objective_first: bool, precision: float) -> None: ...
    def given_slopes(self, group: Caller, x: Vector) -> Matrix: ...
    def visit(self, x: Vector, with_objective: bool = True) -> None: ...
    def in_turn(
        self,
        rows: Sequence[Caller],
        has_objective: bool,
        points: Matrix,
        limits: Mapping[Any, tuple[Vector, Vector]] | None,
    ) -> Matrix: ...
    def test_order(self, points: Matrix) -> None: ...
    def forget(self, groups: Sequence[Caller]) -> None: ...
