"""The remedy for a verdict that would rest on a checkpoint's values."""

from __future__ import annotations

from scipy_sqp_ext.loop.case import Case
from scipy_sqp_ext.loop.start import restart


def forget_recalled_values(case: Case) -> bool:
    """Evaluate the iterate and its derivatives anew, and restart.

    Evidence: it has passed on values from a file, and the functions may have changed since.
    """
    problem, model, raw_x = case.problem, case.problem.model, case.point.raw_x
    if not (case.has_passed and model.recalled and raw_x.tobytes() in model.recalled):
        return False
    model.recalled = set()
    model.forget([problem.objective, *problem.groups])
    point = problem.at(raw_x)
    return problem.differentiate(point) and restart(case, point)
