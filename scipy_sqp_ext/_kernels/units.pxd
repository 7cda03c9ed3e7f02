from .point cimport Point

cdef variable_reaches(Point point, objective_slopes, double level, double weakest, double* values,
                      double* reaches)
cdef function_units(Point point, objective_slopes, double level, const double* variables,
                    double slack_share)
