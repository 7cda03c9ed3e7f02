"""An outcome as an `OptimizeResult` in the user's units, and an earlier result as a warm start."""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import Any

import numpy as np
from scipy.optimize import OptimizeResult

from scipy_sqp_ext import linalg
from scipy_sqp_ext._kernels.points import largest, unscaled, unscaled_hessian
from scipy_sqp_ext._typing import Matrix, Vector
from scipy_sqp_ext.interface.messages import blamed, message_for
from scipy_sqp_ext.interface.multipliers import from_slsqp, slsqp_order, to_slsqp
from scipy_sqp_ext.interface.trust_constr import first_order_fields
from scipy_sqp_ext.linalg.low_rank import SparsePlusLowRank
from scipy_sqp_ext.loop.case import Outcome, WarmStart
from scipy_sqp_ext.loop.run import Run
from scipy_sqp_ext.loop.verdicts.optimal import Residuals
from scipy_sqp_ext.parts.method import State, Stop
from scipy_sqp_ext.problem.point import UNKNOWN, Point
from scipy_sqp_ext.problem.problem import Problem
from scipy_sqp_ext.problem.storage import LARGE, assembled
from scipy_sqp_ext.problem.values import as_real

FIXED = "All independent variables were fixed by bounds"
FIXED_ROUNDING = 1e-9  # of a row's terms, which the user has most likely typed or computed apart


def violation_of(problem: Problem, point: Point) -> float:
    """The largest violation in the user's units."""
    return largest(point.excess * problem.scale[problem.n :]) if point.violation else 0.0


def hessian_of(problem: Problem, state: State) -> Matrix | SparsePlusLowRank:
    """The Hessian model in the user's units: an array, unless it is sparse and large."""
    matrix = state.hessian.matrix
    if not linalg.is_sparse(matrix):
        return unscaled_hessian(matrix, problem.f_scale, problem.scale)
    unit = 1 / problem.scale[: problem.n]
    operator = SparsePlusLowRank.of(matrix).congruent(math.sqrt(problem.f_scale) * unit)
    return operator if problem.n > LARGE else operator.toarray()


def derivatives_at(
    problem: Problem, point: Point, residuals: Residuals | None
) -> tuple[Vector, Vector]:
    """The gradient, and the shadow prices of the bounds and rows, in the user's units."""
    n = problem.n
    gradient = np.full(n, math.nan) if point.raw_gradient is UNKNOWN else point.raw_gradient.copy()
    if residuals is None:
        return gradient, np.zeros(n + problem.m)
    multipliers = unscaled(residuals.multipliers, problem.f_scale, problem.scale)
    if problem.fixed:
        _complete_fixed(problem, point, gradient, multipliers)
    return gradient, multipliers


def make_result(
    problem: Problem, outcome: Outcome, run: Run | None, qp_iterations: int
) -> OptimizeResult:
    """The result of a run."""
    n, point, residuals = problem.n, outcome.point, outcome.residuals
    gradient, multipliers = derivatives_at(problem, point, residuals)
    values, by_row = point.raw[n:].copy(), multipliers[n:]
    parts = [function.rows for function in problem.constraints]
    return OptimizeResult(
        x=point.raw_x.copy(),
        fun=np.float64(point.raw_f),
        jac=gradient,
        success=outcome.stop == Stop.SUCCESS,
        status=int(outcome.stop),
        message=message_for(problem, outcome),
        nit=0 if run is None else run.nit,
        nfev=problem.nfev,
        njev=problem.njev,
        nhev=problem.nhev,
        qp_iterations=qp_iterations,
        remedies=[] if run is None else list(run.remedies),
        optimality=math.nan if residuals is None else residuals.optimality,
        constr_violation=violation_of(problem, point),
        constr=[values[rows] for rows in parts],
        multipliers=to_slsqp(problem, by_row),
        shadow_prices=[by_row[rows] for rows in parts],
        bound_multipliers=multipliers[:n],
        limits=(problem.lower, problem.upper),
        scale=problem.scale,
        working_set=None if run is None else run.state.working_set.copy(),
        hess=None if run is None else hessian_of(problem, run.state),
        **first_order_fields(problem, gradient, multipliers, residuals),
    )


