"""Sequential quadratic programming methods for `scipy.optimize.minimize`.

>>> from scipy.optimize import minimize
>>> from scipy_sqp_ext import sqp
>>> minimize(lambda x: (x[0] - 3) ** 2, [0.0], method=sqp, bounds=[(0, 2)]).x
array([2.])

pytest would rewrite a package that brings a plugin, and warn if it came too late to do so. This
word spares both: PYTEST_DONT_REWRITE.
"""

from scipy_sqp_ext.interface.entry import declare as _declare
from scipy_sqp_ext.interface.entry import loaded as __getattr__  # noqa: F401
from scipy_sqp_ext.interface.minimax import minimax
from scipy_sqp_ext.interface.plot import plot_convergence
from scipy_sqp_ext.interface.replace import replace_slsqp
from scipy_sqp_ext.interface.report import report
from scipy_sqp_ext.interface.shgo import for_shgo
from scipy_sqp_ext.interface.solve_qp import solve_qp
from scipy_sqp_ext.qp.active_set import ActiveSetSolver
from scipy_sqp_ext.qp.program import QP, QPSolution, QPSolver, QPStatus

__version__ = "0.2.0"
__all__ = [
    "QP",
    "ActiveSetSolver",
    "QPSolution",
    "QPSolver",
    "QPStatus",
    "eqp_sqp",
    "for_shgo",
    "fsqp",
    "incomplete_sqp",
    "merit_sqp",
    "minimax",
    "plot_convergence",
    "replace_slsqp",
    "report",
    "robust_sqp",
    "solve_qp",
    "sqp",
]

_declare("sqp", "BlendedSQP", "Minimise by the recommended blend of SQP techniques.")
_declare("fsqp", "FeasibleSQP", "Minimise through feasible points, after Lawrence and Tits.")
_declare(
    "robust_sqp", "RobustSQP", "Minimise despite inconsistent constraints, after Burke and Han."
)
_declare("eqp_sqp", "EqualitySQP", "Minimise through feasible points by linear systems.")
_declare("incomplete_sqp", "IncompleteSQP", "Minimise with QPs cut short, after Murray and Prieto.")
_declare(
    "merit_sqp", "MeritSQP", "Minimise a smooth merit function, after Boggs, Tolle and Kearsley."
)


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})
