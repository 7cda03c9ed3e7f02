"""The papers' tables beside this package's figures, as printed and by default.

From the shell: ``python -m scipy_sqp_ext.testing papers``. A table is one function, listed in
`TABLES` under its paper's name. Runs get first derivatives only, as the papers' did.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from statistics import geometric_mean
from typing import Any

import numpy as np
from scipy.optimize import OptimizeResult

from ..interface.driver import solve
from ..methods.fsqp import FeasibleSQP, FeasibleState
from . import variations
from ._assess import assess
from ._names import find_method
from ._problem import Problem
from ._table import format_table
from .problems import load, names

__all__ = ["TABLES", "Table"]

FAILED = "fails"
TABLE_MAXITER = 500
AS_PRINTED: dict[str, Any] = {"safeguards": False}

LAWRENCE_TITS = {  # epsilon, IT, NF and NG of FSQP'
    "HS12": (1e-6, 7, 7, 14), "HS29": (1e-5, 10, 11, 20), "HS30": (1e-7, 18, 18, 35),
    "HS31": (1e-5, 8, 9, 25), "HS33": (1e-8, 4, 4, 11), "HS34": (1e-8, 8, 8, 32),
    "HS43": (1e-5, 8, 9, 45), "HS66": (1e-8, 8, 8, 30), "HS84": (1e-8, 4, 4, 32),
    "HS93": (1e-5, 12, 14, 55), "HS113": (1e-3, 13, 13, 116), "HS117": (1e-4, 17, 19, 179),
}  # fmt: skip
VALUES_OF_D = (1, 0.1, 0.01, 0.001)
BOGGS_TOLLE_KEARSLEY: dict[str, tuple[int | str, ...]] = {  # for each d, and f x 1000 with d = 1
    "HS72": (17, 17, 17, 17, 25), "HS84": (2, 2, 2, 2, 2), "HS93": (24, 24, 20, 18, FAILED),
    "HS100": (19, 19, 10, 12, FAILED), "HS101": (33, 63, 64, 64, FAILED),
    "HS104": (25, 25, 27, 33, FAILED), "HS106": (23, 31, 32, 58, 21),
    "HS108": (10, 10, 10, 10, 10), "HS110": (7, 7, 7, 7, 7), "HS113": (18, 18, 18, 18, 25),
    "S264": (11, 12, 17, 15, 17), "S339": ("?",) * 5, "S346": (3, 3, 3, 3, 3),
    "S354": (24, 24, 24, 24, 24), "S387": (54, 51, 51, 51, 23),
}  # fmt: skip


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
    options["maxiter"] = TABLE_MAXITER
    with np.errstate(all="ignore"):  # A run as printed may stray far enough to overflow.
        result = replace(problem, hess=None).solve(find_method(method), **options)
    return result if result.success and assess(problem, result).solved else None


def _iterations(problem: Problem, method: str, **options: Any) -> int | str:
    result = _solved(problem, method, **options)
    return FAILED if result is None else result.nit


def _cells(*columns: Sequence[object]) -> list[str]:
    return [" / ".join(map(str, cell)) for cell in zip(*columns, strict=True)]


def fsqp_as_printed(problem: Problem, epsilon: float) -> tuple[OptimizeResult, int]:
    """Return the result of a run that ends by the paper's ``|d| <= epsilon``, and its NG."""
    states: list[FeasibleState] = []

    class Watched(FeasibleSQP):
        def start(self, *arguments: Any) -> FeasibleState:
            states.append(super().start(*arguments))
            return states[0]

    options = {"tol": 0, "history": True, "epsilon_l": math.sqrt(epsilon), **AS_PRINTED}
    arguments: dict[str, Any] = {"args": (), "hessp": None, "callback": None}
    arguments |= problem.arguments() | {"hess": None}
    return solve(Watched, "fsqp", **arguments, given=options), states[0].ng


