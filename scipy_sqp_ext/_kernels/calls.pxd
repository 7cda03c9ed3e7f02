cdef class Caller:
    cdef public list calls, jac_calls
    cdef public Py_ssize_t size, count, capacity, slope_capacity
    cdef public double most_calls, deadline
    cdef public bytes last
    cdef public dict memory, slopes
    cdef public object rows, as_caller, clean, clean_slopes, read_sparse

    cdef call(self, x, bytes key)
    cdef call_jac(self, x, bytes key)
    cdef afford(self, Py_ssize_t calls)


cdef bytes key_of(x)
