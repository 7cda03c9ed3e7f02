"""The solver of the QPs that the engine poses for itself, whatever ``qp_solver`` says."""

from __future__ import annotations

from scipy_sqp_ext.qp.active_set import ActiveSetSolver, solve_equalities
from scipy_sqp_ext.qp.program import QPSolver

BUILT_IN: QPSolver = ActiveSetSolver()

__all__ = ["BUILT_IN", "solve_equalities"]
