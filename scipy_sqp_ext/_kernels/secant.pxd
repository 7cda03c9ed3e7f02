from .point cimport Point


cdef struct Products:
    double ss, sy, yy


cdef Products measure_pair(Point old, Point new, multipliers, double* s) except *
cdef fit_diagonal(pairs, int count, int used, double prior, double decay, int sharpness,
                  double reach)
cpdef replay(hessian, start, pairs, int count, double threshold, double least_gain,
             double greatest_gain)
