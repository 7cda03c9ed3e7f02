"""The seven promises, each tried where it is hardest to keep."""

import copy
import warnings
from concurrent.futures import ThreadPoolExecutor
from functools import partial, wraps

import numpy as np
import pytest
from conftest import FEASIBLE_METHODS, METHODS
from numpy import inf, nan
from numpy.testing import assert_allclose, assert_array_equal, assert_equal
from scipy.optimize import Bounds, LinearConstraint, NonlinearConstraint, minimize, rosen, rosen_der

import scipy_sqp_ext
from disc_problem import (
    LEAST,
    MULTIPLIERS,
    SOLUTION,
    Spies,
    Spy,
    assert_same_run,
    assert_solved,
    cases,
    disc,
    disc_problem,
    distance,
    line,
)


def on_both_paths(*names, sparse):
    """A fixture for these methods, and for those in `sparse` held to sparse matrices as well."""

    @pytest.fixture(params=[*names, *(f"{name}-sparse" for name in sparse)])
    def fixture(request):
        name, _, path = request.param.partition("-")
        method = getattr(scipy_sqp_ext, name)
        return wraps(method)(partial(method, sparse=True)) if path else method

    return fixture


method = on_both_paths(*METHODS, sparse=["sqp"])
feasible_method = on_both_paths(*FEASIBLE_METHODS, sparse=["fsqp"])
with_and_without_derivatives = pytest.mark.parametrize("derivatives", [True, False])


def at_least_zero(fun):
    return {"type": "ineq", "fun": fun}


def zero(fun):
    return {"type": "eq", "fun": fun}


def squared_distance_to(*target):
    return lambda x: np.sum((x - target) ** 2)


def quietly(function):
    def quiet(x):
        with np.errstate(all="ignore"):
            return function(x)

    return quiet


def valley(wrap=lambda function: function, derivatives=True, **changes):
    """Rosenbrock's function in a disc that the path meets but the solution, (1, 1), does not."""
    ring = {"type": "ineq", "fun": wrap(lambda x: 2.5 - x @ x)}
    return {
        "fun": wrap(rosen),
        "x0": [-1.2, 1.0],
        "jac": wrap(rosen_der) if derivatives else None,
        "constraints": ring | ({"jac": wrap(lambda x: -2 * x)} if derivatives else {}),
    } | changes


# 1. Success only at a KKT point


@cases(
    "case",
    {
        "tiny slope": (lambda x: 1e-12 * (x[0] - 5) ** 2, [0.0], [5]),
        "large constant": (lambda x: 1e8 + (x[0] - 5) ** 2, [0.0], [5]),
        "distant minimum": (lambda x: (x[0] / 1e7 - 5) ** 2, [1.0], [5e7]),
        "steep start": (lambda x: np.cosh(x[0] - 5), [40.0], [5]),
        "plateau": (lambda x: -np.exp(-((x[0] - 5) ** 2)), [1.0], [5]),
        "one weak variable": (lambda x: (x[0] - 1) ** 2 + 1e-4 * (x[1] - 5) ** 2, [0, 0], [1, 5]),
        "start at a maximum": (lambda x: (x[0] ** 2 - 25) ** 2, [0.0], [5]),
    },
)
def test_small_steps_and_small_changes_are_not_success(method, case):
    fun, x0, solution = case
    result = minimize(quietly(fun), x0, method=method)
    assert result.success
    assert_allclose(np.abs(result.x), solution, rtol=1e-2)


def test_a_kink_that_blocks_the_search_is_not_success(method):
    def ridge(x):
        return 10 * abs(x[0] - x[1]) + (x[0] + x[1] - 4) ** 2

    def slope(x):
        return np.where(x[0] >= x[1], 10, -10) * np.array([1, -1]) + 2 * (x[0] + x[1] - 4)

    result = minimize(ridge, [0.0, 0.0], jac=slope, method=method, options={"maxiter": 60})
    assert not result.success or np.allclose(result.x, 2, atol=1e-3)


def test_a_wall_of_nan_is_not_success(method):
    result = minimize(lambda x: -x[0] if x[0] < 1 else nan, [0.0], method=method)
    assert not result.success
    assert 0.99 < result.x[0] < 1


def test_a_staircase_is_not_success_on_its_first_tread(method):
    result = minimize(lambda x: np.round((x[0] - 5) ** 2, 4), [0.0], method=method)
    assert not result.success or abs(result.x[0] - 5) < 0.1


