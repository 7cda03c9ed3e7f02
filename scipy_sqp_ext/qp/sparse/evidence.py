"""Showing that a sparse QP is not convex, infeasible or unbounded."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from scipy_sqp_ext import linalg
from scipy_sqp_ext._kernels.csr import is_dominant
from scipy_sqp_ext._kernels.points import largest
from scipy_sqp_ext._typing import Vector
from scipy_sqp_ext.linalg import sparse
from scipy_sqp_ext.linalg.sparse import Sparse
from scipy_sqp_ext.qp.program import QPSolution, QPStatus
from scipy_sqp_ext.qp.semidefinite import PRINTED, is_endless_descent
from scipy_sqp_ext.qp.sparse.kkt import KKTSystem
from scipy_sqp_ext.qp.sparse.program import SparseQP
from scipy_sqp_ext.qp.sparse.solver import least_squares, solve_sparse

ROUNDING = 1e-14  # of the largest curvature: a smaller entry of the Hessian is zero
DAMPING = 1e-14  # picks the shortest of the least violated points
CERTAIN = 1e-10  # relative to x: rows that conflict by less may be consistent but for rounding
FEASIBLE = 1e-7  # likewise, the violation of a point from which a ray may start
FARKAS_MARGIN = 1e3  # no point this many times farther out than that one may be feasible
RAY_ACCURACY = 1e-12


def is_semidefinite(hessian: Sparse) -> bool:
    """Whether an error in the sixth digit of each entry explains any negative eigenvalue."""
    if is_dominant(hessian):
        return True
    diagonal = hessian.diagonal()
    is_curved = diagonal > 0
    if largest(linalg.row_maxima(hessian) * ~is_curved) > ROUNDING * largest(diagonal):
        return False
    unit = is_curved / np.sqrt(np.where(is_curved, diagonal, 1))
    correlations = sparse.scaled(hessian, unit, unit)
    # Independent errors move an eigenvalue by about twice their length along a row.
    margins = 2 * PRINTED * np.maximum(linalg.row_norms(correlations), 1)
    alone = SparseQP(correlations, diagonal, sparse.zero_matrix(0, unit.size), diagonal, diagonal)
    return KKTSystem(alone).factorise(margins)


def verdict(qp: SparseQP, last: QPSolution, is_feasible: bool) -> QPStatus:
    """Why a balanced QP has not been solved, if the last iterate or one more QP can show it."""
    n, m = qp.gradient.size, qp.rows.shape[0]
    if not is_feasible:
        damping = sparse.diagonal_matrix(np.full(n, DAMPING))
        least = solve_sparse(least_squares(qp, damping, np.ones(m, bool)))
        size = largest(least.x)
        if any(_separates(qp, found.multipliers[n:], size) for found in (last, least)):
            return QPStatus.INFEASIBLE
        values = qp.rows @ least.x
        if largest(values - np.clip(values, qp.lower[n:], qp.upper[n:])) > FEASIBLE * max(size, 1):
            return QPStatus.FAILED
    return QPStatus.UNBOUNDED if _has_endless_descent(qp) else QPStatus.FAILED


def _separates(qp: SparseQP, weights: Vector, size: float) -> bool:
    """Farkas's lemma: whether this sum of the rows asks for more than any x can give."""
    n = qp.gradient.size
    limits = np.where(weights > 0, qp.lower[n:], np.where(weights < 0, qp.upper[n:], 0))
    slopes, far = linalg.transposed_times(qp.rows, weights), FARKAS_MARGIN * (size or 1)
    best = np.clip(np.sign(slopes) * far, qp.lower[:n], qp.upper[:n])
    return bool(weights @ limits - slopes @ best > CERTAIN * size * np.abs(weights).sum())


def _has_endless_descent(qp: SparseQP) -> bool:
    """Project the steepest descent on the rays that have no curvature and meet no constraint."""
    n = qp.gradient.size
    lower, upper = (
        np.append(np.where(np.isfinite(limits), 0, limits), np.zeros(n))
        for limits in (qp.lower, qp.upper)
    )
    cone = replace(
        qp, hessian=sparse.diagonal_matrix(np.ones(n)), rows=linalg.stacked([qp.rows, qp.hessian]),
        lower=lower, upper=upper, accuracy=RAY_ACCURACY, reach=math.inf,
    )  # fmt: skip
    return is_endless_descent(qp, solve_sparse(cone).x)
