"""Sequential quadratic programming methods for `scipy.optimize.minimize`."""