@pytest.mark.parametrize("unit", [1e-9, 1, 1e9])
def test_a_violation_is_not_success_however_small_its_unit(method, unit):
    constraints = [
        at_least_zero(lambda x: unit * (x[0] - 1)),
        at_least_zero(lambda x: -unit * x[0]),
    ]
    result = minimize(squared_distance_to(0.5), [0.5], method=method, constraints=constraints)
    assert (result.success, result.status) == (False, 4)


def test_a_wrong_signed_multiplier_is_not_success(method):
    # The start is the farthest point of the disc, where the two gradients are parallel.
    result = minimize(method=method, **disc_problem(x0=[-0.6, -0.8, 1, 0]))
    assert_solved(result)


# 2. Units


@with_and_without_derivatives
@cases(
    "units",
    {
        "f 1e6": (1e6, 1, 1),
        "f 1e-6": (1e-6, 1, 1),
        "c 1e6": (1, 1e6, 1),
        "c 1e-6": (1, 1e-6, 1),
        "x 1e6": (1, 1, 1e6),
        "x 1e-6": (1, 1, 1e-6),
        "mixed x": (1, 1, np.array([1e6, 1e-6, 1e-6, 1e6])),
        "all": (1e-6, 1e6, 1e-6),
    },
)
def test_units_do_not_matter(method, units, derivatives):
    f, c, x = units
    plain = disc_problem()

    def converted(item, factor):
        fun, jac = item["fun"], item["jac"]
        scaled_jac = (lambda y: factor * jac(y / x) / x) if derivatives else None
        return item | {"fun": lambda y: factor * fun(y / x), "jac": scaled_jac}

    inequality, equality = plain["constraints"]
    problem = converted(plain, f) | {
        "x0": plain["x0"] * x,
        "bounds": Bounds(np.array([-inf, -2, -inf, 0]) * x, np.array([inf, inf, 5, 4]) * x),
        "constraints": [converted(inequality, c), converted(equality, 1 / c)],
    }
    result = minimize(method=method, **problem)
    assert result.success
    assert_allclose(result.x / x, SOLUTION, atol=1e-5)
    assert_allclose(result.multipliers * [1 / c, c] / f, MULTIPLIERS, rtol=1e-4)


@with_and_without_derivatives
@pytest.mark.parametrize(("f", "x"), [(1e6, 1), (1e-6, 1), (1, 1e6), (1, 1e-6)])
def test_units_do_not_matter_where_the_gradient_vanishes(method, f, x, derivatives):
    jac = (lambda y: f * rosen_der(y / x) / x) if derivatives else None
    result = minimize(lambda y: f * rosen(y / x), [-1.2 * x, x], jac=jac, method=method)
    assert_solved(result, [x, x], atol=1e-4 * x)


@pytest.mark.parametrize("x", [1e-6, 1e6])
def test_units_do_not_matter_from_a_start_at_zero(method, x):
    problem = {
        "fun": lambda y: squared_distance_to(3, 4)(y / x),
        "constraints": at_least_zero(lambda y: disc(y / x)),
    }
    assert_solved(minimize(x0=[0, 0], method=method, **problem), SOLUTION[:2] * x, atol=1e-5 * x)


# 3. Bounds


@pytest.mark.parametrize("scheme", [None, "2-point", "3-point", "cs"])
@cases(
    "box",
    {
        "corner": ([0.1, 0.1, -1, 0], [0.3, 0.7, 0.7, 0.7]),
        "thinner than a step": ([0.3, -1, -1, 0], [0.3 + 1e-10, 1, 2, 1e-12]),
        "one float wide": ([0.3, -1, -1, 0], [np.nextafter(0.3, 1), 1, 2, 1]),
        "fixed": ([0.3, -1, -1, 0.1], [0.3, 1, 2, 0.1]),
    },
)
def test_no_function_is_called_outside_the_bounds(method, box, scheme):
    spies = Spies()
    problem = disc_problem(spies, False, bounds=Bounds(*box), x0=[9, -9, 9, -9])
    result = minimize(method=method, options={"finite_diff": scheme}, **problem)
    points = np.vstack([spies.points.real, result.x])
    assert (box[0] <= points).all()
    assert (points <= box[1]).all()
    (_, _, _, least_x3), (x0, most_x1, most_x2, _) = box
    x2 = min(most_x2, 1 - least_x3)
    assert_solved(result, [x0, min(most_x1, np.sqrt(1 - x0**2)), x2, 1 - x2])


