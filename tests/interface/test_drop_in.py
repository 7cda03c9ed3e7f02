"""Whatever SLSQP or trust-constr takes, each method takes, and SLSQP's result comes back."""

import pickle
from concurrent.futures import ThreadPoolExecutor
from fractions import Fraction
from functools import cache, partial

import numpy as np
import pandas as pd
import pytest
from numpy import inf, nan
from numpy.testing import assert_allclose, assert_array_equal
from scipy.optimize import (
    BFGS,
    SR1,
    Bounds,
    LinearConstraint,
    NonlinearConstraint,
    OptimizeResult,
    OptimizeWarning,
    minimize,
    rosen,
    rosen_der,
)
from scipy.sparse import coo_matrix, csr_array
from scipy.sparse.linalg import aslinearoperator

from disc_problem import (
    BOUND_MULTIPLIERS,
    LEAST,
    LINE,
    MULTIPLIERS,
    PAIR,
    SOLUTION,
    TARGET,
    Spy,
    assert_same_run,
    assert_solved,
    cases,
    disc,
    disc_gradient,
    disc_problem,
    distance,
    distance_gradient,
    line,
)
from scipy_sqp_ext import sqp

DISC, EQUALITY = disc_problem()["constraints"]
LB, UB = [-inf, -2, -inf, 0], [inf, inf, 5, 4]


def run(method, **changes):
    return minimize(method=method, **disc_problem(**changes))


@cache
def clean_run(method, derivatives=True):
    return run(method, derivatives=derivatives)


def strided(values):
    return np.repeat(np.atleast_1d(values), 2, axis=-1)[..., ::2]


def read_only(values):
    array = np.array(values)
    array.flags.writeable = False
    return array


# The result


def test_the_result_has_slsqps_fields_and_the_right_values(method):
    result = run(method)
    assert isinstance(result, OptimizeResult)
    assert set(run("SLSQP")) <= set(result)
    assert_solved(result)
    assert result.success is True
    assert (result.status, result.message) == (0, "Optimization terminated successfully")
    assert result.fun == distance(result.x) == pytest.approx(LEAST)
    assert_array_equal(result.jac, distance_gradient(result.x))
    assert_allclose(result.multipliers, MULTIPLIERS, atol=1e-5)
    assert_allclose(result.bound_multipliers, BOUND_MULTIPLIERS, atol=1e-5)
    assert result.constr_violation == pytest.approx(
        max(0, -disc(result.x), abs(line(result.x))), abs=1e-15
    )
    assert 0 <= result.optimality < 1e-6
    assert all(type(result[k]) is int for k in ("status", "nit", "nfev", "njev", "qp_iterations"))


@pytest.mark.parametrize("derivatives", [True, False])
def test_the_counts_are_the_calls(method, derivatives):
    fun, jac = Spy(distance), Spy(distance_gradient)
    result = run(method, fun=fun, jac=jac if derivatives else None)
    assert result.nfev == len(fun.points)
    assert result.njev == len(jac.points) or not derivatives


def test_results_and_methods_print_and_pickle(method):
    result = run(pickle.loads(pickle.dumps(method)))
    assert_same_run(pickle.loads(pickle.dumps(result)), result)
    assert "success: True" in repr(result)


def separable_rows():
    """Each variable has its own row, so its multiplier is x - target."""
    target, rows = np.arange(1.0, 9.0), np.eye(8)
    constraints = [
        LinearConstraint(rows[:3], [-5, 2.5, 3.25], [0, 2.5, inf]),
        {"type": "ineq", "fun": lambda x: 1 - x[3]},
        NonlinearConstraint(lambda x: x[4:6], [-inf, 10], [3, 20]),
        {"type": "eq", "fun": lambda x: x[6] - 2},
        LinearConstraint(rows[7], 14, 14),
    ]
    return {
        "fun": lambda x: (x - target) @ (x - target) / 2,
        "x0": np.zeros(8),
        "jac": lambda x: x - target,
        "constraints": constraints,
    }


