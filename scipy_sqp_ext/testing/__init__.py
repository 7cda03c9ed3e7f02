"""Test problems, independent checks and comparisons for any ``method=`` of `minimize`."""

from . import problems
from ._problem import Problem

__all__ = ["Problem", "problems"]
