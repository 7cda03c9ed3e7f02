"""The remedy for a run that is stuck outside the constraints."""

from __future__ import annotations

import numpy as np

from scipy_sqp_ext.loop.case import Case
from scipy_sqp_ext.loop.start import MOST_RESTARTS, restart
from scipy_sqp_ext.loop.verdicts.infeasible import is_infeasible
from scipy_sqp_ext.parts.feasibility import is_nearly_feasible
from scipy_sqp_ext.parts.restoration import Restoration
from scipy_sqp_ext.parts.trials import may_call


def restore_feasibility(case: Case) -> bool:
    """Minimise the violation alone, and restart where that ends.

    Evidence: the method is stuck at an infeasible point.
    """
    problem, run = case.problem, case.run
    if (
        not case.has_failed
        or run.restarts >= MOST_RESTARTS
        or is_nearly_feasible(problem, case.point)
    ):
        return False
    restoration = Restoration(problem, np.ones(problem.m, bool), case.point)
    is_restored = restoration.run()
    point = restoration.best
    run.adopt_units(problem)
    run.state.point = stuck = problem.convert(case.point)
    if (is_restored or may_call(problem, stuck, point)) and problem.differentiate(point):
        run.consider(point)
        if is_restored or is_nearly_feasible(problem, point):
            return restart(case, point)
    run.failed_restorations += 1
    # The run has been feasible before, so it has somewhere to go back to.
    return (
        run.failed_restorations == 1 and not is_infeasible(problem, run) and restart(case, run.best)
    )
