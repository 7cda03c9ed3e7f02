"""Choosing dense or sparse matrices from what is known before any derivative, or refusing both."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

from scipy_sqp_ext.interface.memory import peak_bytes, sparse_bytes
from scipy_sqp_ext.interface.options import Options
from scipy_sqp_ext.linalg.sparse import SMALL
from scipy_sqp_ext.parts.method import Method
from scipy_sqp_ext.problem.functions import Function
from scipy_sqp_ext.problem.problem import Problem
from scipy_sqp_ext.problem.storage import LARGE, Storage
from scipy_sqp_ext.qp.active_set import ActiveSetSolver
from scipy_sqp_ext.qp.sparse.factors import Workspace
from scipy_sqp_ext.qp.sparse.fill import TooMuchFillError

GIB = 2**30
SPARSE_METHODS = "sqp, incomplete_sqp or fsqp"
TRY_SPARSE = "If the matrices are sparse, set the option sparse=True."


def choose_storage(
    options: Options, objective: Function, functions: Sequence[Function], n: int, obstacle: str
) -> Storage:
    """The storage to start with. A constraint that has not been called counts as one row."""
    m, has_checkpoint = sum([f.size for f in functions]), options.checkpoint is not None
    dense, allowed = peak_bytes(n, m, has_checkpoint), options.max_memory * GIB
    if obstacle and options.sparse:
        raise ValueError(f"The option sparse cannot be true. {obstacle}")
    if obstacle or not (n > SMALL if options.sparse is None else options.sparse):
        if dense > allowed:
            raise _too_large("dense matrices", n, m, dense, options, obstacle or TRY_SPARSE)
        return Storage()
    may_be_dense = dense <= allowed and not options.sparse
    # Where each derivative costs n calls, a dense quasi-Newton matrix repays its own cost.
    is_dear = any(
        f.fun is not None and not callable(f.jac) and f.sparsity is None
        for f in (objective, *functions)
    )
    if may_be_dense and is_dear and n <= LARGE:
        return Storage()
    if (needed := sparse_bytes(n, m, has_checkpoint)) > allowed:
        raise _too_large("the vectors", n, m, needed, options, "")
    return Storage(True, may_be_dense, workspace=Workspace(allowed - needed))


def too_much_fill(error: TooMuchFillError, problem: Problem, options: Options) -> ValueError:
    """The refusal of a problem whose factors were counted, and would not fit."""
    workspace = problem.storage.workspace
    others = options.max_memory * GIB - workspace.most_bytes + workspace.reserved
    return _too_large(
        "sparse matrices and their factors",
        problem.n,
        problem.m,
        others + error.needed,
        options,
        "",
    )


def need_for_dense(
    method: Method[Any, Any],
    name: str,
    options: Options,
    objective: Function,
    n: int,
    is_plain: bool,
) -> str:
    """Why this call needs dense matrices, and what to do about it. Empty if it does not.

    A problem `is_plain` unless it is another one in disguise.
    """
    if not is_plain:
        return "minimax keeps dense matrices: for a large problem make the level a variable."
    if not method.takes_sparse:
        return f"{name} keeps dense matrices: for a large sparse problem use {SPARSE_METHODS}."
    if not method.safeguards:
        return "safeguards=False keeps dense matrices: for a large problem leave it out."
    if not (isinstance(options.qp_solver, str) or type(options.qp_solver) is ActiveSetSolver):
        return "Your own qp_solver gets dense arrays: for a large sparse problem leave it out."
    if method.stays_feasible and not callable(objective.jac) and n > LARGE:
        return "Differences that stay feasible need dense matrices: for a large problem give jac."
    return ""


def _too_large(kind: str, n: int, m: int, size: float, options: Options, advice: str) -> ValueError:
    needed = size / GIB
    return ValueError(
        f"The problem is too large: {kind} for {n} variables"
        + (f" and {m} constraint rows" if m else "")
        + f" would take about {f'{needed:,.1f}' if needed >= 1 else f'{needed:.2g}'} GiB of "
        f"memory, and the option max_memory allows {options.max_memory:g} GiB. Raise max_memory "
        f"if the machine has that much. {advice}".rstrip()
    )
