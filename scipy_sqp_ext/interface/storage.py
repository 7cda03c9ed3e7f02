"""Choosing dense or sparse matrices from what is known before any derivative, or refusing both."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

from scipy_sqp_ext.interface.memory import peak_bytes, sparse_bytes
from scipy_sqp_ext.interface.options import Options
from scipy_sqp_ext.linalg.sparse import count_entries
from scipy_sqp_ext.parts.method import Method
from scipy_sqp_ext.problem.functions import Function
from scipy_sqp_ext.problem.problem import Problem
from scipy_sqp_ext.problem.storage import LARGE, SMALL, Storage
from scipy_sqp_ext.qp.active_set import ActiveSetSolver
from scipy_sqp_ext.qp.sparse.factors import Workspace
from scipy_sqp_ext.qp.sparse.fill import TooMuchFillError

GIB = 2**30
SPARSE_METHODS = "sqp, incomplete_sqp or fsqp"


def choose_storage(
    method: Method[Any, Any],
    name: str,
    options: Options,
    objective: Function,
    functions: Sequence[Function],
    n: int,
) -> Storage:
    """The storage to start with. A constraint that has not been called counts as one row."""
    m = sum([function.size for function in functions])
    dense = peak_bytes(n, m, options.checkpoint is not None)
    allowed = options.max_memory * GIB
    if n <= SMALL and dense <= allowed and not options.sparse:
        return Storage()
    obstacle = _obstacle(method, name, options, objective, n)
    if obstacle and options.sparse:
        raise ValueError(f"The option sparse cannot be true. {obstacle}")
    if obstacle or options.sparse is not None and not options.sparse:
        if dense > allowed:
            raise _too_large("dense matrices", n, m, dense, options, obstacle)
        return Storage()
    may_be_dense = dense <= allowed and not options.sparse
    # Where each derivative costs n calls, a dense quasi-Newton matrix repays its own cost.
    is_dear = any(
        f.fun is not None and not callable(f.jac) and f.sparsity is None
        for f in (objective, *functions)
    )
    if may_be_dense and is_dear and n <= LARGE:
        return Storage()
    known = (f.sparsity if f.matrix is None else f.matrix for f in functions)
    entries = sum(count_entries(matrix) for matrix in known if matrix is not None)
    needed = sparse_bytes(n, m, entries, options.checkpoint is not None)
    if needed <= allowed:
        return Storage(True, may_be_dense, workspace=Workspace(allowed - needed))
    if may_be_dense:
        return Storage()
    is_dense_less = dense < needed and not options.sparse
    kind, needed = ("dense matrices", dense) if is_dense_less else ("sparse matrices", needed)
    raise _too_large(kind, n, m, needed, options, "")


def too_much_fill(error: TooMuchFillError, problem: Problem, options: Options) -> ValueError:
    """The refusal of a problem whose factors were counted, and would not fit."""
    others = options.max_memory * GIB - problem.storage.workspace.most_bytes
    return _too_large("the sparse factors", problem.n, problem.m, others + error.needed, options, "")


def _obstacle(
    method: Method[Any, Any], name: str, options: Options, objective: Function, n: int
) -> str:
    """Why this call needs dense matrices, and what to do about it. Empty if it does not."""
    if not method.takes_sparse:
        return f"{name} keeps dense matrices: for a large sparse problem use {SPARSE_METHODS}."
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
