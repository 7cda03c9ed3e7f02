"""Showing that a point is no solution, by the functions' values alone.

A point is refuted if it is clearly infeasible, or if a chain of short feasible steps leads from it
to a clearly lower value. A lower point by itself proves nothing: it may lie in another valley.
"""

import time
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy.optimize import Bounds, OptimizeResult, minimize

from scipy_sqp_ext import sqp

from ._derivatives import differences, objective, rows
from ._problem import Array, Problem, box, largest_excess, real, wrapped

TOL, LOOSEST = 1e-3, 0.1  # relative: a lesser error in f, or in x, is no ground for a complaint
ASKED = 10  # nor is one below this many times `ftol`
FAR = 1e-2  # relative to x
SMALL = 0.1  # where f is less, SLSQP's absolute tolerance explains a relative error of `TOL`
VANISHED = 1e-3  # a minimum below this share of the gain counts as zero
REPEATABLE = 1e-2  # of the tolerance
SHRINK, MOST_SHRINKS = 4, 30
FIRST_STEP, MOST_STEPS = 1 / 16, 50
STALLED = 0.01  # a step that gains this share of the last one's gain has found the bottom
MOST_DIFFERENCED = 100  # variables, for the search that does not trust the given derivatives


class UncheckedError(Exception):
    """The point can be neither accepted nor refuted. The message says why."""


@dataclass(frozen=True)
class Found:
    """A point, with the objective and the largest violation there, and whether `sqp` passed it."""

    x: Array
    fun: float
    excess: float
    is_optimal: bool


def refute(
    problem: Problem, result: OptimizeResult, ftol: float, seconds: float
) -> tuple[float, str] | None:
    """Return how wrong a result is, relatively, and a sentence that says so. None if it stands.

    `ftol` is the accuracy that was asked for, and `seconds` limits the search.
    """
    tol, deadline = min(max(TOL, ASKED * ftol), LOOSEST), time.monotonic() + seconds
    small = max(SMALL, ASKED * ftol / tol)
    x, reported = np.array(result.x, float), real(result.fun).item()
    if not np.isfinite(x).all():
        return np.inf, "x is not finite"
    first, second = _values(problem, x), _values(problem, x)
    floors = np.append(0, np.ones(first.size - 1))
    for other in (second, np.append(reported, first[1:])):
        if not np.allclose(first, other, REPEATABLE * tol, REPEATABLE * tol * floors, True):
            raise UncheckedError("the functions give different values at the same point")
    if not np.isfinite(first[0]) or np.isnan(first).any():
        return np.inf, "the objective or a constraint is not finite at x"

    def search(orders: int) -> _Search:
        return _Search(_tolerant(problem, x, orders), x, tol, small, deadline)

    # A wrong derivative can mislead our method as it did SLSQP, so it also searches without any.
    has_slopes = any(callable(getattr(f, "jac", None)) for f in (problem, *problem.constraints))
    first_search = search(2)
    if not has_slopes or problem.n > MOST_DIFFERENCED:
        return first_search.verdict()
    is_sound = first_search.best is not None and first_search.best.is_optimal
    return (first_search.verdict() if is_sound else None) or search(1).verdict()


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

    def __init__(
        self, problem: Problem, x: Array, tol: float, small: float, deadline: float
    ) -> None:
        self.problem, self.tol, self.small, self.deadline = problem, tol, small, deadline
        self.start = problem.x0.clip(*box(problem))
        self.at_start, self.claim = objective(problem, self.start), self._at(x)
        self.best = self._descend(x)

    def verdict(self) -> tuple[float, str] | None:
        claim, best = self.claim, self.best
        if (distance := self._distance_outside(best)) > self.tol:
            found = (
                f"a feasible point has f = {best.fun:.6g}" if best else "none was found feasible"
            )
            return distance, f"x misses a constraint by {claim.excess:.3g}; {found}"
        if best is not None:
            gain, margin = claim.fun - best.fun, self._margin(best)
            if gain > margin and self._leads_down(best, margin):
                said = f"f = {claim.fun:.6g}, but {best.fun:.6g} is feasible: better by {gain:.3g}"
                return gain / max(abs(claim.fun), abs(best.fun)), said
        self._seconds_left()  # A search that was cut short clears nothing.
        return None

    def _seconds_left(self) -> float:
        if (seconds := self.deadline - time.monotonic()) <= 0:
            raise UncheckedError("the check ran out of time")
        return seconds

    def _at(self, x: Array, is_optimal: bool = False) -> Found:
        return Found(x, objective(self.problem, x), largest_excess(self.problem, x), is_optimal)

    def _descend(self, x: Array, radii: Array | float = np.inf) -> Found | None:
        """The best feasible point that our method finds within these distances of x."""
        problem, (lower, upper) = self.problem, box(self.problem)
        x = x.clip(lower, upper)
        near = Bounds(np.maximum(lower, x - radii), np.minimum(upper, x + radii))
        arguments = replace(problem, x0=x, bounds=near).arguments()
        result = minimize(**arguments, method=sqp, options={"max_time": self._seconds_left()})
        found = self._at(result.x, result.success)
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
        return self.tol * max(abs(best.fun), min(self.small, progress) if is_far else self.small)

    def _leads_down(self, best: Found, margin: float) -> bool:
        """Whether steps that are each too short to gain the margin gain it together."""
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
