"""The Hessian of the Lagrangian as a sparse matrix, from whatever the user has given.

That is the matrices themselves, or their products with vectors, or else first derivatives to
difference, and for constraints with nothing but a pattern, their values.
"""

from __future__ import annotations

from dataclasses import dataclass, field
from functools import partial, reduce
from typing import Any

import numpy as np
from scipy.sparse.linalg import LinearOperator

from scipy_sqp_ext import linalg
from scipy_sqp_ext._kernels.points import largest
from scipy_sqp_ext._kernels.stencils import binary_steps
from scipy_sqp_ext._typing import Vector
from scipy_sqp_ext.linalg import sparse
from scipy_sqp_ext.linalg.sparse import Sparse
from scipy_sqp_ext.problem.differences.probing import inward_steps, probe_sizes
from scipy_sqp_ext.problem.differences.products import Pattern, Product
from scipy_sqp_ext.problem.differences.second import Pairs, SecondDifferences
from scipy_sqp_ext.problem.point import Point
from scipy_sqp_ext.problem.problem import Problem
from scipy_sqp_ext.problem.values import as_stored, as_vector

GENERIC = 1e-2  # relative to x: patterns are sought this far off, where no entry is zero by chance
SEARCH_STEP = 1e-3  # relative to x: long enough for the weakest entry to show
MISFIT = 1e-2  # of a row's terms: a product that is off by more has met an unknown entry
ROUNDING = 1e3  # of a differenced gradient, in rounding units of its largest term
MOST_SEARCHES = 4


def has_second_derivatives(problem: Problem) -> bool:
    """Whether they are given, or can be differenced at probes that the method may call."""
    if problem.has_hessians:
        return True
    if problem.stays_feasible and not problem.equal[problem.n :].all():
        return False
    return problem.objective.scheme == "given" and all(
        group.scheme == "given" or group.members[0].sparsity is not None for group in problem.groups
    )


@dataclass
class SecondDerivatives:
    """What has been learnt of their pattern.

    `pattern` is that of the terms that are known only by their products. `pairs` holds the
    coupled colours of each group that is known only by its values.
    """

    pattern: Pattern | None = None
    pairs: list[Pairs] = field(default_factory=list)
    searches: int = 0

    def learn(self, problem: Problem, point: Point) -> bool:
        """Seek the patterns that differences need. False if they are not sparse."""
        if problem.has_hessians:
            return True
        x = _generic(problem, point)
        for group in problem.groups:
            if group.scheme != "given":
                if (pairs := SecondDifferences(problem, group, point, x).coupled()) is None:
                    return False
                self.pairs.append(pairs)
        return self._search(problem, point, x)

    def at(self, problem: Problem, point: Point, multipliers: Vector) -> Sparse | None:
        """Those of f - multipliers'c, in scaled units. None if they prove not to be sparse."""
        n, x = problem.n, point.raw_x
        weights = -multipliers[n:] / problem.scale[n:] * problem.f_scale
        if problem.has_hessians:
            terms, times = _given(problem, x, weights)
            problem.nhev += 1
        else:
            differenced = (group for group in problem.groups if group.scheme != "given")
            terms = [
                SecondDifferences(problem, group, point, x).hessian(pairs, weights[group.rows])
                for group, pairs in zip(differenced, self.pairs, strict=True)
            ]
            times = _gradient_changes(problem, x, weights, point)
        if times is not None:
            terms.append(self._from_products(problem, point, times))
        if terms[-1] is None:
            return None
        total, unit = reduce(sparse.added, terms), problem.columns
        return sparse.symmetric_part(sparse.scaled(total, unit / problem.f_scale, unit))

    def _from_products(self, problem: Problem, point: Point, times: Product) -> Sparse | None:
        """One more product tests the pattern, since a function in pieces may gain entries."""
        x, precision, sizes = (
            point.raw_x,
            problem.differences.precision,
            probe_sizes(problem, point),
        )
        steps = inward_steps(problem, x, binary_steps(sizes, precision**0.5))
        test = steps * np.random.default_rng(1).uniform(0.5, 1, problem.n)
        forces = max(largest(point.gradient), 1) * problem.f_scale / problem.scale[: problem.n]
        while True:
            if self.pattern is not None:
                matrix = self.pattern.matrix(times, steps)
                allowed = (
                    MISFIT * linalg.absolute_times(matrix, test) + ROUNDING * precision * forces
                )
                is_off = (np.abs(times(test) - matrix @ test) > allowed) & (steps != 0)
                if not is_off.any() or self.searches >= MOST_SEARCHES:
                    return matrix
            # A feasible method may ask for the user's Hessians only at its iterates.
            is_first = self.pattern is None and not problem.stays_feasible
            if not self._search(problem, point, _generic(problem, point) if is_first else x):
                return None

    def _search(self, problem: Problem, point: Point, x: Vector) -> bool:
        """Add the entries that show at x to the pattern. False if there are too many."""
        random, known = np.random.default_rng(0), self.pattern
        weights = random.uniform(1, 2, problem.m) * problem.f_scale / problem.scale[problem.n :]
        if problem.has_hessians:
            times = _given(problem, x, weights)[1]
        else:
            times = _gradient_changes(problem, x, weights)
        steps = inward_steps(problem, x, SEARCH_STEP * probe_sizes(problem, point))
        if times is None or (found := Pattern.find(times, steps)) is None:
            return False
        self.pattern = found if known is None else known.joined(found)
        # If nothing was missing, the misfit was noise, and will come again.
        is_news = known is None or self.pattern.entries.nnz != known.entries.nnz
        self.searches = self.searches + 1 if is_news else MOST_SEARCHES
        return True


