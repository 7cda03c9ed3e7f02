"""Remedies that start the method again where it is."""

from __future__ import annotations

from scipy_sqp_ext._kernels.points import largest, relative_length
from scipy_sqp_ext.loop.run import MOVED, OUTGROWN, RUNAWAY, Case
from scipy_sqp_ext.loop.start import MISJUDGED, restart
from scipy_sqp_ext.loop.verdicts.precision import LONG_WAY
from scipy_sqp_ext.parts.exact_hessian import ExactHessian
from scipy_sqp_ext.parts.feasibility import is_nearly_feasible
from scipy_sqp_ext.parts.sparse_hessian import SparseNewton


def rescale_and_restart(case: Case) -> bool:
    """Choose the units again, and forget the Hessian model.

    Evidence: the method is stuck at a feasible point, away from where it last started. Or x or
    the gradient has outgrown a small unit, which may have come from a flat start.
    """
    run, point = case.run, case.point
    if case.has_passed and not run.is_at_kink:
        return False
    if case.stop is None and point.size <= RUNAWAY:
        is_outgrown = largest(point.gradient) > OUTGROWN and not run.is_at_kink
        return is_outgrown and restart(case, point)
    if case.stop is None:
        unit = point.units[: point.x.size]
        then = (run.restart_x if run.restarts else run.first_x) / unit
        is_outgrown = relative_length((point.x - then) * (unit < 1), then) > OUTGROWN
        # New units would make a runaway violation look small.
        return is_outgrown and is_nearly_feasible(case.problem, point) and restart(case, point)
    # Samples prove little in a unit that is far larger than x.
    is_coarse = run.is_at_kink and largest(point.units[: point.x.size]) > MISJUDGED * max(
        largest(point.raw_x), 1
    )
    is_due = case.is_stuck or (case.has_passed and is_coarse)
    moved = LONG_WAY if case.problem.differences.is_noisy else MOVED
    return (
        is_due
        and (run.is_at_kink or run.is_away_from(run.restart_x, moved))
        and restart(case, point)
    )


def drop_exact_hessian(case: Case) -> bool:
    """Go on with a quasi-Newton model.

    Evidence: the user's second derivatives have given no step, even after a restart. A sparse
    problem that is not large goes on with dense matrices, and so with all that they allow.
    """
    is_exact = isinstance(case.run.state.hessian, ExactHessian | SparseNewton)
    return case.is_stuck and is_exact and restart(case, case.point, exact=False)
