"""Write the sample checkpoint that every release must be able to resume from.

    python tests/data/make_checkpoint.py

Run it once for each new version of the format, and never replace a released version's file.
"""

from pathlib import Path

from scipy.optimize import LinearConstraint, NonlinearConstraint, minimize

from scipy_sqp_ext import fsqp
from scipy_sqp_ext.interface.checkpoint.archive import VERSION

ITERATIONS = 3
# Hock and Schittkowski's problem 71 with a slack linear row. The files depend on it as it is.
PROBLEM = {
    "fun": lambda x: x[0] * x[3] * (x[0] + x[1] + x[2]) + x[2],
    "x0": [1, 5, 5, 1],
    "bounds": [(1, 5)] * 4,
    "constraints": [
        {"type": "ineq", "fun": lambda x: x[0] * x[1] * x[2] * x[3] - 25},
        NonlinearConstraint(lambda x: x @ x, 40, 40, jac=lambda x: 2 * x),
        LinearConstraint([1, 1, 1, 1], ub=20),
    ],
    "method": fsqp,
}

if __name__ == "__main__":
    path = Path(__file__).with_name(f"checkpoint-{VERSION}.npz")
    path.unlink(missing_ok=True)
    minimize(**PROBLEM, options={"checkpoint": path, "maxiter": ITERATIONS, "history": True})
