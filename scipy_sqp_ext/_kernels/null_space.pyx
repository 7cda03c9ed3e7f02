"""A QP whose constraints are mostly equalities, solved in their null space.

This is variable reduction (Nocedal and Wright, 2006, section 15.3). With the k equalities
A x = b as columns, Gaussian elimination gives P A' = [L1; L2] U. The pivots' variables are
basic, and the other r = n - k, called y, are the unknowns of a smaller QP:

    x = p + Z y,    P p = [inverse(U' L1') b; 0],    P Z = [-(L2 inverse(L1))'; I].

Bounds on the basic variables become its rows. Each of its pivots costs r^2 instead of n^2.
Elimination cannot tell dependent rows apart and may magnify errors, so wherever it shows either,
this gives up, and leaves the QP to the full method.
"""

cimport cython
cimport numpy as cnp
from libc.math cimport fabs, sqrt
from libc.string cimport memcpy, memset
from scipy.linalg.cython_blas cimport dgemm, dtrsm, dtrsv
from scipy.linalg.cython_lapack cimport dgetrf

from .arena cimport Arena
from .arrays cimport copied, entries, matrix, new_sides, read, read_sides, size_of, vector, zeros
from .blas cimport axpy, dot, gemv, larger
from .factor cimport SOLVED, Factor
from .interrupts cimport poll

from .dual import DualActiveSet

FEWEST_EQUALITIES = 16  # with fewer, the full method is as quick
cdef int MOST_VARIABLES = 2000  # beyond, one call of LAPACK would keep Ctrl-C waiting
cdef int UNBLOCKED = 200  # variables: up to here LAPACK is no faster even on full rows
cdef double MOST_GROWTH = 1e3  # of Z, and of the multipliers over the gradient that they balance

cnp.import_array()


def solve_reduced(hessian, gradient, rows, lower, upper, working_set, double noise,
                  double resolution):
    """The solved `NullSpace`, or None if the QP is not suited to it or has no clear solution."""
    cdef int j, k = 0, n = size_of(gradient), m = len(rows)
    cdef const double* low = read(lower, n + m)
    cdef const double* high = read(upper, n + m)
    for j in range(n, n + m):
        k += low[j] == high[j]
    if not (FEWEST_EQUALITIES <= k < n <= min(2 * k, MOST_VARIABLES)):
        return None
    cdef NullSpace space = NullSpace.__new__(NullSpace)
    space.take(hessian, rows, n, k, low, high)
    if not space.eliminate(noise):
        return None
    return space if space.solve(gradient, lower, upper, working_set, noise, resolution) else None


cdef void factor_in_blocks(int n, int k, double* a, int* swaps) noexcept nogil:
    """Overwrite k columns of length n with U, L1 and, below them, -L2 inverse(L1)."""
    cdef int info, r = n - k
    cdef double minus = -1
    dgetrf(&n, &k, a, &n, swaps, &info)
    dtrsm(b"R", b"L", b"N", b"U", &r, &k, &minus, a, &n, a + k, &n)


cdef void factor_by_columns(int n, int k, double** a, int* swaps) noexcept nogil:
    """The same, passing over zeros. Most models' equalities each hold few variables."""
    cdef int c, i, j, pivot
    cdef double* column
    cdef double entry, greatest
    for c in range(k):
        column, pivot, greatest = a[c], c, 0
        for i in range(c, n):
            if fabs(column[i]) > greatest:
                pivot, greatest = i, fabs(column[i])
        swaps[c] = pivot + 1
        for j in range(k if pivot != c else 0):
            a[j][c], a[j][pivot] = a[j][pivot], a[j][c]
        entry = 1 / column[c] if greatest else 0
        for i in range(c + 1, n):
            column[i] *= entry
        for j in range(c + 1, k):
            if a[j][c]:
                axpy(n - c - 1, -a[j][c], column + c + 1, a[j] + c + 1)
    for c in range(k - 1, -1, -1):
        column = a[c]
        for i in range(k, n):
            column[i] = -column[i]
        for j in range(c + 1, k):
            if column[j]:
                axpy(n - k, -column[j], a[j] + k, column + k)


