"""Burke and Han's section 7: the step that leaves the least linearised violation."""

from __future__ import annotations

import math

import numpy as np
from scipy import sparse
from scipy.optimize import Bounds, LinearConstraint, milp

from scipy_sqp_ext._kernels.interrupts import seconds_left
from scipy_sqp_ext._typing import Vector
from scipy_sqp_ext.parts.subproblems import least_squares_step, residuals
from scipy_sqp_ext.qp.program import QP, QPSolver

LONGEST_LP_STEP = 1e9  # in multiples of the violation: a longer step is lost in the LP's tolerances


def violation_after(qp: QP, d: Vector, norm: float) -> float:
    """The norm of the linearised violations that the step d leaves."""
    return float(np.linalg.norm(residuals(qp, d), norm)) if len(qp.rows) else 0.0


def least_residual_step(solver: QPSolver, qp: QP, norm: float) -> Vector:
    """Minimise `violation_after` within the bounds of `qp`, which are finite and admit d = 0."""
    zero = np.zeros(qp.rows.shape[1])
    before = violation_after(qp, zero, norm)
    if before == 0:
        return zero
    d = least_squares_step(solver, qp) if norm == 2 else _linear_program(qp, norm, before)
    return d if violation_after(qp, d, norm) < before else zero


def _linear_program(qp: QP, norm: float, unit: float) -> Vector:
    """(7.1), with a slack for each row, or (7.3), with one for all.

    The LP solver's tolerances are absolute, so lengths are measured in `unit`.
    """
    m, n = qp.rows.shape
    slacks = sparse.csr_array(sparse.identity(m) if norm == 1 else np.ones((m, 1)))
    rows, count = sparse.csr_array(qp.rows), slacks.shape[1]
    with np.errstate(over="ignore"):
        lower, upper = qp.lower / unit, qp.upper / unit
    shortest, longest = (
        np.maximum(lower[:n], -LONGEST_LP_STEP),
        np.minimum(upper[:n], LONGEST_LP_STEP),
    )
    # With no integer variables, milp is an LP solver that takes two-sided rows.
    found = milp(
        np.concatenate([np.zeros(n), np.ones(count)]),
        bounds=Bounds(np.append(shortest, [0] * count), np.append(longest, [math.inf] * count)),
        constraints=[
            LinearConstraint(sparse.hstack([rows, slacks]), lb=lower[n:]),
            LinearConstraint(sparse.hstack([rows, -slacks]), ub=upper[n:]),
        ],
        options={"time_limit": seconds_left()},
    )
    seconds_left()  # An LP that was cut short must not pass for one without a better step.
    if found.x is None:
        return np.zeros(n)
    return (unit * found.x[:n]).clip(qp.lower[:n], qp.upper[:n])
