"""An equiripple low-pass filter with a null at the mains frequency, which Remez cannot impose."""

import numpy as np
from scipy.optimize import LinearConstraint

from scipy_sqp_ext import minimax

RATE, PASS, STOP, HUM, TAPS = 200, 30, 42, 50, 31  # in hertz, but for the number of taps


def cosines(frequencies):
    """The response of a symmetric filter is these times its coefficients."""
    return np.cos(2 * np.pi / RATE * np.outer(frequencies, np.arange(TAPS // 2 + 1)))


grid = np.append(np.linspace(0, PASS, 300), np.linspace(STOP, RATE / 2, 600))
basis, wanted = cosines(grid), grid <= PASS
result = minimax(
    lambda a: basis @ a - wanted,
    np.zeros(TAPS // 2 + 1),
    jac=lambda a: basis,
    constraints=LinearConstraint(cosines([HUM]), 0, 0),
    absolute=True,
)
taps = np.concatenate([result.x[:0:-1] / 2, result.x[:1], result.x[1:] / 2])

print(result.message)
print(f"The ripple is {result.fun:.5f}, or {20 * np.log10(result.fun):.1f} dB.")
print("It is reached at these frequencies:", grid[result.active].round(1))
