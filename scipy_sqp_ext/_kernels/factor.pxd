cdef enum Outcome:  # mirrored by qp.program.QPStatus
    SOLVED = 0
    ITERATION_LIMIT = 1
    INFEASIBLE = 2
    NOT_CONVEX = 4


cdef class Factor:
    # The QP. Constraint j < n bounds variable j; constraint n + i is row i.
    cdef int n, m
    cdef const double[:, ::1] hessian, rows
    cdef const double* gradient
    cdef const double* lower
    cdef const double* upper
    cdef tuple vectors  # It keeps those three alive.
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
    cdef int[::1] free, position, members
    cdef double[:, ::1] U, M, R

    # Diagonal scaling, the last projection, and scratch space.
    cdef double[::1] unit, norms, normal, remainder, weights, residual, scratch
    cdef double[::1] spare  # 3 n + m entries for a subclass
    cdef double normal_length, remainder_length

    # The operations since the last look for an interrupt.
    cdef double work

    cdef pose(self, gradient, lower, upper)
    cdef int spend(self, double operations) except -1 nogil
    cdef int spend_pivot(self) except -1 nogil
    cdef bint is_equality(self, int j) noexcept nogil
    cdef double target(self, int j) noexcept nogil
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
