"""Test problems: fixed ones by name, families of any size, and CUTEst."""

from ._catalogue import load, names
from ._cutest import cutest, cutest_names
from ._families import control, discretised, portfolio, truss
from ._sparse import catenary, film, isotonic

__all__ = [
    "catenary",
    "control",
    "cutest",
    "cutest_names",
    "discretised",
    "film",
    "isotonic",
    "load",
    "names",
    "portfolio",
    "truss",
]
