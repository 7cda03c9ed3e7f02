"""The harness from the shell. A command is a function that fills its parser, and one that runs."""

import argparse
import ast
import sys
from collections.abc import Callable, Sequence
from contextlib import suppress
from pathlib import Path
from pkgutil import resolve_name
from typing import Any

from scipy.optimize import LinearConstraint

from ..interface.plot import new_figure
from ._assess import FEASIBILITY_TOL, TOL
from ._audit import Audit, summary
from ._comparison import COSTS
from ._conformance import complaints
from ._names import SCIPY_METHODS, our_methods, unknown
from ._problem import Problem, row_values
from ._runner import compare
from ._script import run_script
from ._table import format_table
from ._text import printable
from .papers import TABLES
from .problems._catalogue import SET_NAMES, expand, load

PROGRAM = "python -m scipy_sqp_ext.testing"
EXAMPLES = f"""examples:
  {PROGRAM} compare fsqp SLSQP trust-constr --profile profile.png
  {PROGRAM} compare sqp SLSQP -p hs --vary objective=1e6 moved=1
  {PROGRAM} compare fsqp fsqp,qp_solver=cvxopt -p truss-50 --cost seconds
  {PROGRAM} check mypackage:my_method
  {PROGRAM} audit script.py --its-own-flag
  {PROGRAM} list trusses"""
METHOD_HELP = (
    f"{', '.join([*our_methods(), *SCIPY_METHODS])}, another of SciPy's, or MODULE:CALLABLE; "
    "options follow commas, as in SLSQP,ftol=1e-9"
)
PROBLEM_HELP = (
    f"a set ({', '.join(SET_NAMES)}), a problem (HS71, truss-50, portfolio-200, control-30, "
    "discretised-5000, cutest:ROSENBR), or MODULE:NAME of your own Problem or list of them "
    "(default: standard)"
)


def _option(text: str) -> tuple[str, Any]:
    name, equals, value = text.partition("=")
    if not (name and equals):
        raise argparse.ArgumentTypeError(f"an option looks like NAME=VALUE, not {text!r}")
    try:
        return name, ast.literal_eval(value)
    except (ValueError, SyntaxError):
        return name, value


def _method(text: str) -> tuple[str, dict[str, Any]]:
    name, *options = text.split(",")
    return name, dict(map(_option, options))


def _output(text: str) -> Path:
    path = Path(text)
    if path.is_dir() or not path.parent.is_dir():
        raise argparse.ArgumentTypeError(f"{text!r} is not a file in a folder that exists")
    return path


def _problems(texts: Sequence[str]) -> list[Problem | str]:
    found: list[Any] = []
    for text in texts:
        if ":" not in text or text.startswith("cutest:"):
            found.append(text)
            continue
        try:
            given = resolve_name(text)
        except (ImportError, AttributeError, ValueError) as error:
            raise ValueError(f"The problems {text!r} cannot be imported: {error}") from error
        found.extend(given if isinstance(given, list | tuple) else [given])
    return expand(found)


def _compare_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("methods", nargs="+", type=_method, metavar="METHOD", help=METHOD_HELP)
    add("-p", "--problems", nargs="+", default=["standard"], metavar="NAME", help=PROBLEM_HELP)
    add(
        "--vary",
        nargs="+",
        default=["plain"],
        metavar="RECIPE",
        help="run each problem under each of: plain, objective=FACTOR, constraints=FACTOR, "
        "variables=FACTOR, moved=SEED, no-derivatives, noise=LEVEL, nan, duplicated; "
        "commas combine them",
    )
    add(
        "-o",
        "--options",
        nargs="+",
        action="extend",
        type=_option,
        default=[],
        metavar="NAME=VALUE",
        help="options for every method",
    )
    add("--time-limit", type=float, default=60, metavar="S", help="for one run (default: 60 s)")
    add("--workers", type=int, default=1, metavar="N", help="processes; -1 for all (default: 1)")
    add("--tol", type=float, default=TOL, help="of the check of optimality (default: %(default)g)")
    add(
        "--feasibility-tol",
        type=float,
        default=FEASIBILITY_TOL,
        metavar="TOL",
        help="of the check of feasibility (default: %(default)g)",
    )
    add("--cost", choices=COSTS, default="evaluations", help="what the table and profile compare")
    add("--csv", type=_output, metavar="FILE", help="save every run as CSV")
    add("--json", type=_output, metavar="FILE", help="save every run as JSON")
    add("--profile", type=_output, metavar="FILE", help="draw the profile (.png, .svg, .pdf)")
    add("-q", "--quiet", action="store_true", help="print only the summary, with no progress bar")


