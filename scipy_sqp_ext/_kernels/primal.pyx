"""A primal active-set method, which can stop early as in section 6 of Murray and Prieto.

Once feasible, its iterates stay so and lower the objective. Every direction is a minimiser on
the working set for some data, so `Factor` does all the linear algebra.
"""

from libc.float cimport DBL_EPSILON
from libc.math cimport INFINITY, fabs, sqrt
from libc.string cimport memcpy, memset

from .blas cimport axpy, dot, gemv, larger, smaller
from .factor cimport INFEASIBLE, ITERATION_LIMIT, NOT_CONVEX, SOLVED, Factor, Outcome

cdef double STEP_ROUNDING = 16 * DBL_EPSILON  # a violation this small, relatively, is none
cdef double IN_SPAN = 1e-11  # the sine at which a normal lies in the working set's span
cdef double FORGIVEN = 1e-11  # the relative violation that such a constraint is forgiven
cdef double LEAST_PULL = 1e-12  # (6.1): a multiplier's force, relative to the gradient's length
cdef double ZERO_REACH = 1e-8  # of the gradient's length: x = 0 is not known exactly either
cdef double GLANCING = 1e-2  # release a member if violations fall this much slower with it held
cdef double STEEP = 1e-4  # a member that joins at a smaller sine would spoil an updated minimiser
cdef double END_MARGIN = 1.001  # so that rounding does not hide a constraint reached at the end
cdef double THETA = 1e-3  # (6.2): the share of the worst multiplier that marks one to step off
cdef int MOST_LEAVING = 50
cdef double MOST_SHRINKING = 100  # (2.10)
cdef double LEAST_ANSWER = 1e-3  # an answer this short, beside the step that was blocked, is none

SECTION_6 = THETA, MOST_LEAVING, MOST_SHRINKING  # for the paper's own step off


