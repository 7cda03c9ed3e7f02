"""The way into the feasible set from a point on its edge, and the rows that leave none."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from scipy_sqp_ext._kernels.interrupts import seconds_left
from scipy_sqp_ext._kernels.stencils import CENTRAL, ONE_SIDED
from scipy_sqp_ext._typing import Mask, Matrix, Vector
from scipy_sqp_ext.problem.point import Point
from scipy_sqp_ext.qp.builtin import BUILT_IN
from scipy_sqp_ext.qp.program import QP

THINNEST = 1e-5  # a cone of feasible directions narrower than this angle counts as closed
CLEARANCE = 0.1  # how steeply a probe leaves a curved constraint
CURVATURE = 100.0  # the curvature that a probe along a coordinate must allow for


@dataclass(frozen=True)
class Edge:
    """The inequalities near a point: their numbers, unit inward normals and distances."""

    index: np.typing.NDArray[np.intp]
    normals: Matrix
    distances: Vector

    @classmethod
    def near(cls, point: Point, jacobian: Matrix, among: Mask, radius: float) -> Edge:
        """The sides of the constraints `among` that lie within `radius` of the point."""
        n = point.x.size
        lengths = np.concatenate([np.ones(n), np.linalg.norm(jacobian, axis=1)])
        slacks = np.array([-point.lower, point.upper])
        has_normal = (lengths > 0) & (lengths < np.inf)  # A length may overflow.
        side, index = np.nonzero(among & has_normal & (slacks < radius * lengths))
        normals = np.zeros((index.size, n))
        is_row = index >= n
        normals[is_row] = jacobian[index[is_row] - n]
        normals[~is_row, index[~is_row]] = 1
        normals *= ((1 - 2 * side) / lengths[index])[:, None]
        return cls(index, normals, np.maximum(slacks[side, index], 0) / lengths[index])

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
            if found.solved and np.abs(found.x).max() < 1 / THINNEST:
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


def feasible_probes(
    edge: Edge, curved: Mask, steps: Vector, three_points: bool
) -> tuple[Vector, Vector, Vector, Vector | None]:
    """Directions ``signed[i] * e_i + tilts[i] * v`` that respect the edge, one for each variable.

    A coordinate direction is used if either sign is clear. At a corner neither may be, and it is
    tilted towards the inward direction v, whose own slope is then subtracted. Returns `signed`,
    `tilts`, v, and the place of each second probe.
    """
    span = 2.0 if three_points else 1.0
    moves = edge.normals * steps
    room = edge.distances[:, None] - curved[edge.index, None] * CURVATURE * (span * steps) ** 2
    forward, backward = ((room + sign * span * moves >= 0).all(axis=0) for sign in (1, -1))
    signed = np.where(backward & ~forward, -steps, steps)
    second = np.where(forward & backward, CENTRAL, ONE_SIDED) if three_points else None
    blocked = ~(forward | backward) & (steps > 0)
    if not blocked.any():
        return signed, np.zeros(steps.size), np.zeros(steps.size), second
    v, closed = edge.inward()
    rates = np.where(closed, np.inf, edge.normals @ v)[:, None]
    clearance = CLEARANCE * steps
    up, down = (((clearance - sign * moves) / rates).max(axis=0, initial=0) for sign in (1, -1))
    tilts = np.where(blocked, np.minimum(up, down), 0)
    signed = np.where(blocked & (down < up), -steps, signed)
    # In a narrow cone v is long. Keep the probe about as short as the step was.
    shrink = 1 / np.maximum(1, tilts * np.abs(v).max() / (4 * np.where(blocked, steps, 1)))
    return signed * shrink, tilts * shrink, v, second
