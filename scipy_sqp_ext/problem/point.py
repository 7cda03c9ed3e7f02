"""A point and all that is known there. It is a kernel's type, since every kernel reads it."""

from scipy_sqp_ext._kernels.point import UNKNOWN, Point

__all__ = ["UNKNOWN", "Point"]
