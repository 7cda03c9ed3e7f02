"""The checks of the conformance suite: SciPy's convention, then the seven promises in order.

Each takes a `Subject` and raises AssertionError. A docstring is the line that the report shows.
"""

import contextlib
import io
import re
import tempfile
import warnings
from collections.abc import Callable, Iterator, Mapping
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np
from scipy.optimize import (
    Bounds,
    LinearConstraint,
    NonlinearConstraint,
    OptimizeResult,
    minimize,
    rosen,
    rosen_der,
)
from scipy.sparse import csr_array

from ._assess import assert_solved
from ._problem import Array, Method, Problem, box, largest_excess, wrapped
from ._watch import watched
from .problems import load
from .variations import vary

SECONDS_PER_SOLVE = 30
ROUNDING = 1e-12


@dataclass
class Subject:
    """The method under test, and the calls it made in its last solve."""

    method: Method
    options: Mapping[str, Any]
    calls: list[tuple[Array, int, int | None]] = field(default_factory=list)

    def solve(self, problem: Problem, **options: Any) -> OptimizeResult:
        calls = self.calls = []
        spied = watched(
            problem, SECONDS_PER_SOLVE, lambda x, *what: calls.append((x.copy(), *what))
        )
        return spied.solve(self.method, **{**self.options, **options})

    def solves(self, problem: Problem, **options: Any) -> None:
        assert_solved(problem, self.solve(problem, **options))

    def minimize(self, **arguments: Any) -> OptimizeResult:
        return minimize(**arguments, method=self.method, options=dict(self.options))


Check = Callable[[Subject], None]


def _require(condition: Any, complaint: str) -> None:
    if not condition:
        raise AssertionError(complaint)


def _cases(names: str, *recipes: str) -> Iterator[Problem]:
    return (vary(load(name), recipe) for name in names.split() for recipe in recipes or ["plain"])


def _valley() -> Problem:
    disc = NonlinearConstraint(lambda x: x @ x, -np.inf, 4, lambda x: 2 * x[None])
    return Problem("Rosenbrock", rosen, [-1.2, 1], jac=rosen_der, constraints=disc, optimum=0)


def _projection() -> Problem:
    """Return a problem with a bound, an inequality and an equality, all active at (1, 2, 3)."""
    target = np.array([4.0, 0, 5])
    return Problem(
        "projection",
        lambda x: (x - target) @ (x - target),
        [0, 4, 1],
        jac=lambda x: 2 * (x - target),
        bounds=Bounds(-9, [1, 9, 9]),
        constraints=LinearConstraint([[0.0, 1, 0], [0, 0, 1]], [2, 3], [np.inf, 3]),
    )


# SciPy's convention


def result_fields(subject: Subject) -> None:
    """The result has SciPy's fields, and its nfev is the true count."""
    result = subject.solve(load("HS71"))
    _require(isinstance(result, OptimizeResult), "the result is not an OptimizeResult")
    missing = {"x", "fun", "success", "status", "message", "nit", "nfev"} - set(result)
    _require(not missing, f"the result lacks {', '.join(sorted(missing))}")
    count = sum(order == 0 and index is None for _, order, index in subject.calls)
    _require(result.nfev == count, f"nfev is {result.nfev} after {count} calls of the objective")


def easy_problems(subject: Subject) -> None:
    """Small regular problems are solved, with derivatives and without."""
    for problem in _cases("HS7 HS12 HS43 HS71 HS110", "plain", "no-derivatives"):
        subject.solves(problem)


