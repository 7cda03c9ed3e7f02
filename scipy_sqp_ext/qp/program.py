"""The QP type, its solution, and what a solver of QPs must provide."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field
from enum import IntEnum
from typing import Protocol

from scipy_sqp_ext._typing import Matrix, Sides, Vector


@dataclass(slots=True)
class QP:
    """Minimise ``x @ hessian @ x / 2 + gradient @ x`` with ``lower <= [x, rows @ x] <= upper``.

    All arrays are C-ordered float64, and a solver must leave them unchanged.

    Attributes
    ----------
    hessian : ndarray, shape (n, n)
        Symmetric and positive definite.
    gradient : ndarray, shape (n,)
    rows : ndarray, shape (m, n)
    lower, upper : ndarray, shape (n + m,)
        The limits of the variables, then those of the rows. Equal limits make an equality.
    noise : float
        The relative error of `rows`. Rows that are dependent to within it count as dependent.
    resolution : float
        The error of the limits, as a distance in x. Dependent rows that disagree by less
        count as consistent.
    """

    hessian: Matrix
    gradient: Vector
    rows: Matrix
    lower: Vector
    upper: Vector
    noise: float = 0.0
    resolution: float = 0.0


class QPStatus(IntEnum):
    """How the solution of a QP ended. Zero to three mean what they do for `linprog`."""

    SOLVED = 0
    ITERATION_LIMIT = 1
    INFEASIBLE = 2
    UNBOUNDED = 3
    NOT_CONVEX = 4
    FAILED = 5
    INCOMPLETE = 6


SOLVED = QPStatus.SOLVED  # Python 3.11 is slow to look up a member.


@dataclass(slots=True)
class QPSolution:
    """What a `QPSolver` returns.

    Attributes
    ----------
    status : QPStatus
    x : ndarray, shape (n,)
    multipliers : ndarray, shape (n + m,)
        With ``hessian @ x + gradient = multipliers[:n] + rows.T @ multipliers[n:]``: positive
        at a lower limit, negative at an upper one.
    working_set : ndarray of int8, shape (n + m,)
        +1 for a constraint held at its lower limit, -1 at its upper limit, 0 otherwise.
    iterations : int
    solve_again : callable, optional
        ``solve_again(gradient, lower, upper)`` gives the minimiser on the same working set for
        other data. A solver offers it if it has factors that make this cheap.
    """

    status: QPStatus
    x: Vector
    multipliers: Vector
    working_set: Sides
    iterations: int = 0
    solve_again: Callable[[Vector, Vector, Vector], Vector] | None = field(default=None, repr=False)

    @property
    def solved(self) -> bool:
        """Whether `x` is the minimiser."""
        return self.status == SOLVED


class QPSolver(Protocol):
    """The interface of an object given as the option ``qp_solver``."""

    def solve(self, qp: QP, working_set: Sides | None = None) -> QPSolution:
        """Solve `qp`. `working_set` is a guess at the solution's, which may be ignored."""
        ...
