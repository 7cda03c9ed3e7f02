from .point cimport Point

cpdef displace(Point point, step, double length, bend, lower, upper)
cpdef scale_gradient(gradient, columns, double unit)
cpdef bint scale_jacobian(jacobian, columns, units) except -1
cpdef multiply(matrix, x)
cpdef double inner(a, b) except? -1
cpdef double relative_length(step, x) except -1
cpdef double largest(values) except -1
