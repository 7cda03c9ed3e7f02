from collections.abc import Callable, Sequence
from typing import Any

from scipy_sqp_ext._typing import Matrix, Vector

def values_at(
    calls: Sequence[Any], total: int, clean: Callable[..., Vector], x: Vector
) -> Vector: ...
def slopes_at(
    calls: Sequence[Any], total: int, clean: Callable[..., Matrix], x: Vector
) -> Matrix: ...
