from scipy_sqp_ext._kernels.calls cimport Caller


cdef class CallOrder:
    cdef public Caller objective
    cdef public list groups
    cdef public bint objective_first
    cdef public object shares_state
    cdef public double precision

    cpdef double objective_at(self, x) except? -1
    cpdef values_at(self, Caller group, x)
    cpdef slopes_at(self, Caller group, x)
    cpdef visit(self, x, bint with_objective=*)
    cdef call_objective(self, x, bytes key)
    cdef ask_again(self, x, bytes key)
