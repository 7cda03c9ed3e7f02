"""The end of a run with ``safeguards=False``, which has had no remedies and the user's units."""

from __future__ import annotations

from dataclasses import replace

from scipy_sqp_ext import linalg
from scipy_sqp_ext.loop.case import Case, Outcome
from scipy_sqp_ext.loop.verdicts.ending import best_so_far, diagnosis, verdict
from scipy_sqp_ext.parts.feasibility import is_nearly_feasible
from scipy_sqp_ext.parts.method import Stop
from scipy_sqp_ext.problem.values import EPSILON

TIGHTENING = 1e-2  # of the tolerance, after a pass that other units do not confirm


def verdict_as_printed(case: Case) -> Outcome | None:
    """The usual verdict, in units that suit the last point, since in others the test may be lax.

    None if that undoes a pass. The run should then go on, with a tighter tolerance.
    """
    problem, run, state = case.problem, case.run, case.run.state
    units, hessian, multipliers = problem.scale.copy(), state.hessian.matrix, state.multipliers
    state.point = problem.rescale(state.point)
    run.adopt_units(problem)
    unit = problem.scale[: problem.n]
    state.hessian.matrix = linalg.scaled(state.hessian.matrix, unit, unit / problem.f_scale)
    state.multipliers = case.residuals.multipliers * problem.scale / problem.f_scale
    if case.stop == Stop.INFEASIBLE and not is_nearly_feasible(problem, state.point):
        run.consider(state.point)  # The method has found the violation stationary.
        return best_so_far(problem, run, Stop.INFEASIBLE)
    outcome = verdict(diagnosis(replace(case, stop=case.stop or Stop.STALLED)))
    if not (outcome.stop == Stop.STALLED and case.has_passed and case.tolerance > EPSILON):
        return outcome
    problem.set_units(units, 1.0)
    run.adopt_units(problem)
    state.point = problem.convert(state.point)
    state.hessian.matrix, state.multipliers = hessian, multipliers
    return None
