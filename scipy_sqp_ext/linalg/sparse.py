"""Sparse matrices as the kernels take them: CSR arrays with sorted int32 indices.

A stored zero is kept wherever possible, because a new pattern costs a new ordering.
"""

from __future__ import annotations

from collections.abc import Sequence
from copy import copy
from typing import Any, TypeAlias

import numpy as np
from scipy.sparse import csr_array, issparse

from scipy_sqp_ext._kernels.csr import merged, scaled_entries
from scipy_sqp_ext._typing import Vector

Sparse: TypeAlias = Any
"""A `csr_array` in canonical form. Nothing changes one in place, so they may share arrays."""

MOST_ENTRIES = 2**31 - 1


def as_csr(matrix: Any) -> Sparse:
    """A checked copy of a real two-dimensional array, dense or in any of SciPy's formats."""
    if issparse(matrix) and matrix.format in ("csr", "csc", "bsr"):
        matrix = matrix.copy()
        matrix.check_format(full_check=True)  # SciPy's own conversions trust the indices too.
    matrix = csr_array(matrix, dtype=float)
    if matrix.nnz > MOST_ENTRIES:
        raise ValueError(f"A sparse matrix may store at most {MOST_ENTRIES} entries.")
    matrix.sum_duplicates()
    return from_parts(matrix.data, matrix.indices, matrix.indptr, matrix.shape[1])


def from_parts(entries: Any, columns: Any, starts: Any, width: int) -> Sparse:
    """The matrix with these arrays, whose rows must be sorted and free of duplicates."""
    columns, starts = (np.ascontiguousarray(part, np.int32) for part in (columns, starts))
    return csr_array((np.ascontiguousarray(entries), columns, starts), (len(starts) - 1, width))


def with_entries(matrix: Sparse, entries: Vector) -> Sparse:
    """Other values on the same pattern."""
    new = copy(matrix)  # SciPy's constructor takes longer than a small factorisation.
    new.data = entries
    return new


def diagonal_matrix(entries: Vector) -> Sparse:
    """The diagonal matrix with these entries, zeros included."""
    places = np.arange(entries.size + 1, dtype=np.int32)
    return from_parts(entries, places[:-1], places, entries.size)


def zero_matrix(m: int, n: int) -> Sparse:
    """A matrix that stores nothing."""
    return from_parts(np.empty(0), np.empty(0), np.zeros(m + 1), n)


def scaled(matrix: Sparse, rows: Vector, columns: Vector) -> Sparse:
    """``rows[:, None] * matrix * columns``, in which a zero factor hides a NaN."""
    return with_entries(matrix, scaled_entries(matrix, rows, columns))


def added(first: Sparse, second: Sparse) -> Sparse:
    """The sum, on the union of the patterns."""
    return from_parts(*merged(first, second), first.shape[1])


def symmetric_part(matrix: Sparse) -> Sparse:
    """Half the sum of a matrix and its transpose."""
    columns = matrix.tocsc()
    entries, indices, starts = merged(
        matrix, from_parts(columns.data, columns.indices, columns.indptr, matrix.shape[0])
    )
    return from_parts(entries / 2, indices, starts, matrix.shape[1])


def stacked(blocks: Sequence[Sparse], width: int) -> Sparse:
    """The blocks one below another."""
    if len(blocks) <= 1:
        return blocks[0] if blocks else zero_matrix(0, width)
    counts = np.concatenate([[0], *(np.diff(block.indptr) for block in blocks)])
    entries = np.concatenate([block.data for block in blocks])
    columns = np.concatenate([block.indices for block in blocks])
    return from_parts(entries, columns, np.cumsum(counts), width)


def row_numbers(matrix: Sparse) -> Any:
    """The row of each stored entry."""
    return np.repeat(np.arange(matrix.shape[0], dtype=np.int32), np.diff(matrix.indptr))
