"""CUTEst, through the S2MPJ translations (Gratton and Toint) that optiprofiler ships."""

import re
from importlib import import_module, resources
from typing import Any

import numpy as np
from scipy.optimize import BFGS, Bounds, LinearConstraint, NonlinearConstraint

from .._problem import Function, Problem

# The comment in which a SIF file records a solution's value, perhaps with a Fortran exponent.
_RECORDED_VALUE = re.compile(
    r"^\s*#\s*LO SOLTN\s+([-+]?(?:\d+\.?\d*|\.\d+)(?:[DE][-+]?\d+)?)", re.M | re.I
)


def _library() -> Any:
    try:
        return import_module("optiprofiler.problem_libs.s2mpj")
    except ImportError as error:
        raise ImportError("CUTEst problems need optiprofiler: pip install optiprofiler") from error


def _recorded_values(name: str) -> tuple[float, ...]:
    path = resources.files(_library()) / "src" / "python_problems" / f"{name}.py"
    text = path.read_bytes().decode(errors="replace") if path.is_file() else ""
    return tuple(float(value.upper().replace("D", "E")) for value in _RECORDED_VALUE.findall(text))


def cutest_names(**criteria: Any) -> list[str]:
    """Return the names of CUTEst problems, for `cutest`.

    Parameters
    ----------
    **criteria
        Those of optiprofiler's ``s2mpj_select``, such as ``ptype="ln", maxdim=20``.
    """
    return list(_library().s2mpj_select(criteria))


def cutest(name: str, *, hessians: bool = False) -> Problem:
    """Return a CUTEst problem. Needs the package optiprofiler.

    Parameters
    ----------
    name : str
        Such as ``"HS71"`` or ``"ROSENBR"``.
    hessians : bool
        Whether to give the second derivatives too.

    Returns
    -------
    Problem
        Solution values recorded in the problem's file become `local_optima`, since they are
        not always the least.
    """
    library = _library()
    try:
        source = library.s2mpj_load(name)
    except ModuleNotFoundError as error:
        raise ValueError(f"CUTEst has no problem {name!r}; see cutest_names().") from error

    def nonlinear(lower: float, fun: Function, jac: Function, each: Function) -> Any:
        def hess(x: Any, weights: Any) -> Any:
            return sum(w * matrix for w, matrix in zip(weights, each(x), strict=True))

        return NonlinearConstraint(fun, lower, 0, jac, hess if hessians else BFGS())

    constraints = []
    if source.m_linear_eq:
        constraints.append(LinearConstraint(source.aeq, lb=source.beq, ub=source.beq))
    if source.m_linear_ub:
        constraints.append(LinearConstraint(source.aub, ub=source.bub))
    if source.m_nonlinear_eq:
        constraints.append(nonlinear(0, source.ceq, source.jceq, source.hceq))
    if source.m_nonlinear_ub:
        constraints.append(nonlinear(-np.inf, source.cub, source.jcub, source.hcub))
    return Problem(
        f"cutest:{name}",
        source.fun,
        source.x0,
        jac=source.grad,
        hess=source.hess if hessians else None,
        bounds=Bounds(source.xl, source.xu) if source.mb else None,
        constraints=constraints,
        local_optima=_recorded_values(name),
        source="CUTEst, in the S2MPJ edition of Gratton and Toint",
    )
