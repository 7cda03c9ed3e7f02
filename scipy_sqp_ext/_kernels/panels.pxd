# The cubic operations. One call of BLAS cannot be interrupted, so a large one is made a panel at
# a time. Matrices are column-major, and share the leading dimension `ld`.

from scipy.linalg.cython_blas cimport dgemm, dsyrk, dtrsm
from scipy.linalg.cython_lapack cimport dpotrf

from .interrupts cimport poll


cdef inline int panel_width(int n) noexcept nogil:
    """For n^2 operations a column: 4e9 take a tenth of a second, and BLAS needs 64 for speed."""
    return <int>max(64.0, min(<double>n, 4e9 / n / n))


cdef inline int cholesky(int n, double* a, int ld) except -1 nogil:
    """Overwrite the upper triangle with U, where a = U'U. False if `a` is not definite."""
    cdef int done = 0, info = 0, width, rest
    cdef double one = 1, minus = -1
    cdef double* above
    cdef double* beside
    while done < n and info == 0:
        width = min(panel_width(n), n - done)
        rest = n - done - width
        above = a + <Py_ssize_t>done * ld
        beside = above + <Py_ssize_t>width * ld
        if done:
            poll()
            dsyrk(b"U", b"T", &width, &done, &minus, above, &ld, &one, above + done, &ld)
        dpotrf(b"U", &width, above + done, &ld, &info)
        if rest and info == 0:
            dgemm(b"T", b"N", &width, &rest, &done, &minus, above, &ld, beside, &ld, &one,
                  beside + done, &ld)
            dtrsm(b"L", b"U", b"T", b"N", &width, &rest, &one, above + done, &ld,
                  beside + done, &ld)
        done += width
    return info == 0


cdef inline int solve_columns(int n, int k, double* upper, double* b, int ld) except -1 nogil:
    """b = inverse(upper') b, for k <= n columns."""
    cdef int done = 0, width
    cdef double one = 1
    while done < k:
        if done:
            poll()
        width = min(panel_width(n), k - done)
        dtrsm(b"L", b"U", b"T", b"N", &n, &width, &one, upper, &ld, b + <Py_ssize_t>done * ld, &ld)
        done += width
    return 0


cdef inline int gram(int n, int k, double* a, double* out, int ld) except -1 nogil:
    """The upper triangle of a'a, for k <= n columns of length n."""
    cdef int done = 0, width
    cdef double one = 1, kept = 0
    while done < n:
        if done:
            poll()
        width = min(panel_width(n), n - done)
        dsyrk(b"U", b"T", &k, &width, &one, a + done, &ld, &kept, out, &ld)
        done, kept = done + width, 1
    return 0
