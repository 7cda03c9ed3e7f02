"""Whether a problem's matrices are dense or sparse."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from scipy_sqp_ext import linalg
from scipy_sqp_ext._typing import Matrix
from scipy_sqp_ext.linalg import sparse
from scipy_sqp_ext.qp.sparse.factors import Workspace
from scipy_sqp_ext.qp.sparse.fill import TooMuchFillError

COPIES = 15  # of the Hessian and the Jacobian: the restoration of robust_sqp holds nearly 14
SPARSE_ENTRY = 12  # bytes
LARGE = 2000  # variables: beyond, a dense quasi-Newton matrix costs more than it saves


@dataclass(slots=True)
class Storage:
    """A problem that is not small starts sparse, and is made dense if its matrices prove full.

    Attributes
    ----------
    is_sparse : bool
    may_be_dense : bool
        Whether the options and the memory allow that change.
    is_untried : bool
        Whether no Jacobian has been seen yet.
    drops_products : bool
        Whether the user's Hessians, given as products, have proved too full to be of use.
    workspace : Workspace
        The sparse factors.
    """

    is_sparse: bool = False
    may_be_dense: bool = True
    is_untried: bool = True
    drops_products: bool = False
    workspace: Workspace = field(default_factory=Workspace)

    def for_now(self, matrix: Matrix) -> Matrix:
        """A constant matrix of the user's, made dense only if that is settled."""
        return matrix if self.is_sparse else linalg.as_array(matrix)

    def prefers_dense(self, matrices: Sequence[Matrix], n: int, m: int) -> bool:
        """Whether these parts of the KKT matrix are too full for sparse factors to pay."""
        return self.may_be_dense and not sparse.is_thin(
            sum(map(sparse.count_entries, matrices)), n, m
        )

    def reserve(self, matrices: Sequence[Matrix]) -> None:
        """Take the room that copies of these need from that of the factors, or raise an error."""
        self.workspace.reserved += COPIES * SPARSE_ENTRY * sum(map(sparse.count_entries, matrices))
        if self.workspace.reserved > self.workspace.most_bytes:
            raise TooMuchFillError(0)


def assembled(blocks: Sequence[tuple[Any, Matrix]], m: int, n: int, is_sparse: bool) -> Matrix:
    """A new matrix from pairs of row numbers and rows. With no pairs it is zero."""
    if not is_sparse:
        matrix = np.empty((m, n)) if blocks else np.zeros((m, n))
        for rows, block in blocks:
            matrix[rows] = block if type(block) is np.ndarray else linalg.as_array(block)
        return matrix
    if not blocks:
        return sparse.zero_matrix(m, n)
    blocks = sorted(blocks, key=lambda pair: getattr(pair[0], "start", m))
    whole = sparse.stacked([block for _, block in blocks], n)
    if all(isinstance(rows, slice) for rows, _ in blocks):
        return sparse.with_entries(whole, whole.data.copy())
    return sparse.as_csr(whole[np.argsort(np.r_[*(rows for rows, _ in blocks)])])
