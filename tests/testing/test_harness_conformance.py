"""Every check of the conformance suite passes a sound method and catches a broken one."""

import itertools
import warnings
from pathlib import Path

import numpy as np
import pytest
from scipy.optimize import Bounds, minimize

import scipy_sqp_ext
from scipy_sqp_ext.testing import _checks, check_method, method_checks

CHECKS = method_checks(feasible=True)


def sound(fun, x0, **arguments):
    return scipy_sqp_ext.fsqp(fun, x0, **arguments)


def slsqp(fun, x0, *, jac, bounds, constraints, callback, args, hess, hessp, **options):
    given = {"jac": jac, "bounds": bounds, "constraints": constraints, "callback": callback}
    return minimize(fun, x0, args, "SLSQP", options=options, **given)


def altering(change):
    """A sound method, but for the fields that `change(result)` returns."""

    def method(fun, x0, **arguments):
        result = sound(fun, x0, **arguments)
        result.update(change(result))
        return result

    return method


def overriding(**fixed):
    return lambda fun, x0, **arguments: sound(fun, x0, **arguments | fixed)


def preceded_by(misdeed):
    def method(fun, x0, **arguments):
        misdeed(fun=fun, x0=x0, **arguments)
        return sound(fun, x0, **arguments)

    return method


def swallows_exceptions(fun, x0, **arguments):
    def guarded(x):
        try:
            return fun(x)
        except Exception:
            return np.nan

    return sound(guarded, x0, **arguments)


def refuses_nan(fun, x0, **arguments):
    return sound(lambda x: np.asarray_chkfinite(fun(x)), x0, **arguments)


def overwrites_x0(fun, x0, **arguments):
    result = sound(fun, x0, **arguments)
    x0[:] = result.x
    return result


def remembers_earlier_solves():
    count = itertools.count()
    return lambda fun, x0, **arguments: sound(fun, x0 + 1e-3 * next(count), **arguments)


def keeps_the_objective_in_a_global():
    shared = {}

    def method(fun, x0, **arguments):
        shared["fun"] = fun
        return sound(lambda x: shared["fun"](x), x0, **arguments | {"jac": None})

    return method


def absolute_steps(fun, x0, **arguments):
    """Stops once a step is short in absolute terms."""
    last = [x0]

    def stop(x):
        last.append(x)
        if np.abs(last[-1] - last[-2]).max() < 1e-4:
            raise StopIteration

    return sound(fun, x0, **arguments | {"callback": stop})


def absolute_feasibility(fun, x0, constraints, **arguments):
    """Leaves out a constraint whose gradient is small in absolute terms."""
    kept = [each for each in constraints if np.abs(each.jac(x0)).max() > 1e-4]
    return sound(fun, x0, constraints=kept, **arguments)


BROKEN = [
    ("result_fields", altering(lambda r: {"nfev": r.nfev - 1}), "nfev is"),
    ("easy_problems", overriding(constraints=()), "HS7"),
    ("argument_forms", overriding(args=()), "TypeError"),
    ("argument_forms", overriding(bounds=Bounds(-9, 9)), "with dicts, x is"),
    ("callbacks", overriding(callback=None), "was not called"),
    ("honest_success", altering(lambda r: {"success": True}), "success=True"),
    ("honest_success", slsqp, "objective=1e-09: success=True"),
    ("objective_units", slsqp, "objective=1e"),
    ("constraint_units", absolute_feasibility, "constraints=1e-06"),
    ("variable_units", absolute_steps, "variables=1e"),
    ("stays_within_bounds", preceded_by(lambda fun, x0, **_: fun(x0 - 1e-9)), "was called at"),
    ("feasible_iterates", slsqp, "an iterate is infeasible"),
    ("objective_only_where_feasible", preceded_by(lambda fun, x0, **_: fun(x0)), "outside"),
    ("survives_nan", refuses_nan, "infs or NaNs"),
    ("exceptions_propagate", swallows_exceptions, "the caller got None"),
    ("early_stop_keeps_best", altering(lambda r: {"x": np.array([-1.2, 1])}), "an iterate had"),
    ("early_stop_keeps_best", overriding(maxiter=100), "maxiter=2 was ignored"),
    ("names_infeasibility", altering(lambda r: {"message": "Failed"}), "'Failed'"),
    ("names_infeasibility", altering(lambda r: {"x": np.ones(2)}), "the violation is 3"),
    ("names_unboundedness", altering(lambda r: {"message": "Failed"}), "'Failed'"),
    ("leaves_arguments_alone", overwrites_x0, "x0 was changed"),
    ("leaves_arguments_alone", preceded_by(lambda jac, x0, **_: jac(x0).fill(1)), "jac returned"),
    ("no_repeated_calls", preceded_by(lambda fun, x0, **_: fun(x0)), "called twice"),
    ("no_side_effects", overriding(disp=True), "it printed"),
    ("no_side_effects", preceded_by(lambda **_: warnings.warn("hm", stacklevel=1)), "it warned"),
    ("no_side_effects", preceded_by(lambda **_: Path("log").touch()), "it wrote"),
    ("no_side_effects", preceded_by(lambda **_: np.seterr(under="call")), "error handling"),
    ("repeatable", remembers_earlier_solves(), "a second solve"),
    ("repeatable", keeps_the_objective_in_a_global(), "nested"),
]


def test_a_sound_method_passes():
    check_method(sound, feasible=True)


@pytest.mark.parametrize(("name", "method", "complaint"), BROKEN, ids=[row[0] for row in BROKEN])
def test_a_broken_method_is_caught(name, method, complaint):
    with np.errstate(), pytest.raises(AssertionError, match=complaint):
        CHECKS[name](method)


def test_every_check_has_a_broken_method():
    assert {name for name, *_ in BROKEN} == set(CHECKS)


def test_a_method_that_never_stops_is_caught(monkeypatch):
    def endless(fun, x0, **_):
        while True:
            fun(x0)

    monkeypatch.setattr(_checks, "SECONDS_PER_SOLVE", 0.01)
    with pytest.raises(AssertionError, match="a solve took"):
        CHECKS["easy_problems"](endless)


def test_the_report_lists_every_failure_but_those_skipped():
    def useless(fun, x0, *, reason, **_):
        raise RuntimeError(reason)

    with pytest.raises(AssertionError) as caught:
        check_method(useless, options={"reason": "unfinished"}, skip=["callbacks"])
    named = {line.split(":")[0].strip() for line in str(caught.value).splitlines()[1:]}
    assert named == set(method_checks()) - {"callbacks"}
    assert "RuntimeError('unfinished')" in str(caught.value)
