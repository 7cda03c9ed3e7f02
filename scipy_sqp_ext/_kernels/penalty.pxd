cpdef double penalty(weights, excess, bint euclidean) except? -1
cpdef raised_weights(weights, multipliers, double margin)
