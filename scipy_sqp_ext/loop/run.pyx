"""What the loop carries from one iteration to the next."""

cimport cython
from libc.math cimport INFINITY, fabs
from numpy cimport import_array

from scipy_sqp_ext._kernels.arrays cimport read, size_of, write
from scipy_sqp_ext._kernels.optimality cimport relative_violation
from scipy_sqp_ext._kernels.point cimport Point
from scipy_sqp_ext._kernels.points cimport largest, relative_length

from scipy_sqp_ext.loop.progress import Progress
from scipy_sqp_ext.loop.verdicts.optimal import KKTTest
from scipy_sqp_ext.methods.bundle.model import BundleState
from scipy_sqp_ext.parts.feasibility import FEASIBLE_ENOUGH
from scipy_sqp_ext.problem.point import UNKNOWN

import_array()

OUTGROWN = 1e4  # the growth of x, or of the gradient, that calls for new units
RUNAWAY = 1e3  # in scaled units: below this, neither unboundedness nor the units are in question
MOVED = 1e-7  # a remedy is not repeated within this distance, relative to x
cdef int USUAL_ITERATIONS = 15  # for each variable: a quasi-Newton method seldom needs more


@cython.final
@cython.dataclasses.dataclass
cdef class Run:
    """All that survives an iteration, besides the problem's units and counts.

    `first_x` and `first_f` are in the user's units, and so are the places of the last restart,
    calibration and handover at a kink, and `excursions`: each variable's greatest distance from
    its start.
    """

    state: object
    best: Point
    first_x: object
    first_f: cython.double
    first_units: object
    excursions: object
    restart_x: object = UNKNOWN
    calibration_x: object = UNKNOWN
    kink_x: object = UNKNOWN
    test: object = cython.dataclasses.field(default_factory=KKTTest)
    progress: object = cython.dataclasses.field(default_factory=Progress)
    best_rank: tuple = (INFINITY, INFINITY)
    nit: cython.Py_ssize_t = 0
    restarts: cython.int = 0
    failed_restorations: cython.int = 0
    remedies: list = cython.dataclasses.field(default_factory=list)

    @property
    def is_at_kink(self):
        """Whether the bundle method has the run."""
        return type(self.state) is BundleState

    @property
    def is_slow(self):
        """Whether a quasi-Newton method should have ended by now. It is true now and then."""
        return self.nit % (USUAL_ITERATIONS * (len(self.first_x) + 2)) == 0

    @property
    def needs_review(self):
        """Whether a remedy may be due although the method could go on."""
        cdef Point point = self.state.point
        is_outgrown = point.size > <double>RUNAWAY or largest(point.gradient) > <double>OUTGROWN
        return self.progress.suspects_kink or point.central or is_outgrown or self.is_slow

    def note_solution(self, direction):
        """Keep the working set of a point that has passed, for the result."""
        if not self.is_at_kink:
            self.state.working_set = direction.solution.working_set

    def note_step(self, problem, old, d, residuals):
        """Count an iteration along d from `old`, where the `residuals` were measured."""
        self.nit += 1
        new = self.state.point
        self.note_excursions(new)
        if not self.is_at_kink:  # The bundle method keeps its own records.
            self.test.note_step(problem, old, new, self.state.multipliers)
            self.progress.note_step(problem, old, new, d, residuals, self.test)

    cdef note_excursions(self, Point point):
        cdef Py_ssize_t i, n = size_of(self.first_x)
        cdef const double* first = read(self.first_x, n)
        cdef const double* x = read(point.raw_x, n)
        cdef double* greatest = write(self.excursions, n)
        for i in range(n):
            greatest[i] = max(greatest[i], fabs(x[i] - first[i]))

    def consider(self, Point point not None, distance=None):
        """Keep the point if it is the best so far."""
        order = rank(point, distance)
        if order <= self.best_rank:
            self.best, self.best_rank = point, order

    def is_away_from(self, raw_x, double distance=MOVED):
        """Whether the iterate is more than `distance` from there, relative to x."""
        point = self.state.point
        unit = point.units[: point.x.size]
        return raw_x is UNKNOWN or relative_length(raw_x / unit - point.x, point.x) > distance

    def adopt_units(self, problem):
        """Carry the best point over to the problem's present units."""
        self.best = problem.convert(self.best)
        self.best_rank = rank(self.best)


cpdef tuple rank(Point point, distance=None):
    """Feasible points come first, in order of f, and then the others, in order of violation.

    `distance` is the point's `relative_violation`, if that is in hand.
    """
    if distance is None:
        is_measurable = point.violation == 0 or point.jacobian is not UNKNOWN
        distance = relative_violation(point) if is_measurable else INFINITY
    return 0.0 if <double>distance <= <double>FEASIBLE_ENOUGH else point.violation, point.f
