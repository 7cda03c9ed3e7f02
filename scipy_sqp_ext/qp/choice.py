"""Which solver a QP of the user's goes to."""

from __future__ import annotations

from dataclasses import replace

from scipy_sqp_ext import linalg
from scipy_sqp_ext._typing import Sides
from scipy_sqp_ext.linalg.sparse import SMALL, as_csr, count_entries, is_thin
from scipy_sqp_ext.qp import verified
from scipy_sqp_ext.qp.program import QP, QPSolution, QPStatus
from scipy_sqp_ext.qp.sparse import verified as verified_sparse

RESCUED = 2 * 10**6  # entries: up to here the dense solver takes over from one that has failed


def solve_either_way(
    qp: QP, working_set: Sides | None, incomplete: bool, sparse: bool | None
) -> QPSolution:
    """Solve with sparse matrices if `sparse` asks for it, or is None and they are thin."""
    m, n = qp.rows.shape
    is_chosen = sparse is None and n > SMALL
    if sparse or (is_chosen and is_thin(count_entries(qp.hessian) + count_entries(qp.rows), n, m)):
        hessian, rows = (a if linalg.is_sparse(a) else as_csr(a) for a in (qp.hessian, qp.rows))
        found = verified_sparse.solve_verified(
            replace(qp, hessian=hessian, rows=rows), working_set, incomplete
        )
        if sparse or found.status is not QPStatus.FAILED or n * (n + m) > RESCUED:
            return found
    if linalg.is_sparse(qp.hessian) or linalg.is_sparse(qp.rows):
        qp = replace(qp, hessian=linalg.as_array(qp.hessian), rows=linalg.as_array(qp.rows))
    return verified.solve_verified(qp, working_set, incomplete)
