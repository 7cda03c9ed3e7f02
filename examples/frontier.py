"""An efficient frontier: the greatest return at each level of risk, long only.

Each portfolio warm-starts the next. The shadow price of the limit on risk is the slope of the
frontier, so it comes without another solve.
"""

import numpy as np
from scipy.optimize import LinearConstraint, NonlinearConstraint, minimize

from scipy_sqp_ext import sqp

# A made-up market with three factors.
ASSETS = 30
random = np.random.default_rng(1)
loadings = random.normal(0.05, 0.06, (ASSETS, 3))
covariance = loadings @ loadings.T + np.diag(random.uniform(0.1, 0.3, ASSETS) ** 2)
returns = 0.02 + 0.3 * loadings.sum(axis=1) + random.normal(0, 0.01, ASSETS)


def risk(weights):
    return np.sqrt(weights @ covariance @ weights)


def problem(most_risk):
    return {
        "fun": lambda weights: -returns @ weights,
        "jac": lambda weights: -returns,
        "bounds": [(0, 0.2)] * ASSETS,
        "constraints": [
            LinearConstraint(np.ones(ASSETS), 1, 1),
            NonlinearConstraint(risk, -np.inf, most_risk, jac=lambda w: covariance @ w / risk(w)),
        ],
    }


frontier = {}
weights, result = np.full(ASSETS, 1 / ASSETS), None
print(" risk  return  slope  assets held  iterations")
for level in np.linspace(0.09, 0.16, 15):
    result = minimize(x0=weights, **problem(level), method=sqp, options={"warm_start": result})
    weights, frontier[level] = result.x, result
    slope, held = -result.shadow_prices[1][0], np.sum(weights > 1e-9)
    print(f"{level:5.1%} {-result.fun:7.2%} {slope:6.3f} {held:12d} {result.nit:11d}")
