"""Test problems, independent checks and comparisons for any ``method=`` of `minimize`.

From the shell: ``python -m scipy_sqp_ext.testing --help``.
"""

from . import problems, variations
from ._assess import Assessment, assert_solved, assess
from ._comparison import Comparison, Run
from ._conformance import check_method, method_checks
from ._problem import Problem
from ._runner import compare

__all__ = [
    "Assessment",
    "Comparison",
    "Problem",
    "Run",
    "assert_solved",
    "assess",
    "check_method",
    "compare",
    "method_checks",
    "problems",
    "variations",
]
