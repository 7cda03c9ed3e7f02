"""What code written for trust-constr expects: its options, and its names for what we report."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING, Any

import numpy as np

from scipy_sqp_ext import linalg
from scipy_sqp_ext._kernels.points import largest, unscaled
from scipy_sqp_ext._typing import Vector
from scipy_sqp_ext.problem.point import Point
from scipy_sqp_ext.problem.problem import Problem

if TYPE_CHECKING:
    from scipy_sqp_ext.loop.iteration import Loop
    from scipy_sqp_ext.loop.run import Run
    from scipy_sqp_ext.loop.verdicts.optimal import Residuals

TUNING = frozenset(
    {
        "barrier_tol",
        "factorization_method",
        "initial_barrier_parameter",
        "initial_barrier_tolerance",
        "initial_constr_penalty",
        "initial_tr_radius",
        "sparse_jacobian",
    }
)
"""Options for parts that no method here has. They are accepted, and have no effect."""

ABSENT_PARTS = {
    "tr_radius": math.inf,
    "constr_penalty": math.nan,
    "barrier_parameter": 0.0,
    "barrier_tolerance": 0.0,
    "cg_niter": 0,
    "cg_stop_cond": 0,
}
"""What a callback's state says of those parts."""


def first_order_fields(
    problem: Problem, gradient: Vector, multipliers: Vector, residuals: Residuals | None
) -> dict[str, Any]:
    """`grad`, `lagrangian_grad` and `v`, from the unscaled gradient and shadow prices."""
    n, opposite = problem.n, 0.0 - multipliers
    v = [opposite[n:][function.rows] for function in problem.constraints]
    return {
        "grad": gradient.copy(),
        "lagrangian_grad": np.full(n, math.nan)
        if residuals is None
        else unscaled(residuals.lagrangian_gradient, problem.f_scale, problem.scale),
        "v": [*v, opposite[:n]] if problem.has_bounds else v,
    }


def constraint_fields(problem: Problem, point: Point) -> dict[str, Any]:
    """The lists in a callback's state, with an entry for each constraint and then the bounds."""
    n, functions = problem.n, problem.constraints
    jacobian = linalg.scaled(point.jacobian, point.units[n:], 1 / point.units[:n])
    calls = {member.name: group.count for group in problem.groups for member in group.members}
    fields: dict[str, list[Any]] = {
        "constr": [point.raw[n:][f.rows].copy() for f in functions],
        "jac": [jacobian[f.rows] for f in functions],
        "constr_nfev": [calls.get(f.name, 0) for f in functions],
        "constr_njev": [problem.njev * callable(f.jac) for f in functions],
        "constr_nhev": [problem.nhev * callable(f.hess) for f in functions],
    }
    if problem.has_bounds:
        of_bounds = {"constr": point.raw_x.copy(), "jac": linalg.diagonal(np.ones(n), jacobian)}
        for name, entries in fields.items():
            entries.append(of_bounds.get(name, 0))
    return fields


def relax_after_short_steps(loop: Loop, xtol: float, tolerance: float) -> None:
    """After a step shorter than `xtol`, let a point pass at this looser tolerance.

    trust-constr calls such a step a success. Here a step alone never is one.
    """
    observer, usual = loop.observer, loop.tolerance
    previous: Vector | None = None

    def observe(run: Run) -> bool:
        nonlocal previous
        x = run.state.point.raw_x
        is_short = previous is not None and largest(x - previous) < xtol
        previous, loop.tolerance = x, max(usual, tolerance) if is_short else usual
        return observer is not None and observer(run)

    loop.observer = observe
