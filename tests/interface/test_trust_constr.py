"""Code that was written for trust-constr."""

from functools import partial
from unittest.mock import Mock

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import Bounds, LinearConstraint, NonlinearConstraint, minimize, rosen, rosen_der

from scipy_sqp_ext import sqp

TARGET = np.array([3.0, 4.0, -2.0, 5.0])
DISC = NonlinearConstraint(lambda x: x[:2] @ x[:2], -np.inf, 1, lambda x: [[*2 * x[:2], 0, 0]])
PROBLEM = {
    "fun": lambda x: 100 * (x - TARGET) @ (x - TARGET),
    "x0": [0.1, 0.1, 0.5, 0.5],
    "jac": lambda x: 200 * (x - TARGET),
    "constraints": [DISC, LinearConstraint([[0, 0, 1, 0]], 0, 9)],
    "bounds": Bounds(-10, [10, 10, 10, 1]),
}
valley = partial(minimize, rosen, [-1.2, 1], jac=rosen_der, method=sqp)
flat = partial(minimize, lambda x: x[0] ** 4, [1.3], jac=lambda x: 4 * x**3, method=sqp)


def test_the_results_fields(method):
    result = minimize(**PROBLEM, method=method)
    assert result.niter == result.nit > 0
    assert_allclose(result.grad, 200 * ([0.6, 0.8, 0, 1] - TARGET), atol=1e-3)
    assert_allclose(result.lagrangian_grad, 0, atol=1e-3)
    for found, expected in zip(result.v, [[400], [-400], [0, 0, 0, 800]], strict=True):
        assert_allclose(found, expected, atol=1e-2)
    assert len(minimize(**PROBLEM | {"bounds": None}, method=method).v) == 2


def test_the_fields_where_no_gradient_is_taken():
    result = minimize(rosen, [1, 2], method=sqp, bounds=[(1, 1), (2, 2)])
    assert (result.niter, len(result.v)) == (0, 1)
    assert np.isnan([result.grad, result.lagrangian_grad]).all()


def test_the_state_has_all_of_trust_constrs_fields(method):
    theirs, ours = [], []
    dense = {"sparse_jacobian": False, "maxiter": 2}
    minimize(
        **PROBLEM, method="trust-constr", callback=lambda x, s: theirs.append(s), options=dense
    )
    minimize(**PROBLEM, method=method, callback=lambda x, s: ours.append(s))
    for state in ours:
        assert set(state) >= set(theirs[0]) - {"success", "message"}
        x = state.x
        jacobians = [DISC.jac(x), [[0, 0, 1, 0]], np.eye(4)]
        assert_allclose(np.vstack(state.jac), np.vstack(jacobians), atol=1e-12)
        assert_allclose(np.concatenate(state.constr), [DISC.fun(x), x[2], *x])
        assert_allclose(state.grad, PROBLEM["jac"](x))
        forces = np.concatenate(state.v) @ np.vstack(jacobians)
        assert_allclose(state.lagrangian_grad, state.grad + forces, atol=1e-8)
        assert len(state.constr_nfev) == 3
    assert [state.niter for state in ours] == list(range(1, len(ours) + 1))


def unpacking(*args):
    _, state = args
    return state.nit == 3


@pytest.mark.parametrize(
    "callback",
    [
        lambda intermediate_result: intermediate_result.niter == 3,
        lambda x, anything: anything.nit // 3,
        lambda x, state=None: state.nit == 3,
        lambda x, opt_result=None, **more: opt_result.nit == 3,
        lambda *args: args[1].nit == 3,
        lambda x, *rest: rest[0].nit == 3,
        lambda *args, **keywords: (lambda x, state: state.nit == 3)(*args, **keywords),
        unpacking,
    ],
)
def test_every_form_of_callback_stops_both(callback):
    theirs, ours = valley(method="trust-constr", callback=callback), valley(callback=callback)
    assert (theirs.nit, theirs.status) == (3, 3)
    assert (ours.nit, ours.status) == (3, 99)


def test_slsqps_callbacks_are_not_mistaken():
    log, mock = [], Mock()
    for callback in (
        lambda x, state=log: state.append(x),
        lambda x, axes=None: axes and axes.plot(x),
        lambda intermediate_result: 17,
        mock,
    ):
        result = valley(callback=callback)
        assert result.success
    assert len(log) == mock.call_count == result.nit
    assert len(mock.call_args.args) == 1


def test_an_open_ended_callbacks_own_error_propagates():
    def of_x(x):
        raise ValueError("mine")

    def of_both(x, state):
        raise KeyError("mine")

    with pytest.raises(ValueError, match="mine"):
        valley(callback=lambda *args: of_x(*args))
    with pytest.raises(KeyError, match="mine"):
        valley(callback=lambda *args: of_both(*args))


def test_gtol_is_the_tolerance_and_overrides_tol():
    loose, tight = (flat(tol=1e-6, options={"gtol": gtol}) for gtol in (1e-3, 1e-11))
    assert tight.optimality <= 1e-11 < 1e-6 < loose.optimality <= 1e-3


def test_xtol_ends_a_run_sooner_but_only_near_a_solution():
    short = flat(options={"xtol": 1e-2})
    assert short.success
    assert short.nit < flat().nit == flat(options={"xtol": 1e-12}).nit
    assert valley(options={"xtol": 100}).x == pytest.approx([1, 1], abs=1e-3)


@pytest.mark.parametrize(
    ("options", "has_summary", "has_table"),
    [
        ({"verbose": 0}, False, False),
        ({"verbose": 1}, True, False),
        ({"verbose": 0, "disp": True}, True, False),
        ({"verbose": 2, "disp": False}, True, True),
        ({"verbose": 3}, True, True),
    ],
)
def test_verbose(options, has_summary, has_table, capsys):
    valley(options=options)
    printed = capsys.readouterr().out
    assert ("terminated" in printed, "violation optimality" in printed) == (has_summary, has_table)


def test_tuning_options_are_accepted():
    names = "barrier_tol initial_tr_radius initial_constr_penalty initial_barrier_parameter"
    options = dict.fromkeys([*names.split(), "initial_barrier_tolerance"], 0.5)
    options |= {"sparse_jacobian": False, "factorization_method": "SVDFactorization"}
    assert valley(options=options).x.tobytes() == valley().x.tobytes()