def test_a_long_difference_step_keeps_to_the_bounds(method):
    spies = Spies()
    problem = disc_problem(spies, False, bounds=Bounds(0, 1))
    minimize(method=method, options={"eps": 3.0, "maxiter": 10}, **problem)
    assert 0 <= spies.points.min() < spies.points.max() <= 1


def test_restoration_and_derivative_checks_keep_to_the_bounds(method):
    spies = Spies()
    problem = disc_problem(spies, bounds=Bounds(0.9, 1.1))
    assert minimize(method=method, options={"check_derivatives": True}, **problem).status == 4
    assert 0.9 <= spies.points.min() < spies.points.max() <= 1.1


# 4. The feasible methods


def lens(x):
    return np.array([2 - (x[0] - 1) ** 2 - x[1] ** 2, 2 - (x[0] + 1) ** 2 - x[1] ** 2])


def wedge(x):
    """A narrow cone about the diagonal: from its tip no axis leads inside."""
    return np.array([1.1 * x[0] - x[1], 1.1 * x[1] - x[0]])


def pyramid(x):
    return 1 - x[2] - np.array([x[0] + x[1], x[0] - x[1], x[1] - x[0], -x[0] - x[1]])


CORNERS = {
    "into a curved corner": (lens, [0.1, -0.5], (0, 5), [0, 1], None),
    "from corner to corner": (lens, [0, -1], (0, 5), [0, 1], None),
    "from outside": (lens, [7, -9], (0, 5), [0, 1], None),
    "into a wedge": (wedge, [3, 3.1], (-1, -2), [0, 0], None),
    "out of a wedge": (wedge, [0, 0], (2, 2), [2, 2], None),
    "degenerate apex": (pyramid, [0.2, 0.1, 0], (0, 0, 3), [0, 0, 1], None),
    "bound and curve": (disc, [0.9, 0], (0, 4), [0.6, 0.8], [(0.6, 2), (0, 2)]),
    "round a hole": (lambda x: -disc(x), [-2, 0.5], (0.3, 0.4), [0.6, 0.8], None),
}


@pytest.mark.parametrize("scheme", ["given", None, "3-point"])
@cases("corner", CORNERS)
def test_the_objective_and_the_iterates_keep_the_inequalities(feasible_method, corner, scheme):
    rows, x0, target, solution, bounds = corner
    fun, iterates = Spy(squared_distance_to(*target)), []
    jac = Spy(lambda x: 2 * (x - target))
    result = minimize(
        fun,
        x0,
        jac=jac if scheme == "given" else None,
        method=feasible_method,
        bounds=bounds,
        constraints=at_least_zero(rows),
        callback=iterates.append,
        options={"finite_diff": None if scheme == "given" else scheme},
    )
    assert min(np.min(rows(x)) for x in [*fun.points, *jac.points, *iterates, result.x]) >= 0
    assert_solved(result, solution)


@with_and_without_derivatives
def test_inequalities_are_kept_beside_a_curved_equality(feasible_method, derivatives):
    fun = Spy(distance)
    problem = disc_problem(derivatives=derivatives, fun=fun, x0=[3, -1, 3, 3])
    problem["constraints"][1] = zero(lambda x: x[2] ** 3 + x[2] + x[3] - 2)
    assert_solved(minimize(method=feasible_method, **problem))
    assert min(map(disc, fun.points)) >= 0


@with_and_without_derivatives
def test_linear_inequalities_hold_to_rounding(feasible_method, derivatives):
    rows = np.array([[0.1, 0.7, 0.3], [0.9, -0.2, 0.4], [-0.3, 0.1, 0.8]])
    target = 1 + rows.sum(axis=0)
    fun = Spy(squared_distance_to(*target))
    result = minimize(
        fun,
        [9, 9, 9],
        jac=(lambda x: 2 * (x - target)) if derivatives else None,
        method=feasible_method,
        constraints=LinearConstraint(rows, ub=rows.sum(axis=1)),
    )
    assert_solved(result, [1, 1, 1])
    assert ((np.array(fun.points) - 1) @ rows.T).max() < 1e-13


def test_rows_without_an_interior_hold_to_rounding(feasible_method):
    fun = Spy(distance)
    problem = disc_problem(fun=fun, x0=[2, 2, 2, 2])
    problem["constraints"][1:] = [at_least_zero(line), at_least_zero(lambda x: -0.3 * line(x))]
    assert_solved(minimize(method=feasible_method, **problem))
    assert max(abs(line(x)) for x in fun.points) < 1e-12
    assert min(map(disc, fun.points)) >= 0


