from .point cimport Point


cdef struct Fit:
    double imbalance  # the worse of the Lagrangian's gradient and complementarity, relative to x
    double slope  # the objective's, in the same terms
    double steepest  # the objective's slope in the user's unit of f
    double in_users_units  # the relative residual


cpdef double relative_violation(Point point, bint in_both_units=*) except -1
cdef Fit stationarity(Point point, multipliers, double noise, double f_scale, fitted,
                      lagrangian_gradient) except *
