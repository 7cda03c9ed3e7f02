"""How time and memory grow with the problem, with repetition, and on import."""

import math
import subprocess
import sys
import tracemalloc

from .common import LEADING_METHODS, METHODS, QUICK, Case, need, unit

ASSETS = (20, 40) if QUICK else (200, 2000)
ROWS = (100, 200) if QUICK else (1000, 100_000)


class Exponent:
    """The power p in time ~ size^p, between two sizes ten or a hundred times apart."""

    params = (LEADING_METHODS,)
    param_names = ("method",)

    def setup(self, method):
        self.portfolios = [Case(f"portfolio-{n}", method) for n in ASSETS]
        self.grids = [Case(f"discretised-{m}", method) for m in ROWS]

    @unit("exponent")
    def track_iteration_time_in_variables(self, _):
        small, large = (case.seconds() / case.result.nit for case in self.portfolios)
        return math.log(large / small, ASSETS[1] / ASSETS[0])

    @unit("exponent")
    def track_time_in_constraints(self, _):
        small, large = (case.seconds() for case in self.grids)
        return math.log(large / small, ROWS[1] / ROWS[0])


class WorkingMemory:
    """The peak of what Python and NumPy allocate, over the size of a Hessian and a Jacobian."""

    params = (
        LEADING_METHODS,
        ["portfolio-20"] if QUICK else ["portfolio-500", "control-100", "discretised-100000"],
    )
    param_names = ("method", "problem")

    def setup(self, method, problem):
        self.case = Case(problem, method)

    @unit("times H and J")
    def track_peak_ratio(self, *_):
        problem = self.case.problem
        [rows] = problem.constraints
        jacobian = rows.A if hasattr(rows, "A") else rows.jac(problem.x0)
        tracemalloc.start()
        self.case()
        _, peak = tracemalloc.get_traced_memory()
        tracemalloc.stop()
        self.case.check()
        return peak / (8 * problem.n**2 + jacobian.nbytes)


class ManySolves:
    """Growth of the process over repeated small solves, which would show a leak in a kernel."""

    params = (METHODS,)
    param_names = ("method",)
    solves = 10 if QUICK else 1000

    def setup(self, method):
        self.case = Case("HS71", method)
        self.getrusage = need("resource", "getrusage")

    def peak_after(self, solves):
        for _ in range(solves):
            self.case()
        bytes_per_unit = 1 if sys.platform == "darwin" else 1024
        return bytes_per_unit * self.getrusage(need("resource", "RUSAGE_SELF")).ru_maxrss

    @unit("bytes")
    def track_growth_per_solve(self, _):
        settled = self.peak_after(self.solves // 5)
        growth = self.peak_after(self.solves) - settled
        self.case.check()
        return growth / self.solves


@unit("seconds")
def track_import_time():
    """What importing the package adds to importing scipy.optimize, in a new process."""
    code = (
        "import time, scipy.optimize; start = time.perf_counter(); import scipy_sqp_ext; "
        "print(time.perf_counter() - start)"
    )
    runs = range(1 if QUICK else 3)
    return min(float(subprocess.check_output([sys.executable, "-c", code])) for _ in runs)