def _lawrence_tits() -> Table:
    figures, errors = {}, []
    for name, (epsilon, it, nf, ng) in LAWRENCE_TITS.items():
        problem = load(name)
        printed, our_ng = fsqp_as_printed(problem, epsilon)
        default = replace(problem, hess=None).solve(find_method("fsqp"))
        figures[name] = [
            *(it, printed.nit + 1, default.nit + 1),
            *(nf, printed.history[-1].nfev, default.nfev),  # The verdict makes calls of its own.
            *(ng, our_ng),
        ]
        optima = np.array([problem.optimum, *problem.local_optima])
        errors.append(f"{np.abs(printed.fun / optima - 1).min():.0e}")
    figures["total"] = np.sum([*figures.values()], axis=0).tolist()
    return Table(
        "Lawrence and Tits, Table 1, and fsqp: paper / as printed / default. IT counts the final\n"
        "QP, NF calls of the objective, and NG values of single nonlinear constraints. As\n"
        "printed, a run ends at the paper's epsilon, with this relative error in f.",
        ["problem", "IT", "NF", "NG", "error"],
        [
            [name, *(" / ".join(map(str, row[k : k + 3])) for k in (0, 3, 6)), error]
            for (name, row), error in zip(figures.items(), [*errors, ""], strict=True)
        ],
    )


def _boggs_tolle_kearsley() -> Table:
    rows = []
    for name, paper in BOGGS_TOLLE_KEARSLEY.items():
        problem = load(name)
        magnified = variations.scaled_objective(problem, 1000)
        runs = [*((problem, d) for d in VALUES_OF_D), (magnified, 1)]
        printed = [_iterations(each, "merit_sqp", d=d, **AS_PRINTED) for each, d in runs]
        default = [_iterations(each, "merit_sqp") for each in (problem, magnified)]
        rows.append([name, *_cells(paper, printed), *default])
    return Table(
        "Boggs, Tolle and Kearsley, Table 1, and merit_sqp: iterations from the standard starts,\n"
        "as paper / as printed, and then by default. The paper's rows for S339 repeat S264's.",
        ["problem", *(f"d={d}" for d in VALUES_OF_D), "d=1, 1000 f", "default", "default, 1000 f"],
        rows,
    )


def _murray_prieto() -> Table:
    small, structural = (0.979, 0.999, 1.112), (1.044, 0.963, 1.884)
    rows = []
    for collection, paper, modes in (
        ("hs", small, (False, True)),
        ("trusses", structural, (False, True)),
        ("murray-prieto", structural, (True,)),
    ):
        for safeguards in modes:
            pairs = [
                [
                    _solved(load(name), "incomplete_sqp", incomplete=early, safeguards=safeguards)
                    for early in (False, True)
                ]
                for name in names(collection)
            ]
            solved = [(complete, early) for complete, early in pairs if complete and early]
            means = [
                f"{geometric_mean(a[field] / b[field] for a, b in solved):.2f}"
                for field in ("nit", "nfev", "qp_iterations")
            ]
            mode, count = (
                "default" if safeguards else "as printed",
                f"{len(solved)} of {len(pairs)}",
            )
            rows.append([collection, mode, count, *_cells([f"{x:.2f}" for x in paper], means)])
    return Table(
        "Murray and Prieto, Table 1, and incomplete_sqp: the cost with complete QP solves over\n"
        "that with incomplete ones, as paper / ours. These are geometric means over the problems\n"
        "that both solve. The paper's sets are 98 small problems and 16 other trusses.",
        ["set", "mode", "solved", "iterations", "evaluations", "QP iterations"],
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
        problem = replace(load(f"burke-han-{name}"), hess=None)
        for mode, options in (("as printed", AS_PRINTED), ("default", {})):
            cells = []
            for norm in (1, 2, math.inf):
                result = problem.solve(find_method("robust_sqp"), norm=norm, **options)
                right = result.status == status
                cells.append(f"{result.nit} / {abs(result.x).max():.0e}" if right else FAILED)
            rows.append([name, outcome, mode, *cells, problem.solve(find_method("sqp")).status])
    return Table(
        "Burke and Han's examples, and robust_sqp. The paper prints no runs; each example ends\n"
        "at x = 0. Cells are iterations / distance from there, if our status names the outcome.",
        ["example", "outcome", "mode", "1-norm", "2-norm", "max-norm", "sqp's status"],
        rows,
    )


def _equality_qp() -> Table:
    problems = [load(f"HS{number}") for number in (12, 29, 43, 100, 6, 7, 39, 71)]
    modes = {"as printed": AS_PRINTED, "exchange=False": {"exchange": False}, "default": {}}
    return Table(
        "The equality-QP paper prints no table. These are the iterations of eqp_sqp from the\n"
        f"standard starts, of at most {TABLE_MAXITER}. The last four have nonlinear equalities.",
        ["problem", *modes],
        [
            [problem.name, *(_iterations(problem, "eqp_sqp", **mode) for mode in modes.values())]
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
