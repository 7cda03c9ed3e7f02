"""Noticing that a run has stopped getting anywhere."""

cimport cython
from libc.math cimport INFINITY, fabs
from numpy cimport import_array

from scipy_sqp_ext._kernels.arrays cimport read, size_of
from scipy_sqp_ext._kernels.point cimport Point
from scipy_sqp_ext._kernels.points cimport relative_length
from scipy_sqp_ext.problem.evaluation cimport Evaluator

from scipy_sqp_ext.loop.verdicts.optimal import ACCEPTABLE
from scipy_sqp_ext.parts.feasibility import FEASIBLE_ENOUGH

import_array()

SHORT_STEP = 1e-2  # relative to x: a longer step shows that neither the end nor a kink is near
SIGNIFICANT = 10.0  # a change in f counts from this many times its noise
cdef int IDLE_ITERATIONS = 8  # more than this many in a row without progress are a stall
cdef int INFEASIBLE_ITERATIONS = 30  # and so are this many that do not halve a large violation
cdef double LARGE_VIOLATION = 1e-4
cdef double HOPELESS = 1e-5  # and so are shrinking steps below this share of the violation
cdef double CRAWL = 1e-9  # a step this short, relative to x, is no progress
cdef double DEEP_CUT = 0.2  # a search that keeps less of the step has met something unforeseen
cdef double SHARP_TURN = 30  # and so has one whose curvature is this many steepest slopes


@cython.final
@cython.dataclasses.dataclass
cdef class Progress:
    """The records that an iteration must break, since the last restart.

    `trouble` is the latest step that may have met a kink, and `troubles` counts such steps.
    `crawls` counts the steps in a row that were too short for forward differences to guide,
    or promised less than the noise. `is_converging` says that the last step was short, or went to
    the bottom of a parabola, and so did not just land on a plateau.
    """

    idle: cython.int = 0
    infeasible: cython.int = 0
    crawls: cython.int = 0
    troubles: cython.int = 0
    least_error: cython.double = INFINITY
    least_violation: cython.double = INFINITY
    least_f: cython.double = INFINITY
    last_step: cython.double = INFINITY
    trouble: object = None
    suspects_kink: cython.bint = False
    suspects_noise: cython.bint = False
    is_converging: cython.bint = False

    @property
    def is_stalled(self):
        """Whether it is time for a remedy."""
        return (
            self.idle > IDLE_ITERATIONS
            or self.infeasible > INFEASIBLE_ITERATIONS
            or self.crawls >= 2
            # Rounding has set a floor under a point that is good enough.
            or (self.idle >= 2 and self.last_step <= CRAWL and self.least_error <= ACCEPTABLE)
        )

    def note_step(
        self, Evaluator problem not None, Point old not None, Point new not None, d, residuals, test
    ):
        """Count a step along d from `old`, where `test` measured the `residuals`."""
        cdef double previous_step = self.last_step, promise = self.measure_step(old, new)
        cdef double short_step = SHORT_STEP
        cdef bint is_quadratic = fabs(2 * (old.f - new.f) - promise) < short_step * promise
        self.is_converging = is_quadratic or self.last_step < short_step
        self.count_idle(problem, old, new, residuals, promise)
        self.count_infeasible(new, residuals.infeasibility, previous_step)
        self.count_trouble(old, new, d, test)

    def note_failure(self, Point point not None, d):
        """No step was made along d, so whatever is in the way is very near."""
        if not self.is_stalled:
            self.trouble = d * (CRAWL / (relative_length(d, point.x) or 1))

    cdef double measure_step(self, Point old, Point new) except? -1:
        """Set `last_step`, and return the decrease in f that the old gradient promised."""
        cdef Py_ssize_t i, n = size_of(new.x)
        cdef const double* before = read(old.x, n)
        cdef const double* after = read(new.x, n)
        cdef const double* gradient = read(old.gradient, n)
        cdef double step, promise = 0
        self.last_step = 0
        for i in range(n):
            step = after[i] - before[i]
            self.last_step = max(self.last_step, fabs(step) / max(fabs(after[i]), 1))
            promise -= gradient[i] * step
        return promise

    cdef count_idle(self, Evaluator problem, Point old, Point new, residuals, double promise):
        """Progress is half the least error so far, or a change in f that noise cannot explain."""
        cdef double change = fabs(new.f - old.f), error = residuals.error
        cdef bint is_crawl = self.last_step < <double>ACCEPTABLE and not old.central
        is_crawl = is_crawl and problem.differenced
        is_crawl |= fabs(promise) * problem.f_scale < <double>problem.differences.grain
        self.idle, self.crawls = self.idle + 1, self.crawls + 1 if is_crawl else 0
        if error < self.least_error / 2:
            self.idle, self.crawls, self.least_error = 0, 0, error
        if <double>residuals.infeasibility < <double>FEASIBLE_ENOUGH:
            # Among feasible points only a new low counts, and not a wander in the rounding.
            self.least_f = min(self.least_f, old.f)
            change = self.least_f - new.f
        if self.idle and self.last_step > CRAWL and change > SIGNIFICANT * problem.f_noise(new):
            self.idle = 0

    cdef count_infeasible(self, Point new, double distance, double previous_step):
        self.infeasible += 1
        if distance < LARGE_VIOLATION:
            self.infeasible, self.least_violation = 0, INFINITY
        elif new.violation < self.least_violation / 2:
            self.infeasible, self.least_violation = 0, new.violation
        elif self.last_step < min(HOPELESS * distance, previous_step) and previous_step < INFINITY:
            self.infeasible += INFEASIBLE_ITERATIONS

    cdef count_trouble(self, Point old, Point new, d, test):
        """Count a short step that turned the gradient or was cut short.

        A look for a kink costs three calls, so it is due at the second, the fourth, and so on.
        """
        self.suspects_kink = False
        if self.last_step > <double>SHORT_STEP:
            return
        cdef double length = relative_length(d, old.x)
        if <double>test.curvature > SHARP_TURN * <double>test.steepest:
            self.trouble = old.x - new.x
        elif self.last_step < DEEP_CUT * length:
            self.trouble = d * (self.last_step / DEEP_CUT / length)
        else:
            return
        self.troubles += 1
        self.suspects_kink = self.troubles > 1 and (self.troubles & (self.troubles - 1)) == 0
