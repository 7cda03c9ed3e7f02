# SciPy's BLAS with arguments by value. Matrices are column-major, so a C-ordered array of
# rows appears here as its transpose.

from scipy.linalg.cython_blas cimport daxpy, ddot, dgemv, dtrsv

cdef enum:
    SHORT = 24  # below this length a plain loop beats the call


cdef inline double larger(double a, double b) noexcept nogil:
    return a if a > b else b


cdef inline double smaller(double a, double b) noexcept nogil:
    return a if a < b else b


cdef inline double dot(int n, const double* x, const double* y) noexcept nogil:
    cdef int i, one = 1
    cdef double total = 0
    if n >= SHORT:
        return ddot(&n, <double*>x, &one, <double*>y, &one)
    for i in range(n):
        total += x[i] * y[i]
    return total


cdef inline void axpy(int n, double a, const double* x, double* y) noexcept nogil:
    """y += a x"""
    cdef int i, one = 1
    if n >= SHORT:
        daxpy(&n, &a, <double*>x, &one, y, &one)
    else:
        for i in range(n):
            y[i] += a * x[i]


cdef inline void gemv(
    char trans, int rows, int columns, double a, const double* matrix, int ld,
    const double* x, double b, double* y,
) noexcept nogil:
    """y = a op(matrix) x + b y. Does nothing if the matrix is empty."""
    cdef int i, one = 1
    if rows <= 0 or columns <= 0:
        return
    if rows < SHORT and columns < SHORT // 2:
        for i in range(columns if trans == c"T" else rows):
            y[i] = b * y[i] if b else 0
        for i in range(columns):
            if trans == c"T":
                y[i] += a * dot(rows, matrix + <Py_ssize_t>i * ld, x)
            else:
                axpy(rows, a * x[i], matrix + <Py_ssize_t>i * ld, y)
    else:
        dgemv(&trans, &rows, &columns, &a, <double*>matrix, &ld, <double*>x, &one, &b, y, &one)


cdef inline void upper_solve(
    char trans, int n, const double* upper, int ld, double* x
) noexcept nogil:
    """x = inverse(op(upper)) x"""
    cdef int i, one = 1
    if n >= SHORT:
        dtrsv(b"U", &trans, b"N", &n, <double*>upper, &ld, x, &one)
    elif trans == c"T":
        for i in range(n):
            x[i] = (x[i] - dot(i, upper + <Py_ssize_t>i * ld, x)) / upper[<Py_ssize_t>i * ld + i]
    else:
        for i in range(n - 1, -1, -1):
            x[i] /= upper[<Py_ssize_t>i * ld + i]
            axpy(i, -x[i], upper + <Py_ssize_t>i * ld, x)


cdef inline int require(bint sizes_agree) except -1:
    """Guards each kernel's entry, since its loops run unchecked."""
    if not sizes_agree:
        raise ValueError("the arrays passed to a kernel have inconsistent sizes")
    return 0
