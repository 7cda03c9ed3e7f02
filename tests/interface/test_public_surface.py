"""Everything that ``docs/api.md`` calls public, so that nothing goes or comes unnoticed.

Add to these lists with each new feature. To remove or change an entry breaks a released promise.
"""

import argparse
import inspect
import re
from dataclasses import fields, is_dataclass
from enum import EnumType
from importlib import import_module
from math import inf
from pathlib import Path
from typing import Protocol
from unittest.mock import Mock

import pytest
from scipy.optimize import minimize

import _scipy_sqp_ext_pytest
import scipy_sqp_ext
from scipy_sqp_ext.interface.options import Options
from scipy_sqp_ext.parts.method import Stop
from scipy_sqp_ext.testing import _cli, method_checks

METHOD = (
    "(fun, x0, args=(), jac=None, hess=None, hessp=None, bounds=None, constraints=(), "
    "callback=None, **options)"
)
NAMES = {
    "scipy_sqp_ext": [
        "QP(hessian, gradient, rows, lower, upper, noise=0.0, resolution=0.0)",
        "ActiveSetSolver()",
        "ActiveSetSolver.solve(qp, working_set=None)",
        "QPSolution(status, x, multipliers, working_set, iterations=0, solve_again=None)",
        "QPSolution.solved",
        "QPSolver",
        "QPSolver.solve(qp, working_set=None)",
        "QPStatus.SOLVED = 0",
        "QPStatus.ITERATION_LIMIT = 1",
        "QPStatus.INFEASIBLE = 2",
        "QPStatus.UNBOUNDED = 3",
        "QPStatus.NOT_CONVEX = 4",
        "QPStatus.FAILED = 5",
        "QPStatus.INCOMPLETE = 6",
        f"eqp_sqp{METHOD}",
        "for_shgo(method, **options)",
        f"fsqp{METHOD}",
        f"incomplete_sqp{METHOD}",
        f"merit_sqp{METHOD}",
        (
            "minimax(fun, x0, args=(), method='sqp', jac=None, hess=None, hessp=None, bounds=None, "
            "constraints=(), tol=None, callback=None, options=None, *, absolute=False)"
        ),
        "plot_convergence(result, figure=None)",
        "replace_slsqp(method=None, **options)",
        "report(result, max_rows=40)",
        f"robust_sqp{METHOD}",
        (
            "solve_qp(hessian, gradient, rows=None, lower=None, upper=None, *, bounds=None, "
            "warm_start=None, incomplete=False, sparse=None)"
        ),
        f"sqp{METHOD}",
    ],
    "scipy_sqp_ext.testing": [
        "Assessment(fun, violation, optimality, solved)",
        "Comparison(runs)",
        "Comparison.plot_profile(path=None, cost='evaluations', *, ax=None)",
        "Comparison.ratios(cost='evaluations')",
        "Comparison.summary()",
        "Comparison.table(cost='evaluations')",
        "Comparison.to_csv(path)",
        "Comparison.to_json(path)",
        (
            "Problem(name, fun, x0, *, jac=None, hess=None, bounds=None, constraints=(), "
            "optimum=None, local_optima=(), solution=None, accuracy=None, feasible=True, "
            "source='')"
        ),
        "Problem.arguments()",
        "Problem.n",
        "Problem.solve(method, *, callback=None, **options)",
        (
            "Run(problem, method, n, outcome, *, seconds=None, nfev=None, njev=None, ncev=None,"
            " nit=None, qp_iterations=None, fun=None, violation=None, optimality=None, "
            "message='')"
        ),
        "assert_solved(problem, result, *, tol=0.0001, feasibility_tol=1e-06)",
        "assess(problem, result, *, tol=0.0001, feasibility_tol=1e-06)",
        "check_method(method, *, feasible=False, options=None, skip=())",
        (
            "compare(methods, problems='standard', *, variations='plain', options=None, "
            "time_limit=60, workers=1, progress=None, tol=0.0001, feasibility_tol=1e-06)"
        ),
        "method_checks(*, feasible=False)",
        "problems",
        "variations",
    ],
    "scipy_sqp_ext.testing.problems": [
        "control(steps=20)",
        "cutest(name, *, hessians=False)",
        "cutest_names(**criteria)",
        "discretised(rows=1000, *, variables=20)",
        "catenary(links=1000)",
        "film(side=30)",
        "isotonic(points=1000, seed=0)",
        "load(name)",
        "names(collection='standard')",
        "portfolio(assets=50, *, seed=0)",
        "truss(bars=10)",
    ],
    "scipy_sqp_ext.testing.variations": [
        "duplicated_constraints(problem)",
        "moved_start(problem, seed=0, *, distance=0.5)",
        "noisy(problem, level=1e-10)",
        "scaled_constraints(problem, factor=1000000.0)",
        "scaled_objective(problem, factor=1000000.0)",
        "scaled_variables(problem, factor=1000000.0)",
        "vary(problem, recipe)",
        "with_nan_regions(problem, margin=0.1)",
        "without_derivatives(problem)",
    ],
}
SHARED_OPTIONS = {
    "tol": None,
    "ftol": 1e-06,
    "gtol": None,
    "xtol": None,
    "maxiter": 1000,
    "maxfev": inf,
    "max_time": inf,
    "max_memory": 16.0,
    "sparse": None,
    "disp": False,
    "iprint": 2,
    "verbose": None,
    "eps": None,
    "finite_diff_rel_step": None,
    "finite_diff": None,
    "workers": None,
    "qp_solver": "active-set",
    "warm_start": None,
    "checkpoint": None,
    "history": False,
    "check_derivatives": False,
}
OWN_OPTIONS = {
    "eqp_sqp": {"sigma": 0.9, "alpha": 0.1, "tau": 2.5, "exchange": True},
    "fsqp": {"alpha": 0.1, "beta": 0.5, "tau": 2.5, "epsilon_l": 0.0003},
    "incomplete_sqp": {"incomplete": True, "merit": "lagrangian"},
    "merit_sqp": {"d": None},
    "robust_sqp": {"norm": 2, "sigma": 1.0, "beta": 2.0, "mu": 0.1, "correct": True},
    "sqp": {},
}
FIELDS = [
    "bound_multipliers",
    "constr",
    "constr_violation",
    "fun",
    "grad",
    "hess",
    "jac",
    "lagrangian_grad",
    "limits",
    "message",
    "multipliers",
    "nfev",
    "nhev",
    "nit",
    "niter",
    "njev",
    "optimality",
    "qp_iterations",
    "remedies",
    "scale",
    "shadow_prices",
    "status",
    "success",
    "v",
    "working_set",
    "x",
]
HISTORY_FIELDS = ["constr_violation", "fun", "nfev", "nit", "njev", "optimality", "x"]
QP_FIELDS = [
    "bound_multipliers",
    "fun",
    "message",
    "multipliers",
    "nit",
    "status",
    "success",
    "working_set",
    "x",
]
STATUSES = {
    "SUCCESS": 0,
    "INFEASIBLE": 4,
    "STALLED": 8,
    "ITERATION_LIMIT": 9,
    "EVALUATION_LIMIT": 10,
    "TIME_LIMIT": 11,
    "UNBOUNDED": 12,
    "NOT_FINITE": 13,
    "QP_FAILED": 14,
    "FRITZ_JOHN": 15,
    "CALLBACK": 99,
}
COMMANDS = {
    "compare": {
        "methods": None,
        "-p --problems": ["standard"],
        "--vary": ["plain"],
        "-o --options": [],
        "--time-limit": 60,
        "--workers": 1,
        "--tol": 0.0001,
        "--feasibility-tol": 1e-06,
        "--cost": "evaluations",
        "--csv": None,
        "--json": None,
        "--profile": None,
        "-q --quiet": False,
    },
    "check": {"method": None, "--feasible": False, "--skip": []},
    "audit": {"script": None, "arguments": None},
    "list": {"names": ["standard"]},
    "papers": {
        "names": [
            "lawrence-tits",
            "boggs-tolle-kearsley",
            "murray-prieto",
            "burke-han",
            "equality-qp",
        ]
    },
}
SETS = [
    "boggs-tolle-kearsley",
    "burke-han",
    "cutest-hs",
    "cutest-small",
    "everyday",
    "hs",
    "large",
    "lawrence-tits",
    "murray-prieto",
    "sparse",
    "standard",
    "trusses",
]
CHECKS = [
    "argument_forms",
    "callbacks",
    "constraint_units",
    "early_stop_keeps_best",
    "easy_problems",
    "exceptions_propagate",
    "feasible_iterates",
    "honest_success",
    "leaves_arguments_alone",
    "names_infeasibility",
    "names_unboundedness",
    "no_repeated_calls",
    "no_side_effects",
    "objective_only_where_feasible",
    "objective_units",
    "repeatable",
    "result_fields",
    "stays_within_bounds",
    "survives_nan",
    "variable_units",
]


