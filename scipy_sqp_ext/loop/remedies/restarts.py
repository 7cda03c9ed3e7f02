"""Remedies that start the method again where it is."""

from __future__ import annotations

from scipy_sqp_ext._kernels.points import largest, relative_length
from scipy_sqp_ext.loop.case import Case
from scipy_sqp_ext.loop.run import MOVED, OUTGROWN, RUNAWAY
from scipy_sqp_ext.loop.start import MISJUDGED, restart
from scipy_sqp_ext.loop.verdicts.precision import LONG_WAY
from scipy_sqp_ext.parts.exact_hessian import ExactHessian
from scipy_sqp_ext.parts.feasibility import is_nearly_feasible
from scipy_sqp_ext.parts.sparse_hessian import SparseNewton
from scipy_sqp_ext.problem.point import Point


def rescale_and_restart(case: Case) -> bool:
    """Choose the units again, and forget the Hessian model.

    Evidence: the method is stuck at a feasible point, away from where it last started. Or x or
    the gradient has outgrown a small unit, which may have come from a flat start. Or the bundle
    method is stuck, or has passed in units that no longer suit x.
    """
    if case.stop is None:
        is_due = _has_outgrown_units(case)
    elif case.run.is_at_kink:
        is_due = case.is_stuck or (case.has_passed and _are_units_unfit(case.point))
    else:
        moved = LONG_WAY if case.problem.differences.is_noisy else MOVED
        is_due = case.is_stuck and case.run.is_away_from(case.run.restart_x, moved)
    return is_due and restart(case, case.point)


def _has_outgrown_units(case: Case) -> bool:
    run, point = case.run, case.point
    if point.size <= RUNAWAY:
        return largest(point.gradient) > OUTGROWN and not run.is_at_kink
    unit = point.units[: point.x.size]
    then = (run.restart_x if run.restarts else run.first_x) / unit
    is_outgrown = relative_length((point.x - then) * (unit < 1), then) > OUTGROWN
    # New units would make a runaway violation look small.
    return is_outgrown and is_nearly_feasible(case.problem, point)


def _are_units_unfit(point: Point) -> bool:
    """Samples prove little in a unit that is far larger than x, or that x has outgrown."""
    unit = largest(point.units[: point.x.size])
    return point.size > RUNAWAY or unit > MISJUDGED * max(largest(point.raw_x), 1)


def drop_exact_hessian(case: Case) -> bool:
    """Go on with a quasi-Newton model.

    Evidence: the user's second derivatives have given no step, even after a restart. A sparse
    problem that is not large goes on with dense matrices, and so with all that they allow.
    """
    is_exact = isinstance(case.run.state.hessian, ExactHessian | SparseNewton)
    return case.is_stuck and is_exact and restart(case, case.point, exact=False)
