"""A QP in other units, and its solution back in the old ones."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from scipy_sqp_ext._typing import Vector
from scipy_sqp_ext.qp.program import QP, QPSolution

BALANCING_PASSES = 20
KINDRED = 1e6  # limits that differ by more than this factor do not measure the same thing


def balanced_units(qp: QP) -> Vector:
    """Units for x in which the nonzeros of each row and column can average one (Sinkhorn).

    The Hessian cannot supply them as it does in a definite QP, for its diagonal may vanish.
    """
    sizes = np.abs(np.vstack([qp.gradient, np.sqrt(np.abs(qp.hessian.diagonal())), qp.rows]))
    sizes = sizes[sizes.any(axis=1)]
    in_row, in_column = np.count_nonzero(sizes, axis=1), np.count_nonzero(sizes, axis=0)
    used, unit = in_column > 0, np.ones(qp.gradient.size)
    for _ in range(BALANCING_PASSES):
        unit[used] = (in_column / (in_row / (sizes @ unit) @ sizes))[used]
    return unit


def likely_size(qp: QP) -> float:
    """A guess at the size of x in a balanced QP. Too small costs passes, but too large, digits.

    Huge limits often stand for infinity, and tiny ones for zero. So it is the median of those
    that are akin to the most ordinary one, or to the distance from zero to the constraints.
    """
    limits = np.abs([qp.lower, qp.upper])
    limits = limits[(limits > 0) & (limits < np.inf)]
    ordinary = min(limits[np.abs(np.log(limits)).argmin()], 1) if limits.size else 1
    anchor = max(qp.lower.max(), -qp.upper.min(), ordinary)
    limits = limits[(anchor / KINDRED < limits) & (limits < anchor * KINDRED)]
    return float(max(np.median(limits), anchor) if limits.size else anchor)


def in_units(qp: QP, unit: Vector) -> tuple[QP, Vector]:
    """The QP in x / `unit`, with rows of about unit length, and the units of all its limits.

    Units are rounded to powers of two, so that a variable on a bound comes back exactly on it.
    """
    unit = _power_of_two(unit)
    rows = qp.rows * unit
    lengths = _power_of_two(np.abs(rows).max(axis=1))
    units = np.concatenate([unit, lengths])
    scaled = QP(
        qp.hessian * unit * unit[:, None],
        qp.gradient * unit,
        rows / lengths[:, None],
        qp.lower / units,
        qp.upper / units,
        qp.noise,
        qp.resolution * unit.size / unit.min(),
    )
    return scaled, units


def from_units(solution: QPSolution, units: Vector) -> QPSolution:
    """Undo `in_units`."""
    x = solution.x * units[: solution.x.size]
    return replace(solution, x=x, multipliers=solution.multipliers / units, solve_again=None)


def _power_of_two(sizes: Vector) -> Vector:
    """The next above each size, and one for zero."""
    return np.ldexp(1.0, np.frexp(sizes)[1])
