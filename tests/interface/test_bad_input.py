"""Bad input gets an error or a status that names the argument and the cause."""

import numpy as np
import pytest
from numpy import inf, nan
from scipy.optimize import Bounds, LinearConstraint, NonlinearConstraint, minimize
from scipy.sparse import coo_array

from disc_problem import LINE, Spies, disc, disc_gradient, disc_problem, distance
from scipy_sqp_ext import fsqp, sqp

DISC, EQUALITY = disc_problem()["constraints"]


def second(constraint):
    return {"constraints": [DISC, constraint]}


def option(**options):
    return {"options": options}


SEEN_WITHOUT_A_CALL = [
    ({"x0": [0, nan, 0, 0]}, ValueError, r"x0\[1\] is nan"),
    ({"x0": [0, 0, inf, 0]}, ValueError, r"x0\[2\] is inf"),
    ({"x0": []}, ValueError, "x0 must be a vector with at least one entry"),
    ({"x0": [0, None, 0, 0]}, ValueError, "x0 .* None"),
    ({"x0": list("abcd")}, ValueError, "x0 must consist of real numbers"),
    ({"x0": [1j, 0, 0, 0]}, ValueError, "x0 .* complex"),
    ({"x0": [10**400, 0, 0, 0]}, ValueError, "x0 .* too large"),
    ({"fun": 3.0}, TypeError, "fun must be callable"),
    ({"hess": np.eye(4)}, ValueError, "hess must be callable"),
    ({"hess": "exact"}, ValueError, "hess must be callable"),
    ({"hessp": 1}, TypeError, "hessp must be callable"),
    ({"callback": "print"}, TypeError, "callback must be callable"),
    ({"bounds": [(0, 1)] * 3}, ValueError, "bounds has 3 entries, but x0 has 4"),
    ({"bounds": Bounds([0, 0], [1, 1])}, ValueError, "bounds has 2 entries, but x0 has 4"),
    ({"bounds": []}, ValueError, "bounds has 0 entries"),
    ({"bounds": (0, 1)}, ValueError, r"bounds .* \(min, max\) pairs"),
    ({"bounds": ([0] * 4, [1] * 4)}, ValueError, r"bounds must be a \(min, max\) pair"),
    ({"bounds": [("0", "1")] * 4}, ValueError, "bounds must consist of real numbers"),
    ({"bounds": [(0, 1)] * 3 + [(2, 1)]}, ValueError, "bounds .* above .* index 3: lb = 2.0"),
    ({"bounds": Bounds(inf, inf)}, ValueError, "bounds has limits that no number meets"),
    ({"constraints": disc}, TypeError, "constraints must be a constraint or a sequence"),
    (second(disc), TypeError, r"constraints\[1\] must be a dict.* not function"),
    (second([EQUALITY]), TypeError, r"constraints\[1\] must be a dict.* not list"),
    (second({"fun": disc}), KeyError, r"constraints\[1\] has no 'type'"),
    (second({"type": "eq"}), ValueError, r"constraints\[1\] has no 'fun'"),
    (second(DISC | {"type": ">="}), ValueError, r"constraints\[1\] has the unknown type '>='"),
    (second(DISC | {"type": 1}), TypeError, r"constraints\[1\] has the unknown type 1"),
    (second(DISC | {"fun": 0.5}), TypeError, r"constraints\[1\]\['fun'\] must be callable"),
    (second(DISC | {"jac": LINE}), ValueError, r"constraints\[1\]\['jac'\] must be callable"),
    (second(NonlinearConstraint(disc, 0, 1, jac="4-point")), ValueError, r"\[1\].jac must be"),
    (second(NonlinearConstraint(disc, 0, 1, hess=np.eye(4))), ValueError, r"\[1\].hess must be"),
    (second(NonlinearConstraint(disc, 1, 0)), ValueError, r"\[1\] has a lower limit above"),
    (second(NonlinearConstraint(disc, nan, 0)), ValueError, r"\[1\] has .* lb = nan"),
    (second(NonlinearConstraint(disc, None, 0)), ValueError, r"\[1\].lb .* None"),
    (second(NonlinearConstraint(disc, [0] * 2, [1] * 3)), ValueError, "2 entries in lb, but 3"),
    (second(LinearConstraint([1, 1], 0, 1)), ValueError, r"\[1\].A must have 4 columns"),
    (second(LinearConstraint([1, nan, 1, 1], 0, 1)), ValueError, r"\[1\].A must be finite"),
    (option(maxiter=-1), ValueError, "maxiter must be a number of at least 0, not -1"),
    (option(maxiter="100"), ValueError, "maxiter must be a number"),
    (option(ftol=nan), ValueError, "ftol must be a number"),
    ({"tol": -1e-6}, ValueError, "tol must be a number"),
    (option(maxfev=0), ValueError, "maxfev must be a number of at least 1"),
    (option(eps=0), ValueError, "eps must be one nonzero number or 4"),
    (option(eps=[1e-6] * 3), ValueError, "eps must be one nonzero number or 4"),
    (option(finite_diff_rel_step=nan), ValueError, "finite_diff_rel_step must be"),
    (option(finite_diff="central"), ValueError, "finite_diff must be one of .*3-point"),
    (option(workers=0), ValueError, "workers must be a positive integer"),
    (option(qp_solver="osqp"), ValueError, "qp_solver must be 'active-set', 'cvxopt' or"),
    (option(warm_start=np.zeros(4)), ValueError, "warm_start must be an earlier result"),
    (option(history=np.zeros(4)), ValueError, "history must be true or false"),
]