def test_the_objective_is_never_called_if_nothing_is_feasible(feasible_method):
    fun = Spy(distance)
    result = minimize(method=feasible_method, **disc_problem(fun=fun, bounds=Bounds(0.9, 2)))
    assert (result.status, fun.points) == (4, [])


@pytest.mark.parametrize("limit", [{"maxiter": 1}, {"maxiter": 3}, {"maxfev": 12}])
def test_an_early_stop_is_feasible(feasible_method, limit):
    problem = disc_problem(derivatives=False, x0=[5, 5, 5, 2])
    assert disc(minimize(method=feasible_method, options=limit, **problem).x) >= 0


# 5. NaN, infinity and exceptions


def spoilt(function, calls, value):
    """`function`, but with `value` for an answer on the given calls."""
    spy = Spy(function)
    return lambda x: spy(x) + (value if len(spy.points) in calls else 0)


@pytest.mark.parametrize("value", [nan, inf, -inf])
@pytest.mark.parametrize("victim", range(4), ids=["constraint", "fun", "jac", "constraint jac"])
def test_a_value_that_is_not_finite_shortens_the_step(method, victim, value):
    order = iter(range(4))

    def wrap(function):
        return spoilt(function, (2, 3, 6), value) if next(order) == victim else function

    assert_solved(minimize(method=method, **valley(wrap)), [1, 1], atol=1e-4)


@pytest.mark.parametrize("value", [nan, inf, -inf, 1e308])
@pytest.mark.parametrize("scheme", [None, "3-point"])
def test_differences_step_round_an_undefined_region(method, value, scheme):
    def fun(x):
        return np.sum((x - [0.999, -1]) ** 2) if x[0] <= 1 else value

    start = [1.0, 3.0] if not np.isfinite(value) else [-3.0, 3.0]
    result = minimize(fun, start, method=method, options={"finite_diff": scheme})
    assert_solved(result, [0.999, -1])


def test_a_hessian_that_is_not_finite_is_survived(method):
    hess = spoilt(lambda x: np.diag(np.cosh(x)), (1, 3), nan)
    result = minimize(lambda x: np.cosh(x).sum(), [2, 3], jac=np.sinh, hess=hess, method=method)
    assert_solved(result, [0, 0])


@pytest.mark.parametrize(
    "kind",
    [ValueError, FloatingPointError, np.linalg.LinAlgError, StopIteration, KeyboardInterrupt],
)
@with_and_without_derivatives
def test_an_exception_propagates_unchanged(method, kind, derivatives):
    for fatal_call in (1, 2, 3, 5, 8, 13, 21):
        error, calls = kind("the user's own"), []

        def wrap(function, error=error, calls=calls, fatal_call=fatal_call):
            def failing(x):
                calls.append(x)
                if len(calls) == fatal_call:
                    raise error
                return function(x)

            return failing

        with pytest.raises(kind) as caught:
            minimize(method=method, **valley(wrap, derivatives, x0=[-2, 2]))
        assert caught.value is error
        assert len(calls) == fatal_call


def test_an_exception_in_the_callback_propagates(method):
    with pytest.raises(ZeroDivisionError):
        minimize(method=method, **valley(callback=lambda x: 1 / 0))


# 6. Early stops


@pytest.mark.parametrize(
    ("name", "limits", "status"), [("maxiter", range(1, 16, 2), 9), ("maxfev", range(1, 20, 3), 10)]
)
def test_a_limit_returns_the_best_point_and_names_the_option(method, name, limits, status):
    for limit in limits:
        fun, iterates = Spy(rosen), [np.array([-1.2, 1.0])]
        problem = valley(fun=fun, callback=iterates.append)
        result = minimize(method=method, options={name: limit}, **problem)
        assert (result.success, result.status) == (False, status)
        assert f"`{name}`" in result.message
        assert (result.nit if name == "maxiter" else len(fun.points)) == limit
        assert result.fun == rosen(result.x) <= min(rosen(x) for x in iterates if x @ x <= 2.5)
        assert result.x @ result.x <= 2.5 + 1e-5
        assert_array_equal(result.jac, rosen_der(result.x))


def test_a_time_limit_returns_a_point_with_its_value(method):
    result = minimize(method=method, options={"max_time": 0}, **valley())
    assert (result.status, result.fun) == (11, rosen(result.x))
    assert "`max_time`" in result.message


