"""Benchmarks for airspeed velocity. See docs/benchmarks.md."""

import os

# Before NumPy loads: timings with one BLAS thread are steadier, and compare across machines.
for variable in ("OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "VECLIB_MAXIMUM_THREADS"):
    os.environ.setdefault(variable, "1")
