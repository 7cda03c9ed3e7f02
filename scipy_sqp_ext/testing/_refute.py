"""Showing that a point is no solution, by the functions' values alone.

A point is refuted if it is clearly infeasible, or if a chain of short feasible steps leads from it
to a clearly lower value. A lower point by itself proves nothing: it may lie in another valley.
"""

import time
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy.optimize import Bounds, minimize

from scipy_sqp_ext import sqp

from ._derivatives import differences, objective, rows
from ._problem import Array, Problem, box, largest_excess, wrapped

TOL, LOOSEST = 1e-3, 0.1  # relative: a lesser error in f, or in x, is no ground for a complaint
FAR = 1e-2  # relative to x
VANISHED = 1e-3  # a minimum below this share of the gain counts as zero
REPEATABLE = 1e-2  # of the tolerance
SHRINK, MOST_SHRINKS = 4, 30
FIRST_STEP, MOST_STEPS = 1 / 16, 50
STALLED = 0.1  # a step that gains this share of the last one's gain has found the bottom
MOST_DIFFERENCED = 100  # variables, for the search that does not trust the given derivatives


class UncheckedError(Exception):
    """The point can be neither accepted nor refuted. The message says why."""


@dataclass(frozen=True)
class Found:
    """A point, with the objective and the largest violation there."""

    x: Array
    fun: float
    excess: float


def refute(problem: Problem, x: Array, ftol: float, seconds: float) -> tuple[float, str] | None:
    """Return how wrong x is, relatively, and a sentence that says so. None if it stands.

    `ftol` is the accuracy that was asked for, and `seconds` limits the search.
    """
    tol, deadline = min(max(TOL, 10 * ftol), LOOSEST), time.monotonic() + seconds
    if not np.isfinite(x).all():
        return np.inf, "x is not finite"
    first, second = _values(problem, x), _values(problem, x)
    if not np.isfinite(first[0]) or np.isnan(first).any():
        return np.inf, "the objective or a constraint is not finite at x"
    scales = np.append(abs(first[0]), np.maximum(1, np.abs(first[1:])))
    if (np.abs(first - second) > REPEATABLE * tol * scales).any():
        raise UncheckedError("the functions give different values at the same point")

    # A wrong derivative can mislead our method as it did SLSQP, so it also searches without any.
    has_slopes = any(callable(getattr(f, "jac", None)) for f in (problem, *problem.constraints))
    for orders in (2, 1) if has_slopes and problem.n <= MOST_DIFFERENCED else (2,):
        if verdict := _Search(_tolerant(problem, x, orders), x, tol, deadline).verdict():
            return verdict
    return None


def _values(problem: Problem, x: Array) -> Array:
    """The objective and then the rows, in that order, since a model may store what it computes."""
    return np.append(objective(problem, x), rows(problem, x)[0, x.size :])


def _tolerant(problem: Problem, x: Array, orders: int) -> Problem:
    """Keep so many orders of derivatives. Where SLSQP never went a function may raise: give NaN."""

    def wrap(function: Any, order: int, index: int | None) -> Any:
        if order >= orders:
            return None
        shape = np.shape(function(x.copy()))

        def call(y: Array) -> Any:
            try:
                return function(y)
            except Exception:
                return np.full(shape, np.nan)

        return call

    return wrapped(problem, wrap)


class _Search:
    """The search for something better than the claimed point."""

    def __init__(self, problem: Problem, x: Array, tol: float, deadline: float) -> None:
        self.problem, self.tol, self.deadline = problem, tol, deadline
        self.start = problem.x0.clip(*box(problem))
        self.at_start, self.claim = objective(problem, self.start), self._at(x)

    def verdict(self) -> tuple[float, str] | None:
        claim, best = self.claim, self._descend(self.claim.x)
        if (distance := self._distance_outside(best)) > self.tol:
            found = f"a feasible point has f = {best.fun:.6g}" if best else "none was found feasible"
            return distance, f"x misses a constraint by {claim.excess:.3g}; {found}"
        if best is None:
            return None
        gain, margin = claim.fun - best.fun, self._margin(best)
        if not (gain > margin and self._leads_down(best, margin)):
            return None
        share = gain / max(abs(claim.fun), abs(best.fun))
        return share, f"f = {claim.fun:.6g}, but {best.fun:.6g} is feasible: better by {gain:.3g}"

    def _at(self, x: Array) -> Found:
        return Found(x, objective(self.problem, x), largest_excess(self.problem, x))

    def _descend(self, x: Array, radii: Array | float = np.inf) -> Found | None:
        """The best feasible point that our method finds within these distances of x."""
        problem, (lower, upper) = self.problem, box(self.problem)
        x = x.clip(lower, upper)
        near = Bounds(np.maximum(lower, x - radii), np.minimum(upper, x + radii))
        if (seconds := self.deadline - time.monotonic()) <= 0:
            raise UncheckedError("the check ran out of time")
        arguments = replace(problem, x0=x, bounds=near).arguments()
        result = minimize(**arguments, method=sqp, options={"max_time": seconds})
        found = self._at(result.x)
        is_feasible = result.success or found.excess <= self.claim.excess
        return found if is_feasible and np.isfinite(found.fun) else None

    def _distance_outside(self, best: Found | None) -> float:
        """From the claimed point to the farthest limit that it breaks, to first order."""
        problem, x = self.problem, self.claim.x
        size = np.abs([x, self.start, x if best is None else best.x]).max() or 1.0
        is_beside = best is not None and np.abs(best.x - x).max() <= self.tol * size
        if is_beside or not self.claim.excess:
            return 0.0
        slopes = differences(lambda y: _values(problem, y), x, *box(problem))[1:]
        values, (_, lower, upper) = _values(problem, x)[1:], rows(problem, x)[:, x.size :]
        excess, slope = np.maximum(lower - values, values - upper), np.abs(slopes).sum(axis=1)
        return float((excess / slope)[slope > 0].max(initial=0) / size)

    def _margin(self, best: Found) -> float:
        """The least gain that counts.

        One that is small in absolute terms counts only if x moves far for it. Otherwise it may be
        the last digits of a minimum at zero, rather than an objective in small units.
        """
        claim = self.claim
        is_zero = abs(best.fun) < VANISHED * (claim.fun - best.fun)
        size = max(np.abs([claim.x, best.x]).max(), is_zero)
        is_far = np.abs(best.x - claim.x).max() > FAR * size
        progress = np.fmax(self.at_start, claim.fun) - best.fun
        return self.tol * max(abs(best.fun), min(1, progress) if is_far else 1)

    def _leads_down(self, best: Found, margin: float) -> bool:
        """Whether steps, each too short to gain the margin or to cross a ridge, gain it together."""
        claim = self.claim
        moves, sizes = np.abs(best.x - claim.x), np.abs([claim.x, best.x, self.start]).max(axis=0)
        sizes[sizes == 0] = sizes.max()
        radii = np.minimum(moves.max(), (moves / sizes).max() * sizes)
        for _ in range(MOST_SHRINKS):
            radii = radii / SHRINK
            found = self._descend(claim.x, radii)
            if found is None or claim.fun - found.fun <= margin:
                break
        else:
            return False

        here, last_gain, share = claim, 0.0, FIRST_STEP
        for _ in range(MOST_STEPS):
            if (found := self._descend(here.x, share * radii)) is None:
                return False
            if claim.fun - found.fun > margin:
                return True
            gain = here.fun - found.fun
            if gain > STALLED * last_gain:
                last_gain, share = gain, min(1, 2 * share)
            elif found.excess >= here.excess:  # Or else it paid for the claim's slight violation.
                return False
            here = found
        return False
