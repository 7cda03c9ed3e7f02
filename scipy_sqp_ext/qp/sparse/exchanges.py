"""An active-set method that changes many constraints at once (Hintermüller, Ito and Kunisch).

From a nearly right working set it needs one or two factorisations. It has no guarantee, so it
gives up as soon as the number of changes stops falling.
"""

from __future__ import annotations

import math
from dataclasses import replace
from functools import partial

import numpy as np

from scipy_sqp_ext._kernels.csr import combination, product
from scipy_sqp_ext._kernels.kkt import exchange
from scipy_sqp_ext._kernels.points import largest
from scipy_sqp_ext._typing import Sides, Vector
from scipy_sqp_ext.qp.program import QPStatus
from scipy_sqp_ext.qp.sparse.kkt import KKTSystem
from scipy_sqp_ext.qp.sparse.program import EXACT, SparseQP, SparseSolution
from scipy_sqp_ext.qp.sparse.tolerances import TINY, Tolerances

MOST_EXCHANGES = 12
PROGRESS = 0.8  # the changes must fall to this share of the fewest so far
PATIENCE = 1  # exchanges that may fail to do so
OVERSTATED = 10.0  # the most that releasing constraints can gain, over what it usually does
MOST_FORGONE = 0.5  # of the gain so far: a larger bound on that could spoil the descent
REFINED = 1e-11  # the residual that a solution on a working set aims for, relative to the data
SHARE = 1e-3  # or this share of the QP's accuracy, if that is more


def valid_sides(qp: SparseQP, guess: Sides | None) -> Sides:
    """The guess with every equality, and without the limits that are infinite."""
    sides = np.zeros(qp.lower.size, np.int8) if guess is None else guess.copy()
    sides[np.isinf(np.where(sides > 0, qp.lower, qp.upper))] = 0
    sides[qp.lower == qp.upper] = 1
    return sides


def factorise_on(system: KKTSystem, sides: Sides) -> bool:
    """Factorise with the working set held, and all other constraints ignored."""
    n, compliance = system.n, system.qp.compliance
    diagonal = np.where(sides != 0, 0.0 if compliance is None else compliance, math.inf)
    diagonal[:n] = np.where(sides[:n] != 0, math.inf, 0.0)
    return system.factorise(diagonal)


def minimise_on(system: KKTSystem, sides: Sides, guess: Vector | None) -> SparseSolution:
    """The minimiser on the working set that was factorised. It fails if there is none.

    The system is solved for the change from the multipliers `guess`, which vanishes near the end.
    """
    qp, n = system.qp, system.n
    limits = _limits(sides, qp.lower, qp.upper)
    y = np.zeros(sides.size) if guess is None else guess * (sides != 0)
    gradient = qp.gradient - combination(y[n:], qp.rows)
    if qp.compliance is not None:
        limits -= qp.compliance * y
    force = largest(gradient * (sides[:n] == 0))
    length = largest(limits) or force / max(largest(qp.base.data), system.shift, force, TINY)
    tolerances = Tolerances(qp, max(REFINED, SHARE * qp.accuracy))
    dual = tolerances.dual(max(force, length * largest(qp.base.data)))
    x, change, error = system.minimiser(gradient, limits, dual, tolerances.primal(length))
    y[n:] += change
    curved = qp.curved(x, system.shift)
    balance = curved + gradient - combination(change, qp.rows)
    y[:n] = balance * (sides[:n] != 0)

    tolerances = Tolerances(qp, qp.accuracy)
    misses = (product(qp.rows, x) - limits[n:]) * (sides[n:] != 0)
    if qp.compliance is not None:
        misses += qp.compliance[n:] * change
    is_solved = (
        error < math.inf
        and largest(misses) <= tolerances.primal(largest(x))
        and largest(balance - y[:n]) <= tolerances.dual(max(force, largest(curved)))
    )
    status = QPStatus.SOLVED if is_solved else QPStatus.FAILED
    again = partial(solve_again, system, sides, 0.0)
    return SparseSolution(status, x, y, sides, system.factorisations, again, system.shift)


def solve_by_exchanges(
    system: KKTSystem, sides: Sides, guess: Vector | None, most: int = MOST_EXCHANGES
) -> SparseSolution | None:
    """The solution, or None if the working set is too far off."""
    qp = system.qp
    tolerances, fewest, failures = Tolerances(qp, qp.accuracy), math.inf, 0
    share = min(OVERSTATED * qp.accuracy, MOST_FORGONE)
    for _ in range(most):
        if not (factorise_on(system, sides) or (_is_alone(qp, sides) and system.convexify())):
            return None
        found = minimise_on(system, sides, guess)
        if not found.solved:
            return None
        x, y = found.x, found.multipliers
        values = np.concatenate([x, product(qp.rows, x)])
        if qp.compliance is not None:
            values += qp.compliance * y
        allowed = Tolerances(qp, min(qp.accuracy, EXACT)).primal(largest(x))
        curved, given = qp.curved(x, system.shift), y.copy()
        force = tolerances.dual(largest(curved))
        sides, entered, left = exchange(sides, values, y, qp.lower, qp.upper, allowed, force)
        if not entered and not left:
            return found
        # Murray and Prieto's incomplete solution: a stationary point with little more to gain.
        gain = abs(x @ curved) + np.abs(y) @ np.abs(values)
        if not entered and np.abs(given - y).sum() * largest(x) <= share * gain:
            return replace(found, working_set=sides)
        failures += entered + left > PROGRESS * fewest
        if failures > PATIENCE:
            return None
        fewest = min(fewest, entered + left)
    return None


def _is_alone(qp: SparseQP, sides: Sides) -> bool:
    """Whether no other constraint could block a direction of negative curvature."""
    return not ((sides == 0) & ((qp.lower > -math.inf) | (qp.upper < math.inf))).any()


def _limits(sides: Sides | Vector, lower: Vector, upper: Vector) -> Vector:
    return np.where(sides > 0, lower, np.where(sides < 0, upper, 0.0))


def solve_again(
    system: KKTSystem,
    sides: Sides | Vector,
    slacks: Vector | float,
    gradient: Vector,
    lower: Vector,
    upper: Vector,
) -> Vector:
    """The minimiser for other data, with each constraint as far from its limit as `slacks` says."""
    targets = _limits(sides, lower, upper) + slacks
    targets[~np.isfinite(targets)] = 0
    length = largest(targets * (system.diagonal < math.inf)) or largest(targets)
    force = max(largest(gradient), length * max(largest(system.qp.base.data), system.shift))
    accuracy = max(REFINED, SHARE * system.qp.accuracy)
    with np.errstate(all="ignore"):
        return system.minimiser(
            gradient, targets, accuracy * (force or length or 1), accuracy * (length or 1)
        )[0]
