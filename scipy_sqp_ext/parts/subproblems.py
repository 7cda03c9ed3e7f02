"""The QPs that methods build from a point, and their relaxation when they are inconsistent."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

import numpy as np
from scipy.optimize import brentq

from scipy_sqp_ext import linalg
from scipy_sqp_ext._kernels.limits import misses, widened
from scipy_sqp_ext._kernels.points import inner, largest, masked, relative_length
from scipy_sqp_ext._typing import Mask, Matrix, Sides, Vector
from scipy_sqp_ext.parts.feasibility import FEASIBLE_ENOUGH
from scipy_sqp_ext.problem.point import Point
from scipy_sqp_ext.problem.problem import Problem
from scipy_sqp_ext.qp.builtin import BUILT_IN, solve_equalities
from scipy_sqp_ext.qp.program import QP, QPSolution, QPSolver, QPStatus
from scipy_sqp_ext.qp.sparse.program import SparseQP, SparseSolution
from scipy_sqp_ext.qp.sparse.solver import solve_least_squares

LEAST_DAMPING = 1e-11  # relative to the rows' squared size; it picks the shortest minimiser
LEAST_SQUARES_PASSES = 25
TRUSTED_LENGTH = 30.0  # relative to x: a longer step to curved rows is not believed
RELAXED_RADIUS = 1.0  # relative to x: the box in which the violation is reduced instead
RELAXED_SHARE = 0.9  # of that reduction is demanded, so that the QP keeps an interior
SPARSE_ACCURACY = 1e-4  # relative to the step, so it does not limit the accuracy of a run
FARTHEST = 1e8  # relative to x: a sparse QP with no nearer solution counts as inconsistent
ELASTIC_FORCES = (1e3, 1e5)  # of a spring at the present violation, over the largest multiplier
ELASTIC_SHARE = 0.7  # of the violation: the most that an elastic step may leave


@dataclass
class Direction:
    """A search direction d, and the subproblem that it came from.

    `multipliers` estimates those of the problem itself. `relaxed` says that d only reduces the
    linearised violation, and does not remove it.
    """

    d: Vector
    multipliers: Vector
    qp: QP
    solution: QPSolution
    relaxed: bool = False

    @property
    def shift(self) -> float:
        """The multiple of the identity that a sparse solver added to the Hessian."""
        return self.solution.shift if isinstance(self.solution, SparseSolution) else 0.0

    @property
    def curvature(self) -> float:
        """d'Hd, for the Hessian that the solver used."""
        d, plain = self.d, inner(self.d, linalg.times(self.qp.hessian, self.d))
        if not isinstance(self.solution, SparseSolution):
            return plain
        # A sparse Hessian is made convex only along the constraints.
        return max(plain + self.shift * inner(d, d), 0.0)


def linearised(problem: Problem, point: Point, hessian: Matrix) -> QP:
    """The usual QP: minimise g'd + d'Hd/2 subject to the linearised constraints."""
    noise, resolution = problem.jacobian_error, problem.resolution(point)
    data = hessian, point.gradient, point.jacobian, point.lower, point.upper, noise, resolution
    if not problem.storage.is_sparse:
        return QP(*data)
    workspace, reach = problem.storage.workspace, FARTHEST * point.size
    if point.violation and problem.groups:
        reach = TRUSTED_LENGTH * point.size
    return SparseQP(*data, workspace, SPARSE_ACCURACY, problem.stays_feasible, reach=reach)


def usual_direction(solver: QPSolver, qp: QP, working_set: Sides) -> Direction | None:
    """The solution of `qp` as it stands, if it has one."""
    solution = solver.solve(qp, working_set)
    return Direction(solution.x, solution.multipliers, qp, solution) if solution.solved else None


