"""Compiled kernels: factorisations, active-set pivoting and per-iteration vector work."""
