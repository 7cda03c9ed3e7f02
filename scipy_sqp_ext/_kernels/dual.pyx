"""The dual active-set method of Goldfarb and Idnani (1983), from any starting working set."""

from libc.float cimport DBL_EPSILON
from libc.math cimport INFINITY, fabs, isfinite, sqrt
from libc.string cimport memset
from numpy cimport import_array

from .arrays cimport read
from .blas cimport axpy, dot, gemv, larger, require, smaller
from .factor cimport INFEASIBLE, ITERATION_LIMIT, NOT_CONVEX, SOLVED, Factor

cdef double ROUNDING = 16 * DBL_EPSILON  # a violation this small, relatively, is none
cdef double DEPENDENT = 1e-13  # the sine at which a normal lies in the working set's span
cdef double NEARLY_DEPENDENT = 1e-6  # below this sine, a violation may be inherited rounding
cdef double INHERITED = 1e-12  # the relative violation that such a constraint is forgiven
cdef double WRONG_SIGN = 1e-12  # a multiplier's force, relative to the gradient's length
cdef double LEAST_REACH = 1e-8  # of the gradient's length: x = 0 is not known exactly either
cdef int MANY_ROWS = 8  # per variable: then the violated ones are mostly near copies
cdef int BLOCK_SIZE = 32  # with fewer variables, single pivots are always cheaper
cdef double BLOCK_SHARE = 0.35  # of the free dimensions: a round that takes more overshoots
cdef int MOST_BLOCK_ROUNDS = 25

cdef enum:
    WAIVED = -2  # beside the values of Outcome, and -1 for an exception

import_array()


