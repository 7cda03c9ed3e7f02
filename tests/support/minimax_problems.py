"""Classic minimax problems, with the optima that Luksan and Vlcek (2000) collect."""

import numpy as np


def cb2(x):
    return [x[0] ** 2 + x[1] ** 4, (2 - x[0]) ** 2 + (2 - x[1]) ** 2, 2 * np.exp(x[1] - x[0])]


def wolfe(x):
    ratio, rest = 10 * x[0] / (x[0] + 0.1), 2 * x[1] ** 2
    return np.array([x[0] + ratio + rest, -x[0] + ratio + rest, x[0] - ratio + rest]) / 2


def rosen_suzuki(x):
    f = x @ x + x[2] ** 2 - x @ [5, 5, 21, -7]
    g = np.array([[1, 1, 1, 1], [1, 2, 1, 2], [2, 1, 1, 0]]) @ x**2 - [8, 10, 5]
    g += np.array([[1, -1, 1, -1], [-1, 0, 0, -1], [2, -1, 0, -1]]) @ x
    return f + 10 * np.append(0, g)


def wong_1(x):
    a, b, c, d, e, f, g = x
    objective = (a - 10) ** 2 + 5 * (b - 12) ** 2 + c**4 + 3 * (d - 11) ** 2 + 10 * e**6
    objective += 7 * f**2 + g**4 - 4 * f * g - 10 * f - 8 * g
    rows = [
        0,
        2 * a**2 + 3 * b**4 + c + 4 * d**2 + 5 * e - 127,
        7 * a + 3 * b + 10 * c**2 + d - e - 282,
        23 * a + b**2 + 6 * f**2 - 8 * g - 196,
        4 * a**2 + b**2 - 3 * a * b + 2 * c**2 + 5 * f - 11 * g,
    ]
    return objective + 10 * np.array(rows)


def bard(x):
    y = [0.14, 0.18, 0.22, 0.25, 0.29, 0.32, 0.35, 0.39, 0.37, 0.58, 0.73, 0.96, 1.34, 2.10, 4.39]
    u = np.arange(1, 16)
    return y - x[0] - u / ((16 - u) * x[1] + np.minimum(u, 16 - u) * x[2])


def davidon_2(x):
    t = np.arange(1, 21) / 5
    return (x[0] + t * x[1] - np.exp(t)) ** 2 + (x[2] + x[3] * np.sin(t) - np.cos(t)) ** 2


def rational_exp(x):
    t = np.linspace(-1, 1, 21)
    return (x[0] + x[1] * t) / (1 + t * (x[2] + t * (x[3] + t * x[4]))) - np.exp(t)


def oet5(x):
    t = np.linspace(0.25, 1, 21)
    return x[3] - (x[0] * t**2 + x[1] * t + x[2]) ** 2 - np.sqrt(t)


def polak_1(x):
    return np.exp(x[0] ** 2 / 1000 + (x[1] + np.array([-1, 1])) ** 2)


# The function, the start, whether magnitudes count, and the optimum.
CLASSICS = {
    "CB2": (cb2, [2, 2], False, 1.9522245),
    "WF": (wolfe, [3, 1], False, 0),
    "Rosen-Suzuki": (rosen_suzuki, [0, 0, 0, 0], False, -44),
    "Wong 1": (wong_1, [1, 2, 0, 4, 0, 1, 1], False, 680.63006),
    "Bard": (bard, [1, 1, 1], True, 0.050816327),
    "Davidon 2": (davidon_2, [25, 5, -5, -1], True, 115.70644),
    "EXP": (rational_exp, [0.5, 0, 0, 0, 0], True, 0.12237125e-3),
    "OET5": (oet5, [1, 1, 1, 1], True, 0.26359735e-2),
    "Polak 1": (polak_1, [50, 0.05], False, np.e),
}
