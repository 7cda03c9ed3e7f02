"""A symmetric matrix whose memory is linear in its size."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from scipy_sqp_ext._kernels.csr import product
from scipy_sqp_ext._typing import Matrix, Vector
from scipy_sqp_ext.linalg.sparse import Sparse, scaled


@dataclass(frozen=True)
class SparsePlusLowRank:
    """``base + vectors.T @ diag(signs) @ vectors``, with each sign +1 or -1."""

    base: Sparse
    vectors: Matrix
    signs: Vector

    def __matmul__(self, x: Vector) -> Vector:
        return product(self.base, x) + self.low_rank_times(x)

    def low_rank_times(self, x: Vector) -> Vector:
        """The second term times x."""
        return (self.signs * (self.vectors @ x)) @ self.vectors

    def diagonal(self) -> Vector:
        """The diagonal."""
        return self.base.diagonal() + self.signs @ self.vectors**2

    def toarray(self) -> Matrix:
        """The dense matrix."""
        return self.base.toarray() + self.vectors.T * self.signs @ self.vectors

    def congruent(self, factors: Vector) -> SparsePlusLowRank:
        """``factors[:, None] * self * factors``."""
        base = scaled(self.base, factors, factors)
        return SparsePlusLowRank(base, np.ascontiguousarray(self.vectors * factors), self.signs)
