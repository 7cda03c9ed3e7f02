"""Large sparse problems: time, factorisations, and how time and memory grow."""

import math
import tracemalloc

from .common import QUICK, Case, Timed, unit

METHODS = ["sqp", "incomplete_sqp", "fsqp"]
PROBLEMS = ["catenary-200"] if QUICK else ["catenary-5000", "film-100", "isotonic-10000"]
LINKS = (150, 300) if QUICK else (5000, 50_000)


class Sparse(Timed):
    params = (METHODS, PROBLEMS)
    param_names = ("method", "problem")

    def setup(self, method, problem):
        self.case = Case(problem, method)

    def teardown(self, *_):
        if self.case.result is not None:
            self.case.check()

    def time_solve(self, *_):
        self.case()

    @unit("factorisations")
    def track_factorisations(self, *_):
        self.case()
        return self.case.result.qp_iterations


class BandedGrowth:
    """The power p in cost ~ size^p, from 10,000 to 100,000 variables."""

    timeout = 300

    def setup(self):
        self.cases = [Case(f"catenary-{links}", "sqp") for links in LINKS]

    def exponent(self, measure):
        small, large = map(measure, self.cases)
        return math.log(large / small, LINKS[1] / LINKS[0])

    @unit("exponent")
    def track_time(self):
        return self.exponent(Case.seconds)

    @unit("exponent")
    def track_memory(self):
        def peak(case):
            tracemalloc.start()
            case()
            _, most = tracemalloc.get_traced_memory()
            tracemalloc.stop()
            case.check()
            return most

        return self.exponent(peak)
