"""A symmetric matrix whose memory is linear in its size."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from scipy_sqp_ext._typing import Matrix, Vector
from scipy_sqp_ext.linalg.sparse import Sparse, scaled


@dataclass(frozen=True, eq=False)
class SparsePlusLowRank:
    """``base + vectors.T @ diag(signs) @ vectors``, with each sign +1 or -1.

    It is the `hess` of a large result, so it takes ``@`` on either side and `numpy.asarray`.
    """

    base: Sparse
    vectors: Matrix
    signs: Vector

    __array_ufunc__ = None  # Or NumPy would make it dense for ``array @ self``.

    @classmethod
    def of(cls, matrix: Sparse | SparsePlusLowRank) -> SparsePlusLowRank:
        """A sparse matrix in this form."""
        if isinstance(matrix, cls):
            return matrix
        return cls(matrix, np.empty((0, matrix.shape[1])), np.empty(0))

    @property
    def shape(self) -> tuple[int, int]:
        """(n, n)."""
        return self.base.shape

    def __matmul__(self, x: Any) -> Any:
        return self.base @ x + self.low_rank_times(x)

    def __rmatmul__(self, x: Any) -> Any:
        return (self @ np.transpose(x)).T

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> Any:
        return np.asarray(self.toarray(), dtype)

    def low_rank_times(self, x: Any) -> Any:
        """The second term times x."""
        return ((self.vectors @ x).T * self.signs @ self.vectors).T

    def diagonal(self) -> Vector:
        """The diagonal."""
        return self.base.diagonal() + self.signs @ self.vectors**2

    def toarray(self) -> Matrix:
        """The dense matrix."""
        dense = self.base.toarray()
        return dense + self.vectors.T * self.signs @ self.vectors if self.signs.size else dense

    def congruent(self, factors: Vector) -> SparsePlusLowRank:
        """``factors[:, None] * self * factors``."""
        return SparsePlusLowRank(
            scaled(self.base, factors, factors), self.vectors * factors, self.signs
        )
