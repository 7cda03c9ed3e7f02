"""Ctrl-C and a deadline stop a compiled QP, and only the one that they are meant for."""

import signal
import threading
import time
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import LinearConstraint, minimize

from scipy_sqp_ext import QP, ActiveSetSolver, solve_qp, sqp
from scipy_sqp_ext._kernels.interrupts import Deadline, OutOfTimeError
from scipy_sqp_ext.methods.robust_sqp.residual_step import least_residual_step
from scipy_sqp_ext.qp.primal import solve_primal

DELAY = 0.1
PATIENCE = 3.0  # seconds: ample for a busy machine, and far less than the QPs would take
TIME_LIMIT = 11
every_kernel = pytest.mark.parametrize(
    "solve",
    [ActiveSetSolver().solve, lambda qp: solve_primal(qp, None, -np.inf)],
    ids=["dual", "primal"],
)


def crowded(n):
    """With 1500 variables, either kernel pivots for tens of seconds."""
    random = np.random.default_rng(1)
    rows, upper = random.normal(size=(3 * n, n)), np.r_[np.full(n, np.inf), np.ones(3 * n)]
    return QP(np.eye(n) + 0.02, 100 * random.normal(size=n), rows, np.full(4 * n, -np.inf), upper)


def deadline_in(seconds):
    return Deadline(time.monotonic() + seconds)


@every_kernel
def test_ctrl_c_is_answered(solve):
    qp, timer = crowded(1500), threading.Timer(DELAY, signal.raise_signal, [signal.SIGINT])
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        started = time.monotonic()
        timer.start()
        with pytest.raises(KeyboardInterrupt):
            solve(qp)
        assert time.monotonic() - started < DELAY + PATIENCE
    finally:
        timer.cancel()
        signal.signal(signal.SIGINT, before)


@every_kernel
def test_a_deadline_is_kept(solve):
    qp, started = crowded(1500), time.monotonic()
    with deadline_in(DELAY), pytest.raises(OutOfTimeError):
        solve(qp)
    assert time.monotonic() - started < DELAY + PATIENCE


def test_a_deadline_stops_the_linear_programs_too():
    qp = QP(np.eye(1), np.zeros(1), np.ones((1, 1)), np.array([-1.0, 2]), np.array([1.0, 3]))
    with deadline_in(-1), pytest.raises(OutOfTimeError):
        least_residual_step(ActiveSetSolver(), qp, 1)


def test_a_deadline_spares_other_threads_and_tiny_qps():
    qp, solve = crowded(80), ActiveSetSolver().solve
    with ThreadPoolExecutor(1) as pool, deadline_in(-1):
        assert pool.submit(solve, qp).result().solved
        assert solve(crowded(5)).solved
        with pytest.raises(OutOfTimeError):
            solve(qp)
    assert solve(qp).solved


def test_max_time_reaches_the_qps_of_a_run():
    finished = []

    class Late(ActiveSetSolver):
        def solve(self, qp, working_set=None):
            time.sleep(2 * DELAY)
            finished.append(super().solve(qp, working_set))
            return finished[-1]

    options = {"max_time": DELAY, "qp_solver": Late()}
    result = minimize(
        lambda x: x @ x, np.ones(120), jac=lambda x: 2 * x, method=sqp, options=options
    )
    assert (result.status, result.fun, finished) == (TIME_LIMIT, 120, [])
    assert ActiveSetSolver().solve(crowded(80)).solved


def minimize_crowded(n, method, max_time, before_each_call=lambda: None):
    qp = crowded(n)

    def fun(x):
        before_each_call()
        return 1 + qp.gradient @ x

    rows, options = LinearConstraint(qp.rows, ub=1), {"max_time": max_time}
    return minimize(
        fun,
        np.zeros(n),
        jac=lambda x: qp.gradient,
        constraints=rows,
        method=method,
        options=options,
    )


def test_max_time_returns_a_point_though_its_multipliers_take_long_to_fit():
    started = time.monotonic()
    result = minimize_crowded(1500, sqp, DELAY)
    assert (result.status, result.fun, result.constr_violation) == (TIME_LIMIT, 1, 0)
    assert time.monotonic() - started < DELAY + 2 * PATIENCE


def test_the_start_is_evaluated_and_the_users_own_qps_finish(method):
    finished = []

    def solve_another():
        finished.append(ActiveSetSolver().solve(crowded(80)).solved)

    result = minimize_crowded(80, method, 1e-9, solve_another)
    assert (result.status, result.fun, finished) == (TIME_LIMIT, 1, [True])


def test_factorising_in_panels_gives_the_solution_of_the_kkt_system():
    n, m, random = 2000, 1700, np.random.default_rng(0)
    rows, x, y = random.normal(size=(m, n)), random.normal(size=n), random.normal(size=m)
    hessian = 0.5 ** np.abs(np.arange(n) - np.arange(n)[:, None]) + 0.1
    result = solve_qp(hessian, y @ rows - hessian @ x, rows, rows @ x, rows @ x)
    assert (result.success, result.nit) == (True, 1)
    assert_allclose(result.x, x, atol=1e-8)
    assert_allclose(result.multipliers, y, atol=1e-8)