def consistent_direction(
    solver: QPSolver,
    problem: Problem,
    point: Point,
    qp: QP,
    working_set: Sides,
    hard: Mask | None = None,
    reach: float = TRUSTED_LENGTH,
) -> Direction | None:
    """Solve `qp`, relaxed as by Burke and Han if it is inconsistent or nearly so.

    It is nearly so if no step within `reach`, relative to x, satisfies it. The rows marked `hard`
    hold at the point, and are never relaxed. None if the solver fails.
    """
    if (
        isinstance(qp, SparseQP)
        and problem.groups
        and point.violation > FEASIBLE_ENOUGH
        and (direction := _elastic_direction(solver, point, qp, working_set, hard))
    ):
        return direction
    solution = solver.solve(qp, working_set)
    if solution.solved:
        is_trusted = (
            not (point.violation and problem.groups)
            or isinstance(qp, SparseQP)  # Asking would cost more than the search can lose.
            or relative_length(solution.x, point.x) <= reach
            or shortest_step(solver, boxed(qp, reach * point.sizes)) is not None
        )
        if is_trusted:
            return Direction(solution.x, solution.multipliers, qp, solution)
    elif solution.status is QPStatus.NOT_CONVEX:
        return None
    # The limits move just far enough to admit a step that reduces the violation.
    least = least_squares_step(solver, boxed(qp, RELAXED_RADIUS * point.sizes), hard)
    qp = admitting(qp, RELAXED_SHARE * least)
    solution = solver.solve(qp, working_set)
    return (
        Direction(solution.x, solution.multipliers, qp, solution, True) if solution.solved else None
    )


def _elastic_direction(
    solver: QPSolver, point: Point, qp: SparseQP, working_set: Sides, hard: Mask | None
) -> Direction | None:
    """The solution if it comes easily, or else a step whose rows give way like springs.

    Proving a sparse QP inconsistent and then relaxing it takes several times as long, and the
    huge multipliers of a nearly inconsistent one would swamp the next Hessian. None if there is
    no solution and the springs remove too little of the violation.
    """
    n, has_guess = point.x.size, qp.guess is not None and qp.guess.any()
    usual = max(0 if qp.guess is None else largest(qp.guess), largest(qp.gradient), 1)
    most = ELASTIC_FORCES[0] * usual if has_guess else math.inf
    solution = solver.solve(replace(qp, is_impatient=True), working_set)
    plain = Direction(solution.x, solution.multipliers, qp, solution) if solution.solved else None
    if plain and largest(plain.multipliers) <= most:
        return plain
    if qp.last_convex is not None and getattr(solution, "shift", 0.0) > qp.shift:
        # A shift that outweighs a mesh's sharpest bend also resists the smooth move to its rows.
        earlier = replace(qp, hessian=qp.last_convex, last_convex=None, is_impatient=True)
        solution = solver.solve(earlier, working_set)
        if solution.solved and largest(solution.multipliers) <= most:
            earlier.is_impatient = False
            return Direction(solution.x, solution.multipliers, earlier, solution)
    soft = np.append(np.zeros(n), np.ones(point.excess.size) if hard is None else 1.0 - hard)
    for force in ELASTIC_FORCES[: 1 if plain else None]:
        compliance = soft * (point.violation / (force * usual))
        solution = solver.solve(replace(qp, compliance=compliance, reach=math.inf), working_set)
        after = residuals(qp, np.clip(solution.x, qp.lower[:n], qp.upper[:n]))
        if solution.solved and np.linalg.norm(after) <= ELASTIC_SHARE * np.linalg.norm(
            point.excess
        ):
            eased = admitting(qp, solution.x)
            return Direction(solution.x, solution.multipliers, eased, solution, True)
    return plain


def boxed(qp: QP, radius: Vector | float) -> QP:
    """`qp` with the further bounds ``abs(d) <= radius``."""
    n, lower, upper = qp.rows.shape[1], qp.lower.copy(), qp.upper.copy()
    lower[:n], upper[:n] = np.maximum(lower[:n], -radius), np.minimum(upper[:n], radius)
    return _within(qp, lower, upper)


def _within(qp: QP, lower: Vector, upper: Vector) -> QP:
    """`qp` with other limits. `replace` takes as long as a small dense QP does."""
    if isinstance(qp, SparseQP):
        return replace(qp, lower=lower, upper=upper)
    return QP(qp.hessian, qp.gradient, qp.rows, lower, upper, qp.noise, qp.resolution)


def rates(rows: Matrix, d: Vector) -> Vector:
    """The change in the bounds' and the rows' values along d."""
    return np.concatenate([d, linalg.times(rows, d)])


def admitting(qp: QP, d: Vector) -> QP:
    """`qp` with each limit that d violates moved to d's value. An equality stays one."""
    return _within(qp, *widened(qp.lower, qp.upper, rates(qp.rows, d)))


def residuals(qp: QP, d: Vector) -> Vector:
    """By how much each row lies above (positive) or below its limits after the step d."""
    return misses(linalg.times(qp.rows, d), qp.lower, qp.upper)


