"""The results of a comparison, as tables, files and profiles."""

import csv
import json
import math
from collections.abc import Callable
from dataclasses import KW_ONLY, asdict, astuple, dataclass, fields
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np

from ..interface.plot import new_figure
from ._names import unknown
from ._problem import Array
from ._profile import draw_profile, performance_ratios
from ._table import format_table
from ._text import for_spreadsheet, printable

OUTCOMES = ("solved", "false success", "failed", "timed out", "raised")


@dataclass(frozen=True)
class Run:
    """One method on one problem. What could not be measured is None.

    Attributes
    ----------
    problem, method : str
        Their names.
    n : int
        The number of variables.
    outcome : str
        ``"solved"``: success at a point that `assess` accepts, or failure on a problem marked
        infeasible. ``"false success"``: any other success. ``"failed"``: any other failure.
        ``"timed out"``. ``"raised"``: an exception, or a crash.
    seconds : float
        Wall-clock time.
    nfev, njev, ncev : int
        Calls of the objective, its gradient and the nonlinear constraints, counted from outside.
    nit, qp_iterations : int
        As the method reports them.
    fun, violation, optimality : float
        From `assess`.
    message : str
        The method's, or the exception.
    """

    problem: str
    method: str
    n: int
    outcome: str
    _: KW_ONLY
    seconds: float | None = None
    nfev: int | None = None
    njev: int | None = None
    ncev: int | None = None
    nit: int | None = None
    qp_iterations: int | None = None
    fun: float | None = None
    violation: float | None = None
    optimality: float | None = None
    message: str = ""


# A count of zero is raised to one, so that ratios exist.
COSTS: dict[str, Callable[[Any], float]] = {
    "evaluations": lambda run: max(1, run.nfev + run.njev),
    "seconds": lambda run: run.seconds,
    "iterations": lambda run: math.nan if run.nit is None else max(1, run.nit),
}


@dataclass(frozen=True, repr=False)
class Comparison:
    """What `compare` returns. Print it for a table.

    The methods that take a `cost` accept ``"evaluations"`` (of the objective and its gradient),
    ``"seconds"`` or ``"iterations"``.

    Attributes
    ----------
    runs : tuple of Run
        Problem by problem. ``pandas.DataFrame(comparison.runs)`` makes a data frame of them.
    """

    runs: tuple[Run, ...]

    def __repr__(self) -> str:
        return self.summary()

    def __str__(self) -> str:
        return f"{self.table()}\n\n{self.summary()}"

    def table(self, cost: str = "evaluations") -> str:
        """Return a line for each problem, with each method's cost or how it went wrong."""

        def cell(run: Run, value: float) -> str:
            if run.outcome != "solved":
                return run.outcome
            return f"{value:.4f}" if cost == "seconds" else f"{value:.0f}".replace("nan", "-")

        rows = [
            [runs[0].problem, runs[0].n, *map(cell, runs, costs)]
            for runs, costs in zip(self._grid(), self._costs(cost), strict=True)
        ]
        return format_table([f"{cost} on", "n", *self._methods()], rows)

    def summary(self) -> str:
        """Return a line for each method, with its outcomes and its costs beside the first's."""

        def relative(costs: Array, column: int) -> str:
            pairs = costs[:, [column, 0]]
            pairs = pairs[np.isfinite(pairs).all(axis=1)]
            return f"{np.exp(np.log(pairs[:, 0] / pairs[:, 1]).mean()):.2f}" if pairs.size else "-"

        methods, costs = self._methods(), [self._costs("evaluations"), self._costs("seconds")]
        rows = []
        for column, method in enumerate(methods):
            outcomes = [run.outcome for run in self.runs if run.method == method]
            ratios = [relative(each, column) for each in costs]
            rows.append([method, *map(outcomes.count, OUTCOMES), *ratios])
        table = format_table(["method", *OUTCOMES, "evaluations", "time"], rows)
        first = printable(methods[0])
        return f"{table}\nCosts are multiples of {first}'s: geometric means where both solved."

    def ratios(self, cost: str = "evaluations") -> dict[str, Array]:
        """Return each method's cost on each problem over the least; infinite if not solved."""
        costs = self._costs(cost)
        for method, column in zip(self._methods(), costs.T, strict=True):
            if np.isnan(column).any():
                raise ValueError(f"{method} does not report its {cost}; choose another `cost`.")
        return dict(zip(self._methods(), performance_ratios(costs).T, strict=True))

    def plot_profile(
        self, path: str | PathLike[str] | None = None, cost: str = "evaluations", *, ax: Any = None
    ) -> Any:
        """Draw the Dolan-Moré performance profile. Needs matplotlib.

        Parameters
        ----------
        path : path-like, optional
            Where to save it, in the format of the suffix.
        cost : str
            What to compare.
        ax : matplotlib.axes.Axes, optional
            Where to draw it. By default, on a new figure.

        Returns
        -------
        matplotlib.figure.Figure
        """
        ratios = self.ratios(cost)
        axes = new_figure(figsize=(7, 4.5), dpi=130).subplots() if ax is None else ax
        draw_profile(axes, ratios, cost)
        if path is not None:
            axes.figure.savefig(path)
        return axes.figure

    def to_csv(self, path: str | PathLike[str]) -> None:
        """Write a line for each run, under a header of `Run`'s fields.

        Text that a spreadsheet would run as a formula gets a leading apostrophe.
        """
        with Path(path).open("w", newline="", encoding="utf-8", errors="backslashreplace") as file:
            writer = csv.writer(file)
            writer.writerow(field.name for field in fields(Run))
            writer.writerows(map(for_spreadsheet, astuple(run)) for run in self.runs)

    def to_json(self, path: str | PathLike[str]) -> None:
        """Write a list with an object for each run. NaN and infinity become null."""

        def legal(value: Any) -> Any:
            return None if isinstance(value, float) and not math.isfinite(value) else value

        records = [{key: legal(value) for key, value in asdict(run).items()} for run in self.runs]
        Path(path).write_text(json.dumps(records, indent=1) + "\n", encoding="utf-8")

    def _methods(self) -> list[str]:
        return list(dict.fromkeys(run.method for run in self.runs))

    def _grid(self) -> list[list[Run]]:
        """Return the runs with a row for each problem and a column for each method."""
        found, methods = {(run.problem, run.method): run for run in self.runs}, self._methods()
        problems = dict.fromkeys(run.problem for run in self.runs)
        return [[found[problem, method] for method in methods] for problem in problems]

    def _costs(self, cost: str) -> Array:
        if cost not in COSTS:
            raise unknown("cost", cost, COSTS)
        return np.array(
            [
                [COSTS[cost](run) if run.outcome == "solved" else np.inf for run in runs]
                for runs in self._grid()
            ],
            dtype=float,
        )
