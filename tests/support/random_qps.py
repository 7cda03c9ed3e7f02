"""Awkward QPs built round a known answer, and an independent test of the KKT conditions."""

from dataclasses import dataclass

import numpy as np
from hypothesis import strategies as st

from scipy_sqp_ext import QP

DEFINITE = ("dense", "diagonal", "ill-conditioned")
SINGULAR = ("low rank", "zeros on the diagonal", "zero")
ROWS = ("dense", "integer", "low rank", "repeated")


@dataclass(frozen=True)
class Recipe:
    """What to build. `spread` is the number of decades, up and down, that the units cover."""

    seed: int
    n: int
    m: int
    hessian: str = "dense"
    rows: str = "dense"
    degenerate: bool = False
    spread: int = 0
    outcome: str = "solved"


def recipes(hessians=DEFINITE, sizes=(1, 9), outcome="solved", **fixed):
    choices = {
        "seed": st.integers(0, 2**32),
        "n": st.integers(*sizes),
        "m": st.integers(0, 3 * sizes[1]),
        "hessian": st.sampled_from(hessians),
        "rows": st.sampled_from(ROWS),
        "degenerate": st.booleans(),
        "spread": st.sampled_from([0, 2, 5]),
    }
    fixed = {name: st.just(value) for name, value in (fixed | {"outcome": outcome}).items()}
    return st.builds(Recipe, **choices | fixed)


def _hessian(random, n, kind):
    axes = np.linalg.qr(random.normal(size=(n, n)))[0]
    curvatures = 10 ** random.uniform(-8 if kind == "ill-conditioned" else -1, 0, n)
    if kind in SINGULAR:
        curvatures[random.integers(0, 1 if kind == "zero" else n) :] = 0
    if "diagonal" in kind:
        return np.diag(random.permutation(curvatures))
    return axes * curvatures @ axes.T


def _rows(random, m, n, kind):
    if kind == "integer":
        return random.integers(-2, 3, (m, n)).astype(float)
    if kind == "low rank":
        rank = random.integers(1, n + 1)
        return random.integers(-1, 2, (m, rank)) @ random.normal(size=(rank, n))
    rows = random.normal(size=(m, n))
    if kind == "repeated":
        return rows[random.integers(0, m // 3 + 1, m)] * random.choice([-1, 1, 3], (m, 1))
    return rows


class Known:
    """`plain` is a QP of order one with the minimiser `x`. `qp` is the same in wild units."""

    def __init__(self, recipe):
        self.random = random = np.random.default_rng(recipe.seed)
        n, m = recipe.n, recipe.m
        hessian, rows = _hessian(random, n, recipe.hessian), _rows(random, m, n, recipe.rows)
        if recipe.outcome == "unbounded":
            ray = random.choice([-1.0, 0.0, 1.0], n)
            ray[0] = 1
            across = np.eye(n) - np.outer(ray, ray) / (ray @ ray)
            hessian = across @ hessian @ across
            rows[::2] = rows[::2] @ across
            for array in (hessian, rows):
                array[np.abs(array) < 1e-14] = 0
        hessian = (hessian + hessian.T) / 2
        self.x = x = random.normal(size=n) * random.choice([0, 1, 1, 1])
        normals = np.vstack([np.eye(n), rows])

        # 0 is inactive, +1 and -1 are active at the lower and the upper limit, 2 is an equality.
        sides = random.choice([0, 1, -1, 2], n + m, p=[0.3, 0.3, 0.3, 0.1])
        order, most_active = random.permutation(n + m), (3 if recipe.degenerate else 1) * n
        sides[order[random.integers(0, most_active + 1) :]] = 0
        below, above = random.choice([0.01, 1, 3, np.inf, np.inf], (2, n + m))
        lower = normals @ x - np.where(sides > 0, 0, below)
        upper = normals @ x + np.where((sides < 0) | (sides == 2), 0, above)
        multipliers = np.where(sides == 2, random.choice([-1, 1], n + m), sides)
        multipliers = multipliers * random.uniform(0.1, 2, n + m)
        if recipe.degenerate:
            multipliers *= random.random(n + m) < 0.6
        gradient = multipliers @ normals - hessian @ x

        if recipe.outcome == "unbounded":
            upper[normals @ ray > 1e-12], lower[normals @ ray < -1e-12] = np.inf, -np.inf
            gradient = across @ gradient - ray
        if recipe.outcome == "infeasible":
            # By Farkas's lemma: one more row, which a positive sum of others contradicts.
            chosen = random.permutation(n + m)[: random.integers(1, n + 2)]
            lower[chosen] = normals[chosen] @ x
            upper[chosen] = np.maximum(upper[chosen], lower[chosen])
            total = random.uniform(0.5, 2, chosen.size) @ normals[chosen]
            rows, gap = np.vstack([rows, total]), random.choice([1e-3, 1])
            lower, upper = np.append(lower, -np.inf), np.append(upper, total @ x - gap)
        self.plain = QP(hessian, gradient, rows, lower, upper)

        units = 10 ** random.uniform(-recipe.spread, recipe.spread, lower.size + 1)
        if not (hessian.any() or gradient.any()):
            units[0] = 1  # Nothing could tell a solver the unit of an objective that is zero.
        self.f_unit, self.units = f_unit, units = units[0], units[1:]
        self.qp = QP(
            f_unit * hessian / np.outer(units[:n], units[:n]),
            f_unit * gradient / units[:n],
            rows * units[n:, None] / units[:n],
            lower * units,
            upper * units,
        )

    def guess(self):
        """A working set that is mostly wrong."""
        return self.random.integers(-1, 2, self.units.size).astype(np.int8)

    def objective(self, x):
        return x @ self.plain.hessian @ x / 2 + self.plain.gradient @ x

    def error(self, x, multipliers):
        """The worst relative fault of an answer to `qp`, judged in the plain units."""
        qp, n = self.plain, self.x.size
        x, multipliers = x / self.units[:n], multipliers * self.units / self.f_unit
        normals = np.vstack([np.eye(n), qp.rows])
        values, size = normals @ x, 1 + np.abs(x).max()
        slope = 1 + np.abs(qp.gradient).max() + np.abs(multipliers @ normals).max()
        slack = np.where(multipliers > 0, values - qp.lower, qp.upper - values)
        return np.max(
            [
                np.maximum(qp.lower - values, values - qp.upper).max() / size,
                np.abs(qp.hessian @ x + qp.gradient - multipliers @ normals).max() / slope,
                np.abs(multipliers * np.where(multipliers, slack, 0)).max() / slope / size,
                abs(self.objective(x) - self.objective(self.x)) / slope / size,
            ]
        )
