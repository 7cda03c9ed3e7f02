"""The papers' tables beside this package's figures.

From the shell: ``python -m scipy_sqp_ext.testing papers``. A table is one function, listed in
`TABLES` under its paper's name. Runs get first derivatives only, as the papers' did.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from statistics import geometric_mean
from typing import Any

from scipy.optimize import OptimizeResult

from . import variations
from ._assess import assess
from ._names import find_method
from ._problem import Problem
from ._table import format_table
from .problems import load, names

__all__ = ["TABLES", "Table"]

FAILED = "fails"


@dataclass(frozen=True)
class Table:
    """Rows of figures, which print as text under a caption that says how to read them."""

    caption: str
    header: Sequence[str]
    rows: Sequence[Sequence[object]]

    def __str__(self) -> str:
        return f"{self.caption}\n\n{format_table(self.header, self.rows)}"


def _solved(problem: Problem, method: str, **options: Any) -> OptimizeResult | None:
    """Return the result, or None unless it is a success that the independent check confirms."""
    result = replace(problem, hess=None).solve(find_method(method), **options)
    return result if result.success and assess(problem, result).solved else None


def _iterations(problem: Problem, method: str, **options: Any) -> int | str:
    result = _solved(problem, method, **options)
    return FAILED if result is None else result.nit


def _lawrence_tits() -> Table:
    printed = {  # IT and NF of FSQP'
        "HS12": (7, 7), "HS29": (10, 11), "HS30": (18, 18), "HS31": (8, 9), "HS33": (4, 4),
        "HS34": (8, 8), "HS43": (8, 9), "HS66": (8, 8), "HS84": (4, 4), "HS93": (12, 14),
        "HS113": (13, 13), "HS117": (17, 19),
    }  # fmt: skip
    rows = []
    for name, (iterations, evaluations) in printed.items():
        result = _solved(load(name), "fsqp")
        ours = (FAILED, FAILED) if result is None else (result.nit + 1, result.nfev)
        rows.append([name, iterations, ours[0], evaluations, ours[1]])
    return Table(
        "Lawrence and Tits, Table 1, and fsqp. IT counts the final QP, so ours is nit + 1.\n"
        "NF counts calls of the objective. The paper sets a tolerance for each problem;\n"
        "ours is the default.",
        ["problem", "IT paper", "IT ours", "NF paper", "NF ours"],
        rows,
    )


def _boggs_tolle_kearsley() -> Table:
    printed: dict[str, tuple[int, int, int | str]] = {  # d = 1, d = 0.01, and f x 1000 with d = 1
        "HS72": (17, 17, 25), "HS84": (2, 2, 2), "HS93": (24, 20, FAILED),
        "HS100": (19, 10, FAILED), "HS101": (33, 64, FAILED), "HS104": (25, 27, FAILED),
        "HS106": (23, 32, 21), "HS108": (10, 10, 10), "HS110": (7, 7, 7), "HS113": (18, 18, 25),
    }  # fmt: skip
    rows = []
    for name, (large_d, small_d, magnified) in printed.items():
        problem = load(name)
        times_1000 = variations.scaled_objective(problem, 1000)
        rows.append(
            [
                name,
                f"{large_d} / {_iterations(problem, 'merit_sqp', d=1)}",
                f"{small_d} / {_iterations(problem, 'merit_sqp', d=0.01)}",
                f"{magnified} / {_iterations(times_1000, 'merit_sqp', d=1)}",
                _iterations(problem, "merit_sqp"),
                _iterations(times_1000, "merit_sqp"),
            ]
        )
    return Table(
        "Boggs, Tolle and Kearsley, Table 1, and merit_sqp: iterations from the standard starts,\n"
        "as paper / ours. The paper has no adaptive d.",
        ["problem", "d=1", "d=0.01", "d=1, 1000 f", "adaptive", "adaptive, 1000 f"],
        rows,
    )


def _murray_prieto() -> Table:
    fields = ("nit", "nfev", "qp_iterations")
    printed = {"hs": (0.979, 0.999, 1.112), "trusses": (1.044, 0.963, 1.884)}
    rows = []
    for collection, figures in printed.items():
        pairs = [
            [_solved(load(name), "incomplete_sqp", incomplete=early) for early in (False, True)]
            for name in names(collection)
        ]
        solved = [(complete, early) for complete, early in pairs if complete and early]
        means = [geometric_mean(a[field] / b[field] for a, b in solved) for field in fields]
        cells = [f"{paper:.2f} / {ours:.2f}" for paper, ours in zip(figures, means, strict=True)]
        rows.append([collection, f"{len(solved)} of {len(pairs)}", *cells])
    return Table(
        "Murray and Prieto, Table 1, and incomplete_sqp: the cost with complete QP solves over\n"
        "that with incomplete ones, as paper / ours. These are geometric means over the problems\n"
        "that both solve. The paper's sets are 98 small problems and 16 other trusses.",
        ["set", "solved", "iterations", "evaluations", "QP iterations"],
        rows,
    )


def _burke_han() -> Table:
    outcomes = {
        "infeasible": (4, "infeasible stationary point"),
        "inconsistent": (0, "KKT point"),
        "penalty": (0, "KKT point"),
        "cusp": (15, "Fritz John point"),
    }
    rows = []
    for name, (status, outcome) in outcomes.items():
        problem, cells = load(f"burke-han-{name}"), []
        for norm in (1, 2, math.inf):
            result = problem.solve(find_method("robust_sqp"), norm=norm)
            right = result.status == status
            cells.append(f"{result.nit} / {abs(result.x).max():.0e}" if right else FAILED)
        rows.append([name, outcome, *cells])
    return Table(
        "Burke and Han's examples, and robust_sqp. The paper prints no runs; each example ends\n"
        "at x = 0. Cells are iterations / distance from there, if our status names the outcome.",
        ["example", "outcome", "1-norm", "2-norm", "max-norm"],
        rows,
    )


def _equality_qp() -> Table:
    problems = [load(f"HS{number}") for number in (12, 29, 43, 100, 6, 7, 39, 71)]
    return Table(
        "The equality-QP paper prints no table. These are the iterations of eqp_sqp from the\n"
        "standard starts. The last four problems have nonlinear equalities.",
        ["problem", "default", "exchange=False"],
        [
            [problem.name, *(_iterations(problem, "eqp_sqp", exchange=on) for on in (True, False))]
            for problem in problems
        ],
    )


TABLES: dict[str, Callable[[], Table]] = {
    "lawrence-tits": _lawrence_tits,
    "boggs-tolle-kearsley": _boggs_tolle_kearsley,
    "murray-prieto": _murray_prieto,
    "burke-han": _burke_han,
    "equality-qp": _equality_qp,
}
"""For each paper, the function that runs its problems and returns the table."""