SEPARABLE_MULTIPLIERS = [0.5, -5, 6, 3, 4, 2, 0, 0, 0.25, 1]


def test_multipliers_have_slsqps_order_and_sign(method):
    result = minimize(method=method, **separable_rows())
    assert_allclose(result.multipliers, SEPARABLE_MULTIPLIERS, atol=1e-5)


def test_slsqp_agrees_about_that_order_and_sign():
    with pytest.warns(OptimizeWarning, match="same element"):
        theirs = minimize(method="SLSQP", **separable_rows())
    if "multipliers" not in theirs:
        pytest.skip("This SciPy's SLSQP reports no multipliers.")
    assert_allclose(theirs.multipliers, SEPARABLE_MULTIPLIERS, atol=1e-5)


@pytest.mark.parametrize("derivatives", [True, False])
def test_a_fixed_variable_stays_in_the_result(method, derivatives):
    bounds = Bounds([*LB[:3], 0.25], [*UB[:3], 0.25])
    result = run(method, bounds=bounds, derivatives=derivatives)
    assert_solved(result, [0.6, 0.8, 0.75, 0.25])
    assert result.x[3] == 0.25
    assert_allclose(result.jac, [-4.8, -6.4, -2.5, 6.5 if derivatives else nan], atol=1e-4)


@pytest.mark.parametrize(("x", "status"), [([0, 0, 1, 0], 0), ([1, 1, 1, 0], 4)])
def test_all_variables_fixed(method, x, status):
    result = run(method, bounds=Bounds(x, x))
    assert (result.status, result.success, result.nfev) == (status, status == 0, 1)
    assert result.message.startswith("All independent variables were fixed by bounds")
    assert_array_equal(result.x, x)


# The start and the bounds

START = [0, 0, 0, 1]


@cases(
    "x0",
    {
        "list": START,
        "tuple": tuple(START),
        "bool": np.array(START, bool),
        "uint8": np.array(START, np.uint8),
        "float32": np.array(START, np.float32),
        "big-endian": np.array(START, ">f8"),
        "complex": np.array(START, complex),
        "fractions": [Fraction(value) for value in START],
        "strided": strided(np.array(START, float)),
        "read-only": read_only(np.array(START, float)),
        "series": pd.Series(START, index=list("abcd")),
    },
)
def test_forms_of_x0(method, x0):
    result = run(method, x0=x0)
    assert result.x.dtype == float
    assert_same_run(result, run(method, x0=np.array(START, float)))


def test_a_scalar_start_and_a_start_outside_the_bounds(method):
    result = minimize(lambda x: (x - 3) ** 2, -7, method=method, bounds=[(0, 2)])
    assert_solved(result, [2])
    assert result.x.shape == (1,)


@cases(
    "make",
    {
        "object": lambda: Bounds(LB, UB),
        "keep_feasible": lambda: Bounds(LB, UB, keep_feasible=True),
        "series": lambda: Bounds(pd.Series(LB), pd.Series(UB)),
        "array": lambda: np.array([LB, UB], np.float32).T,
        "iterator": lambda: zip(LB, UB, strict=True),
        "nan": lambda: [(nan, nan), (-2, nan), (nan, 5), (0, 4)],
        "frame": lambda: pd.DataFrame({"min": [None, -2, None, 0], "max": [None, None, 5, 4]}),
        "arrays in pairs": lambda: [([a], np.array([b])) for a, b in zip(LB, UB, strict=True)],
    },
)
def test_forms_of_bounds(method, make):
    assert_same_run(run(method, bounds=make()), clean_run(method))


@pytest.mark.parametrize("bounds", [Bounds(-1, 2.5), [(-1, 2.5)], Bounds([-1] * 4, 2.5)])
def test_bounds_broadcast(method, bounds):
    assert_solved(run(method, bounds=bounds, constraints=()), [2.5, 2.5, 2, -1])


# Constraints


def both(x):
    return [disc(x), line(x)]


def both_jacobian(x):
    return np.array([disc_gradient(x), LINE])


