# The boundary of the kernels that take SciPy's CSR arrays. Their indices are trusted, so whatever
# comes from the user goes through `linalg.sparse.as_csr` first.

cimport numpy as cnp

from .arrays cimport count, read


cdef struct CSR:
    Py_ssize_t m, n
    const int* starts
    const int* columns
    const double* values


cdef inline const int* integers(object array, Py_ssize_t size) except NULL:
    if not (
        cnp.PyArray_Check(array)
        and cnp.PyArray_ISSIGNED(<cnp.ndarray>array)
        and cnp.PyArray_ITEMSIZE(<cnp.ndarray>array) == sizeof(int)
        and cnp.PyArray_ISCARRAY_RO(<cnp.ndarray>array)
        and count(<cnp.ndarray>array) == size
    ):
        raise ValueError("a kernel needs int32 indices, as many as there are entries")
    return <const int*>cnp.PyArray_DATA(<cnp.ndarray>array)


cdef inline CSR csr(object matrix) except *:
    """Pointers into a matrix, which the caller must keep alive."""
    cdef CSR a
    if matrix.format != "csr":
        raise ValueError("a kernel needs a matrix in CSR format")
    a.m, a.n = matrix.shape
    a.starts = integers(matrix.indptr, a.m + 1)
    a.columns = integers(matrix.indices, a.starts[a.m])
    a.values = read(matrix.data, a.starts[a.m])
    return a


cdef inline double row_times(const CSR* a, Py_ssize_t j, const double* x) noexcept nogil:
    cdef int k
    cdef double total = 0
    for k in range(a.starts[j], a.starts[j + 1]):
        total += a.values[k] * x[a.columns[k]]
    return total


cdef inline void add_row(const CSR* a, Py_ssize_t j, double factor, double* out) noexcept nogil:
    cdef int k
    for k in range(a.starts[j], a.starts[j + 1]):
        out[a.columns[k]] += factor * a.values[k]
