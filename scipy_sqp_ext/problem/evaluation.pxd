from scipy_sqp_ext._kernels.point cimport Point
from scipy_sqp_ext.problem.order cimport CallOrder


cdef class Evaluator:
    cdef public CallOrder model
    cdef public Py_ssize_t n, m, njev
    cdef public list linear, fixed, differenced_rows
    cdef public object lower, upper, scale, columns, differences, constant_jacobian
    cdef public double f_scale, row_offset
    cdef public Point lowest, latest

    cdef list blocks_at(self, Point point, bint with_objective, Point near)
    cdef Point point_at(self, raw_x)
    cdef double f_at(self, Point point) except? -1
    cdef take_given_gradient(self, Point point)
    cdef take_slopes(self, Point point, bint with_objective, Point near)