def _compare(given: argparse.Namespace) -> int:
    """Run methods on problems, check every answer, and compare the costs."""
    if given.profile:  # Find out now, and not after the runs, that it cannot be drawn.
        formats = new_figure().canvas.get_supported_filetypes()
        if given.profile.suffix[1:].lower() not in formats:
            raise ValueError(f"--profile must end in one of .{', .'.join(formats)}.")
    comparison = compare(
        given.methods,
        _problems(given.problems),
        variations=given.vary,
        options=dict(given.options),
        time_limit=given.time_limit,
        workers=given.workers,
        progress=False if given.quiet else None,
        tol=given.tol,
        feasibility_tol=given.feasibility_tol,
    )
    if not given.quiet:
        print(comparison.table(given.cost), end="\n\n")
    print(comparison.summary())
    raised = {(run.method, run.message): run for run in comparison.runs if run.outcome == "raised"}
    for run in raised.values():
        print(printable(f"{run.method} on {run.problem}: {run.message}"))
    if given.csv:
        comparison.to_csv(given.csv)
    if given.json:
        comparison.to_json(given.json)
    if given.profile:
        comparison.plot_profile(given.profile, given.cost)
    return 0


def _check_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("method", type=_method, metavar="METHOD", help=METHOD_HELP)
    add("--feasible", action="store_true", help="the method claims to keep the inequalities")
    add("--skip", nargs="+", default=[], metavar="CHECK", help="checks to leave out")


def _check(given: argparse.Namespace) -> int:
    """Run the conformance suite on a method; exit with 1 if a check fails."""
    (method, options), passed = given.method, []
    for name, complaint in complaints(method, given.feasible, options, given.skip):
        print(f"FAIL  {name}: {complaint}" if complaint else f"ok    {name}", flush=True)
        passed.append(complaint is None)
    print(f"{sum(passed)} of {len(passed)} checks passed.")
    return int(not all(passed))


def _audit_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("script", metavar="SCRIPT", help="a Python file")
    parser.add_argument("arguments", nargs=argparse.REMAINDER, help="passed on to the script")


def _audit(given: argparse.Namespace) -> int:
    """Run a script as it is, and report where SLSQP's success is no solution."""
    if not Path(given.script).is_file():
        raise ValueError(f"The script {given.script!r} is not a file.")
    audit, stream = Audit(), sys.stderr
    with audit.watching():
        try:
            return run_script(given.script, given.arguments)
        finally:
            with suppress(ValueError):  # The script may have closed it.
                sys.stdout.flush()
            print(summary(audit.entries), file=stream)


def _list_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("names", nargs="*", default=["standard"], metavar="NAME", help=PROBLEM_HELP)


def _list(given: argparse.Namespace) -> int:
    """Show the size, optimum and source of problems."""
    rows = []
    for each in _problems(given.names):
        problem = each if isinstance(each, Problem) else load(each)
        linear = nonlinear = 0
        for constraint in problem.constraints:
            size = row_values(constraint, problem.x0).size
            if isinstance(constraint, LinearConstraint):
                linear += size
            else:
                nonlinear += size
        optimum = "-" if problem.optimum is None else f"{problem.optimum:.9g}"
        answer = optimum if problem.feasible else "infeasible"
        rows.append([problem.name, problem.n, linear, nonlinear, answer, problem.source])
    print(format_table(["problem", "n", "linear", "nonlinear", "optimum", "source"], rows))
    return 0


def _papers_arguments(parser: argparse.ArgumentParser) -> None:
    choices = f"{', '.join(TABLES)} (default: all)"
    parser.add_argument("names", nargs="*", default=list(TABLES), metavar="PAPER", help=choices)


def _papers(given: argparse.Namespace) -> int:
    """Print the papers' tables beside this package's figures."""
    for name in given.names:
        if name not in TABLES:
            raise unknown("paper", name, TABLES)
    for name in given.names:
        print(TABLES[name](), end="\n\n", flush=True)
    return 0


Command = tuple[Callable[[argparse.ArgumentParser], None], Callable[[argparse.Namespace], int]]
COMMANDS: dict[str, Command] = {
    "compare": (_compare_arguments, _compare),
    "check": (_check_arguments, _check),
    "audit": (_audit_arguments, _audit),
    "list": (_list_arguments, _list),
    "papers": (_papers_arguments, _papers),
}


def main(argv: Sequence[str] | None = None) -> int:
    """Run one command, and return the exit status."""
    parser = argparse.ArgumentParser(
        PROGRAM,
        description="Test and compare methods of scipy.optimize.minimize.",
        epilog=EXAMPLES,
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )
    commands = parser.add_subparsers(dest="command", required=True, title="commands")
    for name, (add_arguments, run) in COMMANDS.items():
        add_arguments(commands.add_parser(name, help=run.__doc__, description=run.__doc__))
    given = parser.parse_args(argv)
    try:
        return COMMANDS[given.command][1](given)
    except (ValueError, TypeError, ImportError, PermissionError) as error:
        parser.exit(2, f"error: {error}\n")
    except KeyboardInterrupt:
        parser.exit(130, "Interrupted.\n")