def shortest_step(solver: QPSolver, qp: QP, working_set: Sides | None = None) -> Vector | None:
    """The shortest d that satisfies the constraints of `qp`, or None if there is none."""
    n = qp.rows.shape[1]
    identity = linalg.diagonal(np.ones(n), qp.rows)
    qp = replace(qp, hessian=identity, gradient=np.zeros(n))
    solution = solver.solve(qp.unguided() if isinstance(qp, SparseQP) else qp, working_set)
    return solution.x if solution.solved else None


def least_squares_step(
    solver: QPSolver, qp: QP, hard: Mask | None = None, curvature: Matrix | None = None
) -> Vector:
    """Minimise ``|residuals(qp, d)|^2 + d @ curvature @ d`` within the bounds and `hard` rows.

    This is Newton's method on the piecewise quadratic, so its QPs have only n variables however
    many rows there are. The bounds and the hard rows must admit d = 0.
    """
    m, n = qp.rows.shape
    soft = np.ones(m, bool) if hard is None else ~hard
    kept = slice(n) if hard is None else np.concatenate([np.ones(n, bool), hard])
    equalities = (qp.lower[n:] == qp.upper[n:]) & soft
    steepest = largest(linalg.entries(qp.rows if hard is None else qp.rows[soft]))
    damping = linalg.diagonal(
        np.full(n, max(LEAST_DAMPING, qp.noise**2) * steepest * steepest), qp.rows
    )
    if curvature is not None:
        damping = damping + curvature
    if isinstance(qp, SparseQP):
        return solve_least_squares(qp, damping, soft)

    def miss_at(d: Vector) -> Vector:
        return masked(residuals(qp, d), soft, keep=True)

    def slope(t: float, d: Vector, p: Vector) -> float:
        at = d + t * p
        return inner(miss_at(at), linalg.times(qp.rows, p)) + inner(at, linalg.times(damping, p))

    limits = qp.rows[~soft], np.minimum(qp.lower[kept], 0), np.maximum(qp.upper[kept], 0)
    d, working_set = np.zeros(n), None
    for _ in range(LEAST_SQUARES_PASSES):
        miss = miss_at(d)
        counted = (miss != 0) | equalities
        rows = qp.rows[counted]
        if not largest(rows):
            break
        hessian = linalg.gram(rows) + damping
        gradient = linalg.transposed_times(rows, miss[counted] - linalg.times(rows, d))
        piece = solver.solve(QP(hessian, gradient, *limits, qp.noise, qp.resolution), working_set)
        if not piece.solved:
            break
        if ((np.sign(miss_at(piece.x)) == np.sign(miss)) | equalities).all():
            return piece.x
        p, working_set = piece.x - d, piece.working_set
        if not slope(0, d, p) < 0:
            break
        overshoots = 0 < slope(1, d, p) < math.inf
        d = d + p * (brentq(slope, 0, 1, (d, p), rtol=1e-6, disp=False) if overshoots else 1)
    return d


def least_change(direction: Direction, lower: Vector, upper: Vector) -> QP:
    """The QP for the step of least H-norm within these limits."""
    qp = _within(direction.qp, lower, upper)
    qp.gradient = np.zeros(direction.d.size)
    if isinstance(qp, SparseQP):
        qp.guess, qp.shift = None, direction.shift
    return qp


def correction(direction: Direction, lower: Vector, upper: Vector) -> Vector:
    """The step of least H-norm that puts the direction's working set on the given limits."""
    solution, zero = direction.solution, np.zeros(direction.d.size)
    if solution.solve_again is not None:
        return solution.solve_again(zero, lower, upper)
    return solve_equalities(least_change(direction, lower, upper), solution.working_set).x


def fitted_multipliers(
    problem: Problem, point: Point, weight: float = 1.0, accuracy: float = SPARSE_ACCURACY
) -> QPSolution:
    """The multipliers that best fit the gradient, whatever any Hessian model says.

    They come from projecting the steepest descent step, of length `weight` relative to x, on
    the linearised constraints. A sparse projection is only as exact as `accuracy` asks.
    """
    sizes = point.sizes
    slope = largest(point.gradient * sizes) or 1.0
    qp = projection(problem, point, slope / weight / sizes**2)
    return BUILT_IN.solve(replace(qp, accuracy=accuracy) if isinstance(qp, SparseQP) else qp)


def projection(problem: Problem, point: Point, metric: Vector) -> QP:
    """The QP with this diagonal Hessian, whose constraints are eased so that d = 0 meets them."""
    qp = linearised(problem, point, linalg.diagonal(metric, point.jacobian))
    return admitting(qp, np.zeros(metric.size))
