from scipy_sqp_ext._kernels.calls cimport Caller


cdef class CallOrder:
    cdef public Caller objective
    cdef public list groups
    cdef public bint objective_first
    cdef public object shares_state
    cdef public double precision
    cdef bytes key

    cdef bytes key_at(self, x)
    cdef double objective_at(self, x, bytes key) except? -1
    cdef values_at(self, Caller group, x, bytes key)
    cdef slopes_at(self, Caller group, x, bytes key)
    cpdef visit(self, x, bint with_objective=*)
    cdef call_objective(self, x, bytes key)
    cdef ask_again(self, x, bytes key)
