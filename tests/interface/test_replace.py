"""`replace_slsqp`: which calls it takes, what they mean, and what it leaves alone."""

import asyncio
import inspect
import threading
import traceback
import warnings
from concurrent.futures import ThreadPoolExecutor
from functools import partial

import numpy as np
import pytest
from scipy import optimize
from scipy.optimize import LinearConstraint, fmin_slsqp, minimize, rosen

from scipy_sqp_ext import fsqp, replace_slsqp, sqp
from scipy_sqp_ext.interface import diversion

LINE = {"type": "eq", "fun": lambda x: x[0] + x[1] - 1}
OWN_CODE = minimize.__code__, fmin_slsqp.__code__


def bowl(x):
    return (x[0] - 3) ** 2 + (x[1] - 1) ** 2  # On the line, it is least at (1.5, -0.5).


def is_replaced():
    return "qp_iterations" in minimize(bowl, [0, 0], method="SLSQP")


class Spy(list):
    """A method that notes what it is given."""

    def __call__(self, fun, x0, **keywords):
        self.append(keywords)
        return sqp(fun, x0, **keywords)


@pytest.fixture(autouse=True)
def _scipy_is_restored():
    yield
    assert (minimize.__code__, fmin_slsqp.__code__) == OWN_CODE
    assert minimize.__kwdefaults__ is None
    assert "__signature__" not in vars(minimize)


@pytest.mark.parametrize(
    "call",
    [
        lambda: minimize(bowl, [0, 0], method="SLSQP", constraints=LINE),
        lambda: minimize(bowl, [0, 0], method="slSQp", constraints=(c for c in [LINE])),
        lambda: optimize.minimize(bowl, [0, 0], constraints=LINE),
        lambda: minimize(bowl, [0, 0], (), "slsqp", None, None, None, None, [LINE]),
    ],
)
def test_calls_by_name_and_by_default(call, method):
    with replace_slsqp(method):
        result = call()
    assert "qp_iterations" in result
    assert result.status == 0
    assert result.x == pytest.approx([1.5, -0.5], abs=1e-5)
    assert result.multipliers == pytest.approx([-3], abs=1e-4)


@pytest.mark.parametrize("given", [{}, {"bounds": [(0, 2)] * 2}, {"method": "Nelder-Mead"}])
def test_other_methods_are_left_alone(given):
    before = minimize(bowl, [0, 0], **given)
    with replace_slsqp():
        assert str(minimize(bowl, [0, 0], **given)) == str(before)


def test_scipy_looks_and_complains_as_before():
    signature = inspect.signature(minimize)
    with replace_slsqp():
        assert inspect.signature(minimize) == signature
        with pytest.raises(TypeError, match=r"minimize\(\) missing .* 'x0'"):
            minimize(bowl, method="SLSQP")


@pytest.mark.parametrize("name", ["SLSQP", "BFGS"])
def test_a_warning_names_the_callers_line(name):
    with replace_slsqp(), warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        line = inspect.currentframe().f_lineno + 1
        minimize(bowl, [0, 0], method=name, options={"colour": 1})
    assert [(each.filename, each.lineno) for each in caught] == [(__file__, line)]


def test_linear_constraints_stay_linear_beside_a_fixed_variable():
    row = LinearConstraint([[1, 1, 1], [1, -1, 0]], [3, -np.inf], [3, 9])
    with replace_slsqp(spy := Spy()):
        result = minimize(bowl, [0, 0, 2], bounds=[(-5, 5), (-5, 5), (2, 2)], constraints=row)
    assert spy[0]["constraints"] is row
    assert result.x == pytest.approx([1.5, -0.5, 2], abs=1e-6)


def test_slsqps_options_keep_their_meaning_and_the_blocks_override_them():
    options = {"maxiter": 50, "disp": True}
    with replace_slsqp(spy := Spy(), maxiter=1):
        result = minimize(rosen, [-1, 1], method="SLSQP", jac="cs", tol=1e-9, options=options)
    assert (result.status, result.nit) == (9, 1)
    assert spy[0].items() >= {"ftol": 1e-9, "finite_diff": "cs", "iprint": 1}.items()
    assert "tol" not in spy[0]
    assert options == {"maxiter": 50, "disp": True}


def test_callbacks_are_slsqps():
    seen = []

    def stop(intermediate_result):
        raise StopIteration

    run = partial(minimize, rosen, [-1, 1], method="SLSQP")
    with replace_slsqp():
        assert run(callback=lambda x, state=None: seen.append(state) or True).success
        assert set(seen) == {None}
        assert run(callback=lambda intermediate_result: intermediate_result.fun >= 0).success
        assert run(callback=stop).status == 99


