"""The Hessian of the Lagrangian as a sparse matrix."""

from __future__ import annotations

from functools import reduce
from typing import Any

import numpy as np

from scipy_sqp_ext._typing import Vector
from scipy_sqp_ext.linalg import sparse
from scipy_sqp_ext.linalg.sparse import Sparse
from scipy_sqp_ext.problem.functions import Function
from scipy_sqp_ext.problem.point import Point
from scipy_sqp_ext.problem.problem import Problem
from scipy_sqp_ext.problem.values import as_stored


def given_hessian(problem: Problem, point: Point, multipliers: Vector) -> Sparse:
    objective, n = problem.objective.members[0], problem.n
    weights = -multipliers[n:] / problem.scale[n:] * problem.f_scale
    terms = [_hessian_of(problem, objective, point, *objective.args)]
    for function in problem.constraints:
        if function.hess is not None and function.size:
            terms.append(_hessian_of(problem, function, point, weights[function.rows].copy()))
    problem.nhev += 1
    total = reduce(sparse.added, terms)
    return sparse.symmetric_part(sparse.scaled(total, problem.columns / problem.f_scale, problem.columns))


def _hessian_of(problem: Problem, function: Function, point: Point, *args: Any) -> Sparse:
    value = problem.objective.as_caller(function.hess, point.raw_x.copy(), *args)
    value = as_stored(value, (problem.n, problem.n), "hess")
    return sparse.as_csr(value) if isinstance(value, np.ndarray) else value