cdef class DualActiveSet(Factor):
    """Keeps the multipliers' signs right, and adds violated constraints until none is left."""

    cdef double* values
    cdef double* direction
    cdef double* rates
    cdef double resolution, reach, least_reach
    cdef bint is_started

    def solve(self, double resolution):
        """Solve the QP from the working set given. Returns an `Outcome`."""
        cdef int n = self.n, outcome
        self.direction, self.rates = self.doubles(n), self.doubles(n)
        self.values = self.doubles(n + self.m)
        self.resolution = resolution
        with nogil:
            outcome = self.start()
        return outcome

    def resume(self, gradient):
        """Go on from a solution to that for another gradient, with the factors in hand."""
        cdef int outcome
        require(self.is_started)
        self.gradient, self.vectors = read(gradient, self.n), (gradient, *self.vectors[1:])
        with nogil:
            self.solve_stationary()
            outcome = self.iterate() if self.restore_signs() else NOT_CONVEX
        return outcome

    cdef int start(self) except -1 nogil:
        if not self.prepare():
            return INFEASIBLE
        self.least_reach = LEAST_REACH * self.gradient_length
        if not (self.load() and self.exchange_blocks() and self.restore_signs()):
            return NOT_CONVEX
        self.is_started = True
        return self.iterate()

    cdef int iterate(self) except -1 nogil:
        cdef int j, outcome
        cdef bint refined = True
        self.measure()
        while self.changes < self.most_changes():
            self.spend_pivot()
            j = self.most_violated()
            outcome = SOLVED if j < 0 else self.add(j)
            if outcome == NOT_CONVEX:
                return NOT_CONVEX
            if outcome == WAIVED:
                self.values[j] = self.lower[j] if isfinite(self.lower[j]) else self.upper[j]
            elif j >= 0 and outcome == SOLVED:
                refined = False
                self.measure()
            elif refined:
                return outcome
            else:  # Pivoting has let rounding into x. Give no verdict until it is out.
                refined = True
                self.solve_stationary()
                if not self.restore_signs():
                    return NOT_CONVEX
                self.measure()
                # If that is not the end, rounding may be driving a cycle: forgive more next time.
                self.least_reach = smaller(16 * self.least_reach, 1e4 * self.gradient_length)
        return ITERATION_LIMIT

    cdef void measure(self) noexcept nogil:
        """The constraints' values at x, and the largest length that rounding in x stems from."""
        cdef int j
        cdef double total = 0
        for j in range(self.n):
            self.values[j] = self.x[j]
            total += (self.x[j] / self.unit[j]) ** 2
        self.reach = larger(self.reach, sqrt(total))
        if self.m:
            gemv(c"T", self.n, self.m, 1, self.rows[0], self.n, self.x, 0,
                 &self.values[self.n])

    cdef inline double distance(self, int j) noexcept nogil:
        """How far x lies outside constraint j; zero if it holds to rounding."""
        cdef double gap = larger(self.lower[j] - self.values[j], self.values[j] - self.upper[j])
        if gap <= ROUNDING * self.reach * self.norms[j] or self.side[j]:
            return 0
        return gap / self.norms[j]

    cdef int most_violated(self) noexcept nogil:
        cdef int j, worst = -1
        cdef double gap, distance, farthest = 0
        cdef const double* values = self.values
        for j in range(self.n + self.m):
            gap = larger(self.lower[j] - values[j], values[j] - self.upper[j])
            if gap < farthest * self.norms[j]:  # Most rows need no division.
                continue
            distance = self.distance(j)
            if distance > farthest:
                worst, farthest = j, distance
        return worst

    cdef inline bint pulls(self, int j) noexcept nogil:
        """Whether j is an inequality in the working set whose multiplier has the wrong sign."""
        return (
            self.side[j] * self.multipliers[j] * self.norms[j] < -WRONG_SIGN * self.gradient_length
            and not self.is_equality(j)
        )

    cdef inline int block_threshold(self) noexcept nogil:
        """The number of single changes that cost about as much as one `load`."""
        return 6 + self.free_count // 12

    cdef int exchange_blocks(self) except -1 nogil:
        """Improve the working set many constraints at a time, while that pays.

        This is the primal-dual active-set iteration. It need not converge, but it only has to
        supply a start.
        """
        cdef int j, leaving, entering, room, last = self.n + self.m + 1, setbacks = 0
        cdef double cut, farthest, first
        self.start_stationary()
        first = self.refine()  # One pass is accurate enough to choose the next set.
        for _ in range(MOST_BLOCK_ROUNDS if self.n >= BLOCK_SIZE else 0):
            self.reach = 0
            self.measure()
            leaving = entering = 0
            farthest = 0
            for j in range(self.n + self.m):
                leaving += self.pulls(j)
                cut = self.distance(j)
                entering += cut > 0
                farthest = larger(farthest, cut)
            setbacks += leaving + entering >= last
            last = leaving + entering
            if last < self.block_threshold() or setbacks > 1 or self.m > MANY_ROWS * self.n:
                break
            # Admit only the worst offenders: satisfying them mends many of the rest.
            room, cut = self.free_count - self.size + leaving, 0
            while entering > BLOCK_SHARE * room and cut < farthest:
                cut, entering = cut + farthest / 16, 0
                for j in range(self.n + self.m):
                    entering += self.distance(j) > cut
            for j in range(self.n + self.m):
                if self.pulls(j):
                    self.side[j] = 0
                elif self.distance(j) > cut:
                    self.side[j] = 1 if self.values[j] < self.lower[j] else -1
            self.changes += leaving + entering
            if not self.load():
                return False
            self.start_stationary()
            first = self.refine()
        self.finish_stationary(first)
        return True

    cdef int restore_signs(self) except -1 nogil:
        """Release constraints until the stationary point in hand is dual feasible."""
        cdef int j, leaving
        cdef bint reload
        while True:
            leaving = 0
            for j in range(self.n + self.m):
                leaving += self.pulls(j)
            if leaving == 0:
                break
            reload = leaving > 2 * self.block_threshold()
            for j in range(self.n + self.m):
                if self.pulls(j):
                    if reload:
                        self.side[j] = 0
                        continue
                    self.spend_pivot()
                    if not self.release(j):
                        return False
            self.changes += leaving
            if reload and not self.load():
                return False
            self.solve_stationary()
        for j in range(self.n + self.m):
            if self.side[j] * self.multipliers[j] < 0 and not self.is_equality(j):
                self.multipliers[j] = 0
        self.reach = self.least_reach
        return True

    cdef bint is_inherited(self, int j, double gap) noexcept nogil:
        """Whether errors in the members that span constraint j explain its violation."""
        cdef int c, i, member
        cdef double terms = 0, slopes = 0, spread = 0, missed = 0, weight, entry
        for c in range(-1, self.size):
            member = j if c < 0 else self.members[c]
            weight = 1 if c < 0 else fabs(self.weights[c])
            spread += weight * self.norms[member]
            if c >= 0:
                missed += weight * fabs(self.target(member) - self.values[member])
            for i in range(self.n):
                entry = (i == member) if member < self.n else self.rows[member - self.n][i]
                slopes += weight * fabs(entry)
                terms += weight * fabs(entry * self.x[i])
        return gap <= (
            2 * missed
            + larger(INHERITED, self.noise) * terms
            + self.resolution * slopes
            + ROUNDING * self.reach * spread
        )

    cdef double cancellation(self, int p) noexcept nogil:
        """The sine that rounding alone can leave when large weights sum to p's normal."""
        cdef int c
        cdef double terms = 0
        for c in range(self.size):
            terms += fabs(self.weights[c]) * self.norms[self.members[c]]
        return ROUNDING * terms / self.norms[p] if self.norms[p] else 0

    cdef int add(self, int p) except -1 nogil:
        """Step 2 of the paper: move x and the multipliers until constraint p holds."""
        cdef int c, i, j, blocking, side = 1 if self.values[p] < self.lower[p] else -1
        cdef double limit = self.lower[p] if side > 0 else self.upper[p]
        cdef double gap = side * (limit - self.values[p]), sine = self.project(p)
        cdef double full, partial, t, rate
        cdef double negligible
        cdef bint moves
        if sine <= larger(NEARLY_DEPENDENT, self.noise) and self.is_inherited(p, gap):
            return WAIVED
        while True:
            # (a) The rates of change of x and of the removed variables' multipliers.
            negligible = larger(larger(DEPENDENT, self.noise), self.cancellation(p))
            moves = sine > negligible
            memset(self.direction, 0, self.n * sizeof(double))
            if moves:
                self.transform(c"N", self.remainder)
                for i in range(self.free_count):
                    self.direction[self.free[i]] = side * self.remainder[i]
            if self.free_count < self.n:
                memset(self.rates, 0, self.n * sizeof(double))
                if 2 * self.free_count < self.n:
                    self.add_hessian_product(self.direction, self.rates)
                elif moves and not self.diagonal:
                    for j in range(self.n):
                        if self.position[j] < 0:
                            self.rates[j] = dot(self.n, self.hessian[j], self.direction)
                self.add_normal(p, -side, self.rates)
                for c in range(self.size):
                    self.add_normal(self.members[c], side * self.weights[c], self.rates)

            # (b) The full step satisfies p. The partial step takes a multiplier to zero.
            full = gap / self.remainder_length ** 2 if moves else INFINITY
            partial, blocking = INFINITY, -1
            for c in range(-self.n if self.free_count < self.n else 0, self.size):
                j = c + self.n if c < 0 else self.members[c]
                if (c < 0 and self.position[j] >= 0) or self.is_equality(j):
                    continue
                rate = self.side[j] * (-self.rates[j] if c < 0 else side * self.weights[c])
                if rate * self.norms[j] > (0 if moves else negligible * self.norms[p]):
                    t = larger(self.side[j] * self.multipliers[j], 0) / rate
                    if t < partial:
                        partial, blocking = t, j

            # (c) Take the shorter.
            t = partial if partial < full else full
            if not isfinite(t):
                return INFEASIBLE
            axpy(self.n, t, self.direction, self.x)
            for c in range(self.size):
                self.multipliers[self.members[c]] -= t * side * self.weights[c]
            for j in range(self.n if self.free_count < self.n else 0):
                if self.position[j] < 0:
                    self.multipliers[j] += t * self.rates[j]
            self.multipliers[p] += t * side
            self.changes += 1
            if full <= partial:
                self.append(p, side)
                return SOLVED
            if not self.release(blocking):
                return NOT_CONVEX
            self.spend_pivot()
            gap = larger(side * (limit - self.product(p, self.x)), 0)
            sine = self.project(p)