def _generic(problem: Problem, point: Point) -> Vector:
    return problem.beside(point.raw_x, GENERIC * probe_sizes(problem, point))


def _given(problem: Problem, x: Vector, weights: Vector) -> tuple[list[Sparse], Product | None]:
    """The user's Hessians that are matrices, and the product with the sum of the others."""
    objective, call, n = problem.objective.members[0], problem.objective.as_caller, problem.n
    calls: list[tuple[Any, ...]] = [("The value of hess", objective.hess, *objective.args)]
    calls += [
        (f"The Hessian of {function.name}", function.hess, weights[function.rows].copy())
        for function in problem.constraints
        if function.hess is not None and function.size
    ]
    matrices, operators = [], []
    for name, hess, *args in calls:
        value = call(hess, x.copy(), *args)
        if isinstance(value, LinearOperator) and value.shape == (n, n):
            operators.append((name, value))
        else:
            matrix = as_stored(value, (n, n), name)
            matrices.append(matrix if linalg.is_sparse(matrix) else sparse.as_csr(matrix))

    def times(step: Vector) -> Vector:
        problem.objective.check_budget(0)
        products = (as_vector(call(term.matvec, step.copy()), n, name) for name, term in operators)
        return sum(products, np.zeros(n))

    return matrices, times if operators else None


def _gradient_changes(
    problem: Problem, x: Vector, weights: Vector, point: Point | None = None
) -> Product:
    """The change over a step from x in the gradients that are given, each times its weight.

    `point` has their values at x, if they are known.
    """
    gradient = partial(_weighted_gradient, problem, weights)
    if point is None:
        base = gradient(x)
    else:
        given = np.zeros(problem.m)
        for group in problem.groups:
            given[group.rows] = weights[group.rows] * (group.scheme == "given")
        pull = linalg.transposed_times(point.jacobian, given * problem.scale[problem.n :])
        base = point.raw_gradient + pull / problem.scale[: problem.n]
    lower, upper, is_fixed = (a[: problem.n] for a in (problem.lower, problem.upper, problem.equal))
    return lambda step: np.where(is_fixed, 0, gradient(np.clip(x + step, lower, upper)) - base)


def _weighted_gradient(problem: Problem, weights: Vector, x: Vector) -> Vector:
    total = problem.model.given_slopes(problem.objective, x)[0]
    problem.njev += 1
    for group in problem.groups:
        if group.scheme == "given":
            slopes = problem.model.given_slopes(group, x)
            total = total + linalg.transposed_times(slopes, weights[group.rows])
    return total