def _complete_fixed(problem: Problem, point: Point, gradient: Vector, multipliers: Vector) -> None:
    """The run ignores fixed variables. No difference may move one, so there NaN is reported."""
    n, fixed = problem.n, problem.equal[: problem.n]
    if problem.differenced:
        gradient[fixed] = multipliers[:n][fixed] = math.nan
    else:
        multipliers[:n][fixed] = gradient[fixed] - multipliers[n:] @ point.fixed_slopes


def all_fixed_result(problem: Problem) -> OptimizeResult:
    """The result when the bounds leave one point, in the words of `minimize`."""
    point = problem.at(problem.x0)
    finite = problem.evaluate(point) < math.inf
    # No slope can be measured, so x stands in for the terms whose rounding a row may show.
    terms = np.maximum(np.abs(point.raw[problem.n :]), max(largest(problem.x0), 1))
    for rows, matrix in problem.linear:
        terms[rows] = np.maximum(terms[rows], linalg.absolute_times(matrix, problem.x0))
    feasible = bool(
        (point.excess <= max(FIXED_ROUNDING, problem.resolution(point) / point.size) * terms).all()
    )
    stop = Stop.NOT_FINITE if not finite else Stop.SUCCESS if feasible else Stop.INFEASIBLE
    point.jacobian = assembled([], problem.m, problem.n, problem.storage.is_sparse)
    result = make_result(problem, Outcome(stop, point, None), None, 0)
    if stop == Stop.SUCCESS:
        result.message = FIXED + (" at values that satisfy the constraints." if problem.m else ".")
        result.optimality = 0.0
    elif stop == Stop.INFEASIBLE:
        result.message = (
            f"{FIXED}, but these values are infeasible: they miss {blamed(problem, point)}."
        )
    return result


def read_warm_start(earlier: Mapping[str, Any], problem: Problem) -> WarmStart | None:
    """What an earlier result knows, after a check that it fits this problem."""
    n, m = problem.n, problem.m
    shapes = {
        "bound_multipliers": ((n,), f"{n} variables"),
        "multipliers": (slsqp_order(problem)[0].shape, "other equalities and inequalities"),
        "working_set": ((n + m,), f"{n} variables and {m} constraint rows"),
        "hess": ((n, n), f"{n} variables"),
    }
    arrays = {}
    for name, (shape, facts) in shapes.items():
        if name not in earlier:
            raise ValueError(
                f"warm_start has no {name!r}: it must be a result of one of this package's methods."
            )
        if earlier[name] is None:  # That run ended before it had learnt anything.
            return None
        array = earlier[name]
        is_operator = isinstance(array, SparsePlusLowRank)
        arrays[name] = array = array if is_operator else as_real(array, f"warm_start.{name}")
        if array.shape != shape:
            raise ValueError(
                f"warm_start does not fit this problem, which has {facts}: its {name!r} has "
                f"shape {array.shape}, not {shape}."
            )
        numbers = array.diagonal() if is_operator else array
        if name != "bound_multipliers" and not np.isfinite(numbers).all():
            raise ValueError(f"warm_start.{name} must be finite.")
    multipliers = [
        np.nan_to_num(arrays["bound_multipliers"]),
        from_slsqp(problem, arrays["multipliers"]),
    ]
    hessian = arrays["hess"]
    if not linalg.is_sparse(hessian):
        hessian = np.ascontiguousarray(hessian + hessian.T) / 2
    return WarmStart(
        hessian,
        np.concatenate(multipliers),
        np.sign(arrays["working_set"]).astype(np.int8),
    )
