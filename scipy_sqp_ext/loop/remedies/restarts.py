"""Remedies that start the method again where it is."""

from __future__ import annotations

from scipy_sqp_ext.loop.run import Case
from scipy_sqp_ext.loop.start import restart
from scipy_sqp_ext.parts.exact_hessian import ExactHessian


def rescale_and_restart(case: Case) -> bool:
    """Choose the units again, and forget the Hessian model.

    Evidence: the method is stuck at a feasible point, away from where it last started.
    """
    return case.is_stuck and case.run.is_away_from(case.run.restart_x) and restart(case, case.point)


def drop_exact_hessian(case: Case) -> bool:
    """Go on with a quasi-Newton model.

    Evidence: the user's second derivatives have given no step, even after a restart.
    """
    is_exact = isinstance(case.run.state.hessian, ExactHessian)
    return case.is_stuck and is_exact and restart(case, case.point, exact=False)
