"""The built-in QP solver."""

from __future__ import annotations

from scipy_sqp_ext._kernels.dual import DualActiveSet
from scipy_sqp_ext._kernels.factor import Factor
from scipy_sqp_ext._kernels.null_space import FEWEST_EQUALITIES, NullSpace, solve_reduced
from scipy_sqp_ext._typing import Sides
from scipy_sqp_ext.qp.program import QP, SOLVED, QPSolution, QPStatus
from scipy_sqp_ext.qp.sparse.program import SparseQP
from scipy_sqp_ext.qp.sparse.solver import solve_on, solve_sparse

STATUSES = {int(status): status for status in QPStatus}


class ActiveSetSolver:
    """The dense dual active-set method of Goldfarb and Idnani, with warm starts.

    It is what ``qp_solver="active-set"`` selects. It keeps no state, so threads may share it.
    Where equalities fix half of the variables or more, it works in their null space. The sparse
    QPs of a large problem go on to the sparse solver.
    """

    def solve(self, qp: QP, working_set: Sides | None = None) -> QPSolution:
        """Solve `qp`, starting from `working_set` if one is given."""
        if isinstance(qp, SparseQP):
            return solve_sparse(qp, working_set)
        data = qp.hessian, qp.gradient, qp.rows, qp.lower, qp.upper, working_set, qp.noise
        if len(qp.rows) >= FEWEST_EQUALITIES and (reduced := solve_reduced(*data, qp.resolution)):
            return solution_of(reduced, SOLVED)
        method = DualActiveSet(*data)
        return solution_of(method, method.solve(qp.resolution))


def solve_equalities(qp: QP, working_set: Sides) -> QPSolution:
    """Minimise with the working set held at its limits and all other constraints ignored.

    This is one linear system. Members that depend on others are left out of the solution's
    working set, and `x` need not satisfy them.
    """
    if isinstance(qp, SparseQP):
        return solve_on(qp, working_set)
    factor = Factor(qp.hessian, qp.gradient, qp.rows, qp.lower, qp.upper, working_set, qp.noise)
    return solution_of(factor, factor.solve_equalities())


def solution_of(factor: Factor | NullSpace, outcome: int) -> QPSolution:
    """Wrap what a kernel has found."""
    return QPSolution(
        STATUSES[outcome],
        factor.x_array,
        factor.multiplier_array,
        factor.side_array,
        factor.changes + 1,
        factor.solve_again,
    )