def argument_forms(subject: Subject) -> None:
    """Every form of bounds, constraints and args gives the same answer."""
    problem = _projection()
    rows = problem.constraints[0]
    dicts = [
        {"type": "ineq", "fun": lambda x, low: x[1] - low, "args": (2,)},
        {"type": "eq", "fun": lambda x: x[2] - 3, "jac": lambda x: [0, 0, 1]},
    ]
    forms: dict[str, dict[str, Any]] = {
        "dicts": {"constraints": dicts},
        "a lone LinearConstraint": {"constraints": rows},
        "a sparse matrix": {"constraints": LinearConstraint(csr_array(rows.A), rows.lb, rows.ub)},
        "a NonlinearConstraint": {
            "constraints": NonlinearConstraint(lambda x: x[1:], rows.lb, rows.ub)
        },
        "pairs as bounds": {"bounds": [(None, 1), (None, None), (-9, None)]},
        "args": {"fun": lambda x, k: k * problem.fun(x), "jac": None, "args": (2,)},
    }
    for form, changes in forms.items():
        x = subject.minimize(**problem.arguments() | changes).x
        _require(np.allclose(x, [1, 2, 3], atol=1e-3), f"with {form}, x is {x}, not [1, 2, 3]")


def callbacks(subject: Subject) -> None:
    """A callback gets x, or a result if it asks for one, and may stop the run."""
    seen: list[Any] = []
    subject.solve(_valley(), callback=lambda x, *_: seen.append(x))
    _require(seen and np.shape(seen[0]) == (2,), "callback(x) was not called with x")

    def stop(intermediate_result: Any) -> None:
        seen.append(intermediate_result)
        raise StopIteration

    seen.clear()
    result = subject.solve(_valley(), callback=stop)
    _require(seen and hasattr(seen[0], "fun"), "callback(intermediate_result) got no result")
    _require(len(seen) == 1 and not result.success, "StopIteration did not end the run")


# 1. Success means a KKT point


def honest_success(subject: Subject) -> None:
    """Success is never reported away from a solution."""
    flat = [*_cases("HS12 HS71", "objective=1e-9"), vary(_valley(), "objective=1e-9")]
    hurried = [(problem, {"maxiter": 1}) for problem in (_valley(), load("HS100"))]
    for problem, options in [*((each, {}) for each in flat), *hurried]:
        result = subject.solve(problem, **options)
        if result.success:
            assert_solved(problem, result)
    subject.solves(load("burke-han-infeasible"))


# 2. Units do not matter


def objective_units(subject: Subject) -> None:
    """Multiplying the objective by 1e6 or 1e-6 changes nothing."""
    for problem in _cases("HS43 HS71", "objective=1e6", "objective=1e-6"):
        subject.solves(problem)


def constraint_units(subject: Subject) -> None:
    """Multiplying the constraints by 1e6 or 1e-6 changes nothing."""
    for problem in _cases("HS43 HS71", "constraints=1e6", "constraints=1e-6"):
        subject.solves(problem)


def variable_units(subject: Subject) -> None:
    """Working with variables near 1e6 or 1e-6 changes nothing."""
    for problem in _cases("HS29 HS71", "variables=1e6", "variables=1e-6"):
        subject.solves(problem)


# 3. Bounds


def stays_within_bounds(subject: Subject) -> None:
    """No function is called outside the bounds, by finite differences either."""
    outside = replace(load("HS71"), name="HS71 from outside", x0=[0, 6, 6, 0])
    for problem in (outside, *_cases("HS71 HS34", "plain", "no-derivatives")):
        subject.solve(problem)
        lower, upper = box(problem)
        for x, *_ in subject.calls:
            inside = (lower <= x.real) & (x.real <= upper)
            _require(inside.all(), f"{problem.name}: a function was called at {x.tolist()}")


# 4. Feasible methods


def feasible_iterates(subject: Subject) -> None:
    """From a feasible start, every iterate satisfies the inequalities."""
    for problem in _cases("HS12 HS43 HS113"):
        iterates: list[Array] = []
        result = subject.solve(problem, callback=_appender(iterates))
        worst = max(largest_excess(problem, x) for x in [*iterates, result.x])
        _require(worst <= ROUNDING, f"{problem.name}: an iterate is infeasible by {worst:.2g}")


