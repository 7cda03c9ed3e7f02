"""A sparse symmetric matrix from its products with vectors, which are all that can be had of it.

An entry of a product is exactly zero unless its row meets the vector's nonzeros. So a few hundred
products show the whole pattern, and after that one for each colour gives the values.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from scipy_sqp_ext._typing import Mask, Vector
from scipy_sqp_ext.linalg import sparse
from scipy_sqp_ext.linalg.sparse import Sparse
from scipy_sqp_ext.problem.differences.colouring import colours_of

Product = Callable[[Vector], Vector]

LONGEST_ROW = 64  # a row with more entries is dense, and is found as a column instead
MOST_DENSE_ROWS = 64
MOST_COLOURS = 256
SAMPLES = 3  # columns that are looked at first, to give up on a full matrix at little cost
BRANCHES = 3  # the parts that each block of columns is split into


@dataclass
class Pattern:
    """The entries of the rows that are not dense, and the rows that are."""

    entries: Sparse
    is_dense: Mask

    @classmethod
    def find(cls, times: Product, steps: Vector) -> Pattern | None:
        """Narrow down which blocks of columns each row meets. None if it is not sparse.

        Products are taken with parts of `steps`. Blocks that share no row share a product.
        """
        n, moved = steps.size, np.flatnonzero(steps)
        random = np.random.default_rng(0)
        steps = steps * random.uniform(0.5, 1, n)  # So that no terms cancel.
        samples = random.choice(moved, SAMPLES if moved.size > LONGEST_ROW else 0, replace=False)
        counts = (np.count_nonzero(times(steps * (np.arange(n) == i))) for i in samples)
        if samples.size and all(count > LONGEST_ROW for count in counts):
            return None
        width = BRANCHES ** max(math.ceil(math.log(n, BRANCHES) - 1e-9), 1)
        met = sparse.from_triples([(np.ones(moved.size), moved, 0 * moved)], (n, 1))
        is_dense = np.zeros(n, bool)
        while width > 1:
            width //= BRANCHES
            if (finer := _split(times, steps, met, width)) is None:
                return None
            is_dense |= np.diff(finer.indptr) > LONGEST_ROW
            if is_dense.sum() > MOST_DENSE_ROWS:
                return None
            met = sparse.selected(finer, ~is_dense[sparse.row_numbers(finer)])
        return cls(met, is_dense).joined(cls(sparse.diagonal_matrix(np.ones(n)), is_dense))

    def joined(self, other: Pattern) -> Pattern:
        """The symmetric pattern that holds both."""
        is_dense = self.is_dense | other.is_dense
        both = sparse.symmetric_part(sparse.added(self.entries, other.entries))
        is_kept = ~is_dense[sparse.row_numbers(both)] & ~is_dense[both.indices]
        return Pattern(sparse.selected(both, is_kept), is_dense)

    def matrix(self, times: Product, steps: Vector) -> Sparse:
        """The matrix, with zeros in the columns whose step is zero."""
        n, entries, is_dense = steps.size, self.entries, self.is_dense
        colours = np.where(is_dense | (steps == 0), -1, colours_of(entries))
        rows, of_entry = sparse.row_numbers(entries), colours[entries.indices]
        values = np.zeros(entries.nnz)
        for colour in np.unique(colours[colours >= 0]):
            k = np.flatnonzero(of_entry == colour)
            values[k] = times(steps * (colours == colour))[rows[k]] / steps[entries.indices[k]]
        triples = []
        for i in np.flatnonzero(is_dense & (steps != 0)):
            column = times(steps * (np.arange(n) == i)) / steps[i]
            met = np.flatnonzero(column)
            # Twice, where the symmetric part will find no entry opposite.
            triples.append((column[met] * (2 - is_dense[met]), met, np.full(met.size, i)))
        found = sparse.with_entries(entries, values)
        if triples:
            found = sparse.added(found, sparse.from_triples(triples, (n, n)))
        return sparse.symmetric_part(found)


def _split(times: Product, steps: Vector, met: Sparse, width: int) -> Sparse | None:
    """Which blocks of this width each row meets, given the same for the blocks that hold them."""
    n, colours = steps.size, colours_of(met)
    if colours.max() >= MOST_COLOURS:
        return None
    blocks = np.arange(n) // width
    parents, parts = np.divmod(blocks, BRANCHES)
    rows, of_entry, of_column = sparse.row_numbers(met), colours[met.indices], colours[parents]
    triples = []
    for colour in np.unique(of_entry):
        k = np.flatnonzero(of_entry == colour)
        for part in range(BRANCHES):
            step = steps * ((of_column == colour) & (parts == part))
            if step.any():
                product, children = times(step), BRANCHES * met.indices[k] + part
                if not np.isfinite(product).all():
                    return None
                is_met = (product[rows[k]] != 0) & (children <= blocks[-1])
                triples.append((np.ones(is_met.sum()), rows[k][is_met], children[is_met]))
    return sparse.from_triples(triples, (n, blocks[-1] + 1))
