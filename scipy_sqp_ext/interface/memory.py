"""How much memory a run may need, so that `max_memory` can refuse it before it starts."""

from __future__ import annotations

from scipy_sqp_ext.problem.functions import (
    REMEMBERED_NUMBERS,
    REMEMBERED_PROBES,
    REMEMBERED_TRIALS,
)
from scipy_sqp_ext.problem.storage import COPIES

CHECKPOINT_COPIES = 4  # more, for the state that was last written or read
VECTORS = 80  # of n + m numbers, which outweigh the matrices where variables are few
SPARSE_VECTORS = 200  # likewise, with the interior-point method's and the quasi-Newton pairs
ENTRY = 30  # what Python's objects add to each remembered point, in numbers
NUMBER = 8  # bytes


def peak_bytes(n: int, m: int, has_checkpoint: bool) -> int:
    """An upper bound for any method, with dense matrices, n variables and m rows."""
    matrices = ((COPIES + CHECKPOINT_COPIES * has_checkpoint) * n + VECTORS) * (n + m)
    return NUMBER * (matrices + _remembered(n, 1) + (_remembered(n, m) if m else 0))


def sparse_bytes(n: int, m: int, has_checkpoint: bool) -> int:
    """The same for a sparse run, without the matrices, which are counted when they are known."""
    numbers = SPARSE_VECTORS * (1 + has_checkpoint) * (n + m)
    return NUMBER * (numbers + _remembered(n, 1) + (_remembered(n, m) if m else 0))


def _remembered(n: int, size: int) -> int:
    """The numbers kept so that a function with `size` values is not asked twice."""
    points = min(REMEMBERED_TRIALS + REMEMBERED_PROBES * n, REMEMBERED_NUMBERS // (n + size))
    return points * (n + size + ENTRY)
