"""Models of the Lagrangian's Hessian for sparse problems."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from scipy_sqp_ext._kernels.points import inner, largest, relative_length
from scipy_sqp_ext._typing import Matrix, Sides, Vector
from scipy_sqp_ext.linalg import sparse
from scipy_sqp_ext.parts.subproblems import Direction
from scipy_sqp_ext.problem.point import UNKNOWN, Point
from scipy_sqp_ext.problem.problem import Problem
from scipy_sqp_ext.problem.second_derivatives import given_hessian
from scipy_sqp_ext.qp.program import QP
from scipy_sqp_ext.qp.sparse.program import SparseQP, SparseSolution
from scipy_sqp_ext.qp.sparse.kkt import P, STATS


@dataclass
class SparseModel:
    matrix: Any
    multipliers: Vector
    planned: Vector = field(default_factory=lambda: UNKNOWN)
    damping: float = 0.0
    shift: float = 0.0
    accuracy: float = P("ACC0", 0.1)

    def guided(self, qp: QP, multipliers: Vector) -> QP:
        assert isinstance(qp, SparseQP)
        qp.guess, qp.accuracy = multipliers, self.accuracy
        qp.shift, qp.likely_shift = self.damping, self.shift / P("SD", 4)
        return qp

    def expect(self, direction: Direction) -> None:
        self.planned = direction.d
        self.dbg = direction
        if direction.solution.shift > self.damping:
            self.shift = direction.solution.shift

    def update(
        self, problem: Problem, old: Point, new: Point, multipliers: Vector, working_set: Sides
    ) -> None:
        d, s = self.planned, new.x - old.x
        t = min(inner(s, d) / inner(d, d), 1.0)
        used = self.dbg.solution.shift
        if P("V", 0):
            print(f"f {new.raw_f:.9g} viol {new.violation:.1e} |d| {largest(d):.1e} t {t:.1e} sh {used:.0e} damp {self.damping:.0e} |y| {largest(multipliers):.1e} its {self.dbg.solution.iterations} {getattr(self.dbg.solution,'how','')} {'RELAX' if self.dbg.relaxed else ''} {STATS}")
        if t < P("TC", 0.5):
            curvature = abs(inner(d, self.matrix @ d)) / inner(d, d) + used
            self.damping = max(self.damping, curvature * min(1 / t - 1, 1e6) * P("DG", 0.3))
        else:
            self.damping /= P("DD", 10)
            if self.damping * largest(d) < 1e-12:
                self.damping = 0.0
        self.accuracy = min(P("ACC", 0.03), max(relative_length(d, new.x) * P("ACCS", 1), P("ACCM", 1e-4)))
        self.multipliers = self.multipliers + t * (multipliers - self.multipliers)
        hessian = given_hessian(problem, new, self.multipliers)
        if np.isfinite(hessian.data).all():
            self.matrix = hessian

    def adopt(self, matrix: Matrix) -> None:
        pass


def sparse_model(problem, point, multipliers, exact):
    return SparseModel(given_hessian(problem, point, multipliers), multipliers, damping=P("D0", 0))
