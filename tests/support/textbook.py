"""The five algorithms in their papers' own dense formulas, to compare iterates with.

Each yields x at every iteration. None has a test for stopping, nor any care for rounding.
"""

from itertools import count

import numpy as np
from numpy.linalg import norm, solve
from scipy.optimize import LinearConstraint, NonlinearConstraint

from scipy_sqp_ext import solve_qp


class Model:
    """A problem without bounds, as min f subject to g <= 0, with equality in the rows `equal`.

    An equality is signed so that it starts with g <= 0.
    """

    def __init__(self, problem):
        assert problem.bounds is None
        self.x0, self.f, self.df, self.rows = problem.x0, problem.fun, problem.jac, []
        curved, limits = [], []
        for row in problem.constraints:
            is_linear = isinstance(row, LinearConstraint)
            if is_linear:
                row = NonlinearConstraint(row.A.dot, row.lb, row.ub, lambda _, A=row.A: A)
            size = np.size(row.fun(self.x0))
            self.rows.append(row)
            curved += [not is_linear] * size
            limits.append([np.broadcast_to(limit, size) for limit in (row.lb, row.ub)])
        lower, upper = np.hstack(limits)
        self.curved, self.equal = np.array(curved), lower == upper
        self.limit, self.sign = np.where(np.isfinite(lower), lower, upper), 1
        self.sign = np.where(np.where(self.equal, self.g(self.x0) > 0, np.isfinite(lower)), -1, 1)

    def g(self, x):
        return self.sign * (np.hstack([row.fun(x) for row in self.rows]) - self.limit)

    def dg(self, x):
        return self.sign[:, None] * np.vstack([row.jac(x) for row in self.rows])

    def at(self, x):
        return self.f(x), self.df(x), self.g(x), self.dg(x)

    def bfgs(self, H, x, new, u, threshold=0.2, rescales=False):
        """Powell's update, for the multipliers u."""
        s, y = new - x, self.df(new) - self.df(x) + u @ (self.dg(new) - self.dg(x))
        if rescales and s @ y > 0:
            H = s @ y / (s @ s) * H
        Hs = H @ s
        if s @ y < threshold * s @ Hs:
            theta = (1 - threshold) * s @ Hs / (s @ Hs - s @ y)
            y = theta * y + (1 - theta) * Hs
        return H - np.outer(Hs, Hs) / (s @ Hs) + np.outer(y, y) / (s @ y)


def qp(H, gradient, A, b, equal=False, box=np.inf):
    """The minimiser subject to A d <= b, and the multipliers, which are then nonnegative."""
    bounds = np.negative(box), box
    result = solve_qp(H, gradient, A, np.where(equal, b, -np.inf), b, bounds=bounds)
    assert result.success, result.message
    return result.x, -result.multipliers


def equality_qp(H, gradient, A, b):
    kkt = np.block([[H, A.T], [A, np.zeros((len(A), len(A)))]])
    return np.split(solve(kkt, np.append(-gradient, b)), [len(H)])


def lawrence_tits(model, alpha=0.1, beta=0.5, tau=2.5, epsilon_l=3e-4):
    x, H, curved = model.x0, np.eye(model.x0.size), model.curved
    C, eta, n = 1.0 * curved, 0.01 * curved, x.size
    while True:
        f, df, g, G = model.at(x)
        A = np.column_stack([np.vstack([df, G]), -np.append(1, eta)])
        z, u = qp(np.pad(H, (0, 1)), np.eye(n + 1)[n], A, np.append(0, -g))
        d, mu, lam = z[:n], u[0], u[1:]

        active, d_c = (A @ z)[1:] + g > -1.5e-8, 0
        if curved[active].any():
            push = min(0.01 * norm(d), norm(d) ** tau) * curved
            d_c = equality_qp(H, df + H @ d, G[active], -(model.g(x + d) + push)[active])[0]
            d_c *= norm(d_c) <= norm(d)

        offenders, has_risen, order = np.zeros(g.size, bool), False, np.flatnonzero(curved)
        for t in (beta**k for k in count()):
            new = x + t * d + t * t * d_c
            violated = model.g(new) > np.where(curved, 0, 1e-12)
            if violated[~curved].any():
                continue
            if violated.any():
                order = np.roll(order, -violated[order].argmax())
                offenders[order[0]] = True
            elif model.f(new) <= f + alpha * t * df @ d:
                break
            else:
                has_risen = True

        H, x, length = model.bfgs(H, x, new, lam / mu), new, min(norm(d), epsilon_l)
        C = np.where(offenders, 10 * C, C / 10 if has_risen else C).clip(1e-3, 1e3) * curved
        if length < epsilon_l:
            d0, u = equality_qp(H, model.df(x), model.dg(x)[lam > 0], -model.g(x)[lam > 0])
            if norm(d0) <= 10 * epsilon_l and (u >= 0).all():
                length = norm(d0)
        eta = C * length**2
        yield x