def both_with(**settings):
    return NonlinearConstraint(both, 0, [inf, 0], **settings)


@cases(
    "make",
    {
        "tuple": lambda: (DISC, EQUALITY),
        "generator": lambda: (item for item in (DISC, EQUALITY)),
        "object array": lambda: np.array([DISC, EQUALITY]),
        "dict values": lambda: {"disc": DISC, "line": EQUALITY}.values(),
        "capitals and extra keys": lambda: [DISC | {"type": "INEQ", "name": "disc"}, EQUALITY],
        "dict without jac": lambda: [{"type": "ineq", "fun": disc}, EQUALITY | {"jac": None}],
        "dict with a scheme": lambda: [DISC | {"jac": "3-point"}, EQUALITY | {"jac": "cs"}],
        "dict with sparse jac": lambda: [DISC, EQUALITY | {"jac": lambda x: csr_array([LINE])}],
        "one object": lambda: both_with(jac=both_jacobian),
        "default jac": both_with,
        "3-point": lambda: both_with(jac="3-point"),
        "cs": lambda: both_with(jac="cs"),
        "sparse array": lambda: both_with(jac=lambda x: csr_array(both_jacobian(x))),
        "sparse matrix": lambda: both_with(jac=lambda x: coo_matrix(both_jacobian(x))),
        "numpy matrix": lambda: both_with(jac=lambda x: coo_matrix(both_jacobian(x)).todense()),
        "operator": lambda: both_with(jac=lambda x: aslinearoperator(both_jacobian(x))),
        "frame": lambda: both_with(jac=lambda x: pd.DataFrame(both_jacobian(x))),
        "fortran order": lambda: both_with(jac=lambda x: np.asfortranarray(both_jacobian(x))),
        "differencing": lambda: both_with(
            finite_diff_rel_step=1e-7, finite_diff_jac_sparsity=[PAIR, LINE]
        ),
        "keep_feasible on an equality": lambda: both_with(keep_feasible=[False, True]),
        "upper limit": lambda: [NonlinearConstraint(lambda x: PAIR @ x**2, -inf, 1), EQUALITY],
        "two sides": lambda: [NonlinearConstraint(lambda x: PAIR @ x**2, 0.01, 1), EQUALITY],
        "linear": lambda: [DISC, LinearConstraint(LINE, 1, 1)],
        "linear integers": lambda: [DISC, LinearConstraint([[0, 0, 1, 1]], [1], [1])],
        "linear sparse": lambda: [DISC, LinearConstraint(csr_array([LINE, PAIR]), 1, [1, 9])],
        "bounds as constraint": lambda: [DISC, EQUALITY, Bounds(-9, 9)],
        "no limits": lambda: [DISC, EQUALITY, NonlinearConstraint(sum, -inf, inf)],
        "zero row": lambda: [DISC, EQUALITY, LinearConstraint(np.zeros(4), 0, 1)],
        "no rows": lambda: [
            {"type": "eq", "fun": lambda x: [], "jac": lambda x: np.empty((0, 4))},
            DISC,
            LinearConstraint(np.empty((0, 4)), [], []),
            EQUALITY,
        ],
    },
)
def test_forms_of_constraints(method, make):
    assert_solved(run(method, constraints=make()))


@pytest.mark.parametrize("constraints", [None, (), []])
def test_no_constraints(method, constraints):
    result = run(method, bounds=None, constraints=constraints)
    assert_solved(result, TARGET)
    assert result.multipliers.shape == (0,)


@pytest.mark.parametrize("constraint", [EQUALITY, LinearConstraint(LINE, 1, 1)])
def test_a_lone_constraint(method, constraint):
    assert_solved(run(method, constraints=constraint), [3, 4, 1, 0])


@pytest.mark.parametrize("sequence", [tuple, list, np.array])
def test_args_go_to_the_objective_and_each_dict_has_its_own(method, sequence):
    own = {
        "type": "eq",
        "fun": lambda x, a, b: a * (x[2] + x[3]) - b,
        "jac": lambda x, a, b: a * LINE,
        "args": sequence([2, 2]),
    }
    result = run(
        method,
        fun=lambda x, target: (x - target) @ (x - target),
        jac=lambda x, target: 2 * (x - target),
        args=TARGET,
        constraints=[NonlinearConstraint(disc, 0, inf), own],
    )
    assert_solved(result)


