"""Problems of the kinds that people bring to forums after SLSQP has let them down."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import Bounds, LinearConstraint, minimize

from disc_problem import Spies


def assert_found(result, x, rtol=1e-4):
    assert result.success, result.message
    assert_allclose(result.x, x, rtol=0, atol=rtol * np.abs(x).max())


def zero(fun, **more):
    return {"type": "eq", "fun": fun, **more}


def at_least_zero(fun, **more):
    return {"type": "ineq", "fun": fun, **more}


def test_large_variables_make_the_gradient_tiny(method):
    # With logarithmic utility, spending is in proportion to the weights.
    weights, income = np.array([0.5, 0.3, 0.15, 0.05]), 4e6
    result = minimize(
        lambda x: -weights @ np.log(x),
        np.full(4, income / 4),
        method=method,
        bounds=Bounds(1, income),
        constraints=zero(lambda x: x.sum() - income),
    )
    assert_found(result, weights * income)


def test_a_huge_objective(method):
    # Generators share a load so that their marginal costs, 2 * cost * x, are equal.
    cost, load = np.array([2e9, 5e9, 8e9]), 30.0
    result = minimize(
        lambda x: cost @ x**2,
        [25, 25, 25],
        jac=lambda x: 2 * cost * x,
        method=method,
        bounds=[(0, 40)] * 3,
        constraints=at_least_zero(lambda x: x.sum() - load),
    )
    assert_found(result, load / cost / np.sum(1 / cost))


def test_tiny_variables(method):
    # The capacitances of least sum that reach a given value in series are equal.
    wanted = 2e-9
    result = minimize(
        np.sum,
        [3e-8, 9e-9, 1.5e-8],
        jac=np.ones_like,
        method=method,
        bounds=[(1e-10, 1e-6)] * 3,
        constraints=at_least_zero(lambda c: 1 / wanted - np.sum(1 / c), jac=lambda c: c**-2),
    )
    assert_found(result, np.full(3, 3 * wanted))


def test_one_equality_follows_from_the_others(method):
    # Kirchhoff's law at all three nodes. The current divides inversely to the paths' resistances.
    incidence = np.array([[1, 0, 1], [-1, 1, 0], [0, -1, -1]])
    resistance = np.array([1.0, 2.0, 7.0])
    result = minimize(
        lambda i: resistance @ i**2,
        np.zeros(3),
        method=method,
        constraints=zero(lambda i: incidence @ i - [10, 0, -10]),
    )
    assert_found(result, [7, 7, 3])


def test_the_constraint_has_no_gradient_at_the_start(method):
    # The rectangle of given area with the cheapest fence spends equally on both directions.
    result = minimize(
        lambda x: x[0] + 4 * x[1],
        [0, 0],
        method=method,
        bounds=[(0, None)] * 2,
        constraints=zero(lambda x: x[0] * x[1] - 9, jac=lambda x: x[::-1]),
    )
    assert_found(result, [6, 1.5])


def test_more_equalities_than_variables(method):
    beacons, place = np.array([[0, 0], [8, 1], [3, 9], [-4, 5], [7, 7]]), np.array([2.0, 3.0])
    ranges = np.linalg.norm(beacons - place, axis=1)
    result = minimize(
        lambda x: x @ x,
        [5, 5],
        method=method,
        constraints=zero(lambda x: np.linalg.norm(beacons - x, axis=1) - ranges),
    )
    assert_found(result, place)


def test_functions_are_undefined_outside_the_bounds(method):
    # Each term is monotonic, so the solution is a corner. A square root outside would warn.
    spies = Spies()
    result = minimize(
        spies(lambda x: x[0] + np.sqrt(x[0] - 0.3) ** 3 - x[1] + np.sqrt(0.7 - x[1]) ** 3),
        [0.6, 0.4],
        method=method,
        bounds=[(0.3, 0.7)] * 2,
        constraints=at_least_zero(spies(lambda x: 1 - np.sqrt(x[0] - 0.3) ** 3 - x[1])),
    )
    assert_found(result, [0.3, 0.7])
    assert 0.3 <= spies.points.min() < spies.points.max() <= 0.7


def test_the_objective_is_nan_on_a_bound(method):
    # An ideal mixture at equilibrium has Boltzmann's proportions.
    energy = np.array([0.0, 1.5, 3.0, 6.0])

    def free_energy(x):
        with np.errstate(all="ignore"):
            return x @ (energy + np.log(x))

    result = minimize(
        free_energy,
        np.full(4, 0.25),
        method=method,
        bounds=Bounds(0, 1),
        constraints=zero(lambda x: x.sum() - 1),
    )
    assert_found(result, np.exp(-energy) / np.exp(-energy).sum())


def test_a_fixed_variable_leaves_one_degenerate_corner(method):
    # With a fifth of scrap, the alloy reaches its grade only if all the rest is the richest ore.
    grade = np.array([0.2, 0.9, 0.5, 0.7])
    result = minimize(
        lambda x: np.sum(np.exp(grade * x)),
        np.full(4, 0.25),
        method=method,
        bounds=[(0.2, 0.2), (0, 1), (0, 1), (0, 1)],
        constraints=[zero(lambda x: x.sum() - 1), zero(lambda x: grade @ x - 0.76)],
    )
    assert_found(result, [0.2, 0.8, 0, 0])


@pytest.mark.parametrize("returned", [np.float32, float])
def test_the_objective_is_computed_in_single_precision(method, returned):
    # The sum of squared distances to some points is least as near their mean as is allowed.
    points = np.array([[1, 5], [4, 2], [4, 5]], np.float32)
    result = minimize(
        lambda x: returned(np.sum((points - x.astype(np.float32)) ** 2)),
        [0.3, -0.2],
        method=method,
        constraints=at_least_zero(lambda x: 4 - x @ x),
    )
    assert_found(result, [1.2, 1.6], rtol=5e-3)


def test_functions_return_matrices(method):
    # The solution of least norm is a multiple of the row.
    row = np.array([[1.0, 2.0, 2.0]])
    result = minimize(
        lambda x: np.atleast_2d(x) @ np.atleast_2d(x).T,
        [1, 1, 0],
        jac=lambda x: 2 * np.atleast_2d(x),
        method=method,
        constraints=zero(lambda x: row @ x.reshape(3, 1) - 18, jac=lambda x: row),
    )
    assert_found(result, [2, 4, 4])


def test_functions_change_their_argument(method):
    # A linear function is greatest on an ellipse where the normal is parallel to its gradient.
    def loss(x):
        x *= [-3, -2]
        return x.sum()

    def ellipse(x):
        x /= [1, 2]
        x **= 2
        return 1 - x.sum()

    result = minimize(loss, [0.1, 0.1], method=method, constraints=at_least_zero(ellipse))
    assert_found(result, [0.6, 1.6])


def test_an_equality_is_written_as_two_inequalities_in_different_units(method):
    # Shifts that fill a day. Each is lengthened by the same amount.
    liked = np.array([6.0, 7.5, 4.5])
    result = minimize(
        lambda hours: np.sum(np.cosh(hours - liked)),
        [1, 1, 1],
        method=method,
        constraints=[
            at_least_zero(lambda hours: 1 - hours.sum() / 24),
            at_least_zero(lambda hours: np.sum(3600 * hours) - 86400),
        ],
    )
    assert_found(result, liked + 2)


def test_the_demands_cannot_be_met(method):
    # A kilogram of the richest food has 260 g of protein.
    protein, price = np.array([30.0, 260.0, 120.0]), np.array([1.0, 9.0, 4.0])
    result = minimize(
        lambda x: price @ x,
        [0.3, 0.3, 0.3],
        method=method,
        bounds=Bounds(0, np.inf),
        constraints=[
            at_least_zero(lambda x: 1 - x.sum()),
            at_least_zero(lambda x: protein @ x - 400),
        ],
    )
    assert (result.success, result.status) == (False, 4)
    assert "infeasible" in result.message


def test_hundreds_of_variables_mostly_end_on_a_bound(method):
    # Water filling: power goes to the channels whose noise is below a common level.
    noise, level = np.linspace(1, 6, 300), 2.0
    power = np.maximum(level - noise, 0)
    result = minimize(
        lambda x: -np.log(noise + x).sum(),
        np.zeros(300),
        jac=lambda x: -1 / (noise + x),
        method=method,
        bounds=Bounds(0, np.inf),
        constraints=LinearConstraint(np.ones(300), ub=power.sum()),
    )
    assert_found(result, power)
    assert result.nit <= 100  # SLSQP's default limit


def test_the_callback_is_shown_no_rejected_point(method):
    # From a gentle slope the first steps overshoot into a steep wall.
    def well(x):
        return np.sum(np.exp(np.minimum(4 * x, 200)) - 4 * x)

    start, shown = np.array([-9.0, -2.0]), []
    result = minimize(well, start, method=method, callback=shown.append)
    assert result.fun == pytest.approx(2)
    assert max(map(well, shown)) <= well(start)
