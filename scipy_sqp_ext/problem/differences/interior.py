"""The way into the feasible set from a point on its edge, and the rows that leave none."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from scipy_sqp_ext import linalg
from scipy_sqp_ext._kernels.edges import clear_steps, near_sides, tilt_blocked
from scipy_sqp_ext._kernels.interrupts import seconds_left
from scipy_sqp_ext._kernels.points import largest
from scipy_sqp_ext._kernels.stencils import Stencil
from scipy_sqp_ext._typing import Mask, Matrix, Vector
from scipy_sqp_ext.problem.point import Point
from scipy_sqp_ext.qp.builtin import BUILT_IN
from scipy_sqp_ext.qp.program import QP

THINNEST = 1e-5  # a cone of feasible directions narrower than this angle counts as closed


@dataclass(slots=True)
class Edge:
    """The inequalities near a point: their numbers, unit inward normals and distances."""

    index: np.typing.NDArray[np.intp]
    normals: Matrix
    distances: Vector

    @classmethod
    def near(cls, point: Point, jacobian: Matrix, among: Mask, radius: float) -> Edge:
        """The sides of the constraints `among` that lie within `radius` of the point."""
        return cls(*near_sides(point, jacobian, linalg.row_norms(jacobian), among, radius))

    def inward(self, held: Matrix | None = None) -> tuple[Vector, Mask]:
        """The shortest v with ``normals @ v >= 1``, and the members that had to be left out.

        Those are the equalities in disguise: no direction leaves them all. v runs along them,
        and along the rows `held`.
        """
        count, n = self.normals.shape
        held = np.empty((0, n)) if held is None else held
        rows = np.concatenate([self.normals, held])
        closed, free, zero = np.zeros(count, bool), np.full(n, np.inf), np.zeros(len(held))
        while True:
            lower = np.concatenate([-free, np.where(closed, 0, 1), zero])
            upper = np.concatenate([free, np.where(closed, 0, np.inf), zero])
            found = BUILT_IN.solve(QP(np.eye(n), np.zeros(n), rows, lower, upper, THINNEST))
            if found.solved and largest(found.x) < 1 / THINNEST:
                return found.x, closed
            seconds_left()  # Thousands of rows take as many rounds, each with a tiny QP.
            opposed = _opposed(self.normals, held, closed)
            closed |= opposed if opposed.any() else True


def _opposed(normals: Matrix, held: Matrix, closed: Mask) -> Mask:
    """The open normals in a positive combination that vanishes (Gordan's alternative)."""
    from scipy.optimize import nnls

    free = np.concatenate([held, normals[closed]])
    columns = np.concatenate([normals[~closed], free, -free]).T
    count = int((~closed).sum())
    system = np.vstack([columns, np.arange(columns.shape[1]) < count])
    try:
        weights = nnls(system, np.eye(len(system))[-1], maxiter=30 * max(system.shape))[0][:count]
    except (RuntimeError, np.linalg.LinAlgError):
        weights = np.ones(count)
    opposed = np.zeros_like(closed)
    opposed[~closed] = weights > 10 * THINNEST * weights.max(initial=0)
    return opposed


def feasible_stencil(
    edge: Edge, curved: Mask, steps: Vector, unit: Vector, three_points: bool
) -> Stencil:
    """Directions in the user's units that respect the edge, for these scaled steps.

    A coordinate direction is used if either sign is clear. At a corner neither may be, and it is
    tilted towards the inward direction v, whose own slope is then subtracted.
    """
    signed, second, blocked = clear_steps(
        edge.normals, edge.distances, curved[edge.index], steps, three_points
    )
    if blocked is None:
        return Stencil(signed * unit, second)
    v, closed = edge.inward()
    tilts = tilt_blocked(edge.normals, closed, v, edge.normals @ v, blocked, signed)
    return Stencil(signed * unit, second, tilts, v * unit)
