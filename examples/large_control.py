"""The cheapest way to stop a swinging pendulum, on a fine grid: 15,000 variables.

The angle, the speed and the torque at each time are all variables, and the equations of motion
are the constraints. Each touches a few variables, so the Jacobian is a sparse matrix. No Hessian
is given: the method finds its pattern, and differences it with a few gradients an iteration.
"""

import numpy as np
from scipy import sparse
from scipy.optimize import Bounds, NonlinearConstraint, minimize

from scipy_sqp_ext import sqp

DURATION, FIRST_ANGLE, MOST_TORQUE = 8.0, 1.5, 0.35


def problem(times):
    """The arguments of `minimize`, by the trapezoidal rule at this many times."""
    h, shape = DURATION / (times - 1), (times - 1, times)
    change = sparse.diags_array([-1.0, 1.0], offsets=[0, 1], shape=shape)
    integral = sparse.diags_array([h / 2, h / 2], offsets=[0, 1], shape=shape)
    weights = np.concatenate([np.zeros(2 * times), integral.sum(axis=0)])

    def defects(z):
        angle, speed, torque = z.reshape(3, times)
        push = torque - np.sin(angle)
        return np.append(change @ angle - integral @ speed, change @ speed - integral @ push)

    def jacobian(z):
        gravity = integral * np.cos(z[:times])
        return sparse.block_array([[change, -integral, None], [gravity, change, -integral]])

    upper = np.repeat([np.inf, np.inf, MOST_TORQUE], times)
    lower = -upper
    ends = [0, times - 1, times, 2 * times - 1]  # of the angle, and of the speed
    lower[ends] = upper[ends] = FIRST_ANGLE, 0, 0, 0
    return {
        "fun": lambda z: weights @ z**2,
        "jac": lambda z: 2 * weights * z,
        "x0": np.zeros(3 * times),
        "bounds": Bounds(lower, upper),
        "constraints": NonlinearConstraint(defects, 0, 0, jac=jacobian),
    }


result = minimize(**problem(5000), method=sqp)
torque = result.x.reshape(3, -1)[2]
print(f"{result.message}, in {result.nit} iterations and {result.njev} gradients")
saturated = np.mean(abs(torque) > 0.999 * MOST_TORQUE)
print(f"Effort {result.fun:.5f}, at full torque {saturated:.0%} of the time")