# What functions return and do


def returning(convert):
    return lambda function: lambda x: convert(function(x))


def reusing_a_buffer(function):
    buffer = np.array(function(np.zeros(4)), ndmin=1)

    def reusing(x):
        buffer[:] = function(x)
        return buffer

    return reusing


def overwriting_x(function):
    def overwriting(x):
        value = function(x)
        x[:] = nan
        return value

    return overwriting


def returning_x_itself(function):
    def aliasing(x):
        value = np.atleast_1d(function(x))
        x[: value.size] = value
        return x[: value.size]

    return aliasing


@pytest.mark.parametrize("derivatives", [True, False])
@cases(
    "wrap",
    {
        "lists": returning(lambda value: np.atleast_1d(value).tolist()),
        "arrays": returning(np.asarray),
        "rows": returning(np.atleast_2d),
        "columns": returning(lambda value: np.reshape(value, (-1, 1))),
        "objects": returning(lambda value: np.array(value, object)),
        "long doubles": returning(np.longdouble),
        "strided": returning(strided),
        "read-only": returning(read_only),
        "series": returning(pd.Series),
        "buffer": reusing_a_buffer,
        "overwrites x": overwriting_x,
        "returns x": returning_x_itself,
    },
)
def test_untidy_functions_give_the_same_run(method, wrap, derivatives):
    clean = clean_run(method, derivatives)
    assert_same_run(run(method, wrap=wrap, derivatives=derivatives), clean)


def test_single_precision_values_and_derivatives(method):
    assert_solved(run(method, wrap=returning(np.float32)), atol=2e-3)


def test_integer_values(method):
    constant = {"type": "ineq", "fun": lambda x: 1, "jac": lambda x: [0, 0]}
    linear = {"fun": lambda x: x[0] - 2 * x[1], "x0": [0, 0], "jac": lambda x: (1, -2)}
    result = minimize(method=method, bounds=[(-1, 1)] * 2, constraints=constant, **linear)
    assert_solved(result, [-1, 1])


def test_jac_true(method):
    fun = Spy(lambda x: (distance(x), distance_gradient(x)))
    result = run(method, fun=fun, jac=True)
    assert_same_run(result, clean_run(method))
    assert len(fun.points) == result.nfev


def test_the_method_can_be_called_without_minimize(method):
    assert_same_run(method(**disc_problem()), clean_run(method))
    assert_same_run(method(**disc_problem(x0=[START])), run(method, x0=START))
    with pytest.raises(ValueError, match="jac=True works only through"):
        method(**disc_problem(jac=True))


@pytest.mark.parametrize("jac", [False, "2-point", "3-point", "cs"])
def test_jac_that_asks_for_differences(method, jac):
    assert_solved(run(method, jac=jac))


# Second derivatives


def with_hessians(convert=np.array, **changes):
    def hess(x, v):
        return convert(np.diag(-2 * v[0] * PAIR))

    constraints = [
        NonlinearConstraint(disc, 0, inf, jac=disc_gradient, hess=hess),
        LinearConstraint(LINE, 1, 1),
    ]
    return {"hess": lambda x: convert(2 * np.eye(4)), "constraints": constraints} | changes


@cases(
    "changes",
    {
        "lists": with_hessians(np.ndarray.tolist),
        "sparse": with_hessians(csr_array),
        "operator": with_hessians(aslinearoperator),
        "hessp": with_hessians(hess=None, hessp=lambda x, p: 2 * p),
    },
)
def test_hessians_are_used_in_any_form(method, changes):
    result = run(method, **changes)
    assert_solved(result)
    assert result.nhev > 0
    assert_same_run(result, run(method, **with_hessians()))