@pytest.mark.parametrize(
    "given",
    [
        {"eqcons": [lambda x, a: x[0] + x[1] - 1], "ieqcons": [lambda x, a: a - x[0]]},
        {
            "f_eqcons": lambda x, a: [x[0] + x[1] - 1],
            "fprime_eqcons": lambda x, a: [[1.0, 1.0]],
            "f_ieqcons": lambda x, a: [a - x[0]],
            "fprime_ieqcons": lambda x, a: [[-1.0, 0.0]],
            "fprime": lambda x, a: 2 * (x - [3, 1]),
        },
        {"eqcons": [lambda x, a: x[0] + x[1] - 1], "bounds": [(0, 1.25), (-9, 9)]},
    ],
)
def test_fmin_slsqp(given, capsys):
    seen = []
    run = partial(fmin_slsqp, lambda x, a: bowl(x), [[0, 0]], args=[1.25], **given)
    with replace_slsqp(spy := Spy()):
        x, f, nit, status, message = run(disp=0, full_output=True, callback=seen.append)
        assert not capsys.readouterr().out
        assert run(iter=70, acc=1e-8, epsilon=1e-7) == pytest.approx([1.25, -0.25], abs=1e-6)
    assert message in capsys.readouterr().out
    assert [*x, f] == pytest.approx([1.25, -0.25, 4.625], abs=1e-6)
    assert (status, nit) == (0, len(seen))
    assert spy[1].items() >= {"maxiter": 70, "ftol": 1e-8, "eps": 1e-7}.items()
    assert spy[1]["jac"] is given.get("fprime")


@pytest.mark.parametrize(
    "search",
    [
        lambda: optimize.shgo(bowl, [(-4, 4)] * 2, constraints={**LINE, "type": "ineq"}),
        lambda: optimize.basinhopping(bowl, [0, 0], 2, minimizer_kwargs={"method": "SLSQP"}),
    ],
)
def test_global_optimisers(search):
    with replace_slsqp(spy := Spy()):
        assert search().x == pytest.approx([3, 1], abs=1e-5)
    assert spy


def test_blocks_nest():
    outer, inner = Spy(), Spy()
    with replace_slsqp(outer):
        with replace_slsqp(inner):
            assert is_replaced()
            with replace_slsqp("SLSQP"):
                assert not is_replaced()
        assert (len(outer), len(inner)) == (0, 1)
        assert is_replaced()
    assert not is_replaced()
    assert (len(outer), len(inner)) == (1, 1)


@pytest.mark.parametrize("error", [ZeroDivisionError("mine"), KeyboardInterrupt()])
def test_an_exception_propagates_and_ends_the_block(error):
    def fun(x):
        raise error

    with pytest.raises(type(error)) as caught, replace_slsqp():
        minimize(fun, [0], method="SLSQP")
    assert caught.value is error
    frames = [each.name for each in traceback.extract_tb(caught.tb) if each.filename == __file__]
    assert frames == ["test_an_exception_propagates_and_ends_the_block", "fun"]


def test_as_a_decorator():
    decorated = replace_slsqp(fsqp)(is_replaced)
    assert [decorated(), is_replaced(), decorated()] == [True, False, True]


def test_other_threads_keep_slsqp():
    entered, asked = threading.Event(), threading.Event()

    def in_a_block():
        with replace_slsqp():
            entered.set()
            asked.wait(30)
            return is_replaced()

    with ThreadPoolExecutor(1) as pool:
        future = pool.submit(in_a_block)
        entered.wait(30)
        here = is_replaced()
        with replace_slsqp():  # Its end must not end the other thread's block.
            pass
        asked.set()
        assert (here, future.result()) == (False, True)


def test_other_tasks_keep_slsqp():
    async def task(name):
        with replace_slsqp(name):
            await asyncio.sleep(0)
            return is_replaced()

    async def both():
        return await asyncio.gather(task(sqp), task("SLSQP"))

    assert asyncio.run(both()) == [True, False]


def test_generators_may_end_in_any_order_and_thread():
    def holding(method):
        with replace_slsqp(method):
            yield

    first, second = holding(Spy()), holding(spy := Spy())
    next(first), next(second)
    first.close()
    assert is_replaced()
    assert len(spy) == 1
    with ThreadPoolExecutor(1) as pool:
        pool.submit(second.close).result()
    assert not is_replaced()


@pytest.mark.parametrize("method", [sqp, Spy()])
def test_a_call_made_by_the_objective_is_replaced(method):
    inner = []

    def outer(y):
        inner.append(minimize(lambda x: (x[0] - y[0]) ** 2 + (y[0] - 2) ** 2, [0], method="SLSQP"))
        return inner[-1].fun

    with replace_slsqp(method):
        assert minimize(outer, [0], method="SLSQP").x == pytest.approx([2], abs=1e-4)
    assert all("qp_iterations" in result for result in inner)


def test_a_method_may_build_on_slsqp():
    def polished(fun, x0, **keywords):
        return sqp(fun, minimize(fun, x0, method="SLSQP").x, **keywords)

    with replace_slsqp(polished):
        assert is_replaced()


@pytest.mark.parametrize(("method", "options"), [("sqp", {}), (3, {}), ("SLSQP", {"ftol": 1})])
def test_bad_arguments(method, options):
    with pytest.raises(TypeError, match="replace_slsqp"):
        replace_slsqp(method, **options)


@pytest.mark.parametrize("other", [partial(fmin_slsqp), lambda problem: None])
def test_a_scipy_that_cannot_be_diverted(other, monkeypatch):
    monkeypatch.setattr(diversion, "fmin_slsqp", other)
    with pytest.raises(RuntimeError, match=r"cannot be caught in SciPy \d"), replace_slsqp():
        pass
