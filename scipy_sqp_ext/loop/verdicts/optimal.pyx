"""The one test of success.

Every residual is relative, so that units do not matter. The hard part is what stationarity
should be relative to when the gradient itself vanishes: see `KKTTest.floor`.
"""

from enum import Enum

cimport cython
from libc.float cimport DBL_EPSILON
from libc.math cimport INFINITY, sqrt
from numpy cimport import_array

from scipy_sqp_ext._kernels.arrays cimport inside, scratch, size_of, vector, zeros
from scipy_sqp_ext._kernels.optimality cimport Fit, relative_violation, stationarity
from scipy_sqp_ext._kernels.point cimport Point
from scipy_sqp_ext._kernels.points cimport inner, largest, relative_length
from scipy_sqp_ext._kernels.secant cimport Products, measure_pair

from scipy_sqp_ext.methods.bundle.algorithm import BundleDirection
from scipy_sqp_ext.parts.subproblems import fitted_multipliers

import_array()

DEFAULT_TOLERANCE = 1e-7
ACCEPTABLE = 1e-6  # enough for success when no more can be had, however small `tol` is
FEASIBILITY_SHARE = 1e-2  # violations are held to this share of the tolerance
ROUGH_TOLERANCE = 1e-5  # what differences can promise, once the step is negligible too
TIGHTEST_AT_KINK = 1e-8  # cuts are linear, so each further digit costs as much as the first
cdef int FEW_VARIABLES = 3  # with no more, it costs only a few calls to have x itself to `tol`
cdef double USER_UNITS_SHARE = 10  # the same test in the user's units is this much looser
cdef double ROW_ERROR_SHARE = 1e-3  # `jacobian_error` is a generous bound; this share is expected
cdef double START_SHARE = 1e-2, CURVATURE_REACH = 1e3, VANISHED = 1e-9  # see `KKTTest.floor`


class Basis(Enum):
    """What residuals are measured with."""

    GRADIENTS = "the gradients at the point"
    SAMPLES = "the gradients sampled round a kink"
    NOISE = "the gradients at the point, allowing for the functions' errors"
    INEXACT_JAC = "the given gradients, allowing for their measured error"


@cython.final
@cython.dataclasses.dataclass
cdef class Residuals:
    """How far a point is from the first-order conditions.

    Attributes
    ----------
    error : float
        The number that is compared with the tolerance: the worst of the relative residuals.
    optimality, infeasibility : float
        Its two parts: stationarity with complementarity, and the relative violation.
    imbalance, reference : float
        The optimality residual in the objective's scaled units, and what it is divided by.
    rough : float
        The error against `KKTTest.broad_reference`. It is infinite with exact derivatives.
    """

    error: cython.double
    optimality: cython.double
    infeasibility: cython.double
    imbalance: cython.double
    reference: cython.double
    rough: cython.double
    multipliers: object
    lagrangian_gradient: object
    basis: object = Basis.GRADIENTS

    def is_within(self, problem, double tolerance, d, Point point not None):
        """Whether the point passes, given the method's next step d.

        The last digits of a differenced gradient cost more calls than all the others. They are
        spared once d neither moves x nor closes a gap to the constraints that f would feel.
        """
        if self.error <= tolerance:
            return True
        if not self.rough <= <double>ROUGH_TOLERANCE:
            return False
        # Some runs have x itself right to the tolerance, half of which differences use up: those
        # where that is cheap, and those that a feasible method's margins keep from the solution.
        is_held_off = problem.stays_feasible and self.multipliers[problem.curved].any()
        negligible = tolerance * (0.5 if len(d) <= FEW_VARIABLES or is_held_off else 10)
        return (
            relative_length(d, point.x) <= negligible
            and -inner(point.gradient, d) <= tolerance * self.reference
        )


