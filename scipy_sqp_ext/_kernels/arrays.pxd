# The boundary of the vector kernels. A memoryview costs more to acquire than a small problem's
# arithmetic does, so they take plain pointers, after a check of each array's type and size.
# A module that uses these must call `import_array()`.

cimport numpy as cnp
from cpython.bytes cimport PyBytes_AS_STRING, PyBytes_FromStringAndSize
from libc.string cimport memcpy, memset


cdef inline Py_ssize_t count(cnp.ndarray array) noexcept:
    """PyArray_SIZE, without its call into NumPy."""
    cdef Py_ssize_t axis, size = 1
    for axis in range(cnp.PyArray_NDIM(array)):
        size *= cnp.PyArray_DIM(array, axis)
    return size


cdef inline bint is_readable(object array) noexcept:
    return (
        cnp.PyArray_Check(array)
        and cnp.PyArray_TYPE(<cnp.ndarray>array) == cnp.NPY_DOUBLE
        and cnp.PyArray_ISCARRAY_RO(<cnp.ndarray>array)
    )


cdef inline bint is_plain(object value, Py_ssize_t size) noexcept:
    """Whether something of the user's needs no conversion. A subclass may hide a mask."""
    return (
        cnp.PyArray_CheckExact(value)
        and is_readable(value)
        and count(<cnp.ndarray>value) == size
    )


cdef inline Py_ssize_t size_of(object array) except -1:
    if not is_readable(array):
        raise ValueError("a kernel needs C-ordered float64 arrays")
    return count(<cnp.ndarray>array)


cdef inline const double* read(object array, Py_ssize_t size) except NULL:
    """The entries of an array that must have exactly this many."""
    if size_of(array) != size:
        raise ValueError("the arrays passed to a kernel have inconsistent sizes")
    return entries(array)


cdef inline double* write(object array, Py_ssize_t size) except NULL:
    read(array, size)
    if not cnp.PyArray_ISWRITEABLE(<cnp.ndarray>array):
        raise ValueError("a kernel cannot update a read-only array")
    return entries(array)


cdef inline void* read_bytes(object array, Py_ssize_t size, int kind) except NULL:
    if not (
        cnp.PyArray_Check(array)
        and cnp.PyArray_TYPE(<cnp.ndarray>array) == kind
        and cnp.PyArray_ISCARRAY_RO(<cnp.ndarray>array)
        and count(<cnp.ndarray>array) == size
    ):
        raise ValueError("the arrays passed to a kernel have inconsistent sizes or types")
    return cnp.PyArray_DATA(<cnp.ndarray>array)


cdef inline const cnp.npy_bool* read_mask(object mask, Py_ssize_t size) except NULL:
    return <const cnp.npy_bool*>read_bytes(mask, size, cnp.NPY_BOOL)


cdef inline const signed char* read_sides(object sides, Py_ssize_t size) except NULL:
    return <const signed char*>read_bytes(sides, size, cnp.NPY_INT8)


cdef inline double* entries(object array) noexcept:
    """The entries of an array that has been checked, or that a kernel has just made."""
    return <double*>cnp.PyArray_DATA(<cnp.ndarray>array)


cdef inline object vector(cnp.npy_intp size):
    return cnp.PyArray_SimpleNew(1, &size, cnp.NPY_DOUBLE)


cdef inline bytes scratch(Py_ssize_t size):
    """Work space that no Python code will see, for a tenth of an array's cost."""
    return PyBytes_FromStringAndSize(NULL, size * sizeof(double))


cdef inline double* inside(bytes space) noexcept:
    return <double*>PyBytes_AS_STRING(space)


cdef inline object zeros(Py_ssize_t size):
    array = vector(size)
    memset(entries(array), 0, size * sizeof(double))
    return array


cdef inline object new_sides(cnp.npy_intp size):
    """An empty working set."""
    array = cnp.PyArray_SimpleNew(1, &size, cnp.NPY_INT8)
    memset(cnp.PyArray_DATA(<cnp.ndarray>array), 0, size)
    return array


cdef inline object copied(const double* values, Py_ssize_t size):
    array = vector(size)
    memcpy(entries(array), values, size * sizeof(double))
    return array


cdef inline object matrix(cnp.npy_intp rows, cnp.npy_intp columns):
    cdef cnp.npy_intp shape[2]
    shape[0], shape[1] = rows, columns
    return cnp.PyArray_SimpleNew(2, shape, cnp.NPY_DOUBLE)


cdef inline object zero_matrix(Py_ssize_t rows, Py_ssize_t columns):
    array = matrix(rows, columns)
    memset(entries(array), 0, rows * columns * sizeof(double))
    return array


cdef inline object identity(Py_ssize_t n):
    cdef Py_ssize_t i
    array = zero_matrix(n, n)
    for i in range(n):
        entries(array)[i * n + i] = 1
    return array