@with_and_without_derivatives
def test_an_infeasible_problem_gives_the_least_violation_and_the_blame(method, derivatives):
    # The disc reaches x0 = 1. A bound, which is never violated, asks for x0 >= 2.
    problem = disc_problem(derivatives=derivatives, bounds=[(2, 9)] + [(None, None)] * 3)
    result = minimize(method=method, **problem | {"x0": [5, 3, 0, 0]})
    assert (result.success, result.status) == (False, 4)
    assert "infeasible" in result.message
    assert "constraints[0]" in result.message
    assert "constraints[1]" not in result.message
    assert result.constr_violation == pytest.approx(-disc(result.x)) == pytest.approx(3, rel=1e-4)


@cases(
    "constraints",
    {
        "linear": LinearConstraint([[1, 1], [1, 1]], [-inf, 2], [1, inf]),
        "equalities": LinearConstraint([[1, 0], [0, 1], [1, 1]], [1, 1, 3], [1, 1, 3]),
        "by a hair": LinearConstraint([[1, 1], [1, 1]], [-inf, 1 + 1e-5], [1, inf]),
        "two discs": [at_least_zero(disc), at_least_zero(lambda x: disc(x - 3))],
        "no real root": zero(lambda x: x @ x + 1),
        "constant": at_least_zero(lambda x: -1.0),
        "zero row": LinearConstraint([0, 0], 1, 2),
    },
)
def test_an_infeasible_problem_is_called_infeasible(method, constraints):
    result = minimize(squared_distance_to(1, 2), [0.5, -2], method=method, constraints=constraints)
    assert (result.success, result.status) == (False, 4)
    assert result.constr_violation > 0


@cases(
    "problem",
    {
        "linear": {"fun": lambda x: x[0] - 2 * x[1]},
        "tiny slope": {"fun": lambda x: 1e-6 * x[0]},
        "concave": {"fun": lambda x: -x @ x},
        "trough": {"fun": lambda x: x[0] ** 2 - x[1]},
        "cone": {"fun": lambda x: -x[0], "constraints": at_least_zero(wedge)},
        "line": {"fun": lambda x: -x[0], "constraints": LinearConstraint([1, -3], 1, 1)},
        "parabola": {
            "fun": lambda x: -x[1],
            "constraints": at_least_zero(lambda x: x[1] - x[0] ** 2),
        },
    },
)
def test_an_unbounded_problem_is_called_unbounded(method, problem):
    result = minimize(x0=[1.0, 2.0], method=method, **problem)
    assert (result.success, result.status) == (False, 12)
    assert "unbounded" in result.message
    assert np.isfinite([*result.x, result.fun]).all()


def test_a_distant_bound_is_not_taken_for_none(method):
    result = minimize(lambda x: -x[0], [1.0], method=method, bounds=[(0, 1e15)])
    assert_solved(result, [1e15], atol=1e6)


# 7. The user's things


def test_no_argument_is_changed_or_shared_with_the_result(method):
    earlier = minimize(method=method, **disc_problem())
    linear = LinearConstraint(np.array([[0.0, 0, 1, 1]]), np.ones(1), np.ones(1))
    curved = NonlinearConstraint(disc, np.zeros(1), np.full(1, inf))
    bounds, x0 = Bounds(np.array([-9.0, -9, -9, 0]), np.full(4, 9.0)), np.array([20.0, 0, 0, -1])
    constraints, options = [curved, linear], {"eps": np.full(4, -1e-7), "warm_start": earlier}

    def things():
        parts = [x0, vars(bounds), vars(linear), curved.lb, curved.ub, len(constraints)]
        return copy.deepcopy([*parts, options["eps"], sorted(options), dict(earlier)])

    before = things()
    result = minimize(
        distance, x0, method=method, bounds=bounds, constraints=constraints, options=options
    )
    assert result.fun == pytest.approx(LEAST)
    for value in result.values():
        if isinstance(value, np.ndarray):
            value[...] = 1
    assert_equal(things(), before)


def test_what_a_function_receives_or_returns_is_left_alone(method):
    kept = []

    def keeping(function):
        def keep(x):
            value = np.array(function(x), ndmin=1)
            kept.extend([(x, x.copy()), (value, value.copy())])
            return value

        return keep

    assert_solved(minimize(method=method, **disc_problem(keeping)))
    assert all(np.array_equal(array, copied) for array, copied in kept)


