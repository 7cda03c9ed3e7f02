"""Test problems: fixed ones by name, families of any size, and CUTEst."""

from ._catalogue import load, names
from ._cutest import cutest, cutest_names
from ._families import control, discretised, portfolio, truss

__all__ = [
    "control",
    "cutest",
    "cutest_names",
    "discretised",
    "load",
    "names",
    "portfolio",
    "truss",
]
