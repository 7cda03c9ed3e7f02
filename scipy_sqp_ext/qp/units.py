"""A QP in other units, and its solution back in the old ones."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from scipy_sqp_ext._typing import Vector
from scipy_sqp_ext.qp.program import QP, QPSolution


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
