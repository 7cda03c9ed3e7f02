"""What the user's functions may return, besides arrays of floats."""

import time

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import Bounds, NonlinearConstraint, minimize, rosen, rosen_der, rosen_hess_prod
from scipy.sparse.linalg import LinearOperator

from scipy_sqp_ext import sqp


def test_an_imaginary_part_that_is_only_rounding_is_dropped(method):
    hermitian = np.array([[2, 1j], [-1j, 2]])  # Its eigenvalues are 1 and 3.

    def energy(x):
        state = np.array([np.cos(x[0]), np.exp(1j * x[1]) * np.sin(x[0])])
        return state.conj() @ hermitian @ state

    result = minimize(energy, [0.3, 0.4], method=method)
    assert result.success
    assert result.fun == pytest.approx(1)


def test_a_true_imaginary_part_is_refused(method):
    with pytest.raises(ValueError, match="real numbers, but it is complex"):
        minimize(lambda x: x @ x + 1e-3j, [1.0], method=method)


@pytest.mark.parametrize(
    "fun", [lambda x: x[0] >= 2, lambda x: x >= 2, lambda x: [x[0] - 1, bool(x[1] > 0)]]
)
def test_a_comparison_is_shown_how_to_be_a_constraint(method, fun):
    with pytest.raises(ValueError, match=r"returns True or False.*lambda x: x\[0\] - 2"):
        minimize(rosen, [1.0, 1.0], constraints={"type": "ineq", "fun": fun}, method=method)


def test_a_linear_operator_is_handed_vectors(method):
    shapes = set()

    def hess(x):
        def matvec(p):
            shapes.add(p.shape)
            return rosen_hess_prod(x, p)

        return LinearOperator((2, 2), matvec, dtype=float)

    result = minimize(rosen, [0.5, 0], jac=rosen_der, hess=hess, method=method)
    assert shapes == {(2,)}
    assert_allclose(result.x, 1, atol=1e-6)


def test_no_product_with_the_hessian_begins_after_max_time(monkeypatch):
    products, start = [], time.monotonic()
    monkeypatch.setattr(time, "monotonic", lambda: start + 100 * len(products))

    def hessp(x, p):
        products.append(p)
        return rosen_hess_prod(x, p)

    options = {"max_time": 450}
    result = minimize(rosen, np.zeros(30), jac=rosen_der, hessp=hessp, method=sqp, options=options)
    assert (result.status, len(products)) == (11, 5)


def test_limits_from_a_packed_record_are_read():
    record = np.zeros(1, [("flag", "i1"), ("low", "f8"), ("high", "f8")])
    record["low"], record["high"] = 1, 2
    assert not record["low"].flags.aligned
    total = NonlinearConstraint(np.sum, record["high"], record["high"] + 5)
    bounds = Bounds(record["low"], record["high"])
    result = minimize(lambda x: x @ x, [2.0], method=sqp, bounds=bounds, constraints=total)
    assert_allclose(result.x, 2)
