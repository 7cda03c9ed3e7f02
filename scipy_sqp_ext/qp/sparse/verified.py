"""What stands between the sparse solver and the word success in `solve_qp`."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from scipy_sqp_ext._kernels.csr import equilibrium, is_dominant, product
from scipy_sqp_ext._kernels.points import largest
from scipy_sqp_ext._kernels.verify_sparse import kkt_errors
from scipy_sqp_ext._typing import Sides, Vector
from scipy_sqp_ext.linalg.sparse import diagonal_matrix, scaled, stacked, with_entries
from scipy_sqp_ext.qp.program import QPSolution, QPStatus
from scipy_sqp_ext.qp.sparse.exchanges import solve_by_exchanges, valid_sides
from scipy_sqp_ext.qp.sparse.interior import InteriorPoint
from scipy_sqp_ext.qp.sparse.kkt import KKTSystem, P
from scipy_sqp_ext.qp.sparse.program import SparseQP
from scipy_sqp_ext.qp.sparse.solver import solve_sparse

PASSES = int(P("RUIZ", 6))
ACCURACIES = (P("A0", 3e-8), 1e-9, 1e-11, 1e-13)


def solve_verified(qp: SparseQP, working_set: Sides | None, incomplete: bool) -> QPSolution:
    """Solve `qp`. The status is SOLVED only where the KKT conditions hold in its own units."""
    with np.errstate(all="ignore"):
        units = Units(qp)
        system = KKTSystem(units.qp)
        for candidate in _candidates(system, working_set):
            found = units.restored(candidate)
            if P("V", 0): print("candidate", candidate.status, kkt_errors(qp, found.x, found.multipliers))
            if kkt_errors(qp, found.x, found.multipliers)[1] <= 1:
                return replace(found, status=QPStatus.SOLVED)
        return replace(found, status=QPStatus.FAILED if found.solved else found.status)


def _candidates(system: KKTSystem, working_set: Sides | None) -> Iterator[QPSolution]:
    qp = system.qp
    method = InteriorPoint(system)
    if working_set is not None or not method.point.count:
        if found := solve_by_exchanges(system, valid_sides(qp, working_set), None):
            yield found
    for accuracy in ACCURACIES:
        rough = method.solution(method.run(accuracy))
        if found := solve_by_exchanges(system, rough.working_set, rough.multipliers, int(P("POL", 2))):
            yield found
        yield rough
        if not rough.solved:
            return


class Units:
    """`qp` is the QP in units that balance its KKT matrix. They are powers of two."""

    def __init__(self, qp: SparseQP) -> None:
        n = qp.gradient.size
        self.weight = weight = 1.0
        factors = equilibrium(qp.hessian, qp.rows, PASSES)
        columns, rows = factors[:n], factors[n:]
        hessian, gradient = scaled(qp.hessian, columns, columns), qp.gradient * columns
        self.limits = np.concatenate([1 / columns, rows])
        lower, upper = qp.lower * self.limits, qp.upper * self.limits
        self.qp = replace(
            qp, hessian=hessian, gradient=gradient, rows=scaled(qp.rows, rows, columns),
            lower=lower, upper=upper, is_convex=True, resolution=1e-14, reach=1e12,
        )

    def restored(self, found: QPSolution) -> QPSolution:
        """A solution in the given units."""
        x = found.x / self.limits[: found.x.size]
        return QPSolution(found.status, x, found.multipliers * self.limits / self.weight, found.working_set, found.iterations)
