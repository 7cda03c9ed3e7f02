"""IPOPT, through cyipopt, as a `method=` that the harness can compare with.

    python -m scipy_sqp_ext.testing compare sqp asv_benchmarks.ipopt:ipopt

It needs first derivatives and constraint objects, as the harness's problems have.
"""

from types import SimpleNamespace

import numpy as np
from scipy import sparse
from scipy.optimize import Bounds, LinearConstraint, NonlinearConstraint, OptimizeResult

SOLVED = (0, 1)  # to the tolerance, or to IPOPT's acceptable one


def as_nonlinear(constraint, n):
    if not isinstance(constraint, LinearConstraint):
        return constraint
    A, flat = constraint.A, sparse.csr_array((n, n))
    return NonlinearConstraint(A.dot, constraint.lb, constraint.ub, lambda x: A, lambda x, v: flat)


def pattern(matrices):
    """Where any of these matrices has an entry."""
    return sum(abs(sparse.csr_array(matrix)) for matrix in matrices).nonzero()


def picked(matrix, where):
    return np.asarray(matrix[where]).ravel() if len(where[0]) else np.zeros(0)


def ipopt(fun, x0, jac, hess=None, bounds=None, constraints=(), maxiter=3000, **_):
    import cyipopt

    n, box = x0.size, bounds or Bounds()
    lb, ub = np.broadcast_to(box.lb, n), np.broadcast_to(box.ub, n)
    parts = [as_nonlinear(constraint, n) for constraint in np.ravel(constraints)]
    sizes = [np.size(part.fun(x0)) for part in parts]

    def side_by_side(values):
        return np.concatenate([[], *map(np.broadcast_to, values, sizes)])

    def jacobian(x):
        blocks = [part.jac(x) for part in parts]
        if any(map(sparse.issparse, blocks)):
            return sparse.vstack([sparse.csr_array(block) for block in blocks], format="csr")
        return np.vstack([np.zeros((0, n)), *blocks])

    def hessian(x, multipliers, weight):
        shares = np.split(multipliers, np.cumsum(sizes))
        terms = [weight * hess(x), *(p.hess(x, v) for p, v in zip(parts, shares, strict=False))]
        return sum(map(sparse.csr_array, terms))

    # An entry that is zero at the start is seldom zero beside it too.
    random = np.random.default_rng(0)
    places = x0, np.clip(x0 + 1e-2 * random.uniform(-1, 1, n), lb, ub)
    first = jacobian(x0)
    slopes = (
        pattern(map(jacobian, places)) if sparse.issparse(first) else np.ones_like(first).nonzero()
    )
    model = SimpleNamespace(
        objective=fun,
        gradient=jac,
        constraints=lambda x: side_by_side([np.ravel(part.fun(x)) for part in parts]),
        jacobian=lambda x: picked(jacobian(x), slopes),
        jacobianstructure=lambda: slopes,
    )
    is_exact = callable(hess) and all(callable(part.hess) for part in parts)
    if is_exact:
        weights = random.uniform(1, 2, sum(sizes))
        curvatures = pattern(sparse.tril(hessian(x, weights, 1.0)) for x in places)
        model.hessian = lambda *arguments: picked(hessian(*arguments), curvatures)
        model.hessianstructure = lambda: curvatures

    limits = (side_by_side([getattr(part, side) for part in parts]) for side in ("lb", "ub"))
    solver = cyipopt.Problem(n, sum(sizes), model, lb, ub, *limits)
    settings = {"print_level": 0, "sb": "yes", "max_iter": maxiter}
    settings["hessian_approximation"] = "exact" if is_exact else "limited-memory"
    for name, value in settings.items():
        solver.add_option(name, value)
    x, facts = solver.solve(x0)
    return OptimizeResult(x=x, fun=facts["obj_val"], success=facts["status"] in SOLVED)
