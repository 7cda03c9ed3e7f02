"""Performance profiles: Dolan and Moré, Mathematical Programming 91 (2002)."""

from itertools import cycle
from typing import Any

import numpy as np

from ._problem import Array
from ._text import add_legend

LINE_STYLES = ("-", "--", "-.", ":")  # Tell curves apart where they overlap, and in print.


def performance_ratios(costs: Array) -> Array:
    """Divide each row, a problem, by its least cost. An infinite cost stays infinite."""
    best = costs.min(axis=1, keepdims=True)
    return costs / np.where(np.isfinite(best), best, 1)


def draw_profile(axes: Any, ratios: dict[str, Array], cost: str) -> None:
    """Draw, for each method, the share of problems solved within each factor of the best."""
    table = np.array(list(ratios.values()))
    count = table.shape[1]
    right = 1.5 * table[np.isfinite(table)].max(initial=2)
    labels = {}
    for (label, row), style in zip(ratios.items(), cycle(LINE_STYLES)):
        factors = np.unique([1, *row[np.isfinite(row)], right])
        shares = np.searchsorted(np.sort(row), factors, side="right") / count
        [line] = axes.step(factors, shares, style, where="post", linewidth=2)
        labels[line] = f"{label} ({np.isfinite(row).sum()} solved)"
    axes.set_xscale("log", base=2)
    axes.xaxis.set_major_formatter("{x:g}")
    axes.set(
        xlim=(1, right),
        ylim=(0, 1.02),
        xlabel=f"{cost}, as a multiple of the best method's",
        ylabel="share of problems solved",
        title=f"Performance profile over {count} problem{'s' * (count > 1)}",
    )
    axes.grid(alpha=0.3)
    add_legend(axes, labels, loc="lower right")
