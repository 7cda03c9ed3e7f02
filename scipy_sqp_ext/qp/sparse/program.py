"""What a sparse QP and its solution have beyond a dense one's."""

from __future__ import annotations

from dataclasses import dataclass, field, replace

from scipy_sqp_ext._kernels.csr import product
from scipy_sqp_ext._typing import Vector
from scipy_sqp_ext.linalg.low_rank import SparsePlusLowRank
from scipy_sqp_ext.linalg.sparse import Sparse
from scipy_sqp_ext.qp.program import QP, QPSolution
from scipy_sqp_ext.qp.sparse.factors import Workspace

EXACT = 1e-9  # the accuracy of a complete solution


@dataclass(slots=True)
class SparseQP(QP):
    """A QP whose `rows` are sparse, and whose `hessian` is sparse or a `SparsePlusLowRank`.

    The Hessian need not be definite. The solver adds as large a multiple of the identity as it
    needs, and reports it.

    Attributes
    ----------
    workspace : Workspace
        The orderings of earlier QPs, and the limit on memory.
    accuracy : float
        The error that may be left, as a share of what the solution gains over x = 0.
    is_strict : bool
        Whether the constraints must hold to rounding even so.
    guess : ndarray, shape (n + m,), optional
        Multipliers to start from, at x = 0.
    compliance : ndarray, shape (n + m,), optional
        A row with a compliance c > 0 may be violated by r, at a cost of r^2 / (2 c).
    reach : float
        A QP counts as infeasible if no feasible x has all its entries below this.
    is_convex : bool
        Whether the Hessian is known to be semidefinite, which spares the count of the inertia.
    shift, likely_shift : float
        The least multiple of the identity to add, and the first to try if that is too little.
    is_impatient : bool
        Whether to give up at the first signs that the constraints are nearly inconsistent.
    last_convex : sparse matrix, optional
        The latest Hessian of the run that needed no shift.
    """

    workspace: Workspace = field(default_factory=Workspace)
    accuracy: float = EXACT
    is_strict: bool = False
    guess: Vector | None = None
    compliance: Vector | None = None
    reach: float = 1e8
    is_convex: bool = False
    shift: float = 0.0
    likely_shift: float = 0.0
    is_impatient: bool = False
    last_convex: Sparse | None = None

    def unguided(self) -> SparseQP:
        """Without what was learnt from QPs that had another objective."""
        return replace(self, guess=None, shift=0.0, likely_shift=0.0, is_impatient=False)

    @property
    def base(self) -> Sparse:
        """The sparse part of the Hessian."""
        return self.hessian.base if isinstance(self.hessian, SparsePlusLowRank) else self.hessian

    def curved(self, x: Vector, shift: float = 0.0) -> Vector:
        """The Hessian, plus this multiple of the identity, times x."""
        hessian = self.hessian
        plain = hessian @ x if isinstance(hessian, SparsePlusLowRank) else product(hessian, x)
        return plain + shift * x if shift else plain


@dataclass(slots=True)
class SparseSolution(QPSolution):
    """Adds the multiple of the identity that was added to the Hessian."""

    shift: float = 0.0
