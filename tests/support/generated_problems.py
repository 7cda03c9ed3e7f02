"""Problems built from a seed around a known answer, and a judge of what a method makes of them.

Each problem is stated in a displacement d from its solution, where everything is of order one,
and is then disguised: shifted, put in other units, and split among SciPy's forms of constraint.
The objective's gradient at d = 0 is built from chosen multipliers, and the Lagrangian is convex,
so d = 0 is a global minimiser. A chosen point, `inside`, satisfies every constraint.

    python tests/support/generated_problems.py --count 10000 --jobs 2
"""

import argparse
import time
import warnings
from collections import Counter
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass, field
from functools import partial

import numpy as np
from scipy.optimize import Bounds, LinearConstraint, NonlinearConstraint, minimize, nnls
from scipy.sparse import csr_array

import scipy_sqp_ext
from scipy_sqp_ext.parts.method import Stop

METHODS = [name for name in scipy_sqp_ext.__all__ if name.endswith("sqp") and "slsqp" not in name]
FEASIBLE_METHODS = ("fsqp", "eqp_sqp")

# All in the undisguised units.
VIOLATION, GAP, STATIONARITY, ROUNDING = 1e-6, 1e-5, 1e-4, 1e-10
MOST_ITERATIONS, MOST_CALLS = 200, 200_000

VERDICTS = ("solved", "failed", "false success", "raised", "hung")
BREACHES = ("left the bounds", "infeasible call")

# Convex functions that vanish with their slope at 0, each with its two derivatives.
SHAPES = {
    "square": (lambda t: t * t / 2, lambda t: t, np.ones_like),
    "quartic": (lambda t: t * t * (0.5 + t * t / 4), lambda t: t + t**3, lambda t: 1 + 3 * t * t),
    "exp": (lambda t: np.expm1(t) - t, np.expm1, np.exp),
    "hypot": (
        lambda t: np.hypot(1, t) - 1,
        lambda t: t / np.hypot(1, t),
        lambda t: np.hypot(1, t) ** -3,
    ),
    "log": (
        lambda t: t - np.log1p(t),
        lambda t: np.where(t > -1, t / (1 + t), np.nan),
        lambda t: (1 + t) ** -2,
    ),
}


@dataclass
class Rows:
    """``lower <= slopes @ d + weights @ shape(features @ d) <= upper``. Linear without a shape."""

    slopes: np.ndarray
    lower: np.ndarray
    upper: np.ndarray
    shape: str | None = None
    features: np.ndarray | None = None
    weights: np.ndarray | None = None
    wall: np.ndarray | None = None  # NaN wherever wall @ d > 1
    has_interior: bool = True

    def value(self, d):
        """At one point, or at each row of d."""
        linear = d.dot(self.slopes.T)
        if self.shape is None:
            return linear
        return linear + SHAPES[self.shape][0](d.dot(self.features.T)).dot(self.weights.T)

    def jacobian(self, d):
        if self.shape is None:
            return self.slopes
        bends = SHAPES[self.shape][1](self.features.dot(d))
        return self.slopes + (self.weights * bends).dot(self.features)

    def hessian(self, d, multipliers):
        if self.shape is None:
            return np.zeros((d.size, d.size))
        curvatures = multipliers @ self.weights * SHAPES[self.shape][2](self.features @ d)
        return self.features.T * curvatures @ self.features

    def excess(self, d):
        value = self.value(d)
        return np.maximum(self.lower - value, value - self.upper)


