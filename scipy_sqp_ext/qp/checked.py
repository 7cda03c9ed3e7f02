"""A guard round a QP solver of the user's, whose answers go on to compiled code."""

from __future__ import annotations

from typing import Any

import numpy as np

from scipy_sqp_ext._typing import Sides
from scipy_sqp_ext.qp.program import QP, QPSolution, QPSolver, QPStatus


class CheckedSolver:
    """Refuses an answer of the wrong form, and copies one of the right form."""

    def __init__(self, solver: QPSolver) -> None:
        self.solver = solver

    def solve(self, qp: QP, working_set: Sides | None = None) -> QPSolution:
        """Solve `qp`. An answer that is not finite counts as a failure."""
        found = self.solver.solve(qp, None if working_set is None else working_set.copy())
        if not isinstance(found, QPSolution):
            raise TypeError(f"qp_solver must return a QPSolution, not {type(found).__name__}.")
        if found.status not in tuple(QPStatus):
            raise ValueError(f"The status from qp_solver must be a QPStatus, not {found.status!r}.")
        x = _array(found, "x", qp.gradient.size)
        multipliers = _array(found, "multipliers", qp.lower.size)
        sides = _array(found, "working_set", qp.lower.size)
        if not np.isin(sides, (-1, 0, 1)).all():
            raise ValueError("The working_set from qp_solver must consist of -1, 0 and +1.")
        status = QPStatus(found.status)
        if found.solved and not (np.isfinite(x).all() and np.isfinite(multipliers).all()):
            status = QPStatus.FAILED
        return QPSolution(
            status, x, multipliers, sides.astype(np.int8), int(found.iterations), found.solve_again
        )


def _array(found: QPSolution, name: str, size: int) -> Any:
    value = getattr(found, name)
    if not isinstance(value, np.ndarray) or value.dtype.kind not in "biuf":
        kind = getattr(value, "dtype", type(value).__name__)
        raise TypeError(f"The {name} from qp_solver must be a real NumPy array, not {kind}.")
    if value.shape != (size,):
        layout = "" if name == "x" else " (the variables, then the rows)"
        raise ValueError(
            f"The {name} from qp_solver must have shape ({size},){layout}, not {value.shape}."
        )
    return np.array(value, float)
