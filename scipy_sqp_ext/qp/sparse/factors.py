"""qdldl's factors of a KKT matrix, kept for as long as its pattern stays the same."""

from __future__ import annotations

import math
from typing import Any

import numpy as np
import qdldl
from scipy.sparse import csc_matrix

from scipy_sqp_ext._kernels.kkt import Triangle
from scipy_sqp_ext._typing import Vector
from scipy_sqp_ext.linalg.sparse import Sparse
from scipy_sqp_ext.qp.sparse.fill import require_room

PATTERNS_KEPT = 2  # that of the method's QPs, and that of a diagonal Hessian


class Factors:
    """LDL' without pivoting. `owner` marks whose values they are of."""

    def __init__(self, hessian: Sparse, rows: Sparse, most_bytes: float) -> None:
        self.triangle = triangle = Triangle(hessian, rows)
        self.size = triangle.indptr.size - 1
        parts = triangle.data, triangle.indices, triangle.indptr
        self._matrix = csc_matrix(parts, (self.size, self.size))
        require_room(self._matrix, most_bytes)
        # The constructor has narrowed the indices, which qdldl would widen at every call.
        self._matrix.data, self._matrix.indices, self._matrix.indptr = parts
        self._solver: Any = None
        self.owner: object = None

    def update(self) -> None:
        """Factorise the triangle's values.

        qdldl stops at a zero pivot without a word, so every solution's residual is checked.
        """
        if self._solver is None:
            try:
                self._solver = qdldl.Solver(self._matrix, upper=True)
                return
            except RuntimeError:  # The first time it raises instead, and keeps no ordering.
                identity = self._matrix.copy()
                identity.data[:] = 0
                identity.data[identity.indptr[1:] - 1] = 1
                self._solver = qdldl.Solver(identity, upper=True)
        self._solver.update(self._matrix, upper=True)

    def solve(self, right: Vector) -> Vector:
        """The solution for the regularised matrix."""
        return self._solver.solve(right)

    def positive_pivots(self) -> int:
        """The number of positive eigenvalues, or -1 if the factorisation broke down."""
        pivots = self._solver.factors()[1]
        is_sound = pivots.all() and np.isfinite(pivots).all()
        return int(np.count_nonzero(pivots > 0)) if is_sound else -1


class Workspace:
    """The factors of one run. They save time, and never change an answer.

    Of `most_bytes`, `reserved` is taken by the matrices themselves.
    """

    def __init__(self, most_bytes: float = math.inf) -> None:
        self.most_bytes, self.reserved = most_bytes, 0.0
        self._recent: list[Factors] = []

    def factors_for(self, hessian: Sparse, rows: Sparse) -> Factors:
        """Factors with the pattern of these matrices."""
        for k, factors in enumerate(self._recent):
            if factors.triangle.fits(hessian, rows):
                self._recent.insert(0, self._recent.pop(k))
                return factors
        del self._recent[PATTERNS_KEPT - 1 :]
        self._recent.insert(0, Factors(hessian, rows, self.most_bytes - self.reserved))
        return self._recent[0]