def signature(thing):
    """Without annotations and private parameters."""
    parameters = [
        parameter.replace(annotation=parameter.empty)
        for name, parameter in inspect.signature(thing).parameters.items()
        if name != "self" and not name.startswith("_")
    ]
    return str(inspect.Signature(parameters))


def described(name, thing):
    """A line for a public name, and one for each public member of a class."""
    if inspect.ismodule(thing):
        return [name]
    if isinstance(thing, EnumType):
        return [f"{name}.{member.name} = {member.value}" for member in thing]
    if not inspect.isclass(thing):
        return [name + signature(thing)]
    lines = [name if Protocol in thing.__bases__ else name + signature(thing)]
    known = {field.name for field in fields(thing)} if is_dataclass(thing) else set()
    for member, value in inspect.getmembers(thing):
        if not member.startswith("_") and member not in known:
            lines.append(f"{name}.{member}{signature(value) if callable(value) else ''}")
    return lines


def names_in(module):
    module = import_module(module)
    return [line for name in module.__all__ for line in described(name, getattr(module, name))]


def defaults(options):
    return {option.name: option.default for option in fields(options) if option.name != "qp"}


def own_options(name):
    class_name = inspect.getclosurevars(getattr(scipy_sqp_ext, name)).nonlocals["class_name"]
    return defaults(getattr(import_module(f"scipy_sqp_ext.methods.{name}"), class_name))


