"""The Hessians of constraints that have only a pattern, from second differences of their values.

Each row has at most one variable of each colour, so a pair of colours gives one entry of every
row's Hessian.
"""

from __future__ import annotations

import numpy as np

from scipy_sqp_ext._kernels.stencils import binary_steps
from scipy_sqp_ext._typing import Matrix, Vector
from scipy_sqp_ext.linalg import sparse
from scipy_sqp_ext.linalg.sparse import Sparse
from scipy_sqp_ext.problem.differences.colouring import BATCH, colours_of
from scipy_sqp_ext.problem.differences.probing import inward_steps, probe_sizes
from scipy_sqp_ext.problem.evaluation import ROUNDING
from scipy_sqp_ext.problem.functions import Group
from scipy_sqp_ext.problem.point import Point
from scipy_sqp_ext.problem.scaled import ScaledModel

MOST_COLOURS = 128
Pairs = np.typing.NDArray[np.intp]


class SecondDifferences:
    """Those of one group round x, which is the point's or near it. All is in the user's units."""

    def __init__(self, problem: ScaledModel, group: Group, point: Point, x: Vector) -> None:
        self.model, self.group, self.x = problem.model, group, x
        self.pattern: Sparse = group.members[0].sparsity
        self.colours = colours_of(self.pattern)
        precision = problem.differences.precision
        lengths = binary_steps(probe_sizes(problem, point), precision**0.25)
        self.steps = inward_steps(problem, x, 2 * lengths) / 2
        self.noise = (problem.rounding(point) * problem.scale[problem.n :])[group.rows]
        self.noise += ROUNDING * precision * point.units[problem.n :][group.rows]

    def coupled(self) -> Pairs | None:
        """The pairs of colours that some row's Hessian has. None if there are too many."""
        if self.colours.max() >= MOST_COLOURS:
            return None
        is_present = (self._variables() >= 0).astype(np.float32)
        pairs = np.argwhere(np.triu(is_present @ is_present.T))
        triples = self._entries(pairs, np.ones(self.group.size))
        return pairs[[values.size > 0 for values, _, _ in triples]]

    def hessian(self, pairs: Pairs, weights: Vector) -> Sparse:
        """A matrix whose symmetric part is the weighted sum of the rows' Hessians."""
        return sparse.from_triples(self._entries(pairs, weights), (self.x.size, self.x.size))

    def _variables(self) -> Pairs:
        """For each colour and each row, the variable that it moves there, or -1."""
        table = np.full((self.colours.max() + 1, self.group.size), -1, np.int32)
        columns, rows = self.pattern.indices, sparse.row_numbers(self.pattern)
        table[self.colours[columns], rows] = np.where(self.steps[columns] != 0, columns, -1)
        return table

    def _entries(self, pairs: Pairs, weights: Vector) -> list[sparse.Triple]:
        variables, steps, triples = self._variables(), self.steps, []
        base = self._values(np.full((1, 2), -1))[0]
        used = np.unique(pairs)
        single = self._values(np.column_stack([used, np.full(used.size, -1)])) - base
        batch = max(BATCH // (steps.size + self.group.size), 1)
        for first in range(0, len(pairs), batch):
            due = pairs[first : first + batch]
            for (a, b), both in zip(due, self._values(due) - base, strict=True):
                bend = both - single[used.searchsorted(a)] - single[used.searchsorted(b)]
                rows = np.flatnonzero(
                    (variables[a] >= 0) & (variables[b] >= 0) & (np.abs(bend) > self.noise)
                )
                i, j = variables[a, rows], variables[b, rows]
                triples.append(
                    ((1 + (a != b)) * (weights * bend)[rows] / steps[i] / steps[j], i, j)
                )
        return triples

    def _values(self, pairs: Pairs) -> Matrix:
        """At x plus a step in each of two colours. The colour -1 is no step."""
        counts = (pairs[:, :1] == self.colours).astype(float) + (pairs[:, 1:] == self.colours)
        return self.model.at_each([self.group], self.x + counts * self.steps, None)
