"""The options that all methods share, each declared once with its default and its check."""

from __future__ import annotations

import math
import numbers
import os
import warnings
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, fields
from functools import cache
from typing import Any

import numpy as np
from scipy.optimize import OptimizeResult, OptimizeWarning

from scipy_sqp_ext.interface.arguments import SCHEMES
from scipy_sqp_ext.interface.trust_constr import TUNING
from scipy_sqp_ext.loop.verdicts.optimal import DEFAULT_TOLERANCE
from scipy_sqp_ext.qp.active_set import ActiveSetSolver
from scipy_sqp_ext.qp.checked import CheckedSolver
from scipy_sqp_ext.qp.program import QPSolver

SLSQP_FTOL = 1e-6  # SLSQP's default, which stands for our default tolerance
TIGHTEST_FROM_FTOL, LOOSEST_FROM_FTOL = 1e-10, 1e-4
REALS = float, int, numbers.Real  # The last is slow to check.
CALLER = 5  # the stack level of the user's call to `minimize`


def _option(default: Any, expected: str, is_valid: Callable[[Any], bool]) -> Any:
    return field(default=default, metadata={"expected": expected, "is_valid": is_valid})


def _number(default: float | None, least: float = 0) -> Any:
    return _option(
        default,
        f"a number of at least {least}" if least > -math.inf else "a number",
        lambda v: isinstance(v, REALS) and least <= float(v),
    )


def _flag() -> Any:
    return _option(False, "true or false", lambda v: isinstance(v, int | np.bool_ | numbers.Real))


def _is_workers(value: Any) -> bool:
    return callable(value) or (
        isinstance(value, numbers.Integral) and (int(value) >= 1 or value == -1)
    )


def _is_solver(value: Any) -> bool:
    if isinstance(value, str):
        return value in ("active-set", "cvxopt")
    return not isinstance(value, type) and callable(getattr(value, "solve", None))


@dataclass(slots=True)
class Options:
    """See ``docs/options.md``. Passing None for any option selects its default."""

    tol: float | None = _number(None)
    ftol: float = _number(SLSQP_FTOL)
    gtol: float | None = _number(None)
    xtol: float | None = _number(None)
    maxiter: float = _number(1000)
    maxfev: float = _number(math.inf, least=1)
    max_time: float = _number(math.inf)
    max_memory: float = _number(16.0)
    sparse: bool | None = _option(None, "true or false", lambda v: isinstance(v, int | np.bool_))
    disp: bool = _flag()
    iprint: int = _number(2, least=-math.inf)
    verbose: int | None = _number(None, least=-math.inf)
    eps: Any = None
    finite_diff_rel_step: Any = None
    finite_diff: str | None = _option(
        None, f"one of {SCHEMES}", lambda v: isinstance(v, str) and v in SCHEMES
    )
    workers: Any = _option(None, "a positive integer, -1 or a map-like callable", _is_workers)
    qp_solver: Any = _option(
        "active-set",
        "'active-set', 'cvxopt' or an object with a method solve(qp, working_set)",
        _is_solver,
    )
    warm_start: OptimizeResult | None = _option(
        None, "an earlier result", lambda v: isinstance(v, dict)
    )
    checkpoint: str | os.PathLike[str] | None = _option(
        None, "a path", lambda v: isinstance(v, str | os.PathLike)
    )
    history: bool = _flag()
    check_derivatives: bool = _flag()

    @property
    def tolerance(self) -> float:
        """The KKT tolerance: `gtol` or `tol`, or else the default in proportion to `ftol`."""
        if self.gtol is not None:
            return self.gtol
        if self.tol is not None:
            return self.tol
        wanted = DEFAULT_TOLERANCE * (self.ftol / SLSQP_FTOL)
        return min(max(wanted, TIGHTEST_FROM_FTOL), LOOSEST_FROM_FTOL)

    def make_qp_solver(self) -> QPSolver:
        """The solver that `qp_solver` selects."""
        if not isinstance(self.qp_solver, str):
            is_ours = type(self.qp_solver) is ActiveSetSolver
            return self.qp_solver if is_ours else CheckedSolver(self.qp_solver)
        if self.qp_solver == "active-set":
            return ActiveSetSolver()
        from scipy_sqp_ext.qp.cvxopt_solver import CvxoptSolver

        return CvxoptSolver()


SHARED = {option.name: option.metadata for option in fields(Options)}


@cache
def _rules_of(method: type) -> dict[str, Mapping[str, Any]]:
    """The checks of all options. A method's own get one of type here, and one of range there."""
    by_type = {"float": _number(None, -math.inf), "bool": _flag()}
    own = {
        parameter.name: by_type.get(str(parameter.type).removesuffix(" | None"), field()).metadata
        for parameter in fields(method)
        if parameter.name != "qp"
    }
    return SHARED | own


def read_options(given: dict[str, Any], method: type) -> tuple[Options, dict[str, Any]]:
    """The shared options, checked, and the method's own. Unknown names get a warning."""
    rules = _rules_of(method)
    shared: dict[str, Any] = {}
    own: dict[str, Any] = {}
    for name, value in given.items():
        if value is None or (rule := rules.get(name)) is None:
            continue
        if rule and not rule["is_valid"](value):
            raise ValueError(f"The option {name} must be {rule['expected']}, not {value!r}.")
        (shared if name in SHARED else own)[name] = value
    if unknown := [name for name in given if name not in rules and name not in TUNING]:
        _warn_of(unknown, list(rules))
    if "verbose" in shared:  # For trust-constr, `disp` only raises it from 0 to 1.
        shared["disp"] = shared.get("disp") or shared["verbose"] > 0
        shared.setdefault("iprint", max(shared["verbose"], 1))
    return Options(**shared), own


def _warn_of(unknown: list[str], known: list[str]) -> None:
    from difflib import get_close_matches

    near = [match for name in unknown for match in get_close_matches(name.lower(), known, n=1)]
    hint = f". Did you mean {', '.join(near)}?" if near else ""
    warnings.warn(
        f"Unknown solver options: {', '.join(unknown)}{hint}", OptimizeWarning, CALLER + 1
    )
