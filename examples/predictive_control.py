"""Model predictive control of a pendulum, with warm starts.

At each tick the controller plans twenty torques, applies the first, and plans again from the
state that it then measures. Successive problems differ little, so the Hessian model, multipliers
and working set of one are a good start for the next.
"""

import numpy as np
from scipy.optimize import minimize

from scipy_sqp_ext import sqp

HORIZON, TICK, MOST_TORQUE, EFFORT = 20, 0.15, 1.2, 0.05


def advance(angle, speed, torque):
    """The angle is measured from upright."""
    speed = speed + TICK * (np.sin(angle) + torque)
    return angle + TICK * speed, speed


def cost_and_gradient(torques, state):
    states = [state]
    for torque in torques:
        states.append(advance(*states[-1], torque))
    gradient, by_angle, by_speed = 2 * EFFORT * torques, 0.0, 0.0
    for k in reversed(range(HORIZON)):  # the adjoint of `advance`
        by_angle += 2 * states[k + 1][0]
        by_speed += 2 * states[k + 1][1] + TICK * by_angle
        gradient[k] += TICK * by_speed
        by_angle += TICK * np.cos(states[k][0]) * by_speed
    return np.sum(np.square(states[1:])) + EFFORT * torques @ torques, gradient


def control(warm, ticks=40):
    """Return the last state, and the iterations that all the plans took."""
    state, plan, result, iterations = (0.8, 0.0), np.zeros(HORIZON), None, 0
    for _ in range(ticks):
        result = minimize(
            cost_and_gradient,
            plan,
            args=(state,),
            jac=True,
            method=sqp,
            bounds=[(-MOST_TORQUE, MOST_TORQUE)] * HORIZON,
            options={"warm_start": result if warm else None},
        )
        if not result.success:
            raise RuntimeError(result.message)
        state, iterations = advance(*state, result.x[0]), iterations + result.nit
        plan = np.append(result.x[1:], 0)
    return state, iterations


runs = {"the last plan alone": control(warm=False), "a warm start": control(warm=True)}
for start, ((angle, _), iterations) in runs.items():
    print(f"From {start}: {iterations} iterations, final angle {angle:.4f}")