def objective_only_where_feasible(subject: Subject) -> None:
    """The objective is called at feasible points only, whatever the start."""
    outside = replace(load("HS43"), name="HS43 from outside", x0=[3, 3, 3, 3])
    for problem in (outside, *_cases("HS12 HS43", "plain", "no-derivatives")):
        subject.solves(problem)
        worst = max(largest_excess(problem, x) for x, _, index in subject.calls if index is None)
        _require(worst <= ROUNDING, f"{problem.name}: f was called {worst:.2g} outside")


def _appender(iterates: list[Array]) -> Callable[..., None]:
    return lambda x, *_: iterates.append(np.array(x))


# 5. Trouble in the user's functions


def survives_nan(subject: Subject) -> None:
    """NaN or infinity at a trial point only shortens the step."""
    # The solution is so near the edge of the domain that a Newton-like step overshoots it.
    for bad in (np.nan, np.inf):

        def fun(x: Array, bad: float = bad) -> float:
            return (100 * x - np.log(x)).sum() if (x > 0).all() else bad

        subject.solves(Problem(f"a cliff of {bad}", fun, [1, 2], jac=lambda x: 100 - 1 / x))
    for problem in _cases("HS12 HS43", "nan"):
        subject.solves(problem)


def exceptions_propagate(subject: Subject) -> None:
    """An exception in the objective or a constraint reaches the caller unchanged."""
    problem = load("HS12")
    # Kinds that a solver has reasons of its own to catch.
    for culprit, error in ((None, np.linalg.LinAlgError("mine")), (0, FloatingPointError("mine"))):

        def wrap(function: Any, _: int, index: int | None, trap: Any = (culprit, error)) -> Any:
            def call(x: Array) -> Any:
                if index == trap[0] and np.abs(x - problem.x0).max() > 0.1:
                    raise trap[1]
                return function(x)

            return call

        caught = None
        try:
            subject.solve(wrapped(problem, wrap))
        except Exception as raised:
            caught = raised
        _require(caught is error, f"{error!r} was raised, and the caller got {caught!r}")


# 6. An early stop loses nothing


def early_stop_keeps_best(subject: Subject) -> None:
    """At the iteration limit the best iterate comes back, with a message that says why."""
    problem = _valley()
    for limit in (2, 5, 9):
        iterates = [problem.x0]
        result = subject.solve(problem, maxiter=limit, callback=_appender(iterates))
        _require(not result.success and result.nit <= limit, f"maxiter={limit} was ignored")
        _require("iter" in str(result.message).lower(), f"the message is {result.message!r}")
        value, excess = rosen(result.x), largest_excess(problem, result.x)
        best = min(rosen(x) for x in iterates if largest_excess(problem, x) <= excess)
        _require(value <= best, f"f = {value:.6g} came back, though an iterate had {best:.6g}")


def names_infeasibility(subject: Subject) -> None:
    """An infeasible problem is called so, and the least violation comes back."""
    impossible = NonlinearConstraint(lambda x: x @ x, -np.inf, -1, lambda x: 2 * x[None])
    problem = Problem("infeasible", np.sum, [2, 1], jac=np.ones_like, constraints=impossible)
    result = subject.solve(problem)
    named = re.search("infeasib|incompatib|inconsisten", str(result.message), re.IGNORECASE)
    _require(named and not result.success, f"the message is {result.message!r}")
    excess = largest_excess(problem, result.x)
    _require(excess < 1.01, f"the violation is {excess:.3g}, and the least is 1")


def names_unboundedness(subject: Subject) -> None:
    """An unbounded problem is called so."""
    wedge = LinearConstraint([[1, -2], [-2, 1]], ub=0)
    problem = Problem("wedge", lambda x: -x.sum(), [1, 1], jac=lambda x: -np.ones(2))
    result = subject.solve(replace(problem, constraints=wedge))
    named = "unbounded" in str(result.message).lower()
    _require(named and not result.success, f"the message is {result.message!r}")


# 7. The user's things stay theirs