cdef class PrimalActiveSet(Factor):
    """Finds a feasible point, and then descends from one stationary point to the next.

    The iterate is `point`. The inherited `x` holds each minimiser on the working set in turn.
    `steps` counts the moves along a direction, in both phases.
    """

    cdef double* point
    cdef double* direction
    cdef double* force
    cdef double* values
    cdef double* rates
    cdef double* limits
    cdef double resolution, reach, share
    cdef int stalls
    cdef bint mending, stationary
    cdef readonly int steps
    cdef readonly bint stopped_early

    def solve(self, double resolution, double ceiling, double share, bint steps_off):
        """Go to the minimiser, or to the first step off a stationary point that is good enough,
        or without `steps_off` to the first stationary point.

        A step is good enough if the objective ends at most `ceiling`, and the minimiser on the
        remaining members is within `share` of the iterate's length, in the norm of H.

        Returns an `Outcome`, in which INFEASIBLE is no proof.
        """
        cdef int n = self.n, total = self.n + self.m, outcome
        self.point, self.direction, self.force = self.zeros(n), self.zeros(n), self.zeros(n)
        self.values, self.rates = self.zeros(total), self.zeros(total)
        self.limits = self.zeros(total)
        self.resolution, self.share = resolution, share
        with nogil:
            outcome = self.start()
            if outcome == SOLVED and self.mending:
                outcome = self.find_feasible_point()
            if outcome == SOLVED:
                outcome = self.descend(ceiling, steps_off)
            memcpy(self.x, self.point, n * sizeof(double))
        return outcome

    cdef int start(self) except -1 nogil:
        """At the minimiser on the given set if that is feasible, or else at its shortest point."""
        if not self.prepare():
            return INFEASIBLE
        if not self.load():
            return NOT_CONVEX
        self.solve_stationary()
        self.move_to_x()
        self.mending = not self.is_feasible()
        if self.mending:
            self.solve_for(self.force, self.lower, self.upper)
            self.move_to_x()
        else:
            self.steps = 1
        return SOLVED

    cdef int find_feasible_point(self) except -1 nogil:
        """Descend on the sum of the violations, breaking no constraint that holds."""
        cdef int j, side, leaving
        cdef double total, slope, speed, negligible = larger(IN_SPAN, self.noise)
        while not self.is_exhausted():
            if self.is_feasible():
                return SOLVED
            total = self.sum_violations()
            self.solve_for(self.force, self.limits, self.limits)
            slope = dot(self.n, self.force, self.x)
            speed = smaller(sqrt(larger(-slope, 0)), self.length(self.x))
            leaving = self.worst_multiplier(larger(speed / GLANCING, IN_SPAN))
            if leaving >= 0:
                if not self.release(leaving):
                    return NOT_CONVEX
                continue
            self.aim(self.x)
            j = self.last_mended(total / -slope) if speed > negligible else -1
            if j < 0:
                return INFEASIBLE
            side = self.side_violated(j)
            if not self.advance(self.gap(j) / fabs(self.rates[j])) and self.project(j) > negligible:
                self.append(j, side)
        return ITERATION_LIMIT

    cdef int descend(self, double ceiling, bint steps_off) except -1 nogil:
        """Step towards each minimiser on the working set, and release members on reaching one."""
        cdef int leaving
        self.stationary = not self.mending
        self.stalls, self.mending = 0, False
        while not self.is_exhausted():
            if not (self.stationary or self.reach_minimiser()):
                break
            self.stationary = False
            leaving = self.worst_multiplier(LEAST_PULL * self.gradient_length)
            self.stopped_early = leaving >= 0 and not steps_off
            if leaving < 0 or not steps_off:
                return self.verdict()
            if ceiling == -INFINITY or self.is_stalled():
                if not self.release(leaving):
                    return NOT_CONVEX
            elif not self.step_off(leaving, ceiling):
                return NOT_CONVEX
            elif self.stopped_early:
                return self.verdict()
            elif self.stationary:
                self.solve_stationary()  # for the multipliers
                self.move_to_x()
        return ITERATION_LIMIT

    cdef int reach_minimiser(self) except -1 nogil:
        """Go to the minimiser on the working set, which each constraint in the way joins.

        A new member moves that minimiser along one direction, which is cheap to follow. It is
        solved for afresh only when nothing else is in the way. False if the steps run out.
        """
        cdef int i, j
        cdef double distance
        cdef bint afresh = True
        while True:
            if afresh:
                self.solve_stationary()
            memcpy(self.direction, self.x, self.n * sizeof(double))
            axpy(self.n, -1, self.point, self.direction)
            self.aim(self.direction)
            if not afresh and self.first_blocking(1) < 0:
                afresh = True
            elif self.advance(1):
                if self.is_exhausted():
                    return False
                j = self.members[self.size - 1]
                afresh = self.remainder_length < STEEP * self.normal_length
                distance = (self.target(j) - self.product(j, self.x)) / self.remainder_length**2
                self.transform(c"N", self.remainder)
                for i in range(self.free_count):
                    self.x[self.free[i]] += distance * self.remainder[i]
            else:
                if not afresh:
                    self.solve_stationary()
                self.move_to_x()
                return True

    cdef int step_off(self, int worst, double ceiling) except -1 nogil:
        """Leave several members in one step. False if H proves not definite."""
        cdef int j, released = 0
        cdef double slope = self.choose_leaving(worst), t, least
        cdef double before = self.length(self.point)
        cdef bint is_near

        # The direction has the least H-norm, which is the norm that the factors in hand give.
        memset(self.force, 0, self.n * sizeof(double))
        self.solve_for(self.force, self.limits, self.limits)
        self.aim(self.x)
        t = -slope / self.energy(self.direction)  # (2.9)
        for j in range(self.n + self.m):
            if self.limits[j]:
                self.limits[j] = 0
                released += 1
                self.spend_pivot()
                if not self.release(j):
                    return False
        is_near = self.share == INFINITY or self.is_near_minimiser()
        self.solve_for(self.gradient, self.limits, self.limits)  # least-squares multipliers
        # Off one member, this is the very step to the minimiser on the others.
        self.stationary = not self.advance(t) and released == 1

        # An answer near zero would pass for convergence: (2.10), and its like for degeneracy.
        least = larger(before / MOST_SHRINKING, LEAST_ANSWER * t * self.length(self.direction))
        self.stopped_early = (
            is_near and self.length(self.point) > least and self.objective() <= ceiling
        )
        return True

    cdef double choose_leaving(self, int worst) noexcept nogil:
        """(6.2): put in `limits` how far to move off each member, and return the step's slope."""
        cdef int j, chosen
        cdef double cut = THETA * self.pull(worst), slope = 0
        for _ in range(MOST_LEAVING):
            chosen = -1
            for j in range(self.n + self.m):
                if self.side[j] and not self.limits[j] and self.pull(j) >= cut:
                    if chosen < 0 or self.pull(j) > self.pull(chosen):
                        chosen = j
            if chosen < 0:
                break
            self.limits[chosen] = self.side[chosen] * self.norms[chosen]
            slope -= self.pull(chosen)
        return slope

    cdef void solve_for(self, const double* gradient, const double* lower,
                        const double* upper) noexcept nogil:
        """`solve_stationary` with other data in place of the QP's."""
        cdef const double* own_gradient = self.gradient
        cdef const double* own_lower = self.lower
        cdef const double* own_upper = self.upper
        self.gradient = gradient
        self.lower = lower
        self.upper = upper
        self.solve_stationary()
        self.gradient = own_gradient
        self.lower = own_lower
        self.upper = own_upper

    # Moving

    cdef void evaluate(self, const double* vector, double* out) noexcept nogil:
        """Every constraint's normal times a vector."""
        memcpy(out, vector, self.n * sizeof(double))
        if self.m:
            gemv(c"T", self.n, self.m, 1, self.rows[0], self.n, vector, 0, out + self.n)

    cdef void move_to_x(self) noexcept nogil:
        """Make `x` the iterate, with values free of the rounding that steps add up."""
        memcpy(self.point, self.x, self.n * sizeof(double))
        self.evaluate(self.point, self.values)
        self.reach = larger(self.length(self.point), ZERO_REACH * self.gradient_length)

    cdef void aim(self, const double* direction) noexcept nogil:
        self.evaluate(direction, self.rates)
        memcpy(self.direction, self.rates, self.n * sizeof(double))

    cdef int advance(self, double t) except -1 nogil:
        """Move t along `direction`, or add the constraint that blocks the way and return true."""
        cdef int j
        cdef double length = self.length(self.direction)
        while True:
            j = self.first_blocking(t)
            if j < 0 or self.project(j) > larger(IN_SPAN, self.noise):
                break
            self.rates[j] = 0  # The members hold it in place, to rounding.
            self.spend_pivot()
        if j >= 0:
            t = self.room(j) / fabs(self.rates[j])
            self.append(j, 1 if self.rates[j] < 0 else -1)
        self.steps += 1
        axpy(self.n, t, self.direction, self.point)
        axpy(self.n + self.m, t, self.rates, self.values)
        self.stalls = self.stalls + 1 if t * length <= STEP_ROUNDING * self.reach else 0
        self.reach = larger(self.reach, self.length(self.point))
        return j >= 0

    cdef int first_blocking(self, double t) noexcept nogil:
        """The first constraint that a step of t would cross; the steepest, if several tie."""
        cdef int j, first = -1
        cdef double rate, room, nearest = INFINITY, steepest = 0
        for j in range(self.n + self.m):
            rate, room = fabs(self.rates[j]), self.room(j)
            if self.side[j] or not t * rate > room + self.rounding(j):
                continue
            if room / rate < nearest or (
                room / rate == nearest and rate > steepest * self.norms[j] and not self.is_stalled()
            ):
                first, nearest, steepest = j, room / rate, rate / self.norms[j]
        return first

    cdef inline double room(self, int j) noexcept nogil:
        """The distance to the limit that constraint j is heading for, unless it is past that."""
        cdef double room = self.upper[j] - self.values[j]
        if self.rates[j] < 0:
            room = self.values[j] - self.lower[j]
        if room < -self.rounding(j) and self.mending:
            return INFINITY
        return room if room > self.rounding(j) else 0

    cdef inline bint is_stalled(self) noexcept nogil:
        """Whether to choose by least index (Bland, 1977), so that degenerate steps cannot cycle."""
        return self.stalls > self.n

    cdef inline int is_exhausted(self) except -1 nogil:
        """Count one pass of either phase, and say whether there have been too many."""
        self.spend_pivot()
        self.changes += 1
        return self.changes > self.most_changes()

    # Measuring

    cdef double length(self, const double* vector) noexcept nogil:
        cdef int i
        cdef double total = 0
        for i in range(self.n):
            total += (vector[i] / self.unit[i]) ** 2
        return sqrt(total)

    cdef double energy(self, const double* vector) noexcept nogil:
        memset(self.force, 0, self.n * sizeof(double))
        self.add_hessian_product(vector, self.force)
        return dot(self.n, vector, self.force)

    cdef bint is_near_minimiser(self) noexcept nogil:
        """Whether that on the working set is within `share` of the iterate. `x` is spoilt."""
        self.solve_stationary()
        axpy(self.n, -1, self.point, self.x)
        return self.energy(self.x) <= self.share * self.share * self.energy(self.point)

    cdef double objective(self) noexcept nogil:
        memcpy(self.force, self.gradient, self.n * sizeof(double))
        axpy(self.n, 1, self.gradient, self.force)
        self.add_hessian_product(self.point, self.force)
        return dot(self.n, self.point, self.force) / 2

    cdef inline double rounding(self, int j) noexcept nogil:
        return STEP_ROUNDING * self.reach * self.norms[j]

    cdef inline double gap(self, int j) noexcept nogil:
        """By how much the iterate violates constraint j; zero if it holds to rounding."""
        cdef double gap = larger(self.lower[j] - self.values[j], self.values[j] - self.upper[j])
        return 0 if self.side[j] or gap <= self.rounding(j) else gap

    cdef int is_feasible(self) except -1 nogil:
        """Whether every constraint holds. Inherited violations are struck from `values`."""
        cdef int j
        cdef bint feasible = True
        for j in range(self.n + self.m):
            if not self.gap(j):
                continue
            if self.is_inherited(j) and self.project(j) <= larger(IN_SPAN, self.noise):
                self.spend_pivot()
                self.values[j] += self.side_violated(j) * self.gap(j)
            else:
                feasible = False
        return feasible

    cdef inline int side_violated(self, int j) noexcept nogil:
        return 1 if self.values[j] < self.lower[j] else -1

    cdef double sum_violations(self) noexcept nogil:
        """The sum of the distances to the violated constraints, with its gradient in `force`."""
        cdef int j
        cdef double total = 0
        memset(self.force, 0, self.n * sizeof(double))
        for j in range(self.n + self.m):
            if self.gap(j) and self.norms[j]:
                total += self.gap(j) / self.norms[j]
                self.add_normal(j, -self.side_violated(j) / self.norms[j], self.force)
        return total

    cdef int last_mended(self, double t) noexcept nogil:
        """Of the violated constraints that a step of t would mend, the last to be reached."""
        cdef int j, last = -1
        cdef double rate, latest = 0
        for j in range(self.n + self.m):
            rate = self.side_violated(j) * self.rates[j]
            if rate > 0 and latest < self.gap(j) / rate <= END_MARGIN * t:
                last, latest = j, self.gap(j) / rate
        return last

    cdef bint is_inherited(self, int j) noexcept nogil:
        """Whether errors in the rows and the limits explain the violation of constraint j."""
        cdef int i
        cdef double share = larger(FORGIVEN, self.noise), error = self.rounding(j), entry
        for i in range(self.n):
            entry = (i == j) if j < self.n else self.rows[j - self.n][i]
            error += fabs(entry) * (share * fabs(self.point[i]) + self.resolution)
        return self.gap(j) <= error

    cdef inline double pull(self, int j) noexcept nogil:
        """The size of member j's multiplier, positive if its sign is wrong."""
        return 0 if self.is_equality(j) else -self.side[j] * self.multipliers[j] * self.norms[j]

    cdef int worst_multiplier(self, double least) noexcept nogil:
        """The member that pulls hardest, if any pulls by more than `least`."""
        cdef int j, worst = -1
        for j in range(self.n + self.m):
            if self.side[j] and self.pull(j) > least:
                if self.is_stalled():
                    return j
                worst, least = j, self.pull(j)
        return worst

    cdef Outcome verdict(self) noexcept nogil:
        """Tidy the answer, and check that no constraint that was passed over has drifted."""
        cdef int j
        for j in range(self.n + self.m):
            if j < self.n and self.side[j]:
                self.point[j] = self.target(j)
            if self.pull(j) > 0 and not self.stopped_early:
                self.multipliers[j] = 0
            if self.gap(j) and not self.is_inherited(j):
                return INFEASIBLE
        return SOLVED
