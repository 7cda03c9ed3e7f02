"""Whether a violation that restoration could not remove is a real one."""

from __future__ import annotations

import numpy as np

from scipy_sqp_ext.loop.run import Run
from scipy_sqp_ext.parts.feasibility import is_nearly_feasible
from scipy_sqp_ext.problem.problem import Problem

TINY_VIOLATION = 1e-10  # in both the user's units and those of the start


def is_infeasible(problem: Problem, run: Run) -> bool:
    """Whether restoration has failed, and no point so far has come near the constraints.

    A violation may look large only because its row's gradient is vanishing too.
    """
    n, best = problem.n, run.best
    if not run.failed_restorations or is_nearly_feasible(problem, best):
        return False
    tiny = TINY_VIOLATION * np.minimum(run.first_units[n:], 1)
    return bool((best.excess * best.units[n:] > tiny).any())
