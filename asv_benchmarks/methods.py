"""Each method with each QP solver, beside SLSQP."""

import json
from pathlib import Path

from .common import (
    METHODS,
    QP_SOLVERS,
    QUICK,
    Case,
    Timed,
    best_times,
    harness,
    method_and_options,
    unit,
)

# 4, 15, 25, 120 and 500 variables.
PROBLEMS = ["HS71"] if QUICK else ["HS71", "HS117", "truss-25", "control-40", "portfolio-500"]


class Solve(Timed):
    """One solve. A wrong answer fails the benchmark, so it never counts as fast."""

    params = (["SLSQP", *METHODS], QP_SOLVERS, PROBLEMS)
    param_names = ("method", "qp_solver", "problem")
    case = None  # asv calls teardown after a skipped setup too.

    def setup_cache(self):
        """Make asv run the benchmarks below in one fresh folder, where they share their counts."""

    def setup(self, method, qp_solver, problem):
        self.case = Case(problem, method, qp_solver)
        self.record = Path(f"{method} {qp_solver} {problem}.json")

    def teardown(self, *_):
        if self.case and self.case.result:
            self.case.check()
            counts = {key: self.case.result.get(key) for key in ("nfev", "njev", "qp_iterations")}
            self.record.write_text(json.dumps(counts, default=int))

    def counts(self):
        if not self.record.exists():
            self.case()
            self.teardown()
        return json.loads(self.record.read_text())

    def time_solve(self, *_):
        self.case()

    @unit("evaluations")
    def track_evaluations(self, *_):
        counts = self.counts()
        return counts["nfev"] + counts["njev"]

    @unit("iterations")
    def track_qp_iterations(self, *_):
        count = self.counts()["qp_iterations"]
        return float("nan") if count is None else count


class PeakMemory:
    """The peak of the whole process. What Python and SciPy take shows on the smallest problem."""

    params = (["SLSQP", *METHODS], QP_SOLVERS, ["HS71"] if QUICK else ["HS71", "portfolio-200"])
    param_names = Solve.param_names
    case = None

    def setup(self, method, qp_solver, problem):
        self.case = Case(problem, method, qp_solver)

    def teardown(self, *_):
        if self.case:
            self.case.check()

    def peakmem_solve(self, *_):
        self.case()


class AgainstSLSQP:
    """Time as a multiple of SLSQP's in the same process, which carries over between machines."""

    params = (
        METHODS,
        ["HS71"] if QUICK else ["HS71", "HS117", "truss-25", "control-40", "portfolio-200"],
    )
    param_names = ("method", "problem")

    def setup(self, method, problem):
        self.cases = Case(problem, method), Case(problem, "SLSQP")

    @unit("times SLSQP's")
    def track_time_ratio(self, *_):
        ours, theirs = best_times(*self.cases)
        for case in self.cases:
            case.check()
        return ours / theirs


class Failures:
    """How many problems of the standard set are not solved. A false success is a failure."""

    params = (
        ["SLSQP", *METHODS],
        ["plain"] if QUICK else ["plain", "cvxopt", "objective=1e6", "no-derivatives", "moved"],
    )
    param_names = ("method", "variant")

    def setup(self, method, variant):
        qp_solver = variant if variant in QP_SOLVERS else "active-set"
        self.methods = [method_and_options(method, qp_solver)]
        self.variation = "plain" if variant in QP_SOLVERS else variant
        self.compare = harness("compare")

    @unit("problems")
    def track_failures(self, *_):
        problems = ["HS6", "HS12"] if QUICK else "standard"
        comparison = self.compare(
            self.methods, problems, variations=self.variation, time_limit=5, workers=0
        )
        return sum(run.outcome != "solved" for run in comparison.runs)
