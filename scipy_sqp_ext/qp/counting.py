"""The source of a result's `qp_iterations`."""

from __future__ import annotations

from scipy_sqp_ext._typing import Sides
from scipy_sqp_ext.qp.program import QP, QPSolution, QPSolver


class CountingSolver:
    """Adds up the iterations of a QP solver over one run."""

    def __init__(self, solver: QPSolver) -> None:
        self.solver, self.iterations = solver, 0

    def solve(self, qp: QP, working_set: Sides | None = None) -> QPSolution:
        """Solve and count."""
        solution = self.solver.solve(qp, working_set)
        self.iterations += solution.iterations
        return solution
