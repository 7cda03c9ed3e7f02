"""When a sparse QP counts as solved. Every tolerance is a share of the solution's own size."""

from __future__ import annotations

from scipy_sqp_ext._kernels.points import largest
from scipy_sqp_ext.qp.sparse.program import EXACT, SparseQP

ROUNDING = 1e-13  # of the gradient, and of the objective's change over a unit step
FEASIBLE_SHARE = 1e-2  # of the accuracy: a violation does more harm than a loss in the objective
TINY = 1e-30


class Tolerances:
    """`shortfall` is the violation at x = 0, and `slope` the size of the gradient."""

    def __init__(self, qp: SparseQP, accuracy: float) -> None:
        self.accuracy = accuracy
        self.shortfall = max(qp.lower.max(), -qp.upper.min(), 0.0)
        self.slope = largest(qp.gradient)
        feasible = 0.0 if qp.is_strict else FEASIBLE_SHARE * accuracy
        self._primal = min(accuracy, max(feasible, EXACT))
        self._least = max(qp.resolution, TINY)

    def primal(self, length: float) -> float:
        """For a violation, where the largest entry of x is this long."""
        return max(self._primal * max(length, self.shortfall), self._least)

    def dual(self, force: float) -> float:
        """For the Lagrangian's gradient, where moving to x changes it by this much."""
        return max(self.accuracy * force, ROUNDING * self.slope, TINY)

    def gap(self, gain: float) -> float:
        """For the duality gap, where the objective has changed by terms of this size."""
        return max(self.accuracy * gain, self._least * self.slope, TINY)
