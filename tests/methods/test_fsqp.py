"""What Lawrence and Tits say of their method."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.optimize import NonlinearConstraint, minimize

from scipy_sqp_ext import fsqp
from scipy_sqp_ext.methods.fsqp import FeasibleSQP
from scipy_sqp_ext.testing.papers import LAWRENCE_TITS
from scipy_sqp_ext.testing.problems import load
from step_records import record_steps

TABLE_1 = {  # f(x*) as printed, and IT
    "HS12": ("-3.0000000E+01", 7),
    "HS29": ("-2.2627417E+01", 10),
    "HS30": ("1.0000000E+00", 18),
    "HS31": ("6.0000000E+00", 8),
    "HS33": ("-4.0000000E+00", 4),
    "HS34": ("-8.3403245E-01", 8),
    "HS43": ("-4.4000000E+01", 8),
    "HS66": ("5.1816327E-01", 8),
    "HS84": ("-5.2803351E+06", 4),
    "HS93": ("1.3507596E+02", 12),
    "HS113": ("2.4306210E+01", 13),
    "HS117": ("3.2348679E+01", 17),
}


def assert_feasible(problem, x):
    """Bounds and nonlinear rows exactly, linear rows to rounding."""
    if problem.bounds is not None:
        assert np.all((problem.bounds.lb <= x) & (x <= problem.bounds.ub))
    for row in problem.constraints:
        curved = isinstance(row, NonlinearConstraint)
        value, slack = (row.fun(x), 0) if curved else (row.A @ x, 1e-12 * (abs(row.A) @ abs(x)))
        assert np.all((row.lb - slack <= value) & (value <= row.ub + slack))


def test_table_1(qp_solver):
    iterations = 0
    for name, (printed, _) in TABLE_1.items():
        problem, calls, iterates = load(name), [], []
        result = minimize(
            lambda x, problem=problem, calls=calls: calls.append(x.copy()) or problem.fun(x),
            problem.x0,
            method=fsqp,
            jac=problem.jac,
            bounds=problem.bounds,
            constraints=problem.constraints,
            callback=iterates.append,
            options={"qp_solver": qp_solver, "tol": 1e-10},
        )
        last_digit = 1e-7 * 10 ** int(printed[-3:])
        assert result.success, name
        # The paper stopped HS113 at a step of 1e-3, one unit above the optimum's last digit.
        assert abs(result.fun - float(printed)) <= last_digit * (1 if name == "HS113" else 0.5), (
            name
        )
        for x in calls + iterates:
            assert_feasible(problem, x)
        assert np.all(np.diff([problem.fun(x) for x in iterates]) <= 1e-13 * abs(result.fun))
        # The paper counts QPs up to the first whose step is within its epsilon.
        lengths = np.linalg.norm(np.diff([problem.x0, *iterates, result.x], axis=0), axis=1)
        iterations += np.argmax(lengths <= LAWRENCE_TITS[name][0]) + 1
    assert iterations <= sum(count for _, count in TABLE_1.values())


@pytest.mark.parametrize("name", ["HS12", "HS29", "HS43", "HS66", "HS113"])
def test_in_the_end_steps_are_full_and_untilted(name):
    problem = replace(load(name), hess=None)
    result, steps = record_steps(
        FeasibleSQP, lambda: problem.solve(fsqp, tol=1e-9, safeguards=False)
    )
    assert result.success
    assert all(step.moved > 0.9 * np.linalg.norm(step.direction.d) for step in steps[-2:])
    assert steps[0].before.eta.max() == 0.01
    assert steps[-1].after.eta.max() < 1e-10


def from_the_rim(**options):
    """From (0, 1) on the unit circle, the SQP direction for min x runs along the tangent."""
    disc = NonlinearConstraint(lambda x: x @ x, -np.inf, 1, jac=lambda x: 2 * x)
    result, steps = record_steps(
        FeasibleSQP,
        lambda: minimize(lambda x: x[0], [0, 1], method=fsqp, constraints=disc, options=options),
    )
    np.testing.assert_allclose(result.x, [-1, 0], atol=1e-6)
    return steps


def test_as_printed_the_first_direction_points_strictly_into_the_feasible_set():
    assert from_the_rim(safeguards=False)[0].direction.d[1] < -1e-3


def test_by_default_the_tangent_is_followed():
    assert from_the_rim()[0].direction.d[1] == pytest.approx(0, abs=1e-12)


def test_by_default_only_a_row_that_has_rejected_a_trial_is_tilted():
    rows = NonlinearConstraint(lambda x: [x[0] ** 8 + x[1] ** 2, x[1] ** 2 - 50], -np.inf, 1)
    result, steps = record_steps(
        FeasibleSQP, lambda: minimize(lambda x: -x[0], [0, 0.999], method=fsqp, constraints=rows)
    )
    assert result.x == pytest.approx([1, 0], abs=1e-5)
    assert np.any([step.after.eta for step in steps], axis=0).tolist() == [True, False]


def test_by_default_a_tilt_that_would_stifle_the_steps_is_dropped(monkeypatch):
    start = FeasibleSQP.start

    def tilted(self, problem, state):
        state = start(self, problem, state)
        return replace(state, C=1e3 * state.pushed, eta=0.01 * state.pushed)

    monkeypatch.setattr(FeasibleSQP, "start", tilted)
    _, steps = record_steps(FeasibleSQP, lambda: load("burke-han-cusp").solve(fsqp))
    stifled = [s for s in steps if abs(s.direction.multipliers[2:]) @ s.before.eta > 0.1]
    assert stifled
    assert not any(step.after.eta.any() for step in stifled)


def first_step_as_printed(f, df, rows, jacobian):
    """From x = 0, with rows(x) <= 0."""
    arguments = {"jac": df, "constraints": NonlinearConstraint(rows, -np.inf, 0, jacobian)}
    options = {"safeguards": False, "maxiter": 1, "epsilon_l": 0.1}
    return record_steps(
        FeasibleSQP, lambda: minimize(f, [0], method=fsqp, options=options, **arguments)
    )[1][0]


def test_the_last_offender_is_checked_first():
    step = first_step_as_printed(
        lambda x: -8 * x[0], lambda x: [-8],
        lambda x: np.append(x**2 - 1e4, x**4 - 1.5), lambda x: [2 * x, 4 * x**3],
    )  # fmt: skip
    # Two rows at the start; then 8, 4 and 2 are rejected, and 1 passes.
    assert (step.moved, step.after.ng) == (1, 2 + (2 + 1 + 1) + 2)


@pytest.mark.parametrize(
    ("slope", "curvature", "limit", "length"),
    [(-0.05, 0.4, 99, 0.075), (-0.05, -100, 99, None), (-0.6, 20, 0.05, None)],
    ids=["usable", "too long", "negative multiplier"],
)
def test_the_estimate_d0_sets_the_tilt_only_if_it_is_usable(slope, curvature, limit, length):
    step = first_step_as_printed(
        lambda x: slope * x[0] + curvature * x[0] ** 2 / 2, lambda x: slope + curvature * x,
        lambda x: x - limit, lambda x: [[1]],
    )  # fmt: skip
    assert step.after.eta == pytest.approx([(length or step.direction.d[0]) ** 2])


def test_a_curved_pair_of_opposite_inequalities_is_followed_to_rounding():
    iterates = []
    ring = [
        {"type": "ineq", "fun": lambda x: 1 - x @ x, "jac": lambda x: -2 * x},
        {"type": "ineq", "fun": lambda x: 3 * (x @ x - 1), "jac": lambda x: 6 * x},
    ]
    result = minimize(
        lambda x: 3 * x[0] + 4 * x[1],
        [2, -1],
        method=fsqp,
        constraints=ring,
        callback=iterates.append,
    )
    assert result.success
    np.testing.assert_allclose(result.x, [-0.6, -0.8], atol=1e-6)
    np.testing.assert_allclose(np.linalg.norm(iterates, axis=1), 1, atol=1e-12)


def test_the_first_phase_follows_a_curved_valley():
    # Two steep walls meet in a valley that Gauss-Newton steps alone only creep along.
    def walls(x):
        shared = 1e-8 * x[0] ** 2 + x[2] ** 2 + 4 * x[3] ** 2
        return x[4] - np.exp(shared + (x[1] + np.array([2, -2])) ** 2)

    x0 = [100, 0.1, 0.1, 0.1, 0.1]
    result = minimize(lambda x: x[4], x0, method=fsqp, constraints={"type": "ineq", "fun": walls})
    assert result.success
    assert result.fun == pytest.approx(np.exp(4), rel=2e-4)


@pytest.mark.parametrize("option", [{"alpha": 0.5}, {"beta": 1}, {"tau": 2}, {"epsilon_l": 0}])
def test_a_parameter_out_of_range_is_named(option):
    with pytest.raises(ValueError, match=next(iter(option))):
        minimize(np.sum, [0.0], method=fsqp, options=option)
