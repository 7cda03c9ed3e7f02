# The rows of a Jacobian, dense or sparse, for the kernels that serve both.

cimport numpy as cnp

from .arrays cimport read
from .blas cimport axpy, dot, require
from .compressed cimport CSR, add_row, csr, row_times


cdef struct Row:
    Py_ssize_t size
    const double* values
    const int* columns  # NULL if it stores every entry


cdef inline CSR rows_of(object matrix, Py_ssize_t m, Py_ssize_t n) except *:
    """Pointers into an m by n matrix. A dense one has no `starts`."""
    cdef CSR a
    if cnp.PyArray_Check(matrix):
        return CSR(m, n, NULL, NULL, read(matrix, m * n))
    a = csr(matrix)
    require(a.m == m and a.n == n)
    return a


cdef inline Row row_of(const CSR* a, Py_ssize_t j) noexcept nogil:
    if a.starts == NULL:
        return Row(a.n, a.values + j * a.n, NULL)
    return Row(a.starts[j + 1] - a.starts[j], a.values + a.starts[j], a.columns + a.starts[j])


cdef inline Py_ssize_t column(Row row, Py_ssize_t k) noexcept nogil:
    """That of the row's stored entry k."""
    return k if row.columns == NULL else row.columns[k]


cdef inline double row_dot(const CSR* a, Py_ssize_t j, const double* x) noexcept nogil:
    return dot(a.n, a.values + j * a.n, x) if a.starts == NULL else row_times(a, j, x)


cdef inline void row_axpy(const CSR* a, Py_ssize_t j, double factor, double* out) noexcept nogil:
    if a.starts == NULL:
        axpy(a.n, factor, a.values + j * a.n, out)
    else:
        add_row(a, j, factor, out)