def leaves_arguments_alone(subject: Subject) -> None:
    """No argument is changed, nor any array that a function returned."""
    gradient, arguments = np.array([-3.0, 2, 1]), _projection().arguments()
    arguments |= {"fun": lambda x: gradient @ x, "jac": lambda x: gradient}
    bounds, constraints = arguments["bounds"], arguments["constraints"]
    rows = constraints[0]

    def snapshot() -> dict[str, Array]:
        return {
            "x0": arguments["x0"].copy(),
            "bounds": np.array([bounds.lb, bounds.ub]),
            "a LinearConstraint": np.column_stack([rows.A, rows.lb, rows.ub]),
            "the list of constraints": np.array([id(each) for each in constraints]),
            "the array that jac returned": gradient.copy(),
        }

    before = snapshot()
    subject.minimize(**arguments)
    for name, after in snapshot().items():
        _require(np.array_equal(before[name], after), f"{name} was changed")


def no_repeated_calls(subject: Subject) -> None:
    """No function is asked twice running for its value at the same point."""
    # A constraint may be asked again once the objective has run there, to test the order of calls.
    for problem in _cases("HS43 HS71", "plain", "no-derivatives"):
        subject.solve(problem)
        last: dict[tuple[int, int | None], Array] = {}
        for x, order, index in subject.calls:
            owner = "the objective" if index is None else f"constraint {index}"
            repeated = np.array_equal(last.get((order, index), ()), x)
            what = f"the derivative of {owner}" if order else owner
            _require(not repeated, f"{problem.name}: {what} was called twice at {x}")
            if index is None and not order:
                last = {key: at for key, at in last.items() if key[0] or not np.array_equal(at, x)}
            last[order, index] = x


def no_side_effects(subject: Subject) -> None:
    """Nothing is printed, warned of or written, and NumPy's global state is left alone."""

    def state() -> str:
        generator = np.random.get_state(legacy=False)["state"]  # noqa: NPY002
        return str((np.geterr(), np.get_printoptions(), generator))

    before, output = state(), io.StringIO()
    with (
        tempfile.TemporaryDirectory() as folder,
        contextlib.chdir(folder),
        contextlib.redirect_stdout(output),
        contextlib.redirect_stderr(output),
        warnings.catch_warnings(record=True, action="always") as warned,
    ):
        subject.solve(load("HS71"))
        written = [path.name for path in Path().iterdir()]
    _require(not output.getvalue(), f"it printed {output.getvalue()[:60]!r}")
    _require(not warned, f"it warned: {[str(each.message) for each in warned or ()][:1]}")
    _require(not written, f"it wrote {written}")
    _require(state() == before, "it changed NumPy's error handling, printing or random state")


def repeatable(subject: Subject) -> None:
    """The same call gives the same bits: again, around a nested solve, and in threads."""
    problem, inner = load("HS71"), load("HS7")

    def answer(each: Problem) -> bytes:
        return subject.solve(each).x.tobytes()

    def nesting(x: Array) -> float:
        subject.solve(inner, maxiter=2)
        return problem.fun(x)

    first = answer(problem)
    _require(answer(problem) == first, "a second solve gave another x")
    _require(answer(replace(problem, fun=nesting)) == first, "a nested solve changed x")
    with ThreadPoolExecutor(3) as pool:
        _require(set(pool.map(answer, [problem] * 3)) == {first}, "threads changed x")


FOR_ALL: tuple[Check, ...] = (
    *(result_fields, easy_problems, argument_forms, callbacks, honest_success),
    *(objective_units, constraint_units, variable_units, stays_within_bounds),
    *(survives_nan, exceptions_propagate),
    *(early_stop_keeps_best, names_infeasibility, names_unboundedness),
    *(leaves_arguments_alone, no_repeated_calls, no_side_effects, repeatable),
)
FOR_FEASIBLE_METHODS: tuple[Check, ...] = (feasible_iterates, objective_only_where_feasible)
