"""Counting the entries of a factor before it is made."""

from __future__ import annotations

import math

import numpy as np
from scipy.sparse import diags_array
from scipy.sparse.csgraph import reverse_cuthill_mckee
from scipy.sparse.linalg import spilu

from scipy_sqp_ext._kernels.csr import factor_entries
from scipy_sqp_ext.linalg.sparse import Sparse, as_csr

# qdldl keeps a value and an index for each entry, and copies both twice to show the pivots.
# The factor of a simpler pattern is kept beside it.
BYTES_PER_ENTRY = 64
DENSE_DEGREE = 10.0  # times the root of the size: such a node is ordered last, as AMD does


class TooMuchFillError(MemoryError):
    """A factor would not fit in the memory allowed. `needed` is in bytes."""

    def __init__(self, needed: float) -> None:
        super().__init__(f"The factors of a sparse matrix need about {needed / 2**20:,.0f} MiB.")
        self.needed = needed


def require_room(triangle: Sparse, most_bytes: float) -> None:
    """Raise `TooMuchFillError` unless the factor of a matrix with this upper triangle will fit."""
    size, most = triangle.shape[0], most_bytes / BYTES_PER_ENTRY
    if size * (size - 1) / 2 > most and (entries := count_fill(triangle, most)) > most:
        raise TooMuchFillError(entries * BYTES_PER_ENTRY)


def count_fill(triangle: Sparse, enough: float = 0.0) -> float:
    """About how many entries the factor has. A count up to `enough` may be far too high.

    qdldl shows its ordering only with the factor. SuperLU's is of the same kind, minimum degree,
    and comes with an incomplete factor that drops everything.
    """
    pattern = as_csr(triangle)
    pattern.data[:] = 1
    pattern = pattern + pattern.T
    degrees = np.diff(pattern.indptr)
    is_dense = degrees > DENSE_DEGREE * math.sqrt(degrees.size)
    first, last = np.flatnonzero(~is_dense), np.flatnonzero(is_dense)
    if not first.size:
        return degrees.size * (degrees.size - 1) / 2
    core = pattern[first][:, first] if last.size else pattern

    # A factor stays within the envelope, which is quickly found.
    place = np.argsort(reverse_cuthill_mckee(core, symmetric_mode=True))
    widths = place - np.minimum.reduceat(place[core.indices], core.indptr[:-1])
    if (envelope := float(widths.sum()) + last.size * degrees.size) <= enough:
        return envelope

    dominant = (core + diags_array(4.0 * degrees[first])).tocsc()
    place = spilu(dominant, 1.0, 1.0, permc_spec="MMD_AT_PLUS_A", diag_pivot_thresh=0.0).perm_c
    order = np.concatenate([first[np.argsort(place)], last])
    return factor_entries(as_csr(pattern[order][:, order]))
