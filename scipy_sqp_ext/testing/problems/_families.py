"""Problems of any size."""

from dataclasses import replace
from numbers import Integral

import numpy as np
from scipy.optimize import Bounds, LinearConstraint, NonlinearConstraint

from .._problem import Array, Problem
from ._rows import zero


def _require_size(name: str, size: int, least: int) -> None:
    if not isinstance(size, Integral) or size < least:
        raise ValueError(f"`{name}` must be an integer of at least {least}, not {size!r}.")


class _Cantilever:
    """A plane truss of square, cross-braced bays, pinned to a wall. Units are inches and kips."""

    BAY, MODULUS, DENSITY, TOTAL_LOAD, STRESS_LIMIT = 360.0, 1e4, 0.1, 200.0, 25.0

    def __init__(self, bays: int) -> None:
        # Nodes 2i and 2i + 1 are the bottom and the top of post i. Post 0 is the wall.
        nodes = self.BAY * np.array([(i, j) for i in range(bays + 1) for j in (0, 1)])
        bay = np.array([(1, 3), (0, 2), (2, 3), (1, 2), (0, 3)])
        first, second = np.concatenate([bay + 2 * i for i in range(bays)]).T
        spans, bars = nodes[second] - nodes[first], np.arange(5 * bays)
        self.lengths = np.hypot(*spans.T)
        stretch = np.zeros((bars.size, *nodes.shape))
        stretch[bars, second] = spans / self.lengths[:, None]
        stretch[bars, first] = -stretch[bars, second]
        # From the displacements of the free nodes to the bars' elongations and stresses.
        self.stretch = stretch[:, 2:].reshape(bars.size, -1)
        self.stress = self.stretch * (self.MODULUS / self.lengths[:, None])
        self.loads = np.tile([0, -self.TOTAL_LOAD / bays, 0, 0], bays)
        # Sag at a given stress grows with the span squared. Two bays may sag two inches.
        sag = np.eye(4 * bays)[1::2] / (bays**2 / 2)
        self.measures = np.vstack([self.stress / self.STRESS_LIMIT, sag])

    def _stiffness(self, areas: Array) -> Array:
        return (self.stretch.T * areas) @ self.stress

    def usage(self, areas: Array) -> Array:
        """Return each stress and vertical displacement as a fraction of its limit."""
        return self.measures @ np.linalg.solve(self._stiffness(areas), self.loads)

    def usage_jacobian(self, areas: Array) -> Array:
        # Column i is the response to a pair of unit forces along bar i.
        responses = np.linalg.solve(self._stiffness(areas), self.stretch.T)
        stresses = (self.MODULUS / self.lengths) * (self.loads @ responses)
        return self.measures @ (responses * -stresses)


