"""Telling a point without multipliers from a KKT point.

Near a cusp every point has approximate multipliers, and may pass the KKT test with them. They
give themselves away by diverging as the cusp is approached (Burke and Han, Theorem 5.1). Size
alone proves nothing, since a thin wedge or a distant start also makes multipliers large.
"""

from __future__ import annotations

import numpy as np
from scipy.linalg import svdvals
from scipy.linalg.blas import dnrm2

from scipy_sqp_ext._typing import Mask, Matrix, Vector
from scipy_sqp_ext.parts.subproblems import least_squares_step, rates
from scipy_sqp_ext.problem.point import UNKNOWN, Point
from scipy_sqp_ext.problem.problem import Problem
from scipy_sqp_ext.qp.active_set import ActiveSetSolver
from scipy_sqp_ext.qp.program import QP

MODERATE = 1e3  # the size of multipliers, in scaled units, that raises no suspicion
STEEPEST = 30.0  # a steeper row is scaled down, or the fit's own damping would shrink the force
MOST_FITS = 10  # with hundreds of active rows, one fit runs out of Newton steps
BALANCED = 1e-3  # the share of the gradient that multipliers may leave
ACTIVE = 1e-3  # a constraint this near may be active at the cusp, which is never quite reached
DIVERGING = 0.1  # the change in the constraints' force over a Newton step, relative to it
ZERO_SINGULAR_VALUE = 1e-6  # a singular value of the active normals that counts as zero
NEIGHBOURHOOD = 1e-2  # relative to x


def lacks_multipliers(problem: Problem, point: Point, multipliers: Vector) -> bool:
    """Whether the active gradients are dependent at a feasible point in a way that bars them."""
    n = problem.n
    at_lower = (point.lower >= -ACTIVE) | (multipliers > 0)
    at_upper = (point.upper <= ACTIVE) | (multipliers < 0)
    active = at_lower | at_upper
    if not problem.curved[active].any():
        return False
    negligible = BALANCED * max(dnrm2(point.gradient), 1.0)
    imbalance = dnrm2(point.gradient - multipliers[:n] - multipliers[n:] @ point.jacobian)
    if not imbalance < np.inf:  # Forces that overflow show nothing.
        return False
    if imbalance <= negligible and dnrm2(multipliers) <= MODERATE:
        return False
    force = _unbalanced_force(point, at_lower, at_upper)
    strength = dnrm2(force)
    if strength <= negligible:
        return False

    if imbalance <= DIVERGING * strength:
        # Large multipliers do balance it. See whether they survive the step to the constraints.
        gaps = np.abs(np.where(multipliers > 0, point.lower, point.upper))
        gaps[n:] += problem.rounding(point)
        work = np.abs(multipliers[multipliers != 0]) @ gaps[multipliers != 0]
        jacobian = _jacobian_after(problem, point, -work / strength**2 * force)
        return bool(dnrm2(multipliers[n:] @ (jacobian - point.jacobian)) >= DIVERGING * strength)
    # None do. Constraints that are merely redundant would be as dependent nearby as here.
    jacobian = _jacobian_after(problem, point, -NEIGHBOURHOOD / strength * force * point.sizes)
    return _rank(point.jacobian, active) < _rank(jacobian, active)


def _unbalanced_force(point: Point, at_lower: Mask, at_upper: Mask) -> Vector:
    """What is left of the gradient by the best multipliers of `MODERATE` size.

    This is the dual of the damped least-squares fit: the d within the active bounds that minimises
    ``|d + gradient|^2 + |MODERATE * violations|^2``. It has n unknowns however many rows there are.
    """
    n, active = point.x.size, at_lower | at_upper
    active[:n] = True
    rows = point.jacobian[active[n:]]
    rows *= MODERATE / np.maximum(np.abs(rows).max(axis=1, keepdims=True) / STEEPEST, 1)
    lower = np.append(np.where(at_lower, 0, -np.inf)[active], -point.gradient)
    upper = np.append(np.where(at_upper, 0, np.inf)[active], -point.gradient)
    rows, d = np.vstack([rows, np.eye(n)]), np.zeros(n)
    for _ in range(MOST_FITS):
        values = rates(rows, d)
        qp = QP(UNKNOWN, UNKNOWN, rows, lower - values, upper - values)
        step = least_squares_step(ActiveSetSolver(), qp)
        d += step
        if not dnrm2(step) > BALANCED * dnrm2(d):
            break
    return -d


def _jacobian_after(problem: Problem, point: Point, step: Vector) -> Matrix:
    """The Jacobian a step away, or the point's own if that is not finite."""
    probe = problem.move(point, step)
    return (probe if probe.violation < np.inf and problem.linearise(probe) else point).jacobian


def _rank(jacobian: Matrix, active: Mask) -> int:
    n = jacobian.shape[1]
    return int(
        (
            svdvals(np.vstack([np.eye(n)[active[:n]], jacobian[active[n:]]])) > ZERO_SINGULAR_VALUE
        ).sum()
    )
