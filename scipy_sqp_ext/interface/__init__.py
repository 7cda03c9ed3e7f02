"""SciPy's convention in, an `OptimizeResult` out."""
