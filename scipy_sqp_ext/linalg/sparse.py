"""Sparse matrices as the kernels take them: CSR arrays with sorted int32 indices.

A stored zero is kept wherever possible, because a new pattern costs a new ordering.
"""

from __future__ import annotations

from collections.abc import Sequence
from copy import copy
from functools import lru_cache
from typing import Any, TypeAlias

import numpy as np
from scipy.sparse import csr_array, issparse

from scipy_sqp_ext._kernels.csr import is_canonical, merged, nonzeros, scaled_entries, transposed
from scipy_sqp_ext._typing import Mask, Vector

Sparse: TypeAlias = Any
"""A `csr_array` in canonical form. Nothing changes one in place, so they may share arrays."""
Triple: TypeAlias = tuple[Any, Any, Any]
"""Some entries, their rows and their columns."""

MOST_ENTRIES = 2**31 - 1
SHAPES_KEPT = 32
SMALL = 200  # variables: up to here dense factors are about as fast, whatever the fill
THIN = 0.05  # the most entries for which sparse factors pay, as a share of a dense KKT matrix's


def is_thin(entries: int, n: int, m: int) -> bool:
    """Whether a problem with n variables, m rows and this many nonzeros is best kept sparse."""
    return entries <= THIN * n * (n + m)


def count_entries(matrix: Any) -> int:
    """Those that a sparse copy of a matrix would store."""
    return int(np.count_nonzero(matrix) if isinstance(matrix, np.ndarray) else matrix.nnz)


def as_csr(matrix: Any) -> Sparse:
    """A checked copy of a real two-dimensional array, dense or in any of SciPy's formats."""
    if (found := compressed(matrix, MOST_ENTRIES)) is not None:
        return found
    if not (issparse(matrix) and matrix.format in ("csr", "csc")):
        matrix = csr_array(matrix)
    if max(matrix.indptr[-1], *matrix.shape) > MOST_ENTRIES:
        raise ValueError(f"it has more than {MOST_ENTRIES} entries")
    (m, n), size, is_by_rows = matrix.shape, matrix.indptr[-1], matrix.format == "csr"
    entries, starts = np.array(matrix.data[:size], float), np.array(matrix.indptr, np.int32)
    indices = np.array(matrix.indices[:size], np.int32)
    is_clean = is_canonical(indices, starts, n if is_by_rows else m)
    if not is_by_rows:
        entries, indices, starts = transposed(entries, indices, starts, m)
    result = from_parts(entries, indices, starts, n)
    if is_clean:
        return result
    result.sum_duplicates()
    return from_parts(result.data, result.indices, result.indptr, n)


def compressed(array: Any, most: int) -> Sparse | None:
    """The nonzeros of a plain matrix of floats. None for anything else, or more than `most`."""
    if not (type(array) is np.ndarray and array.dtype == float and array.ndim == 2):
        return None
    m, n = array.shape
    if array.flags.f_contiguous and array.flags.aligned:
        parts = nonzeros(array.T, most)
        return parts and from_parts(*transposed(*parts, m), n)
    parts = nonzeros(np.require(array, requirements=["C", "A"]), most)
    return parts and from_parts(*parts, n)


def from_parts(entries: Any, columns: Any, starts: Any, width: int) -> Sparse:
    """The matrix with these arrays, whose rows must be sorted and free of duplicates."""
    new = with_entries(_blank(len(starts) - 1, width), np.ascontiguousarray(entries))
    new.indices = np.ascontiguousarray(columns, np.int32)
    new.indptr = np.ascontiguousarray(starts, np.int32)
    return new


@lru_cache(SHAPES_KEPT)
def _blank(m: int, n: int) -> Sparse:
    """A matrix of this shape that still lacks its arrays."""
    blank = csr_array((m, n))
    del blank.indptr
    return blank


def from_triples(triples: Sequence[Triple], shape: tuple[int, int]) -> Sparse:
    """The sum of these entries."""
    if not triples:
        return zero_matrix(*shape)
    entries, rows, columns = map(np.concatenate, zip(*triples, strict=True))
    return as_csr(csr_array((entries, (rows, columns)), shape))


def selected(matrix: Sparse, is_kept: Mask) -> Sparse:
    """The matrix with only these of its stored entries."""
    starts = np.concatenate([[0], np.cumsum(is_kept)])[matrix.indptr]
    return from_parts(matrix.data[is_kept], matrix.indices[is_kept], starts, matrix.shape[1])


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


def transpose(matrix: Sparse) -> Sparse:
    """The transpose, stored by rows."""
    m, n = matrix.shape
    return from_parts(*transposed(matrix.data, matrix.indices, matrix.indptr, n), m)


def symmetric_part(matrix: Sparse) -> Sparse:
    """Half the sum of a matrix and its transpose."""
    entries, columns, starts = transposed(
        matrix.data, matrix.indices, matrix.indptr, matrix.shape[1]
    )
    if np.array_equal(columns, matrix.indices) and np.array_equal(starts, matrix.indptr):
        return with_entries(matrix, entries / 2 + matrix.data / 2)
    total = added(matrix, from_parts(entries, columns, starts, matrix.shape[0]))
    return with_entries(total, total.data / 2)


def stacked(blocks: Sequence[Sparse], width: int) -> Sparse:
    """The blocks one below another. Some may be dense."""
    blocks = [as_csr(block) if isinstance(block, np.ndarray) else block for block in blocks]
    if len(blocks) <= 1:
        return blocks[0] if blocks else zero_matrix(0, width)
    counts = np.concatenate([[0], *(np.diff(block.indptr) for block in blocks)])
    entries = np.concatenate([block.data for block in blocks])
    columns = np.concatenate([block.indices for block in blocks])
    return from_parts(entries, columns, np.cumsum(counts), width)


def row_numbers(matrix: Sparse) -> Any:
    """The row of each stored entry."""
    return np.repeat(np.arange(matrix.shape[0], dtype=np.int32), np.diff(matrix.indptr))
