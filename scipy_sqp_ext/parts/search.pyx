"""The line search, and the exact penalty function that most methods search on."""

import numpy as np

cimport cython
from libc.float cimport DBL_EPSILON
from libc.math cimport INFINITY, sqrt

from scipy_sqp_ext._kernels.penalty cimport penalty, raised_weights
from scipy_sqp_ext._kernels.point cimport Point
from scipy_sqp_ext._kernels.points cimport inner, largest, relative_length
from scipy_sqp_ext.problem.evaluation cimport Evaluator

from scipy_sqp_ext.parts.subproblems import linearised, residuals

LONGEST_STEP = 1e2  # relative to x
FRACTION = 1e-4  # of the predicted decrease that a step must achieve, unless a paper says more
WEIGHT_MARGIN = 1.5  # over the multiplier
MOST_TRIALS = 40
cdef double SHORTEST_DIFFERENCED = 1e-9  # relative to x: the step would lie inside the probes
cdef double SHORTEST_CUT = 0.1, MILDEST_CUT = 0.6  # an interpolated step, as a share of the last


def backtrack(
    problem, Point point not None, d, merit, double start, double slope, *,
    double fraction=FRACTION, ratio=None, path=None, double slack=0, bint safeguards=True,
):
    """The first trial with ``merit(trial, t) <= start + slack + fraction * t * slope``, and its t.

    Trials are x + t d, or ``path(t)``, with only the constraints evaluated; `merit` asks for f if
    it needs it. Each t is `ratio` times the last, or found by interpolation if that is None.
    A trial where any value or derivative is not finite is rejected. The one returned has its
    derivatives. None means that the step has shrunk to nothing. Without `safeguards`, the first
    t is always one, and `ratio` never changes.
    """
    cdef Point trial
    cdef int trials
    cdef double rise, t, longest = LONGEST_STEP, length = relative_length(d, point.x)
    if not 0 < length < INFINITY:
        return None
    t = 1.0 if length <= longest or not safeguards else longest / length
    # Rounding in f must not veto a step that accurate derivatives still ask for.
    slack += <double>problem.f_noise(point)
    for trials in range(<int>MOST_TRIALS):
        if trials and t * length < SHORTEST_DIFFERENCED and problem.differenced:
            break
        trial = problem.move(point, d, t) if path is None else path(t)
        if t * length < DBL_EPSILON and np.array_equal(trial.x, point.x):
            break
        rise = <double>merit(trial, t) - start if trial.violation < INFINITY else INFINITY
        if rise <= slack + fraction * t * slope and problem.differentiate(trial):
            return trial, t
        if ratio is None and t * slope < rise < INFINITY:
            t *= min(max(-t * slope / (2 * (rise - t * slope)), SHORTEST_CUT), MILDEST_CUT)
        else:
            # A search that has failed this often is far out of scale.
            t *= (ratio or 0.5) if trials < MOST_TRIALS // 4 or not safeguards else SHORTEST_CUT
    return None


@cython.final
@cython.no_gc
cdef class Merit:
    """f + norm(weights * violations), in the 1- or the 2-norm.

    `slope` is its derivative along a step, or zero if that is positive. `noise` is the rounding
    error of the penalty.
    """

    cdef Evaluator problem
    cdef public object weights
    cdef readonly bint euclidean
    cdef readonly double slope, noise

    def __init__(self):
        raise TypeError("A Merit comes from exact_penalty.")

    def __call__(self, Point point not None, t=0.0):
        """The merit function's value."""
        return self.problem.f_at(point) + self.term(point.excess)

    cpdef double term(self, excess) except? -1:
        """The penalty alone."""
        return penalty(self.weights, excess, self.euclidean)


def exact_penalty(Evaluator problem not None, Point point not None, direction, weights):
    """The merit function, whose weights follow the multipliers as Powell's (1978) do.

    Then d descends. A relaxed step reduces the 2-norm of the violations but may raise single ones,
    so it gets that norm, with Burke and Han's bound on the weight.
    """
    d, excess = direction.d, point.excess
    cdef double lacking, reduction, weight, descent = inner(point.gradient, d)
    cdef Merit merit = Merit.__new__(Merit)
    merit.problem, merit.euclidean = problem, direction.relaxed
    if merit.euclidean:
        after = residuals(linearised(problem, point, direction.qp.hessian), d)
        reduction = sqrt(inner(excess, excess)) - sqrt(inner(after, after))
        weight = max(largest(weights), largest(point.gradient))
        if reduction > 0:
            weight = max(weight, (2 * descent + <double>direction.curvature) / reduction)
        merit.weights, merit.slope = np.full(problem.m, weight), descent - weight * reduction
    else:
        merit.weights = raised_weights(weights, direction.multipliers, WEIGHT_MARGIN)
        if descent > 0 and point.violation and problem.storage.is_sparse:
            # A sparse Hessian may curve downwards across the constraints, and then the
            # multipliers understate what it costs to reach them.
            lacking = <double>WEIGHT_MARGIN * descent - merit.term(excess)
            merit.weights += max(lacking, 0) / inner(excess, excess) * excess
        merit.slope = descent - merit.term(excess)
    merit.slope = min(merit.slope, 0)
    merit.noise = <double>problem.resolution(point) * largest(merit.weights)
    return merit
