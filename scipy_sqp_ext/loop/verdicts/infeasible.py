"""Whether a violation that restoration could not remove is a real one."""

from __future__ import annotations

from scipy_sqp_ext.loop.run import Run
from scipy_sqp_ext.parts.feasibility import is_nearly_feasible
from scipy_sqp_ext.problem.problem import Problem


def is_infeasible(problem: Problem, run: Run) -> bool:
    """Whether restoration has failed, and no point so far has come near the constraints."""
    return run.failed_restorations > 0 and not is_nearly_feasible(problem, run.best)
