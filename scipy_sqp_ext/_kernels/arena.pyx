"""Work arrays that live as long as the object that asked for them.

NumPy's arrays and memoryviews take longer to make than a small QP takes to solve. Each array
is a block of its own, so that AddressSanitizer sees an index that leaves it.
"""

from cpython.mem cimport PyMem_Free, PyMem_Malloc
from libc.string cimport memset


cdef class Arena:
    """Hands out memory, which only `zeros` initialises."""

    def __dealloc__(self):
        cdef int i
        for i in range(self.block_count):
            PyMem_Free(self.blocks[i])

    cdef void* allocate(self, size_t size) except NULL:
        cdef void* block = PyMem_Malloc(size) if self.block_count < MOST_BLOCKS else NULL
        if block == NULL:
            raise MemoryError(f"Unable to allocate {size} bytes for a kernel.")
        self.blocks[self.block_count] = block
        self.block_count += 1
        return block

    cdef double* doubles(self, Py_ssize_t size) except NULL:
        return <double*>self.allocate(size * sizeof(double))

    cdef double* zeros(self, Py_ssize_t size) except NULL:
        return <double*>memset(self.doubles(size), 0, size * sizeof(double))

    cdef int* ints(self, Py_ssize_t size) except NULL:
        return <int*>self.allocate(size * sizeof(int))

    cdef double** lines(self, const double* first, Py_ssize_t count, Py_ssize_t length) except NULL:
        """The start of each of a matrix's rows, or columns, so that it can be read as a[i][j]."""
        cdef double** starts = <double**>self.allocate(count * sizeof(double*))
        cdef Py_ssize_t i
        for i in range(count):
            starts[i] = <double*>first + i * length
        return starts

    cdef double** table(self, Py_ssize_t count, Py_ssize_t length) except NULL:
        """A new matrix in that form."""
        return self.lines(self.doubles(count * length), count, length)