@dataclass
class Generated:
    """One problem. `kind` is "solvable", "infeasible" or "unbounded"."""

    seed: int
    kind: str = "solvable"
    traits: list = field(default_factory=list)
    constraints: list = field(default_factory=list)

    def __post_init__(self):
        self.random = np.random.default_rng(self.seed)
        self.kind = self.pick(*["solvable"] * 8, "infeasible", "unbounded")
        self.n = int(self.random.integers(1, 8))
        self.gradient = np.zeros(self.n)
        self._add_bounds()
        self._choose_start()
        self._add_constraints()
        self._add_objective()
        if self.kind == "infeasible":
            self._add_contradiction()
        if self.has("NaN region", 0.15):
            self._add_wall()
        self._choose_disguise()

    def __str__(self):
        rows = sum(len(block.slopes) for block in self.constraints)
        return f"{self.kind}, n={self.n}, m={rows}: {', '.join(self.traits)}"

    def pick(self, *choices):
        return choices[self.random.integers(len(choices))]

    def has(self, trait, chance):
        drawn = self.random.random() < chance
        if drawn and trait not in self.traits:
            self.traits.append(trait)
        return drawn

    def _multiplier(self):
        return 0.0 if self.has("weakly active", 0.1) else self.random.uniform(0.1, 2)

    def _add_bounds(self):
        random, n = self.random, self.n
        fixed = np.zeros(n, bool)
        if n > 1 and self.has("fixed", 0.15):
            fixed[random.choice(n, random.integers(1, n // 2 + 1), replace=False)] = True
        self.inside = np.where(fixed, 0, random.uniform(0.3, 1.5, n) * random.choice([-1, 1], n))
        self.lb, self.ub = np.where(fixed, 0, -np.inf), np.where(fixed, 0, np.inf)
        self.gradient[fixed] = random.normal(size=fixed.sum())
        if not self.has("bounds", 0.6):
            return
        for i in np.flatnonzero(~fixed):
            sign = np.sign(self.inside[i])
            behind, ahead = (self.lb, self.ub) if sign > 0 else (self.ub, self.lb)
            behind[i] = -sign * self.pick(0, random.uniform(0.01, 2), np.inf)
            if behind[i] == 0:
                self.gradient[i] = sign * self._multiplier()
            if self.kind != "unbounded":
                ahead[i] = self.inside[i] + sign * self.pick(0, random.uniform(0, 2), np.inf)

    def _choose_start(self):
        start = self.pick("feasible", "feasible", "near", "near", "far")
        spread = {"feasible": 0, "near": 1.5, "far": 20}[start]
        self.traits.append(f"{start} start")
        self.start = self.inside + spread * self.random.normal(size=self.n)

    def _ends(self):
        """The points at which every function must be finite."""
        return np.array([self.inside, self.start, np.clip(self.start, self.lb, self.ub)])

    def _across(self, vectors):
        """The part of each vector that is orthogonal to `inside`."""
        if self.n == 1:
            return np.zeros_like(vectors)
        along = self.inside / (self.inside @ self.inside)
        return vectors - np.multiply.outer(vectors @ self.inside, along)

    def _curvature(self, rows, rank):
        """A shape, its features and their weights. An unbounded problem is flat along `inside`."""
        shape = self.pick("square", "square", *SHAPES)
        features = np.linalg.qr(self.random.normal(size=(self.n, self.n)))[0][:rank]
        if self.kind == "unbounded":
            features = self._across(features)
        reach = self._ends() @ features.T
        if shape == "log":
            features = features / np.maximum(1, -reach.min(axis=0) / 0.9)[:, None]
        if shape == "exp":
            features = features / np.maximum(1, reach.max(axis=0) / 10)[:, None]
        if shape != "square" and shape not in self.traits:
            self.traits.append(shape)
        return shape, features, self.random.uniform(0.2, 2, (rows, rank))

    def _block(self, count, curved, equal):
        """Rows that hold at `inside`, strictly if inequalities. Active ones add to the gradient."""
        random, inside = self.random, self.inside
        block = Rows(np.zeros((count, self.n)), np.full(count, -np.inf), np.zeros(count))
        if curved:
            rank = self.pick(self.n, random.integers(1, self.n + 1))
            block.shape, block.features, block.weights = self._curvature(count, rank)
        fall = block.value(inside) + (0 if equal else random.uniform(0.2, 2, count))
        block.slopes = self._across(random.normal(size=(count, self.n)))
        block.slopes -= np.outer(fall, inside / (inside @ inside))
        for j in range(count):
            if equal or random.random() < 0.5:
                self.gradient -= self._multiplier() * block.slopes[j]
            else:
                block.upper[j] = self.pick(1e-3, 1, 1, 1) * random.uniform(0.1, 2)
            if equal:
                block.lower[j] = 0
            elif not curved and self.kind != "unbounded" and self.has("two-sided", 0.25):
                block.lower[j] = -fall[j] - random.uniform(0.1, 2)
        self.constraints.append(block)
        return block

    def _add_constraints(self):
        random = self.random
        if self.has("linear", 0.5):
            self._block(random.integers(1, 5), curved=False, equal=False)
        if self.has("nonlinear", 0.6):
            for _ in range(self.pick(1, 1, 2)):
                self._block(random.integers(1, 4), curved=True, equal=False)
        room = np.count_nonzero(self.inside) - 1
        if room and self.has("linear equality", 0.3):
            room -= len(self._block(random.integers(1, room + 1), False, equal=True).slopes)
        if room and self.kind == "solvable" and self.has("curved equality", 0.25):
            room -= len(self._block(random.integers(1, min(room, 2) + 1), True, equal=True).slopes)
        if room and self.has("opposite", 0.15):
            block = self._block(1, curved=False, equal=True)
            block.lower[0], block.has_interior = -np.inf, False
            opposite = Rows(-block.slopes, block.lower, block.upper, has_interior=False)
            self.constraints.append(opposite)
        if self.constraints and self.has("redundant", 0.25):
            block = self.pick(*self.constraints)
            mix = self.pick(np.eye(len(block.slopes)), random.random((1, len(block.slopes))) + 0.1)
            lower = block.lower if len(mix) == len(block.lower) > 1 else mix @ block.lower
            weights = None if block.shape is None else mix @ block.weights
            changes = {"slopes": mix @ block.slopes, "lower": lower, "upper": mix @ block.upper}
            self.constraints.append(Rows(**vars(block) | changes | {"weights": weights}))
        random.shuffle(self.constraints)

    def _add_objective(self):
        if self.kind == "unbounded":
            self.gradient = self._across(self.gradient) - self.inside / np.linalg.norm(self.inside)
        self.objective = Rows(self.gradient[None], -np.inf, np.inf)
        if self.gradient.any() and self.has("linear objective", 0.12):
            return
        shape, features, weights = self._curvature(1, self.n)
        if self.has("ill-conditioned", 0.15):
            weights *= 10 ** self.random.uniform(-2, 2, self.n)
        self.objective = Rows(self.gradient[None], -np.inf, np.inf, shape, features, weights)

    def _add_contradiction(self):
        """Constraints that miss each other by `gap` or so."""
        n, gap = self.n, self.pick(1.0, 1.0, 1e-2) * self.random.uniform(0.5, 2)
        normal = self.random.normal(size=n)
        normal /= np.linalg.norm(normal)

        def plane(lower, upper):
            return Rows(normal[None], np.array([lower]), np.array([upper]))

        def ball(centre, squared_radius, equal=False):
            upper = np.array([squared_radius - centre @ centre]) / 2
            lower = upper if equal else np.array([-np.inf])
            return Rows(-centre[None], lower, upper, "square", np.eye(n), np.ones((1, n)))

        contradictions = {
            "opposed planes": [plane(-np.inf, 0.0), plane(gap, np.inf)],
            "parallel equalities": [plane(0.0, 0.0), plane(gap, gap)],
            "ball and plane": [ball(0 * normal, 1), plane(1 + gap, np.inf)],
            "two balls": [ball(0 * normal, 1), ball((2 + gap) * normal, 1)],
            "empty ball": [ball(normal, -gap)],
            "empty sphere": [ball(normal, -gap, equal=True)],
            "plane beyond the box": [plane(3 * np.abs(normal).sum() + gap, np.inf)],
        }
        name = self.pick(*contradictions)
        if name == "plane beyond the box":
            self.lb, self.ub = np.maximum(self.lb, -3), np.minimum(self.ub, 3)
        self.traits.append(name)
        self.constraints += contradictions[name]

    def _add_wall(self):
        """Make one function NaN on a half-space that is clear of the start and the solution."""
        normal = self.random.normal(size=self.n)
        normal /= np.linalg.norm(normal)
        if self.kind == "unbounded" and normal @ self.inside > 0:
            normal = -normal
        distance = max((self._ends() @ normal).max(), 0) + self.random.uniform(0.3, 1.5)
        curved = [block for block in self.constraints if block.shape]
        self.pick(self.objective, *curved).wall = normal / distance

    def _choose_disguise(self):
        random, n = self.random, self.n
        self.centre = self.pick(0, 1, 1, 1, 5) * random.normal(size=n)
        self.unit = np.ones(n)
        if self.has("x units", 0.15):
            self.unit *= 10 ** random.uniform(-6, 6)
        elif self.has("mixed x units", 0.1):
            self.unit = 10 ** random.uniform(-4, 4, n)
        self.f_unit = 10 ** random.uniform(-6, 6) if self.has("f units", 0.25) else 1.0
        self.f_offset = self.pick(0, 1, 1, 100) * random.normal()
        self.wild_rows = self.has("row units", 0.25)
        self.differenced = self.has("no derivatives", 0.3)
        self.partly_differenced = not self.differenced and self.has("some derivatives", 0.1)
        self.hessians = not (self.differenced or self.partly_differenced) and self.has("hess", 0.2)

    def x_of(self, d):
        return (self.centre + d) * self.unit

    def d_of(self, x):
        return x / self.unit - self.centre

    def arguments(self, objective_calls=None, other_calls=None):
        """Keyword arguments for `minimize`. The two lists collect the points of all calls."""
        self.random = np.random.default_rng([self.seed, 1])
        objective_calls, other_calls = (
            [] if c is None else c for c in (objective_calls, other_calls)
        )
        factor, offset = np.array([self.f_unit]), self.f_offset
        fun, jac, hess = self._disguised(self.objective, factor, offset, objective_calls)
        arguments = {"fun": lambda x: fun(x)[0], "x0": self.x_of(self.start)}
        if not self.differenced:
            arguments["jac"] = lambda x: jac(x)[0]
        if self.hessians:
            arguments["hess"] = lambda x: hess(x, np.ones(1))
        lb, ub = self.x_of(self.lb), self.x_of(self.ub)
        if np.isfinite([lb, ub]).any():
            arguments["bounds"] = self.pick(Bounds(lb, ub), list(zip(lb, ub, strict=True)))
        arguments["constraints"] = [self._constraint(c, other_calls) for c in self.constraints]
        return arguments

    def _disguised(self, block, factor, offset, calls):
        """``factor * (block + offset)`` and its derivatives, as functions of x."""
        chain, unit, wall = factor[:, None] / self.unit, self.unit, block.wall

        def of_x(function):
            def called(x, *more):
                calls.append(x.copy())
                if len(calls) > MOST_CALLS:
                    raise TimeoutError
                d = self.d_of(x)
                with np.errstate(all="ignore"):
                    value = function(d, *more)
                    return value if wall is None or wall.dot(d) <= 1 else value * np.nan

            return called

        return (
            of_x(lambda d: factor * (block.value(d) + offset)),
            of_x(lambda d: chain * block.jacobian(d)),
            of_x(lambda d, v: block.hessian(d, v * factor) / np.outer(unit, unit)),
        )

    def _constraint(self, block, calls):
        random, count = self.random, len(block.slopes)
        factor = 10 ** random.uniform(-6, 6, count) if self.wild_rows else np.ones(count)
        equal = (block.lower == block.upper).all()
        forms = ["object"] + ["matrix"] * 2 * (block.shape is None)
        if not self.hessians and (equal or np.isinf(block.lower).all()):
            forms.append("dict")
        form = self.pick(*forms)
        factor *= -1 if form == "dict" else random.choice([-1, 1], count)
        offset = -block.upper if form == "dict" else random.normal(size=count)
        if form == "matrix":
            offset = block.slopes @ self.centre
        lb, ub = np.sort([factor * (block.lower + offset), factor * (block.upper + offset)], axis=0)
        if form == "matrix":
            matrix = factor[:, None] * block.slopes / self.unit
            return LinearConstraint(self.pick(matrix, matrix, csr_array(matrix)), lb, ub)
        fun, jac, hess = self._disguised(block, factor, offset, calls)
        given = {"jac": jac} | ({"hess": hess} if self.hessians else {})
        if self.differenced or (self.partly_differenced and self.pick(True, True, False)):
            given = {}
        if form == "dict":
            return {"type": "eq" if equal else "ineq", "fun": fun} | given
        return NonlinearConstraint(fun, lb, ub, **given)

    def is_solution(self, x):
        d = self.d_of(x)
        excess = [self.lb - d, d - self.ub, *(block.excess(d) for block in self.constraints)]
        if self.kind != "solvable" or not np.concatenate(excess).max() <= VIOLATION:
            return False
        if self.objective.value(d)[0] <= GAP:
            return True
        # Only a curved equality allows KKT points other than the global minimiser.
        return "curved equality" in self.traits and self.is_stationary(d)

    def is_stationary(self, d):
        normals = [np.zeros((1, self.n))]
        for block in (Rows(np.eye(self.n), self.lb, self.ub), *self.constraints):
            value, jacobian = block.value(d), block.jacobian(d)
            normals += [jacobian[value <= block.lower + GAP], -jacobian[value >= block.upper - GAP]]
        gradient = self.objective.jacobian(d)[0]
        # The small multiple of the identity keeps dependent normals from troubling nnls.
        normals = np.vstack(normals)
        matrix = np.vstack([normals.T, 1e-7 * np.eye(len(normals))])
        multipliers = nnls(matrix, np.r_[gradient, np.zeros(len(normals))], maxiter=1000)[0]
        residual = np.linalg.norm(gradient - multipliers @ normals)
        return residual <= STATIONARITY * max(1, np.linalg.norm(gradient))

    def worst_inequality(self, points):
        """The largest violation among the points, beyond rounding, of what must be kept."""
        # One at a time, as the method saw them: at the edge of a logarithm, rounding decides.
        worst = 0.0
        for d in self.d_of(points):
            size = 1 + np.abs(d).max() + np.abs(self.centre).max()
            for block in self.constraints:
                # Differences cannot help leaving rows that have no interior.
                if block.has_interior or not self.differenced:
                    excess = block.excess(d)[block.lower < block.upper].max(initial=0) / size
                    worst = np.inf if np.isnan(excess) else max(worst, excess)
        return worst if worst > ROUNDING else 0.0


@dataclass
class Judgement:
    seed: int
    method: str
    verdict: str
    breaches: list
    detail: str
    nfev: int = 0

    @property
    def is_forbidden(self):
        """Whether a promise was broken. An honest failure breaks none."""
        return self.verdict not in ("solved", "failed") or bool(self.breaches)

    def __str__(self):
        what = ", ".join([self.verdict, *self.breaches])
        return f"{self.seed} {self.method}: {what} ({self.detail}) [{Generated(self.seed)}]"


def judge(seed, method, options=None):
    """Run `method`, a callable for `minimize`, on one problem."""
    problem, name = Generated(seed), method.__name__
    objective_calls, other_calls = [], []
    arguments = problem.arguments(objective_calls, other_calls)
    options = {"maxiter": MOST_ITERATIONS} | (options or {})
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("error")
            result = minimize(method=method, options=options, **arguments)
    except TimeoutError:
        return Judgement(seed, name, "hung", [], f"over {MOST_CALLS} calls")
    except Exception as error:
        return Judgement(seed, name, "raised", [], repr(error))

    with np.errstate(all="ignore"):
        if result.success:
            verdict = "solved" if problem.is_solution(result.x) else "false success"
        else:
            right = {"infeasible": Stop.INFEASIBLE, "unbounded": Stop.UNBOUNDED}.get(problem.kind)
            verdict = "solved" if result.status == right else "failed"
        d = problem.d_of(result.x)
        violation = max((block.excess(d).max() for block in problem.constraints), default=0)
        detail = (
            f"{Stop(result.status).name}, nit {result.nit}, "
            f"gap {problem.objective.value(d)[0]:.1e}, violation {max(violation, 0):.1e}"
        )
        breaches = []
        points = np.reshape(objective_calls + other_calls, (-1, problem.n))
        if not ((problem.x_of(problem.lb) <= points) & (points <= problem.x_of(problem.ub))).all():
            breaches.append("left the bounds")
        keeps = name in FEASIBLE_METHODS and objective_calls
        if keeps and (worst := problem.worst_inequality(points[: len(objective_calls)])):
            breaches.append("infeasible call")
            detail += f", called {worst:.1e} outside"
    return Judgement(seed, name, verdict, breaches, detail, result.nfev)


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--count", type=int, default=1000, help="number of seeds")
    parser.add_argument("--first", type=int, default=0, help="the first seed")
    parser.add_argument("--methods", nargs="+", choices=METHODS, default=METHODS)
    parser.add_argument("--qp-solver", choices=["active-set", "cvxopt"], default="active-set")
    parser.add_argument("--jobs", type=int, default=1, help="number of processes")
    parser.add_argument("-v", "--verbose", action="store_true", help="list honest failures too")
    given = parser.parse_args()
    seeds = range(given.first, given.first + given.count)
    tallies, forbidden = [], 0
    with ProcessPoolExecutor(given.jobs) as pool:
        apply = partial(pool.map, chunksize=25) if given.jobs > 1 else map
        for name in given.methods:
            started, tally = time.perf_counter(), Counter()
            method, options = getattr(scipy_sqp_ext, name), {"qp_solver": given.qp_solver}
            for judgement in apply(partial(judge, method=method, options=options), seeds):
                tally.update([judgement.verdict, *judgement.breaches], nfev=judgement.nfev)
                forbidden += judgement.is_forbidden
                if judgement.is_forbidden or (given.verbose and judgement.verdict != "solved"):
                    print(judgement, flush=True)
            counts = ", ".join(f"{key} {tally[key]}" for key in (*VERDICTS, *BREACHES, "nfev"))
            tallies.append(f"{name}: {counts}, {time.perf_counter() - started:.0f} s")
    print(*tallies, sep="\n")
    return int(forbidden > 0)


if __name__ == "__main__":
    raise SystemExit(main())