@pytest.mark.parametrize("name", ["hess", "hessp"])
def test_args_reach_the_hessian(name):
    given = {"hess": lambda x, a: a * np.eye(2), "hessp": lambda x, p, a: a * p}[name]
    quadratic = {"fun": lambda x, a: a * x @ x / 2 - x[0], "jac": lambda x, a: a * x - [1, 0]}
    result = minimize(x0=[1, 1], args=(4,), method=sqp, **quadratic, **{name: given})
    assert_solved(result, [0.25, 0])
    assert result.nhev > 0


@pytest.mark.parametrize("hess", [BFGS(), SR1(), "2-point", "cs"])
def test_a_request_for_an_approximate_hessian_is_met_by_our_own(method, hess):
    assert_same_run(run(method, hess=hess), clean_run(method))


def test_a_constraint_without_a_hessian_is_named():
    with pytest.warns(RuntimeWarning, match=r"constraints\[0\] has none"):
        assert_solved(run(sqp, hess=lambda x: 2 * np.eye(4)))


# Callbacks


def test_the_three_conventions_see_the_same_iterates(method):
    plain, rich, two = [], [], []
    result = run(method, callback=plain.append)
    run(method, callback=lambda intermediate_result: rich.append(intermediate_result))
    run(method, callback=lambda x, state: two.append((x, state)))
    assert len(plain) == result.nit
    assert_array_equal(plain[-1], result.x)
    assert_array_equal([iterate.x for iterate in rich], plain)
    assert_array_equal([x for x, _ in two], plain)
    assert [iterate.fun for iterate in rich] == [distance(x) for x in plain]
    assert [state.nit for _, state in two] == list(range(1, result.nit + 1))


class Recorder(list):
    def __call__(self, xk):
        self.append(xk)

    def record(self, intermediate_result):
        self.append(intermediate_result.x)


@cases(
    "make",
    {
        "object": lambda seen: seen,
        "bound method": lambda seen: seen.record,
        "partial": lambda seen: partial(Recorder.record, seen),
        "keyword only": lambda seen: lambda *, intermediate_result: seen(intermediate_result.x),
        "default": lambda seen: lambda x, extra=None: seen(x),
        "star": lambda seen: lambda *args: seen(*args),
        "returns true": lambda seen: lambda x: seen(x) or True,
        "overwrites x": lambda seen: overwriting_x(lambda x: seen(x.copy())),
    },
)
def test_forms_of_callback(method, make):
    seen = Recorder()
    result = run(method, callback=make(seen))
    assert_same_run(result, clean_run(method))
    assert np.shape(seen) == (result.nit, 4)


def stop(intermediate_result):
    raise StopIteration


@pytest.mark.parametrize("callback", [stop, lambda x: stop(x), lambda x, state: True])
def test_a_callback_can_stop_the_run(method, callback):
    result = run(method, callback=callback)
    assert (result.success, result.status, result.nit) == (False, 99, 1)
    assert result.message == "`callback` raised `StopIteration`."


# Options


def test_slsqps_options_at_their_defaults(method):
    defaults = {"maxiter": 100, "ftol": 1e-6, "iprint": 1, "disp": False, "eps": 2.0**-26}
    defaults |= {"finite_diff_rel_step": None, "workers": None}
    assert_same_run(run(method, options=defaults), clean_run(method))


@pytest.mark.parametrize("maxiter", [0, 2, 2.0, np.int64(2)])
def test_maxiter(method, maxiter):
    result = minimize(rosen, [-1.2, 1], method=method, options={"maxiter": maxiter})
    assert (result.success, result.status, result.nit) == (False, 9, maxiter)
    assert result.message.startswith("Iteration limit reached")


@pytest.mark.parametrize("derivatives", [True, False])
@pytest.mark.parametrize("tight", [{"ftol": 1e-12}, {"ftol": 1e-30}, {"ftol": 0}, {"tol": 1e-20}])
def test_a_tight_tolerance_does_not_spoil_a_right_answer(method, tight, derivatives):
    options = tight | {"maxiter": 100}
    assert_solved(run(method, derivatives=derivatives, options=options), atol=1e-7)
    jac = rosen_der if derivatives else None
    assert_solved(minimize(rosen, [-1.2, 1], jac=jac, method=method, options=options), [1, 1])