@pytest.mark.parametrize(("changes", "error", "message"), SEEN_WITHOUT_A_CALL)
def test_a_bad_argument_is_refused_before_any_call(method, changes, error, message):
    spies = Spies()
    with pytest.raises(error, match=message):
        minimize(method=method, **disc_problem(spies, **changes))
    assert len(spies.points) == 0


@pytest.mark.parametrize("value", ["0.1", nan, [0.1]])
def test_a_parameter_of_the_method_is_checked_too(value):
    with pytest.raises(ValueError, match="The option alpha must be a number"):
        minimize(method=fsqp, **disc_problem(options={"alpha": value}))


def growing():
    sizes = iter(range(1, 1000))
    return {"type": "ineq", "fun": lambda x: np.ones(next(sizes))}


def two_rows(**changes):
    return second({"type": "ineq", "fun": lambda x: 9 - x[:2]} | changes)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"fun": lambda x: x}, r"fun must be a scalar, but its shape is \(4,\)"),
        ({"fun": lambda x: None}, "fun must consist of real numbers, but .* None"),
        ({"fun": lambda x: "1.0"}, "fun must consist of real numbers"),
        ({"fun": lambda x: distance(x) + 1j}, "fun .* complex"),
        ({"fun": lambda x: (distance(x), x)}, "fun must consist of real numbers"),
        ({"jac": lambda x: x[:3]}, r"jac must have 4 entries, but its shape is \(3,\)"),
        ({"jac": lambda x: None}, "jac .* None"),
        (two_rows(fun=lambda x: None), r"constraints\[1\] .* None"),
        (two_rows(fun=lambda x: [x[0], x]), r"constraints\[1\] must consist of real numbers"),
        (two_rows(jac=lambda x: np.ones((4, 2))), r"constraints\[1\] must have shape \(2, 4\)"),
        (two_rows(jac=lambda x: np.ones(4)), r"constraints\[1\] must have shape \(2, 4\)"),
        (second(NonlinearConstraint(lambda x: x, [0, 0], 1)), r"constraints\[1\] has 4 values"),
    ],
)
def test_a_bad_value_is_named(method, changes, message):
    with pytest.raises(ValueError, match=message):
        minimize(method=method, **disc_problem(**changes))


def test_a_constraint_that_changes_its_length_is_named(method):
    with pytest.raises(ValueError, match=r"constraints\[1\] must be a scalar, .* \(2,\)"):
        minimize(method=method, **disc_problem(**second(growing())))


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"hess": lambda x: np.eye(3)}, r"hess must have shape \(4, 4\)"),
        ({"hessp": lambda x, p: p[:3]}, "hessp must have 4 entries"),
        (
            {
                "hess": lambda x: np.eye(4),
                "constraints": NonlinearConstraint(disc, 0, inf, disc_gradient, lambda x, v: v),
            },
            r"Hessian of constraints\[0\] must have shape \(4, 4\)",
        ),
    ],
)
def test_a_bad_hessian_is_named(changes, message):
    with pytest.raises(ValueError, match=message):
        minimize(method=sqp, **disc_problem(constraints=()) | changes)


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"fun": lambda x: nan}, "`fun` is nan"),
        ({"fun": lambda x: inf, "jac": None}, "`fun` is inf"),
        ({"fun": lambda x: -inf}, "`fun` is -inf"),
        ({"jac": lambda x: [0, 0, nan, 0]}, "Entry 2 of the gradient `jac` is nan"),
        (two_rows(fun=lambda x: [1, nan]), "constraints[1] (row 1) is nan"),
        (two_rows(fun=lambda x: [-inf, 1]), "constraints[1] (row 0) is -inf"),
        (two_rows(jac=lambda x: [LINE, LINE + inf]), "Jacobian of constraints[1] (row 1)"),
    ],
)
def test_a_value_that_is_not_finite_at_the_start_is_named(method, changes, words):
    result = minimize(method=method, **disc_problem(**changes))
    assert (result.success, result.status, result.nit) == (False, 13, 0)
    assert words in result.message
    assert "x0" in result.message


def test_a_gradient_of_the_wrong_sign_is_suspected(method):
    problem = disc_problem(constraints=(), bounds=None)
    right = problem["jac"]
    result = minimize(method=method, **problem | {"jac": lambda x: -right(x)})
    assert not result.success
    assert "check_derivatives" in result.message


def test_a_function_that_drops_the_complex_step_is_refused(method):
    with pytest.raises(ValueError, match=r"fun .*complex"):
        minimize(
            lambda x: np.abs(x - 1).sum() ** 2, [3, 4], method=method, **option(finite_diff="cs")
        )


def never(x):
    raise AssertionError("The problem should have been refused.")


def test_too_many_variables_are_refused_with_the_memory_they_would_take(method):
    with pytest.raises(ValueError, match=r"200000 variables .* about 4,\d\d\d.\d GiB.*max_memory"):
        minimize(never, np.zeros(200_000), method=method, options={"sparse": False})


def test_too_many_sparse_rows_are_refused_before_they_are_made_dense(method):
    rows = LinearConstraint(coo_array((2_000_000, 5000)), 0, 1)
    with pytest.raises(ValueError, match="5000 variables and 2000000 constraint rows"):
        minimize(never, np.zeros(5000), method=method, constraints=rows, options={"sparse": False})


def test_the_limit_is_adjustable_and_well_above_5000_variables(method):
    with pytest.raises(ValueError, match=r"max_memory allows 0\.001 GiB"):
        minimize(never, np.zeros(500), method=method, options={"max_memory": 1e-3})
    with pytest.raises(AssertionError, match="should have been refused"):
        minimize(never, np.zeros(10_000), method=method)
