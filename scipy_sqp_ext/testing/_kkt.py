"""The optimality conditions at a point. Nothing here is shared with the solvers."""

import numpy as np
from scipy import sparse
from scipy.linalg import null_space
from scipy.optimize import lsq_linear
from scipy.sparse.linalg import splu

from ._derivatives import differences, gradient, jacobian, rows
from ._problem import Array, Problem, box

NEARLY_ACTIVE = 1e-2  # A side farther off than this is not offered a multiplier.
SIDES_PER_VARIABLE = 50  # Nor are more than this many, the nearest first.
ON_BOUND, ROUNDING = 1e-6, 1e-12
NUDGE = 1e-4  # At a tolerance of 1e-4, forgives the gradient due to an error of 1e-8 in x.
MOST_EXCHANGES, RIDGE = 30, 1e-16  # For the sparse fit, whose normals may be dependent.


def _finite_norms(vectors: Array) -> Array:
    if sparse.issparse(vectors):
        finite = abs(sparse.csr_array(vectors))
        finite.data[~np.isfinite(finite.data)] = 0
        return finite.max(axis=1).toarray().ravel()
    return np.abs(np.where(np.isfinite(vectors), vectors, 0)).max(axis=-1)


class Conditions:
    """The violation at x, and the multipliers that best meet the KKT conditions there.

    The variables are divided by max(1, |x|), and each function by the size of its gradient.
    The gap to a side of a constraint is then a distance, negative outside, whatever its units.
    """

    def __init__(self, problem: Problem, x: Array, start: Array) -> None:
        self.problem, self.x, self.sizes = problem, x, np.maximum(1, np.abs(x))
        values, lower, upper = rows(problem, x)
        slopes = jacobian(problem, x) * self.sizes
        if is_sparse := sparse.issparse(slopes):
            slopes = sparse.csr_array(slopes)
        # Where a gradient vanishes, as that of x^2 = 0 does, the one at the start stands in.
        at_start = _finite_norms(jacobian(problem, start))
        scales = np.maximum(_finite_norms(slopes), np.where(at_start > 0, at_start.clip(max=1), 1))
        gaps = np.append(values - lower, upper - values) / np.tile(scales, 2)
        gaps[np.isinf(np.append(lower, upper))] = np.inf
        self.violation = np.inf if np.isnan(gaps).any() else max(0.0, -float(gaps.min()))

        usable = np.tile(np.isfinite(slopes @ np.zeros(x.size)), 2) & (np.abs(gaps) < np.inf)
        # An equality has one multiplier of either sign, kept on its lower side.
        equal = (lower == upper) & (np.arange(values.size) >= x.size)
        usable[values.size :] &= ~equal
        gaps[: values.size][equal] = 0
        sides = np.flatnonzero(usable & (gaps <= NEARLY_ACTIVE))
        sides = sides[np.argsort(gaps[sides])[: SIDES_PER_VARIABLE * x.size]]
        self.rows, self.gaps = sides % values.size, gaps[sides].clip(min=0)
        self.floors = np.where(equal[self.rows], -np.inf, 0)
        self.factors = np.where(sides < values.size, 1, -1) / scales[self.rows]
        self.normals = self.factors[:, None] * slopes[self.rows]

        at_x = gradient(problem, x)
        self.scale = self._gradient_scale(at_x, start)
        fit = self._fit_sparse if is_sparse else self._fit
        self.multipliers, self.residual = fit(at_x * self.sizes / self.scale)
        self.optimality = float(np.abs(self.residual).max())

    def _gradient_scale(self, at_x: Array, start: Array) -> float:
        """Return the size against which the gradient of the Lagrangian counts as small.

        The gradient's own size fails where it vanishes. Its size at the start then covers an
        objective in small units, and its rate of change one in large units.
        """
        lower, upper = box(self.problem)
        inward = np.where(upper - self.x > self.x - lower, 1, -1)
        nudged = (self.x + inward * NUDGE * self.sizes).clip(lower, upper)
        change = gradient(self.problem, nudged) - at_x
        at_start = min(1, _finite_norms(gradient(self.problem, start)) or 1)
        return float(max(at_start, *_finite_norms(np.array([at_x, change]) * self.sizes)))

    def _fit(self, slope: Array) -> tuple[Array, Array]:
        """Fit u >= floors to normals' u = slope and gaps' u = 0. Return u and the residual."""
        system, target = np.vstack([self.normals.T, self.gaps]), np.append(slope, 0)
        u = np.zeros(self.gaps.size)
        if not np.isfinite(slope).all():
            return u, np.full(target.size, np.inf)
        # A bound that x is on absorbs any residual of the right sign. So its variable can stay
        # out of the fit, whose cost grows steeply with size, until the sign turns out wrong.
        pinned = (self.rows < slope.size) & (self.gaps <= ON_BOUND)
        while True:
            variables, signs = self.rows[pinned], np.sign(self.factors[pinned])
            fitted = np.delete(np.arange(target.size), variables)
            u[:] = 0
            if not pinned.all():
                part, floors = system[np.ix_(fitted, ~pinned)], self.floors[~pinned]
                u[~pinned] = lsq_linear(part, target[fitted], (floors, np.inf), "bvls").x
            u[pinned] = (signs * (target - system @ u)[variables]).clip(min=0)
            residual = target - system @ u
            wrong = variables[np.abs(residual[variables]) > ROUNDING]
            if not wrong.size:
                return u, residual
            pinned &= ~np.isin(self.rows, wrong)

    def _fit_sparse(self, slope: Array) -> tuple[Array, Array]:
        """The same by exchanging sides in blocks. A poor fit can only overstate the residual."""
        n, u = slope.size, np.zeros(self.gaps.size)
        if not np.isfinite(slope).all():
            return u, np.full(n + 1, np.inf)
        normals, is_used = sparse.csr_array(self.normals), np.ones(u.size, bool)
        fits = [(u, np.append(slope, 0))]
        for _ in range(MOST_EXCHANGES):
            part, ridge = normals[is_used], sparse.diags_array(-(self.gaps[is_used] ** 2) - RIDGE)
            system = sparse.block_array(
                [[sparse.eye_array(n), part.T], [part, ridge]], format="csc"
            )
            u = np.zeros(u.size)
            residual, u[is_used] = np.split(splu(system).solve(np.append(slope, u[is_used])), [n])
            is_wanted = np.where(is_used, u >= self.floors, normals @ residual > ROUNDING)
            u = np.maximum(u, self.floors)
            fits.append((u, np.append(slope - u @ normals, -self.gaps @ u)))
            fits = [min(fits, key=lambda fit: np.abs(fit[1]).max())]
            if np.array_equal(is_wanted, is_used):
                break
            is_used = is_wanted
        return fits[0]

    def remaining_decrease(self) -> float:
        """Estimate how much lower f can go nearby; infinite unless a strict minimum is near.

        It is the gain from closing the gaps, plus that of a Newton step along the active
        constraints. A stiff problem can have a sizeable residual where this is negligible.
        """
        problem, weights = self.problem, self.multipliers * self.factors

        def lagrangian_gradient(x: Array) -> Array:
            return gradient(problem, x) / self.scale - weights @ jacobian(problem, x)[self.rows]

        hessian = differences(lagrangian_gradient, self.x, *box(problem))
        hessian = self.sizes[:, None] * (hessian + hessian.T) / 2 * self.sizes
        if not (np.isfinite(hessian).all() and np.isfinite(self.residual).all()):
            return np.inf
        active, slope = self.normals[self.multipliers > self.floors], self.residual[:-1]
        tangents = null_space(active) if active.size else np.eye(slope.size)
        curvatures, axes = np.linalg.eigh(tangents.T @ hessian @ tangents)
        if (curvatures <= 0).any():
            return np.inf
        along = slope @ tangents
        across = np.abs(slope - tangents @ along).sum()
        newton = ((along @ axes) ** 2 / curvatures).sum() / 2
        return float(self.scale * (self.multipliers @ self.gaps + across + newton))
