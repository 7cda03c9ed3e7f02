"""The classic ten-bar truss: the lightest cantilever within limits on stress and deflection.

    4 ---- 2 ---- 0     Nodes 4 and 5 are fixed to a wall, and each bay has both diagonals.
        X  |   X  |     Nodes 1 and 3 each carry 100 kips.
    5 ---- 3 ---- 1

`fsqp` keeps every iterate within the limits, so a run that is cut short still gives a safe
design. No derivatives are needed. Units are inches, kips and pounds.
"""

import numpy as np
from scipy.optimize import NonlinearConstraint, minimize

from scipy_sqp_ext import fsqp, report

NODES = 360.0 * np.array([(2, 1), (2, 0), (1, 1), (1, 0), (0, 1), (0, 0)])
BARS = [(4, 2), (2, 0), (5, 3), (3, 1), (2, 3), (0, 1), (4, 3), (5, 2), (2, 1), (3, 0)]
LOADS = np.array([0, 0, 0, -100, 0, 0, 0, -100])  # across and up, at nodes 0 to 3
MODULUS, DENSITY = 1e4, 0.1

lengths = np.array([np.linalg.norm(NODES[j] - NODES[i]) for i, j in BARS])
strain = np.zeros((len(BARS), len(NODES), 2))  # of each bar, per movement of each node
for bar, (i, j) in enumerate(BARS):
    strain[bar, j] = (NODES[j] - NODES[i]) / lengths[bar] ** 2
    strain[bar, i] = -strain[bar, j]
strain = strain[:, :4].reshape(len(BARS), -1)


def weight(areas):
    return DENSITY * lengths @ areas


def deflections(areas):
    stiffness = strain.T * (MODULUS * areas * lengths) @ strain
    return np.linalg.solve(stiffness, LOADS)


def stresses(areas):
    return MODULUS * strain @ deflections(areas)


designs = []
result = minimize(
    weight,
    np.full(len(BARS), 25.0),
    method=fsqp,
    bounds=[(0.1, None)] * len(BARS),
    constraints=[NonlinearConstraint(stresses, -25, 25), NonlinearConstraint(deflections, -2, 2)],
    callback=designs.append,
)
print(report(result))
print("\nAreas:", result.x.round(2))
print(f"Greatest deflection of any iterate: {max(abs(deflections(x)).max() for x in designs):.6f}")