@with_and_without_derivatives
@cases(
    "make",
    {
        "disc": disc_problem,
        "valley": valley,
        "infeasible start": lambda *args: disc_problem(*args, x0=[5, 5, 5, 2]),
        "start at the solution": lambda *args: disc_problem(*args, x0=SOLUTION),
        "infeasible": lambda *args: disc_problem(*args, bounds=Bounds(0.9, 2)),
        "tight": lambda *args: disc_problem(*args, tol=0),
        "observed": lambda *args: valley(*args, callback=id, options={"history": True}),
    },
)
def test_a_value_is_asked_for_again_only_for_the_order_of_calls(method, make, derivatives):
    spies = Spies()
    problem = make(spies, derivatives)
    minimize(method=method, **problem)
    constraints = np.ravel(problem["constraints"])
    allowed = dict.fromkeys(map(id, spies), 0)
    # A feasible method tests the order at two points. Given `jac`, the model ends at the result.
    allowed[id(problem["fun"])] = int(derivatives)
    for constraint in constraints:
        fun = constraint["fun"] if isinstance(constraint, dict) else constraint.fun
        allowed[id(fun)] = 2 * (method.__name__ in ("fsqp", "eqp_sqp")) + derivatives
    assert [spy.repeats for spy in spies if spy.repeats > allowed[id(spy)]] == []


def test_a_joint_value_and_gradient_is_not_asked_for_twice(method):
    fun = Spy(lambda x: (rosen(x), rosen_der(x)))
    assert minimize(method=method, **valley(fun=fun, jac=True)).success
    # The sparse path differences the gradient, and must then bring the model back to the result.
    assert fun.repeats <= isinstance(method, partial)


def test_nothing_is_printed_written_or_left_behind(method, qp_solver, capfd, tmp_path, monkeypatch):
    def global_state():
        legacy_random = np.random.get_state()  # noqa: NPY002
        return [np.geterr(), np.get_printoptions(), legacy_random, list(warnings.filters)]

    monkeypatch.chdir(tmp_path)
    minimize(method=method, options={"qp_solver": qp_solver}, **disc_problem())  # Imports warn.
    before = global_state()
    for changes in ({}, {"bounds": Bounds(0.9, 2)}, {"fun": lambda x: 0.0, "jac": None}):
        minimize(method=method, options={"qp_solver": qp_solver}, **disc_problem(**changes))
    assert_equal(global_state(), before)
    assert capfd.readouterr() == ("", "")
    assert list(tmp_path.iterdir()) == []


def test_functions_run_under_the_users_floating_point_settings(method):
    seen = set()

    def noting(function):
        return lambda x: seen.add(tuple(np.geterr().values())) or function(x)

    with np.errstate(divide="raise", over="raise", under="ignore", invalid="raise"):
        assert_solved(minimize(method=method, **disc_problem(noting, False, x0=[5, 5, 5, 2])))
        assert seen == {tuple(np.geterr().values())}


@pytest.mark.parametrize("size", [1e-300, 1e-150, 1e150, 1e300])
@pytest.mark.parametrize("where", ["f", "c", "x"])
def test_extreme_numbers_cause_no_floating_point_warning_of_ours(method, where, size):
    f, c, unit = (size if where == name else 1.0 for name in "fcx")
    problem = {
        "fun": quietly(lambda x: f * np.sum((x / unit - [3, 4]) ** 2)),
        "x0": [0.5 * unit, -2 * unit],
        "constraints": at_least_zero(quietly(lambda x: c * disc(x / unit))),
    }
    result = minimize(method=method, options={"maxiter": 30}, **problem)
    assert not result.success or np.allclose(result.x / unit, SOLUTION[:2], atol=1e-4)


@with_and_without_derivatives
def test_the_same_call_gives_the_same_bits(method, derivatives):
    first = minimize(method=method, **valley(derivatives=derivatives))
    minimize(method=method, **disc_problem(bounds=Bounds(0.9, 2)))
    assert_equal(dict(minimize(method=method, **valley(derivatives=derivatives))), dict(first))


def test_threads_do_not_disturb_each_other(method, qp_solver):
    def solve(k):
        problem = disc_problem(derivatives=k % 2, x0=[k, -1, k, 2])
        return minimize(method=method, options={"qp_solver": qp_solver}, **problem)

    with ThreadPoolExecutor(4) as pool:
        for k, result in enumerate(list(pool.map(solve, range(4)))):
            assert_same_run(result, solve(k))


def test_a_solve_inside_a_solve_disturbs_neither(method):
    alone = minimize(method=method, **disc_problem())

    def nesting(x):
        assert_same_run(minimize(method=method, **disc_problem()), alone)
        return distance(x)

    assert_same_run(minimize(method=method, **disc_problem(fun=nesting)), alone)
