"""solve_qp by itself, cold and warm, beside quadprog and DAQP."""

import functools
import math
from typing import NamedTuple

import numpy as np

from .common import QUICK, Case, Timed, best_times, need, unit

TOLERANCE = 1e-6


class QP(NamedTuple):
    """`lower` and `upper` limit the variables, then the rows. `x` is the solution."""

    hessian: np.ndarray
    gradient: np.ndarray
    rows: np.ndarray
    lower: np.ndarray
    upper: np.ndarray
    x: np.ndarray

    def is_solved_by(self, x):
        return np.abs(x - self.x).max() <= TOLERANCE * max(1, np.abs(self.x).max())


def random_qp(n, seed):
    """A dense QP with n bounds and n rows, built around a solution where n / 2 are active."""
    rng = np.random.default_rng([n, seed])
    root, rows = rng.standard_normal((2, n, n)) / math.sqrt(n)
    hessian, x = root @ root.T + 0.1 * np.eye(n), rng.standard_normal(n)
    sides = rng.choice([-1, 1], 2 * n) * (rng.permutation(2 * n) < n // 2)
    multipliers, values = sides * rng.uniform(0.1, 1, 2 * n), np.append(x, rows @ x)
    lower = values - (sides != 1) * rng.uniform(0.1, 1, 2 * n)
    upper = values + (sides != -1) * rng.uniform(0.1, 1, 2 * n)
    gradient = multipliers[:n] + multipliers[n:] @ rows - hessian @ x
    return QP(hessian, gradient, rows, lower, upper, x)


@functools.cache  # asv repeats setup before every sample.
def recorded_qps(problem):
    """The QPs that `sqp` solves on a problem, in order."""
    case, solver, qps = Case(problem, "sqp"), need("scipy_sqp_ext", "ActiveSetSolver")(), []

    class Recorder:
        def solve(self, qp, working_set=None):
            solution = solver.solve(qp, working_set)
            # The subproblems of restoration have more variables, and are not part of the run.
            if solution.solved and qp.gradient.size == case.problem.n:
                data = qp.hessian, qp.gradient, qp.rows, qp.lower, qp.upper, solution.x
                qps.append(QP(*map(np.array, data)))
            return solution

    case.options["qp_solver"] = Recorder()
    case()
    case.check()
    return [qp for qp in qps if qp.rows.shape == qps[-1].rows.shape]


# Each of these puts the QPs in a solver's own form, and returns the call to time.


def with_solve_qp(qps, warm=False):
    solve_qp, n = need("scipy_sqp_ext", "solve_qp"), qps[0].x.size
    calls = [((*qp[:3], qp.lower[n:], qp.upper[n:]), (qp.lower[:n], qp.upper[:n])) for qp in qps]

    def run():
        answers, result = [], None
        for arguments, bounds in calls:
            result = solve_qp(*arguments, bounds=bounds, warm_start=result if warm else None)
            answers.append(result.x)
        return answers

    return run


def with_quadprog(qps):
    def arguments(qp):
        rows, equal = np.vstack([np.eye(qp.x.size), qp.rows]), qp.lower == qp.upper
        low, high = np.isfinite(qp.lower) & ~equal, np.isfinite(qp.upper) & ~equal
        normals = np.vstack([rows[equal], rows[low], -rows[high]])
        limits = np.concatenate([qp.lower[equal], qp.lower[low], -qp.upper[high]])
        return qp.hessian, -qp.gradient, normals.T, limits, equal.sum()

    solve, calls = need("quadprog", "solve_qp"), [arguments(qp) for qp in qps]
    return lambda: [solve(*call)[0] for call in calls]


def with_daqp(qps):
    def arguments(qp):
        equality_flag, infinity = 5, 1e30
        kinds = (equality_flag * (qp.lower == qp.upper)).astype(np.intc)
        return *qp[:3], qp.upper.clip(max=infinity), qp.lower.clip(min=-infinity), kinds

    solve, calls = need("daqp", "solve"), [arguments(qp) for qp in qps]
    return lambda: [solve(*call, primal_tol=1e-9)[0] for call in calls]


def is_right(qps, run):
    try:
        return all(map(QP.is_solved_by, qps, run()))
    except ValueError:  # How quadprog gives up.
        return False


class _Sequence(Timed):
    """A list of QPs, solved one after another. The underscore keeps asv from running it."""

    def prepare(self, qps, warm=False):
        self.qps, self.run = qps, with_solve_qp(qps, warm)
        self.peers = [with_quadprog(qps), with_daqp(qps)]
        assert is_right(qps, self.run), "solve_qp gave a wrong answer"

    def time_solve_qp(self, *_):
        self.run()

    @unit("times the faster peer's")
    def track_time_ratio(self, *_):
        # A peer's wrong answer is not fast either. One that agrees confirms a recorded solution.
        peers = [peer for peer in self.peers if is_right(self.qps, peer)]
        assert peers, "neither quadprog nor DAQP agrees with solve_qp"
        ours, *theirs = best_times(self.run, *peers)
        return ours / min(theirs)


class Dense(_Sequence):
    """Three unrelated dense QPs, from a cold start."""

    params = ([10] if QUICK else [10, 100, 500],)
    param_names = ("variables",)

    def setup(self, n):
        self.prepare([random_qp(n, seed) for seed in range(3)])


class Recorded(_Sequence):
    """The QPs of a real solve, each started from nothing or from the one before."""

    params = (
        ["truss-10"] if QUICK else ["truss-100", "control-40", "portfolio-200"],
        ["cold", "warm"],
    )
    param_names = ("problem", "start")

    def setup(self, problem, start):
        self.prepare(recorded_qps(problem), warm=start == "warm")
