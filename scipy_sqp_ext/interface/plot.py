"""The convergence plot."""

from __future__ import annotations

from collections.abc import Mapping
from importlib import import_module
from typing import Any

import numpy as np

RESIDUALS = {"optimality": "optimality", "constr_violation": "constraint violation"}
MOST_MARKERS = 60


def plot_convergence(result: Mapping[str, Any], figure: Any = None) -> Any:
    """Draw the objective, the violation and the optimality at each iteration.

    Parameters
    ----------
    result : OptimizeResult
        From a run with the option ``history=True``.
    figure : matplotlib.figure.Figure, optional
        An empty figure to draw in, such as ``pyplot.figure()`` for a window. The default needs
        no display, and leaves pyplot alone.

    Returns
    -------
    matplotlib.figure.Figure
        Write it to a file with ``savefig``.
    """
    history = result.get("history") if isinstance(result, Mapping) else None
    if history is None:
        raise ValueError("plot_convergence needs a result from a run with the option history=True.")
    figure = new_figure(figsize=(7, 5)) if figure is None else figure

    top, bottom = figure.subplots(2, sharex=True)
    nit = np.array([iterate["nit"] for iterate in history])
    style = {"marker": "o" if nit.size <= MOST_MARKERS else "", "markersize": 4}
    top.plot(nit, [iterate["fun"] for iterate in history], color="black", **style)
    top.set(ylabel="objective", title=result["message"].split(". ")[0].rstrip("."))
    for key, label in RESIDUALS.items():
        # A logarithmic axis has no place for zero, so there the line has a gap.
        values = np.array([iterate[key] for iterate in history], float)
        note = " (always zero)" if not values.any() else " (gaps are zero)" * (0 in values)
        bottom.plot(nit, np.where(values > 0, values, np.nan), label=label + note, **style)
    if any(0 < iterate[key] < np.inf for iterate in history for key in RESIDUALS):
        bottom.set_yscale("log")
    bottom.set(xlabel="iteration", ylabel="residual")
    bottom.locator_params(axis="x", integer=True)
    bottom.legend()
    for axes in (top, bottom):
        axes.grid(alpha=0.3)
    return figure


def new_figure(**settings: Any) -> Any:
    """A figure that needs no display, and leaves pyplot's state alone."""
    try:
        figures = import_module("matplotlib.figure")
    except ImportError as error:
        raise ImportError("Plotting needs matplotlib: pip install 'scipy-sqp-ext[plot]'") from error
    return figures.Figure(layout="constrained", **settings)
