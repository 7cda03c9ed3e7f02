"""The sparse solver: exchanges from the last working set, or else the interior-point method."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from scipy_sqp_ext._typing import Mask, Sides, Vector
from scipy_sqp_ext.linalg.sparse import Sparse
from scipy_sqp_ext.qp.sparse.exchanges import (
    factorise_on,
    minimise_on,
    solve_by_exchanges,
    valid_sides,
)
from scipy_sqp_ext.qp.sparse.interior import InteriorPoint
from scipy_sqp_ext.qp.sparse.kkt import KKTSystem
from scipy_sqp_ext.qp.sparse.program import EXACT, SparseQP, SparseSolution

ROUGH = 0.1  # the accuracy at which a solution is still a good step


def solve_sparse(qp: SparseQP, working_set: Sides | None = None) -> SparseSolution:
    """Solve `qp` to its accuracy, starting from `working_set` if one is given."""
    with np.errstate(all="ignore"):
        system = KKTSystem(qp)
        if found := solve_by_exchanges(system, valid_sides(qp, working_set), qp.guess):
            return found
        method = InteriorPoint(system)
        return method.solution(method.run(qp.accuracy, ROUGH if qp.accuracy > EXACT else 0.0))


def solve_on(qp: SparseQP, working_set: Sides) -> SparseSolution:
    """Minimise with the working set held at its limits and all other constraints ignored."""
    with np.errstate(all="ignore"):
        system, sides = KKTSystem(qp), valid_sides(qp, working_set)
        if not factorise_on(system, sides):
            system.convexify()
        return minimise_on(system, sides, qp.guess)


def least_squares(qp: SparseQP, damping: Sparse, soft: Mask) -> SparseQP:
    """The QP that minimises ``x @ damping @ x`` plus the squared violations of the rows `soft`."""
    zero = np.zeros(qp.rows.shape[1])
    compliance = np.concatenate([zero, soft.astype(float)])
    return replace(
        qp.unguided(), hessian=damping, gradient=zero, compliance=compliance, reach=math.inf
    )


def solve_least_squares(qp: SparseQP, damping: Sparse, soft: Mask) -> Vector:
    """Its solution, with the other constraints eased so that x = 0 meets them."""
    n, qp = qp.rows.shape[1], least_squares(qp, damping, soft)
    is_hard = qp.compliance == 0
    qp.lower = np.where(is_hard, np.minimum(qp.lower, 0), qp.lower)
    qp.upper = np.where(is_hard, np.maximum(qp.upper, 0), qp.upper)
    x = solve_sparse(qp).x
    return np.clip(x, qp.lower[:n], qp.upper[:n]) if np.isfinite(x).all() else np.zeros(n)
