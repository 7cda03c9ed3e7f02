"""What a second worker gains on a slow function."""

import time

import numpy as np
from scipy.optimize import minimize

from .common import LEADING_METHODS, QUICK, best_times, need, unit

VARIABLES, SECONDS_PER_CALL = (4, 0.0) if QUICK else (20, 0.05)
CENTRE = np.linspace(-1, 1, VARIABLES)


def slow(x):
    """It sleeps, so the figure does not depend on how many cores are free."""
    time.sleep(SECONDS_PER_CALL)
    return np.sum((x - CENTRE) ** 2)


class TwoWorkers:
    """A whole solve, the start of the processes included. Below 0.59 is 1.7 times the speed."""

    params = (LEADING_METHODS,)
    param_names = ("method",)

    def setup(self, method):
        self.method = need("scipy_sqp_ext", method)

    def solve(self, workers):
        bounds, options = [(0, 2)] * VARIABLES, {"workers": workers}
        x = minimize(slow, np.ones(VARIABLES), method=self.method, bounds=bounds, options=options).x
        np.testing.assert_allclose(x, CENTRE.clip(0), atol=1e-5)

    @unit("times one worker")
    def track_time_ratio(self, _):
        one, two = best_times(lambda: self.solve(1), lambda: self.solve(2))
        return two / one
