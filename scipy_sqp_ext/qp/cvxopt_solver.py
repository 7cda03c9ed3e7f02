"""cvxopt's interior-point method as a `QPSolver`."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from scipy_sqp_ext._typing import Sides, Vector
from scipy_sqp_ext.qp.active_set import solve_equalities
from scipy_sqp_ext.qp.program import QP, QPSolution, QPStatus

OPTIONS = {
    "show_progress": False,
    "abstol": 1e-11,
    "reltol": 1e-11,
    "feastol": 1e-10,
    "maxiters": 60,
}
FAR = 1e6  # limits this many times the expected step away only hurt cvxopt's accuracy
SCALE_PASSES = 3
POLISH_ROUNDS = 12
POLISHED = 1e-11  # relative violation and wrong-signed force that a polished answer may have
UNPOLISHED = 1e-7  # relative violation that cvxopt's own answer may have
TINY = float(np.finfo(float).tiny) ** 0.5


class CvxoptSolver:
    """Solves a scaled QP with cvxopt, then polishes the answer on its active set.

    An interior-point answer has an absolute error, which near a solution exceeds the SQP step
    itself. So the QP is scaled for a step of length one, and the constraints that cvxopt finds
    active are then solved as equalities.
    """

    def __init__(self) -> None:
        try:
            import cvxopt
        except ImportError as error:
            message = "qp_solver='cvxopt' needs the package cvxopt: run `pip install cvxopt`."
            raise ImportError(message) from error
        self._matrix, self._solve = cvxopt.matrix, cvxopt.solvers.qp

    def solve(self, qp: QP, working_set: Sides | None = None) -> QPSolution:
        """Solve `qp`. An interior-point method has no use for `working_set`."""
        n = qp.gradient.size
        diagonal = qp.hessian.diagonal()
        unit = 1 / np.sqrt(np.where(diagonal > 0, diagonal, 1))
        norms = np.concatenate([unit, np.linalg.norm(qp.rows * unit, axis=1)])
        norms[norms == 0] = 1
        scaled = replace(
            qp,
            hessian=qp.hessian * unit * unit[:, None],
            gradient=qp.gradient * unit,
            rows=qp.rows * unit / norms[n:, None],
            lower=qp.lower / norms,
            upper=qp.upper / norms,
            resolution=qp.resolution * n / unit.min(),
        )
        with np.errstate(all="ignore"):
            found = self._solve_scaled(scaled)
        return replace(
            found, x=found.x * unit, multipliers=found.multipliers / norms, solve_again=None
        )

    def _solve_scaled(self, qp: QP) -> QPSolution:
        # Dependent equalities make cvxopt raise, so only an independent set goes to it.
        start = solve_equalities(qp, (qp.lower == qp.upper).astype(np.int8))
        if not start.solved or _is_optimal(qp, start):
            return start
        length = max(np.abs(qp.gradient).max(), _violations(qp, 0 * start.x).max(), TINY)
        best, iterations = replace(start, status=QPStatus.FAILED), 0
        for _ in range(SCALE_PASSES):
            rough = self._interior_point(qp, start.working_set != 0, length)
            if rough is None:
                break
            iterations += rough.iterations
            if (polished := _polish(qp, rough.working_set)) is not None:
                return replace(polished, iterations=iterations)
            step = np.abs(rough.x).max()
            if rough.solved and _violations(qp, rough.x).max() <= UNPOLISHED * step:
                best = rough
            if not TINY < step < np.inf or 0.1 < step / length < 10:
                break
            length = step
        # cvxopt has no verdict of infeasibility: it only fails to find a feasible point.
        status = QPStatus.SOLVED if best.solved else QPStatus.INFEASIBLE
        return replace(best, status=status, iterations=iterations)

    def _interior_point(
        self, qp: QP, equal: np.typing.NDArray[np.bool_], length: float
    ) -> QPSolution | None:
        """Cvxopt's answer, in variables divided by `length`; None if it raises."""
        n = qp.gradient.size
        normals = np.vstack([np.eye(n), qp.rows])
        lower, upper = qp.lower / length, qp.upper / length
        above = (lower > -FAR) & (qp.lower != qp.upper)
        below = (upper < FAR) & (qp.lower != qp.upper)
        data = (
            qp.hessian,
            qp.gradient / length,
            np.vstack([-normals[above], normals[below]]),
            np.concatenate([-lower[above], upper[below]]),
            normals[equal],
            lower[equal],
        )
        try:
            answer = self._solve(*map(self._matrix, data), options=OPTIONS)
        except (ValueError, ArithmeticError):
            return None
        x, y, z, slack = (np.array(answer[key]).ravel() for key in "xyzs")
        z = np.where(z > slack, z, 0) * length
        multipliers = np.zeros(lower.size)
        multipliers[equal] = -y * length
        multipliers[above] += z[: above.sum()]
        multipliers[below] -= z[above.sum() :]
        sides = np.where(equal, 1, np.sign(np.nan_to_num(multipliers))).astype(np.int8)
        converged = answer["status"] == "optimal" or answer["dual infeasibility"] < UNPOLISHED
        status = QPStatus.SOLVED if converged else QPStatus.FAILED
        return QPSolution(status, x * length, multipliers, sides, answer["iterations"])


def _violations(qp: QP, x: Vector) -> Vector:
    values = np.concatenate([x, qp.rows @ x])
    return np.maximum(qp.lower - values, values - qp.upper)


def _faults(qp: QP, candidate: QPSolution) -> tuple[Vector, Vector]:
    """By how much each constraint is violated, and its multiplier wrong, beyond rounding."""
    step, slope = np.abs(candidate.x).max(), np.abs(qp.gradient).max()
    allowed = max(POLISHED, qp.noise) * (step + POLISHED * slope) + qp.resolution
    pull = np.where(qp.lower == qp.upper, 0, -candidate.working_set * candidate.multipliers)
    return _violations(qp, candidate.x) - allowed, pull - POLISHED * (step + slope)


def _is_optimal(qp: QP, candidate: QPSolution) -> bool:
    return all(fault.max() <= 0 for fault in _faults(qp, candidate))


def _polish(qp: QP, sides: Sides) -> QPSolution | None:
    """The exact minimiser, if `sides` is within a few weakly active constraints of its set."""
    for _ in range(POLISH_ROUNDS):
        candidate = solve_equalities(qp, sides)
        if not candidate.solved:
            return None
        violation, pull = _faults(qp, candidate)
        if pull.max() > 0:
            sides[pull.argmax()] = 0
        elif violation.max() > 0:
            j = violation.argmax()
            if sides[j]:
                return None
            values = np.concatenate([candidate.x, qp.rows @ candidate.x])
            sides[j] = 1 if values[j] < qp.lower[j] else -1
        else:
            return candidate
    return None
