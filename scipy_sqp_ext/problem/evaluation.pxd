from scipy_sqp_ext._kernels.point cimport Point
from scipy_sqp_ext.problem.order cimport CallOrder


cdef class Evaluator:
    cdef public CallOrder model
    cdef public Py_ssize_t n, m, njev
    cdef public list linear, fixed
    cdef public object lower, upper, scale, columns, differences, constant_jacobian
    cdef public double f_scale
    cdef public bint has_plain_jacobian
    cdef public Point lowest, latest

    cdef Point point_at(self, raw_x)
    cdef double f_at(self, Point point) except? -1
    cdef take_given_gradient(self, Point point)
    cdef take_slopes(self, Point point, bint with_objective, Point near)
