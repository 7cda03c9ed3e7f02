"""The factorised working set of a strictly convex QP, which every active-set method shares.

A variable that is on a bound when the set is loaded is removed from the problem. Over the
free variables, with N the normals of the other members as columns,

    H = U'U,    M = inverse(U') N,    M'M = R'R.

The orthogonal factor M inverse(R) is never formed: a second pass of each projection restores
the accuracy that it would give (Bjorck's corrected seminormal equations). Loading is blocked,
and every later change costs O(n^2). U, M and R are column-major: `M[c][i]` is row i, column c.
"""

cimport numpy as cnp
from libc.float cimport DBL_EPSILON
from libc.math cimport hypot, isfinite, sqrt
from libc.string cimport memcpy, memset
from scipy.linalg.cython_lapack cimport dtrcon

from .arena cimport Arena
from .arrays cimport entries, matrix, new_sides, read, read_sides, size_of, zeros
from .blas cimport SHORT, axpy, dot, gemv, larger, require, smaller, upper_solve
from .interrupts cimport poll
from .panels cimport cholesky, gram, solve_columns

cdef double LOAD_SINE = 1e-6  # a normal nearer than this to the others' span is not loaded
cdef double GRAM_RCOND = 1e-5  # below this, forming M'M would lose too many digits
cdef double SINGULAR = 8 * DBL_EPSILON  # a squared Cholesky pivot, relative to its diagonal
cdef double SECOND_PASS = 0.1  # project again if less than this share of the length is left
cdef int POOLED_SIZE = 64  # variables: from here, separate factors would fault in new pages
cdef int MOST_REFINEMENTS = 4
cdef double POLL_WORK = 1e8  # operations: some 50 ms, beside which a wait for the GIL is short
cdef double SMALL_WORK = 1e6  # a QP with a smaller n^2 (n + m) is over in about a millisecond

cnp.import_array()


