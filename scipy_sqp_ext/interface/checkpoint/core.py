"""What the core of a checkpoint must hold. ``docs/checkpoints.md`` says what each part means.

A digest shows that a file is as it was written, and not that whatever wrote it was right. The
kernels do not check their indices, so nothing is taken from a file that has not passed `check`.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from scipy_sqp_ext.interface.checkpoint.npz import DamageError

VARIABLES, SIZES = "the number of variables", "the constraints' sizes"
DENSE, SPARSE = 1, 2  # the versions of the format
LARGEST_COUNT = 2**62


def _is_count(value: Any) -> bool:
    return type(value) is int and 0 <= value < LARGEST_COUNT


def _is_text(value: Any) -> bool:
    return isinstance(value, str)


Rules = Mapping[str, Callable[[Any], Any]]

HEADER: Rules = {
    "method": _is_text,
    "problem": lambda value: isinstance(value, dict),
    "nit": _is_count,
    "njev": _is_count,
    "nhev": _is_count,
    "qp_iterations": _is_count,
    "precision": lambda value: isinstance(value, float) and 0 < value < np.inf,
    "settings": _is_text,
    "snapshot": lambda value: isinstance(value, dict),
}
PROBLEM: Rules = {
    VARIABLES: _is_count,
    SIZES: lambda value: isinstance(value, list) and all(map(_is_count, value)),
    "the bounds": _is_text,
    "the constraints' limits": _is_text,
    "the linear constraints": _is_text,
    "x0": _is_text,
}
# Each array's type and dimensions. A dimension that the header does not give is free, but is the
# same wherever it appears.
Layout = Mapping[str, tuple[type, tuple[str, ...]]]
ITERATE: Layout = {
    "x": (np.float64, ("n",)),
    "fun": (np.float64, ()),
    "constr": (np.float64, ("m",)),
    "units": (np.float64, ("1 + m",)),
    "multipliers": (np.float64, ("n + m",)),
    "working_set": (np.int8, ("n + m",)),
}
HESSIAN: dict[int, Layout] = {
    DENSE: {"hess": (np.float64, ("n", "n"))},
    SPARSE: {"hess.diagonal": (np.float64, ("n",))},
}
HISTORY: Layout = {
    "history.x": (np.float64, ("iterates", "n")),
    "history.fun": (np.float64, ("iterates",)),
    "history.nit": (np.integer, ("iterates",)),
    "history.nfev": (np.integer, ("iterates",)),
    "history.njev": (np.integer, ("iterates",)),
    "history.constr_violation": (np.float64, ("iterates",)),
    "history.optimality": (np.float64, ("iterates",)),
}
VALUES: Rules = {
    "x": lambda x: np.isfinite(x).all(),
    "units": lambda units: (units >= 0).all(),
    "working_set": lambda sides: np.isin(sides, (-1, 0, 1)).all(),
}


def check(header: Mapping[str, Any], arrays: Mapping[str, Any]) -> None:
    """Raise a `DamageError` unless the core is whole and its parts fit each other."""
    _check_values(header, HEADER)
    _check_values(header["problem"], PROBLEM)
    n, m = header["problem"][VARIABLES], sum(header["problem"][SIZES])
    sizes = {"n": n, "m": m, "1 + m": 1 + m, "n + m": n + m}
    _check_layout(arrays, {**ITERATE, **HESSIAN[header["version"]]}, sizes)
    _check_values(arrays, VALUES)
    if not all(name in arrays and arrays[name].shape == (0,) for name in HISTORY):
        _check_layout(arrays, HISTORY, sizes)
    check_evaluations(arrays, "objective", n, 1)


def check_evaluations(arrays: Mapping[str, Any], label: str, n: int, size: int) -> None:
    """The same for the recent values of one group of functions, which has `size` rows."""
    layout: Layout = {
        f"{label}.x": (np.float64, ("points", "n")),
        f"{label}.values": (np.float64, ("points", "rows")),
        f"{label}.count": (np.integer, ()),
    }
    _check_layout(arrays, layout, {"n": n, "rows": size})
    _check_values(arrays, {f"{label}.count": lambda count: _is_count(int(count))})


def _check_values(parts: Mapping[str, Any], rules: Rules) -> None:
    for name, is_valid in rules.items():
        if name not in parts:
            raise DamageError(f"it lacks {name!r}")
        if not is_valid(parts[name]):
            raise DamageError(f"{name!r} has an impossible value")


def _check_layout(arrays: Mapping[str, Any], layout: Layout, known: Mapping[str, int]) -> None:
    sizes = dict(known)
    for name, (kind, dimensions) in layout.items():
        if name not in arrays:
            raise DamageError(f"it lacks {name!r}")
        array = arrays[name]
        if not np.issubdtype(array.dtype, kind):
            raise DamageError(f"{name!r} has the type {array.dtype}, not {kind.__name__}")
        if array.ndim != len(dimensions):
            raise DamageError(f"{name!r} has {array.ndim} dimensions, not {len(dimensions)}")
        shape = tuple(map(sizes.setdefault, dimensions, array.shape))
        if array.shape != shape:
            raise DamageError(f"{name!r} has the shape {array.shape}, not {shape}")
