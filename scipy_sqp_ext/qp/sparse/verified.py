"""What stands between the sparse solver and the word success in `solve_qp`."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from scipy_sqp_ext._kernels.csr import equilibrium
from scipy_sqp_ext._kernels.verify_sparse import kkt_errors
from scipy_sqp_ext._typing import Sides, Vector
from scipy_sqp_ext.linalg.sparse import scaled
from scipy_sqp_ext.qp.program import QP, QPSolution, QPStatus
from scipy_sqp_ext.qp.semidefinite import VERDICTS
from scipy_sqp_ext.qp.sparse.evidence import is_semidefinite, verdict
from scipy_sqp_ext.qp.sparse.exchanges import solve_by_exchanges, valid_sides
from scipy_sqp_ext.qp.sparse.interior import InteriorPoint
from scipy_sqp_ext.qp.sparse.kkt import KKTSystem
from scipy_sqp_ext.qp.sparse.program import SparseQP
from scipy_sqp_ext.qp.sparse.solver import ROUGH

BALANCING_PASSES = 6
ACCURACIES = (3e-8, 1e-9, 1e-11, 1e-13)  # each is tried if the last has not passed the test
POLISHES = 2  # exchanges that may put an interior point exactly on its limits
STARTS = 2  # a method that has lost its way in rounding begins again,
SECOND_STIFFENING = 100.0  # with this much more regularisation
RESOLUTION, REACH = 1e-14, 1e12  # in balanced units


def solve_verified(qp: QP, working_set: Sides | None, incomplete: bool) -> QPSolution:
    """Solve `qp`. The status is SOLVED only where the KKT conditions hold in its own units."""
    if not is_semidefinite(qp.hessian):
        x, multipliers = np.zeros(qp.gradient.size), np.zeros(qp.lower.size)
        return QPSolution(QPStatus.NOT_CONVEX, x, multipliers, multipliers.astype(np.int8), 1)
    with np.errstate(all="ignore"):
        balanced, factors = _balanced(qp)
        system = KKTSystem(balanced)
        for candidate in _candidates(system, working_set, incomplete):
            x, multipliers = candidate.x / factors[: system.n], candidate.multipliers * factors
            violation, error = kkt_errors(qp, x, multipliers)
            if error <= 1:
                status = QPStatus.SOLVED
                break
            if incomplete and candidate.solved and violation <= 1:
                status = QPStatus.INCOMPLETE
                break
        else:
            status = verdict(balanced, candidate, is_feasible=violation <= 1)
    return QPSolution(status, x, multipliers, candidate.working_set, system.factorisations)


def _candidates(
    system: KKTSystem, working_set: Sides | None, incomplete: bool
) -> Iterator[QPSolution]:
    """Ever more accurate answers."""
    qp, method = system.qp, InteriorPoint(system)
    guesses: list[Sides | None] = [] if working_set is None else [working_set]
    if not (method.point.count and qp.gradient.any()):  # Nothing pushes x against an inequality.
        guesses.append(None)
    for guess in guesses:
        if found := solve_by_exchanges(system, valid_sides(qp, guess), None):
            yield found
    if incomplete:
        method.qp = replace(qp, is_strict=True)
        yield method.solution(method.run(ROUGH))
    for _ in range(STARTS):
        for accuracy in ACCURACIES:
            rough = method.solution(method.run(accuracy))
            if found := solve_by_exchanges(system, rough.working_set, rough.multipliers, POLISHES):
                yield found
            yield rough
            if not rough.solved:
                break
        if rough.status in VERDICTS:
            return
        system.stiffening, method = SECOND_STIFFENING, InteriorPoint(system)


def _balanced(qp: QP) -> tuple[SparseQP, Vector]:
    """The QP in units that balance its KKT matrix, and the powers of two on its limits."""
    columns, rows = np.split(equilibrium(qp.hessian, qp.rows, BALANCING_PASSES), [qp.gradient.size])
    factors = np.concatenate([1 / columns, rows])
    balanced = SparseQP(
        scaled(qp.hessian, columns, columns), qp.gradient * columns, scaled(qp.rows, rows, columns),
        qp.lower * factors, qp.upper * factors, resolution=RESOLUTION, reach=REACH, is_convex=True,
    )  # fmt: skip
    return balanced, factors