cdef class Factor(Arena):
    """A QP with a working set, its factors, and a point with multipliers."""

    def __init__(self, hessian, gradient, rows, lower, upper, working_set, double noise):
        cdef int i, j, n = size_of(gradient), m = len(rows)
        cdef const signed char* start
        cdef const double* row
        cdef const double* unit
        cdef double* scaled
        require(0 < n == len(hessian))
        self.n, self.m, self.noise, self.least_pivot = n, m, noise, 1
        self.matrices = hessian, rows
        self.hessian = <const double**>self.lines(read(hessian, <Py_ssize_t>n * n), n, n)
        self.rows = <const double**>self.lines(read(rows, <Py_ssize_t>m * n), m, n)
        self.pose(gradient, lower, upper)
        if <double>n * n * (n + m) > SMALL_WORK:
            poll()  # A run may solve thousands in a row, each too short to look for itself.

        if n < POOLED_SIZE:
            self.U, self.M, self.R = self.table(n, n), self.table(n + 1, n), self.table(n + 1, n)
        else:
            self.pool = matrix(3 * n + 2, n)
            self.U = self.lines(entries(self.pool), 3 * n + 2, n)
            self.M, self.R = self.U + n, self.U + 2 * n + 1
        self.free, self.position, self.members = self.ints(n), self.ints(n), self.ints(n)
        self.unit, self.normal, self.remainder = self.doubles(n), self.doubles(n), self.doubles(n)
        self.weights, self.residual = self.doubles(n), self.doubles(n)
        self.scratch, self.norms = self.doubles(4 * n), self.doubles(n + m)

        self.side_array = new_sides(n + m)
        self.side = <signed char*>cnp.PyArray_DATA(self.side_array)
        if working_set is not None:
            start = read_sides(working_set, n + m)
            for j in range(n + m):
                if start[j] > 0 and isfinite(self.lower[j]):
                    self.side[j] = 1
                elif start[j] < 0 and isfinite(self.upper[j]):
                    self.side[j] = -1

        with nogil:
            self.diagonal, unit = True, self.unit
            for i in range(n):
                # Lengths are measured in units that give H a unit diagonal.
                self.unit[i] = 1 / sqrt(self.hessian[i][i]) if self.hessian[i][i] > 0 else 1
                self.norms[i] = self.unit[i]
                if self.diagonal:
                    for j in range(i):
                        self.diagonal &= self.hessian[i][j] == 0
            for j in range(m):
                row, scaled = self.rows[j], self.scratch
                for i in range(n):
                    scaled[i] = row[i] * unit[i]
                self.norms[n + j] = sqrt(dot(n, scaled, scaled))

    cdef pose(self, gradient, lower, upper):
        """Take these vectors, and make new arrays for the answer."""
        cdef int n = self.n, total = self.n + self.m
        self.gradient = read(gradient, n)
        self.lower, self.upper = read(lower, total), read(upper, total)
        self.vectors = gradient, lower, upper
        self.x_array, self.multiplier_array = zeros(n), zeros(total)
        self.x, self.multipliers = entries(self.x_array), entries(self.multiplier_array)

    cdef int spend(self, double operations) except -1 nogil:
        """Count work, and now and then let Ctrl-C or the deadline raise its exception."""
        self.work += operations
        if self.work > POLL_WORK:
            self.work = 0
            poll()
        return 0

    cdef int spend_pivot(self) except -1 nogil:
        """`spend` for one change of the working set."""
        return self.spend(<double>self.n * (4 * self.n + self.m))

    cdef double product(self, int j, const double* vector) noexcept nogil:
        """Constraint j's normal times a vector."""
        return vector[j] if j < self.n else dot(self.n, self.rows[j - self.n], vector)

    cdef void add_normal(self, int j, double weight, double* vector) noexcept nogil:
        if j < self.n:
            vector[j] += weight
        else:
            axpy(self.n, weight, self.rows[j - self.n], vector)

    cdef void add_hessian_product(self, const double* vector, double* out) noexcept nogil:
        cdef int i, nonzero = 0
        for i in range(self.n):
            nonzero += vector[i] != 0
        if 3 * nonzero > self.n and not self.diagonal:
            gemv(c"T", self.n, self.n, 1, self.hessian[0], self.n, vector, 1, out)
            return
        for i in range(self.n):
            if self.diagonal:
                out[i] += self.hessian[i][i] * vector[i]
            elif vector[i] != 0:  # most are zero when most variables sit on bounds
                axpy(self.n, vector[i], self.hessian[i], out)

    cdef void transform(self, char trans, double* vector) noexcept nogil:
        """vector = inverse(op(U)) vector"""
        cdef int i
        if self.diagonal:
            for i in range(self.free_count):
                vector[i] *= self.unit[self.free[i]]
        else:
            upper_solve(trans, self.free_count, self.U[0], self.n, vector)

    cdef void gather(self, int j, double* out) noexcept nogil:
        """The free variables' part of constraint j's normal."""
        cdef int i
        cdef const int* free = self.free
        cdef const double* row
        if j < self.n:
            for i in range(self.free_count):
                out[i] = free[i] == j
        else:
            row = self.rows[j - self.n]
            for i in range(self.free_count):
                out[i] = row[free[i]]

    cdef void normal_solve(self, double* vector) noexcept nogil:
        """vector = inverse(M'M) vector"""
        upper_solve(c"T", self.size, self.R[0], self.n, vector)
        upper_solve(c"N", self.size, self.R[0], self.n, vector)

    cdef bint prepare(self) noexcept nogil:
        """Measure the gradient, and make the equalities members. False if two limits cross."""
        cdef int j
        self.gradient_length = 0
        for j in range(self.n):
            self.gradient_length += (self.gradient[j] * self.unit[j]) ** 2
        self.gradient_length = sqrt(self.gradient_length)
        for j in range(self.n + self.m):
            if self.lower[j] > self.upper[j]:
                return False
            if self.is_equality(j):
                self.side[j] = 1
        return True

    cdef int most_changes(self) noexcept nogil:
        """More than this means that rounding is driving a cycle."""
        return 200 + 50 * self.n + 2 * self.m

    cdef int load(self) except -1 nogil:
        """Factorise the set in `side`, less its dependent rows. False if H is not definite."""
        cdef int j, side, equalities
        self.free_count = self.size = 0
        for j in range(self.n):
            self.position[j] = -1 if self.side[j] else self.free_count
            if not self.side[j]:
                self.free[self.free_count] = j
                self.free_count += 1
        self.spend(<double>self.free_count * self.free_count * self.free_count / 3)
        if not self.factor_hessian():
            return False
        if self.factor_rows():
            return True
        for equalities in range(1, -1, -1):
            for j in range(self.n, self.n + self.m):
                if self.side[j] and self.is_equality(j) == equalities:
                    self.spend_pivot()
                    side, self.side[j] = self.side[j], 0
                    if self.project(j) > larger(LOAD_SINE, self.noise):
                        self.append(j, side)
        return True

    cdef int factor_hessian(self) except -1 nogil:
        cdef int i, j, count = self.free_count
        cdef bint definite
        if self.diagonal or count < SHORT:
            self.free_count = 0
            for i in range(count):
                if not self.free_variable(self.free[i]):
                    return False
            return True
        for j in range(count):
            for i in range(j + 1):
                self.U[j][i] = self.hessian[self.free[j]][self.free[i]]
        definite = cholesky(count, self.U[0], self.n)
        for j in range(count):
            self.least_pivot = smaller(
                self.least_pivot, (self.U[j][j] * self.unit[self.free[j]]) ** 2
            )
        return definite and self.least_pivot > SINGULAR

    cdef int factor_rows(self) except -1 nogil:
        """Form M and R in blocked calls. False if the rows are few or nearly dependent."""
        cdef int i, j, info = 0, k = 0, count = self.free_count
        cdef double rcond = 0
        for j in range(self.n, self.n + self.m):
            k += self.side[j] != 0
        if k < SHORT // 2 or k > count:
            return False
        k = 0
        for j in range(self.n, self.n + self.m):
            if self.side[j]:
                self.members[k] = j
                self.gather(j, self.M[k])
                if self.diagonal:
                    self.transform(c"T", self.M[k])
                k += 1
        if not self.diagonal:
            solve_columns(count, k, self.U[0], self.M[0], self.n)
        gram(count, k, self.M[0], self.R[0], self.n)
        # Normalise, so that the condition estimate does not depend on the rows' units.
        for j in range(k):
            self.weights[j] = 1 / larger(sqrt(self.R[j][j]), self.norms[self.members[j]])
            for i in range(j + 1):
                self.R[j][i] *= self.weights[i] * self.weights[j]
        if cholesky(k, self.R[0], self.n):
            dtrcon(b"1", b"U", b"N", &k, self.R[0], &self.n, &rcond, self.scratch,
                   <int*>&self.scratch[3 * self.n], &info)
        if not rcond * k > larger(GRAM_RCOND * sqrt(k), self.noise * k):
            return False
        for j in range(k):
            for i in range(j + 1):
                self.R[j][i] /= self.weights[j]
        self.size = k
        return True

    cdef double project(self, int j) noexcept nogil:
        """Split constraint j's transformed `normal` into M `weights` + `remainder`.

        Returns the sine of its angle to the members' span.
        """
        cdef int count = self.free_count, k = self.size
        cdef double* part = self.scratch
        cdef double before
        self.gather(j, self.normal)
        self.transform(c"T", self.normal)
        memcpy(self.remainder, self.normal, count * sizeof(double))
        memset(self.weights, 0, k * sizeof(double))
        self.normal_length = sqrt(dot(count, self.normal, self.normal))
        self.remainder_length = self.normal_length
        for _ in range(MOST_REFINEMENTS if k else 0):
            gemv(c"T", count, k, 1, self.M[0], self.n, self.remainder, 0, part)
            self.normal_solve(part)
            gemv(c"N", count, k, -1, self.M[0], self.n, part, 1, self.remainder)
            axpy(k, 1, part, self.weights)
            before = self.remainder_length
            self.remainder_length = sqrt(dot(count, self.remainder, self.remainder))
            if not DBL_EPSILON * self.normal_length < self.remainder_length < SECOND_PASS * before:
                break
        if k == count or not self.remainder_length > 0:
            return 0
        return self.remainder_length / larger(self.normal_length, self.norms[j])

    cdef void append(self, int j, int side) noexcept nogil:
        """Add constraint j, which `project` has just found independent."""
        cdef int c, k = self.size
        memcpy(self.M[k], self.normal, self.free_count * sizeof(double))
        memset(self.R[k], 0, k * sizeof(double))
        for c in range(k):
            axpy(c + 1, self.weights[c], self.R[c], self.R[k])
        self.R[k][k] = self.remainder_length
        self.members[k], self.side[j] = j, side
        self.size += 1

    cdef bint release(self, int j) noexcept nogil:
        """Take constraint j out of the working set. False if H is then not definite."""
        cdef int column = 0
        self.side[j], self.multipliers[j] = 0, 0
        if j < self.n and self.position[j] < 0:
            return self.free_variable(j)
        while self.members[column] != j:
            column += 1
        self.delete_column(column)
        return True

    cdef void delete_column(self, int column) noexcept nogil:
        """Close the gap, and rotate R back from Hessenberg to triangular form."""
        cdef int c, i
        cdef double* cosines = self.scratch
        cdef double* sines = &self.scratch[self.n]
        cdef double a, b, length
        self.size -= 1
        for c in range(column, self.size):
            self.members[c] = self.members[c + 1]
            memcpy(self.M[c], self.M[c + 1], self.free_count * sizeof(double))
            memcpy(self.R[c], self.R[c + 1], (c + 2) * sizeof(double))
            for i in range(column, c):
                a, b = self.R[c][i], self.R[c][i + 1]
                self.R[c][i] = cosines[i] * a + sines[i] * b
                self.R[c][i + 1] = cosines[i] * b - sines[i] * a
            length = hypot(self.R[c][c], self.R[c][c + 1])
            cosines[c], sines[c] = self.R[c][c] / length, self.R[c][c + 1] / length
            self.R[c][c] = length

    cdef bint free_variable(self, int j) noexcept nogil:
        """Border U with variable j, and rotate the row that M gains into R."""
        cdef int c, i, count = self.free_count
        cdef double* cosines = self.scratch
        cdef double* sines = &self.scratch[self.n]
        cdef double* border = self.U[count]
        cdef double pivot = self.hessian[j][j], entry, above, length
        if not self.diagonal:
            for i in range(count):
                border[i] = self.hessian[j][self.free[i]]
            self.transform(c"T", border)
            pivot -= dot(count, border, border)
        self.least_pivot = smaller(self.least_pivot, pivot * self.unit[j] ** 2)
        if not (self.least_pivot > SINGULAR and isfinite(pivot)):
            return False
        border[count] = pivot = sqrt(pivot)
        self.free[count], self.position[j] = j, count
        self.free_count += 1
        for c in range(self.size):
            entry = self.rows[self.members[c] - self.n][j] if self.members[c] >= self.n else 0
            if not self.diagonal:
                entry -= dot(count, border, self.M[c])
            self.M[c][count] = entry = entry / pivot
            for i in range(c):
                above = self.R[c][i]
                self.R[c][i] = cosines[i] * above + sines[i] * entry
                entry = cosines[i] * entry - sines[i] * above
            length = hypot(self.R[c][c], entry)
            cosines[c], sines[c] = self.R[c][c] / length, entry / length
            self.R[c][c] = length
        return True

    cdef void update_residual(self) noexcept nogil:
        """residual = g + Hx - N multipliers: on a removed variable, its bound's multiplier."""
        cdef int c
        memcpy(self.residual, self.gradient, self.n * sizeof(double))
        self.add_hessian_product(self.x, self.residual)
        for c in range(self.size):
            self.add_normal(self.members[c], -self.multipliers[self.members[c]], self.residual)

    cdef void solve_stationary(self) noexcept nogil:
        """Put `x` at the minimiser on the working set, with its `multipliers`."""
        self.start_stationary()
        self.finish_stationary(self.refine())

    cdef void start_stationary(self) noexcept nogil:
        """Put the removed variables on their bounds, and all else at zero."""
        cdef int j
        memset(self.multipliers, 0, (self.n + self.m) * sizeof(double))
        memset(self.x, 0, self.n * sizeof(double))
        for j in range(self.n):
            if self.position[j] < 0:
                self.x[j] = self.target(j)
        self.update_residual()

    cdef double refine(self) noexcept nogil:
        """Take the Newton step to the stationary point, and return its squared H-norm."""
        cdef int c, i, count = self.free_count, k = self.size
        cdef double* step = self.scratch
        cdef double* change = &self.scratch[self.n]
        cdef double length
        for i in range(count):
            step[i] = -self.residual[self.free[i]]
        self.transform(c"T", step)
        for c in range(k):
            change[c] = self.target(self.members[c]) - self.product(self.members[c], self.x)
        gemv(c"T", count, k, -1, self.M[0], self.n, step, 1, change)
        self.normal_solve(change)
        gemv(c"N", count, k, 1, self.M[0], self.n, change, 1, step)
        length = dot(count, step, step)
        self.transform(c"N", step)
        for i in range(count):
            self.x[self.free[i]] += step[i]
        for c in range(k):
            self.multipliers[self.members[c]] += change[c]
        self.update_residual()
        for i in range(self.n):
            if self.position[i] < 0:
                self.multipliers[i] = self.residual[i]
        return length

    cdef void finish_stationary(self, double first) noexcept nogil:
        """Refine after a first step of this squared length.

        That step misses the constraints by rounding in the unconstrained minimiser, which can
        dwarf x.
        """
        cdef int j
        cdef double length
        for _ in range(MOST_REFINEMENTS - 1 if self.size else 0):
            length = self.refine()
            if length <= DBL_EPSILON * first:
                break
            first = larger(first, length)
        for j in range(self.n):
            if self.side[j]:
                self.x[j] = self.target(j)

    def solve_equalities(self):
        """Solve with every member held at its limit. Returns an `Outcome`."""
        cdef bint definite
        with nogil:
            definite = self.load()
            if definite:
                self.solve_stationary()
        return SOLVED if definite else NOT_CONVEX

    def solve_again(self, gradient, lower, upper):
        """The minimiser on the same working set for other data, from the factors in hand."""
        self.pose(gradient, lower, upper)
        with nogil:
            self.solve_stationary()
        return self.x_array