def truss(bars: int = 10) -> Problem:
    """Return the lightest cantilever truss within limits on stress and displacement.

    Parameters
    ----------
    bars : int
        The number of variables, a multiple of 5. Ten gives the classic 10-bar truss, with its
        published optimum. There are ``1.4 * bars`` two-sided nonlinear constraints.

    Returns
    -------
    Problem
        The start is a feasible truss of equal bars.
    """
    _require_size("bars", bars, 5)
    if bars % 5:
        raise ValueError(f"`bars` must be a multiple of 5, not {bars}.")
    frame = _Cantilever(bars // 5)
    weights = frame.DENSITY * frame.lengths
    # Stresses and displacements are inversely proportional to a common area.
    least_common_area = np.abs(frame.usage(np.ones(bars))).max()
    classic = bars == 10
    return Problem(
        f"truss-{bars}",
        lambda areas: weights @ areas,
        np.full(bars, np.ceil(1.25 * least_common_area)),
        jac=lambda areas: weights.copy(),
        bounds=Bounds(0.1, np.inf),
        constraints=NonlinearConstraint(frame.usage, -1, 1, frame.usage_jacobian),
        optimum=5060.85 if classic else None,
        local_optima=(5076.67,) if classic else (),
        source="The classic 10-bar truss, load case 1" + ("" if classic else ", lengthened"),
    )


def portfolio(assets: int = 50, *, seed: int = 0) -> Problem:
    """Return a long-only portfolio that trades expected return against standard deviation.

    Parameters
    ----------
    assets : int
        The number of variables. About nine in ten end at their lower bound.
    seed : int
        Seeds the factor model of the covariance.

    Returns
    -------
    Problem
        Convex, with one linear equality. The returns are derived from a chosen solution and
        its multipliers, so the optimum is exact. An evaluation takes O(assets) time.
    """
    _require_size("assets", assets, 2)
    rng = np.random.default_rng(seed)
    factors = rng.normal(0, 0.06, (assets, 5))
    factors[:, 0] += 0.15  # The market.
    own_variances = rng.uniform(0.1, 0.4, assets) ** 2

    def covariances(x: Array) -> Array:
        return own_variances * x + factors @ (x @ factors)

    def marginal_risks(x: Array) -> Array:
        product = covariances(x)
        return product / np.sqrt(x @ product)

    held = rng.permutation(assets) < max(2, assets // 10)
    solution = held * rng.uniform(0.5, 1.5, assets)
    solution /= solution.sum()
    # Risk is homogeneous in x, so the optimum equals the multiplier of the budget.
    optimum, bound_multipliers = 0.05, ~held * rng.uniform(0.005, 0.1, assets)
    returns = marginal_risks(solution) - optimum - bound_multipliers
    return Problem(
        f"portfolio-{assets}",
        lambda x: np.sqrt(x @ covariances(x)) - returns @ x,
        np.full(assets, 1 / assets),
        jac=lambda x: marginal_risks(x) - returns,
        bounds=Bounds(0, 1),
        constraints=LinearConstraint(np.ones((1, assets)), 1, 1),
        optimum=optimum,
        solution=solution,
        source="Built around its KKT point",
    )


def control(steps: int = 20) -> Problem:
    """Return the problem of damping a Van der Pol oscillator with a bounded force.

    Minimise the integral of y^2 + v^2 + u^2 over five time units, where y' = v and
    v' = (1 - y^2) v - y + u, from y = 1 and v = 0, with -0.3 <= u <= 1.

    Parameters
    ----------
    steps : int
        The number of Euler steps, at least 10. Each has three variables (y, v and u, stored
        in three blocks) and two equality constraints.

    Returns
    -------
    Problem
        The start is infeasible, and the optimum is not known in closed form.
    """
    _require_size("steps", steps, 10)
    h, k = 5 / steps, np.arange(steps)

    def before_each_step(x: Array) -> tuple[Array, Array, Array]:
        y, v, u = x.reshape(3, steps)
        return np.append(1, y[:-1]), np.append(0, v[:-1]), u

    def defects(x: Array) -> Array:
        y, v, u = before_each_step(x)
        return x[: 2 * steps] - np.append(y + h * v, v + h * ((1 - y * y) * v - y + u))

    def jacobian(x: Array) -> Array:
        y, v, _ = before_each_step(x)
        result = np.eye(2 * steps, 3 * steps, dtype=y.dtype)
        now, last = k[1:], k[:-1]
        result[now, last] = -1
        result[now, steps + last] = -h
        result[steps + now, last] = h * (2 * y * v + 1)[1:]
        result[steps + now, steps + last] = -1 - h * (1 - y * y)[1:]
        result[steps + k, 2 * steps + k] = -h
        return result

    return Problem(
        f"control-{steps}",
        lambda x: h * (x @ x),
        np.repeat([1, 0, 0], steps),
        jac=lambda x: 2 * h * x,
        bounds=Bounds(*np.repeat([[-np.inf, -np.inf, -0.3], [np.inf, np.inf, 1]], steps, axis=1)),
        constraints=zero(defects, jacobian),
        source="The Van der Pol oscillator, by direct transcription",
    )


def discretised(rows: int = 1000, *, variables: int = 20) -> Problem:
    """Return a problem whose one constraint, g(x, t) <= b(t), is imposed on a fine grid of t.

    g is a cosine series with coefficients x, plus a convex quadratic. It touches b at five
    points, whose neighbours on the grid are nearly active and nearly parallel.

    Parameters
    ----------
    rows : int
        The number of grid points, at least 10.
    variables : int
        The number of coefficients.

    Returns
    -------
    Problem
        Convex, from a feasible start. It is built around a chosen solution and its
        multipliers, so the optimum is exact.
    """
    _require_size("rows", rows, 10)
    _require_size("variables", variables, 1)
    t, k = np.linspace(0, 1, rows), np.arange(variables)
    cosines, curvatures = np.cos(np.pi * np.outer(t, k)), (1 + t) / 10

    def values(x: Array) -> Array:
        return cosines @ x + curvatures * (x @ x / 2)

    def jacobian(x: Array) -> Array:
        result = np.outer(curvatures, x)
        result += cosines
        return result

    solution = (-1.0) ** k / (1 + k) ** 2
    touching = (np.array([0.1, 0.3, 0.5, 0.7, 0.9]) * rows).astype(int)
    distances = np.abs(t[:, None] - t[touching]).min(axis=1)
    ceiling = values(solution) + 100 * distances**2
    multipliers, weights = np.array([0.5, 1, 0.3, 0.8, 0.6]), 1.0 + k
    target = solution + multipliers @ jacobian(solution)[touching] / weights

    def distance(x: Array) -> float:
        return weights @ (x - target) ** 2 / 2

    return Problem(
        f"discretised-{rows}",
        distance,
        np.zeros(variables),
        jac=lambda x: weights * (x - target),
        constraints=NonlinearConstraint(values, -np.inf, ceiling, jacobian),
        optimum=distance(solution),
        solution=solution,
        source="Built around its KKT point",
    )


def convex(bins: int = 200) -> Problem:
    """Return the likeliest convex curve of rates for Poisson counts, from a strictly convex start.

    The counts themselves are far from convex, and nearly every second difference ends at zero.
    """
    _require_size("bins", bins, 3)
    t = np.linspace(0, 1, bins)
    counts = np.random.default_rng(bins).poisson(2 + 20 * t * t)
    return Problem(
        f"convex-{bins}",
        lambda rates: (rates - counts * np.log(rates)).sum(),
        5 + t + t * t,
        jac=lambda rates: 1 - counts / rates,
        bounds=Bounds(1e-3, np.inf),
        constraints=LinearConstraint(np.diff(np.eye(bins), 2, axis=0), 0, np.inf),
        source="Shape-constrained Poisson regression",
    )


def wide(rows: int = 1000) -> Problem:
    """Return `discretised` with a hundred variables."""
    return replace(discretised(rows, variables=100), name=f"wide-{rows}")
