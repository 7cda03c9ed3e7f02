"""Moving many variables in one probe, where no function depends on two of them."""

from __future__ import annotations

from collections.abc import Callable
from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

from scipy_sqp_ext._kernels import csr
from scipy_sqp_ext._kernels.stencils import ONE_SIDED
from scipy_sqp_ext._typing import Matrix, Vector
from scipy_sqp_ext.linalg import sparse
from scipy_sqp_ext.linalg.sparse import Sparse

Colours: TypeAlias = NDArray[np.int32]
Changes = Callable[[Matrix, Vector | None], Matrix]
"""The derivatives along some directions, given the place of each one's second probe."""

BATCH = 2**20  # the most numbers in the probes and the values that are held at once


def colours_of(pattern: Sparse) -> Colours:
    """A colour for each column, such that no row has two entries of one colour."""
    n = pattern.shape[1]
    if np.diff(pattern.indptr).max(initial=0) > max(n / 2, 100):
        return np.arange(n, dtype=np.int32)  # The search would take n^2 steps to save little.
    return csr.colours(pattern, sparse.transpose(pattern))


def coloured_slopes(
    along: Changes, size: int, pattern: Sparse | None, steps: Vector, second: Vector | None
) -> Sparse:
    """The Jacobian of `size` functions, from one direction for each colour of the pattern.

    Without a pattern each variable has its own, and the entries that prove zero are left out.
    A variable whose step is zero is not moved, and has no entries.
    """
    n, moved = steps.size, np.flatnonzero(steps)
    kinds = 2 * (np.arange(n) if pattern is None else colours_of(pattern))
    if second is not None:  # A variable beside its bound cannot share a central difference.
        kinds += second == ONE_SIDED
    _, examples, colours = np.unique(kinds[moved], return_index=True, return_inverse=True)
    by_columns = None if pattern is None else sparse.transpose(pattern)
    batch, triples = max(BATCH // (n + size), 1), []
    for first in range(0, examples.size, batch):
        is_due = (first <= colours) & (colours < first + batch)
        columns, places = moved[is_due], colours[is_due] - first
        directions = np.zeros((places.max() + 1, n))
        directions[places, columns] = steps[columns]
        leaders = moved[examples[first : first + batch]]
        changes = along(directions, None if second is None else second[leaders])
        members, rows = (
            np.nonzero(changes[places])
            if by_columns is None
            else by_columns[columns].tocoo().coords
        )
        slopes = changes[places[members], rows] / steps[columns[members]]
        triples.append((slopes, rows, columns[members]))
    return sparse.from_triples(triples, (size, n))
