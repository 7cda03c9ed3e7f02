cdef enum:
    MOST_BLOCKS = 32


cdef class Arena:
    cdef void* blocks[MOST_BLOCKS]
    cdef int block_count

    cdef void* allocate(self, size_t size) except NULL
    cdef double* doubles(self, Py_ssize_t size) except NULL
    cdef double* zeros(self, Py_ssize_t size) except NULL
    cdef int* ints(self, Py_ssize_t size) except NULL
    cdef double** lines(self, const double* first, Py_ssize_t count, Py_ssize_t length) except NULL
    cdef double** table(self, Py_ssize_t count, Py_ssize_t length) except NULL