def test_tol_trades_work_for_accuracy(method):
    solve = partial(minimize, lambda x: np.sum((x - 1) ** 4), [3.0, -2.0], method=method)
    loose, tight = (solve(jac=lambda x: 4 * (x - 1) ** 3, tol=tol) for tol in (1e-2, 1e-9))
    assert loose.success
    assert tight.success
    assert loose.nit < tight.nit
    assert np.abs(tight.x - 1).max() < np.abs(loose.x - 1).max() / 10


def first_probes(method, **options):
    fun = Spy(lambda x: np.sum((x - 1) ** 2))
    assert_solved(minimize(fun, [2.0, 8.0], method=method, options=options), [1, 1], atol=1e-3)
    return np.array(fun.points[1:5]) - [2, 8]


@pytest.mark.parametrize(
    ("options", "steps"),
    [
        ({"eps": 1e-5}, [1e-5, 1e-5]),
        ({"eps": [1e-5, 1e-4]}, [1e-5, 1e-4]),
        ({"finite_diff_rel_step": 1e-5}, [2e-5, 8e-5]),
    ],
)
def test_the_step_asked_for_is_taken(method, options, steps):
    assert_allclose(first_probes(method, **options)[:2], np.diag(steps), rtol=1e-6)


def test_finite_diff_selects_the_scheme(method):
    central = first_probes(method, finite_diff="3-point")
    assert_allclose(central[:2], -central[2:])
    assert first_probes(method, finite_diff="cs")[:2].imag.diagonal().all()
    forward = first_probes(method, finite_diff="2-point")
    assert (forward[:2].diagonal() > 0).all()
    assert np.abs(forward[2]).max() > 1e-3


@pytest.mark.parametrize("scheme", ["2-point", "3-point", "cs"])
def test_finite_diff_covers_the_constraints(method, scheme):
    assert_solved(run(method, derivatives=False, options={"finite_diff": scheme}))


def test_workers_give_the_same_run(method):
    batches = []

    def counting_map(function, points):
        batches.append(len(points))
        return map(function, points)

    alone = run(method, derivatives=False)
    assert_same_run(run(method, derivatives=False, options={"workers": counting_map}), alone)
    assert max(batches) >= 4
    with ThreadPoolExecutor(2) as pool:
        assert_same_run(run(method, derivatives=False, options={"workers": pool.map}), alone)


def test_disp_prints_a_row_for_each_iteration(method, capsys):
    result = run(method, options={"disp": True})
    header, *lines = capsys.readouterr().out.splitlines()
    rows = [line.split() for line in lines if line.split()[0].isdigit()]
    assert [int(row[0]) for row in rows][-result.nit :] == list(range(1, result.nit + 1))
    assert {len(row) for row in rows} == {len(header.split())}
    assert float(rows[-1][header.split().index("objective")]) == pytest.approx(LEAST)
    assert lines[len(rows)].startswith(result.message)


def test_iprint_selects_how_much(method, capsys):
    run(method, options={"disp": True, "iprint": 1})
    assert capsys.readouterr().out.startswith("Optimization terminated successfully")
    run(method, options={"disp": True, "iprint": 0})
    run(method, options={"iprint": 2})
    assert capsys.readouterr().out == ""


@pytest.mark.parametrize(
    ("name", "hint"),
    [("max_iter", ". Did you mean maxiter?"), ("FTOL", ". Did you mean ftol?"), ("zzz", "")],
)
def test_an_unknown_option_warns_at_the_callers_line(method, name, hint):
    with pytest.warns(OptimizeWarning) as caught:
        result = run(method, options={name: 1})
    assert [str(w.message) for w in caught] == [f"Unknown solver options: {name}{hint}"]
    assert caught[0].filename == __file__
    assert_allclose(result.x, SOLUTION, atol=1e-5)
