"""A result as text for a person."""

from __future__ import annotations

import math
import textwrap
from collections.abc import Mapping
from typing import Any

import numpy as np

NEAR = 1e-7  # in a row's own unit: how close to a limit counts as on it
WIDTH = 88
COLUMNS = ("", "state", "value", "limit", "shadow price")


def report(result: Mapping[str, Any], max_rows: int = 40) -> str:
    """Describe a result: its active and violated constraints, and their shadow prices.

    A shadow price is the rate at which the least `fun` changes as the limit is raised.

    Parameters
    ----------
    result : OptimizeResult
        From one of this package's methods.
    max_rows : int
        The most lines in the table. Violations are kept first, then the prices that weigh most.

    Returns
    -------
    str
        Text to print. Bounds and constraints are numbered as they were given to `minimize`.

    Examples
    --------
    >>> from scipy.optimize import minimize
    >>> from scipy_sqp_ext import report, sqp
    >>> result = minimize(lambda x: (x[0] - 3) ** 2, [0.0], method=sqp, bounds=[(0, 2)])
    >>> report(result).splitlines()[-1].split()
    ['x[0]', 'at', 'upper', '2', '2', '-2']
    """
    if not isinstance(result, Mapping) or "shadow_prices" not in result:
        raise ValueError("report needs a result from one of the methods of scipy_sqp_ext.")
    if not (isinstance(max_rows, int | np.integer) and max_rows >= 0):
        raise ValueError(f"max_rows must be an integer of at least 0, not {max_rows!r}.")
    lines = [
        *textwrap.wrap(f"Status {result['status']}: {result['message']}", WIDTH),
        f"Objective {result['fun']:.8g}, violation {result['constr_violation']:.1e}, "
        f"optimality {result['optimality']:.1e}",
        f"Iterations {result['nit']}, evaluations {result['nfev']}, gradients {result['njev']}",
        "",
    ]
    return "\n".join(lines + _constraints(result, max_rows))


def _constraints(result: Mapping[str, Any], max_rows: int) -> list[str]:
    (lower, upper), unit = result["limits"], result["scale"]
    values = np.concatenate([result["x"], *result["constr"]])
    prices = np.concatenate([result["bound_multipliers"], *result["shadow_prices"]])
    limited = np.isfinite(lower) | np.isfinite(upper)
    with np.errstate(invalid="ignore"):
        below, above = (lower - values) / unit, (values - upper) / unit
        excess = np.where(np.isfinite(values), np.maximum(below, above), math.inf)
    # A success has passed the test of feasibility, at whatever tolerance was asked for.
    violated = limited & (excess > NEAR) & (not result["success"])
    priced = (np.abs(prices) > 0) & result["success"]
    active = limited & ~violated & ((excess >= -NEAR) | priced)

    listed = np.flatnonzero(violated | active)
    weights = np.where(violated, excess, np.nan_to_num(np.abs(prices)) * unit)
    shown = np.sort(listed[np.lexsort((-weights[listed], ~violated[listed]))][:max_rows])
    names, table = _names(result), [COLUMNS]
    for j in shown:
        side, limit = ("upper", upper[j]) if above[j] > below[j] else ("lower", lower[j])
        state = "VIOLATED" if violated[j] else "equality" if lower[j] == upper[j] else f"at {side}"
        price = f"{prices[j] + 0.0:.6g}" if result["success"] and np.isfinite(prices[j]) else "-"
        table.append((names[j], state, f"{values[j] + 0.0:.6g}", f"{limit:.6g}", price))

    counts = violated.sum(), active.sum(), limited.sum() - listed.size
    lines = ["Bounds and constraints: {} violated, {} active, {} slack".format(*counts)]
    if shown.size:
        lines += _aligned(table)
    if listed.size > shown.size:
        lines.append(f"and {listed.size - shown.size} more; raise max_rows to see them")
    return lines


def _names(result: Mapping[str, Any]) -> list[str]:
    names = [f"x[{i}]" for i in range(len(result["x"]))]
    for i, values in enumerate(result["constr"]):
        rows = [f" (row {j})" for j in range(len(values))] if len(values) != 1 else [""]
        names += [f"constraints[{i}]{row}" for row in rows]
    return names


def _aligned(table: list[tuple[str, str, str, str, str]]) -> list[str]:
    widths = [max(map(len, column)) for column in zip(*table, strict=True)]
    return [
        "  ".join(
            f"{cell:{side}{width}}" for cell, side, width in zip(row, "<<>>>", widths, strict=True)
        )
        for row in table
    ]
