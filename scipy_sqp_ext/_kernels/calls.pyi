from collections.abc import Callable, Sequence
from typing import Any

from scipy_sqp_ext._typing import Matrix, Vector

Call = tuple[Callable[..., Any], tuple[Any, ...], int, str]

class OutOfEvaluationsError(Exception): ...

class Caller:
    calls: list[Call]
    size: int
    count: int
    capacity: int
    slope_capacity: int
    most_calls: float
    deadline: float
    last: bytes
    memory: dict[bytes, Vector]
    slopes: dict[bytes, Matrix]
    as_caller: Callable[..., Any]
    read_sparse: Callable[..., Any] | None

    def __init__(
        self,
        calls: list[Call],
        jac_calls: list[Call],
        as_caller: Callable[..., Any],
        clean: Callable[..., Vector],
        clean_slopes: Callable[..., Matrix],
    ) -> None: ...
    def fresh_slopes(self, x: Vector) -> Matrix: ...
    def remember(self, key: bytes, values: Vector) -> None: ...
    def check_budget(self, calls: int) -> None: ...

def values_at(
    calls: Sequence[Call], total: int, clean: Callable[..., Vector], x: Vector
) -> Vector: ...