def equality_qp_paper(model, sigma=0.9, alpha=0.1, tau=2.5, xi=0.5, delta=2.1):
    x, H, c, equal = model.x0, np.eye(model.x0.size), 0, model.equal

    def passes(new, decrease):
        if (model.g(new) > 0).any():
            return False
        return model.f(new) - c * model.g(new) @ equal <= f - c * g @ equal + alpha * decrease

    while True:
        f, df, g, G = model.at(x)
        B = solve(G @ G.T + np.diag(g * g * ~equal), G)
        pi = -B @ df
        if equal.any() and c < (needed := abs(pi[equal]).max() + 1):
            c = max(needed, c + 0.1)
        pi_c, dF = pi + c * equal, df - c * equal @ G

        J, u = equal | (g >= -sigma * abs(pi_c)), np.zeros(g.size)
        d0, u[J] = equality_qp(H, dF, G[J], -(g + pi_c.clip(max=0))[J])
        d = d0 - B.T @ (norm(d0) ** tau + model.g(x + d0) * J)
        if not (
            dF @ d0 <= -xi * max(norm(d0), norm(d)) ** delta
            and norm(H @ d0) <= xi * norm(d0) ** 0.5
            and u.min() >= -xi * norm(d0)
            and passes(x + d, dF @ d0)
        ):
            projected = df - G.T @ B @ df
            omega = np.where(equal, -pi_c * g, np.maximum(-pi, pi * g * g)).sum()
            rho = (projected @ projected + omega) / (1 + 2 * abs(pi_c.sum()))
            d = rho * (B.T @ (np.where(equal, -g, np.where(pi >= 0, g * g, -1)) - rho) - projected)
            while not passes(x + d, dF @ d):
                d /= 2
            u = pi_c
        H, x = model.bfgs(H, x, x + d, u - c * equal), x + d
        yield x


def boggs_tolle_kearsley(model, d=1):
    x, H, g = model.x0, np.eye(model.x0.size), model.g(model.x0)
    z, eta = np.where(model.equal, 0, np.where(g < 0, -g, 1)), 2 * g @ g

    def frozen_at(x, z):
        G = model.dg(x)
        A = G @ G.T + np.diag(z)
        lambda_bar = -solve(A, G @ model.df(x))

        def psi(x, z):
            c = model.g(x) + z
            return model.f(x) + lambda_bar @ c + c @ solve(A, c) / d

        return psi

    def infeasibility(x, z):
        return norm(model.g(x) + z)

    def lowering(merit, longest=1):
        lengths = longest * 0.5 ** np.arange(10)
        return next((a for a in lengths if merit(x + a * delta, z + a * q) < merit(x, z)), None)

    for k in count():
        _, df, g, G = model.at(x)
        delta, lam = qp(H, df, G, -g, model.equal)
        q, psi = -(G @ delta + g + z), frozen_at(x, z)
        a = lowering(psi) or lowering(infeasibility)
        if infeasibility(x, z) > eta:
            a = lowering(infeasibility, a) or a
        new = x + a * delta, z + a * q
        if frozen_at(*new)(*new) > psi(x, z):
            eta = infeasibility(x, z) / 2
        H, (x, z) = model.bfgs(H, x, new[0], lam, threshold=0.1, rescales=k == 0), new
        yield x


def burke_han(model, sigma=1, beta=2, mu=0.1):
    """In the 2-norm. H is updated with the last multipliers of a QP that had r = 0."""
    x, H, alpha, equal = model.x0, np.eye(model.x0.size), 1, model.equal
    n, m, u = x.size, equal.size, np.zeros(equal.size)

    def phi(g):
        return norm(np.where(equal, g, g.clip(0)))

    while True:
        f, df, g, G = model.at(x)
        of_z, box = np.diag([0.0] * n + [1] * m), [sigma] * n + [np.inf] * m
        r = qp(of_z, np.zeros(n + m), np.hstack([G, -np.eye(m)]), -g, equal, box)[0][n:]
        d, lam = qp(H, df, G, r - g, equal, beta)
        Delta, u = norm(r) - phi(g), lam if norm(r) < 1e-12 else u
        if Delta < -1e-12 and df @ d + alpha * Delta > -d @ H @ d:
            alpha = max((df @ d + d @ H @ d) / -Delta, 2 * alpha)
        for t in (0.5**k for k in count()):
            change = model.f(x + t * d) - f + alpha * (phi(model.g(x + t * d)) - phi(g))
            if change <= mu * t * (df @ d + alpha * Delta):
                break
        H, x = model.bfgs(H, x, x + t * d, u), x + t * d
        yield x


def murray_prieto(model, sigma=1e-4, eta=0.4):
    """With complete solves, and c = -g."""
    x, H, rho, lam = model.x0, np.eye(model.x0.size), 0, np.zeros(model.equal.size)

    def phi(a):
        """The merit function along the step, and its slope."""
        f, df, g, G = model.at(x + a * p)
        gap, weights = -g - s - a * q, lam + a * xi
        slope = df @ p - xi @ gap + (rho * gap - weights) @ (-G @ p - q)
        return f - weights @ gap + rho * gap @ gap / 2, slope

    while True:
        _, df, g, G = model.at(x)
        s = (-g - (lam / rho if rho else 0)).clip(0) * ~model.equal
        p, mu = qp(H, df, G, -g, model.equal)
        xi, q, gap = mu - lam, -G @ p - g - s, -g - s
        if phi(0)[1] > -p @ H @ p / 2:
            beta = max(0, df @ p + p @ H @ p / 2 + mu @ gap) / abs(gap).sum()
            rho = max(norm(2 * lam - 2 * mu + beta * np.sign(gap)) / norm(gap), 2 * rho)
        (start, slope), low, high, a = phi(0), 0, 1, 1
        while True:
            if phi(a)[0] > start + sigma * a * slope:
                high = a
            elif a == 1 or phi(a)[1] >= eta * slope:
                break
            else:
                low = a
            a = (low + high) / 2
        H, x, lam = model.bfgs(H, x, x + a * p, mu), x + a * p, lam + a * xi
        yield x
