"""Sequential quadratic programming methods for `scipy.optimize.minimize`.

>>> from scipy.optimize import minimize
>>> from scipy_sqp_ext import sqp
>>> minimize(lambda x: (x[0] - 3) ** 2, [0.0], method=sqp, bounds=[(0, 2)]).x
array([2.])
"""

from scipy_sqp_ext.interface.driver import as_minimize_method as _method
from scipy_sqp_ext.interface.plot import plot_convergence
from scipy_sqp_ext.interface.report import report
from scipy_sqp_ext.interface.shgo import for_shgo
from scipy_sqp_ext.interface.solve_qp import solve_qp
from scipy_sqp_ext.methods.eqp_sqp import EqualitySQP as _EqualitySQP
from scipy_sqp_ext.methods.fsqp import FeasibleSQP as _FeasibleSQP
from scipy_sqp_ext.methods.incomplete_sqp import IncompleteSQP as _IncompleteSQP
from scipy_sqp_ext.methods.merit_sqp import MeritSQP as _MeritSQP
from scipy_sqp_ext.methods.robust_sqp import RobustSQP as _RobustSQP
from scipy_sqp_ext.methods.sqp import BlendedSQP as _BlendedSQP
from scipy_sqp_ext.qp.active_set import ActiveSetSolver
from scipy_sqp_ext.qp.program import QP, QPSolution, QPSolver, QPStatus

__version__ = "0.1.0"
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
    "plot_convergence",
    "report",
    "robust_sqp",
    "solve_qp",
    "sqp",
]

sqp = _method(_BlendedSQP, "sqp", "Minimise by the recommended blend of SQP techniques.")
fsqp = _method(_FeasibleSQP, "fsqp", "Minimise through feasible points, after Lawrence and Tits.")
robust_sqp = _method(
    _RobustSQP, "robust_sqp", "Minimise despite inconsistent constraints, after Burke and Han."
)
eqp_sqp = _method(_EqualitySQP, "eqp_sqp", "Minimise through feasible points by linear systems.")
incomplete_sqp = _method(
    _IncompleteSQP, "incomplete_sqp", "Minimise with QPs cut short, after Murray and Prieto."
)
merit_sqp = _method(
    _MeritSQP, "merit_sqp", "Minimise a smooth merit function, after Boggs, Tolle and Kearsley."
)
