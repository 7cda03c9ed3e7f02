"""cvxopt's interior-point method as a `QPSolver`."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np

from scipy_sqp_ext import linalg
from scipy_sqp_ext._kernels.interrupts import seconds_left
from scipy_sqp_ext._typing import Mask, Sides
from scipy_sqp_ext.qp.active_set import solve_equalities
from scipy_sqp_ext.qp.polish import EXACT, error_of, polished, violations
from scipy_sqp_ext.qp.program import QP, QPSolution, QPStatus
from scipy_sqp_ext.qp.sparse.kkt import KKTSystem
from scipy_sqp_ext.qp.sparse.program import SparseQP
from scipy_sqp_ext.qp.sparse.solver import solve_sparse
from scipy_sqp_ext.qp.units import from_units, in_units

FIRST_TOLERANCE, LAST_TOLERANCE = 1e-8, 1e-13  # the first mostly reveals the active set
MOST_ITERATIONS = 40
FAR = 1e7  # limits this many times the expected step away only hurt cvxopt's accuracy
WIDENINGS = (1e-9, 1e-6, 1e-11)  # relative to the step: they give every QP an interior
USABLE = 1e-7  # the relative error of an answer that is not exact, but counts as a solution
PROXIMITY = 1e-13  # the weight of |x|^2 / 2 that makes the least violation a definite QP
CERTAIN = 1e-8  # a least violation above this, relative to x, is not cvxopt's error
FARKAS_MARGIN = 10.0  # no point this many times farther out than the least violation is feasible


class CvxoptSolver:
    """Solves a scaled QP with cvxopt, then polishes the answer on its active set.

    An interior-point answer has an absolute error, which near a solution exceeds the SQP step
    itself. So the QP is scaled for a step of length one, and the constraints that cvxopt finds
    active are then solved as equalities. cvxopt's own verdict is never relied on.
    """

    def __init__(self) -> None:
        try:
            import cvxopt
        except ImportError as error:
            message = "qp_solver='cvxopt' needs the package cvxopt: run `pip install cvxopt`."
            raise ImportError(message) from error
        self._cvxopt, self._solve = cvxopt, cvxopt.solvers.qp

    def solve(self, qp: QP, working_set: Sides | None = None) -> QPSolution:
        """Solve `qp`. An interior-point method has no use for `working_set`."""
        if isinstance(qp, SparseQP):
            return self._solve_sparse(qp, working_set)
        diagonal = qp.hessian.diagonal()
        with np.errstate(all="ignore"):
            scaled, units = in_units(qp, 1 / np.sqrt(np.where(diagonal > 0, diagonal, 1)))
            return from_units(self._solve_scaled(scaled), units)

    def _solve_sparse(self, qp: SparseQP, working_set: Sides | None) -> QPSolution:
        """The built-in solver finishes from cvxopt's answer, for a Hessian made convex.

        It works alone where cvxopt fails, or cannot express the QP without dense matrices.
        """
        n, is_plain = qp.gradient.size, qp.hessian is qp.base and qp.compliance is None
        system = KKTSystem(qp)
        without_rows = np.append(np.zeros(n), np.full(qp.lower.size - n, np.inf))
        if not (is_plain and (system.factorise(without_rows) or system.convexify())):
            return solve_sparse(qp, working_set)
        convex = replace(
            qp, hessian=qp.hessian + linalg.diagonal(np.full(n, system.shift), qp.rows)
        )
        length = max(np.abs(qp.gradient).max(), qp.lower.max(), -qp.upper.min()) or 1.0
        rough = self._interior_point(convex, qp.lower == qp.upper, length, 0, FIRST_TOLERANCE)
        if rough is None:
            return solve_sparse(qp, working_set)
        found = solve_sparse(replace(qp, guess=rough.multipliers), rough.working_set)
        return replace(found, iterations=found.iterations + rough.iterations)

    def _matrix(self, array: Any) -> Any:
        if not linalg.is_sparse(array):
            return self._cvxopt.matrix(array)
        entries = array.tocoo()
        return self._cvxopt.spmatrix(
            entries.data.tolist(), entries.row.tolist(), entries.col.tolist(), entries.shape
        )

    def _solve_scaled(self, qp: QP) -> QPSolution:
        # Dependent equalities make cvxopt raise, so only an independent set goes to it as such.
        best = solve_equalities(qp, (qp.lower == qp.upper).astype(np.int8))
        if not best.solved or error_of(qp, best) <= EXACT:
            return best
        if (qp.lower > qp.upper).any():
            return replace(best, status=QPStatus.INFEASIBLE)
        equal, iterations = best.working_set != 0, 0
        shortfall = max(violations(qp, 0 * best.x).max(), 0)
        length = max(np.abs(qp.gradient).max(), shortfall)
        for widening in (0, *WIDENINGS):
            tolerance = LAST_TOLERANCE if widening else FIRST_TOLERANCE
            rough = self._interior_point(qp, equal, length, widening, tolerance)
            if rough is not None:
                iterations += rough.iterations
                rough.multipliers[rough.working_set == 0] = 0
                best = min(best, rough, *polished(qp, rough), key=lambda s: error_of(qp, s))
                if error_of(qp, best) <= EXACT:
                    break
                step = np.abs(rough.x).max()
                length = max(step, shortfall, length / FAR) if step < FAR * length else step
            if not widening and shortfall and self._is_infeasible(qp, shortfall):
                return replace(best, status=QPStatus.INFEASIBLE, iterations=iterations)
        status = QPStatus.SOLVED if error_of(qp, best) <= USABLE else QPStatus.FAILED
        return replace(best, status=status, iterations=iterations)

    def _is_infeasible(self, qp: QP, shortfall: float) -> bool:
        """Minimise the largest violation t, since cvxopt has no verdict of infeasibility."""
        n, total = qp.gradient.size, qp.lower.size
        normals = np.vstack([np.eye(n), qp.rows])
        least = QP(
            PROXIMITY * np.eye(n + 1),
            np.eye(n + 1)[n],
            np.block([[normals, np.ones((total, 1))], [-normals, np.ones((total, 1))]]),
            np.concatenate([np.full(n, -np.inf), [0], qp.lower, -qp.upper]) / shortfall,
            np.full(n + 1 + 2 * total, np.inf),
        )
        found = self._interior_point(least, np.zeros(least.lower.size, bool), 1, 0, CERTAIN / 100)
        if found is None:
            return False
        # Farkas's lemma: a positive sum of the constraints whose slope vanishes, but not its limit.
        weights = found.multipliers[n + 1 :]
        limit = weights[weights > 0] @ least.lower[n + 1 :][weights > 0]
        slope = np.abs(weights @ least.rows[:, :n]).sum()
        doubt = max(FARKAS_MARGIN * slope, CERTAIN, qp.noise) * (1 + np.abs(found.x).max())
        return bool(limit > doubt + qp.resolution / shortfall)

    def _interior_point(
        self, qp: QP, equal: Mask, length: float, widening: float, tolerance: float
    ) -> QPSolution | None:
        """The answer of cvxopt, which works in x / `length`, not yet judged. None if it raises."""
        seconds_left()  # The deadline cannot stop a call of cvxopt, so start none after it.
        normals = linalg.stacked([linalg.diagonal(np.ones(qp.gradient.size), qp.rows), qp.rows])
        lower, upper = qp.lower / length, qp.upper / length
        inequal = qp.lower != qp.upper
        above, below = (lower > -FAR) & inequal, (upper < FAR) & inequal
        data = (
            qp.hessian,
            qp.gradient / length,
            linalg.stacked([-normals[above], normals[below]]),
            np.concatenate([-lower[above], upper[below]]) + widening,
            normals[equal],
            lower[equal],
        )
        options = {"show_progress": False, "maxiters": MOST_ITERATIONS}
        tolerances = dict.fromkeys(("abstol", "reltol", "feastol"), tolerance)
        try:
            answer = self._solve(*map(self._matrix, data), options=options | tolerances)
        except (ValueError, ArithmeticError):
            return None
        x, y, z, slack = (np.array(answer[key]).ravel() for key in "xyzs")
        if not np.isfinite(np.concatenate([x, y, z])).all():
            return None
        both = np.zeros((2, lower.size))  # each multiplier, and its part that exceeds the slack
        parts = np.array([z, np.where(z > slack, z, 0)])
        both[0, equal], both[1, equal] = -y, 1
        both[:, above] += parts[:, : above.sum()]
        both[:, below] -= parts[:, above.sum() :]
        multipliers, sides = both[0] * length, np.sign(both[1]).astype(np.int8)
        return QPSolution(QPStatus.FAILED, x * length, multipliers, sides, answer["iterations"])