@cython.final
cdef class NullSpace(Arena):
    """It has the answers that a `Factor` has.

    Constraint c of the reduced QP is `kept[c]` of the whole one: first the bounds of y, then
    those of the basic variables, then the inequalities. Row c of `equalities` is constraint
    `held[c]`, in units that give H a unit diagonal and each row a unit length.
    """

    cdef int n, m, k, r
    cdef object hessian_array, row_array
    cdef const double* hessian
    cdef const double** rows
    cdef int* kept
    cdef int* held
    cdef double* unit
    cdef double* norms
    cdef double** equalities  # and then L and U in their place
    cdef double** Z
    cdef double* p
    cdef double* work
    cdef Factor reduced
    cdef readonly object x_array, multiplier_array, side_array
    cdef readonly int changes

    def __init__(self):
        raise TypeError("A NullSpace comes from solve_reduced.")

    cdef take(self, hessian, rows, int n, int k, const double* lower, const double* upper):
        """Sort the constraints, and scale the equalities."""
        cdef int i, j, c = 0, m = len(rows)
        self.n, self.m, self.k, self.r = n, m, k, n - k
        self.hessian_array, self.row_array = hessian, rows
        self.hessian = read(hessian, <Py_ssize_t>n * n)
        self.rows = <const double**>self.lines(read(rows, <Py_ssize_t>m * n), m, n)
        self.kept, self.held, self.norms = self.ints(n + m - k), self.ints(k), self.doubles(n + m)
        self.unit, self.p, self.work = self.doubles(n), self.doubles(n), self.doubles(n)
        self.equalities, self.Z = self.table(k, n), self.table(n, n - k)
        for i in range(n):
            self.unit[i] = self.norms[i] = 1 / sqrt(self.hessian[i * n + i])
        for j in range(n, n + m):
            for i in range(n):
                self.work[i] = self.rows[j - n][i] * self.unit[i]
            self.norms[j] = sqrt(dot(n, self.work, self.work))
            if lower[j] == upper[j]:
                memset(self.equalities[c], 0, n * sizeof(double))
                axpy(n, 1 / self.norms[j], self.work, self.equalities[c])
                self.held[c] = j
                c += 1
            else:
                self.kept[j - c] = j

    cdef bint eliminate(self, double noise) except -1:
        """Choose the basic variables, and form Z. False if that is not safe."""
        cdef int c, i, n = self.n, k = self.k, r = self.r
        cdef int* swaps = self.ints(k)
        cdef double least_pivot = larger(1 / MOST_GROWTH, k * noise)
        cdef double* row
        with nogil:
            if n > UNBLOCKED:
                factor_in_blocks(n, k, self.equalities[0], swaps)
            else:
                factor_by_columns(n, k, self.equalities, swaps)
        poll()
        cdef int* order = self.ints(n)
        for i in range(n):
            order[i] = i
        for c in range(k):
            if not (fabs(self.equalities[c][c]) > least_pivot and c < swaps[c] <= n):
                return False
            order[c], order[swaps[c] - 1] = order[swaps[c] - 1], order[c]
        memcpy(self.kept, order + k, r * sizeof(int))
        memcpy(self.kept + r, order, k * sizeof(int))
        for i in range(r):
            self.work[i] = 1 / self.unit[self.kept[i]]
            memset(self.Z[self.kept[i]], 0, r * sizeof(double))
            self.Z[self.kept[i]][i] = 1
        for c in range(k):
            row = self.equalities[c] + k
            for i in range(r):
                if not fabs(row[i]) < MOST_GROWTH:
                    return False
                self.Z[order[c]][i] = self.unit[order[c]] * row[i] * self.work[i]
        return True

    cdef reduced_matrices(self):
        """Z'HZ, and the normals of the kept constraints that are not bounds of y."""
        cdef int c, i, n = self.n, r = self.r, count = self.m - self.k
        cdef double one = 1, zero = 0
        hessian, rows, room = matrix(r, r), matrix(self.m, r), matrix(max(n, count), n)
        cdef double* H = entries(hessian)
        cdef double* out = entries(rows)
        cdef double* work = entries(room)
        with nogil:
            dgemm(b"N", b"N", &r, &n, &n, &one, self.Z[0], &r, <double*>self.hessian, &n, &zero,
                  work, &r)
            dgemm(b"N", b"T", &r, &r, &n, &one, self.Z[0], &r, work, &r, &zero, H, &r)
            for c in range(r):
                for i in range(c):
                    H[i * r + c] = H[c * r + i]
            for c in range(self.k):
                memcpy(out + c * r, self.Z[self.kept[r + c]], r * sizeof(double))
            for c in range(count):
                i = self.kept[n + c] - n
                memcpy(work + <Py_ssize_t>c * n, self.rows[i], n * sizeof(double))
            dgemm(b"N", b"N", &r, &count, &n, &one, self.Z[0], &r, work, &n, &zero,
                  out + self.k * r, &r)
        return hessian, rows

    cdef tuple reduced_vectors(self, gradient, lower, upper):
        """Set p, and return the gradient and the limits of y."""
        cdef int c, j, one = 1, n = self.n, total = self.r + self.m
        cdef const double* low = read(lower, n + self.m)
        cdef const double* high = read(upper, n + self.m)
        cdef double value
        for c in range(self.k):
            self.work[c] = low[self.held[c]] / self.norms[self.held[c]]
        dtrsv(b"U", b"T", b"N", &self.k, self.equalities[0], &n, self.work, &one)
        dtrsv(b"L", b"T", b"U", &self.k, self.equalities[0], &n, self.work, &one)
        memset(self.p, 0, n * sizeof(double))
        for c in range(self.k):
            self.p[self.kept[self.r + c]] = self.work[c] * self.unit[self.kept[self.r + c]]
        slopes, below, above = vector(self.r), vector(total), vector(total)
        self.gradient_at(self.p, gradient)
        gemv(c"N", self.r, n, 1, self.Z[0], self.r, self.work, 0, entries(slopes))
        for c in range(total):
            j = self.kept[c]
            value = self.p[j] if j < n else dot(n, self.rows[j - n], self.p)
            entries(below)[c], entries(above)[c] = low[j] - value, high[j] - value
        return slopes, below, above

    cdef gradient_at(self, const double* x, gradient):
        """work = g + Hx"""
        memcpy(self.work, read(gradient, self.n), self.n * sizeof(double))
        gemv(c"T", self.n, self.n, 1, self.hessian, self.n, x, 1, self.work)

    cdef whole_x(self, lower, upper):
        """p + Z y, with each variable that is held on a bound exactly there."""
        cdef int c, j
        x = copied(self.p, self.n)
        gemv(c"T", self.r, self.n, 1, self.Z[0], self.r, self.reduced.x, 1, entries(x))
        for c in range(self.n):
            j = self.kept[c]
            if self.reduced.side[c]:
                entries(x)[j] = entries(lower if self.reduced.side[c] > 0 else upper)[j]
        return x

    cdef bint solve(self, gradient, lower, upper, working_set, double noise,
                    double resolution) except -1:
        """Solve the reduced QP, and carry its answer back. False if there is none to trust."""
        cdef int c, total = self.r + self.m
        cdef const signed char* guess = NULL
        start = new_sides(total)
        if working_set is not None:
            guess = read_sides(working_set, self.n + self.m)
            for c in range(total):
                (<signed char*>cnp.PyArray_DATA(start))[c] = guess[self.kept[c]]
        hessian, rows = self.reduced_matrices()
        slopes, below, above = self.reduced_vectors(gradient, lower, upper)
        self.reduced = DualActiveSet(hessian, slopes, rows, below, above, start, noise)
        if (<object>self.reduced).solve(resolution) != SOLVED:
            return False
        self.x_array, self.changes = self.whole_x(lower, upper), self.reduced.changes
        return self.find_multipliers(gradient)

    cdef bint find_multipliers(self, gradient) except -1:
        """The equalities' balance what is left on the basic variables. False if any is huge."""
        cdef int c, j, one = 1, n = self.n
        cdef double cause = 0
        self.multiplier_array, self.side_array = zeros(n + self.m), new_sides(n + self.m)
        cdef double* multipliers = entries(self.multiplier_array)
        cdef signed char* side = <signed char*>cnp.PyArray_DATA(self.side_array)
        cdef double* left = self.p
        self.gradient_at(entries(self.x_array), gradient)
        for j in range(n):
            cause += (self.work[j] * self.unit[j]) ** 2
        for c in range(self.r + self.m):
            j = self.kept[c]
            multipliers[j], side[j] = self.reduced.multipliers[c], self.reduced.side[c]
            if j < n:
                self.work[j] -= multipliers[j]
            elif side[j]:
                axpy(n, -multipliers[j], self.rows[j - n], self.work)
        for c in range(self.k):
            left[c] = self.work[self.kept[self.r + c]] * self.unit[self.kept[self.r + c]]
        dtrsv(b"L", b"N", b"U", &self.k, self.equalities[0], &n, left, &one)
        dtrsv(b"U", b"N", b"N", &self.k, self.equalities[0], &n, left, &one)
        for c in range(self.k):
            multipliers[self.held[c]], side[self.held[c]] = left[c] / self.norms[self.held[c]], 1
        for j in range(n + self.m):
            if not fabs(multipliers[j]) * self.norms[j] <= MOST_GROWTH * sqrt(cause):
                return False
        return True

    def solve_again(self, gradient, lower, upper):
        """The minimiser on the same working set for other data, from the factors in hand."""
        (<object>self.reduced).solve_again(*self.reduced_vectors(gradient, lower, upper))
        return self.whole_x(lower, upper)
