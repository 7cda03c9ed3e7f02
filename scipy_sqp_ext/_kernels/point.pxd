cdef class Point:
    cdef public object raw, raw_x, x, lower, upper, excess, units
    cdef public object gradient, raw_gradient, jacobian, fixed_slopes
    cdef public double violation, size, f, raw_f
    cdef public bint central

    cdef fill(self, raw_x, raw, units, lower, upper)
    cdef Point copy(self)
