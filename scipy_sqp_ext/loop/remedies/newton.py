"""The remedy for a valley whose curvature changes faster than a quasi-Newton model can learn."""

from __future__ import annotations

from scipy_sqp_ext.loop.case import Case
from scipy_sqp_ext.parts.exact_hessian import DifferencedHessian, ExactHessian


def difference_the_hessian(case: Case) -> bool:
    """Go on with Newton's method, on second derivatives from differences of the given ones.

    Evidence: the run has taken so many iterations that a gradient for each variable is cheap.
    """
    problem, run, state = case.problem, case.run, case.run.state
    if case.stop is not None or not run.is_slow or problem.differenced:
        return False
    if run.is_at_kink or isinstance(state.hessian, ExactHessian) or problem.has_hessians:
        return False
    if problem.storage.is_sparse:  # It has had differences from the start, if it could.
        return False
    state.hessian = DifferencedHessian(state.hessian.matrix)
    state.hessian.update(problem, state.point, state.point, state.multipliers, state.working_set)
    return True