@cython.final
@cython.dataclasses.dataclass
cdef class KKTTest:
    """Measures points, remembering the slopes and curvature that the run has met.

    Both are in the user's units of f, per relative change in x.
    """

    steepest: cython.double = 0.0
    curvature: cython.double = INFINITY

    def note_step(self, problem, Point old not None, Point new not None, multipliers):
        """Remember the curvature along an accepted step."""
        pair = scratch(2 * size_of(old.x))
        cdef Products of = measure_pair(old, new, multipliers, inside(pair))
        if of.ss > 0:
            self.curvature = sqrt(of.yy / of.ss) * new.size**2 * <double>problem.f_scale

    cpdef double floor(self, problem):
        """The least gradient that stationarity is measured against, in scaled units.

        Each of three sizes can mislead alone, so it is the smallest: the user's unit of f; a
        share of the steepest slope so far, which a distant start inflates; and the latest
        curvature, which bounds the distance to the minimiser but vanishes at a flat one.
        """
        cdef double outer = min(1.0, START_SHARE * self.steepest)
        cdef double near = max(CURVATURE_REACH * self.curvature, VANISHED * outer)
        return min(outer, near) / <double>problem.f_scale

    cpdef double broad_reference(self, problem, double reference):
        """What the errors of differences are measured against: the whole of the steepest slope."""
        return max(reference, self.floor(problem) / START_SHARE)

    def measure_with(self, problem, point, direction):
        """The residuals with the multipliers of the point's own subproblem."""
        if type(direction) is not BundleDirection:
            return self.measure(problem, point, direction.multipliers)
        optimality, distance = max(direction.error, direction.remoteness), direction.infeasibility
        return Residuals(
            max(optimality, distance), optimality, distance,
            optimality * direction.slope, direction.slope, INFINITY,
            direction.multipliers, direction.lagrangian_gradient, Basis.SAMPLES,
        )

    cpdef Residuals measure(self, problem, Point point, multipliers):
        """The residuals with these multipliers."""
        cdef double slope, reference, optimality, error, broad, noise, rough = INFINITY
        cdef double f_scale = problem.f_scale, distance = relative_violation(point)
        cdef double feasibility = distance / <double>FEASIBILITY_SHARE
        cdef bint is_differenced = problem.differenced
        if not largest(point.gradient):
            multipliers = zeros(size_of(multipliers))  # Any others would only be rounding.
        noise = ROW_ERROR_SHARE * <double>problem.jacobian_error if is_differenced else 0.0
        fitted, gradient = vector(size_of(multipliers)), vector(size_of(point.x))
        cdef Fit fit = stationarity(point, multipliers, noise, f_scale, fitted, gradient)
        cdef double imbalance = fit.imbalance
        if not imbalance and largest(fitted) * DBL_EPSILON > fit.slope > 0:
            imbalance = fit.slope  # Huge forces that cancel have only swallowed the gradient.
        slope = problem.slope_to_balance(point, fitted, fit.slope)
        self.steepest = max(self.steepest, fit.steepest)
        reference = slope if slope * f_scale >= 1 else max(slope, self.floor(problem))
        optimality = imbalance / reference if reference else INFINITY if imbalance else 0.0
        # Our units are a guess, so the point must also pass in those that the user chose.
        optimality = max(optimality, fit.in_users_units / USER_UNITS_SHARE)
        error = max(optimality, feasibility)
        if is_differenced:
            broad = self.broad_reference(problem, slope)
            rough = max(
                imbalance / broad if broad else optimality,
                fit.in_users_units / USER_UNITS_SHARE,
                feasibility * <double>ROUGH_TOLERANCE / <double>DEFAULT_TOLERANCE,
            )
        return Residuals(error, optimality, distance, imbalance, reference, rough, fitted, gradient)

    def measure_afresh(self, problem, point, *estimates):
        """The residuals with the best of `estimates` and of multipliers fitted to the point."""
        fitted = [fitted_multipliers(problem, point, weight).multipliers for weight in (1, 1e-4)]
        candidates = (self.measure(problem, point, guess) for guess in (*estimates, *fitted))
        return min(candidates, key=lambda residuals: residuals.optimality)
