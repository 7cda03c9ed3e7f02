from .arena cimport Arena

cdef enum Outcome:  # mirrored by qp.program.QPStatus
    SOLVED = 0
    ITERATION_LIMIT = 1
    INFEASIBLE = 2
    NOT_CONVEX = 4


cdef class Factor(Arena):
    # The QP. Constraint j < n bounds variable j; constraint n + i is row i.
    cdef int n, m
    cdef const double** hessian
    cdef const double** rows
    cdef const double* gradient
    cdef const double* lower
    cdef const double* upper
    cdef tuple matrices, vectors  # They keep those five alive.
    cdef double noise, gradient_length
    cdef bint diagonal

    # The iterate: side is +1 at a lower limit, -1 at an upper one, 0 outside the working set.
    cdef double* x
    cdef double* multipliers
    cdef signed char* side
    cdef readonly object x_array, multiplier_array, side_array
    cdef readonly int changes
    cdef readonly double least_pivot

    # The factors.
    cdef int free_count, size
    cdef int* free
    cdef int* position
    cdef int* members
    cdef double** U
    cdef double** M
    cdef double** R
    cdef object pool

    # Diagonal scaling, the last projection, and scratch space.
    cdef double* unit
    cdef double* norms
    cdef double* normal
    cdef double* remainder
    cdef double* weights
    cdef double* residual
    cdef double* scratch
    cdef double normal_length, remainder_length

    # The operations since the last look for an interrupt.
    cdef double work

    cdef pose(self, gradient, lower, upper)
    cdef int spend(self, double operations) except -1 nogil
    cdef int spend_pivot(self) except -1 nogil
    cdef double product(self, int j, const double* vector) noexcept nogil
    cdef void add_normal(self, int j, double weight, double* vector) noexcept nogil
    cdef void add_hessian_product(self, const double* vector, double* out) noexcept nogil
    cdef void transform(self, char trans, double* vector) noexcept nogil
    cdef void gather(self, int j, double* out) noexcept nogil
    cdef void normal_solve(self, double* vector) noexcept nogil
    cdef bint prepare(self) noexcept nogil
    cdef int most_changes(self) noexcept nogil
    cdef int load(self) except -1 nogil
    cdef int factor_hessian(self) except -1 nogil
    cdef int factor_rows(self) except -1 nogil
    cdef double project(self, int j) noexcept nogil
    cdef void append(self, int j, int side) noexcept nogil
    cdef bint release(self, int j) noexcept nogil
    cdef void delete_column(self, int column) noexcept nogil
    cdef bint free_variable(self, int j) noexcept nogil
    cdef void solve_stationary(self) noexcept nogil
    cdef void start_stationary(self) noexcept nogil
    cdef double refine(self) noexcept nogil
    cdef void finish_stationary(self, double first) noexcept nogil
    cdef void update_residual(self) noexcept nogil

    cdef inline bint is_equality(self, int j) noexcept nogil:
        return self.lower[j] == self.upper[j]

    cdef inline double target(self, int j) noexcept nogil:
        return self.lower[j] if self.side[j] > 0 else self.upper[j]