def flags_of(command):
    """Each argument's spellings, with its default."""
    parser, found = argparse.ArgumentParser(), {}

    def note(*spellings, **settings):
        found[" ".join(spellings)] = (
            argparse.ArgumentParser().add_argument(*spellings, **settings).default
        )

    parser.add_argument = note
    _cli.COMMANDS[command][0](parser)
    return found


@pytest.mark.parametrize("module", NAMES)
def test_the_names_and_signatures(module):
    assert sorted(names_in(module)) == sorted(NAMES[module])


@pytest.mark.parametrize("module", NAMES)
def test_nothing_else_looks_public_in_a_package(module):
    module = import_module(module)
    if hasattr(module, "__path__"):
        found = {name for name, value in vars(module).items() if not inspect.ismodule(value)}
        assert {name for name in found if not name.startswith("_")} <= set(module.__all__)


def test_the_manual_lists_the_same_names():
    page = (Path(__file__).parents[2] / "docs" / "api.md").read_text("utf-8")
    listed = {
        (module, name)
        for module, names in re.findall(r"^\| `(.+?)` \|(.+?)\|", page, re.MULTILINE)
        for name in re.findall("`(.+?)`", names)
    }
    assert listed == {(module, name) for module in NAMES for name in import_module(module).__all__}


def test_the_shared_options():
    assert defaults(Options) == SHARED_OPTIONS


def test_each_methods_options(method):
    of_papers = {} if method is scipy_sqp_ext.sqp else {"safeguards": True}
    assert own_options(method.__name__) == OWN_OPTIONS[method.__name__] | of_papers


def test_the_fields(method):
    plain = minimize(lambda x: x @ x, [1], method=method)
    assert sorted(plain) == FIELDS
    recorded = minimize(lambda x: x @ x, [1], method=method, options={"history": True})
    assert recorded.keys() - plain.keys() == {"history"}
    assert sorted(recorded.history[-1]) == HISTORY_FIELDS


def test_the_fields_of_solve_qp():
    assert sorted(scipy_sqp_ext.solve_qp([[1]], [1])) == QP_FIELDS


def test_the_statuses():
    assert {stop.name: stop.value for stop in Stop} == STATUSES


def test_the_command_line():
    assert {command: flags_of(command) for command in _cli.COMMANDS} == COMMANDS


def test_the_flags_of_pytest():
    flags, parser = [], Mock()
    parser.getgroup().addoption = lambda flag, **settings: flags.append(flag)
    _scipy_sqp_ext_pytest.pytest_addoption(parser)
    assert flags == ["--audit-slsqp", "--replace-slsqp"]


def test_the_harnesss_sets_and_checks():
    assert sorted(_cli.SET_NAMES) == SETS
    assert sorted(method_checks(feasible=True)) == CHECKS
